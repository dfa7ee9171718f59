"""The initial data's own scales. Estimates that rest on them do not depend on the units."""

from dataclasses import dataclass

import numpy as np

from ..aliases import ComplexArray
from ..engine.layout import Block
from ..engine.sums import sum_modes
from ..terms.equation import Equation
from .branches import Branches
from .initial import InitialData

#: ‖F‖/‖ψ‖ in the paper's problem. A problem's own time is this over its pace, and so is 1 there.
PAPER_PACE = 0.43
#: A weak nonlinearity may yet grow, so the pace is at least this times the mean of |μ|². It keeps
#: the paper's problem, where that mean is ½, just above the bound.
_DISPERSION = 0.8
#: Beyond this pace·ε² the two scales are not separate. Fitted on the paper's problem.
MOST_COUPLING = 0.06


@dataclass(frozen=True)
class Scales:
    """The free oscillation at frequency 1/ε² as a `share` of ψ, and the slow motion's `pace`.

    `h1` is the oscillation's own ‖u‖ + ‖∇u‖.
    """

    share: float = 0.0
    pace: float = 0.0
    h1: float = 0.0

    @classmethod
    def measure(
        cls, equation: Equation, data: InitialData, eps2: float, frequency: float = 0.0
    ) -> "Scales":
        """Measure data that turns like exp(−i·frequency·t). What F̂ drives of Y₊ is not free."""
        space, branches = equation.space, Branches(eps2)

        def parts(block: Block) -> tuple[ComplexArray, ComplexArray]:
            mu2, force = space.mu2(block), data.force[block].astype(complex)
            fast, slow = branches.split(mu2, *data.modes[..., block.span])
            r, beta, _ = branches.frequencies(mu2)
            free = fast - force / (r * (beta + frequency)) if eps2 else fast
            fields = np.concatenate([free, fast + slow - free, force])
            return fields, fields

        sums = sum_modes(space, parts)
        squares, gradients = (x.reshape(3, -1).sum(axis=1) for x in (sums.square, sums.gradient))
        free, rest, force = np.sqrt(squares)
        size = max(free, rest, np.finfo(float).tiny)
        if force and equation.source.present:
            # However small ψ starts, a source builds it up until dispersion carries it off.
            axes = zip(equation.problem.dispersion, space.grid.bounds, strict=True)
            lowest = sum(d * (np.pi / (b - a)) ** 2 for d, (a, b) in axes)
            size = max(size, force / (gradients[2] / squares[2] + lowest))
        dispersion = _DISPERSION * gradients[:2].sum() / (squares[:2].sum() or 1)
        if eps2:  # Only a true coupling may count as mixing the scales.
            dispersion = min(dispersion, MOST_COUPLING / 2 / eps2)
        h1 = free + np.sqrt(gradients[0] / min(equation.problem.dispersion))
        return cls(float(free / size), float(max(force / size, dispersion)), float(h1))
