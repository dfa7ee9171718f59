"""What a host solver relies on."""

import copy
import pickle
import types

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, box, coarse, gap, ignoring, packet, rough_problem, smooth

VARIANTS = [
    {},
    {"order": 3, "engine": "fftw"},
    {"order": 4, "dealias": 1.5, "dtype": np.complex64},
    {"order": 4, "method": "two-scale"},
    {"order": 3, "method": "damped"},
    {"order": 4, "method": "split"},
]


def lively(cells):
    return rough_problem(
        cells,
        BOUNDARIES[-len(cells) :],
        0.05,
        psi1=lambda x, *y: np.sin(x),
        nonlinearity=lambda rho: -rho / (1 + rho),
        potential=lambda *point: np.cos(point[0] + point[-1]),
    )


@coarse
@pytest.mark.parametrize("options", VARIANTS, ids=str)
@pytest.mark.parametrize("cells", [(15,), (9, 10), (6, 5, 8)])
@ignoring("the initial data is ill-prepared")
@ignoring("the stages of the splitting do not resolve")
def test_splitting_reading_and_pickling_change_no_bit(cells, options):
    whole, split = (nl.Stepper(lively(cells), 0.01, **options) for _ in range(2))
    whole.advance(10)
    split.advance(3)
    split.state(0.034), split.norm("max"), split.energy()
    for stepper in (pickle.loads(pickle.dumps(split)), copy.deepcopy(split), split):
        stepper.advance(7)
        assert stepper.t == whole.t == 10 * 0.01
        assert np.array_equal(stepper.psi, whole.psi)
        assert np.array_equal(stepper.dpsi_dt, whole.dpsi_dt)


def test_a_pickle_keeps_a_replaced_potential():
    stepper = nl.Stepper(packet(), 0.01)
    stepper.advance(2)
    stepper.potential = np.tanh(*stepper.grid.coords)
    twin = pickle.loads(pickle.dumps(stepper))
    stepper.advance(3), twin.advance(3)
    assert np.array_equal(twin.psi, stepper.psi)


@coarse
def test_initial_velocity_in_all_three_ways():
    grid = box((12, 10))
    psi0, omega, transform = smooth(grid), smooth(grid, 1), nl.Transform(grid)
    laplacian = transform.backward(-sum(mu**2 for mu in transform.mu) * transform.forward(psi0))
    prepared = 1j * (laplacian - abs(psi0) ** 2 * psi0)
    for arguments, expected in [
        ({}, prepared),
        ({"omega": omega, "alpha": 1.5}, prepared + 0.3**1.5 * omega),
        ({"psi1": omega}, omega),
    ]:
        stepper = nl.Stepper(rough_problem((12, 10), **arguments), 0.1)
        assert gap(stepper.psi, psi0) < 1e-14
        assert gap(stepper.dpsi_dt, expected) < 1e-13


def test_invariants_and_norms_of_a_gaussian():
    grid = nl.Grid([(-9, 10), (-8, 8.5), (-10, 8)], [60, 54, 50], BOUNDARIES)
    gaussian = np.exp(-sum(x**2 for x in grid.coords) / 2)
    problem = nl.Problem(
        grid, eps=0.5, psi0=gaussian, psi1=3j * gaussian, nonlinearity=nl.cubic(-2)
    )
    stepper, volume = nl.Stepper(problem, 1e-3), np.pi**1.5
    assert stepper.mass() == pytest.approx(volume * (1 - 2 * 0.25 * 3))
    assert stepper.energy() == pytest.approx(volume * (0.25 * 9 + 1.5 + 2**-1.5))
    assert stepper.norm() == pytest.approx(volume**0.5)
    assert stepper.norm("h1") == pytest.approx(volume**0.5 * (1 + 1.5**0.5))
    assert stepper.norm("max") == pytest.approx(gaussian.max())


def test_arrays_of_every_kind_give_the_same_run():
    problem = packet((64, 40))
    base = np.round(8 * abs(nl.Stepper(problem, 0.01).psi))
    frozen = base.copy()
    frozen.flags.writeable = False
    kinds = [
        base.astype(int),
        base.astype(np.float32),
        base.astype(">f8"),
        np.asfortranarray(base),
        np.repeat(base, 2, axis=1)[:, ::2],
        frozen,
        base.tolist(),
        np.pad(base, 1),
        np.pad(base, [(1, 1), (0, 0)]),
    ]
    with pytest.warns(nl.AccuracyWarning, match="coarse"):
        runs = [nl.solve(packet((64, 40), psi0=psi0), 1e-3, 5e-4).psi for psi0 in [base, *kinds]]
    assert all(np.array_equal(run, runs[0]) for run in runs)


def test_inputs_and_results_are_the_callers_own():
    psi0 = nl.Stepper(packet(), 0.01).psi
    kept = psi0.copy()
    problem = packet(psi0=psi0)
    stepper = nl.Stepper(problem, 0.01)
    first = stepper.psi
    stepper.advance(3)
    assert np.array_equal(psi0, kept)
    assert gap(first, kept) < 1e-14
    psi0[...] = stepper.psi[...] = 7
    assert np.array_equal(stepper.psi, nl.solve(problem, 0.03, 0.01).psi)


