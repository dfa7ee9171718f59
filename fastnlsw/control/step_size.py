"""The step-size rule, in plain numbers. docs/derivation.md has it on one page."""

import math

#: The local errors of all steps may add up to this many times rtol. They partly cancel.
BUDGET = 2.0
#: A segment is rejected if it has this many times the error that is allowed.
_MAX_RATIO = 8.0
#: Or if it has used this many times the whole budget.
_MAX_BUDGETS = 4.0
#: But it stands if all of its steps have used less than this fraction of the budget.
_HARMLESS = 0.15
#: One estimate changes the step by a factor between these.
_MIN_FACTOR = 0.1
_MAX_FACTOR = 3.0
#: The step is kept while the optimal one is between these multiples of it.
_KEEP_ABOVE = 0.85
_KEEP_BELOW = 1.4
#: Steps are the run's duration over a power of this, so that rounding hardly ever changes one.
_RUNG = 2 ** (1 / 8)
#: A segment takes at least this many times as long as the estimate that ends it.
_WORK_PER_ESTIMATE = 4
#: A segment has this many times the steps for which the last step size has served.
_LENGTHENING = 3


def allowed_error(
    budget: float, dt: float, duration: float, steps_taken: int, longest_dt: float
) -> float:
    """Return the relative error that a step may have, if all may add up to this budget.

    That is the error per unit step, budget·τ/T. Where the steps have become far shorter than they
    were, it is cheaper to give the N-th step budget/2N, which adds up only to a logarithm.
    """
    equal_share = min(longest_dt / duration, 1 / (steps_taken + 1)) / 2
    return budget * max(dt / duration, equal_share)


def is_acceptable(error: float, allowed: float, budget: float) -> bool:
    """Say whether a segment stands, given the sum of its errors and what they were allowed."""
    limit = min(_MAX_RATIO * allowed, _MAX_BUDGETS * max(budget, allowed))
    return error <= max(limit, _HARMLESS * budget)


def optimal_step(dt: float, ratio: float, order: int, known: float) -> float:
    """Return τ·ratio^(−1/p), which would have had just the allowed error per unit step.

    A step that was far shorter than need be says nothing against the one that was `known` before.
    """
    factor = ratio ** (-1 / order) if ratio else math.inf
    return min(dt * max(factor, _MIN_FACTOR), max(_MAX_FACTOR * dt, known))


def next_step(present: float | None, optimal: float, bound: float, duration: float) -> float:
    """Return a step near the optimal one and within a bound. The present one stays if it can.

    A change costs new weights, and shifts the invariants that a symplectic method keeps.
    """
    wanted = min(optimal, bound)
    if present and present <= bound and _KEEP_ABOVE < wanted / present < _KEEP_BELOW:
        return present
    rung = round(math.log(wanted / duration, _RUNG) + 1e-6)
    return min(duration * _RUNG**rung, bound)


def segment_steps(wanted: float, remaining: int, min_steps: int, estimate_steps: float) -> int:
    """Return about the wanted steps, but all that remain if the rest is not worth an estimate.

    An estimate takes as long as `estimate_steps` steps.
    """
    steps = max(math.ceil(wanted), min_steps)
    min_rest = max(min_steps, min(2 * steps, 3 * _WORK_PER_ESTIMATE * estimate_steps))
    return steps if remaining - steps >= min_rest else remaining


def steps_until_estimate(steady_steps: int, run_steps: float, estimate_steps: float) -> float:
    """Return the length of a segment, if the last step size has served for `steady_steps`."""
    return max(_WORK_PER_ESTIMATE * estimate_steps, min(_LENGTHENING * steady_steps, run_steps / 3))
