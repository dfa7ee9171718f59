"""The lengths of the kicks and drifts in a step.

Orders 4 and 6 are from S. Blanes and P. C. Moan, "Practical symplectic partitioned Runge–Kutta
and Runge–Kutta–Nyström methods", J. Comput. Appl. Math. 142 (2002) 313–330.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple


class Composition(NamedTuple):
    """A step is kick, drift, kick, …, kick, in fractions of it. Time goes with the drifts."""

    kicks: tuple[float, ...]
    drifts: tuple[float, ...]

    @property
    def times(self) -> tuple[float, ...]:
        """The fraction of the step that has passed at each kick."""
        return tuple(itertools.accumulate(self.drifts, initial=0.0))

    @property
    def leads(self) -> tuple[float, ...]:
        """The part of each kick that belongs with the drift before it.

        The step is also a chain of any first-order map and its adjoint, alternating, with the same
        order. That is how a third flow joins in: for the lead before a kick, and the rest after it.
        """
        leads = [0.0]
        for kick, drift in zip(self.kicks, self.drifts, strict=False):
            leads.append(drift - (kick - leads[-1]))
        return tuple(leads)

    def in_substeps(self, fractions: Sequence[float]) -> "Composition":
        """Return the step that is made of substeps of these fractions of it."""
        kicks = [0.0]
        drifts: list[float] = []
        for fraction in fractions:
            first, *others = (fraction * kick for kick in self.kicks)
            kicks[-1] += first
            kicks += others
            drifts += [fraction * drift for drift in self.drifts]
        return Composition(tuple(kicks), tuple(drifts))


def _mirrored(first: tuple[float, ...], count: int) -> tuple[float, ...]:
    """Complete a symmetric list of this many fractions, so that they add up to 1."""
    middle_count = count - 2 * len(first)
    middle = [(1 - 2 * sum(first)) / middle_count] * middle_count
    return *first, *middle, *reversed(first)


def _symmetric(stages: int, kicks: tuple[float, ...], drifts: tuple[float, ...]) -> Composition:
    return Composition(_mirrored(kicks, stages + 1), _mirrored(drifts, stages))


_STRANG = Composition((0.5, 0.5), (1.0,))
_SRKN6 = _symmetric(
    6,
    (0.0829844064174052, 0.396309801498368, -0.0390563049223486),
    (0.245298957184271, 0.604872665711080),
)
_SRKN11 = _symmetric(
    11,
    (
        0.0414649985182624,
        0.198128671918067,
        -0.0400061921041533,
        0.0752539843015807,
        -0.0115113874206879,
    ),
    (
        0.123229775946271,
        0.290553797799558,
        -0.127049212625417,
        -0.246331761062075,
        0.357208872795928,
    ),
)
_S10 = _symmetric(
    10,
    (
        0.0502627644003922,
        0.413514300428344,
        0.0450798897943977,
        -0.188054853819569,
        0.541960678450780,
    ),
    (0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175),
)

#: By order. These need [K, [K, [K, D]]] = 0 for the kick K and the drift D, from order 6 on. At
#: ε = 0 that holds up to aliasing, which leaves a term of order 4 on a grid that is too coarse.
NYSTROM = {2: _STRANG, 4: _SRKN6, 6: _SRKN11}
#: By order, for any two flows. Losses need these, and so does a source at ε = 0.
GENERAL = NYSTROM | {6: _S10}
