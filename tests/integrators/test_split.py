"""Splitting: its orders, what it conserves, and where it warns or refuses."""

import functools
import pickle

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
import reference
from benchmarks import problems
from common import (
    BOUNDARIES,
    ENGINES,
    box,
    coarse,
    gap,
    packet,
    rough_at_walls,
    rough_problem,
    slope,
    smooth,
)
from fastnlsw.compiled.elementary import expm1_i
from fastnlsw.compiled.views import numbers


def potential(*point):
    return np.cos(point[0] - 4 * point[-1]) + 0.3 * point[-2]


def source(*point):
    return 3 * np.exp(-((point[0] - point[-1]) ** 2) / 3 + 5j * point[-1])


def coupling(a, b):
    return 3 * b - 6 * a / (1 + a), 3 * a - 4 * b * b


@functools.cache
def system(cells, eps):
    grid = box(cells, BOUNDARIES[-len(cells) :])
    psi0, psi1 = smooth(grid, 1, 2), smooth(grid, 2, 2)
    terms = {"potential": potential, "source": source}
    exact = reference.integrate(
        grid, eps, psi0, lambda rho: coupling(*rho), 0.6, psi1=psi1, **terms
    )
    return nl.Problem(grid, eps=eps, psi0=psi0, psi1=psi1, nonlinearity=coupling, **terms), *exact


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("order", [2, 4, 6])
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize(
    ("cells", "engine", "fewest"),
    [((10,), "fftw", 28), ((6, 8), "tiled", 28), ((5, 4, 6), "tiled", 20)],
)
def test_error_slope(order, eps, cells, engine, fewest):
    """The steps resolve every mode, and leave an error above the reference's."""
    problem, psi, velocity = system(cells, eps)
    counts = np.array([1, 1.4]) * fewest * {2: 5, 4: 2.5, 6: 1}[order]
    options = {"method": "split", "order": order, "engine": engine}
    runs = [nl.solve(problem, 0.6, 0.6 / n, **options) for n in counts.round()]
    for name, exact in (("psi", psi), ("dpsi_dt", velocity)):
        errors = [gap(getattr(run, name), exact) for run in runs]
        assert slope(counts.round(), errors) == pytest.approx(order, abs=0.25)


@coarse
def test_the_nystrom_weights_have_order_6_on_a_grid_that_resolves_the_solution():
    grid, counts = nl.Grid((-9, 10), 96, "periodic"), (10, 14, 20, 28, 40, 56)
    terms = {"potential": lambda x, t: x * x / 4 + np.sin(x + 3 * t)}
    psi0 = np.exp(-((grid.coords[0] - 0.4) ** 2) / 2)
    exact, _ = reference.integrate(grid, 0, psi0, np.negative, 1, **terms)
    problem = nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=nl.cubic(-1), **terms)
    errors = [gap(nl.solve(problem, 1, 1 / n, method="split", order=6).psi, exact) for n in counts]
    assert slope(counts, errors) >= 5.75


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("eps", [0, 0.3])
def test_a_time_between_steps_keeps_the_order(eps):
    problem, psi, _ = system((10,), eps)
    counts, errors = (28.37, 40.37), []
    for n in counts:
        stepper = nl.Stepper(problem, 0.6 / n, method="split", order=6)
        stepper.advance(int(n))
        errors.append(gap(stepper.state(0.6).psi, psi))
    assert slope(counts, errors) == pytest.approx(6, abs=0.25)


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("cells", [(15,), (9, 10), (6, 5, 9)])
def test_single_precision_and_bits(cells, engine, eps):
    problem = rough_problem(cells, BOUNDARIES[-len(cells) :], eps, potential=lambda x, *y: x * x)
    whole, parts, single = (
        nl.Stepper(problem, 0.02, method="split", order=4, engine=engine, dtype=dtype)
        for dtype in (complex, complex, np.complex64)
    )
    whole.advance(9), single.advance(9)
    for steps in (0, 1, 3, 5):
        parts.advance(steps)
        parts.state(parts.t + 0.01), parts.energy()
        parts = pickle.loads(pickle.dumps(parts))
    assert np.array_equal(parts.psi, whole.psi)
    # ψ itself goes through the transforms, so each of the 54 stages can add a rounding.
    assert 1e-9 < gap(single.psi, whole.psi) < 54 * np.finfo(np.float32).eps


@pytest.mark.parametrize("eps", [0, 0.3])
def test_threads_change_no_bit(eps):
    problem = packet((54, 48, 45), eps, potential=lambda x, y, z: x * x + y)
    a, b = (nl.solve(problem, 0.02, 0.01, method="split", order=4, threads=n) for n in (1, 3))
    assert np.array_equal(a.psi, b.psi)


