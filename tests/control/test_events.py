"""Step control where something sudden happens: pulses, jumps and collapse."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import erf

import fastnlsw as nl
import reference
from benchmarks import problems
from common import ENGINES, box, coarse, gap, ignoring, packet, rejections, smooth
from fastnlsw.integrators.split import errors

pytestmark = pytest.mark.slow

LINE = nl.Grid((0, 1), 8, "periodic")


def pulse(centre, width):
    return lambda x, t: np.exp(-(((t - centre) / width) ** 2)) / (width * np.sqrt(np.pi))


def phase(potential, **goal):
    """ψ stays uniform, and so turns by the area under V."""
    psi = nl.solve(nl.Problem(LINE, eps=0, psi0=1.0, potential=potential), 1, **goal).psi
    return -np.angle(psi).mean()


@settings(max_examples=6)
@given(st.floats(0.1, 0.9), st.floats(-3.5, -1.7), st.floats(-4, 0), st.sampled_from([1e-4, 1e-8]))
def test_a_pulse_is_found(centre, width, area, rtol):
    def potential(x, t):
        return 10**area * pulse(centre, 10**width)(x, t) + np.sin(3 * t) / 3

    exact = 10**area * (erf((1 - centre) / 10**width) + erf(centre / 10**width)) / 2
    assert phase(potential, rtol=rtol) == pytest.approx(exact + (1 - np.cos(3)) / 9, abs=10 * rtol)


@settings(max_examples=6)
@example(2e-308, 0.0625)
@example(0, 2**-8)
@example(1 - 2**-8, 2**-8)
@given(st.floats(0, 0.9), st.floats(0.0011, 0.1))
def test_a_switch_is_found(on, length):
    assert phase(lambda x, t: 9.0 * (on < t < on + length), rtol=1e-8) == pytest.approx(
        9 * length, abs=1e-7
    )


def test_named_times_find_what_is_too_short_to_be_seen():
    short = pulse(0.3003, 1e-8)
    assert phase(short) == 0
    assert phase(short, breaks=[0.3003]) == pytest.approx(1, abs=1e-5)
    box_area = phase(lambda x, t: 1e6 * (0.3 < t < 0.300001), breaks=[0.3, 0.300001])
    assert box_area == pytest.approx(1, abs=1e-5)


def test_the_kinks_of_a_table():
    knots, values = [0, 0.13, 0.5, 0.52, 1], [0, 2, -1, 3, 1]
    found = phase(lambda x, t: np.interp(t, knots, values), rtol=1e-9)
    assert found == pytest.approx(np.trapezoid(values, knots), abs=1e-8)


@pytest.mark.parametrize("goal", [{"tol": 1e-6}, {"tol": 1e-3}])
def test_a_tolerance_sees_pulses_and_switches(goal):
    assert phase(pulse(0.5, 1e-3), **goal) == pytest.approx(1, abs=goal["tol"])
    assert phase(lambda x, t: 1.0 * (0.1 < t < 0.8), **goal) == pytest.approx(0.7, abs=goal["tol"])


def test_a_weak_kick_that_leaves_every_mean_alone():
    grid, kick = nl.Grid((-12, 12), 128, "periodic"), pulse(0.37, 2e-3)
    terms = {"psi0": np.exp(-(grid.coords[0] ** 2) / 2), "nonlinearity": nl.cubic(-1)}
    problem = nl.Problem(grid, eps=0, potential=lambda x, t: 1e-3 * np.sin(x) * kick(x, t), **terms)
    exact = nl.solve(problem, 0.5, 5e-4, method="split", order=6).psi
    assert gap(nl.solve(problem, 0.5, rtol=1e-9).psi, exact) < 1e-8


def test_a_source_that_pulses_on_nothing():
    problem = nl.Problem(LINE, eps=0, psi0=0, source=pulse(0.6, 2e-3))
    assert gap(nl.solve(problem, 1, rtol=1e-7).psi, -1j) < 1e-6


@coarse
@pytest.mark.parametrize("breaks", [(), [0.25]])
@pytest.mark.parametrize("eps", [0, 0.02, 0.3])
def test_a_jump_in_a_potential_that_varies_in_space(eps, breaks):
    grid, ramp = box((12,)), lambda x, t: 2 + x
    psi, velocity = reference.integrate(grid, eps, smooth(grid), np.negative, 0.25, potential=ramp)
    exact, _ = reference.integrate(grid, eps, psi, np.negative, 0.15, psi1=velocity)
    terms = {"nonlinearity": nl.cubic(-1), "potential": lambda x, t: (2 + x) * (t <= 0.25)}
    problem = nl.Problem(grid, eps=eps, psi0=smooth(grid), **terms)
    assert gap(nl.solve(problem, 0.4, rtol=1e-7, breaks=breaks).psi, exact) < 1e-6


def test_a_potential_that_is_random_in_time_is_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"potential is random in time.*give dt"):
        nl.solve(packet(potential=lambda x, t: rng.normal(size=x.shape)), 1)


def quintic():
    """A 1D pulse above the critical mass of the quintic NLS."""
    grid = nl.Grid((-8, 8.3), 2048)
    return nl.Problem(grid, eps=0, psi0=lambda x: 1.8 * np.exp(-x * x), nonlinearity=nl.power(1, 2))


@coarse
@ignoring("the run is unstable")
def test_a_collapse_gives_its_time_and_keeps_the_last_good_state():
    with pytest.raises(nl.BlowUpError, match=r"collapses near t = .* grown \d+.*-fold") as caught:
        nl.solve(quintic(), 1, rtol=1e-7, save_at=[0.01, 0.9])
    last = caught.value.state
    assert [state.t for state in caught.value.saved] == [0.01]
    assert 0.99 * caught.value.t < last.t < caught.value.t < 1
    assert abs(last.psi).max() ** 2 > 10 * 1.8**2
    exact = nl.solve(quintic(), last.t, 2e-5, method="split", order=6)
    assert problems.relative_error(last.psi, exact.psi) < 1e-3

    stepper = nl.Stepper(quintic(), rtol=1e-7)
    for _ in range(2):
        with pytest.raises(nl.BlowUpError, match="collapses"):
            stepper.advance_to(1)
        assert stepper.t == pytest.approx(last.t, rel=0.01)
        assert stepper.mass() == pytest.approx(last.mass(), rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_blow_up_that_no_grid_stops(engine):
    """With ψ = u·exp(it/2), u″ = u³ − u/4, whose time to infinity is an integral."""
    problem = nl.Problem(LINE, eps=1, psi0=2, psi1=1j, nonlinearity=nl.cubic(1))
    exact = quad(lambda s: 2 / math.sqrt((4 + s * s) * ((2 + s * s) ** 2 + 3.5) / 2), 0, math.inf)[
        0
    ]
    with pytest.raises(nl.BlowUpError, match=r"collapses.*no step is short enough") as caught:
        nl.solve(problem, 5, rtol=1e-8, engine=engine)
    assert caught.value.t == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("goal", [{"rtol": 1e-3}, {"tol": 1e-3}])
def test_a_stiff_trap_is_no_collapse(goal):
    grid = nl.Grid((-5, 5), 512, "periodic")
    terms = {"potential": lambda x: x * x, "nonlinearity": nl.cubic(-2)}
    problem = nl.Problem(grid, eps=0, psi0=lambda x: np.exp(-x * x / 2) / np.pi**0.25, **terms)
    exact = nl.solve(problem, 2.5, 1e-4, method="split", order=6)
    assert nl.error(nl.solve(problem, 2.5, **goal), exact, "l2") < 1e-3


@coarse
def test_steps_that_blow_up_are_retried(monkeypatch):
    def f(rho):
        if rho > 1e6:
            raise OverflowError("rho is out of range")
        return -30 * rho**3

    problem = packet((160,), 1, nonlinearity=f)
    exact = nl.solve(problem, 20, 0.005, method="split", order=6).psi
    monkeypatch.setattr(errors, "_UNIT_ERROR_PHASE", 1e3)
    monkeypatch.setattr(errors, "_MAX_PAIRING_PHASE", 1e3)
    stepper = nl.Stepper(problem, rtol=1e-7)
    stepper.advance_to(20)
    assert rejections(stepper) > 0
    assert problems.relative_error(stepper.psi, exact) < 1e-4


def test_an_exception_that_no_step_avoids_reaches_the_caller():
    def f(rho):
        if rho > 1.5:
            raise OverflowError("rho is out of range")
        return 0.0

    with pytest.raises(OverflowError, match="out of range"):
        nl.solve(nl.Problem(LINE, eps=0, psi0=1, source=1j, nonlinearity=f), 1)


def test_a_focusing_pulse_warns_that_it_magnifies_errors():
    task = problems.pulse(2.4, 256)._replace(t_end=0.472)
    with pytest.warns(nl.AccuracyWarning, match="sped up.*Use tol"):
        nl.solve(task.problem, task.t_end, rtol=1e-5)
