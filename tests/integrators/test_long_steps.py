"""Long steps in traps and on backgrounds, and how the damped method follows its solution."""

import functools
import pickle

import numpy as np
import pytest

import fastnlsw as nl
import reference
from benchmarks import problems, rivals
from common import (
    BOUNDARIES,
    box,
    coarse,
    gap,
    ignoring,
    packet,
    rough_at_walls,
    rough_problem,
    slope,
    smooth,
)
from fastnlsw.drivers import paper
from fastnlsw.equation.statistics import JacobianBounds
from fastnlsw.integrators.adams import damping
from fastnlsw.integrators.adams.scheme import Scheme, Tuning
from fastnlsw.terms.soft_clip import SoftClip

#: The errors of a NumPy prototype at 500, 1000, 2000, … evaluations. None is a blow-up.
PROTOTYPE = {
    ("trap", 0, "damped"): [None, 8e-6, 5e-7, 3e-8, 2e-9, 1e-10],
    ("trap", 0, "split"): [None, 9e-5, 9e-11, 5e-11, 4e-11, 4e-11],
    ("trap", 0.03, "damped"): [9e-4, 4e-4, 3e-4, 3e-4, 3e-4, 3e-4],
    ("trap", 0.03, "split"): [None, None, None, None, 4e-2, 7e-4],
    ("trap", 0.5, "damped"): [2e-1, 4e-2, 2e-4, 6e-6, 2e-7, 1e-8],
    ("trap", 0.5, "split"): [6e-3, 2e-5, 4e-8, 7e-10, 1e-11, 3e-12],
    ("dark", 0, "damped"): [5e-5, 1e-6, 2e-8, 5e-10, 5e-11, 4e-11],
    ("dark", 0, "split"): [None, None, 5e-2, 2e-5, 2e-11, 1e-11],
    ("dark", 0.03, "damped"): [5e-5, 2e-6, 8e-7, 8e-7, 8e-7, 8e-7],
    ("stirred", 0, "damped"): [None, 3e-4, 2e-5, 3e-7],
    ("stirred", 0, "split"): [1e-5, 2e-7, 2e-9, 4e-11],
    ("vortices", 0.1, "damped"): [3e-4, 9e-5, 9e-5, 7e-5],
}


@functools.cache
def converged(name, eps):
    return getattr(problems, name)(eps).converged()


@pytest.mark.slow
@coarse
def test_the_converged_run_is_that_of_an_ode_integration():
    exact = rivals.scipy_ode(problems.trap(0), rtol=1e-12)
    assert problems.relative_error(converged("trap", 0), exact) < 1e-10


@coarse
@pytest.mark.slow
@pytest.mark.parametrize(("name", "eps", "method"), PROTOTYPE)
@ignoring("the cap on the potential")
@ignoring("the damping limits")
@ignoring("the run is unstable")
@ignoring("the splitting is near a resonance")
@ignoring("the stages of the splitting do not resolve")
def test_within_twice_the_prototypes_error(name, eps, method):
    order = 4 if method == "damped" else 6
    for doublings, error in enumerate(PROTOTYPE[name, eps, method]):
        if error:
            psi = getattr(problems, name)(eps).solve(method, order, 500 << doublings).psi
            assert problems.relative_error(psi, converged(name, eps)) <= max(2 * error, 1e-9)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_no_wave_grows_with_frozen_coefficients(order):
    turns = np.linspace(0.3, 40, 1500)
    for w in damping.MAX_FORCE_PHASE[order] * np.array([-1, -0.7, -0.3, -0.02, 0.02, 0.3, 0.7, 1]):
        strength = JacobianBounds(max(w, 0), max(-w, 0), abs(w))
        scheme = Scheme(0, 1, order, 1, False, Tuning(SoftClip(), 0, strength))
        growth, _, c, *taps = scheme.step_weights(turns)[0]
        step = np.zeros((len(turns), order, order), complex)  # On X, and the last values of F̂.
        step[:, 0, 0], step[:, 0, 1], step[:, 1] = (
            1 + growth,
            c,
            w * np.transpose([c * 0 + 1, *taps]),
        )
        step[:, range(2, order), range(1, order - 1)] = 1
        assert abs(np.linalg.eigvals(step)).max() <= 1


