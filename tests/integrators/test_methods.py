"""Higher orders, the two-scale method, tolerances, and the watch for instability."""

import functools

import numpy as np
import pytest

import fastnlsw as nl
import reference
from common import BOUNDARIES, ENGINES, box, coarse, gap, packet, slope, smooth
from fastnlsw.drivers import paper

METHODS = [(method, order) for method in ("ewi", "damped", "two-scale") for order in (2, 3, 4)]


@functools.cache
def resolved(eps, alpha):
    """Return the paper's problem, and its plain solution with 100 steps per ε²."""
    problem = paper.problem(eps, alpha, 1 / 4)
    return problem, nl.solve(problem, 1, min(1e-4, eps**2 / 100), order=4)


@functools.cache
def system(cells, eps):
    grid = box(cells, BOUNDARIES[-len(cells) :])
    psi0, psi1 = smooth(grid, 1, 2), smooth(grid, 2, 2)
    f = lambda a, b: (b - a / (1 + a), a - b * b)  # noqa: E731
    exact = reference.integrate(grid, eps, psi0, lambda rho: f(*rho), 0.4, psi1=psi1)
    return nl.Problem(grid, eps=eps, psi0=psi0, psi1=psi1, nonlinearity=f), *exact


@pytest.mark.slow
@coarse
@pytest.mark.parametrize(("method", "order"), METHODS)
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("cells", [(10,), (6, 8), pytest.param((5, 4, 6), marks=pytest.mark.slow)])
def test_error_slope(method, order, engine, cells):
    # A single harmonic gets steps below ε², and the two-scale method steps from 2ε² to 8ε².
    problem, psi, _ = system(cells, 0.025 if method == "two-scale" else 0.5)
    steps = (80, 160, 320)
    runs = [
        nl.solve(problem, 0.4, 0.4 / n, method=method, order=order, engine=engine) for n in steps
    ]
    assert {(run.method, run.order) for run in runs} == {(method, order)}
    assert slope(steps, [gap(run.psi, psi) for run in runs]) == pytest.approx(order, abs=0.25)


@coarse
@pytest.mark.parametrize(("method", "order"), METHODS)
def test_saved_times_between_steps_keep_the_order(method, order):
    problem, psi, velocity = system((10,), 0.025 if method == "two-scale" else 0.5)
    steps, options = np.array([80, 160, 320]) + 0.37, {"method": method, "order": order}
    states = []
    for n in steps:
        stepper = nl.Stepper(problem, 0.4 / n, **options)
        stepper.advance(int(n))
        states.append(stepper.state(0.4))
    assert slope(steps, [gap(s.psi, psi) for s in states]) == pytest.approx(order, abs=0.25)
    for state in states:  # The fast branch turns at 1/ε², and so does its error.
        assert problem.eps**2 * gap(state.dpsi_dt, velocity) < 10 * gap(state.psi, psi)


def test_fourth_order_reaches_1e_8_in_500_steps():
    problem = paper.problem(2.0**-10, 2)
    exact = nl.solve(problem, 1, 1e-5)  # Its own error is 2e-10.
    assert nl.error(nl.solve(problem, 1, 1 / 500, order=4), exact) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("eps", [1, 0.9, 0.61, 0.33, 0.19, 0.1, 0.081, 0.074, 0.05, 0.028, 0.0171])
def test_two_scale_is_uniformly_accurate(eps):
    problem, exact = resolved(eps, 0)
    assert nl.error(nl.solve(problem, 1, 1 / 1280, method="two-scale"), exact) < 2e-6
    assert nl.error(nl.solve(problem, 1, 1 / 1280, method="two-scale", order=4), exact) < 1e-9


@pytest.mark.parametrize("eps", [0, 1e-9, 2.0**-20, 1e-4])
def test_two_scale_tends_to_the_nls(eps):
    limit = nl.solve(paper.problem(0, 0), 1, 1e-3, order=4)
    assert nl.error(nl.solve(paper.problem(eps, 0), 1, 1 / 1280, method="two-scale"), limit) < 2e-6


def test_two_scale_hands_over_where_the_step_resolves_the_fast_scale():
    assert nl.Stepper(paper.problem(0.5, 0), 1 / 1280, method="two-scale").method == "ewi"
    assert "harmonics=3" in repr(nl.Stepper(paper.problem(0.02, 0), 1 / 1280, method="two-scale"))


@pytest.mark.slow
@coarse
def test_two_scale_in_single_precision_with_a_potential_and_a_source():
    grid = box((8, 6), ["neumann", "dirichlet"])
    terms = {"potential": lambda x, y, t: np.sin(x + t), "source": lambda x, y, t: 0.1j * y * t}
    psi0, psi1 = smooth(grid, 1), smooth(grid, 2)
    exact, _ = reference.integrate(grid, 0.05, psi0, np.negative, 0.3, psi1=psi1, **terms)
    problem = nl.Problem(grid, eps=0.05, psi0=psi0, psi1=psi1, nonlinearity=nl.cubic(-1), **terms)
    solution = nl.solve(problem, 0.3, 0.005, method="two-scale", order=4, dtype=np.complex64)
    assert solution.method == "two-scale"
    assert gap(solution.psi, exact) < 2e-6


def test_an_unstable_run_is_not_quiet():
    problem = paper.problem(2.0**-10, 2, 1 / 16)
    good = nl.solve(problem, 40, 0.01, order=4)
    with pytest.warns(nl.AccuracyWarning, match=r"unstable.*tail has grown.*reduce dt from 0\.04"):
        bad = nl.solve(problem, 40, 0.04, order=4)
    assert nl.error(good, bad) > 0.1


def test_a_resonance_with_the_fast_scale_is_not_quiet():
    stepper = nl.Stepper(paper.problem(0.1, 2), 0.02, order=3)
    stepper.advance(1)
    with pytest.warns(nl.AccuracyWarning, match="mass has drifted.*two-scale"):
        stepper.advance(2000)
        stepper.get_psi()


@pytest.mark.parametrize("order", [3, 4])
def test_high_order_warns_of_ill_prepared_data_near_eps_squared(order):
    with pytest.warns(nl.AccuracyWarning, match="ill-prepared.*two-scale"):
        nl.Stepper(paper.problem(0.0171, 0), 1 / 1280, order=order)
    assert nl.Stepper(paper.problem(0.0171, 2), 1 / 1280, order=order).order == order


def test_two_scale_takes_more_harmonics_where_f_is_not_cubic():
    # Three would leave an error of order ε⁴ here, as large as that of the steps.
    problem = packet(
        (320,), 0.06, nonlinearity=nl.saturable(-4), omega=lambda x: np.exp(-(x**2)), alpha=0
    )
    exact = nl.solve(problem, 1, 2e-5, order=4)
    runs = [nl.solve(problem, 1, 1 / n, method="two-scale") for n in (400, 1600)]
    assert slope((400, 1600), [nl.error(run, exact) for run in runs]) > 1.9
