"""An integrator with only the five required methods works wherever the built-in ones do."""

import pickle

import numpy as np
import pytest

import cases
import fastnlsw as nl
import reference
from common import BOUNDARIES, box, coarse, gap, packet, slope, smooth
from fastnlsw.integrators.methods import INTEGRATORS
from toy_integrator import Midpoint


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    monkeypatch.setitem(INTEGRATORS, "midpoint", Midpoint)


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("eps", [0, 0.4])
@pytest.mark.parametrize("cells", [(12,), (8, 6)])
def test_solve_reaches_its_order_at_and_between_steps(cells, eps):
    grid = box(cells, BOUNDARIES[-len(cells) :])
    terms = {
        "potential": lambda *point: np.cos(point[0] - 2 * point[-1]),
        "source": lambda *point: np.exp(1j * point[-1] - point[0] ** 2),
    }
    problem = nl.Problem(grid, eps=eps, psi0=smooth(grid), nonlinearity=nl.cubic(-1), **terms)
    counts = 20, 40, 80
    runs = [nl.solve(problem, 0.3, 0.3 / n, method="midpoint", save_at=[0.2]) for n in counts]
    assert {(run.method, run.order) for run in runs} == {("midpoint", 2)}
    for t, states in ((0.3, runs), (0.2, [run.saved[0] for run in runs])):
        psi, velocity = reference.integrate(grid, eps, smooth(grid), np.negative, t, **terms)
        errors = [gap(state.psi, psi) for state in states]
        assert slope(counts, errors) == pytest.approx(2, abs=0.1)
        assert gap(states[-1].dpsi_dt, velocity) < 1e-3


def test_a_host_can_replace_the_potential_and_pickle_it():
    stepper = nl.Stepper(packet(), 0.002, method="midpoint")
    stepper.advance(10)
    stepper.potential = np.tanh(*stepper.grid.coords)
    twin = pickle.loads(pickle.dumps(stepper))
    stepper.advance(10)
    twin.advance(10)
    assert np.array_equal(twin.psi, stepper.psi)
    assert gap(stepper.psi, nl.solve(packet(), 0.04, 0.002, method="midpoint").psi) > 1e-3


def test_a_case_resumes_from_its_checkpoint_bit_for_bit(tmp_path):
    case = cases.LINE | {"solver": {"method": "midpoint"}}
    nl.run(case, tmp_path, dry_run=True)
    assert nl.run(case, tmp_path)
    assert nl.resume(tmp_path, t_end=0.2)
    assert np.array_equal(
        nl.load(tmp_path).psi, nl.solve(packet(), 0.2, 0.01, method="midpoint").psi
    )


def test_what_it_does_not_have_is_refused_or_passed_over():
    with pytest.raises(ValueError, match="order must be 2, not 6"):
        nl.solve(packet(), 0.1, 0.01, method="midpoint", order=6)
    with pytest.raises(ValueError, match="method='midpoint' takes no absorber"):
        nl.solve(packet(absorber=4), 0.1, 0.01, method="midpoint")
    assert nl.solve(packet(), 0.1).method != "midpoint"
