"""A field function gives what it gives on the whole grid, however it is written or called."""

import functools
import math
import tracemalloc
import types

import numba
import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, box, coarse, gap, packet, rough_problem, smooth
from fastnlsw.model.fields import POTENTIAL, PSI0, ROLES, SOURCE, Placed, as_sampler
from fastnlsw.support.tracing import Tape

#: Large enough to be read in blocks.
LARGE = box((600, 480), ["dirichlet", "periodic"])
PROFILE = np.linspace(1, 2, 599)[:, None]


def bump(x, y):
    return np.exp(-((x - 0.3) ** 2) - (y - 3) ** 2 / 2)


def in_place(x, y):
    u = bump(x, y)
    v = u
    u *= 2
    u[u < 0.1] = 0
    return v


def through_a_view(x, y):
    u = bump(x, y) + 0j
    part = u.real
    u *= 2
    return part


def reused_buffer(x, y):
    buffer = PROFILE.copy()
    u = buffer * y
    buffer[:] = 7
    return u + buffer * x


def swallowing(x, y):
    try:
        return bump(x, y) / bump(x, y).max()
    except BaseException:
        return bump(x, y)


POINTWISE = [
    bump,
    in_place,
    reused_buffer,
    lambda x, y: np.where((x > 0) & ~(y > 4), np.sinc(x), np.clip(y, 1, 2)),
    lambda x, y: scipy.special.erf(x) * np.interp(y, [0, 3, 7], [1, 5, 2]) / len(x),
    lambda x, y: np.stack([bump(x, y), (x + 1j * y).conj()]),
    lambda x, y: (np.ones_like(x), 2.5),
    lambda x, y: np.sin(x) + y if isinstance(x, np.ndarray) else 0,
]
NOT_POINTWISE = [
    lambda x, y: bump(x, y) / bump(x, y).max(),
    lambda x, y: x * y - np.min(x * y),
    lambda x, y: bump(x, y) - bump(x, y).mean(axis=0),
    lambda x, y: np.roll(bump(x, y), 100, axis=0),
    lambda x, y: np.gradient(bump(x, y), axis=0),
    lambda x, y: bump(x, y)[::-1],
    lambda x, y: np.maximum.accumulate(bump(x, y)),
    lambda x, y: np.fft.fft2(bump(x, y)),
    through_a_view,
    swallowing,
]


def in_blocks(name, given, grid=LARGE, t=0.0, onto=None):
    onto = onto or grid
    planes = onto.shape[0]
    read = as_sampler(ROLES[name], given, grid).reader(onto, range(planes), t)
    blocks = [read(slice(n, min(n + 97, planes))) for n in range(0, planes, 97)]
    return np.concatenate(blocks, axis=1)


@pytest.mark.parametrize("function", POINTWISE + NOT_POINTWISE)
def test_blocks_give_what_the_whole_grid_gives(function):
    whole = function(*LARGE.coords)
    parts = whole if isinstance(whole, tuple) or whole.ndim == 3 else [whole]
    expected = [np.broadcast_to(part, LARGE.shape) for part in parts]
    assert np.array_equal(in_blocks("psi0", function), expected)
    assert (Tape(function, LARGE.coords).obstacle is None) == (function in POINTWISE)


