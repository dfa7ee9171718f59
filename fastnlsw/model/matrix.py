"""A Hermitian matrix of numbers or fields, as `coupling` gives it."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..aliases import Array, ComplexArray
from ..domain.grid import Grid
from ..support import checks
from .fields import COUPLING, Derived, Sampler, as_sampler, mirrored_sampler

#: Two entries may miss being each other's conjugates by this fraction of their peak.
_ROUNDING = 1e-12


class FieldEntry(NamedTuple):
    """An entry on or above the diagonal that is a field."""

    row: int
    column: int
    sampler: Sampler


class HermitianMatrix(NamedTuple):
    """The entries that are numbers, with zeros in place of the `fields`."""

    constants: ComplexArray
    fields: Sequence[FieldEntry]

    def mirrored(self) -> "HermitianMatrix":
        """Return the complex conjugate at the opposite time."""
        fields = [each._replace(sampler=mirrored_sampler(each.sampler)) for each in self.fields]
        return HermitianMatrix(self.constants.conj(), fields)


def _check_conjugates(upper: Array, lower: Array, row: int, column: int) -> None:
    if upper is lower and upper.dtype.kind != "c":
        return
    gap = abs(np.subtract(upper, np.conj(lower), dtype=complex)).max(initial=0)
    if gap > _ROUNDING * abs(1.0 * upper).max(initial=0):
        cause = f"entry [{row}][{column}] is not the conjugate of entry [{column}][{row}]"
        if row == column:
            cause = f"entry [{row}][{row}] is not real. For a loss, use a complex potential"
        raise ValueError(f"coupling must be Hermitian, but {cause}")


def _is_number(given: Any) -> bool:
    return isinstance(given, numbers.Number) or (type(given) is np.ndarray and not given.ndim)


def _field_entry(given: Any, row: int, column: int, grid: Grid, t0: float) -> FieldEntry:
    """Return an entry whose sampler checks it against its mirror image, wherever it is read."""
    upper = given[row][column]
    lower = given[column][row]
    entries = [upper] if row == column or upper is lower else [upper, lower]
    parts = [as_sampler(COUPLING, entry, grid, t0) for entry in entries]
    if any(part.components for part in parts):
        raise ValueError(f"entry [{row}][{column}] of coupling must be a single field")

    def checked(*values: Array) -> Array:
        _check_conjugates(values[0], values[-1], row, column)
        return values[0]

    sampler = Derived(parts, checked)
    sampler.reader(grid, range(1), t0)(slice(0, 1))
    return FieldEntry(row, column, sampler)


def as_hermitian(given: Any, grid: Grid, components: int, t0: float) -> HermitianMatrix:
    """Check a matrix with a row and a column for each component."""
    try:
        is_square = [len(row) for row in given] == [components] * components
    except TypeError:
        is_square = False
    if not is_square:
        raise ValueError(
            f"coupling must be a matrix of {components} × {components} numbers or fields, since "
            f"psi0 has {components} component(s)"
        )
    constants = np.zeros((components, components), complex)
    fields = []
    for row in range(components):
        for column in range(row, components):
            pair = given[row][column], given[column][row]
            if not all(map(_is_number, pair)):
                fields.append(_field_entry(given, row, column, grid, t0))
                continue
            upper, lower = (checks.number("coupling", np.asarray(each).item()) for each in pair)
            _check_conjugates(np.array(upper), np.array(lower), row, column)
            constants[row, column] = upper
            constants[column, row] = np.conj(upper)
    return HermitianMatrix((constants + constants.conj().T) / 2, fields)
