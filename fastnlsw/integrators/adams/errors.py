"""The local errors of a damped scheme. Step control and the monitor of a fixed step both use these.

They come from extrapolating F̂, from the damping, from the cap on V, and from the harmonics that
are left out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray, RealArray
from ...compiled.views import DOUBLE_LANES, whole_vectors
from ...engine.layout import Block
from ...equation.integrals import block_squared_norms, squared_norms
from ...equation.passes import ForcePass
from ...equation.state import stored_rows
from ..estimation import LocalError
from . import algebra
from .algebra import RunLength
from .damping import MAX_FORCE_PHASE
from .force import HarmonicForce, LocalPolynomial
from .scheme import Scheme, by_symbol, combined
from .state import AdamsState
from .tuning import SATURATING

#: The error constants of the Adams methods of orders 2 to 4 are all near this.
_ERROR_CONSTANT = 0.4
#: The cap's estimate can be this many times too low, for a wave that climbs to the cap.
_CAP_MARGIN = 10


class ErrorParts(NamedTuple):
    """The L² errors of a step.

    Attributes:
        truncation: From extrapolating F̂. At order k it is 0.4·(τ/r)·∇ᵏF̂.
        fast_truncation: The part of that in the fast branch, if ∇ᵏF̂ itself is known.
        fast_damping: What the damping takes from the fast branch. `slow_damping` is the other's.
        strong_fast_damping: The part of that in strongly damped modes, as is `strong_slow_damping`.
            Lesser damping is of the scheme's own order.
    """

    truncation: float
    fast_truncation: float
    fast_damping: float
    slow_damping: float
    strong_fast_damping: float
    strong_slow_damping: float


def _error_parts(
    state: AdamsState,
    read: Callable[[Block], tuple[LocalPolynomial, ComplexArray]],
    run: RunLength,
) -> ErrorParts:
    """Estimate the errors from each block's polynomial, and from one or two differences of F̂.

    One is ∇ᵏF̂ itself. Two are the differences below it, whose norms are continued geometrically.
    """
    space = state.space

    def block_sums(block: Block) -> RealArray:
        (mu2, branches, derivatives), differences = read(block)
        norms = whole_vectors(space.mode_norms(block), float)
        sums = np.zeros((algebra.FIRST_DIFFERENCE + len(differences), DOUBLE_LANES))
        parameters = state.scheme.parameters()
        free_fast = state.scheme.free_fast
        for row, own in by_symbol(mu2):
            arrays = (each[:, :, own] for each in (branches, derivatives, differences))
            algebra.add_error_sums(parameters, row, norms, *arrays, run, free_fast, sums)
        return sums.sum(axis=1)

    norms = np.sqrt(space.ranks.sum(sum(state.map(block_sums)))).tolist()
    *lower, difference = norms[algebra.FIRST_DIFFERENCE :]
    if lower:
        difference *= difference / (lower[0] or 1)
    return ErrorParts(
        truncation=_ERROR_CONSTANT * difference,
        fast_truncation=_ERROR_CONSTANT * norms[algebra.FAST_DIFFERENCE],
        fast_damping=norms[algebra.FAST_DAMPING],
        slow_damping=norms[algebra.SLOW_DAMPING],
        strong_fast_damping=norms[algebra.STRONG_FAST_DAMPING],
        strong_slow_damping=norms[algebra.STRONG_SLOW_DAMPING],
    )


def present_error_parts(state: AdamsState, t: float, run: RunLength) -> ErrorParts:
    """Estimate the errors from the present state alone, which is at time t."""
    polynomial = state.next_polynomial(t)

    def read(block: Block) -> tuple[LocalPolynomial, ComplexArray]:
        local = polynomial(block)
        return local, local.derivatives[-2:]

    return _error_parts(state, read, run)


def take_capped_mass(scheme: Scheme, force_pass: ForcePass) -> float:
    """Take the sum of ‖uψ‖² over a pass's runs, where V exceeds the cap by u of its height.

    In a step, the cap changes the phase of ψ by about u²·MAX_FORCE_PHASE, and ψ itself by uψ.
    """
    return force_pass.take_capped_mass() * SATURATING**2 / scheme.harmonics


def read_with_error(
    state: AdamsState,
    t: float,
    older_forces: Sequence[ComplexArray],
    capped_mass: float,
    run: RunLength,
    keeps_oscillation: bool,
    modes: ComplexArray,
) -> LocalError:
    """Put ψ̂ and ψ̂_t in `modes`, and return the errors for step control.

    `older_forces` are F̂ from `order` steps ago and from the step before that, and `capped_mass` is
    that of the last step.
    """
    scheme = state.scheme
    order = scheme.order
    space = state.space
    rows = stored_rows(state.equation)
    # The first rows give the last step's polynomial. The k-th derivative of the one through a
    # further value is ∇ᵏF̂.
    matrices = np.zeros((scheme.harmonics, order + 1, order + 1), complex)
    matrices[:, :order, :order] = scheme.derivative_matrices(range(-1, -order - 1, -1))
    matrices[:, order] = scheme.derivative_matrices(range(-1, -order - 2, -1))[:, order]
    probe = _HarmonicsProbe(state) if scheme.harmonics > 1 else None

    def read(block: Block) -> tuple[LocalPolynomial, ComplexArray]:
        mu2, branches, past = state.unfold(block, older_forces)
        present = scheme.modes(mu2, branches, state.elapsed())
        modes[:rows, :, block.span] = present[:rows, :, : block.size]
        if probe:
            probe.write(block, branches)
        results = combined(matrices, past)
        return LocalPolynomial(mu2, branches, results[:order]), results[order:]

    parts = _error_parts(state, read, run)
    per_step = parts.truncation + parts.slow_damping
    if keeps_oscillation:  # If not, the proposal has allowed for the loss of the fast branch.
        per_step += parts.fast_damping
    if capped_mass:
        norm = math.sqrt(squared_norms(space, lambda block: modes[0, :, block.span]).sum())
        per_step += _CAP_MARGIN * MAX_FORCE_PHASE[order] * capped_mass / (norm or 1)
    variant = probe.error(t, run.steps) if probe else 0.0
    fast = parts.fast_truncation + parts.fast_damping + variant if keeps_oscillation else 0.0
    return LocalError(
        per_step=per_step,
        offset=_CAP_MARGIN * math.sqrt(capped_mass),
        variant=variant,
        fast=fast,
    )


class _HarmonicsProbe:
    """Measures the harmonics that are left out, by evaluating F between the K phases too.

    There each harmonic m ± K of F passes for m with the opposite sign. So half the change is what
    was left out. It adds up where m is 0 or 1. Elsewhere it only leaves a ripple, which in turn
    acts on the slow motion through the oscillation.
    """

    def __init__(self, state: AdamsState) -> None:
        self._state = state
        scheme = state.scheme
        self._at_phases = HarmonicForce(state.equation, scheme)
        shifted = replace(scheme, origin_phase=scheme.origin_phase + np.pi / scheme.harmonics)
        self._between = HarmonicForce(state.equation, shifted)
        self._half_phase = np.exp(1j * np.pi * scheme.m / scheme.harmonics)[:, None, None]
        #: Each block's part of ‖Y₊‖² and ‖Y₋‖², by its first mode.
        self._branch_squares: dict[int, RealArray] = {}

    def write(self, block: Block, branches: ComplexArray) -> None:
        """Take a block of the present branches."""
        self._at_phases.write_branches(block, branches)
        self._between.write_branches(block, self._half_phase * branches)
        squares = block_squared_norms(self._state.space, block, branches[..., : block.size])
        self._branch_squares[block.span.start] = squares.sum(axis=(1, 2))

    def error(self, t: float, run_steps: float) -> float:
        """Return the error per step, once all blocks are written."""
        scheme = self._state.scheme
        space = self._state.space
        self._at_phases.evaluate_in_place(t)
        self._between.evaluate_in_place(t)

        def left_out(block: Block) -> ComplexArray:
            change = self._between[block] * self._half_phase.conj() - self._at_phases[block]
            r = scheme.branches.frequencies(self._state.equation.linear.symbol(block)).r
            return change * (0.5 / r)

        missing = squared_norms(space, left_out).sum(axis=1)
        own_squares = [squares for _, squares in sorted(self._branch_squares.items())]
        fast, slow = space.ranks.sum(sum(own_squares, np.zeros(2)))
        is_resonant = (scheme.m == 0) | (scheme.m == 1)
        resonant_force = math.sqrt(missing[is_resonant].sum())
        ripple = scheme.eps2 * math.sqrt(missing[~is_resonant].sum()) / (scheme.harmonics // 2)
        fast_fraction = math.sqrt(fast / (fast + slow or 1))
        feedback = fast_fraction * scheme.tuning.jacobian.total if scheme.tuning else 0.0
        return scheme.dt * (resonant_force + ripple * feedback) + ripple / run_steps
