"""The rows of a table in a known dialect. NumPy parses them, a run of lines at a time.

Only a run that NumPy refuses is parsed in Python, which can say what is wrong, and where.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from .decoding import chunks_of
from .dialect import LIKE_A_NUMBER, Dialect, is_comment


class Misfit(Exception):
    """A dialect fails, after it has read this many rows."""

    def __init__(self, rows: int, cause: str) -> None:
        super().__init__(cause)
        self.rows = rows


class Body(NamedTuple):
    """The numbers as [row, column], with NaN in a column that holds anything else.

    Attributes:
        flaws: Those columns that also hold numbers, or the like, each with where it first does not.
        text_columns: The others, which hold only words or nothing.
    """

    values: Array
    flaws: dict[int, Misfit]
    text_columns: set[int]


def runs_of_lines(path: Path, first_line: int = 1) -> Iterator[tuple[int, str]]:
    """Yield the text from a line on, in runs of lines, each with the number of its first."""
    number = 1
    for chunk in chunks_of(path):
        count = chunk.count("\n")
        if number + count >= first_line:
            skipped = max(first_line - number, 0)
            yield number + skipped, chunk.split("\n", skipped)[-1].replace("−", "-")
        number += count


class BodyReader:
    """Reads rows whose first has numbers in the columns that are `is_numeric`."""

    def __init__(self, dialect: Dialect, is_numeric: Sequence[bool], may_have_flaws: bool) -> None:
        self._dialect = dialect
        self._is_numeric = list(is_numeric)
        self._may_have_flaws = may_have_flaws
        self._min_width = max(n for n, flag in enumerate(is_numeric) if flag) + 1
        self._flaws: dict[int, Misfit] = {}
        self._rows = 0

    def read(self, path: Path, first_line: int) -> Body:
        """Return the rows from a line on, or raise `Misfit`."""
        blocks = []
        for number, text in runs_of_lines(path, first_line):
            block = self._by_numpy(text)
            if block is None:
                block = self._in_python(number, text)
            blocks.append(block)
            self._rows += len(block)
        others = {n for n, flag in enumerate(self._is_numeric) if not flag}
        return Body(np.concatenate(blocks), self._flaws, others - self._flaws.keys())

    def _by_numpy(self, text: str) -> Array | None:
        width = len(self._is_numeric)
        if all(self._is_numeric):
            block = self._dialect.by_numpy(text)
            return block if block is not None and block.shape[1] == width else None
        records = self._dialect.by_numpy(text, self._is_numeric)
        if records is None:
            return None
        columns = []
        for n, flag in enumerate(self._is_numeric):
            column = records[f"f{n}"]
            if not flag and n not in self._flaws and LIKE_A_NUMBER.search("\n".join(column)):
                return None
            columns.append(column if flag else np.full(len(column), np.nan))
        return np.stack(columns, axis=1)

    def _in_python(self, first_number: int, text: str) -> Array:
        rows: list[list[complex]] = []
        for number, line in enumerate(text.split("\n"), first_number):
            cells = [] if is_comment(line) else self._dialect.cells(line)
            if cells:
                rows.append(self._row(cells, number, self._rows + len(rows)))
        return np.array(rows).reshape(len(rows), len(self._is_numeric))

    def _row(self, cells: list[str], number: int, rows_above: int) -> list[complex]:
        width = len(self._is_numeric)
        filled = len(cells)
        while filled and not cells[filled - 1]:
            filled -= 1
        if filled > width or len(cells) < self._min_width:
            cause = f"line {number} has {filled} columns, but those above it have {self._min_width}"
            raise Misfit(rows_above, cause)

        row: list[complex] = []
        for n, cell in enumerate([*cells[:width], *[""] * (width - len(cells))]):
            value = self._dialect.number(cell) if self._is_numeric[n] else None
            row.append(np.nan if value is None else value)
            if value is not None or n in self._flaws:
                continue
            if self._is_numeric[n]:
                what = (
                    f"has {cell[:40]!r}, which is no finite number" if cell else "has an empty cell"
                )
                self._note_flaw(n, Misfit(rows_above, f"line {number} {what}"))
            elif LIKE_A_NUMBER.match(cell):
                what = f"has {cell[:40]!r}, in a column that does not hold only numbers"
                self._note_flaw(n, Misfit(rows_above, f"line {number} {what}"))
        return row

    def _note_flaw(self, column: int, flaw: Misfit) -> None:
        self._is_numeric[column] = False
        self._flaws[column] = flaw
        if not self._may_have_flaws or not any(self._is_numeric):
            raise min(self._flaws.values(), key=lambda each: each.rows)
