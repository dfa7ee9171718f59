"""One rank's part of a grid."""

import numpy as np

from ..aliases import Array, Communicator
from ..domain.grid import Grid
from ..domain.ranks import Ranks
from .fields import Placed, private


class Part:
    """The planes of axis 0 that this rank of `comm` holds. Without `comm` it is the whole grid.

    Attributes:
        slice: The planes. `whole[..., part.slice, :, :]` is this rank's part of a 3D field.
        shape: The shape of that part, which may have no planes at all.
        coords: Its points, as an open `ij` mesh.

    Example:
        >>> part = nl.Part(nl.Grid([(0, 1), (0, 2)], [8, 6]))  # With MPI: nl.Part(grid, comm)
        >>> x, y = part.coords
        >>> part.gather(x * y).shape
        (7, 5)
    """

    def __init__(self, grid: Grid, comm: Communicator | None = None) -> None:
        self._grid = grid
        self._ranks = Ranks(comm)
        planes = self._ranks.shares(grid.shape[0])[self._ranks.rank]
        self.slice = slice(planes.start, planes.stop)
        self.shape = len(planes), *grid.shape[1:]
        self.coords = grid.coords[0][self.slice], *grid.coords[1:]

    def field(self, values: Array) -> Placed:
        """Mark an array as this rank's part of a field, to give to `Problem` or a `Stepper`."""
        return Placed(private("values", self._checked(values)), self.slice.start)

    def _checked(self, values: Array) -> Array:
        if np.shape(values)[-len(self.shape) :] != self.shape:
            raise ValueError(f"values has shape {np.shape(values)}, but this part is {self.shape}")
        return values

    def gather(self, values: Array, root: int = 0) -> Array | None:
        """Return the whole field on rank `root`, and None on the others. Every rank calls it."""
        ranks = self._ranks
        rest = self.shape[1:]
        with ranks.together():
            self._checked(values)
            lead = values.shape[: -len(self.shape)]
            mine = np.ascontiguousarray(values, np.result_type(values, np.complex64))
            planes = self._grid.shape[0] if ranks.rank == root else 0
            whole = np.empty((*lead, planes, *rest), mine.dtype)
        if ranks.size == 1:
            return np.array(values)

        def box(planes: range) -> list[range]:
            return [*map(range, lead), planes, *map(range, rest)]

        sent = [box(range(self.shape[0])) if rank == root else None for rank in range(ranks.size)]
        ranks.exchange(
            mine,
            sent,
            whole,
            [box(share) if planes else None for share in ranks.shares(self._grid.shape[0])],
        )
        if ranks.rank != root:
            return None
        return whole if np.iscomplexobj(values) else whole.real.astype(values.dtype)

    def __repr__(self) -> str:
        return f"Part(planes {self.slice.start}:{self.slice.stop} of {self._grid.shape})"
