"""A state as a checkpoint or a pickle holds it: a record of plain numbers, and named arrays.

Arrays are stored as [..., pencil, index along axis 0], which no engine, thread or rank count
shapes. They are read and written a block at a time, so that saving needs no copy of the state.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from ..aliases import Array, ComplexArray, Record
from ..engine.layout import Block, WorkArray
from ..engine.space import Space


class PencilArray(Protocol):
    """An array that can be read in the stored order."""

    def stored_shape(self, space: Space) -> tuple[int, ...]:
        """Return the shape that the blocks of all ranks make up."""

    def read(self, space: Space, block: Block) -> ComplexArray:
        """Return a block's pencils."""


class ModeArray(NamedTuple):
    """An array from `Space.modes`. If `entries` are given, it is those of its first axis."""

    array: ComplexArray
    entries: Sequence[int] | None = None

    @property
    def _selection(self) -> slice | list[int]:
        return slice(None) if self.entries is None else list(self.entries)

    def stored_shape(self, space: Space) -> tuple[int, ...]:
        return space.stored_shape(*self.array.shape[:-1])

    def read(self, space: Space, block: Block) -> ComplexArray:
        return space.to_pencils(self.array[..., block.span][self._selection], block)

    def write(self, space: Space, block: Block, pencils: ComplexArray) -> None:
        """Undo `read`."""
        if pencils.size:
            self.array[..., block.span][self._selection] = space.from_pencils(pencils, block)


class WorkField(NamedTuple):
    """A work array, which is transformed along all axes but the first."""

    work: WorkArray

    def stored_shape(self, space: Space) -> tuple[int, ...]:
        return space.stored_work_shape(len(self.work.planes))

    def read(self, space: Space, block: Block) -> ComplexArray:
        return self.work.data[space.pencil_offsets(self.work, block)]

    def write(self, space: Space, block: Block, pencils: ComplexArray) -> None:
        """Undo `read`."""
        self.work.data[space.pencil_offsets(self.work, block)] = pencils


class StoredPencils(NamedTuple):
    """An array that is in the stored order already. It may be a dataset on disk."""

    array: Array

    def stored_shape(self, space: Space) -> tuple[int, ...]:
        return self.array.shape

    def read(self, space: Space, block: Block) -> ComplexArray:
        return self.array[..., space.pencil_range(block), :]


class SavedState(NamedTuple):
    """All that a run needs to go on bit for bit. Its keys and names are a stored format."""

    record: Record
    arrays: Mapping[str, PencilArray]

    def load(self, space: Space, targets: Mapping[str, ModeArray | WorkField]) -> None:
        """Fill each target from the array of its name."""
        for name, target in targets.items():
            if self.arrays[name].stored_shape(space) != target.stored_shape(space):
                raise ValueError("the stored state does not fit the problem: its shape is another")

        def load_block(block: Block) -> None:
            for name, target in targets.items():
                target.write(space, block, self.arrays[name].read(space, block))

        space.map(load_block)

    def check_scheme(self, **expected: object) -> None:
        """Raise ValueError unless the record's "scheme" has these entries."""
        for name, value in expected.items():
            stored = self.record["scheme"][name]
            if stored != value:
                raise ValueError(f"the stored state is for {name}={stored}, not {value}")
