"""Coupled systems, potentials and sources."""

import re

import numpy as np
import pytest

import fastnlsw as nl
import reference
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

COUPLING = np.array([[-1, 0.5, 0.2], [0.5, 0.7, -0.4], [0.2, -0.4, 0.3]])


def potential(x, y, t):
    return np.cos(x - 2 * t) + 0.3 * y * np.sin(3 * t + 1)


def source(x, y, t):
    return np.exp(-((x - t) ** 2) - (y - 3) ** 2 + 2j * t)


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-10), (np.complex64, 5e-6)])
@pytest.mark.parametrize("cells", [(15,), (9, 10), (6, 5, 8)])
@pytest.mark.parametrize("plain", [False, True])
def test_coupled_system(cells, engine, dtype, tolerance, plain):
    grid = box(cells, BOUNDARIES[-len(cells) :])
    psi0, f = smooth(grid, components=3), nl.cubic(COUPLING)
    if plain:
        f = lambda a, b, c: (-a + b * c, 0, np.sin(a) - c)  # noqa: E731
    exact, _ = reference.integrate(
        grid, 0.3, psi0, lambda rho: f(*rho) if plain else np.tensordot(COUPLING, rho, 1), 0.2
    )
    problem = nl.Problem(grid, eps=0.3, psi0=psi0, nonlinearity=f)
    solution = nl.solve(problem, 0.2, 5e-4, order=4, engine=engine, dtype=dtype)
    assert solution.psi.shape == solution.dpsi_dt.shape == psi0.shape
    assert gap(solution.psi, exact) < tolerance
    assert gap(solution.mass(), nl.Stepper(problem, 1e-3).mass()) < 100 * tolerance
    if plain:
        with pytest.raises(ValueError, match="no energy"):
            solution.energy()
    else:
        assert solution.energy() == pytest.approx(nl.Stepper(problem, 1e-3).energy(), tolerance)


def test_vector_soliton():
    grid, eps = nl.Grid([(-28, 30)], 480, "periodic"), 0.3
    beta = np.roots([eps**2, -1, 1]).min()
    psi0 = np.multiply.outer([0.6, 0.8j], 1 / np.cosh(*grid.coords))
    problem = nl.Problem(
        grid,
        eps=eps,
        psi0=psi0,
        psi1=1j * beta * psi0,
        nonlinearity=lambda a, b: (2 * (a + b), 2 * (a + b)),
    )
    solution = nl.solve(problem, 1, 1e-3, order=4)
    assert gap(solution.psi, psi0 * np.exp(1j * beta)) < 1e-9
    assert solution.mass() == pytest.approx(2 * np.array([0.36, 0.64]) * (1 - 2 * eps**2 * beta))


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize("dealias", [1, 2])
def test_time_dependent_potential_and_source(engine, eps, dealias):
    def both(x, y, t):
        return potential(x, y, t), 0.5 - potential(y, x, t)

    grid = box((10, 9), ["dirichlet", "periodic"])
    psi0, terms = smooth(grid, components=2), {"potential": both, "source": source}
    psi, velocity = reference.integrate(grid, eps, psi0, np.negative, 0.3, factor=dealias, **terms)
    problem = nl.Problem(grid, eps=eps, psi0=psi0, nonlinearity=nl.cubic(-np.eye(2)), **terms)
    for order in (2, 4):
        options = {"order": order, "engine": engine, "dealias": dealias}
        runs = [nl.solve(problem, 0.3, 0.3 / n, **options) for n in (100, 200)]
        assert slope((100, 200), [gap(r.psi, psi) for r in runs]) == pytest.approx(order, abs=0.15)
    assert gap(runs[1].dpsi_dt, velocity) < 1e-6


def test_manufactured_solution():
    eps, grid = (
        0.25,
        nl.Grid([(0, np.pi), (0, 2 * np.pi), (-np.pi, np.pi)], [16, 18, 20], BOUNDARIES),
    )

    def exact(x, y, z, t):
        return np.sin(2 * x) * np.cos(1.5 * y) * np.exp(1j * z + (3j - 0.5) * t)

    def forcing(x, y, z, t):
        psi, rate = exact(x, y, z, t), 3j - 0.5
        return (1j * rate - eps**2 * rate**2 - 7.25 - np.cos(z + t) - abs(psi) ** 2) * psi

    problem = nl.Problem(
        grid,
        eps=eps,
        psi0=exact(*grid.coords, 2),
        psi1=(3j - 0.5) * exact(*grid.coords, 2),
        nonlinearity=nl.cubic(-1),
        potential=lambda x, y, z, t: np.cos(z + t),
        source=forcing,
        t0=2,
    )
    errors = [
        gap(nl.solve(problem, 2.5, 0.5 / n).psi, exact(*grid.coords, 2.5)) for n in (200, 400)
    ]
    assert errors[1] < 1e-5
    assert slope((200, 400), errors) == pytest.approx(2, abs=0.05)


