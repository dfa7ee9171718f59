"""Transforms between values on a grid and its modes, a block at a time."""

import functools
from collections.abc import Callable
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array
from ..compiled.records import Packed
from ..compiled.threads import Item, map_threads
from ..domain.grid import Grid, bases_of, real_bases_of
from ..domain.ranks import Ranks
from ..support.memory import release
from . import interval, passes
from .layout import BLOCK, Block, Layout, WorkArray, apart, stagger, zeros
from .lines import Axis, TransformPlanner, identity
from .matrix import MatrixPlan
from .multiplier import MultiplierPlan
from .settings import EngineSettings

Result = TypeVar("Result")
#: Takes a run of planes, and the values on them as [component, plane, ...].
Visitor: TypeAlias = Callable[[slice, Array], Result]
#: What a slab pass finds in a work array, and what it leaves there. `SlabPass` explains them.
Found: TypeAlias = Literal["modes", "lines", "values", "nothing"]
Left: TypeAlias = Literal["modes", "values", "nothing"]

#: The bytes from which a spent work array gives its pages back early.
_WORTH_RELEASING = 1 << 26
#: The points up to which a space is kept for the next run.
_SMALL_SPACE = 1 << 20


def space_for(grid: Grid, fine: Grid, settings: EngineSettings) -> "Space":
    """Return a space. Small ones are kept, since planning one takes as long as a short solve.

    That is only for the tiled engine in one process: FFTW's plans depend on its wisdom.
    """
    if settings.engine == "tiled" and settings.ranks.comm is None and fine.size <= _SMALL_SPACE:
        return _kept_space(grid, fine, settings.dtype, settings.threads, settings.spawned_threads)
    return Space(grid, fine, settings)


@functools.lru_cache(maxsize=32)
def _kept_space(
    grid: Grid, fine: Grid, dtype: np.dtype[np.complexfloating], threads: int, spawned: int
) -> "Space":
    settings = EngineSettings("tiled", dtype, threads, spawned, "estimate", Ranks(), local_ranks=1)
    return Space(grid, fine, settings)


