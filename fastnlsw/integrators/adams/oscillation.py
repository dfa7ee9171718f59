"""The free oscillation at frequency 1/ε² in a state, measured free of the problem's units."""

from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray
from ...engine.layout import Block
from ...equation.integrals import integrate_rows
from ...equation.passes import ForceEvaluator
from ...equation.state import SpectralState
from ..branches import Branches

#: ‖F‖/‖ψ‖ in the paper's problem, on which the models of the errors were fitted. Any problem's
#: natural time is this over its own rate, and so is 1 there.
PAPER_RATE = 0.43
#: A weak nonlinearity may yet grow, so the rate is at least this times the mean of |μ|². That keeps
#: the paper's problem, where the mean is ½, just above the bound.
_DISPERSION_FACTOR = 0.8
#: Beyond this rate·ε² the two scales are not separate. Fitted on the paper's problem.
MAX_COUPLING = 0.06


class Oscillation(NamedTuple):
    """The free oscillation u, and the slow motion that it rides on.

    Attributes:
        fraction: ‖u‖ over ‖ψ‖.
        slow_rate: The rate at which F changes ψ, which is ‖F‖/‖ψ‖.
        h1_norm: ‖u‖ + ‖∇u‖.
    """

    fraction: float = 0.0
    slow_rate: float = 0.0
    h1_norm: float = 0.0

    def natural_times(self, duration: float) -> float:
        """Return a duration in units of the problem's natural time, and at least 1."""
        return max(1, duration * self.slow_rate / PAPER_RATE)


def measure_oscillation(
    state: SpectralState, force: ForceEvaluator, eps2: float, frequency: float = 0.0
) -> Oscillation:
    """Measure a state that rotates like exp(−iωt), with ω the `frequency`, given its F̂.

    F̂ drives the part F̂/(r(β₊ + ω)) of the fast branch. The rest of that branch is free.
    """
    equation = state.equation
    branches = Branches(eps2)

    def fields(block: Block) -> ComplexArray:
        mu2 = equation.linear.symbol(block)
        forcing = force[block].astype(complex)
        fast, slow = branches.split(mu2, *state.modes(block))
        beta = branches.frequencies(mu2)
        free = fast - forcing / (beta.r * (beta.fast + frequency))
        return np.array(
            [free, fast + slow - free, forcing, equation.linear.wavenumbers(block) * free]
        )

    integrals = integrate_rows(equation.linear, fields)
    squares = integrals.squared_norm.reshape(4, -1).sum(axis=1)
    free_square, rest_square, force_square, gradient_square = squares
    kinetics = integrals.unsigned_kinetic.reshape(4, -1).sum(axis=1)
    free_kinetic, rest_kinetic, force_kinetic, _ = kinetics
    free_norm = np.sqrt(free_square)
    force_norm = np.sqrt(force_square)
    size = max(free_norm, np.sqrt(rest_square), np.finfo(float).tiny)
    if force_norm and equation.source.is_present:
        # However small ψ starts, a source builds it up to ‖F‖/|μ|², with the mean |μ|² of F.
        grid = equation.space.grid
        axes = zip(equation.linear.dispersion.box_factors(grid), grid.bounds, strict=True)
        lowest_mu2 = sum(d * (np.pi / (b - a)) ** 2 for d, (a, b) in axes)
        size = max(size, force_norm / (force_kinetic / force_square + lowest_mu2))
    min_rate = _DISPERSION_FACTOR * (free_kinetic + rest_kinetic) / (free_square + rest_square or 1)
    min_rate = min(min_rate, MAX_COUPLING / 2 / eps2)  # Only F itself may mix the two scales.
    return Oscillation(
        fraction=float(free_norm / size),
        slow_rate=float(max(force_norm / size, min_rate)),
        h1_norm=float(free_norm + np.sqrt(gradient_square)),
    )
