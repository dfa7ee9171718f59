"""Step control: the error that it reaches, what it chooses, and what leaves its course alone."""

import itertools
import pickle
import warnings

import numpy as np
import pytest

import fastnlsw as nl
import reference
from benchmarks import problems
from common import (
    BOUNDARIES,
    box,
    coarse,
    collision,
    gap,
    packet,
    rejections,
    rough_at_walls,
    rough_problem,
    smooth,
)
from fastnlsw.control import selection, step_size
from fastnlsw.drivers import paper

error = problems.relative_error


def resolved(problem, t_end, steps=2000):
    steps = max(steps, 3 * t_end / problem.eps**2 if problem.eps else 0)
    return nl.solve(problem, t_end, t_end / steps, method="split", order=6).psi


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0, 2])
@pytest.mark.parametrize("eps", [0, 0.02, 0.1, 1])
def test_the_papers_problem(eps, alpha):
    problem = paper.problem(eps, alpha)
    exact = resolved(problem, 1, 200)
    runs = {rtol: nl.solve(problem, 1, rtol=rtol) for rtol in (1e-3, 1e-6, 1e-9)}
    for rtol, solution in runs.items():
        assert solution.t == 1
        assert error(solution.psi, exact) <= 10 * rtol
    assert runs[1e-3].steps <= runs[1e-9].steps / 3
    assert np.array_equal(nl.solve(problem, 1).psi, runs[1e-6].psi)


