"""A V or S that depends on time is compiled on a large grid, and must still be what NumPy gives."""

import math
import operator
import random
import re
from math import tanh

import numba
import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import box, gap
from fastnlsw.compiled import branchless, fusion
from fastnlsw.compiled.fusion import fuse
from fastnlsw.model import field_function
from fastnlsw.model.fields import SOURCE, as_sampler
from fastnlsw.support.tracing import Tape

EPS = np.finfo(float).eps


@pytest.mark.slow
@pytest.mark.parametrize("name", ["exp", "cosh", "tanh", "sin", "cos"])
def test_branchless_functions(name):
    function = getattr(branchless, name)
    ours = numba.njit(lambda xs: np.array([function(x) for x in xs]))
    rng = np.random.default_rng(0)
    x = rng.choice([-1, 1], 20000) * 10 ** rng.uniform(-30, 6, 20000)
    x = np.concatenate(
        [x, rng.uniform(-760, 760, 9000), [0, 709.7, 710.4, -745, np.inf, -np.inf, np.nan]]
    )
    with np.errstate(all="ignore"):
        exact = getattr(np, name)(x.astype(np.longdouble)).astype(float)
    reduction = 1e-19 if name in ("sin", "cos") else 1e-323
    assert np.allclose(ours(x), exact, 3 * EPS, reduction, equal_nan=True)


FUSED = {
    "packet": lambda x, y, z, t: np.exp(-((x - t) ** 2 + y**2 + z**2) / 2) * np.cos(3 * t),
    "masks": lambda x, y, z, t: (
        np.where((x * y > z - t) & ~(x + y + z < 5), 1, 0) + (x + y * z > 9)
    ),
    "complex": lambda x, y, z, t: np.exp(1j * (x * y - z * t)) / np.cosh(x + y - z) ** 1.5,
    "components": lambda x, y, z, t: [np.hypot(x * y, z + t), abs(x * y - z) ** 0.5 % 0.7],
    "spline of one axis": lambda x, y, z, t: np.interp(x - t, [-1, 2], [3, 5]) * y * z,
}
LEFT_TO_NUMPY = {
    "unknown function": lambda x, y, z, t: scipy.special.j0(x * y * z - t),
    "single precision": lambda x, y, z, t: (x * y * z).astype(np.float32) * t,
    "integers": lambda x, y, z, t: np.where(x * y > z, 1, 2) ** np.where(x * y > z + t, 3, 4),
    "smaller than the grid": lambda x, y, z, t: x * y * t,
}


def sampled(function, grid, t):
    return as_sampler(SOURCE, function, grid).reader(grid, range(grid.shape[0]), t)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(field_function, "SMALL", 10)


@pytest.mark.parametrize("name", FUSED | LEFT_TO_NUMPY)
@pytest.mark.usefixtures("large")
def test_a_tape_gives_what_numpy_gives(name):
    grid, function = box((9, 12, 23)), (FUSED | LEFT_TO_NUMPY)[name]
    fused = fuse(Tape(lambda *coords: function(*coords, 0.7), grid.coords), grid.coords, None)
    assert (fused is not None) == (name in FUSED)
    exact = np.broadcast_to(function(*grid.coords, 0.7), (1 + (name == "components"), *grid.shape))
    assert (
        gap(sampled(function, grid, 0.7)(slice(2, 7)), exact[:, 2:7]) <= 4 * EPS * abs(exact).max()
    )


def vortex_pump(x, y, t):
    r = np.hypot(x, y)
    return np.where(r > 0, (x + 1j * y) / r, 0) * np.exp(-(r**2) - 1j * t)


@pytest.mark.parametrize(
    "function",
    [
        vortex_pump,
        lambda x, y, t: np.cos(t) * np.exp(-((x**2 + y**2) ** -1)),
        lambda x, y, t: np.tanh(300 * x * y + 1j * t),
    ],
)
@pytest.mark.usefixtures("large")
def test_a_pole_or_an_overflow_that_leaves_the_field_finite(function):
    grid = nl.Grid([(-2, 2), (-3, 3)], (8, 12), "periodic")
    with np.errstate(all="ignore"):
        exact = function(*grid.coords, 0.7)
    assert gap(sampled(function, grid, 0.7)(slice(0, 8)), exact) < 1e-15


def power(exponent):
    return lambda a, b: a**exponent


def taking_two(function):
    """Return any operation as one of two arguments."""
    if function is np.where:
        return lambda a, b: np.where(a.real > 0, a, b)
    if function is np.clip:
        return lambda a, b: np.clip(a, -1.0, b)
    unary = (operator.neg, operator.pos, operator.abs, operator.invert, np.real, np.imag)
    if function in unary or getattr(function, "nin", 2) == 1:
        return lambda a, b: function(a)
    return function


