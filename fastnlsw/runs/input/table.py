"""A table of numbers in a text file, whose separator and decimal mark have to be found.

Every dialect is tried. If two of them give different tables, the file is refused as ambiguous.
"""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...aliases import Array
from .decoding import text_of
from .wanted import Wanted

#: None stands for runs of white space.
_SEPARATORS = (",", ";", "\t", "|", None)
_COMMENTS = ("#", "%", "//")
#: The lines of titles and headers that may come before the numbers.
_LONGEST_PREAMBLE = 100
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?"
_NUMBER = re.compile(
    rf"([-+]?{_REAL})|([-+]?{_REAL}(?=[-+]))?(?:\+(?=-))?([-+]?(?:{_REAL})?)\*?(?:[ij]|im)",
    re.I | re.A,
)
#: What shows a line to hold the names of columns.
_NAME = re.compile(r"(?i)(x|re|real)\b")
#: A mark that might as well group thousands.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Table(NamedTuple):
    """Numbers as [row, column], and the columns' names if there is a header."""

    values: Array
    names: list[str] | None


class _Line(NamedTuple):
    number: int
    cells: list[str]
    is_comment: bool


class _Misfit(Exception):
    """A dialect fails. The arguments are how far it got, and the cause."""


def _number(cell: str, decimal: str) -> complex | None:
    text = re.sub(r"\s*([-+])\s*", r"\1", cell.removeprefix("(").removesuffix(")").strip())
    if decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    if not (match := _NUMBER.fullmatch(text)) or not re.search(r"\d", text):
        return None
    alone, real, imaginary = (part and part.lower().replace("d", "e") for part in match.groups())
    if alone:  # In brackets it may be a spreadsheet's negative number.
        return None if cell[0] + cell[-1] == "()" else float(alone)
    return complex(float(real or 0), float(imaginary + "1" if imaginary in "+-" else imaginary))


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        line = " ".join(line.split())
        separator = " "
    cells = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(lines: list[str], separator: str | None) -> Iterator[_Line]:
    """Yield each line that has any cells."""
    for number, line in enumerate(lines, 1):
        is_comment = line.lstrip().startswith(_COMMENTS)
        cells = _cells(line.lstrip(" #%/") if is_comment else line.partition(" #")[0], separator)
        if re.search(r"[^,;|\s\"]", "".join(cells)):
            yield _Line(number, cells, is_comment)


def _looks_like_data(cells: list[str], decimal: str, is_first: bool) -> bool:
    """Say whether a line above the numbers is rather a row of them that is damaged."""
    text = "".join(cells)
    # The header of a matrix may list y after its first cell.
    has_number = any(_number(c, decimal) is not None for c in (cells[:1] if is_first else cells))
    return has_number or bool(re.fullmatch(r"(?i)[^a-z]*\d[^a-df-hk-z]*|[-+]?(nan|inf).*", text))


def _parse(lines: list[str], separator: str | None, decimal: str) -> Table:
    rows: list[list[complex | None]] = []
    above: list[_Line] = []
    for number, cells, is_comment in _rows(lines, separator):
        values = [None if is_comment else _number(cell, decimal) for cell in cells]
        if None not in values and (not rows or len(values) == len(rows[0])):
            rows.append(values)
        elif not rows and len(above) < _LONGEST_PREAMBLE:
            above.append(_Line(number, cells, is_comment))
        elif not is_comment:
            if None in values:
                cell = cells[values.index(None)]
                cause = (
                    f"has {cell[:40]!r}, which is no finite number" if cell else "has an empty cell"
                )
            else:
                cause = f"has {len(values)} columns, but those above it have {len(rows[0])}"
            raise _Misfit(len(rows), f"line {number} {cause}")
    if not rows:
        intruder = _intruder(above, decimal)
        raise _Misfit(0 if intruder else -1, f"it has no row of numbers{intruder}")
    alike = [line for line in above if len(line.cells) == len(rows[0])]
    for line in alike:
        if not line.is_comment and _looks_like_data(line.cells, decimal, line is alike[0]):
            raise _Misfit(
                len(rows), f"line {line.number} is neither a header nor a row of finite numbers"
            )
    # A row of units may follow the names.
    headers = [line for line in alike if any(map(_NAME.match, line.cells))] or above
    return Table(np.array(rows), headers[-1].cells if alike and headers[-1] in alike else None)


def _intruder(lines: list[_Line], decimal: str) -> str:
    """Name a cell of the last line that is no number, if others are."""
    others = [c for line in lines[-1:] for c in line.cells if _number(c, decimal) is None]
    if not others or len(others) == len(lines[-1].cells):
        return ""
    return f" alone, since line {lines[-1].number} has {others[0][:40]!r}. Remove columns of text"


def read_table(wanted: Wanted) -> Table:
    """Return the table in a file."""
    file = wanted.path.name
    marks = (wanted.decimal,) if wanted.decimal else (".", ",")
    if wanted.decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {wanted.decimal!r}')
    lines = text_of(wanted.path.read_bytes()).replace("−", "-").split("\n")
    tables: dict[tuple[str | None, str], Table] = {}
    misfits = []
    for separator, decimal in ((s, d) for s in _SEPARATORS for d in marks):
        if separator not in (None, ",") and not any(separator in line for line in lines):
            continue
        try:
            tables[separator, decimal] = _parse(lines, separator, decimal)
        except (_Misfit, csv.Error) as misfit:
            misfits.append(misfit.args if isinstance(misfit, _Misfit) else (0, str(misfit)))
    max_rows = max((len(table.values) for table in tables.values()), default=0)
    if not tables or any(count > max_rows for count, _ in misfits):
        raise ValueError(f"cannot read {file}: {max(misfits, key=lambda misfit: misfit[0])[1]}")
    tables = {key: table for key, table in tables.items() if len(table.values) == max_rows}
    return _only(tables, lines, wanted)


def _only(tables: dict[tuple[str | None, str], Table], lines: list[str], wanted: Wanted) -> Table:
    """Return the one table that the dialects which fit can mean."""
    numbers = [line for line in lines if re.match(r'[\s"(]*[-+.]?\d', line)]
    # Nobody writes a whole number with a leading zero, so 0,05 has a decimal comma.
    has_leading_zero = any(re.search(r",0\d+(?![.\d])", line) for line in numbers)
    if (has_leading_zero or wanted.decimal == ",") and any(
        separator != "," for separator, _ in tables
    ):
        tables = {key: table for key, table in tables.items() if key[0] != ","}
    # A header with a name for each of several columns says where they part.
    named = {key: table for key, table in tables.items() if len(table.names or ()) > 1}
    (_, decimal), first = next(iter((named or tables).items()))
    fix = f'Say which with {{ file = "{wanted.path.name}", decimal = "," }} or decimal = "."'
    if any(not np.array_equal(table.values, first.values) for table in (named or tables).values()):
        raise ValueError(
            f"{wanted.path.name} is ambiguous: the comma in {numbers[0][:40]!r} may be a decimal "
            f"mark, or part two columns. {fix}"
        )
    marked = [
        cell for line in numbers for cell in re.findall(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?", line)
    ]
    if decimal == "," and not wanted.decimal and marked and all(map(_GROUPED.fullmatch, marked)):
        raise ValueError(
            f"{wanted.path.name} is ambiguous: the comma in {marked[0]!r} may be a decimal mark, "
            'or group thousands. Add decimal = "," to its table, or save it without the grouping'
        )
    return first