@coarse
@pytest.mark.slow
@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize(
    ("name", "eps"), [("trap", 0), ("trap", 0.05), ("dark", 0.03), ("dark", 0.1)]
)
@ignoring("the damping limits")
def test_stable_for_ten_times_as_long(name, eps, order):
    task = getattr(problems, name)(eps)
    for steps in (1000, 4000, 16000):
        stepper = nl.Stepper(task.problem, task.t_end / steps, method="damped", order=order)
        mass = stepper.mass()
        stepper.advance(10 * steps)
        assert stepper.mass() == pytest.approx(mass, rel=0.01)


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("eps", [0, 0.5])
@ignoring("the run is unstable")
def test_on_the_papers_problem(eps, order):
    problem, steps = paper.problem(eps, 2), (20, 80, 320, 640)
    exact = nl.solve(problem, 1, 1e-4, order=4)
    damped, plain = (
        np.array(
            [nl.error(nl.solve(problem, 1, 1 / n, method=m, order=order), exact) for n in steps]
        )
        for m in ("damped", "ewi")
    )
    assert np.all(damped <= 3 * plain)
    assert slope(steps[2:], damped[2:]) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("eps", [0, 0.01, 0.4])
def test_a_steady_state_has_no_error_in_time(eps):
    grid = box((9, 8), "neumann")
    beta = np.roots([eps**2, -1, -1.44 - 700]).min()
    problem = nl.Problem(
        grid, eps=eps, psi0=1.2, psi1=1.2j * beta, nonlinearity=nl.cubic(-1), potential=700
    )
    assert gap(nl.solve(problem, 1, 0.02, method="damped").psi, 1.2 * np.exp(1j * beta)) < 1e-8


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize(
    "options", [{}, {"dealias": 2}, {"engine": "fftw", "store_weights": False}], ids=str
)
def test_a_coupled_system_with_a_potential_and_a_source(eps, options):
    grid = box((10, 9), BOUNDARIES[::2])
    terms = {
        "potential": lambda x, y, t: 3 + np.cos(x - 2 * t) * y / 3,
        "source": lambda x, y, t: np.exp(2j * t - x * x),
    }
    psi0, factor = smooth(grid, components=2), options.get("dealias", 1)
    psi, velocity = reference.integrate(grid, eps, psi0, np.negative, 0.3, factor=factor, **terms)
    problem = nl.Problem(grid, eps=eps, psi0=psi0, nonlinearity=nl.cubic(-np.eye(2)), **terms)
    solution = nl.solve(problem, 0.3, 5e-4, method="damped", order=4, **options)
    assert gap(solution.psi, psi) < 1e-9
    assert gap(solution.dpsi_dt, velocity) < 1e-7
    single = nl.solve(problem, 0.3, 2e-3, method="damped", order=4, dtype=np.complex64, **options)
    assert gap(single.psi, psi) < 3e-6


def test_recomputed_weights_change_no_bit():
    problem = packet((54, 48, 45), potential=lambda x, y, z: x * x)
    a, b = (
        nl.solve(
            problem, 0.02, 0.002, method="damped", order=4, threads=threads, store_weights=stored
        )
        for threads, stored in ((1, True), (3, False))
    )
    assert np.array_equal(a.psi, b.psi)


