"""Each rule of step control, switched off in turn. The error or the cost must then be worse."""

import functools
import math

import numpy as np
import pytest

import fastnlsw as nl
from benchmarks import problems, random_problems
from common import coarse, reflecting
from fastnlsw.control import absorption, acceptance, drift, error_control, selection, step_size
from fastnlsw.control.coverage import Coverage
from fastnlsw.equation.activity import EventIndicator
from fastnlsw.integrators.adams import proposal
from fastnlsw.integrators.split import errors

pytestmark = [
    pytest.mark.slow,
    reflecting,
    pytest.mark.filterwarnings("ignore:rtol=.* may not be met"),
]


def task(made):
    return made.problem, made.t_end


def seed(number):
    return task(random_problems.random_problem(number))


def line(half, cells, boundary="dirichlet"):
    return nl.Grid((-half, half), cells, boundary)


def steady_soliton():
    terms = {"psi0": lambda x: 0.6 / np.cosh(0.6 * x), "nonlinearity": nl.cubic(2)}
    return nl.Problem(line(30, 256, "periodic"), eps=0, **terms), 500


def slow_packet():
    terms = {"psi0": lambda x: np.exp(-x * x / 50 + 0.5j * x), "dispersion": 0.5, "absorber": 15}
    return nl.Problem(line(40, 512), eps=0, **terms), 100


def weak_fast_packet():
    def psi0(x):
        return 1 / np.cosh(x) + 1e-3 * np.exp(-x * x / 4 + 25j * x)

    return nl.Problem(line(25, 600), eps=0, psi0=psi0, nonlinearity=nl.cubic(2), absorber=7), 3


def long_flight():
    terms = {
        "psi0": lambda x: np.exp(40j * x - (x + 220) ** 2 / 18),
        "potential": lambda x: 40 * np.exp(-16 * (x - 179.2) ** 2),
    }
    return nl.Problem(line(256, 8192, "periodic"), eps=0, **terms), 5.6


CASES = {
    "soliton": lambda: task(problems.third_order_soliton()),
    "trap": lambda: task(problems.trap(0)),
    "trap with eps": lambda: task(problems.trap(0.03)),
    "background": lambda: task(problems.dark(0)),
    "steady soliton": steady_soliton,
    "slow packet": slow_packet,
    "weak fast packet": weak_fast_packet,
    "long flight": long_flight,
    **{number: functools.partial(seed, number) for number in (34, 141, 238)},
}
begin = EventIndicator.begin

#: What to replace and by what, the case and its rtol, and the factor on the error or on the cost.
ERROR_RULES = {
    "the indicator": (
        EventIndicator,
        "begin",
        lambda self, norm, _, limit: begin(self, norm, math.inf, limit),
        "soliton",
        1e-4,
        10,
    ),
    "earlier alarms": (Coverage, "note_rejection", lambda *_: None, "soliton", 1e-6, 2),
    "peaks recur": (Coverage, "limit_growth", lambda *a, **_: a[2], "soliton", 1e-3, 10),
    "a bound on a segment's error": (step_size, "_MAX_BUDGETS", 1e9, 34, 6e-6, 10),
    "a margin for a change of method": (selection, "_SWITCH_BELOW", 1, "soliton", 1e-3, 10),
    "the cap on the absorber": (absorption, "cap_error", lambda *_: 0, "slow packet", 1e-5, 10),
    "the leak": (absorption, "step_without_leak", lambda *a: a[2], "weak fast packet", 1e-3, 10),
}
COST_RULES = {
    "keeping the step": (step_size, "_KEEP_BELOW", 0, "soliton", 1e-4, 1.2),
    "small errors stand": (step_size, "_HARMLESS", 0, "slow packet", 1e-7, 1.2),
    "longer segments": (step_size, "_LENGTHENING", 0, "slow packet", 1e-7, 1.1),
    "equal shares": (
        step_size,
        "allowed_error",
        lambda budget, dt, duration, *_: budget * dt / duration,
        "soliton",
        1e-6,
        1.3,
    ),
    "the ceiling": (acceptance, "_RELAXATION", 1e3, "trap", 1e-7, 1.3),
    "a wavelength per stage": (error_control, "_MAX_STAGE_PHASE", 1e9, "long flight", 1e-2, 1.1),
    "trials": (selection, "_TRIAL_FRACTION", 0, "steady soliton", 1e-6, 3),
    "few harmonics first": (proposal, "_OPTIMISM", 1, "trap with eps", 1e-6, 1.5),
    "resonances": (errors, "_HARMLESS_GROWTH", 1e9, "background", 1e-4, 2),
    "pairing": (errors, "_MAX_PAIRING_PHASE", 1e9, "trap", 1e-4, 1.3),
    "resolving 1/eps²": (errors, "_MAX_FAST_PHASE", 1e9, 141, 8e-4, 5),
    "the guess at 1/eps²": (errors, "_FAST_PHASE_FACTOR", 1e9, 238, 2e-5, 5),
}


def with_and_without(monkeypatch, owner, name, value, case, rtol, **options):
    problem, t_end = CASES[case]()
    with_rule = nl.solve(problem, t_end, rtol=rtol, **options)
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, value)
        return with_rule, nl.solve(problem, t_end, rtol=rtol, **options)


@functools.cache
def converged(case):
    problem, t_end = CASES[case]()
    return nl.solve(problem, t_end, t_end / 10_000, method="split", order=6).psi


@pytest.mark.parametrize("rule", ERROR_RULES)
def test_a_rule_lessens_the_error(monkeypatch, rule):
    *how, case, rtol, factor = ERROR_RULES[rule]
    runs = with_and_without(monkeypatch, *how, case, rtol)
    with_rule, without = (np.linalg.norm(run.psi - converged(case)) for run in runs)
    assert without > factor * with_rule


@pytest.mark.parametrize(
    ("how", "rtol", "factor"),
    [
        ((drift.Drift, "magnification", lambda *_: 1), 1e-7, 4),
        ((drift, "_MIN_PHASE_FOR_ENERGY", math.inf), 10**-6.8, 2),
    ],
    ids=["any invariant", "the energy"],
)
def test_a_drift_counts_for_the_phase_that_it_costs(monkeypatch, how, rtol, factor):
    runs = with_and_without(monkeypatch, *how, "soliton", rtol, method="damped")
    with_rule, without = (problems.relative_error(run.psi, converged("soliton")) for run in runs)
    assert without > factor * with_rule


@coarse  # Steps that are too long fill the spectrum.
@pytest.mark.parametrize("rule", COST_RULES)
def test_a_rule_lessens_the_cost(monkeypatch, rule):
    *how, factor = COST_RULES[rule]
    with_rule, without = with_and_without(monkeypatch, *how)
    assert without.evaluations > factor * with_rule.evaluations
