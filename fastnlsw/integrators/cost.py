"""The expected wall time of a method, by which step control chooses one.

These are nominal seconds on one core, and only their ratios matter. Nothing is timed during a run,
since the steps must not depend on the machine, its load, the threads or the ranks.
"""

from typing import NamedTuple

from ..equation.equation import Equation

#: The seconds per point and component of one evaluation of F, with its two transforms.
_PER_POINT = 8e-9
#: The seconds that Python takes to sample a V or S that depends on time, and to resume the loop.
_PER_SAMPLE = 2e-5


class MethodCost(NamedTuple):
    """The seconds of a method's `step`, of an `estimate` of its error, and of its `start`.

    `stages` counts the evaluations of F in a step that come one after another.
    """

    step: float
    estimate: float
    start: float
    stages: int


def _plain_time(equation: Equation) -> float:
    return _PER_POINT * equation.space.fine.size * equation.components


def evaluation_time(equation: Equation) -> float:
    """Return the seconds of one evaluation of F."""
    return _plain_time(equation) * (1 + equation.further_cost.force)


def kick_time(equation: Equation) -> float:
    """Return the seconds of one kick of a splitting. For ε > 0 that is an evaluation of F."""
    if equation.problem.eps:
        return evaluation_time(equation)
    return _plain_time(equation) * (1 + equation.further_cost.kick)


def sampling_time(equation: Equation) -> float:
    """Return the seconds that it takes to bring the terms to another time."""
    if not equation.is_time_dependent:
        return 0.0
    return _PER_SAMPLE + _plain_time(equation)