@coarse
@rough_at_walls
def test_a_host_keeps_second_order_by_replacing_arrays():
    problem, errors = rough_problem((10, 9)), []
    coords, terms = problem.grid.coords, {"potential": potential, "source": source}
    exact, _ = reference.integrate(
        problem.grid, 0.3, smooth(problem.grid), np.negative, 0.3, **terms
    )
    for steps in (50, 100, 200):
        stepper = nl.Stepper(problem, 0.3 / steps)
        for _ in range(steps):
            stepper.potential = potential(*coords, stepper.t)
            stepper.source = source(*coords, stepper.t)
            stepper.advance()
        errors.append(gap(stepper.psi, exact))
    assert slope((50, 100, 200), errors) == pytest.approx(2, abs=0.1)


@coarse
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize(
    ("method", "order", "steps", "error"), [("ewi", 4, 100, 1e-7), ("split", 6, 10, 1e-10)]
)
def test_restart_keeps_the_order_across_a_sudden_change(eps, method, order, steps, error):
    grid, step = box((12,)), lambda x, t=0: 2 + x
    psi, velocity = reference.integrate(grid, eps, smooth(grid), np.negative, 0.1, potential=step)
    exact, _ = reference.integrate(grid, eps, psi, np.negative, 0.1, psi1=velocity)
    problem = rough_problem((12,), eps=eps, potential=step)
    stepper = nl.Stepper(problem, 0.1 / steps, method=method, order=order)
    stepper.advance(steps)
    stepper.potential = None
    stepper.restart()
    stepper.advance(steps)
    assert stepper.potential is None
    assert gap(stepper.psi, exact) < error


@coarse
def test_a_refused_replacement_changes_nothing():
    first, second = (nl.Stepper(rough_problem((320, 300), potential=0.5), 1e-5) for _ in range(2))
    first.advance(2)
    for bad in (np.ones((3, 3)), lambda x, y: np.where(x > 3.9, np.nan, y), 1j):
        with pytest.raises(ValueError, match="potential"):
            first.potential = bad
    first.advance(2)
    second.advance(4)
    assert np.array_equal(first.psi, second.psi)


def test_energy_with_a_steady_potential_and_source_is_conserved():
    problem = packet(potential=lambda x: np.tanh(x), source=lambda x: 0.3j * np.exp(-(x**2)))
    end = nl.solve(problem, 1, 1e-3, order=4)
    assert end.energy() == pytest.approx(nl.Stepper(problem, 1e-3).energy(), rel=1e-9)


def test_an_array_potential_is_interpolated_for_dealiasing():
    def trap(x):
        return 0.05 * x**2 + np.exp(-(x**2) / 2)

    a, b = (packet(potential=v) for v in (trap, trap(*packet().grid.coords)))
    assert gap(*(nl.solve(p, 0.2, 2e-3, dealias=2).psi for p in (a, b))) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(("eps", "order"), [(0, 2), (0.1, 2), (0, 3), (0.1, 4)])
def test_a_long_step_in_a_trap_warns_with_one_that_works(eps, order):
    problem = packet((320,), eps, potential=lambda x: x**2)
    with pytest.warns(nl.AccuracyWarning) as caught, pytest.raises(nl.BlowUpError):
        nl.solve(problem, 5, 0.01, order=order)
    dt = float(re.search(r"dt·max\|V\| is 2\.5.* Use dt=([\d.e-]+),", str(caught[0].message))[1])
    assert dt > 5e-5
    exact = nl.solve(problem, 5, 4e-5, order=4).psi
    errors = [gap(nl.solve(problem, 5, step, order=order).psi, exact) for step in (dt, dt / 2)]
    assert slope((1, 2), errors) == pytest.approx(order, abs=0.3)  # Nothing but the usual error.
