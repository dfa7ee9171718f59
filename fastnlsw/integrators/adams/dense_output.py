"""Reading a state: at its step, or within the next."""

import numpy as np

from ...aliases import ComplexArray, RealArray
from ...compiled.views import DOUBLE_LANES
from ...engine.layout import Block
from ...equation.state import SpectralState
from ..segment import Segment
from .state import AdamsState
from .update import add_products
from .weights import D0


class DenseOutput(SpectralState):
    """The solution `fraction` of a step after a state.

    Between steps it follows the scheme's own polynomial for F̂, and so keeps the order.
    """

    def __init__(
        self, state: AdamsState, segment: Segment, fraction: float, absorbed: RealArray
    ) -> None:
        step_time = segment.time(state.step)
        t = segment.clamp(step_time + fraction * segment.dt)
        super().__init__(state.equation, t, state.step, state.scheme.eps2, absorbed)
        self._state = state
        self._scheme = state.scheme
        self._fraction = fraction
        self._elapsed = state.elapsed(fraction)
        self._polynomial = state.next_polynomial(segment.clamp(step_time)) if fraction else None

    def psi(self, block: Block) -> ComplexArray:
        """Return ψ̂. At a step it has the very bits that the next update finds."""
        state = self._state
        scheme = self._scheme
        if self._polynomial or scheme.harmonics > 1:
            return self.modes(block)[0]
        mu2 = self.equation.linear.symbol(block)
        rows = self.equation.linear.rows
        table = np.empty((rows, scheme.weight_rows, block.size + DOUBLE_LANES), state.space.dtype)
        weights = scheme.step_weights(mu2, table)
        psi = state.folded[0, :, block.span] + state.folded[1, :, block.span]
        for age, force in enumerate(state.past(block)):
            for c in range(len(psi)):
                add_products(weights[c % rows, D0 + age], force[c], psi[c])
        return psi

    def modes(self, block: Block) -> tuple[ComplexArray, ComplexArray]:
        if self._polynomial:
            mu2, branches, derivatives = self._polynomial(block)
            branches = self._scheme.propagate(mu2, branches, derivatives, self._fraction)
        else:
            mu2, branches, _ = self._state.unfold(block)
        psi, velocity = self._scheme.modes(mu2, branches, self._elapsed)[..., : block.size]
        return psi, velocity
