"""A grid that fails only for a while, and an absorber that does not suit the solution."""

import itertools
import pickle
import re
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastnlsw as nl
from common import BOUNDARIES, box, coarse, gap, rough_at_walls
from fastnlsw.terms import absorber


def breather(cells):
    """It contracts, and has its shape again at t = π/4."""
    grid = nl.Grid((-16, 16), cells, "periodic")
    return nl.Problem(grid, eps=0, psi0=lambda x: 3 / np.cosh(x), nonlinearity=nl.cubic(2))


def messages(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "pace",
    [
        {},
        {"dt": 2e-4, "order": 4},
        {"dt": 2e-4, "method": "damped", "order": 4},
        {"dt": 2e-4, "method": "split"},
        {"dt": 2e-3, "method": "split", "order": 6},
    ],
    ids=str,
)
def test_a_grid_that_fails_midway_warns_and_the_cells_that_it_names_do(pace):
    said = messages(lambda: nl.solve(breather(320), np.pi / 4, **pace))
    cells = int(re.search(r"too coarse along axis 0 .* Use about (\d+) cells", said)[1])
    assert cells < 1200
    psi = nl.solve(breather(cells), np.pi / 4, rtol=1e-7).psi
    assert gap(psi, 3 / np.cosh(breather(cells).grid.coords[0]) * np.exp(0.25j * np.pi)) < 2e-3


def test_a_pickle_remembers_it():
    stepper = nl.Stepper(breather(400), 1e-3, method="split", order=6)
    stepper.advance(780)
    with pytest.warns(nl.AccuracyWarning, match="too coarse along axis 0 for a while before"):
        pickle.loads(pickle.dumps(stepper)).advance(6000)


@coarse
@rough_at_walls
@pytest.mark.parametrize(
    ("cells", "method", "dtype"),
    [
        *itertools.product([(37,), (19, 26), (9, 18, 21)], ["ewi", "split"], [np.complex128]),
        ((9, 18, 21), "ewi", np.complex64),
    ],
    ids=str,
)
def test_the_passes_find_the_tails_that_the_spectrum_has(cells, method, dtype):
    grid = box(cells, BOUNDARIES[::-1][: len(cells)])
    values = np.random.default_rng(1).normal(size=(2, *grid.shape))
    stepper = nl.Stepper(nl.Problem(grid, eps=0, psi0=values), 1e-3, method=method, dtype=dtype)
    stepper.advance(4)
    simulation = stepper._simulation
    exact = simulation.observe().state.integrals.tail_powers
    assert simulation.equation.tail_monitor.take() == pytest.approx(exact, rel=1e-4)


def free(x, t, k, width):
    spread = 1 + 1j * t / width**2
    return (
        np.exp(-((x - k * t) ** 2) / (2 * width**2 * spread) + 1j * k * (x - k * t / 2))
        / spread**0.5
    )


def flight(k, width, layer=15.0, **given):
    grid = nl.Grid((-25 - layer, 25 + layer), 8 * 32 * round((25 + layer) / 20))
    return nl.Problem(
        grid, eps=0, psi0=lambda x: free(x, 0, k, width), dispersion=0.5, absorber=layer, **given
    )


def returned(solution, k, width):
    (x,) = solution.grid.coords
    error = (solution.psi - free(x, solution.t, k, width))[abs(x) < 25]
    return np.linalg.norm(error) / np.linalg.norm(free(x, 0, k, width))


@pytest.mark.slow
@pytest.mark.parametrize(
    "pace", [{"rtol": 1e-4}, {"dt": 0.01, "method": "split", "order": 4}], ids=str
)
@pytest.mark.parametrize(("k", "width", "t_end"), [(1, 4, 80), (-0.6, 6, 130), (0, 1, 200)])
def test_long_waves_that_come_back_warn_with_their_size_and_the_width_that_they_need(
    k, width, t_end, pace
):
    with pytest.warns(nl.AccuracyWarning, match="too long for it") as caught:
        error = returned(nl.solve(flight(k, width), t_end, **pace), k, width)
    pattern = r"reflected about (\S+) of psi by t = (\S+),.* a width of (\S+) in place of 15"
    size, _, needed = map(float, re.search(pattern, str(caught[0].message)).groups())
    assert error > 3e-3
    assert size < 3 * error
    with warnings.catch_warnings(action="ignore"):
        wider = nl.solve(flight(k, width, needed), t_end, rtol=1e-4)
    assert returned(wider, k, width) < error / 10


