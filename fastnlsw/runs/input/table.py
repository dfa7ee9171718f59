"""A table of numbers in a text file, whose separator and decimal mark have to be found.

The dialects that find the earliest row of numbers are tried on the whole file. If two of them give
different tables, the file is refused as ambiguous.
"""

import contextlib
import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from .body import Body, BodyReader, Misfit, runs_of_lines
from .dialect import Dialect, is_comment
from .wanted import Wanted

#: The bytes that a text file may have.
MAX_BYTES = 1 << 31
_SEPARATORS = (",", ";", "\t", "|", None)
#: The lines of titles and headers that may come before the numbers, besides comments.
_LONGEST_PREAMBLE = 100
#: What shows a line to hold the names of columns.
_NAME = re.compile(r"(?i)(x|re|real)\b")
#: What shows a line to be no title: it has digits and hardly a letter, or is not finite.
_LIKE_DATA = re.compile(r"(?i)[^a-z\d]*+\d[^a-df-hk-z]*+|[-+]?(nan|inf).*")
_WITH_COMMA = re.compile(r"(?<!\d)[-+]?\d++,\d++(?:[eE][-+]?\d++)?")
#: A mark that might as well group thousands.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Table(NamedTuple):
    """Numbers as [row, column], and the columns' names if there is a header.

    Columns of text are left out. One that is only partly numbers is NaN, and `flaws` says why.
    """

    values: Array
    names: list[str] | None
    flaws: dict[int, str]


class _Line(NamedTuple):
    number: int
    text: str


class _Start(NamedTuple):
    """Where a dialect's rows begin, as an index into the head, and that row with NaN for text."""

    dialect: Dialect
    position: int
    row: Array


class _Header(NamedTuple):
    """The names of the columns, or else a line above the rows that is rather a damaged one."""

    names: list[str] | None = None
    damaged: _Line | None = None


class _Reading(NamedTuple):
    start: _Start
    table: Table


class _Head:
    """The first lines of a file that are not blank. They are read only as they are needed."""

    def __init__(self, path: Path) -> None:
        self.lines: list[_Line] = []
        self._source = (
            _Line(number, line)
            for first, text in runs_of_lines(path)
            for number, line in enumerate(text.split("\n"), first)
            if line.strip()
        )

    def candidates(self) -> Iterator[int]:
        """Yield the index of each line at which the rows may begin."""
        count = 0
        for index in itertools.count():
            if index == len(self.lines):
                self.lines += itertools.islice(self._source, 1)
            if index == len(self.lines) or count > _LONGEST_PREAMBLE:
                return
            if not is_comment(self.lines[index].text):
                count += 1
                yield index


def _without_empty_end(cells: list[str]) -> list[str]:
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return cells[:count]


def _row(dialect: Dialect, line: str) -> Array:
    """Return a line's numbers, with NaN for each other cell."""
    try:
        cells = dialect.cells(line)
    except csv.Error:
        return np.zeros(0)
    if len(cells) > _LONGEST_PREAMBLE and (rows := dialect.by_numpy(line)) is not None:
        return rows[0]
    numbers = map(dialect.number, cells)
    return np.array([np.nan if number is None else number for number in numbers])


def _is_all_numbers(dialect: Dialect, line: str) -> bool:
    try:
        cells = _without_empty_end(dialect.cells(line))
    except csv.Error:
        return False
    if not cells or dialect.number(cells[0]) is None:
        return False
    return len(cells) == np.count_nonzero(~np.isnan(_row(dialect, line)))


def _start_from(head: _Head, dialect: Dialect, index: int) -> _Start:
    """Return where the rows begin that have numbers in the same columns as a line."""
    start = _Start(dialect, index, _row(dialect, head.lines[index].text))
    for above in reversed(range(index)):
        if is_comment(head.lines[above].text):
            continue
        row = _row(dialect, head.lines[above].text)
        if len(row) != len(start.row) or np.any(np.isnan(row) != np.isnan(start.row)):
            break
        start = _Start(dialect, above, row)
    return start


def _starts(head: _Head, dialects: list[Dialect]) -> Iterator[list[_Start]]:
    """Yield the dialects in groups, by the line at which each first finds only numbers.

    If none ever does, there may be columns of text. The last line then shows which those are.
    """
    waiting = list(dialects)
    last = None
    for last in head.candidates():
        line = head.lines[last].text
        found = [dialect for dialect in waiting if _is_all_numbers(dialect, line)]
        waiting = [dialect for dialect in waiting if dialect not in found]
        if found:
            yield [_start_from(head, dialect, last) for dialect in found]
    if last is None or len(waiting) < len(dialects):
        return
    line = head.lines[last].text
    counts = [np.count_nonzero(~np.isnan(_row(dialect, line))) for dialect in dialects]
    if max(counts):
        pairs = zip(dialects, counts, strict=True)
        yield [_start_from(head, dialect, last) for dialect, count in pairs if count == max(counts)]


