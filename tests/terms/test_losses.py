"""The absorber, a complex V and f, and the account of what they take."""

import pickle

import numpy as np
import pytest

import fastnlsw as nl
import reference
from common import (
    BOUNDARIES,
    box,
    coarse,
    gap,
    in_the_layer,
    packet,
    rough_at_walls,
    rough_problem,
    smooth,
)
from fastnlsw.terms import absorber

#: Method, order, and the steps from which the error falls at that order.
METHODS = [("ewi", 2, 160), ("damped", 4, 80), ("damped", 3, 80), ("split", 2, 80)]
METHODS += [("split", 4, 10), ("split", 6, 8)]


def check_order(problem, exact, method, order, steps):
    runs = [nl.solve(problem, 0.4, 0.4 / n, method=method, order=order) for n in (steps, 2 * steps)]
    coarser, finer = (gap(run.psi, exact[0].reshape(problem.shape)) for run in runs)
    assert finer < 1e-3
    assert coarser / finer > 2 ** (order - 0.4)
    assert gap(runs[1].dpsi_dt, exact[1].reshape(problem.shape)) < 300 * finer
    # The balance is added up to fourth order, from other numbers than the mass.
    initial = nl.Stepper(problem, 0.1).mass()
    assert gap(runs[1].mass() + runs[1].absorbed(), initial) < 30 * finer * np.max(initial)
    assert np.all(abs(runs[1].absorbed()) > 0.003 * initial)


@pytest.mark.slow
@coarse
@pytest.mark.parametrize(("method", "order", "steps"), METHODS)
@pytest.mark.parametrize(
    ("eps", "cells"), [(0, (12, 9)), (0.3, (12, 9)), (0.3, (13,)), (0, (5, 10, 12))]
)
@in_the_layer
def test_the_absorber_against_an_ode_integration(monkeypatch, method, order, steps, eps, cells):
    monkeypatch.setattr(absorber, "_STRENGTH", 0.002 if eps else 0.0004)  # So that no cap acts.
    grid, dispersion = box(cells, BOUNDARIES[: len(cells)]), [0.7, 1.2, 0.5][: len(cells)]
    widths = [2.9, 2.8, 3.5][: len(cells)] if len(cells) < 3 else [0, 2.8, 3.5]
    psi0, psi1, matrix = smooth(grid, 0, 2), smooth(grid, 1, 2), np.array([[-1, 0.5], [0.5, -2]])
    terms = {"nonlinearity": nl.cubic(matrix), "absorber": widths, "dispersion": dispersion}
    problem = nl.Problem(grid, eps=eps, psi0=psi0, psi1=psi1, **terms)
    friction = sum(np.ix_(*nl.Stepper(problem, 0.1)._simulation.equation.absorber.profiles))
    known = {"psi1": psi1, "dispersion": dispersion, "friction": friction}
    exact = reference.integrate(
        grid, eps, psi0, lambda rho: np.tensordot(matrix, rho, 1), 0.4, **known
    )
    check_order(problem, exact, method, order, steps)


@pytest.mark.slow
@coarse
@in_the_layer
def test_the_absorber_with_harmonics_against_an_ode_integration(monkeypatch):
    monkeypatch.setattr(absorber, "_STRENGTH", 0.0004)
    grid, eps = box((12, 9), BOUNDARIES[:2]), 0.04
    psi0, psi1 = smooth(grid), 0.3 / eps**2 * smooth(grid, 1)
    problem = nl.Problem(
        grid, eps=eps, psi0=psi0, psi1=psi1, nonlinearity=nl.cubic(-1), absorber=2.8
    )
    friction = sum(np.ix_(*nl.Stepper(problem, 0.1)._simulation.equation.absorber.profiles))
    exact, _ = reference.integrate(
        grid, eps, psi0, lambda rho: -rho, 0.2, psi1=psi1, friction=friction
    )
    run = nl.solve(problem, 0.2, 0.004, method="two-scale", order=4)
    assert run.method == "two-scale"
    assert gap(run.psi, exact[0]) < 1e-6


