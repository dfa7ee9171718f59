"""The passes in 1D. There is only one line, so vectors run along it and tiles are one wide."""

from ..aliases import Array
from ..compiled.jit import inline, kernel
from ..compiled.views import address, call, lanes_of, single_rows
from .lines import Line
from .passes import Job


@inline
def _carry_in_order(line: Line, source: Array, target: Array, tile: Array) -> None:
    """Transform with a routine of `single.py`. With dealiasing, all modes pass through the tile."""
    lanes = lanes_of(tile)
    scratch = address(tile, (line.whole + lanes - 1) // lanes * lanes)
    kept = line.whole - len(line.blank)
    given = address(source, 0)
    if len(line.entry) < line.whole:
        for k in range(line.whole):
            tile[k] = source[k] if k < kept else 0
        given = address(tile, 0)
    if len(line.exit) == line.whole:
        call(line.function, (line.plan, given, address(target, 0), scratch))
        return
    call(line.function, (line.plan, given, address(tile, 0), scratch))
    for k in range(len(line.exit)):
        target[k] = tile[k] if k < kept else 0


@kernel
def carry(line: Line, source: Array, target: Array, tile: Array) -> None:
    """Transform the leading elements of one array into those of another."""
    if line.whole:
        _carry_in_order(line, source, target, tile)
        return
    inputs = single_rows(source, 0)
    rows = single_rows(tile, 0)
    outputs = single_rows(target, 0)
    for j in range(len(line.entry)):
        rows[line.entry[j]] = inputs[j]
    for row in line.blank:
        rows[row] = 0j
    call(line.function, (line.plan, address(tile, 0), address(tile, 0)))
    for k in range(len(line.exit)):
        outputs[k] = line.scale[k] * rows[line.exit[k]]


def pencil_pass(job: Job, worker: int) -> None:
    """Update the modes."""
    axis = job.shape.axis
    data = job.work.data
    planes = job.work.planes
    values = job.tiles[0, 0]
    tile = job.tiles[0, 1, 0]
    for c in range(job.returning):
        carry(axis.forward, data[planes[c, 0] :], values[c], tile)
    call(job.kernel, (job.kernel_job, 0, 0, 0, 0))
    for c in range(len(planes)):
        carry(axis.backward, values[c], data[planes[c, 0] :], tile)


def slab_pass(job: Job, worker: int) -> None:
    """Map the values. The job's one tile is the work array itself."""
    call(job.kernel, (job.kernel_job, 0, 0, 0, 0))