class Space(Layout):
    """A layout with its transforms. With MPI, every rank calls each method that takes a function.

    Those functions run on several threads, each call on its own block. A period has Fourier's
    modes, or Hartley's if the space `has_real_bases`.
    """

    def __init__(
        self, grid: Grid, fine: Grid, settings: EngineSettings, has_real_bases: bool = False
    ) -> None:
        super().__init__(grid, fine, settings.dtype, settings.ranks)
        self.settings = settings
        self._planner = TransformPlanner(settings.engine, self.dtype, self.width, settings.planning)
        bases = real_bases_of if has_real_bases else bases_of
        axes = [
            self._planner.axis(*pair, crosses=axis < grid.ndim - 1)
            for axis, pair in enumerate(zip(bases(grid), bases(fine), strict=True))
        ]
        #: The transforms along each axis.
        self.axes = axes
        height = max(line.height for axis in axes for line in axis)
        self.tile_size = apart((height + 1) * self.width, self.dtype)  # With a spare row.
        filled = self.filled.sum(axis=1)
        #: The transforms along axis 0.
        self.pencil_shape = Packed(passes.Pencils(axes[0], self.columns, filled, place_stride=1))
        self._slab_shapes: dict[tuple[bool, Found, Left], Packed[passes.Slabs]] = {}
        #: The transforms of the single line in 1D.
        self._forward = Packed(axes[0].forward)
        self._backward = Packed(axes[0].backward)

        first, *others = bases_of(grid)
        #: ∫φ² of a mode is the product of a factor along axis 0 and a factor per [column, lane].
        #: The second is zero in the lanes that only pad.
        self.row_norms = first.norms
        factors = [basis.norms[index] for basis, index in zip(others, self.indices, strict=True)]
        self.column_norms = np.prod([self.filled, *factors], axis=0, dtype=float)

    @property
    def fourier_matrix(self) -> MatrixPlan | None:
        """The FFT of a periodic 1D grid, if that is treated as a matrix."""
        return self._planner.matrix if self.grid.boundary == ("periodic",) else None

    @functools.cached_property
    def multiplier_plans(self) -> list[MultiplierPlan]:
        """The plan of each axis's multipliers, in 2D or 3D and without dealiasing."""
        pairs = zip(bases_of(self.grid), self.axes, strict=True)
        return [MultiplierPlan(basis, axis, self.settings) for basis, axis in pairs]

    def slab_shape(
        self, tidy: bool = False, finds: Found = "modes", leaves: Left = "modes"
    ) -> Packed[passes.Slabs]:
        """Return the transforms within a slab. `SlabPass` says what the options mean."""
        options = tidy, finds, leaves
        if options not in self._slab_shapes:
            self._slab_shapes[options] = Packed(self._plan_slabs(*options))
        return self._slab_shapes[options]

    def _plan_slabs(self, tidy: bool, finds: Found, leaves: Left) -> passes.Slabs:
        is_box = self.grid.ndim == 3
        forward, backward = self.axes[-1]
        if finds == "values":
            backward = identity(len(backward.exit), self.dtype)
        if leaves == "values":
            forward = identity(len(forward.entry), self.dtype)
        length = self.grid.shape[-1]
        return passes.Slabs(
            middle=self.axes[self.grid.ndim // 2],
            last=Axis(forward, backward),
            steps=np.arange(self.slab_lines) * self.pitch,
            strips=self.strips if is_box else self.strips[:0],
            pitch=self.pitch,
            groups=self.groups,
            lines=self.lines,
            idle=np.arange(length, len(self.strips) * self.lanes if is_box and tidy else length),
            opens=finds == "modes",
            closes=leaves == "modes",
            reads=finds != "nothing",
            writes=leaves != "nothing",
        )

    def tiles(self, workers: int = 1, components: int = 1) -> Array:
        """Return two tiles per worker, as [worker, tile, component, row and lane]."""
        return zeros((workers, 2, components, self.tile_size), self.dtype)

    def modes(self, *lead: int) -> Array:
        """Return zeros over this rank's modes, as [*lead, mode]."""
        return zeros((*lead, stagger(self.size + self.lanes, self.dtype)), self.dtype)

    def slab_sums(self) -> Array:
        """Return zeros to which a map can add a sum over the points, as [slab, lane]."""
        return zeros((self.summed_slabs, self.lanes), np.finfo(self.dtype).dtype)

    def mode_norms(self, block: Block) -> Array:
        """Return ∫φ² for each mode of a block, and zero for those that only pad."""
        return (self.row_norms[:, None] * self.column_norms[block.columns, None]).ravel()

    def map_items(self, function: Callable[[Item], Result], items: list[Item]) -> list[Result]:
        """Apply a function to each of this rank's items."""

        def quietly(item: Item) -> Result:
            with np.errstate(all="ignore"):  # Callers check for NaN, and say what it means.
                return function(item)

        if self.ranks.size == 1 and len(items) == 1:  # A small grid would notice the rest.
            return [quietly(items[0])]
        with self.ranks.together():
            return map_threads(quietly, items, self.settings.spawned_threads)

    def map(self, function: Callable[[Block], Result], size: int = BLOCK) -> list[Result]:
        """Apply a function to each block of modes."""
        return self.map_items(function, self.blocks(size))

    def map_slabs(
        self, function: Callable[[slice, slice], Result], size: int = BLOCK
    ) -> list[Result]:
        """Apply a function to each block of (slabs, planes)."""
        return self.map_items(lambda block: function(*block), self.slab_blocks(size))

    def _move_columns(self, work: WorkArray, block: Block, modes: Array, inward: bool) -> None:
        tile = zeros([self.tile_size], self.dtype)
        shape = self.pencil_shape
        first = block.columns.start
        for planes, row in zip(work.planes, modes, strict=True):
            if self.width > 1:
                passes.move_columns(shape, first, work.data, planes, tile, row, inward)
            elif inward:
                interval.carry(self._backward, row, work.data[planes[0] :], tile)
            else:
                interval.carry(self._forward, work.data[planes[0] :], row, tile)

    def read(self, work: WorkArray, block: Block) -> Array:
        """Return a block of the work array's coefficients, as [component, mode]."""
        modes = np.empty((len(work.planes), block.size), self.dtype)
        self._move_columns(work, block, modes, inward=False)
        return modes

    def write(self, work: WorkArray, block: Block, modes: Array) -> None:
        """Set a block of the work array's coefficients from [..., mode], over all components."""
        modes = np.ascontiguousarray(modes, self.dtype).reshape(len(work.planes), -1)
        self._move_columns(work, block, modes, inward=True)

    def _move_slabs(
        self, work: WorkArray, slabs: slice, buffer: Array, inward: bool, tidy: bool = False
    ) -> None:
        shape = self.slab_shape(tidy)
        tile = zeros([self.tile_size], self.dtype)
        for starts, values in zip(work.slabs, buffer, strict=True):
            if self.width > 1:
                passes.move_slabs(shape, slabs.start, work.data, starts, tile, values, inward)
            else:
                stored = work.data[starts[0] :][: values.size].reshape(values.shape)
                np.copyto(*((stored, values) if inward else (values, stored)))

    def load(self, work: WorkArray, sample: Callable[[slice], Array]) -> None:
        """Fill a work array from `sample(planes)`, whose values are [component, plane, ...]."""

        def fill(slabs: slice, planes: slice) -> None:
            buffer, values = self.slab_buffer(len(work.slabs), slabs, planes)
            values[...] = sample(planes)
            self._move_slabs(work, slabs, buffer, inward=True)

        self.map_slabs(fill)
        self.transpose(work, to_pencils=True)

    def unload(self, work: WorkArray, visit: Visitor[Result]) -> list[Result]:
        """Hand the work array's values to `visit(planes, values)`. This ruins the work array."""

        def empty(slabs: slice, planes: slice) -> Result:
            buffer, values = self.slab_buffer(len(work.slabs), slabs, planes)
            self._move_slabs(work, slabs, buffer, inward=False)
            return visit(planes, values)

        self.transpose(work, to_pencils=False)
        return self.map_slabs(empty)

    def map_values(self, work: WorkArray, function: Visitor[Array]) -> bool:
        """Replace a work array's values by `function(planes, values)`. Say if all are finite."""

        def replace(slabs: slice, planes: slice) -> bool:
            buffer, values = self.slab_buffer(len(work.slabs), slabs, planes)
            self._move_slabs(work, slabs, buffer, inward=False, tidy=True)
            result = function(planes, values)
            buffer, values = self.slab_buffer(len(work.slabs), slabs, planes)
            values[...] = result
            self._move_slabs(work, slabs, buffer, inward=True)
            return bool(np.isfinite(result).all())

        self.transpose(work, to_pencils=False)
        finite = all(self.map_slabs(replace))
        self.transpose(work, to_pencils=True)
        return not self.ranks.any(not finite)

    def _put_values(self, work: WorkArray, sample: Callable[[slice], Array]) -> None:
        """Do as `load` does, but transform nothing."""
        values = self.values(work, writeable=True)
        first = self.planes.start

        def fill(slabs: slice, planes: slice) -> None:
            values[:, planes.start - first : planes.stop - first] = sample(planes)

        self.map_slabs(fill)
        self.transpose(work, to_pencils=True)

    def _get_values(self, work: WorkArray, block: Block) -> Array:
        """Do as `read` does, but transform nothing."""
        if self.width == 1:
            return self.values(work).copy()
        as_it_is = identity(self.depth, self.dtype)
        shape = Packed(self.pencil_shape.value._replace(axis=Axis(as_it_is, as_it_is)))
        tile = zeros([self.tile_size], self.dtype)
        values = np.empty((len(work.planes), block.size), self.dtype)
        for planes, row in zip(work.planes, values, strict=True):
            passes.move_columns(shape, block.columns.start, work.data, planes, tile, row, False)
        return values

    def along_pencils(
        self, sample: Callable[[slice], Array], count: int, dtype: DTypeLike
    ) -> Array:
        """Return this many rows of real values, each laid out like an array over modes.

        With the result, that takes no more memory than one work array.
        """
        rows = zeros((count, stagger(self.size + self.lanes, self.dtype)), dtype)
        work = self.work_array(count, dtype=dtype)
        self._put_values(work, sample)

        def gather(block: Block) -> None:
            vectors = work.data.reshape(-1, self.width)
            starts = self.columns[block.columns, None] + work.planes[:, None, :]
            rows[:, block.span] = vectors.take(starts // self.width, axis=0).reshape(count, -1)

        self.map(gather)
        return rows

    def visit_lines(
        self, sample: Callable[[slice], Array], count: int, visit: Callable[[int, Array], Result]
    ) -> list[Result]:
        """Show each line of a field of this many components to `visit(axis, lines)`."""
        results: list[Result] = []
        work = self.work_array(count)

        def sample_and_visit(planes: slice) -> Array:
            values = sample(planes)
            for axis, size in enumerate(self.grid.shape[1:], 1):
                results.append(visit(axis, np.moveaxis(values, 1 + axis, -1).reshape(-1, size)))
            return values

        def visit_pencils(block: Block) -> Result:
            pencils = self.to_pencils(self._get_values(work, block), block)
            return visit(0, pencils.reshape(-1, self.depth))

        self._put_values(work, sample_and_visit)
        return results + self.map(visit_pencils)

    def collected(self, count: int, modes: Callable[[Block], Array]) -> Array:
        """Return a new array of this many rows over modes, which `modes(block)` fills."""
        rows = self.modes(count)
        self.map(lambda block: np.copyto(rows[:, block.span], modes(block)))
        return rows

    def tabulated(
        self, count: int, on_pencils: Callable[[list[Array]], Array], dtype: DTypeLike
    ) -> Array:
        """Return this many rows over modes, with zeros in those that only pad.

        The function takes each pencil's mode numbers along the axes after the first, and returns
        [row, pencil, mode along axis 0].
        """
        rows = zeros((count, stagger(self.size + self.lanes, self.dtype)), dtype)

        def fill(block: Block) -> None:
            filled = self.filled[block.columns]
            numbers = [index[block.columns][filled] for index in self.indices]
            rows[:, block.span] = self.from_pencils(on_pencils(numbers), block)

        self.map(fill)
        return rows

    def synthesise(self, work: WorkArray, modes: Callable[[Block], Array]) -> WorkArray:
        """Give a work array the coefficients `modes(block)`, and return it."""
        self.map(lambda block: self.write(work, block, modes(block)))
        return work

    def store(self, work: WorkArray, out: Array) -> None:
        """Move a work array's values to `out[component, plane, ...]`, this rank's planes only.

        Its pages go back to the system as those of `out` are filled.
        """
        first = self.planes.start

        def move(planes: slice, values: Array) -> None:
            out[:, planes.start - first : planes.stop - first] = values
            if work.data.nbytes > _WORTH_RELEASING:
                for starts in work.planes[:, planes]:
                    release(work.data[starts[0] : starts[0] + len(starts) * self.plane_size])

        self.unload(work, move)
