"""Transforms along one axis. This is the only place where the two engines differ."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import Array
from ..domain.basis import Basis
from . import butterflies
from .fftw import FftwPlan
from .intake import INTAKES, intake
from .layout import stagger
from .matrix import MatrixPlan
from .plan import Plan
from .single import SinglePlan, fills_lanes

_NO_STAGES = np.zeros(1, np.int64)


class Intake(NamedTuple):
    """A first stage that reads its own inputs, as in `intake.py`, or none if `function` is 0.

    Row r takes input `inputs[r]`, and the plan `rest` completes the transform.
    """

    function: int = 0
    stage: int = 0
    inputs: Array = _NO_STAGES
    rest: int = 0


class Line(NamedTuple):
    """A transform of every line in a tile.

    Put input j in row `entry[j]`, zero the rows `blank`, and call `function(plan, tile, tile)`.
    Output k is then `scale[k]` times row `exit[k]`. The tile needs `height` rows.

    The single line of a 1D grid may be transformed as in `single.py` instead, by a call of
    `function(plan, source, target, scratch)` on `whole` numbers in order. Otherwise that is 0.
    """

    function: int
    plan: int
    entry: Array
    blank: Array
    exit: Array
    scale: Array
    height: int
    intake: Intake = Intake()
    whole: int = 0


class Axis(NamedTuple):
    """The transforms from values to coefficients, and back."""

    forward: Line
    backward: Line


class RowPermutation(NamedTuple):
    """How a kernel sits between two transforms, and so saves the copies that would reorder rows.

    Its input j is `scale[j]` times row `exit[j]` of one tile, and its output goes to row
    `entry[j]` of another.
    """

    exit: Array
    scale: Array
    entry: Array


@functools.cache
def unpermuted(count: int, dtype: DTypeLike) -> RowPermutation:
    """Return the permutation that keeps this many rows as they are."""
    return RowPermutation(np.arange(count), np.ones(count, np.finfo(dtype).dtype), np.arange(count))


def identity(count: int, dtype: DTypeLike) -> Line:
    """Return the transform that leaves lines of this length as they are."""
    rows = np.arange(count)
    ones = np.ones(count, np.finfo(dtype).dtype)
    return Line(
        function=butterflies.runner(),
        plan=_NO_STAGES.ctypes.data,
        entry=rows,
        blank=rows[:0],
        exit=rows,
        scale=ones,
        height=count,
    )


class TransformPlanner:
    """Makes the lines of one engine, and owns the plans that they point to."""

    def __init__(self, engine: str, dtype: DTypeLike, width: int, planning: str) -> None:
        self._engine = engine
        self._width = width
        self._planning = planning
        self._dtype: np.dtype[Any] = np.dtype(dtype)
        self._plans: list[Any] = []
        #: The FFT of the single line of a 1D grid, if that is treated as a matrix.
        self.matrix: MatrixPlan | None = None

    def axis(self, modes: Basis, points: Basis, crosses: bool) -> Axis:
        """Plan between the modes of one basis and the points of the same, or of a finer one.

        The points may also be the first ones of a period, which is zero at the rest. Only an axis
        that `crosses` memory has use for an intake.
        """
        if modes.name != points.name or modes.size > points.size:
            return self._extended_axis(modes, points.size, crosses)
        slots = points.slots(modes.size)
        # On a finer grid the Nyquist mode lacks its partner, so it stays out of the products.
        kept = modes.size if points == modes else modes.paired
        if self._is_matrix(points):
            return self._single_axis(SinglePlan(points, self._dtype), modes, points, kept)
        forward, backward = (self._line(kind, points, crosses) for kind in points.kinds)
        scale = forward.scale[slots] / points.cells
        scale[kept:] = 0
        forward = forward._replace(exit=forward.exit[slots], scale=scale)
        backward = backward._replace(
            entry=backward.entry[slots],
            blank=np.delete(backward.entry, slots[:kept]),
            scale=backward.scale * points.backward_scale,
        )
        return Axis(_with_inputs(forward), _with_inputs(backward))

    def _extended_axis(self, period: Basis, count: int, crosses: bool) -> Axis:
        forward, backward = self.axis(period, period, crosses)
        forward = forward._replace(entry=forward.entry[:count], blank=forward.entry[count:])
        backward = backward._replace(exit=backward.exit[:count], scale=backward.scale[:count])
        return Axis(_with_inputs(forward), backward)

    def _is_matrix(self, basis: Basis) -> bool:
        return self._engine == "tiled" and self._width == 1 and fills_lanes(basis, self._dtype)

    def _single_axis(self, plan: SinglePlan, modes: Basis, points: Basis, kept: int) -> Axis:
        self._plans.append(plan)
        self.matrix = plan.matrix
        ones = np.ones(points.size, np.finfo(self._dtype).dtype)
        at_points = np.arange(points.size)
        at_modes = at_points[: modes.size]
        blank = at_points[kept:]
        # The tile has the scratch, and room before it for all the modes of a finer grid.
        height = stagger(points.size, self._dtype) + plan.scratch_size
        forward = Line(
            plan.forward.function,
            plan.forward.job,
            at_points,
            blank,
            at_modes,
            ones[: modes.size],
            height,
            whole=points.size,
        )
        backward = Line(
            plan.backward.function,
            plan.backward.job,
            at_modes,
            blank,
            at_points,
            ones,
            height,
            whole=points.size,
        )
        return Axis(forward, backward)

    def _line(self, kind: str, basis: Basis, crosses: bool) -> Line:
        """Return the transform that FFTW calls `kind`, with FFTW's order and scale."""
        natural = np.arange(basis.size)
        real = np.finfo(self._dtype).dtype
        if self._engine == "fftw":
            fftw = FftwPlan(kind, basis.size, self._width, self._dtype, self._planning)
            self._plans.append(fftw)
            ones = np.ones(basis.size, real)
            return Line(fftw.function, fftw.plan, natural, natural[:0], natural, ones, basis.size)
        plan = Plan(kind, basis.cells, self._dtype, self._width > 1)
        self._plans.append(plan)
        program = plan.code.ctypes.data
        scale = plan.scale.astype(real)
        return Line(
            butterflies.runner(),
            program,
            plan.entry,
            natural[:0],
            plan.exit,
            scale,
            plan.height,
            self._intake(plan) if crosses else Intake(),
        )

    def _intake(self, plan: Plan) -> Intake:
        if not plan.kinds or plan.kinds[0].name not in INTAKES:
            return Intake()
        function = intake(plan.kinds[0], self._dtype)
        return Intake(function, plan.code[1:].ctypes.data, rest=plan.rest.ctypes.data)


def _with_inputs(line: Line) -> Line:
    """Tell the intake which input each row takes, or drop it if some rows take none."""
    inputs = np.argsort(line.entry)
    return line._replace(
        intake=Intake() if line.blank.size else line.intake._replace(inputs=inputs)
    )
