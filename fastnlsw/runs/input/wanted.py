"""What a case asks of a file, and what a reader gives back."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ...aliases import Array, Quantity
from ...domain.grid import Grid
from ...support import checks

#: The keys that a state can fill, and with what.
QUANTITIES: dict[str, Quantity] = {"psi0": "psi", "psi1": "dpsi_dt", "u0": "psi", "u1": "dpsi_dt"}


class Wanted(NamedTuple):
    """The field for a case's `key` on a grid. A user may give its `name` and `decimal` mark."""

    path: Path
    key: str
    grid: Grid
    name: str | None = None
    decimal: str | None = None

    def pick(self, names: list[str], kind: str = "array") -> str:
        """Return the one asked for, or else the only one, or the one named like the key."""
        file = self.path.name
        if not names:
            raise ValueError(f"{file} holds no {kind} of numbers")
        if self.name is not None:
            return checks.exact_choice(f"{kind} in {file}:", self.name.lstrip("/"), names)
        for candidate in names if len(names) == 1 else (self.key, QUANTITIES.get(self.key)):
            if candidate in names:
                return str(candidate)
        raise ValueError(
            f'{file} holds the {kind}s {names}: choose with {{ file = "{file}", name = "…" }}'
        )


class StoredArray(NamedTuple):
    """An array whose numbers come in `pieces`: in C order, or else with the first index fastest."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    pieces: Iterable[bytes]
    is_fortran: bool = False

    @classmethod
    def of(cls, values: Array) -> Self:
        """Return an array that is in memory."""
        return cls(
            values.shape, values.dtype, (values[n].tobytes() for n in np.ndindex(values.shape[:-2]))
        )
