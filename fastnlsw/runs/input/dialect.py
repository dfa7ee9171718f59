"""One way to read the lines of a table: with this separator, and this decimal mark."""

import contextlib
import csv
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...aliases import Array

_COMMENTS = ("#", "%", "//")
# No quantifier gives back what it has taken, and so a match takes a time linear in the text.
_REAL = r"(?:\d++(?:\.\d*+)?+|\.\d++)(?:[ed][-+]?\d++)?+"
_NUMBER = re.compile(
    rf"([-+]?{_REAL})|([-+]?{_REAL}(?=[-+]))?(?:\+(?=-))?([-+]?(?:{_REAL})?)\*?(?:[ij]|im)",
    re.I | re.A,
)
#: A line that begins as a number does, or that is a NaN or an infinity.
LIKE_A_NUMBER = re.compile(r"(?im)^ *+[-+(.,]{0,3}(?:\d|nan *$|inf(?:inity)? *$)")
#: A real number in brackets, which NumPy takes, but which may be a spreadsheet's negative number.
_BRACKETED = re.compile(r"\([^j()]*+\)")
#: How other programs write complex numbers and exponents, and what NumPy wants in their place.
_SPELLINGS = (
    ("im", "j"),
    ("*i", "j"),
    ("i", "j"),
    ("D", "e"),
    ("d", "e"),
    (" + ", "+"),
    (" - ", "-"),
)


def is_comment(line: str) -> bool:
    """Say whether a whole line is a comment."""
    return line.lstrip().startswith(_COMMENTS)


class Dialect(NamedTuple):
    """A `separator` of None stands for runs of white space."""

    separator: str | None
    decimal: str

    def cells(self, line: str) -> list[str]:
        """Return a line's cells, with any empty ones at its end. A blank line has none."""
        line = line.lstrip(" #%/") if is_comment(line) else line.partition(" #")[0]
        if not re.search(r"[^,;|\s\"]", line):
            return []
        if self.separator is None:
            line = " ".join(line.split())
        separator = self.separator or " "
        if '"' not in line:
            return [cell.strip() for cell in line.split(separator)]
        reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
        return [cell.strip() for cell in next(reader)]

    def number(self, cell: str) -> complex | None:
        """Return the finite number in a cell, or None if it holds anything else."""
        text = " ".join(cell.removeprefix("(").removesuffix(")").split())
        text = re.sub(r" ?([-+]) ?", r"\1", text)
        if self.decimal == ",":
            text = text.replace(".", "?").replace(",", ".")
        match = _NUMBER.fullmatch(text)
        if not match or not re.search(r"\d", text):
            return None
        alone, real, imaginary = (
            part and part.lower().replace("d", "e") for part in match.groups()
        )
        if alone:  # In brackets it may be a spreadsheet's negative number.
            return None if cell[0] + cell[-1] == "()" else float(alone)
        if imaginary in "+-":
            imaginary += "1"
        return complex(float(real or 0), float(imaginary))

    def by_numpy(self, text: str, is_numeric: Sequence[bool] | None = None) -> Array | None:
        """Return the rows of some lines, or None unless NumPy reads them just as `number` would.

        They are [row, column], or with `is_numeric` records whose other columns are strings.
        """
        if any(mark in text for mark in _COMMENTS):
            lines = (line for line in text.split("\n") if not is_comment(line))
            text = "\n".join(line.partition(" #")[0] for line in lines)
        if not text.strip():
            return None
        if self.decimal == ",":
            if self.separator == ",":
                return self._with_quoted_commas(text, is_numeric)
            text = text.replace(".", "?").replace(",", ".")
        if (rows := self._loaded(text, float, is_numeric)) is not None:
            return rows
        if "(" in text and _BRACKETED.search(text):
            return None
        if is_numeric is None or all(is_numeric):
            for theirs, ours in _SPELLINGS if self.separator else _SPELLINGS[:-2]:
                text = text.replace(theirs, ours)
        if "j" not in text:
            return self._loaded(text, float, is_numeric)
        return self._loaded(text, complex, is_numeric)

    def _with_quoted_commas(self, text: str, is_numeric: Sequence[bool] | None) -> Array | None:
        """Read lines whose commas are decimal marks within quotes, and separators between them."""
        if ";" in text:
            return None
        parts = text.split('"')
        parts[::2] = [part.replace(",", ";") for part in parts[::2]]
        return Dialect(";", ",").by_numpy('"'.join(parts), is_numeric)

    def _loaded(self, text: str, kind: type, is_numeric: Sequence[bool] | None) -> Array | None:
        dtype: np.dtype[Any] = np.dtype(kind)
        if is_numeric is not None:
            dtype = np.dtype(
                [(f"f{n}", kind if flag else object) for n, flag in enumerate(is_numeric)]
            )
        with contextlib.suppress(ValueError):
            rows: Array = np.loadtxt(
                text.split("\n"),
                dtype,
                comments=None,
                delimiter=self.separator,
                quotechar='"',
                ndmin=2 if is_numeric is None else 1,
            )
            numbers = (
                [rows]
                if is_numeric is None
                else [rows[f"f{n}"] for n in np.flatnonzero(is_numeric)]
            )
            if all(np.isfinite(each).all() for each in numbers):
                return rows
        return None
