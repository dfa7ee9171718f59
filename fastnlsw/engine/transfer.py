"""Carrying modes to a grid of other cell counts, by appending zeros or dropping a tail."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, IndexArray
from ..domain.grid import bases_of
from .layout import Block
from .space import Space

#: The blocks that the ranks exchange at once, which bounds the size of a message.
_BLOCKS_PER_ROUND = 16


class _Parcel(NamedTuple):
    """The `modes` [..., pencil, mode along axis 0] of some `pencils`, counted in C order."""

    pencils: IndexArray
    modes: ComplexArray


def _shared_modes(old: Space, new: Space) -> list[int]:
    """Return how many modes of each axis mean the same on both grids."""
    pairs = zip(bases_of(old.grid), bases_of(new.grid), strict=True)
    return [a.size if a == b else min(a.paired, b.paired) for a, b in pairs]


def transfer(
    old: Space, modes: Callable[[Block], ComplexArray], new: Space, target: ComplexArray
) -> None:
    """Put the `modes(block)` of one space, as [..., mode], in an array of zeros over another's."""
    depth, *counts = _shared_modes(old, new)
    is_shared = old.filled.copy()
    new_pencils = np.zeros_like(old.pencils)
    for index, count, size in zip(old.indices, counts, new.grid.shape[1:], strict=True):
        is_shared &= index < count
        new_pencils = new_pencils * size + index

    # Where each of this rank's new pencils begins in an array over modes.
    columns, lanes = np.nonzero(new.filled)
    starts = columns * new.depth * new.width + lanes
    counts_by_rank = new.ranks.everyone(len(starts))
    ends_by_rank = np.cumsum(counts_by_rank)
    first_pencil = ends_by_rank[new.ranks.rank] - len(starts)

    def pack(block: Block) -> _Parcel:
        kept = is_shared[block.columns][old.filled[block.columns]]
        pencils = new_pencils[block.columns][is_shared[block.columns]]
        return _Parcel(pencils, old.to_pencils(modes(block), block)[..., kept, :depth])

    def unpack(parcel: _Parcel) -> None:
        places = starts[parcel.pencils - first_pencil, None] + new.width * np.arange(depth)
        target[..., places] = parcel.modes

    blocks = [block for block in old.blocks() if is_shared[block.columns].any()]
    for first in range(0, max(old.ranks.everyone(len(blocks))), _BLOCKS_PER_ROUND):
        by_rank: list[list[_Parcel]] = [[] for _ in counts_by_rank]
        for parcel in old.map_items(pack, blocks[first : first + _BLOCKS_PER_ROUND]):
            owners = np.searchsorted(ends_by_rank, parcel.pencils, side="right")
            for owner in np.unique(owners):
                is_owned = owners == owner
                by_rank[owner].append(
                    _Parcel(parcel.pencils[is_owned], parcel.modes[..., is_owned, :])
                )
        received = old.ranks.deliver(by_rank)
        new.map_items(unpack, [parcel for parcels in received for parcel in parcels])
