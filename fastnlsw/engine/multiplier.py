"""Multiplying the modes along one axis, as a single transform from values to values.

Such a *multiplier* goes forward, takes mode k to (1 + gₖ) times itself, and goes back, all within
one tile. It is a `Line`, so a pass can use it wherever it would transform.
"""

from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, IndexArray
from ..compiled.threads import BoundKernel
from ..compiled.views import address, call, pointer
from ..domain.basis import Basis
from . import butterflies
from .fourier import Program, radices_of
from .lines import Axis, Line
from .settings import EngineSettings


class _Call(NamedTuple):
    function: int
    plan: int


class _Job(NamedTuple):
    """A stage of `butterflies.py` between two plans. Its factors are a row of `growths`.

    That row is the clock's reading less `lag`.
    """

    forward: _Call
    middle: IndexArray
    backward: _Call
    growths: ComplexArray
    clock: IndexArray
    lag: int


def _multiply(job: _Job, tile: int, _: int) -> None:
    growths = job.growths[(job.clock[0] - job.lag) % len(job.growths)]
    middle = pointer(address(job.middle, 1), job.middle)
    call(job.forward.function, (job.forward.plan, tile, tile))
    call(middle[butterflies.ROUTINE], (address(middle, 0), tile, address(growths, 0)))
    call(job.backward.function, (job.backward.plan, tile, tile))


def _moves_in_place(axis: Axis, factors: IndexArray, spare_row: int) -> list[list[int]]:
    """Return the moves from the exits of one transform to the entries of the other.

    No row may be written before it has been read. So each chain of moves is followed from its free
    end, and each cycle is opened by a move to the spare row, with the g = 0 after the last mode's.
    """
    sources = axis.forward.exit.tolist()
    targets = axis.backward.entry.tolist()
    mode_into = {row: mode for mode, row in enumerate(targets)}
    moves = []

    def fill(row: int) -> None:
        while row in mode_into:
            mode = mode_into.pop(row)
            moves.append([row, sources[mode], factors[mode], mode])
            row = sources[mode]

    for row in sorted(set(targets) - set(sources)):
        fill(row)
    for mode, row in enumerate(sources.copy()):
        if targets[mode] in mode_into:
            if row != targets[mode]:
                moves.append([spare_row, row, 1, len(sources)])
                sources[mode] = spare_row
            fill(row)
    return moves


class Multiplier(NamedTuple):
    """A multiplier's `line`, which points to the `kernels`."""

    line: Line
    kernels: list[BoundKernel]


class MultiplierPlan:
    """Makes the multipliers along an axis, whose own transforms are `axis`."""

    def __init__(self, basis: Basis, axis: Axis, settings: EngineSettings) -> None:
        self._axis = axis
        self._program = Program(max(line.height for line in axis), settings.dtype, wide=True)
        radices = radices_of(basis.cells)
        has_butterflies = len(radices) > 1 and butterflies.RADICES.issuperset(radices)
        if basis.name == "periodic" and settings.engine == "tiled" and has_butterflies:
            self._plan_convolution(basis)
        else:
            self._plan_moves()

    def _plan_moves(self) -> None:
        """Use the axis's own transforms, and move the modes between them."""
        forward, backward = self._axis
        # The scales are whole multiples of the least, which can wait for the way out.
        unit = abs(forward.scale).min()
        factors = np.rint(forward.scale / unit).astype(int)
        moves = _moves_in_place(self._axis, factors, spare_row=self._program.reserve(1))
        self._program.add("move", 0, len(moves), places=moves)
        self._program.convert_at_both_ends()
        self._middle = self._program.assemble()
        self._forward = _Call(forward.function, forward.plan)
        self._after_intake = _Call(forward.function, forward.intake.rest)
        self._backward = _Call(backward.function, backward.plan)
        self._exit = backward.exit
        self._scale = unit * backward.scale

    def _plan_convolution(self, basis: Basis) -> None:
        """Leave the modes where the FFT puts them. Its output l is mode −l, and the same again."""
        n = basis.cells
        middle = self._program.convolution(n, modes=np.argsort(-basis.slots(n) % n))
        parts = slice(0, middle), slice(1, middle), slice(middle + 1, None)
        self._codes = [self._program.assemble(part) for part in parts]
        self._middle = self._program.assemble(slice(middle, middle + 1))
        self._forward, self._after_intake, self._backward = (
            _Call(butterflies.runner(), code.ctypes.data) for code in self._codes
        )
        self._exit = -np.arange(n) % n
        self._scale = self._axis.backward.scale / n

    def multiplier(self, growths: ComplexArray, clock: IndexArray, lag: int) -> Multiplier:
        """Return the multiplier by `growths`: the g as [stage, mode], with a zero after them."""

        def bound(forward: _Call) -> BoundKernel:
            job = _Job(forward, self._middle, self._backward, growths, clock, lag)
            return BoundKernel(_multiply, job, integers=2)

        whole = bound(self._forward)
        after_intake = bound(self._after_intake)
        forward = self._axis.forward
        line = forward._replace(
            function=whole.function,
            plan=whole.job,
            exit=self._exit,
            scale=self._scale,
            height=self._program.height,
            intake=forward.intake._replace(rest=after_intake.job),
        )
        return Multiplier(line, [whole, after_intake])
