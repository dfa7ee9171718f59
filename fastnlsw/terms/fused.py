"""How a term joins the compiled passes, so that it needs no passes of its own in NumPy."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..aliases import ComplexArray, IndexArray, RealArray
from ..compiled.jit import inline
from ..engine.loop import Kernel


class Collocation(NamedTuple):
    """The matrices from coefficients to values at the nodes, and back. They have up to 16 rows."""

    to_nodes: ComplexArray
    to_coefficients: ComplexArray


class KickClock(NamedTuple):
    """The `lengths` of a cycle of kicks, the first part or *lead* of each, and what picks one."""

    lengths: RealArray
    leads: RealArray
    clock: IndexArray

    def duration(self, is_lead: bool) -> float:
        """Return the length of the present kick's lead, or of its rest."""
        kick = self.clock.item() % len(self.lengths)
        return float(self.leads[kick] if is_lead else self.lengths[kick] - self.leads[kick])


@inline
def part_of_kick(kicks: KickClock, is_lead: int) -> float:
    """Do as `KickClock.duration` does, in compiled code."""
    kick = kicks.clock[0] % len(kicks.lengths)
    return float(kicks.leads[kick] if is_lead else kicks.lengths[kick] - kicks.leads[kick])


class Fused(NamedTuple):
    """A term's part in the slab pass that takes ψ to F, or through a kick. In order of time:

    Attributes:
        lead: Passes on the open work array, for the lead of a kick.
        readers: Kernels that see all the tiles of ψ.
        passes: Passes over the term's own arrays, once the readers have filled them.
        before_map: Kernels that come before the map, on each tile.
        field: What the map adds to f, as [node, point] in the order of the tiles.
        after_map: Kernels that come after the map.
        rest: Passes on the open work array, for the rest of a kick.
        is_uniform: Whether it has only kernels beside the map, which treat all tiles alike.
    """

    lead: Sequence[Callable[[], bool]] = ()
    readers: Sequence[Kernel] = ()
    passes: Sequence[Callable[[], bool]] = ()
    before_map: Sequence[Kernel] = ()
    field: RealArray | None = None
    after_map: Sequence[Kernel] = ()
    rest: Sequence[Callable[[], bool]] = ()
    is_uniform: bool = False


def joined(parts: Sequence[Fused]) -> Fused:
    """Return the parts of several terms as one. What follows the map is in the reverse order."""
    fields = [part.field for part in parts if part.field is not None]
    assert len(fields) <= 1
    return Fused(
        lead=[each for part in parts for each in part.lead],
        readers=[each for part in parts for each in part.readers],
        passes=[each for part in parts for each in part.passes],
        before_map=[each for part in parts for each in part.before_map],
        field=fields[0] if fields else None,
        after_map=[each for part in reversed(parts) for each in part.after_map],
        rest=[each for part in reversed(parts) for each in part.rest],
        is_uniform=all(part.is_uniform for part in parts),
    )
