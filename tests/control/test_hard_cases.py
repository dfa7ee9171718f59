"""Problems on which a step controller is easily wrong without knowing it."""

import pickle
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastnlsw as nl
from benchmarks import problems, random_problems
from common import coarse, ignoring, reflecting

pytestmark = pytest.mark.slow
error = problems.relative_error


@pytest.mark.parametrize("seed", random_problems.TUNING_SEEDS[:40])
def test_random_problems_against_dop853(seed):
    case = random_problems.random_problem(seed)
    case = case._replace(t_end=min(case.t_end, 2000 * case.eps**2 or 2), rtol=max(case.rtol, 1e-8))
    exact, _ = case.integrate(case.rtol / 300)
    assert error(nl.solve(case.problem, case.t_end, rtol=case.rtol).psi, exact) < 10 * case.rtol


def ripple(mode, height, t_end):
    """Return a short Bogoliubov wave on a uniform condensate, and its ψ at t_end."""
    grid = nl.Grid((-12, 12), 96, "periodic")
    k = 2 * np.pi * np.fft.fftfreq(96, 0.25)
    psi0 = 1 + height * np.cos(k[mode] * grid.coords[0]) + 0j

    def rate(t, psi):
        return -1j * (np.fft.ifft(k**2 * np.fft.fft(psi)) + abs(psi) ** 2 * psi)

    exact = solve_ivp(rate, (0, t_end), psi0, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=nl.cubic(-1)), exact


@pytest.mark.parametrize("mode", range(19, 41, 2))
@pytest.mark.parametrize(("height", "t_end", "rtol"), [(1e-3, 1, 1e-5), (1e-4, 5, 1e-6)])
def test_a_ripple_that_long_steps_do_not_resolve(mode, height, t_end, rtol):
    problem, exact = ripple(mode, height, t_end)
    assert error(nl.solve(problem, t_end, rtol=rtol).psi, exact) < 10 * rtol


@ignoring("could not reach tol=0.0001 on this grid")
@pytest.mark.parametrize("mode", range(19, 41, 2))
def test_a_ripple_does_not_fool_tol(mode):
    problem, exact = ripple(mode, 1e-4, 1)
    solution = nl.solve(problem, 1, tol=1e-4)
    assert nl.norm(problem.grid, solution.psi - exact, "h1") < 1e-4


def test_a_tighter_rtol_gives_a_better_soliton():
    task = problems.third_order_soliton()
    exact = task.converged()
    rtols = np.array([1e-4, 1e-5, 1e-6, 1e-7, 1e-8])
    errors = [error(nl.solve(task.problem, task.t_end, rtol=rtol).psi, exact) for rtol in rtols]
    assert np.all(errors < 10 * rtols)
    assert np.all(np.diff(errors) < 0)


@pytest.mark.slow
@pytest.mark.parametrize("wanted", [{}, {"method": "damped"}], ids=["any", "damped"])
def test_the_soliton_meets_an_rtol_between_the_powers_of_ten(wanted):
    task = problems.third_order_soliton()
    exact = task.converged()
    for rtol in (1.3e-5, 4e-6, 1.3e-7, 5.6e-8, 3.2e-8, 2.5e-8):
        solution = nl.solve(task.problem, task.t_end, rtol=rtol, **wanted)
        assert error(solution.psi, exact) < 10 * rtol


def test_a_looser_rtol_costs_no_more():
    grid = nl.Grid((-30, 30), 384, "periodic")
    phi = np.sqrt(0.4) / np.cosh(np.sqrt(0.4) * grid.coords[0])
    problem = nl.Problem(grid, eps=0, psi0=phi, nonlinearity=nl.cubic(2))
    costs = []
    for rtol in (1e-2, 1e-3, 1e-4, 1e-6):
        solution = nl.solve(problem, 2000, rtol=rtol)
        assert error(solution.psi, phi * np.exp(800j)) < 10 * rtol
        costs.append(solution.evaluations)
    assert all(cost < 1.2 * min(costs[n:]) for n, cost in enumerate(costs))


@pytest.mark.parametrize("method", ["split", "damped"])
@pytest.mark.parametrize("rtol", [1e-5, 1e-7])
@reflecting
def test_a_slow_packet_in_an_absorber(method, rtol):
    grid = nl.Grid((-40, 40), 256)
    psi0 = np.exp(-(grid.coords[0] ** 2) / 50 + 0.5j * grid.coords[0])
    problem = nl.Problem(grid, eps=0, psi0=psi0, dispersion=0.5, absorber=15)
    exact = nl.solve(problem, 100, 0.005, method="split", order=6).psi
    solution = nl.solve(problem, 100, rtol=rtol, method=method)
    assert np.linalg.norm(solution.psi - exact) < 10 * rtol * np.linalg.norm(psi0)
    assert solution.mass() + solution.absorbed() == pytest.approx(5 * np.sqrt(np.pi), rel=10 * rtol)