@pytest.mark.parametrize("eps", [1e-7, 3e-14, 1e-30])
def test_an_eps_too_small_to_matter(eps):
    exact = resolved(paper.problem(0, 2), 1, 200)
    solution = nl.solve(paper.problem(eps, 2), 1, rtol=1e-8)
    assert error(solution.psi, exact) < 1e-7
    assert solution.evaluations < 1000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "eps", "method"),
    [
        ("trap", 0, "split"),
        ("trap", 0.03, "two-scale"),
        ("trap", 0.5, "split"),
        ("dark", 0, "damped"),
        ("dark", 0.1, "two-scale"),
        ("stirred", 0, "split"),
    ],
)
def test_long_steps(name, eps, method):
    task = getattr(problems, name)(eps)
    exact, solution = task.converged(), nl.solve(task.problem, task.t_end, rtol=1e-6)
    reached = error(solution.psi, exact)
    assert reached <= 1e-5
    assert solution.method == method
    harmonics = 3 if method == "two-scale" else 1
    with warnings.catch_warnings(action="ignore"):
        third = task.solve(method, solution.order, solution.evaluations // (3 * harmonics))
    assert error(third.psi, exact) > reached


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize(
    ("cells", "options"),
    [((10,), {"dealias": 2}), ((6, 9), {"engine": "fftw"}), ((5, 4, 6), {})],
    ids=str,
)
def test_a_forced_system_against_an_ode_integration(cells, options, eps):
    grid = box(cells, BOUNDARIES[: len(cells)])
    terms = {
        "potential": lambda *point: 3 + np.cos(point[0] - 5 * point[-1]) * point[-2] / 3,
        "source": lambda *point: np.exp(2j * point[-1] - point[0] ** 2),
    }
    psi0, factor = smooth(grid, components=2), options.get("dealias", 1)
    psi, velocity = reference.integrate(grid, eps, psi0, np.negative, 0.7, factor=factor, **terms)
    problem = nl.Problem(grid, eps=eps, psi0=psi0, nonlinearity=nl.cubic(-np.eye(2)), **terms)
    solution = nl.solve(problem, 0.7, rtol=1e-8, **options)
    assert error(solution.psi, psi) < 1e-7
    assert error(solution.dpsi_dt, velocity) < 1e-6
    single = nl.solve(problem, 0.7, rtol=1e-4, dtype=np.complex64, **options)
    assert error(single.psi, psi) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("barrier", [False, True])
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
def test_a_brief_encounter_is_not_stepped_over(barrier, rtol):
    problem = collision(barrier=barrier)
    assert error(nl.solve(problem, 1.3, rtol=rtol).psi, resolved(problem, 1.3, 1500)) < 10 * rtol


@pytest.mark.slow
@pytest.mark.parametrize("problem", [collision(), problems.trap(0.03).problem])
def test_reading_changes_nothing_and_survives_rejections(problem):
    times = np.linspace(0, 1.3, 41)
    seen = []
    rejected = []

    def note(stepper):
        seen.append(stepper.state())
        rejected.append(rejections(stepper))

    plain = nl.solve(problem, 1.3, rtol=1e-4)
    read = nl.solve(problem, 1.3, rtol=1e-4, save_at=times, callback=note)
    assert rejected[-1] > 0
    assert np.array_equal(read.psi, plain.psi)
    assert [state.t for state in read.saved] == list(times)
    assert np.all(np.diff([0, *(state.t for state in seen)]) > 0)
    assert seen[-1].t == 1.3
    both = sorted([*read.saved, *seen], key=lambda state: state.t)
    dt = 1e-3 if problem.grid.size > 1000 else 5e-4
    exact = nl.solve(problem, 1.3, dt, method="split", order=6, save_at=[s.t for s in both]).saved
    exact = {state.t: state.psi for state in exact}
    assert max(error(state.psi, exact[state.t]) for state in both) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("eps", [0, 0.01])
def test_threads_change_no_bit(eps):
    problem = packet((54, 48, 45), eps, potential=lambda x, y, z: x * x + y)
    a, b = (nl.solve(problem, 0.05, rtol=1e-4, threads=n) for n in (1, 3))
    assert np.array_equal(a.psi, b.psi)


@pytest.mark.slow
@pytest.mark.parametrize("eps", [0, 0.015, 0.5])
def test_a_host_lands_on_its_own_times(eps):
    problem = paper.problem(eps, 2)
    stepper = nl.Stepper(problem, rtol=1e-7)
    assert "rtol=1e-07" in repr(stepper)
    assert f"method={stepper.method!r}" in repr(stepper)
    for t in [0, 1e-9, 0.01, *np.arange(1, 7) * 0.05, 0.3 + 1e-16, 1]:
        stepper.advance_to(t)
        assert stepper.t == pytest.approx(t, abs=1e-15)
        stepper = pickle.loads(pickle.dumps(stepper))
    assert error(stepper.psi, resolved(problem, 1, 200)) < 1e-6
    before = stepper.steps
    stepper.advance(3)
    assert stepper.steps >= before + 3
    assert error(stepper.psi, resolved(problem, stepper.t, 400)) < 1e-6


@coarse
@pytest.mark.parametrize("eps", [0, 0.3])
@rough_at_walls
def test_a_hosts_potential_holds_until_the_next(eps):
    problem = rough_problem((10, 9), eps=eps)
    stepper, grid = nl.Stepper(problem, rtol=1e-9), problem.grid
    psi, velocity = smooth(grid), None
    for n in range(1, 5):
        stepper.potential = potential = n * np.cos(n * grid.coords[0]) * grid.coords[1]
        stepper.advance_to(0.1 * n)
        psi, velocity = reference.integrate(
            grid, eps, psi, np.negative, 0.1, psi1=velocity, potential=lambda *_, v=potential: v
        )
    assert error(stepper.psi, psi[0]) < 1e-8


def test_advance_to_with_a_fixed_step():
    stepper = nl.Stepper(packet(), 0.01)
    stepper.advance_to(0.07)
    assert stepper.steps == 7
    with pytest.raises(ValueError, match=r"between two steps .* advance to 0\.09 "):
        stepper.advance_to(0.095)
    with pytest.raises(ValueError, match="before the present time"):
        stepper.advance_to(0.05)


def test_a_callback_stops_the_run_and_the_log_names_the_choice(capsys):
    problem = problems.dark(0).problem
    solution = nl.solve(problem, 50, callback=lambda stepper: stepper.t > 5, progress=True)
    assert solution.stopped
    assert 5 < solution.t < 25
    assert error(solution.psi, resolved(problem, solution.t)) < 1e-5
    shown = capsys.readouterr().err
    assert "From t = 0 on, it uses the damped method of order 4." in shown
    assert f"Stopped at t = {solution.t:.6g} of 50, after {solution.steps} steps in" in shown


def test_the_longest_step():
    steps = []
    solution = nl.solve(packet(eps=0), 1, max_step=0.01, callback=lambda s: steps.append(s.dt))
    assert max(steps) <= 0.01 * (1 + 1e-6)
    assert solution.steps >= 100 > 4 * nl.solve(packet(eps=0), 1).steps


def test_evaluations_count_each_stage_and_harmonic():
    problem = paper.problem(0.01, 0)

    def per_step(**options):
        a, b = (nl.solve(problem, n * 1e-5, 1e-5, **options).evaluations for n in (5, 15))
        return (b - a) / 10

    assert per_step() == 1
    assert per_step(method="split", order=6) == 11
    a, b = (nl.solve(problem, n * 0.01, 0.01, method="two-scale").evaluations for n in (5, 15))
    assert b - a == 30


def test_the_choice_respects_the_memory(monkeypatch):
    problem, chosen = packet((96, 80), 1e-4), []
    for bytes_per_point in (400, 120, 100):
        monkeypatch.setattr(selection, "available", lambda _, b=bytes_per_point: b * 95 * 79)
        solution = nl.solve(problem, 0.2, rtol=1e-4)
        chosen.append((solution.order, solution.psi))
    assert [order for order, _ in chosen] == [4, 3, 2]
    assert max(error(psi, chosen[0][1]) for _, psi in chosen) < 1e-3
    monkeypatch.setattr(selection, "available", lambda _: 0)
    with pytest.raises(MemoryError, match="step control on a grid of 96 × 80 cells needs"):
        nl.solve(problem, 0.2)


@pytest.mark.slow
def test_what_is_out_of_reach_is_named():
    with pytest.warns(nl.AccuracyWarning, match="rtol=1e-09 may not .* rounding in complex64"):
        nl.solve(packet(), 1, rtol=1e-9, dtype=np.complex64)
    problem = packet(
        (320,),
        1e-4,
        nonlinearity=nl.saturable(-40, 40),
        psi1=lambda x: 0.5e8j * np.exp(-((x - 0.3) ** 2) / 3 + 0.7j * x),
    )
    with pytest.warns(nl.AccuracyWarning, match="needs more harmonics"):
        nl.solve(problem, 0.1, rtol=1e-7)


@pytest.mark.parametrize("eps", [0, 0.3])
def test_nothing_to_do(eps):
    assert not nl.solve(packet(eps=eps, psi0=0), 1).psi.any()
    assert gap(nl.solve(packet(eps=eps), 0).psi, nl.Stepper(packet(eps=eps), 0.1).psi) < 1e-15
    assert nl.solve(packet(eps=eps), 0, tol=1e-6).error_estimate == 0


@pytest.mark.parametrize(("eps", "absorber"), [(0, None), (0, 4), (0.03, None), (0.03, 4)])
def test_an_integrator_that_starts_again_gives_the_bits_of_a_new_one(monkeypatch, eps, absorber):
    grid = nl.Grid((-20, 21), 512, "periodic")
    psi0 = 2.5 / np.cosh(grid.coords[0])
    problem = nl.Problem(grid, eps=eps, psi0=psi0, nonlinearity=nl.cubic(2), absorber=absorber)

    rule = step_size.is_acceptable

    def run():
        verdicts = itertools.chain([True, False, True, False], itertools.repeat(True))
        monkeypatch.setattr(step_size, "is_acceptable", lambda *e: next(verdicts) and rule(*e))
        stepper = nl.Stepper(problem, rtol=1e-6, method="split")
        stepper.advance_to(0.3)
        assert rejections(stepper)
        return stepper.psi, stepper.absorbed()

    reused = run()
    monkeypatch.setattr("fastnlsw.integrators.split.integrator.Split.start_again", lambda *_: False)
    assert all(map(np.array_equal, reused, run()))
