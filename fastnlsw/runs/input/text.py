"""The field in a table: a row per point with or without its coordinates, or in 2D a matrix."""

import re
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
        if is_near and len(set(places)) == len(points):
            return places, len(points)
    points = basis.points
    raise ValueError(
        f"the {axis} column of {file} has {len(set(x))} values from {x.min():g} to {x.max():g}, "
        f"which are not the grid's {len(points)} points from {points[0]:g} to {points[-1]:g}. Give "
        f"the file's own grid with grid = {{ … }}, or if this is no {axis} column, name the "
        "columns in a header"
    )


def _is_coordinate(table: Table, basis: Basis) -> bool:
    """Say whether the first column is x: by its name, or if it steps evenly or across the box."""
    x = table.values[:, 0]
    name = (table.names or [""])[0]
    if table.values.shape[1] < 2 or len(x) < 3 or x.imag.any() or _PART.search(name):
        return False
    steps = np.diff(x.real) * np.sign(x[-1].real - x[0].real)
    is_even = bool((abs(steps - steps.mean()) <= 2 * _SLACK * steps.mean()).all())
    spans = abs(np.sort(x.real)[[0, -1]] - [basis.a, basis.b]).max() < basis.length / 4
    return bool(re.match(r"(?i)x\b", name)) or bool((steps > 0).all() and (is_even or spans))


def _values(columns: Array, names: list[str] | None, wanted: Wanted) -> Array:
    """Return the one field that these columns hold."""
    if names is None:
        if columns.shape[1] == 1:
            return columns[:, 0]
        if columns.shape[1] == 2 and columns.dtype.kind != "c":
            return columns[:, 0] + 1j * columns[:, 1]
        raise ValueError(
            f"{wanted.path.name} is ambiguous: it has {columns.shape[1]} columns of values and no "
            'header. Name them in one, and choose with name = "…"'
        )
    fields: dict[str, Array] = {}
    for name, column in zip(names, columns.T, strict=True):
        part = _PART.search(name)
        stem = _PART.sub("", name).strip(" _.()[]") or wanted.key
        if stem in fields and not part:
            raise ValueError(f"{wanted.path.name} has two columns named {name!r}")
        fields[stem] = fields.get(stem, 0) + (1j * column if part and not part[1] else column)
    return fields[wanted.pick(list(fields), "column")]


def _by_points(table: Table, count: int, wanted: Wanted) -> Array:
    """Return the field of a table whose first `count` columns are coordinates."""
    values = _values(table.values[:, count:], table.names and table.names[count:], wanted)
    if not count:
        return values
    axes = zip(table.values.T, "xyz", bases_of(wanted.grid), strict=False)
    places, shape = zip(*(_indices(*axis, wanted.path.name) for axis in axes), strict=True)
    if len(values) != np.prod(shape) or len(set(zip(*places, strict=True))) < len(values):
        raise ValueError(
            f"{wanted.path.name} must have one row for each of {shape} points, and no two for one"
        )
    field = np.empty(shape, values.dtype)
    field[places] = values
    return field


def read_text(wanted: Wanted, _: ExitStack) -> StoredArray:
    """Read a table."""
    table = read_table(wanted)
    grid = wanted.grid
    first = bases_of(wanted.grid)[0]
    rows, columns = table.values.shape
    if grid.ndim == 1:
        if rows <= 3 < columns:
            table = Table(table.values.T, None)
        return StoredArray.of(_by_points(table, int(_is_coordinate(table, first)), wanted))
    if rows >= grid.size and columns > grid.ndim:
        return StoredArray.of(_by_points(table, grid.ndim, wanted))
    if grid.ndim == 3 or rows >= grid.size:
        raise ValueError(
            f"{wanted.path.name} has {rows} rows of {columns} numbers, whose order on the grid is "
            f"ambiguous: begin each of {grid.size} rows with its point, as "
            + ", ".join("xyz"[: grid.ndim])
        )
    if columns == grid.shape[1] or not _is_coordinate(table, first):
        return StoredArray.of(table.values)
    places, size = _indices(table.values[:, 0], "x", first, wanted.path.name)
    if size != rows:
        raise ValueError(f"{wanted.path.name} has two rows for one x")
    return StoredArray.of(table.values[np.argsort(places), 1:])