def detuned_pulse(eps, detuning):
    """Return a source that leaves little behind, and ψ at t = 2 by quadrature for each mode."""
    grid = nl.Grid((-12, 12), 96, "periodic")
    k2 = (2 * np.pi * np.fft.fftfreq(96, 0.25)) ** 2
    nodes, weights = np.polynomial.legendre.leggauss(600)

    def source(x, t):
        return np.exp(-(x**2) / 2 - 1j * detuning * t - 16 * (t - 1) ** 2)

    def response(beta):
        return np.exp(1j * np.outer(beta, 1 - nodes)) @ (weights * source(0, 1 + nodes))

    r = np.sqrt(1 + 4 * eps**2 * k2)
    modes = response(-2 * k2 / (1 + r)) - response((1 + r) / 2 / eps**2)
    exact = np.fft.ifft(-1j / r * modes * np.fft.fft(np.exp(-(grid.coords[0] ** 2) / 2)))
    return nl.Problem(grid, eps=eps, psi0=0, source=source), exact


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
@pytest.mark.parametrize("detuning", [5, 20, 25, 30, 40])
@pytest.mark.parametrize("eps", [0.05, 0.2])
def test_a_solution_that_ends_far_smaller_is_right_or_warns(eps, detuning, rtol):
    problem, exact = detuned_pulse(eps, detuning)
    with warnings.catch_warnings(record=True, action="always") as caught:
        psi = nl.solve(problem, 2, rtol=rtol).psi
    has_warned = any("of its greatest norm" in str(each.message) for each in caught)
    assert has_warned or error(psi, exact) < 10 * rtol
    assert not has_warned or detuning > 5


def at_rest(eps):
    """Return a linear problem with ψ_t(0) = 0, which oscillates a little, and its ψ_t at t = 1."""
    grid = nl.Grid((-16, 16), 128, "periodic")
    psi0 = np.exp(-(grid.coords[0] ** 2) / 2)
    k2 = (2 * np.pi * np.fft.fftfreq(128, 0.25)) ** 2
    r = np.sqrt(1 + 4 * eps**2 * k2)
    slow, fast = -2 * k2 / (1 + r), (1 + r) / 2 / eps**2
    modes = 1j * fast * slow / (fast - slow) * (np.exp(1j * slow) - np.exp(1j * fast))
    return nl.Problem(grid, eps=eps, psi0=psi0, psi1=0), np.fft.ifft(modes * np.fft.fft(psi0))


@pytest.mark.parametrize(("eps", "rtol"), [(0.01, 1e-3), (1e-3, 1e-6)])
def test_reading_a_velocity_without_its_oscillation_warns(eps, rtol):
    problem, exact = at_rest(eps)
    solution = nl.solve(problem, 1, rtol=rtol, save_at=[0.001])
    stepper = nl.Stepper(problem, rtol=rtol)
    stepper.advance_to(1)
    copy = pickle.loads(pickle.dumps(solution))
    for holder in (solution, solution.saved[0], copy, stepper):
        with pytest.warns(nl.AccuracyWarning, match="dpsi_dt may.*dropped.*use rtol=") as caught:
            assert holder.dpsi_dt.shape == exact.shape
    advised = float(str(caught[0].message).split("use rtol=")[1].split()[0])
    assert error(nl.solve(problem, 1, rtol=advised).dpsi_dt, exact) < 100 * advised


def test_fixed_splitting_does_not_take_a_true_tail_for_a_resonance():
    task = problems.cloud(64)
    solution = task.solve("split", 6, 25 * 11)  # Any warning would be an error here.
    assert error(solution.psi, task.solve("split", 6, 50 * 11).psi) < 1e-6


@pytest.mark.parametrize(
    ("cells", "amplitude", "f"),
    [((128,), 7, nl.cubic(2)), ((48, 40), 7, nl.saturable(2, 0.02))],
    ids=["a cubic f in 1D", "a saturable f in 2D"],
)
@pytest.mark.filterwarnings("ignore:rtol=.* so rough in time")
def test_outgrowing_the_grid_is_no_collapse(cells, amplitude, f):
    grid = nl.Grid([(-12, 12)] * len(cells), cells, "periodic")
    psi0 = amplitude / 3 * np.exp(-sum(x**2 for x in grid.coords) / 16)
    peaks = []
    with pytest.warns(nl.AccuracyWarning, match="grid is too coarse"):
        solution = nl.solve(
            nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=f),
            1.5,
            rtol=1e-4,
            callback=lambda stepper: peaks.append(stepper.norm("max")),
        )
    assert solution.t == 1.5
    assert max(peaks) > 2 * psi0.max()


@coarse
@pytest.mark.parametrize("eps", [0, 0.02, 0.5])
@pytest.mark.parametrize(
    "wanted",
    [
        *({"method": name} for name in ("ewi", "damped", "two-scale", "split")),
        *({"order": order} for order in (2, 3, 4, 6)),
        {"method": "ewi", "order": 2},
        {"method": "split", "order": 2},
    ],
    ids=str,
)
def test_a_named_method_or_order(wanted, eps):
    case = random_problems.random_problem(4)
    case = case._replace(eps=eps, velocity_offset=case.psi0, t_end=0.2)
    exact, _ = case.integrate(1e-9)
    solution = nl.solve(case.problem, case.t_end, rtol=1e-5, **wanted)
    assert error(solution.psi, exact) < 1e-4
    assert solution.order == wanted.get("order", solution.order)
    allowed = {"two-scale": ("two-scale", "damped"), None: (solution.method,)}
    name = wanted.get("method")
    assert solution.method in allowed.get(name, (name,))
    checked = nl.solve(case.problem, case.t_end, tol=1e-3, **wanted)
    assert nl.norm(case.grid, checked.psi - exact, "h1") < 1e-3
