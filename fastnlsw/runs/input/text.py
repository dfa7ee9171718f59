"""The field in a table: a row per point with or without its coordinates, or in 2D a matrix."""

import math
import re
from collections.abc import Iterable
from contextlib import ExitStack

import numpy as np

from ...aliases import Array
from ...domain.basis import Basis
from ...domain.grid import bases_of
from .table import Table, read_table
from .wanted import StoredArray, Wanted

#: The fraction of a cell by which a printed coordinate may miss its point.
_SLACK = 0.05
_PART = re.compile(r"(?i)(?<![a-z])(?:(re|real)|im|imag|imaginary)(?:[ _]part)?(?![a-z])")


def _point_sets(basis: Basis) -> list[Array]:
    """Return the grid's points, and those with the walls or the end of the period."""
    ends = {"dirichlet": ([basis.a], [basis.b]), "periodic": ([], [basis.b])}.get(basis.name)
    return [basis.points, *([np.concatenate([ends[0], basis.points, ends[1]])] if ends else [])]


def _indices(column: Array, axis: str, basis: Basis, file: str) -> tuple[Array, int]:
    """Return where each coordinate lies among one of those sets, and the size of that."""
    x = column.real
    for points in _point_sets(basis):
        places = np.rint((x - points[0]) / basis.spacing).clip(0, len(points) - 1).astype(int)
        is_near = abs(column - points[places]).max() <= _SLACK * basis.spacing
        if is_near and np.bincount(places, minlength=len(points)).all():
            return places, len(points)
    points = basis.points
    count = len(np.unique(x))
    raise ValueError(
        f"the {axis} column of {file} has {count} values from {x.min():g} to {x.max():g}, "
        f"which are not the grid's {len(points)} points from {points[0]:g} to {points[-1]:g}. Give "
        f"the file's own grid with grid = {{ … }}, or if this is no {axis} column, name the "
        "columns in a header"
    )


def _is_coordinate(table: Table, basis: Basis) -> bool:
    """Say whether the first column is x: by its name, or if it steps evenly or across the box."""
    x = table.values[:, 0]
    name = (table.names or [""])[0]
    if table.values.shape[1] < 2 or len(x) < 3 or np.iscomplex(x).any() or _PART.search(name):
        return False
    steps = np.diff(x.real) * np.sign(x[-1].real - x[0].real)
    is_even = bool((abs(steps - steps.mean()) <= 2 * _SLACK * steps.mean()).all())
    spans = abs(np.sort(x.real)[[0, -1]] - [basis.a, basis.b]).max() < basis.length / 4
    return bool(re.match(r"(?i)x\b", name)) or bool((steps > 0).all() and (is_even or spans))


def _check_columns(table: Table, columns: Iterable[int], file: str) -> None:
    """Raise ValueError unless these columns hold only numbers."""
    if flawed := table.flaws.keys() & set(columns):
        raise ValueError(f"cannot read {file}: {table.flaws[min(flawed)]}")


def _values(table: Table, first: int, wanted: Wanted) -> Array:
    """Return the one field that the columns from this one on hold."""
    file = wanted.path.name
    columns = table.values[:, first:]
    if table.names is None:
        if columns.shape[1] == 1:
            return columns[:, 0]
        if columns.shape[1] == 2 and columns.dtype.kind != "c":
            return columns[:, 0] + 1j * columns[:, 1]
        raise ValueError(
            f"{file} is ambiguous: it has {columns.shape[1]} columns of values and no header. Name "
            'them in one and choose with name = "…", or take one by place, as in name = "(:, 3)"'
        )
    if [name.lower() for name in table.names] == ["x"] and wanted.name is None:
        raise ValueError(f"{file} has no column of numbers besides x")

    #: For each field: its columns, each with the factor 1 or i.
    fields: dict[str, dict[int, complex]] = {}
    for column, name in enumerate(table.names[first:], first):
        part = _PART.search(name)
        stem = _PART.sub("", name).strip(" _.()[]") or wanted.key
        if stem in fields and not part:
            raise ValueError(f"{file} has two columns named {name!r}")
        fields.setdefault(stem, {})[column] = 1j if part and not part[1] else 1
    factors = fields[wanted.pick(list(fields), "column")]
    _check_columns(table, factors, file)
    return np.asarray(sum(factor * table.values[:, n] for n, factor in factors.items()))


def _by_points(table: Table, count: int, wanted: Wanted) -> Array:
    """Return the field of a table whose first `count` columns are coordinates."""
    file = wanted.path.name
    _check_columns(table, range(count), file)
    values = _values(table, count, wanted)
    if not count:
        return values
    flat = np.zeros(len(values), int)
    shape: tuple[int, ...] = ()
    for column, axis, basis in zip(table.values.T, "xyz", bases_of(wanted.grid), strict=False):
        places, size = _indices(column, axis, basis, file)
        flat *= size
        flat += places
        shape += (size,)
    if len(values) != math.prod(shape) or np.bincount(flat).max() > 1:
        raise ValueError(f"{file} must have one row for each of {shape} points, and no two for one")
    field = np.empty(len(values), values.dtype)
    field[flat] = values
    return field.reshape(shape)


def _parsed_once(wanted: Wanted) -> Table:
    parsed = {} if wanted.parsed is None else wanted.parsed
    key = wanted.path.resolve(), wanted.decimal
    if key not in parsed:
        parsed[key] = read_table(wanted)
    table: Table = parsed[key]
    return table


def read_text(wanted: Wanted, _: ExitStack) -> StoredArray:
    """Read a table."""
    table = _parsed_once(wanted)
    if wanted.is_indexed:
        return StoredArray.of(table.values)
    grid = wanted.grid
    first = bases_of(wanted.grid)[0]
    rows, columns = table.values.shape
    if grid.ndim == 1:
        if rows <= 3 < columns:
            _check_columns(table, range(columns), wanted.path.name)
            table = Table(table.values.T, None, {})
        return StoredArray.of(_by_points(table, int(_is_coordinate(table, first)), wanted))
    if rows >= grid.size and columns > grid.ndim:
        return StoredArray.of(_by_points(table, grid.ndim, wanted))
    if grid.ndim == 3 or rows >= grid.size:
        raise ValueError(
            f"{wanted.path.name} has {rows} rows of {columns} numbers, whose order on the grid is "
            f"ambiguous: begin each of {grid.size} rows with its point, as "
            + ", ".join("xyz"[: grid.ndim])
        )
    _check_columns(table, range(columns), wanted.path.name)
    if wanted.transpose or columns == grid.shape[1] or not _is_coordinate(table, first):
        return StoredArray.of(table.values)
    places, size = _indices(table.values[:, 0], "x", first, wanted.path.name)
    if size != rows:
        raise ValueError(f"{wanted.path.name} has two rows for one x")
    return StoredArray.of(table.values[np.argsort(places), 1:])
