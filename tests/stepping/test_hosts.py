"""A host that sets V and reads ψ in every step gets the bits of a run that nobody looks at."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, box, coarse, gap, packet, rough_at_walls, rough_problem, smooth
from fastnlsw.integrators.adams import integrator
from fastnlsw.integrators.memory import MemoryModel

pytestmark = coarse
SCHEMES = [{}, {"order": 3}, {"order": 4, "method": "damped"}, {"store_weights": False}]


def moving(grid, t):
    return np.ascontiguousarray(smooth(grid, 3).real * np.cos(5 * t))


READINGS = {
    "psi": lambda stepper: stepper.psi,
    "into a buffer": lambda stepper: stepper.get_psi(out=np.empty(stepper.problem.shape, complex)),
    "velocity": lambda stepper: stepper.dpsi_dt,
    "energy": lambda stepper: stepper.energy(),
    "peak": lambda stepper: stepper.norm("max"),
    "between": lambda stepper: stepper.state(stepper.t + stepper.dt / 3).psi,
    "pickled": lambda stepper: pickle.loads(pickle.dumps(stepper)).psi,
}


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.sampled_from([(13,), (9, 14), (7, 11, 6)]),
    st.sampled_from(SCHEMES),
    st.sampled_from([0, 0.3]),
    st.lists(
        st.tuples(st.integers(1, 3), st.sampled_from(sorted(READINGS))), min_size=1, max_size=5
    ),
)
def test_no_reading_changes_a_bit_or_depends_on_an_earlier_one(cells, scheme, eps, script):
    grid = box(cells, BOUNDARIES[: len(cells)])
    terms = {"potential": moving(grid, 0), "source": 0.1 * smooth(grid, 5)}
    problem = rough_problem(cells, grid.boundary, eps, **terms)
    host = nl.Stepper(problem, 0.01, **scheme)
    for steps, name in script:
        host.advance(steps)
        unread = nl.Stepper(problem, 0.01, **scheme)
        unread.advance(host.steps)
        assert np.array_equal(READINGS[name](host), READINGS[name](unread))
        if name == "pickled":
            host = pickle.loads(pickle.dumps(host))
    whole = nl.solve(problem, host.t, 0.01, **scheme)
    assert np.array_equal(host.psi, whole.psi)
    assert np.array_equal(host.dpsi_dt, whole.dpsi_dt)
    assert host.energy() == whole.energy()


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(301, 270), (45, 42, 43)])
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_arrays_in_every_step_are_a_function_of_time(cells, dtype):
    grid = box(cells)
    shape, psi0 = smooth(grid, 3).real, [smooth(grid), smooth(grid, 1)]

    def potential(t):
        return np.stack([shape * np.cos(5 * t), shape * t])

    coupled = {"psi0": psi0, "nonlinearity": nl.cubic([[-1, 0.5], [0.5, -2]])}
    problem = nl.Problem(grid, eps=0.2, potential=potential(0), **coupled)
    host, out = nl.Stepper(problem, 0.01, threads=2, dtype=dtype), np.empty(problem.shape, dtype)
    slow = nl.Stepper(problem, 0.01, threads=1, dtype=dtype)
    for _ in range(4):
        host.advance(), slow.advance()
        host.get_psi(out=out)
        host.potential = buffer = np.ascontiguousarray(potential(host.t))
        buffer[...] = np.nan  # The caller may reuse it at once.
        slow.potential = np.asfortranarray(potential(host.t))
    assert "threads=2" in repr(host)
    assert np.array_equal(host.potential, potential(host.t))
    assert np.array_equal(out, slow.state().psi)


@pytest.mark.parametrize("cells", [(13,), (9, 14), (7, 11, 6)])
def test_any_kind_of_buffer_gets_psi(cells):
    stepper = nl.Stepper(rough_problem(cells), 0.01)
    shape = stepper.problem.shape
    spaced = np.zeros((*shape, 2), complex)
    for out in (np.empty(shape, complex, order="F"), spaced[..., 0], np.empty(shape, np.complex64)):
        stepper.advance()
        assert stepper.get_psi(out=out) is out
        assert np.array_equal(out, stepper.psi.astype(out.dtype))
    assert not spaced[..., 1].any()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf, 1e60])
@pytest.mark.parametrize("where", [0, 37, -1])
@rough_at_walls
def test_a_refused_array_leaves_the_old_one(bad, where):
    problem = rough_problem((8, 6, 4), potential=lambda x, y, z: x * y)
    host, plain = (nl.Stepper(problem, 0.01, dtype=np.complex64) for _ in range(2))
    host.advance(), plain.advance(3)
    values = np.ones(problem.shape)
    values.flat[where] = bad
    with pytest.raises(ValueError, match="potential has values that are NaN or infinite"):
        host.potential = values
    host.advance(2)
    assert np.array_equal(host.psi, plain.psi)


def test_a_large_array_is_checked_against_the_step():
    stepper = nl.Stepper(packet(), 0.01)
    stepper.advance()
    values = np.zeros(stepper.problem.shape)
    values[-2] = -900
    with pytest.warns(nl.AccuracyWarning, match=r"dt·max\|V\| is 9"):
        stepper.potential = values


def test_without_room_to_look_ahead_or_once_that_is_given_up(monkeypatch):
    problem = rough_problem((7, 11, 6))
    plain = nl.Stepper(problem, 0.01)
    plain.advance(40)
    expected, energy = plain.psi, plain.energy()
    monkeypatch.setattr(integrator, "_LARGE_BYTES", 0)
    for room in (True, False):
        monkeypatch.setattr(MemoryModel, "can_spare", lambda *_, room=room: room)
        host = nl.Stepper(problem, 0.01)
        host.advance(), host.get_psi()
        assert bool(host._simulation.controller.integrator._state.deferred_force.size) == room
        host.advance(39)
        assert not host._simulation.controller.integrator._state.deferred_force.size
        assert gap(host.psi, expected) == 0
        assert host.energy() == energy
