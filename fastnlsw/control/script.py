"""Following legs that an earlier pass has found, with shorter steps and refined methods."""

import math
from collections.abc import Sequence

from ..aliases import Record
from ..integrators.methods import adaptive_integrator
from ..model.timeline import rounding
from .legs import Anchor, Errors, Leg

_LEAST_STEPS = 4


def refined(script: Sequence[Leg], factor: float, keep: bool) -> tuple[Leg, ...]:
    """Return the legs with this many times the steps, and each method refined.

    To `keep` the oscillation, a method that drops it is refined too. The extra step keeps the new
    steps from nesting in the old, and so from sharing a resonance.
    """

    def finer(leg: Leg) -> Leg:
        leg = leg._replace(steps=math.floor(factor * leg.steps) + 1)
        if method := adaptive_integrator(leg.method).refined(leg.method, keep):
            return leg._replace(name=method.name, variant=method.variant)
        return leg

    return tuple(map(finer, script))


def is_exhausted(script: Sequence[Leg]) -> bool:
    """Say whether a leg's method has variants, and is the last of them."""
    return any(
        leg.variant and not adaptive_integrator(leg.method).refined(leg.method, True)
        for leg in script
    )


def joined(script: list[Leg], leg: Leg, t0: float) -> list[Leg]:
    """Return the script with one more leg, which only lengthens the last if it is just like it."""
    if script and not leg.fresh:
        *before, last = script
        dt = (last.stop - (before[-1].stop if before else t0)) / last.steps
        if math.isclose(dt, (leg.stop - last.stop) / leg.steps, rel_tol=1e-9):
            return [*before, last._replace(stop=leg.stop, steps=last.steps + leg.steps)]
    return [*script, leg]


class Script:
    """A `Pilot` that checks nothing. Beyond its last leg it goes on with that leg's step."""

    checks, stride, lost = False, 1 << 62, 0.0

    def __init__(self, legs: Sequence[Leg], t0: float) -> None:
        self.script, self._starts = legs, [t0, *(leg.stop for leg in legs[:-1])]

    def first_leg(self, anchor: Anchor) -> Leg:
        return self.script[0]

    def plan(self, anchor: Anchor, target: float, running: bool) -> Leg:
        near = anchor.t + rounding(self._starts[0], anchor.t)
        ahead = [n for n, leg in enumerate(self.script) if leg.stop > near]
        index = ahead[0] if ahead else -1
        leg, start = self.script[index], self._starts[index]
        stop = min(leg.stop, target) if ahead else target
        steps = round(leg.steps * (stop - anchor.t) / (leg.stop - start))
        if steps == leg.steps and ahead:
            return leg._replace(stop=stop)
        return leg._replace(stop=stop, steps=max(steps, _LEAST_STEPS), fresh=False)

    def watch(self, potential_energy: float) -> bool:
        return False

    def judge(self, old: Anchor, new: Anchor, leg: Leg, errors: Errors) -> bool:
        return True

    def failed(self, anchor: Anchor, leg: Leg, error: Exception) -> None:
        raise error

    def changed(self) -> None:
        """The legs stay as they are."""

    def doubts(self, anchor: Anchor) -> dict[str, str]:
        return {}

    def record(self, potential_energy: float) -> Record:
        return {}
