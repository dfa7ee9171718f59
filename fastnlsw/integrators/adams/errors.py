"""The local errors of a damped scheme. Step control and the monitor of a fixed step both use these.

They come from extrapolating F̂, from the damping, from the cap on V, and from the harmonics that
are left out.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...aliases import ComplexArray
from ...engine.layout import Block
from ...equation.integrals import integrate_rows, l2_norms
from ...equation.passes import ForcePass
from ..estimation import LocalError
from .damping import MAX_FORCE_PHASE
from .force import HarmonicForce, LocalPolynomial
from .scheme import Scheme
from .state import AdamsState
from .tuning import SATURATING

#: The error constants of the Adams methods of orders 2 to 4 are all near this.
_ERROR_CONSTANT = 0.4
#: A mode is strongly damped if σ times the steps of the run is above this.
_STRONG_DAMPING = 0.5
#: The cap's estimate can be this many times too low, for a wave that climbs to the cap.
_CAP_MARGIN = 10
#: The steps between the oldest F̂ that step control keeps and its estimate. With fewer, a start
#: just before could hide the error, since it fits F̂ over its first steps.
ESTIMATE_STEPS = 3


class ErrorParts(NamedTuple):
    """‖ψ‖, and the L² errors of a step.

    Attributes:
        truncation: From extrapolating F̂.
        fast_damping: What the damping takes from the fast branch. `slow_damping` is the other's.
        strong_fast_damping: The part of that in strongly damped modes, as is `strong_slow_damping`.
            Lesser damping is of the scheme's own order.
    """

    norm: float
    truncation: float
    fast_damping: float
    slow_damping: float
    strong_fast_damping: float
    strong_slow_damping: float


def error_parts(
    state: AdamsState,
    polynomial: Callable[[Block], LocalPolynomial],
    run_steps: float,
    elapsed_steps: float,
    older_force: ComplexArray | None = None,
) -> ErrorParts:
    """Estimate the errors per step in a run of this many steps, of which some have elapsed.

    The truncation error at order k is 0.4·(τ/r)·∇ᵏF̂. `older_force`, which is F̂ from k + 2 steps
    ago, misses the polynomial by (k + 1)(k + 2)/2 times that difference. Without it, the norms of
    the polynomial's two highest derivatives are continued geometrically.
    """
    scheme = state.scheme
    linear = state.equation.linear
    order = scheme.order

    def fields(block: Block) -> list[ComplexArray]:
        mu2 = linear.symbol(block)
        branches, derivatives = polynomial(block)
        sigma, removed = scheme.damping(mu2, branches, derivatives)
        # A wave of the initial data can be lost only once. One that outlives them is made anew.
        removed = removed / np.maximum(1, run_steps * sigma * np.exp(-sigma * elapsed_steps))
        strongly_removed = np.where(run_steps * sigma > _STRONG_DAMPING, removed, 0)
        if older_force is None:
            differences = derivatives[-2:]
        else:
            older = older_force[:, block.span].reshape(derivatives[0].shape)
            miss = older - scheme.force_at(derivatives, -order - 2)
            differences = [miss / math.comb(order + 2, 2)]
        gain = scheme.dt / scheme.branches.frequencies(mu2).r
        scaled = [gain * difference for difference in differences]
        return [branches.sum(axis=0), *removed, *strongly_removed, *scaled]

    count = 7 if older_force is None else 6
    norm, fast, slow, strong_fast, strong_slow, *differences = l2_norms(linear, fields, count)
    difference = differences[-1]
    if older_force is None:
        difference *= differences[-1] / (differences[-2] or 1)
    return ErrorParts(norm, _ERROR_CONSTANT * difference, fast, slow, strong_fast, strong_slow)


def take_capped_mass(scheme: Scheme, force_pass: ForcePass) -> float:
    """Take the sum of ‖uψ‖² over a pass's runs, where V exceeds the cap by u of its height.

    In a step, the cap changes the phase of ψ by about u²·MAX_FORCE_PHASE, and ψ itself by uψ.
    """
    return force_pass.take_capped_mass() * SATURATING**2 / scheme.harmonics


def local_error(
    state: AdamsState, t: float, older_force: ComplexArray, run_steps: float
) -> LocalError:
    """Return the errors for step control. That overwrites `older_force`."""
    scheme = state.scheme
    force = HarmonicForce(state.equation, scheme)
    elapsed_steps = (t - state.equation.problem.t0) / scheme.dt
    parts = error_parts(state, state.polynomial(t, force), run_steps, elapsed_steps, older_force)
    capped_mass = take_capped_mass(scheme, force.force_pass)
    cap_phase_error = MAX_FORCE_PHASE[scheme.order] * capped_mass / (parts.norm or 1)
    per_step = parts.truncation + parts.slow_damping + _CAP_MARGIN * cap_phase_error
    left_out = 0.0
    if scheme.harmonics > 1:  # For a single one, the proposal has allowed for the fast branch.
        per_step += parts.fast_damping
        left_out = _left_out_harmonics(state, force, t, older_force, run_steps)
    return LocalError(per_step, offset=_CAP_MARGIN * math.sqrt(capped_mass), variant=left_out)


def _left_out_harmonics(
    state: AdamsState, force: HarmonicForce, t: float, scratch: ComplexArray, run_steps: float
) -> float:
    """Return the error per step from the harmonics that are left out. `force` holds F̂ now.

    Between the K phases, each harmonic m ± K of F passes for m with the opposite sign. So half the
    change is what was left out. It adds up where m is 0 or 1, and elsewhere only leaves a ripple,
    which in turn acts on the slow motion through the oscillation.
    """
    scheme = state.scheme
    linear = state.equation.linear
    count = scheme.harmonics
    half_phase = np.exp(1j * np.pi * scheme.m / count)[:, None, None]

    def keep_force(block: Block) -> None:
        scratch[:, block.span] = force[block].reshape(len(scratch), -1)

    def fields(block: Block) -> ComplexArray:
        between = force[block] / half_phase
        at_phases = scratch[:, block.span].reshape(between.shape)
        r = scheme.branches.frequencies(linear.symbol(block)).r
        return np.array([(between - at_phases) / (2 * r), *state.unfold(block).branches])

    state.space.map(keep_force)
    force.evaluate_branches(lambda block: half_phase * state.unfold(block).branches, t)
    squares = integrate_rows(linear, fields).squared_norm
    missing, fast, slow = squares.reshape(3, count, -1).sum(axis=2)

    is_resonant = (scheme.m == 0) | (scheme.m == 1)
    resonant_force = math.sqrt(missing[is_resonant].sum())
    ripple = scheme.eps2 * math.sqrt(missing[~is_resonant].sum()) / (count // 2)
    fast_fraction = math.sqrt(fast.sum() / (fast.sum() + slow.sum() or 1))
    feedback = fast_fraction * scheme.tuning.jacobian.total if scheme.tuning else 0.0
    return scheme.dt * (resonant_force + ripple * feedback) + ripple / run_steps
