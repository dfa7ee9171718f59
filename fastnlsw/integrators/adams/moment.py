"""Reading a state: at its step, or within the next."""

import numpy as np

from ...aliases import ComplexArray, RealArray
from ...compiled.views import DOUBLE_LANES
from ...engine.layout import Block
from ...terms.equation import Equation
from . import start
from .phases import HarmonicForce
from .state import AdamsState
from .update import add_products


def polynomial(
    equation: Equation, state: AdamsState, t: float, latest: HarmonicForce | None = None
) -> start.Polynomial:
    """Return Y± and the rates of F̂ that the next step will use.

    The state is at time t. `latest` receives F̂ there.
    """
    force, nodes = (
        latest or HarmonicForce(equation, state.scheme),
        range(0, -state.scheme.order, -1),
    )
    force.evaluate_branches(lambda block: state.unfold(block)[0], t)

    def read(block: Block) -> tuple[ComplexArray, list[ComplexArray]]:
        branches, past = state.unfold(block)
        return branches, state.scheme.rates(nodes, [force[block], *past])

    return read


class AdamsMoment:
    """The solution `fraction` of a step after the state, which is at time t.

    Between steps it follows the scheme's own polynomial for F̂, and so keeps the order.
    """

    def __init__(
        self, equation: Equation, state: AdamsState, t: float, fraction: float, absorbed: RealArray
    ) -> None:
        self.absorbed = absorbed
        self._state, self._scheme, self._fraction = state, state.scheme, fraction
        self._elapsed = state.elapsed(fraction)
        self._polynomial = polynomial(equation, state, t) if fraction else None

    def _branches(self, block: Block) -> ComplexArray:
        if self._polynomial:
            mu2 = self._state.space.mu2(block)
            branches = self._scheme.propagate(mu2, *self._polynomial(block), self._fraction)
        else:
            branches, _ = self._state.unfold(block)
        return self._scheme.collapse(branches, self._elapsed)

    def psi(self, block: Block) -> ComplexArray:
        """Return ψ̂. At a step it has the very bits that the next update finds."""
        state, scheme = self._state, self._scheme
        if self._polynomial or scheme.harmonics > 1:
            return self._branches(block).sum(axis=0)
        mu2 = state.space.mu2(block)
        table = np.empty((1, scheme.weight_rows, len(mu2) + DOUBLE_LANES), state.space.dtype)
        psi = state.folded[0, :, block.span] + state.folded[1, :, block.span]
        for weights, force in zip(
            scheme.step_weights(mu2, table)[0, 3:], state.past(block), strict=False
        ):
            for c in range(len(psi)):
                add_products(weights, force[c], psi[c])
        return psi

    def modes(self, block: Block) -> tuple[ComplexArray, ComplexArray]:
        """Return ψ̂ and ψ̂_t."""
        state, scheme = self._state, self._scheme
        if self._polynomial:
            return scheme.branches.join(state.space.mu2(block), self._branches(block))
        psi, velocity = scheme.collapse(state.unfold(block, joined=True)[0], self._elapsed)
        return psi, velocity
