"""The balance of mass under a source, and jumps at a periodic seam."""

import pickle

import numpy as np
import pytest

import fastnlsw as nl
from common import noise, packet, slope
from fastnlsw.equation.flux import FluxIntegral, Quadrature


def test_the_supply_is_of_fourth_order_however_the_steps_are_grouped():
    errors, counts = [], (40, 80, 160)
    for steps in counts:
        supply = FluxIntegral(1)
        q = np.cos(3 * np.arange(steps) / steps + 1).reshape(-1, 1, 1)
        for group in np.split(q, [1, 2, 17, steps - 1]):
            supply.add(group, 1 / steps, 0)
            record = supply.record()
            supply = FluxIntegral(1)
            supply.restore(record)
        integral, bound = supply.integral()
        errors.append(abs(integral[0] - (np.sin(4) - np.sin(1)) / 3))
        assert errors[-1] < bound < 1e-3
    assert slope(counts, errors) == pytest.approx(4, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("source", [0.0, lambda x, t: 0.05 * np.exp(-x * x - 0.5j * t)])
def test_a_source_does_not_mute_the_drift(source):
    grid = nl.Grid([(-16, 16)], 256)
    psi0 = np.exp(-(grid.coords[0] ** 2) / 2)
    problem = nl.Problem(grid, eps=0.1, psi0=psi0, nonlinearity=nl.cubic(-1), source=source)
    with pytest.warns(nl.AccuracyWarning, match="mass has drifted"):
        nl.solve(problem, 20, 0.02, order=3)
    nl.solve(problem, 20, 2e-3, order=4)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(160,), (80, 48), (64, 40, 36)])
@pytest.mark.parametrize(("eps", "method"), [(0, "ewi"), (0.4, "ewi"), (0.03, "two-scale")])
def test_the_mass_changes_by_what_the_source_supplies(cells, eps, method, monkeypatch):
    def source(*point):
        *coords, t = point
        bump = np.exp(-sum((x - 0.5) ** 2 for x in coords) / 3 - 1j * t)
        return 2 * bump, 1j * bump

    def psi0(*coords):
        return np.exp(-sum(x**2 for x in coords) / 3), 0

    problem = packet(
        cells, eps, psi0=psi0, psi1=0, nonlinearity=nl.cubic(-np.eye(2)), source=source
    )
    monkeypatch.setattr("fastnlsw.integrators.adams.stability.MAX_DRIFT", {4: 1e-6})
    stepper = nl.Stepper(problem, 0.004, method=method, order=4)
    before = stepper.mass()
    stepper.advance(20)
    stepper = pickle.loads(pickle.dumps(stepper))
    stepper.advance(30)
    assert np.all(abs(stepper.state().mass() - before) > 1e-3)
    monkeypatch.setattr(FluxIntegral, "integral", lambda self, *_: Quadrature(1.1 * self.total, 0))
    stepper.advance()
    with pytest.warns(nl.AccuracyWarning, match="beyond what the source supplies"):
        stepper.state()


def test_long_steps_that_are_exact_for_a_steady_source_do_not_warn():
    problem = packet(eps=0, psi0=0, nonlinearity=None, source=lambda x: np.exp(-x * x / 20))
    assert nl.solve(problem, 3, 0.5, order=4).mass() > 1


@pytest.mark.parametrize("cells", [256, 65536])
def test_a_jump_at_the_seam_is_named(cells):
    problem = nl.Problem(nl.Grid((-20, 20), cells, "periodic"), eps=0, psi0=np.tanh)
    with pytest.warns(nl.AccuracyWarning, match=r"jumps by 2\.0e\+00 .* seam of axis 0") as caught:
        nl.Stepper(problem, 1e-3)
    assert len(caught) == 1


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_wave_that_does_not_fit_the_period(axis):
    grid = nl.Grid([(0, 2 * np.pi)] * 3, [72, 48, 45], "periodic")
    x = grid.coords[axis] + np.zeros(grid.shape)
    nl.Stepper(nl.Problem(grid, eps=0, psi0=np.exp(7j * x)), 1e-3)
    with pytest.warns(nl.AccuracyWarning, match=f"seam of axis {axis}"):
        nl.Stepper(nl.Problem(grid, eps=0, psi0=np.exp(1.3j * x)), 1e-3)


def test_noise_is_no_jump():
    for seed in range(30):
        problem = nl.Problem(nl.Grid((0, 1), 32, "periodic"), eps=0, psi0=noise(32, seed).real)
        with pytest.warns(nl.AccuracyWarning, match="too coarse"):
            nl.Stepper(problem, 1e-3)