def growing():
    """A source raises a background from nothing, so the first tuning is of no use later."""
    grid = nl.Grid((-20, 20), 256, "periodic")
    rain = 0.3j * (1 + 0.3 * np.exp(-(grid.coords[0] ** 2)))
    return nl.Problem(
        grid,
        eps=0,
        psi0=0,
        nonlinearity=nl.cubic(-1),
        source=lambda x, t: rain * np.exp(-t * t / 9),
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the run is unstable")
def test_it_follows_a_density_that_grows():
    exact = nl.solve(growing(), 60, 0.02, method="split", order=4).psi
    assert gap(nl.solve(growing(), 60, 0.02, method="damped", order=4).psi, exact) < 1e-5
    with pytest.raises(nl.BlowUpError, match="method='damped'"):
        nl.solve(growing(), 60, 0.02, order=4)


def test_following_does_not_depend_on_reading_or_storing():
    whole, parts = (nl.Stepper(growing(), 0.02, method="damped", order=3) for _ in range(2))
    whole.advance(400)
    for steps in (31, 1, 50, 118, 200):
        parts.advance(steps)
        parts.state(parts.t + 0.007)
        parts = pickle.loads(pickle.dumps(parts))
    assert np.array_equal(parts.psi, whole.psi)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["damped", "two-scale"])
def test_it_follows_a_trap_that_is_switched_on(method):
    problem = packet(
        (320,), 0, potential=lambda x, t: x * x * (1 + np.tanh(4 * t - 8)) / 2 + 40 * np.sin(t)
    )
    exact = nl.solve(problem, 6, 0.005, method="split", order=6).psi
    assert gap(nl.solve(problem, 6, 5e-4, method=method, order=4).psi, exact) < 1e-4
    with pytest.warns(nl.AccuracyWarning, match="cap on the potential"):
        nl.solve(problem, 6, 1.5e-3, method=method, order=4)


@coarse
@rough_at_walls
def test_a_host_keeps_second_order():
    grid, errors, counts = box((10, 9)), [], (100, 200, 400)

    def potential(x, y, t):
        return 20 * t + np.cos(x - 2 * t) * y

    exact, _ = reference.integrate(grid, 0.3, smooth(grid), np.negative, 0.3, potential=potential)
    for steps in counts:
        stepper = nl.Stepper(rough_problem((10, 9)), 0.3 / steps, method="damped")
        for _ in range(steps):
            stepper.potential = potential(*grid.coords, stepper.t)
            stepper.advance()
        errors.append(gap(stepper.psi, exact))
    assert slope(counts, errors) == pytest.approx(2, abs=0.25)


@pytest.mark.slow
def test_the_two_scale_method_keeps_the_oscillation_that_damping_loses():
    case, exact = problems.trap(0.03), converged("trap", 0.03)
    with pytest.warns(nl.AccuracyWarning, match=r"damping limits .* about 3e-04 .*'two-scale'"):
        lost = case.solve("damped", 4, 4000)
    assert problems.relative_error(lost.psi, exact) == pytest.approx(3e-4, rel=0.2)
    kept = case.solve("two-scale", 4, 4000)
    assert problems.relative_error(kept.psi, exact) < 1e-6


@pytest.mark.slow
def test_the_cap_warns_of_tunnelling():
    grid = nl.Grid((-16, 16), 512, "periodic")
    problem = nl.Problem(
        grid,
        eps=0,
        psi0=lambda x: np.exp(-((x + 4) ** 2) / 2 + 2j * x),
        potential=lambda x: 300 * np.exp(-((x / 0.15) ** 2)),
    )
    exact = nl.solve(problem, 2, 1e-3, method="split", order=6).psi
    with pytest.warns(nl.AccuracyWarning, match=r"cap on the potential .* about \de-02 .*'split'"):
        capped = nl.solve(problem, 2, 2e-3, method="damped", order=4)
    assert 0.01 < problems.relative_error(capped.psi, exact) < 0.1
    fine = nl.solve(problem, 2, 2.5e-4, method="damped", order=4)
    assert problems.relative_error(fine.psi, exact) < 1e-6


def test_the_papers_scheme_names_the_method_to_use():
    with pytest.warns(
        nl.AccuracyWarning, match="too long for this potential.*'split' or .*'damped'"
    ):
        nl.Stepper(problems.trap(0).problem, 5e-3)