def complex_potential(x, y, t):
    return np.cos(x - t) - 0.5j * (1 + np.sin(x + 2 * y + t))


@pytest.mark.slow
@coarse
@pytest.mark.parametrize(("method", "order", "steps"), METHODS)
@pytest.mark.parametrize(
    ("f", "potential"),
    [(nl.cubic(-2), complex_potential), (nl.cubic_quintic(-1 + 0.3j, 2j), None)],
)
def test_complex_terms_against_an_ode_integration(method, order, steps, f, potential):
    problem = rough_problem((10, 7), BOUNDARIES[1:], 0, nonlinearity=f, potential=potential)
    psi0 = smooth(problem.grid)
    exact = reference.integrate(problem.grid, 0, psi0, f, 0.4, potential=potential)
    check_order(problem, exact, method, order, steps)


@pytest.mark.slow
@coarse
def test_gain_loss_and_a_source_together():
    def f(rho):
        return np.log(rho) + 0.4j * rho - 0.3j

    def source(x, y, t):
        return 0.2 * np.exp(1j * (x + y * t))

    terms = {"potential": complex_potential, "source": source}
    problem = rough_problem(
        (10, 7), "neumann", 0, psi0=lambda x, y: 2 + np.cos(x), nonlinearity=f, **terms
    )
    psi0 = 2 + np.cos(problem.grid.coords[0]) + np.zeros(problem.shape)
    exact, _ = reference.integrate(problem.grid, 0, psi0, f, 0.4, **terms)
    runs = [
        nl.solve(problem, 0.4, 0.01, method="split", order=6),
        nl.solve(problem, 0.4, rtol=1e-8),
    ]
    runs.append(nl.solve(problem, 0.4, 0.001, method="damped", order=4))
    for run in runs:
        assert gap(run.psi, exact[0]) < 1e-6
        assert run.absorbed() == pytest.approx(runs[0].absorbed(), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("pace", [{}, {"dt": 1e-4}, {"dt": 0.1, "method": "split", "order": 6}])
def test_exact_rates_of_loss(pace):
    uniform = {"grid": box((4,), "periodic"), "eps": 0, "psi0": 2}
    run = nl.solve(nl.Problem(**uniform, potential=-1j), 0.7, save_at=[0.33333], **pace)
    for state in (run, *run.saved):
        assert state.mass() == pytest.approx(28 * np.exp(-2 * state.t), rel=1e-5)
        assert state.absorbed() == pytest.approx(28 - state.mass(), rel=1e-5)
    run = nl.solve(nl.Problem(**uniform, nonlinearity=lambda rho: 0.1j * rho**2), 0.7, **pace)
    assert abs(run.psi[0]) ** 2 == pytest.approx(4 / np.sqrt(1 + 0.4 * 16 * 0.7), rel=1e-5)


def crossing(eps, waves, branch):
    """Return a packet whose longest waves are this many to the layer, and the time it needs."""
    grid, k = nl.Grid((-30, 30), 160 * waves // 2), 2 * np.pi * waves / 6 + 1.2
    (x,) = grid.coords
    psi0, transform = np.exp(-((x / 5) ** 2) + 1j * k * x), nl.Transform(grid)
    r = np.sqrt(1 + 4 * eps**2 * transform.mu[0] ** 2)
    psi1 = eps and transform.backward(
        1j * (1 + branch * r) / (2 * eps**2) * transform.forward(psi0)
    )
    speed = 2 * (k - 1.2) / np.sqrt(1 + 4 * eps**2 * (k - 1.2) ** 2)
    return nl.Problem(grid, eps=eps, psi0=psi0, psi1=psi1, absorber=6), 52 / speed


@pytest.mark.slow
@pytest.mark.parametrize(
    ("eps", "branch", "waves", "pace"),
    [
        (0, -1, 6, {"dt": 2e-3}),
        (0, -1, 6, {"dt": 1e-3, "order": 4}),
        (0, -1, 6, {"dt": 0.02, "method": "split"}),
        (0, -1, 6, {"rtol": 1e-2}),
        (0, -1, 30, {"rtol": 1e-4}),
        (0.02, -1, 6, {"dt": 2e-3}),
        (0.02, 1, 6, {"dt": 2e-3, "method": "two-scale"}),
        (0.02, 1, 6, {"rtol": 1e-3}),
        (0.3, -1, 6, {"dt": 5e-3}),
        (0.3, 1, 6, {"dt": 4e-3, "order": 4}),
        (0.3, 1, 18, {"rtol": 1e-4}),
        (3, 1, 6, {"dt": 0.2, "method": "split", "order": 4}),
        (3, -1, 6, {"rtol": 1e-5}),
    ],
)
def test_a_packet_leaves_under_a_ten_thousandth(eps, branch, waves, pace):
    problem, t_end = crossing(eps, waves, branch)
    run = nl.solve(problem, t_end, save_at=[0, t_end / 8], **pace)
    assert abs(run.saved[1].psi).max() > 0.9  # It is not the damping that removes it.
    assert abs(run.psi).max() < 1e-4
    assert run.absorbed() == pytest.approx(run.saved[0].mass(), rel=2e-2)


def test_a_step_that_caps_the_absorber_too_low_says_so():
    problem, t_end = crossing(0, 6, -1)
    with pytest.warns(nl.AccuracyWarning, match="too long for the absorber"):
        run = nl.solve(problem, t_end, 0.2, method="split")
    assert abs(run.psi).max() > 1e-4


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("eps", [0, 0.2])
@pytest.mark.parametrize(
    "pace", [{"dt": 0.01}, {"dt": 0.01, "method": "split", "order": 4}, {"rtol": 1e-4}]
)
@rough_at_walls
@in_the_layer
def test_a_pickled_run_goes_on_bit_for_bit_and_keeps_its_account(eps, pace):
    stepper = nl.Stepper(
        rough_problem((12, 11, 10), BOUNDARIES, eps, absorber=[2.5, 0, 3.3]), **pace
    )
    stepper.advance_to(0.05)
    before, other = stepper.absorbed(), pickle.loads(pickle.dumps(stepper))
    for each in (stepper, other):
        each.advance_to(0.08)
        each.restart()
        each.advance_to(0.12)
    assert np.array_equal(stepper.psi, other.psi)
    assert other.absorbed() == pytest.approx(stepper.absorbed(), rel=1e-13)
    assert stepper.absorbed() > before > 0


@coarse
@pytest.mark.parametrize("method", ["ewi", "split"])
def test_a_host_can_switch_a_loss_on_and_off(method):
    stepper = nl.Stepper(packet((64, 40), 0, potential=lambda x, y: 0 * x * y), 1e-3, method=method)
    initial = stepper.mass()
    for potential in (np.zeros(stepper.grid.shape), np.full(stepper.grid.shape, -2j), None):
        stepper.potential = potential
        stepper.restart()
        stepper.advance(50)
    assert stepper.mass() == pytest.approx(initial * np.exp(-0.2), rel=1e-5)
    assert stepper.absorbed() == pytest.approx(initial - stepper.mass(), rel=1e-4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"absorber": 15}, "leaves no room"),
        ({"absorber": 0.3}, "thinner than 4 cells"),
        ({"absorber": -1}, "absorber must be >= 0"),
        ({"absorber": [3, 3]}, "absorber has 2 entries"),
        ({"absorber": True}, "absorber must be a real number"),
        ({"dispersion": "1"}, "dispersion must be"),
        ({"potential": -1j}, "real unless eps = 0.*absorber="),
        ({"nonlinearity": nl.cubic(1j)}, "real numbers unless eps = 0"),
    ],
)
def test_refusals(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        packet(**given)


def test_a_potential_that_turns_complex_is_refused():
    problem = packet(eps=0, potential=lambda x, t: -1j if t > 0.01 else 0)
    with pytest.raises(ValueError, match="turned complex: add 0j"):
        nl.solve(problem, 0.1, 0.01)