@pytest.mark.slow
@pytest.mark.parametrize(("eps", "order"), [(0, 2), (0, 6), (0.5, 4)])
def test_the_mass_and_the_energy_over_100000_stages(eps, order):
    problem = problems.trap(eps).problem
    stages = problems.STAGES[order]
    stepper = nl.Stepper(problem, 1e-3 * stages, method="split", order=order)
    mass, energies = stepper.mass(), []
    for _ in range(200):
        energies.append(stepper.energy())
        stepper.advance(500 // stages + 1)
    assert abs(stepper.mass() / mass - 1) < 1e-10
    early, late = (
        abs(np.array(part) / energies[0] - 1).max() for part in (energies[:50], energies[-50:])
    )
    assert late < 2 * early + 1e-10


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize("order", [2, 6])
@rough_at_walls
def test_a_host_keeps_second_order(eps, order):
    grid, errors, counts = box((10, 9)), [], (40, 80, 160)
    terms = {"potential": potential, "source": source}
    exact, _ = reference.integrate(grid, eps, smooth(grid), np.negative, 0.3, **terms)
    for steps in counts:
        stepper = nl.Stepper(
            rough_problem((10, 9), eps=eps), 0.3 / steps, method="split", order=order
        )
        for step in range(steps):
            stepper.potential = potential(*grid.coords, stepper.t)
            stepper.source = source(*grid.coords, stepper.t)
            if step == 7:
                stepper = pickle.loads(pickle.dumps(stepper))
            stepper.advance()
        errors.append(gap(stepper.psi, exact))
    assert slope(counts, errors) == pytest.approx(2, abs=0.15)


@coarse
def test_dealiasing_needs_a_fast_branch():
    problem = rough_problem((6, 5))
    psi, _ = reference.integrate(
        problem.grid, 0.3, smooth(problem.grid), np.negative, 0.2, factor=5
    )
    assert gap(nl.solve(problem, 0.2, 0.01, method="split", order=6, dealias=2).psi, psi) < 1e-10
    with pytest.raises(ValueError, match="dealias cannot be used with method='split' at eps = 0"):
        nl.Stepper(rough_problem((6, 5), eps=0), 0.01, method="split", dealias=2)
    with pytest.raises(ValueError, match="order must be 2, 4 or 6"):
        nl.Stepper(problem, 0.01, method="split", order=3)


@coarse
def test_any_potential_at_eps_0():
    """A wall of 10⁵ turns ψ by a hundred radians per step, and no explicit method survives it."""
    grid = nl.Grid((-16, 16), 256, "periodic")
    wall = np.where(abs(grid.coords[0] - 2) < 0.5, 1e5, 0)
    problem = nl.Problem(
        grid, eps=0, psi0=lambda x: np.exp(-((x + 4) ** 2) / 2 + 2j * x), potential=wall
    )
    assert nl.solve(problem, 2, 1e-3, method="split").mass() == pytest.approx(np.sqrt(np.pi), 1e-12)


def test_warnings_name_the_method_to_use():
    with pytest.warns(nl.AccuracyWarning, match=r"do not resolve .* dt=0\.003 or less.*'damped'"):
        nl.Stepper(packet(eps=0.03), 0.005, method="split", order=6)
    with pytest.warns(nl.AccuracyWarning, match="too long for this potential.*'damped'"):
        nl.Stepper(packet(eps=0.5, potential=lambda x: 40 * x * x), 0.05, method="split")
    with pytest.warns(nl.AccuracyWarning) as caught:
        problems.dark(0).solve("split", 6, 2000)
    before, after = (str(warning.message) for warning in caught)
    assert "near a resonance" in before
    assert "tail has grown" in after
    assert "'damped'" in after
    problems.dark(0).solve("split", 6, 8000)
    problems.trap(0).solve("split", 6, 2000)


def test_an_error_in_mid_step_is_not_read_as_a_state():
    def failing(x, t):
        return x * 0 + 1 // (t < 0.025)

    stepper = nl.Stepper(packet(eps=0, potential=failing), 0.01, method="split", order=4)
    with pytest.raises(ZeroDivisionError):
        stepper.advance(5)
    for use in (stepper.get_psi, stepper.advance):
        with pytest.raises(RuntimeError, match="mid-step"):
            use()


@numba.njit
def _fill(theta, result):
    numbers(result, 0)[0] = expm1_i(numbers(theta, 0)[0])


@given(st.floats(-9, 3), st.integers(0, 99))
def test_the_vector_rotation(magnitude, seed):
    theta, found = (
        np.random.default_rng(seed).uniform(-1, 1, 8) * 10**magnitude,
        np.full(8, np.nan, complex),
    )
    _fill(theta, found)
    done = ~np.isnan(found)
    exact = np.expm1(1j * theta.astype(np.longdouble))
    assert done.any()
    assert np.all(abs(found - exact)[done] <= 2 * np.finfo(float).eps * abs(theta)[done])
