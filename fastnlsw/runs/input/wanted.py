"""What a case asks of a file, and what a reader gives back."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ...aliases import Array, Quantity, Record
from ...domain.grid import Grid
from ...support import checks

#: The keys that a state can fill, and with what.
QUANTITIES: dict[str, Quantity] = {"psi0": "psi", "psi1": "dpsi_dt", "u0": "psi", "u1": "dpsi_dt"}
#: The entries of a field's table that say what to read from a file.
FILE_ENTRIES = ("file", "name", "decimal", "transpose")


class Wanted(NamedTuple):
    """The field for a case's `key` on a grid.

    Attributes:
        name: The array or column that the user has named. It may end in an index.
        decimal: The decimal mark of a text, if the user has given it.
        transpose: Whether the array has x and y swapped.
        is_indexed: Whether the name had an index, and so the array is wanted as it is stored.
        parsed: The texts that the case has parsed already, so that each is parsed only once.
    """

    path: Path
    key: str
    grid: Grid
    name: str | None = None
    decimal: str | None = None
    transpose: bool = False
    is_indexed: bool = False
    parsed: dict[Hashable, Any] | None = None

    @classmethod
    def of(cls, base: Path, entries: Record, key: str, grid: Grid) -> Self:
        """Return what a table of `FILE_ENTRIES` asks for. Its path counts from `base`."""
        name = entries.get("name")
        return cls(
            base / entries["file"],
            key,
            grid,
            name=None if name is None else checks.instance("name", name, str),
            decimal=entries.get("decimal"),
            transpose=checks.instance("transpose", entries.get("transpose", False), bool),
        )

    def pick(
        self, names: Sequence[str], kind: str = "array", unreadable: Mapping[str, str] | None = None
    ) -> str:
        """Return the one asked for, or else the one named like the key, or else the only one.

        `unreadable` has what else the file holds that might be the field, each with the cause.
        """
        file = self.path.name
        unreadable = unreadable or {}
        known = [*names, *unreadable]
        if not known:
            raise ValueError(f"{file} holds no {kind} of numbers")
        if self.name is not None:
            name = _only_entry(self.name.lstrip("/"), known)
            chosen = checks.exact_choice(f"{kind} in {file}:", name, known)
        else:
            usual = [_only_entry(name, known) for name in (self.key, QUANTITIES.get(self.key, ""))]
            candidates = known if len(known) == 1 else [name for name in usual if name in known]
            if not candidates:
                raise ValueError(
                    f"{file} holds the {kind}s {known}: "
                    f'choose with {{ file = "{file}", name = "…" }}'
                )
            chosen = candidates[0]
        if chosen in unreadable:
            raise ValueError(f"cannot read {chosen!r} in {file}: {unreadable[chosen]}")
        return chosen


def _only_entry(name: str, known: Sequence[str]) -> str:
    """Return a name, or that of its entry if it is a MATLAB cell which has only one."""
    entries = [each for each in known if each.startswith(name + "{")]
    return entries[0] if len(entries) == 1 and name not in known else name


class StoredArray(NamedTuple):
    """An array whose numbers come in `pieces`: in C order, or else with the first index fastest."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    pieces: Iterable[bytes]
    is_fortran: bool = False

    @classmethod
    def of(cls, values: Array) -> Self:
        """Return an array that is in memory."""
        # With the dots even a number stays an array, and so keeps its byte order.
        pieces = (values[*index, ...].tobytes() for index in np.ndindex(values.shape[:-2]))
        return cls(values.shape, values.dtype, pieces)

    def loaded(self) -> Array:
        """Return the array in memory. That uses up the pieces."""
        flat = np.empty(np.prod(self.shape, dtype=int), self.dtype)
        filled = 0
        for piece in self.pieces:
            values = np.frombuffer(piece, self.dtype)
            flat[filled : filled + len(values)] = values
            filled += len(values)
        return flat.reshape(self.shape, order="F" if self.is_fortran else "C")
