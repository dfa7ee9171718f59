"""`solve_many`."""

import os
import signal
import warnings

import numpy as np
import pytest

import fastnlsw as nl
from common import packet

LINE = nl.Grid((0, 1), 8, "periodic")


def uniform(g):
    """With g = −i the density is 1/(1 − 2t)."""
    return nl.Problem(LINE, eps=0, psi0=1, nonlinearity=nl.cubic(g))


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{}, {"dt": 0.005, "method": "damped"}, {"tol": 1e-4}], ids=str)
def test_each_has_the_bits_that_it_has_alone(goal):
    problems = [packet(eps=eps, nonlinearity=nl.cubic(g)) for eps in (0, 0.02, 1) for g in (-1, 1)]
    problems += [packet((96, 80)), packet(potential=lambda x, t: np.cos(x - t))]
    together = nl.solve_many(iter(problems), 0.2, save_at=[0.1], **goal)
    for problem, solution in zip(problems, together, strict=True):
        alone = nl.solve(problem, 0.2, save_at=[0.1], **goal)
        assert np.array_equal(solution.psi, alone.psi)
        assert np.array_equal(solution.saved[0].psi, alone.saved[0].psi)
        assert solution.steps == alone.steps


def test_times_from_a_generator_serve_every_problem():
    solutions = nl.solve_many([uniform(1), uniform(2)], 1, save_at=(n / 4 for n in range(3)))
    assert [len(solution.saved) for solution in solutions] == [3, 3]


@pytest.mark.slow
def test_a_failure_names_its_problem_and_keeps_the_others():
    with pytest.raises(nl.SolveManyError, match=r"problem 1 of 4 has failed.*collapses") as caught:
        nl.solve_many([uniform(1), uniform(-1j), uniform(2), uniform(-2j)], 1)
    failure = caught.value
    assert list(failure.errors) == [1, 3]
    assert failure.errors[3].t == pytest.approx(0.25, rel=1e-3)
    assert failure.solutions[1] is None
    assert failure.solutions[2].psi == pytest.approx(np.exp(2j))


def test_a_warning_names_its_problem():
    problems = [uniform(1), nl.Problem(nl.Grid((-2, 2), 64), eps=0, psi0=lambda x: np.exp(-x * x))]
    with pytest.warns(nl.AccuracyWarning, match="^problem 1: psi0 is not small") as caught:
        nl.solve_many(problems, 0.1, 0.01)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"), pytest.raises(nl.SolveManyError) as failure:
        nl.solve_many(problems, 0.1, 0.01)
    assert failure.value.solutions[0].t == 0.1


def test_ctrl_c_stops_every_run():
    def interrupt(stepper):
        if stepper.steps == 1 and stepper.problem is problems[0]:
            os.kill(os.getpid(), signal.SIGINT)

    problems = [uniform(1), uniform(2), uniform(3)]
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job has none.
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            nl.solve_many(problems, 1e9, 0.01, callback=interrupt)
    finally:
        signal.signal(signal.SIGINT, before)
    assert caught.value.solutions == [None] * 3


def test_no_problems():
    assert nl.solve_many([], 1) == []


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nl.solve_many(uniform(1), 1), "for a single one, use solve"),
        (lambda: nl.solve_many([uniform(1), 3], 1), r"problems\[1\] must be"),
        (lambda: nl.solve_many([uniform(1)], 1, progress=True), "takes no progress"),
        (lambda: nl.solve_many([uniform(1)], 1, rtol=-1), "rtol must be"),
        (lambda: nl.solve_many([uniform(1)], 1, metod="split"), "did you mean 'method'"),
        (lambda: nl.solve_many([uniform(1)], 1, threads=0), "threads must be"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
