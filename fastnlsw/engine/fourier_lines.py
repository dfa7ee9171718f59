"""A pass over the Fourier modes along x or y of an open work array, whatever its walls are.

Each line is taken as one period of the box, with a zero at a Dirichlet wall. A factor k then gives
an antisymmetric derivative, which that of a sine or cosine series is not.
"""

import numpy as np

from ..aliases import RealArray
from ..compiled.records import Packed
from ..domain.basis import Fourier
from ..domain.grid import bases_of
from . import passes
from .layout import WorkArray, apart, zeros
from .lines import Axis, RowPermutation, TransformPlanner
from .loop import Kernel, Pass
from .space import Space


class FourierLines:
    """The lines along axis 0 or 1 of a space in 2D or 3D that is not padded.

    Attributes:
        wavenumbers: The k of each row of a tile. It is zero for the Nyquist mode.
        across: The other one of x and y, as a vector for each tile.
    """

    def __init__(self, space: Space, axis: int) -> None:
        self.space = space
        self.axis = axis
        bases = bases_of(space.grid)
        own = bases[axis]
        period = Fourier(own.a, own.b, own.cells)
        #: Whether the lines cross memory, as pencils do.
        self.are_pencils = axis < space.grid.ndim - 1
        settings = space.settings
        self._planner = TransformPlanner(
            settings.engine, space.dtype, space.width, settings.planning
        )
        self.transforms = self._planner.axis(period, own, self.are_pencils)
        self.wavenumbers: RealArray = np.where(np.arange(own.cells) < period.paired, period.mu, 0)

        other_points = bases[1 - axis].points
        self.across: RealArray
        if axis == 0:
            self.across = other_points[space.indices[0]].ravel()
        elif self.are_pencils:
            own_planes = other_points[space.planes.start : space.planes.stop]
            self.across = np.repeat(own_planes, len(space.strips) * space.lanes)
        else:
            self.across = space.across_tiles([other_points])


class FourierLinePass(Pass):
    """Forward along those lines, a kernel whose place is the tile's offset, and back."""

    def __init__(self, lines: FourierLines, work: WorkArray, kernel: Kernel) -> None:
        space = lines.space
        self._lines = lines
        self._open_work = work
        forward, backward = lines.transforms
        tile_size = apart((max(forward.height, backward.height) + 1) * space.lanes, space.dtype)
        tiles = zeros((space.settings.threads, 2, len(work.planes), tile_size), space.dtype)
        permutation = RowPermutation(forward.exit, forward.scale, backward.entry)
        if not lines.are_pencils:
            slabs = space.slab_shape(finds="values", leaves="values").value
            # A slab pass begins with what it calls the backward transform.
            shape = Packed(slabs._replace(last=Axis(forward=backward, backward=forward)))
            super().__init__(space, work, kernel, passes.slab_pass, shape, tiles, permutation)
            return

        pencils = space.pencil_shape.value._replace(
            axis=lines.transforms, place_stride=len(forward.exit) * space.lanes
        )
        if lines.axis == 1:  # Each strip of each plane is a column, whose elements are its lines.
            plane_starts = np.arange(len(space.planes)) * space.plane_size
            filled = np.minimum(space.grid.shape[-1] - space.strips, space.lanes)
            pencils = pencils._replace(
                columns=np.add.outer(plane_starts, space.strips).ravel(),
                filled=np.tile(filled, len(space.planes)),
            )
            component_starts = np.arange(len(work.planes)) * len(space.planes) * space.plane_size
            steps = np.arange(space.grid.shape[1]) * space.pitch
            work = work._replace(planes=np.add.outer(component_starts, steps))
        super().__init__(
            space, work, kernel, passes.pencil_pass, Packed(pencils), tiles, permutation
        )

    def __call__(self) -> bool:
        if self._lines.axis:
            return super().__call__()
        self.space.transpose(self._open_work, to_pencils=True)
        super().__call__()
        self.space.transpose(self._open_work, to_pencils=False)
        return True