def _header(head: _Head, start: _Start) -> _Header:
    """Return what the lines above the rows say."""
    dialect = start.dialect
    numeric_width = np.flatnonzero(~np.isnan(start.row))[-1] + 1
    above = []
    for line in head.lines[: start.position]:
        with contextlib.suppress(csv.Error):
            if cells := _without_empty_end(dialect.cells(line.text)):
                above.append((line, cells))
    alike = [
        (line, cells) for line, cells in above if numeric_width <= len(cells) <= len(start.row)
    ]
    for n, (line, cells) in enumerate(alike):
        # The header of a matrix may list y after its first cell.
        has_number = any(dialect.number(cell) is not None for cell in (cells if n else cells[:1]))
        if not is_comment(line.text) and (has_number or _LIKE_DATA.fullmatch("".join(cells))):
            return _Header(damaged=line)
    # A row of units may follow the names.
    headers = [each for each in alike if any(map(_NAME.match, each[1]))] or above
    if not alike or headers[-1] not in alike:
        return _Header()
    names = headers[-1][1]
    return _Header(names=names + [""] * (len(start.row) - len(names)))


def _table(body: Body, names: list[str] | None) -> Table:
    """Return a table without its columns of text."""
    kept = [n for n in range(body.values.shape[1]) if n not in body.text_columns]
    return Table(
        values=body.values[:, kept] if body.text_columns else body.values,
        names=names and [names[n] for n in kept],
        flaws={kept.index(n): str(flaw) for n, flaw in body.flaws.items()},
    )


def _read(path: Path, head: _Head, start: _Start) -> _Reading:
    """Read the whole file in one dialect, or raise `Misfit`."""
    header = _header(head, start)
    is_numeric = (~np.isnan(start.row)).tolist()
    reader = BodyReader(start.dialect, is_numeric, may_have_flaws=bool(header.names))
    try:
        body = reader.read(path, head.lines[start.position].number)
    except csv.Error as error:
        raise Misfit(0, str(error)) from None
    if header.damaged:
        cause = f"line {header.damaged.number} is neither a header nor a row of finite numbers"
        raise Misfit(len(body.values), cause)
    return _Reading(start, _table(body, header.names))


def _read_group(
    path: Path, head: _Head, starts: list[_Start], misfits: list[Misfit]
) -> list[_Reading]:
    """Return the best readings by some dialects, and note where the others fail.

    Two dialects that read the first row alike, and the whole file without a flaw, read all of it
    alike. So the second of them need not be tried.
    """
    readings: list[_Reading] = []
    for start in starts:
        flawless = [each.start.row for each in readings if not each.table.flaws]
        if any(np.array_equal(start.row, row, equal_nan=True) for row in flawless):
            continue
        try:
            readings.append(_read(path, head, start))
        except Misfit as misfit:
            misfits.append(misfit)
    fewest = min((len(each.table.flaws) for each in readings), default=0)
    return [each for each in readings if len(each.table.flaws) == fewest]


def _lines_of_numbers(path: Path) -> Iterator[str]:
    for _, text in runs_of_lines(path):
        yield from (line for line in text.split("\n") if re.match(r'[\s"(]*+[-+.]?\d', line))


def _only(readings: list[_Reading], wanted: Wanted) -> Table:
    """Return the one table that the dialects which fit can mean."""
    path = wanted.path
    others = [each for each in readings if each.start.dialect.separator != ","]
    if others and len(others) < len(readings):
        # Nobody writes a whole number with a leading zero, so 0,05 has a decimal comma.
        leading_zeros = (re.search(r",0\d++(?!\.)", line) for line in _lines_of_numbers(path))
        if wanted.decimal == "," or any(leading_zeros):
            readings = others
    # A header with a name for each of several columns says where they part.
    first, *rest = [each for each in readings if len(each.table.names or ()) > 1] or readings
    if any(
        not np.array_equal(each.table.values, first.table.values, equal_nan=True) for each in rest
    ):
        line = next(_lines_of_numbers(path), "")
        raise ValueError(
            f"{path.name} is ambiguous: the comma in {line[:40]!r} may be a decimal mark, or part "
            f'two columns. Say which with {{ file = "{path.name}", decimal = "," }} or '
            'decimal = "."'
        )
    if first.start.dialect.decimal == "," and not wanted.decimal:
        marked = (cell for line in _lines_of_numbers(path) for cell in _WITH_COMMA.findall(line))
        example = next(marked, None)
        if example and all(map(_GROUPED.fullmatch, itertools.chain([example], marked))):
            raise ValueError(
                f"{path.name} is ambiguous: the comma in {example!r} may be a decimal mark, or "
                'group thousands. Add decimal = "," to its table, or save it without the grouping'
            )
    return first.table


def read_table(wanted: Wanted) -> Table:
    """Return the table in a file."""
    path = wanted.path
    if wanted.decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {wanted.decimal!r}')
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(
            f"{path} is over {MAX_BYTES >> 30} GiB, the limit for text: save it as a .npy file"
        )
    marks = (wanted.decimal,) if wanted.decimal else (".", ",")
    dialects = [Dialect(separator, decimal) for separator in _SEPARATORS for decimal in marks]
    head = _Head(path)
    misfits: list[Misfit] = []
    for starts in _starts(head, dialects):
        readings = _read_group(path, head, starts, misfits)
        # A dialect that begins after another has got far is reading only the rest of the file.
        farthest = max((misfit.rows for misfit in misfits), default=0)
        if readings and len(readings[0].table.values) >= farthest:
            return _only(readings, wanted)
    cause = max(misfits, key=lambda misfit: misfit.rows, default="it has no row of numbers")
    raise ValueError(f"cannot read {path.name}: {cause}")
