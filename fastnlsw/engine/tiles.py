"""Moving lines between a work array and tiles, which are small enough to transform in cache.

A tile's row j holds element j of one line per lane. Lanes beyond the edge of the grid only pad.
The tiled engine transforms lanes in pairs, so rounding errors pass between a line and the padding.
Padding is therefore cleared wherever it could grow from step to step, or change a bit of a result.
"""

from ..aliases import Array
from ..compiled.jit import inline, piece
from ..compiled.views import (
    address,
    call,
    lanes_of,
    load_across,
    per_cache_line,
    prefetch,
    rows,
    store_across,
)
from .intake import load_row
from .lines import Line


@inline
def prefetch_next_tile(array: Array, offset: int, count: int, p: int) -> None:
    """Prefetch vector p of the tile after the one that has `count` vectors from this offset on.

    A kernel reads an array in short bursts between two transforms, which is too seldom for the
    CPU's own prefetching.
    """
    lanes = lanes_of(array)
    for line in range(0, lanes, per_cache_line(array)):
        prefetch(array, offset + (count + p) * lanes + line)


@inline
def transform(line: Line, tile: Array) -> None:
    """Transform a tile whose inputs are in place."""
    target = rows(tile, 0)
    for row in line.blank:
        target[row] = 0j
    call(line.function, (line.plan, address(tile, 0), address(tile, 0)))


@inline
def _clear_padding(tile: Array, filled: int) -> None:
    for lane in range(filled, lanes_of(tile)):
        for at in range(lane, len(tile), lanes_of(tile)):
            tile[at] = 0


@inline
def spread(line: Line, data: Array, start: int, tile: Array) -> None:
    """Put consecutive rows of `data` in place as inputs."""
    source = rows(data, start)
    target = rows(tile, 0)
    for j in range(len(line.entry)):
        target[line.entry[j]] = source[j]


@inline
def collect(line: Line, tile: Array, data: Array, start: int) -> None:
    """Copy the outputs to consecutive rows of `data`."""
    source = rows(tile, 0)
    target = rows(data, start)
    for k in range(len(line.exit)):
        target[k] = line.scale[k] * source[line.exit[k]]


@piece
def fetch(line: Line, data: Array, start: int, steps: Array, tile: Array, filled: int) -> None:
    """Transform lines that cross memory into a tile: element j lies `steps[j]` on.

    Only the first `filled` lanes hold lines. The others come out as zeros.
    """
    intake = line.intake
    if intake.function and filled == lanes_of(tile):
        inside = address(tile, 0)
        column = address(data, start)
        inputs = address(intake.inputs, 0)
        call(intake.function, (intake.stage, inside, column, address(steps, 0), inputs))
        call(line.function, (intake.rest, inside, inside))
    else:
        for j in range(len(line.entry)):
            rows(tile, 0)[line.entry[j]] = load_row(data, start + steps[j])
        _clear_padding(tile, filled)
        transform(line, tile)
        _clear_padding(tile, filled)


@piece
def scatter(line: Line, tile: Array, data: Array, start: int, steps: Array) -> None:
    """Write the outputs back where `fetch` reads."""
    source = rows(tile, 0)
    for k in range(len(line.exit)):
        rows(data, start + steps[k])[0] = line.scale[k] * source[line.exit[k]]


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
def sweep(line: Line, data: Array, start: int, steps: Array, columns: Array, tile: Array) -> None:
    """Transform in place all the lines that cross memory at these columns."""
    for column in columns:
        fetch(line, data, start + column, steps, tile, lanes_of(tile))
        scatter(line, tile, data, start + column, steps)
