"""Reading a state that was stored with Hartley's modes along its periodic axes.

Formats 1 and 2 have those. With cₗ the coefficient of cos μx + sin μx, that of exp iμx is

    ((1 − i)·cₗ + (1 + i)·c₋ₗ)/2.
"""

from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, IndexArray
from ..domain.grid import bases_of
from ..engine.layout import Block
from ..engine.space import Space
from .saved import SavedState, StoredPencils

#: The names of the stored work arrays, which have values along axis 0 in place of modes.
_WORK_ARRAYS = ("force", "psi", "chi")


def _fourier(own: ComplexArray, opposite: ComplexArray) -> ComplexArray:
    return 0.5 * (own + opposite) - 0.5j * (own - opposite)


class _Converted(NamedTuple):
    stored: StoredPencils
    has_modes_along_pencils: bool

    def stored_shape(self, space: Space) -> tuple[int, ...]:
        return self.stored.stored_shape(space)

    def read(self, space: Space, block: Block) -> ComplexArray:
        first, *others = bases_of(space.grid)
        wanted = space.pencil_range(block)
        # The opposite pencils are at most a line and a point away.
        reach = others[-1].size + 1 if others else 0
        start = max(wanted.start - reach, 0)
        near = self.stored.array[..., start : wanted.stop + reach, :]

        def converted(pencils: IndexArray, axes: int) -> ComplexArray:
            """Return these pencils, with Fourier's modes along this many of the other axes."""
            if not axes:
                return near[..., pencils - start, :]
            shape = space.grid.shape[1:]
            indices: list[IndexArray] = list(np.unravel_index(pencils, shape))
            indices[axes - 1] = others[axes - 1].opposites[indices[axes - 1]]
            opposite = np.ravel_multi_index(indices, shape)
            return _fourier(converted(pencils, axes - 1), converted(opposite, axes - 1))

        pencils = converted(np.arange(wanted.start, wanted.stop), len(others))
        if self.has_modes_along_pencils:
            return _fourier(pencils, pencils[..., first.opposites])
        return pencils


def with_fourier_modes(saved: SavedState) -> SavedState:
    """Return the same state as it would be stored now."""
    arrays = {}
    for name, array in saved.arrays.items():
        assert isinstance(array, StoredPencils)
        arrays[name] = _Converted(array, name not in _WORK_ARRAYS)
    return SavedState(saved.record, arrays)