OPERATIONS = {
    **{
        f"{type(f).__name__} {f.__name__}": taking_two(f) for f in (*fusion._FORMS, *fusion._UFUNCS)
    },
    **{f"power {n}": power(n) for n in (*fusion._POWERS, -3, 1.5)},
}
ALWAYS_COMPILED = {"ufunc exp", "builtin_function_or_method truediv", "power 2"}
SPECIAL = [0.0, -0.0, 1.0, -1.0, 2.0, 0.5, 1e-170, 1e170, -1e308, 710.2, -750.0, 1e7]
SPECIAL += [np.inf, -np.inf, np.nan]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("name", sorted(OPERATIONS))
def test_each_compiled_operation_gives_what_numpy_gives_at_any_numbers(name, kind):
    operation = OPERATIONS[name]
    everywhere = np.ones((1, 1), bool)

    def function(a, b):
        first, second = (np.where(everywhere, *pair) for pair in ((a, b), (b, a)))
        return operation(first, second)

    @given(st.lists(st.floats(), min_size=4, max_size=4))
    def check(drawn):
        values = np.array([*SPECIAL, *drawn], kind)
        if kind is complex:
            values = np.tile(values, 3)
            values.imag = [*0.0 * np.arange(19), *np.roll(values.real[:38], 1)]
        a, b = mesh = np.ix_(values, values[::-1].copy())
        tape = Tape(function, mesh)
        if tape.obstacle or not (fused := fuse(tape, mesh, lambda rows: tape.play((a[rows], b)))):
            assert name not in ALWAYS_COMPILED
            return
        with np.errstate(all="ignore"):
            exact = function(a, b)
            ours = fused(slice(0, len(a)))
            assert ours.dtype == exact.dtype
            np.testing.assert_allclose(
                ours,
                exact,
                rtol=1e-14,
                atol=1e-300 if "sin" not in name and "cos" not in name else 1e-19,
            )
            # Which of 0 and −0 is the greater, NumPy leaves to the processor.
            if kind is float and not re.search("max|min|clip", name):
                is_zero = exact == 0
                assert np.array_equal(np.signbit(ours[is_zero]), np.signbit(exact[is_zero]))

    check()


@pytest.mark.usefixtures("large")
def test_python_still_decides_what_happens_at_each_time():
    grid, depth = box((9, 14)), [1.0]
    x, y = grid.coords

    def well(x, y, t):
        return depth[0] * np.sin(x * y - t) if t < 1 else x * y**3

    sampler = as_sampler(SOURCE, well, grid)
    for t, depth[0] in [(0.5, 1.0), (0.6, 7.0), (2.0, 7.0)]:
        assert gap(sampler.reader(grid, range(8), t)(slice(0, 8)), well(x, y, t)) < 1e-12


def bump(x, t, y):
    return math.exp(-x * x - t) if y > 2 else 0


@pytest.mark.slow
@pytest.mark.parametrize("function", [bump, numba.njit(bump), np.vectorize(bump)])
@pytest.mark.usefixtures("large")
def test_a_function_of_numbers_is_compiled_and_earns_no_warning(function):
    grid = box((9, 14))
    x, y = grid.coords
    assert gap(sampled(function, grid, 0.3)(slice(0, 8)), np.exp(-x * x - 0.3) * (y > 2)) < 1e-15


@pytest.mark.slow
@pytest.mark.usefixtures("large")
def test_vector_forms_stand_in_for_those_of_math_and_overflow_as_they_do():
    def wave(x, y, t):
        return tanh(x - t) * math.sin(3 * y) + math.cos(2) / math.cosh(x) + math.exp(t * y)

    grid = box((9, 14))
    x, y = grid.coords
    exact = np.tanh(x - 0.3) * np.sin(3 * y) + np.cos(2) / np.cosh(x) + np.exp(0.3 * y)
    assert gap(sampled(wave, grid, 0.3)(slice(0, 8)), exact) < 4e-15
    with pytest.raises(OverflowError):
        sampled(wave, grid, 200.0)(slice(0, 8))


@pytest.mark.slow
def test_a_compiled_function_sees_its_variables_change_and_raises_as_in_python():
    grid, level = box((9,)), 0.0

    def ramp(x, t):
        return math.sqrt(x + 3 - t) + level

    sampler = as_sampler(SOURCE, ramp, grid)
    for level in range(8):
        values = sampler.reader(grid, range(8), 0.1)(slice(0, 8))
        assert gap(values, np.sqrt(grid.coords[0] + 2.9) + level) < 1e-15
    with pytest.raises(ValueError, match="math domain"):
        sampled(ramp, grid, 2.0)(slice(0, 8))


def test_seeded_noise_stays_with_pythons_generator():
    def kicks(x, t):
        return math.cos(x) * random.random()

    draws = []
    for _ in range(2):
        random.seed(4)
        draws.append(sampled(kicks, box((9,)), 0.1)(slice(0, 8)))
    assert np.array_equal(*draws)


@pytest.mark.usefixtures("large")
def test_a_value_that_is_not_finite_names_its_time():
    grid = box((9, 14), "periodic")
    problem = nl.Problem(
        grid, eps=0, psi0=1, potential=lambda x, y, t: np.sqrt(0.025 - t + 0 * x * y)
    )
    with pytest.raises(ValueError, match=r"potential has values .* infinite at t = 0.03"):
        nl.solve(problem, 0.1, 0.01)