expressions = st.recursive(
    st.sampled_from(["x", "y", "t", "0.5", "PROFILE"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*"), inner).map(lambda e: f"({' '.join(e)})")
        | st.tuples(
            st.sampled_from(["np.sin", "abs", "np.max", "np.mean", "np.flip", "np.square"]), inner
        ).map(lambda pair: f"{pair[0]}({pair[1]})")
    ),
    max_leaves=6,
)


@given(expressions)
def test_any_expression_at_any_time(text):
    function = eval(f"lambda x, y, t: t * {text}")  # At t = 0 it looks pointwise, whatever it is.
    expected = np.broadcast_to(function(*LARGE.coords, 0.7), LARGE.shape)
    assert np.array_equal(in_blocks("potential", function, t=0.7)[0], expected)


def test_a_pointwise_function_needs_no_array_of_the_grids_size():
    grid = box((200, 180, 160))

    def read_one_plane():
        sampler = as_sampler(SOURCE, lambda x, y, z, t: np.exp(1j * x * y * z - t) / 2, grid)
        sampler.reader(grid, range(199), 1.0)(slice(5, 6))

    read_one_plane()  # The compiler's own objects must not count.
    tracemalloc.start()
    read_one_plane()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < grid.size


def test_the_mass_of_a_gaussian_over_its_peak():
    def unit_peak(x, y, z):
        u = np.exp(-(x * x + y * y + z * z) / 18)
        return u / u.max()

    problem = nl.Problem(nl.Grid([(-20, 20)] * 3, 72, "periodic"), eps=0, psi0=unit_peak)
    assert nl.Stepper(problem, 1e-3).mass() == pytest.approx((9 * np.pi) ** 1.5)


def test_a_finer_grid_does_not_change_a_norm():
    def normalised(x, t):
        return t * np.exp(-x * x) / np.linalg.norm(np.exp(-x * x))

    grid, fine = (nl.Grid((-8, 8), cells, "periodic") for cells in (96, 192))
    found = in_blocks("potential", normalised, grid, 2.0, fine)[0]
    assert gap(found[::2], normalised(*grid.coords, 2.0)) < 1e-14


def decorated(function):
    return lambda *args, **kwargs: function(*args, **kwargs)


def exact(x, y, t):
    return np.where(x > 1, 0, y / 2) + t


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "timed"),
    [
        (exact, True),
        (lambda t, x, y: exact(x, y, t), True),
        (lambda x, y, *, time: exact(x, y, time), True),
        (lambda x, y, scale=1, t=0: scale * exact(x, y, t), True),
        (lambda x, y, tau: exact(x, y, tau), True),
        (lambda *coords, t: exact(*coords, t), True),
        (lambda x, y, t: (0 if x > 1 else y / 2) + t, True),
        (np.vectorize(lambda t, x, y: (0 if x > 1 else y / 2) + t), True),
        (decorated(exact), True),
        (numba.njit(lambda x, y, t: (x <= 1) * y / 2 + t), True),
        (decorated(lambda x, y: exact(x, y, 0)), False),
        (lambda x, y, offset=0: exact(x, y, offset), False),
        (functools.partial(lambda x, y, offset: exact(x, y, offset), offset=0), False),
        (np.vectorize(lambda x, y, depth=2: 0 if x > 1 else y / depth), False),
        (np.vectorize(lambda x, y: y / 2 if x <= 1 else 0, otypes=[float]), False),
        (lambda x, y: math.fabs(y) / 2 * (x <= 1), False),
        (lambda x, y: np.linalg.norm([0 * x, y]) / 2 * (x <= 1), False),
    ],
)
def test_calling_conventions(function, timed):
    grid = box((7, 9))
    assert gap(in_blocks("potential", function, grid, 0.4), exact(*grid.coords, 0.4 * timed)) == 0


def test_vectorize_does_not_round_to_the_type_of_the_first_value():
    grid = box((7,))
    found = in_blocks("psi0", np.vectorize(lambda x: 0.5j if x > 0 else 0), grid)
    assert gap(found, 0.5j * (grid.coords[0] > 0)) == 0


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x, t: x, r"function of \(x, y\) or \(x, y, t\), but it takes \(x, t\)"),
        (lambda x, y, z: x, "its z would get the time"),
        (lambda tau, x, y: x, "its y would get the time"),
        (lambda x, depth=2: x, "its depth would get the coordinate y"),
        (decorated(lambda x, y, depth=2: x), "no telling whether it wants t"),
    ],
)
def test_a_doubtful_signature_is_refused(function, cause):
    with pytest.raises(TypeError, match=cause):
        as_sampler(POTENTIAL, function, box((7, 9)))


def test_a_scalar_functions_own_error_names_the_point():
    with pytest.raises(ValueError, match=r"(?s)math domain.*at the point \(-2\.0,\)"):
        as_sampler(PSI0, lambda x: math.sqrt(x), box((7,)))


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda x: np.sum([x, x**2]), "np.vectorize"), (lambda *coords: sum(coords), "gets t as")],
)
def test_a_likely_mistake_warns(function, message):
    with pytest.warns(nl.AccuracyWarning, match=message):
        as_sampler(POTENTIAL, function, box((7,)))


