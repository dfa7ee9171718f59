"""The stages within a step at ε = 0, where no one needs to see the modes.

The drift is a product D₀·D′ of its parts along axis 0 and along the other axes, and each takes
values to values. So the two passes can take turns with the kicks K:

    slab pass:   D′ₙ₋₁, Kₙ, D′ₙ        pencil pass:   D₀ₙ, Kₙ₊₁, D₀ₙ₊₁.

That is one pass over memory and one MPI transpose per stage, in place of two. A step begins and
ends as usual, and so the state between steps is the usual one.
"""

from collections.abc import Callable, Sequence

from ...aliases import IndexArray
from ...engine.convolution import convolution_pass
from ...engine.cycles import Cycle
from ...engine.layout import WorkArray
from ...equation.passes import FlowPass
from .nls import Drifts


def fused_stages(
    kicks: FlowPass,
    drifts: Drifts,
    work: WorkArray,
    clock: IndexArray,
    update: Sequence[Callable[[], bool]],
) -> list[Cycle] | None:
    """Return the passes of each stage, or None if they can only be the usual ones.

    Those are the kick, and then the `update` that is the whole drift.
    """
    space = drifts.space
    if space.grid.ndim > 1:
        return _in_turns(kicks, drifts, clock, update)
    if not space.fourier_matrix or drifts.count == 1:
        return None
    convolution = convolution_pass(space.fourier_matrix, work, drifts.convolution_table(), clock)
    inner: list[Cycle] = [[*kicks.parts, convolution]]
    return inner * (drifts.count - 1) + [[*kicks.parts, *update]]


def watched_kicks(kicks: FlowPass, drifts: Drifts) -> int:
    """Return how many of a step's kicks are in slab passes, and so add to the potential energy."""
    return drifts.count - _turns(kicks, drifts)


def _turns(kicks: FlowPass, drifts: Drifts) -> int:
    """Return how many kicks the pencil passes take."""
    if drifts.space.grid.ndim == 1 or not kicks.works_on_pencils:
        return 0
    return (drifts.count - 1) // 2


def _in_turns(
    kicks: FlowPass, drifts: Drifts, clock: IndexArray, update: Sequence[Callable[[], bool]]
) -> list[Cycle] | None:
    turns = _turns(kicks, drifts)
    if not turns:
        return None
    axes = list(zip(drifts.space.multiplier_plans, drifts.axis_tables(), strict=True))
    before = [plan.multiplier(growths, clock, lag=1) for plan, growths in axes]
    after = [plan.multiplier(growths, clock, lag=0) for plan, growths in axes]
    first = [kicks.on_slabs(None, after)]
    along_pencils: Cycle = [kicks.on_pencils(before, after)]
    across_pencils: Cycle = [kicks.on_slabs(before, after)]
    last: Cycle = [kicks.on_slabs(before, None), *update]
    stages: list[Cycle] = [first, *[along_pencils, across_pencils] * turns]
    stages[-1] = last
    if len(stages) < drifts.count:
        stages.append([*kicks.parts, *update])
    return stages
