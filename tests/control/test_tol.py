"""A tolerance that is checked: its estimate must hold on problems that it was not tuned to."""

import warnings

import numpy as np
import pytest

import fastnlsw as nl
import reference
from common import BOUNDARIES, packet, smooth

pytestmark = pytest.mark.slow

#: Each f, for the solver and for the reference.
NONLINEARITIES = [
    (nl.saturable(-4, 4), lambda rho: -4 * rho / (1 + 4 * rho)),
    (nl.power(1, 0.5), np.sqrt),
    (nl.cubic(-2), lambda rho: -2 * rho),
    (lambda rho: np.sin(2 * rho), lambda rho: np.sin(2 * rho)),
]


def random_case(seed):
    """Return a problem with up to half of ψ in the fast branch, t_end, a tol, and the true ψ."""
    rng = np.random.default_rng(seed)
    grid = nl.Grid((-5, 6), int(rng.choice([18, 24, 30])), str(rng.choice(BOUNDARIES)))
    eps, share = 10 ** rng.uniform(-1.6, -0.3), rng.choice([0, 1e-3, 0.1, 0.5])
    psi0, (f, plain) = smooth(grid, seed), NONLINEARITIES[seed % len(NONLINEARITIES)]
    psi1 = 1j * share / eps**2 * smooth(grid, seed + 1000) if share else None
    depth, t_end = rng.choice([0, 1]), rng.uniform(0.2, 0.8)
    terms = {
        "psi1": psi1,
        "potential": (lambda x, t: x * x / 2 + np.sin(x - 2 * t)) if depth else None,
    }
    exact = reference.integrate(grid, eps, psi0, plain, t_end, **terms)[0][0]
    problem = nl.Problem(grid, eps=eps, psi0=psi0, nonlinearity=f, **terms)
    return problem, t_end, 10 ** rng.uniform(-8.5, -3), exact


@pytest.mark.filterwarnings(
    "ignore:.*(on this grid|grid is too coarse|periodic seam|Dirichlet wall)"
)
@pytest.mark.parametrize("seed", range(16))
def test_random_problems(seed):
    problem, t_end, tol, exact = random_case(seed)
    solution = nl.solve(problem, t_end, tol=tol)
    assert solution.error_estimate <= tol
    assert nl.error(solution, (problem.grid, exact)) <= 3 * solution.error_estimate
    automatic = nl.solve(problem, t_end, rtol=tol)
    assert np.linalg.norm(automatic.psi - exact) <= 10 * tol * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("eps", "share", "tol"), [(0.03, 0.5, 1e-9), (0.1, 0.5, 1e-6), (0.05, 1, 1e-8)]
)
def test_harmonics_that_decay_slowly(eps, share, tol):
    grid, (f, plain) = nl.Grid((-12, 12), 64), NONLINEARITIES[0]
    psi0 = np.exp(-(grid.coords[0] ** 2) / 2)
    psi1 = 1j * share / eps**2 * psi0
    exact = reference.integrate(grid, eps, psi0, plain, 0.5, psi1=psi1, rtol=3e-14)[0][0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(on this grid|too coarse)")  # The reference shares it.
        solution = nl.solve(
            nl.Problem(grid, eps=eps, psi0=psi0, psi1=psi1, nonlinearity=f), 0.5, tol=tol
        )
    assert nl.error(solution, (grid, exact)) <= 3 * solution.error_estimate <= 3 * tol


def test_it_covers_the_saved_states_and_counts_every_pass():
    problem, times = packet((320,), 0.05), [0.11, 0.3]
    solution = nl.solve(problem, 0.5, tol=1e-7, save_at=times)
    exact = nl.solve(problem, 0.5, 1e-3, method="split", order=6, save_at=times)
    for ours, theirs in zip(solution.saved, exact.saved, strict=True):
        assert nl.error(ours, theirs) < 1e-7
    assert solution.steps * solution.dt == pytest.approx(0.5)
    assert solution.evaluations > 1.5 * solution.steps


@pytest.mark.parametrize("eps", [0.8, 0.3, 0.11, 0.03])
@pytest.mark.parametrize("alpha", [0, 2])
@pytest.mark.parametrize("f", [nl.cubic(2), nl.cubic_quintic(1, -1), nl.saturable(-3, 2)], ids=repr)
def test_tolerance_is_met(eps, alpha, f):
    problem = packet((320,), eps, nonlinearity=f, omega=lambda x: np.exp(-(x**2)), alpha=alpha)
    exact = nl.solve(problem, 0.5, min(1e-4, eps**2 / 100), order=4)
    for tol in (1e-3, 1e-8):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*on this grid")  # The reference shares the grid.
            solution = nl.solve(problem, 0.5, tol=tol)
        assert solution.error_estimate <= tol
        assert nl.error(solution, exact) <= 3 * solution.error_estimate


def test_tolerance_out_of_reach_says_so():
    with pytest.warns(nl.AccuracyWarning, match="could not reach tol=1e-18, because rounding"):
        assert nl.solve(packet(), 0.1, tol=1e-18).error_estimate > 1e-18
    with pytest.warns(nl.AccuracyWarning, match="could not reach tol=1e-09 on this grid"):
        nl.solve(packet((72,)), 0.1, tol=1e-9)


def test_tolerance_calls_back_on_the_final_run_only():
    seen = []
    solution = nl.solve(packet(), 0.3, tol=1e-5, callback=lambda s: seen.append(s.steps))
    assert seen == list(range(1, solution.steps + 1))
