"""Moving lines between a work array and tiles, which are small enough to transform in cache.

A tile's row j holds element j of one line per lane. Lanes beyond the edge of the grid only pad.
The tiled engine transforms lanes in pairs, so rounding errors pass between a line and the padding.
Padding is therefore cleared wherever it could grow from step to step, or change a bit of a result.
"""

from ..aliases import Array
from ..compiled.jit import inline, piece
from ..compiled.views import address, call, lanes_of, load_across, prefetch, rows, store_across
from .lines import Line


@inline
def transform(line: Line, tile: Array) -> None:
    """Transform a tile whose inputs are in place."""
    target = rows(tile, 0)
    for row in line.blank:
        target[row] = 0j
    call(line.function, (line.plan, address(tile, 0), address(tile, 0)))


@inline
def transform_filled(line: Line, tile: Array, filled: int) -> None:
    """Transform a tile of which only the first lanes hold lines, and leave zeros in the others."""
    lanes = lanes_of(tile)
    for lane in range(filled, lanes):
        tile[lane::lanes] = 0
    transform(line, tile)
    for lane in range(filled, lanes):
        tile[lane::lanes] = 0


@inline
def spread(line: Line, data: Array, start: int, tile: Array) -> None:
    """Put consecutive rows of `data` in place as inputs."""
    source, target = rows(data, start), rows(tile, 0)
    for j in range(len(line.entry)):
        target[line.entry[j]] = source[j]


@inline
def collect(line: Line, tile: Array, data: Array, start: int) -> None:
    """Copy the outputs to consecutive rows of `data`."""
    source, target = rows(tile, 0), rows(data, start)
    for k in range(len(line.exit)):
        target[k] = line.scale[k] * source[line.exit[k]]


@piece
def gather(line: Line, data: Array, start: int, steps: Array, columns: Array, tiles: Array) -> None:
    """Fill a tile per column from lines that cross memory: element j lies `steps[j]` on.

    Neighbouring columns go together, so that each visit to memory takes several cache lines.
    """
    height = tiles.strides[0] // (lanes_of(data) * tiles.itemsize)
    target, count = rows(tiles, 0), len(line.entry)
    for j in range(count):
        row, at, ahead = line.entry[j], start + steps[j], start + steps[min(j + 8, count - 1)]
        for t in range(len(columns)):
            prefetch(data, ahead + columns[t])
            target[t * height + row] = rows(data, at + columns[t])[0]


@piece
def scatter(
    line: Line, tiles: Array, data: Array, start: int, steps: Array, columns: Array
) -> None:
    """Write the outputs back where `gather` reads."""
    height = tiles.strides[0] // (lanes_of(data) * tiles.itemsize)
    source = rows(tiles, 0)
    for k in range(len(line.exit)):
        row, scale, at = line.exit[k], line.scale[k], start + steps[k]
        for t in range(len(columns)):
            rows(data, at + columns[t])[0] = scale * source[t * height + row]


@inline
def gather_across(line: Line, data: Array, start: int, pitch: int, tile: Array) -> None:
    """Fill a tile from lines that run along memory, `pitch` apart."""
    target = rows(tile, 0)
    for j in range(len(line.entry)):
        target[line.entry[j]] = load_across(data, start + j, pitch)


@inline
def scatter_across(line: Line, tile: Array, data: Array, start: int, pitch: int) -> None:
    """Write the outputs back where `gather_across` reads."""
    source = rows(tile, 0)
    for k in range(len(line.exit)):
        store_across(data, start + k, pitch, line.scale[k] * source[line.exit[k]])


@piece
def sweep(line: Line, data: Array, start: int, steps: Array, columns: Array, tiles: Array) -> None:
    """Transform in place all the lines that cross memory at these columns."""
    for first in range(0, len(columns), len(tiles)):
        panel = columns[first : first + len(tiles)]
        gather(line, data, start, steps, panel, tiles)
        for t in range(len(panel)):
            transform(line, tiles[t])
        scatter(line, tiles, data, start, steps, panel)
