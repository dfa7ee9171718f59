"""The passes in 1D. There is only one line, so vectors run along it and tiles are one wide."""

from ..aliases import Array
from ..compiled.jit import kernel
from ..compiled.views import View, address, call, single_rows
from .lines import Line


@kernel
def carry(line: Line, source: Array, target: Array, tile: Array) -> None:
    """Transform the leading elements of one array into those of another."""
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


def pencil_pass(pointer: View, worker: int) -> None:
    """Update the modes."""
    job = pointer[0]
    forward, backward = job.shape.axis
    data, _, planes = job.work
    values = job.tiles[0, 0]
    tile = job.tiles[0, 1, 0]
    for c in range(job.returning):
        carry(forward, data[planes[c, 0] :], values[c], tile)
    call(job.kernel[0], (job.kernel[1], 0, 0, 0, 0))
    for c in range(len(planes)):
        carry(backward, values[c], data[planes[c, 0] :], tile)


def slab_pass(pointer: View, worker: int) -> None:
    """Map the values. The job's one tile is the work array itself."""
    pointwise, pointwise_job = pointer[0].kernel
    call(pointwise, (pointwise_job, 0, 0, 0, 0))