def test_no_warning_for_short_waves_for_those_that_have_not_arrived_or_for_a_bound_state():
    assert returned(nl.solve(flight(3.5, 5), 40, rtol=1e-5), 3.5, 5) < 1e-4
    assert returned(nl.solve(flight(1, 4), 8, rtol=1e-5), 1, 4) < 1e-4
    grid = nl.Grid((-20, 21), 256)
    soliton = nl.Problem(
        grid, eps=0, psi0=lambda x: 1 / np.cosh(x), nonlinearity=nl.cubic(2), absorber=8
    )
    assert nl.solve(soliton, 200, rtol=1e-4).absorbed() < 1e-6


def test_no_warning_for_solitons_in_the_window_while_radiation_is_absorbed():
    grid = nl.Grid((-50, 50), 768)
    (x,) = grid.coords
    psi0 = 1 / np.cosh(x - 22) + 0.3 * np.exp(-(x**2) / 8 - 3j * x)
    problem = nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=nl.cubic(2), absorber=20)
    assert nl.solve(problem, 60, rtol=1e-4).absorbed() > 0.3


def test_a_real_field_has_no_charge_to_absorb_but_is_reflected_all_the_same():
    def field(half, cells, **absorber):
        grid = nl.Grid((-half, half), cells)
        return nl.KleinGordon(grid, u0=lambda x: np.exp(-x * x / 2), u1=0, mass=1, **absorber)

    with pytest.warns(nl.AccuracyWarning, match="too long for it") as caught:
        boxed = nl.solve(field(40, 256, absorber=15), 80, rtol=1e-4)
    unbounded = nl.solve(field(120, 768), 80, rtol=1e-4).psi[256:511]
    (x,) = boxed.grid.coords
    error = np.linalg.norm((boxed.psi - unbounded)[abs(x) < 25])
    size, t = re.search(r"about (\S+) of psi by t = (\S+),", str(caught[0].message)).groups()
    assert 3e-3 <= float(size) < 3 * error / np.linalg.norm(np.exp(-x * x / 2))
    assert float(t) > 45  # Before that, under 1e-3 has come back.


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("eps", [0, 0.4])
def test_long_waves_along_either_axis(axis, eps):
    def psi0(*coords):
        return free(coords[axis], 0, 0.8, 3) * (1 + 0.1 * np.cos(coords[1 - axis]))

    order = slice(None, None, -1 if axis else 1)
    grid = nl.Grid(
        [(-30, 31), (0, 2 * np.pi)][order], [192, 8][order], ["dirichlet", "periodic"][order]
    )
    problem = nl.Problem(grid, eps=eps, psi0=psi0, absorber=[12, 0][order])
    with pytest.warns(nl.AccuracyWarning, match=f"too long for it. Along axis {axis}"):
        nl.solve(problem, 30, rtol=1e-3)


def test_data_in_the_layer_warns_and_names_the_width_that_is_clear():
    grid = nl.Grid([(-9, 9), (-20, 21)], (48, 96), "neumann")
    problem = nl.Problem(
        grid, eps=0, psi0=lambda x, y: np.exp(-x * x - (y - 12) ** 2 / 4), absorber=(3, 8)
    )
    # Beyond 3.7 widths a Gaussian has 1e-4 of its mass, and so 1e-2 of its amplitude.
    with pytest.warns(
        nl.AccuracyWarning, match=r"layers along axis 1.* a width of 5\.[0-6] is clear"
    ):
        nl.Stepper(problem, 0.01)


@pytest.mark.parametrize("eps", [0, 0.5])
def test_the_reflection_of_a_layer_is_that_of_its_ode(eps):
    width, d, mu = 7.0, 0.6, np.array([0.3, 1.0, 2.5])
    longest = 12 * np.pi / width
    scale = d * longest**2 / np.sqrt(1 + 4 * eps**2 * d * longest**2)
    exact = []
    for k in mu:

        def rates(x, y, k=k):
            s = scale * (x / width) ** 3 / (1 - x / width) ** 2
            return y[1], -(k * k + 1j * s * np.sqrt(1 + 4 * eps**2 * d * k * k) / d) * y[0]

        psi, slope = solve_ivp(rates, (0.9 * width, 0), [1 + 0j, 0], rtol=1e-9).y[:, -1]
        exact.append(abs((1j * k * psi - slope) / (1j * k * psi + slope)))
    assert absorber.reflection(mu, width, d, eps**2) == pytest.approx(exact, rel=0.02)