def test_out_receives_the_result():
    problem = packet((64, 40))
    stepper, out = nl.Stepper(problem, 0.01), np.empty(problem.shape, complex, order="F")
    assert stepper.get_dpsi_dt(out=out) is out
    assert np.array_equal(out, stepper.dpsi_dt)
    assert nl.solve(problem, 0.02, 0.01, out=out).psi is out
    assert np.array_equal(out, nl.solve(problem, 0.02, 0.01).psi)


def test_a_function_that_is_not_pointwise_sees_the_whole_grid():
    def normalised(x, y, z):
        gaussian = np.exp(-(x**2 + y**2 + z**2) / 3)
        return gaussian / np.linalg.norm(gaussian)

    stepper = nl.Stepper(packet((90, 64, 60), psi0=normalised), 0.01)
    assert np.linalg.norm(stepper.psi) == pytest.approx(1)


@given(st.floats(-3, 3), st.floats(0.01, 0.3), st.floats(0.002, 0.02))
def test_a_run_ends_exactly_at_t_end(t0, span, dt):
    solution = nl.solve(packet(t0=t0), t0 + span, dt)
    assert solution.t == t0 + span
    assert solution.dt <= dt
    assert (solution.steps - 1) * dt < span
    assert solution.steps * solution.dt == pytest.approx(span, abs=1e-14)


def test_a_step_that_fits_is_kept_and_a_run_may_be_empty():
    assert nl.solve(packet(), 0.03, 0.01).dt == 0.01
    assert "dt=0.025, steps=4" in repr(nl.solve(packet(), 0.1, 0.03))
    assert nl.solve(packet(), 0, 0.01).steps == 0


def test_save_at_leaves_the_trajectory_alone():
    times = [0.25, 0.0, 0.1, 0.12345, 0.12346]
    solution = nl.solve(packet(), 0.25, 5e-4, save_at=np.array(times))
    assert [state.t for state in solution.saved] == sorted(times)
    assert np.array_equal(solution.psi, nl.solve(packet(), 0.25, 5e-4).psi)
    assert np.array_equal(solution.saved[1].psi, nl.solve(packet(), 0.1, 5e-4).psi)
    assert gap(solution.saved[2].psi, nl.solve(packet(), 0.12345, 1e-4, order=4).psi) < 5e-7


def test_a_callback_can_stop_the_run():
    seen = []
    callbacks = [lambda s: seen.append(s.steps), lambda s: s.t > 0.055, lambda s: s.mass()]
    solution = nl.solve(
        packet(), 1, 0.01, callback=callbacks, callback_every=2, save_at=[0.03, 0.5]
    )
    assert seen == [2, 4, 6]
    assert (solution.stopped, solution.t, len(solution.saved)) == (True, 0.06, 1)
    assert np.array_equal(solution.psi, nl.solve(packet(), 0.06, 0.01).psi)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress(capsys, monkeypatch, terminal):
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setattr("fastnlsw.drivers.progress.PERIOD", 0)
    nl.solve(packet(), 0.1, 0.01, progress=True)
    shown = capsys.readouterr().err
    assert ("\r" in shown) == terminal
    assert all(text in shown for text in ("t = 0.1 of 0.1", "left", "mass", "energy", "10 steps"))


@coarse
@ignoring("the run is unstable")
def test_blow_up_keeps_what_was_saved():
    problem = packet(eps=0, nonlinearity=nl.power(40, 3))
    with pytest.raises(nl.BlowUpError, match=r"step \d+, t = ") as caught:
        nl.solve(problem, 5, 0.02, save_at=[0, 0.02, 4])
    error = caught.value
    assert error.t == error.step * 0.02 > 0.02
    assert [state.t for state in pickle.loads(pickle.dumps(error)).saved] == [0, 0.02]
    stepper = nl.Stepper(problem, 0.02)
    for use in (lambda: stepper.advance(250), stepper.advance, stepper.get_psi, stepper.mass):
        with pytest.raises(nl.BlowUpError):
            use()


def test_reprs():
    problem = packet(potential=1.0)
    assert eval(repr(problem.grid), {"Grid": nl.Grid}) == problem.grid
    assert "eps=0.2, nonlinearity=cubic(-1.0), potential" in repr(problem)
    assert repr(nl.Stepper(problem, 0.01)).startswith("Stepper(t=0, dt=0.01, shape=(159,)")


def test_the_time_left_leaves_compiling_out(capsys, monkeypatch):
    clock = types.SimpleNamespace(now=0.0, compiling=0.0)

    def tick(stepper):
        """Each step takes a second, and the first also compiles for a minute."""
        clock.compiling = 60.0
        clock.now = clock.compiling + stepper.steps

    monkeypatch.setattr("fastnlsw.drivers.progress.PERIOD", 0)
    monkeypatch.setattr("fastnlsw.drivers.progress.compile_seconds", lambda: clock.compiling)
    monkeypatch.setattr(
        "fastnlsw.drivers.progress.time", types.SimpleNamespace(monotonic=lambda: clock.now)
    )
    nl.solve(packet(), 0.1, 0.01, progress=True, callback=tick)
    shown = capsys.readouterr().err
    assert " 10%  9 s left" in shown
    assert (
        "Reached t = 0.1, after 10 steps in 10 s.\nRelative change since the start: mass" in shown
    )