@pytest.mark.parametrize("grid", [box((40, 36)), LARGE], ids=["small", "large"])
def test_noise(grid):
    rng = np.random.default_rng(1)
    for flat in (
        lambda x, y: 1 + 1e-3 * rng.standard_normal(x.shape),
        lambda x, y: bump(x, y) * (1 + 1e-3 * rng.standard_normal(x.shape)),
        lambda x, y: bump(x, y) + np.random.default_rng(2).normal(size=x.shape),
        lambda x, y: rng.normal(0 * x),
    ):
        with pytest.warns(nl.AccuracyWarning, match="random values .* constant along axis 1"):
            as_sampler(PSI0, flat, grid)
    as_sampler(PSI0, lambda x, y: bump(x, y) * np.exp(1j * rng.normal()), grid)
    rng = np.random.default_rng(3)
    sampler = as_sampler(PSI0, lambda x, y: x + rng.normal(size=grid.shape), grid)
    expected = grid.coords[0] + np.random.default_rng(3).normal(size=grid.shape)
    for _ in range(2):
        assert gap(sampler.reader(grid, range(9), 0)(slice(0, 9)), expected[:9]) == 0


def test_a_stepper_keeps_the_potential_that_it_began_with():
    trap = types.SimpleNamespace(depth=1.0)
    problem = packet(potential=lambda x: trap.depth * np.tanh(x))
    first = nl.Stepper(problem, 0.01)
    trap.depth = 2.0
    for stepper, depth in ((first, 1), (nl.Stepper(problem, 0.01), 2)):
        expected = nl.Stepper(packet(potential=depth * np.tanh(*problem.grid.coords)), 0.01)
        assert stepper.energy() == expected.energy()


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_larger_box_is_padded_with_zeros_or_refused(boundary):
    def cloud(x, y):
        return np.exp(-((x - 0.5) ** 2) - y**2 + 1j * x)

    old, new = (
        nl.Grid(bounds, cells, boundary)
        for bounds, cells in (([(-7, 8), (-6, 6)], [80, 60]), ([(-30, 20), (-5, 19)], [130, 90]))
    )
    found = in_blocks("psi0", Placed(cloud(*old.coords), grid=old), new)
    assert gap(found, cloud(*new.coords)) < 1e-11
    x, y = old.coords
    with pytest.raises(ValueError, match=r"psi0 cannot be continued .* axis 1: it has 1\.0e\+00"):
        in_blocks("psi0", Placed(np.exp(-x * x) + 0 * y, grid=old), new)


@coarse
def test_a_period_may_be_shifted_or_repeated():
    old = nl.Grid((0, 2 * np.pi), 8, "periodic")
    for bounds, repeats in (((-np.pi, np.pi), False), ((0, 6 * np.pi), True)):
        new = nl.Grid(bounds, 20, "periodic")
        found = in_blocks("potential", Placed(np.sin(*old.coords), grid=old, repeats=repeats), new)
        assert gap(found, np.sin(*new.coords)) < 1e-14


@coarse
@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist])
def test_columns_and_repeated_end_points(kind):
    grid = box([12], "periodic")
    psi0, potential = smooth(grid), smooth(grid, 1).real
    wanted = nl.solve(rough_problem([12], "periodic", potential=potential), 0.02, 0.01).psi
    for index in (np.r_[:12][:, None], np.r_[:12, 0], np.r_[:12, 0][:, None]):
        given = {"psi0": kind(psi0[index]), "potential": kind(potential[index])}
        found = nl.solve(rough_problem([12], "periodic", **given), 0.02, 0.01).psi
        assert np.array_equal(found, wanted)


@coarse
def test_end_points_beside_walls():
    grid = box([8, 6, 10], ["periodic", "dirichlet", "periodic"])
    psi0 = smooth(grid)
    padded = np.pad(np.pad(psi0, [(0, 1), (0, 0), (0, 1)], "wrap"), [(0, 0), (1, 1), (0, 0)])
    assert (
        gap(nl.Stepper(rough_problem(grid.cells, grid.boundary, psi0=padded), 0.01).psi, psi0)
        < 1e-14
    )
    padded[:, :, -1] *= 0.9
    with pytest.raises(
        ValueError, match="periodic axis 2, but its last values differ from its first"
    ):
        rough_problem(grid.cells, grid.boundary, psi0=padded)
