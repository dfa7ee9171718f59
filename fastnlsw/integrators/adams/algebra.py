"""The compiled algebra of a scheme on a block of modes, for all that is not a plain step.

Arrays are in double precision and C order, with whole vectors along their last axis. Those of
branches are [branch, harmonic, component, mode], and those of derivatives [j, harmonic, component,
mode]. `parameters` has a row per harmonic, and `mu2` includes the shift.
"""

from typing import NamedTuple

from ...aliases import ComplexArray, RealArray
from ...compiled.jit import inline, kernel
from ...compiled.simd import Vector, abs2, times_i, where
from ...compiled.views import DOUBLE_LANES, doubles, scratch
from . import damping
from .weights import (
    EPS2,
    FAST_OFFSET,
    SLOW_OFFSET,
    TAU,
    ModeScales,
    Phi,
    fast_gain,
    fast_phi,
    mode_scales,
    slow_phi,
    velocity_of,
)

FAST, SLOW = range(2)
#: A harmonic within this many times 1/ε² of its own frequency is in resonance, and not slaved.
_RESONANCE = 0.5
#: A mode is strongly damped if σ times the steps of the run is above this.
_STRONG_DAMPING = 0.5

#: The rows of the sums of squares that `add_error_sums` fills.
FAST_DAMPING, SLOW_DAMPING, STRONG_FAST_DAMPING, STRONG_SLOW_DAMPING = range(4)
#: The differences of the harmonic that drives the fast branch. A row per difference follows.
FAST_DIFFERENCE, FIRST_DIFFERENCE = range(4, 6)


@kernel
def combine(matrices: ComplexArray, given: ComplexArray, out: ComplexArray) -> None:
    """Set out[i] to Σⱼ matrices[harmonic, i, j]·given[j]."""
    inputs = scratch(doubles(given, 0)[0])
    for h in range(given.shape[1]):
        for c in range(given.shape[2]):
            for at in range(0, given.shape[3], DOUBLE_LANES):
                for j in range(len(given)):
                    inputs[j] = doubles(given[j, h, c], at)[0]
                for i in range(len(out)):
                    total = matrices[h, i, 0] * inputs[0]
                    for j in range(1, len(given)):
                        total += matrices[h, i, j] * inputs[j]
                    doubles(out[i, h, c], at)[0] = total


@inline
def _slaved(
    theta: Vector,
    gain: Vector,
    min_theta: float,
    derivatives: ComplexArray,
    h: int,
    c: int,
    at: int,
) -> Vector:
    """Return −τγ Σⱼ τʲF̂⁽ʲ⁾/zʲ⁺¹ by Horner's rule, or zero where |θ| is too small."""
    inverse = where(abs(theta) > min_theta, -1.0 / theta, 0.0 * theta)  # 1/z is i times this.
    total = inverse * times_i(doubles(derivatives[len(derivatives) - 1, h, c], at)[0])
    for j in range(len(derivatives) - 2, -1, -1):
        total = inverse * times_i(total + doubles(derivatives[j, h, c], at)[0])
    return -gain * times_i(total)


@kernel
def divide_among_harmonics(
    parameters: RealArray,
    mu2: RealArray,
    modes: ComplexArray,
    derivatives: ComplexArray,
    free_fast: int,
    free_slow: int,
    out: ComplexArray,
) -> None:
    """Take ψ̂ and ψ̂_t to branches. Each has one free harmonic, if its index is not −1."""
    first = parameters[0]
    min_theta = _RESONANCE * first[TAU] / first[EPS2] if first[EPS2] else 0.0
    for at in range(0, len(mu2), DOUBLE_LANES):
        mode = mode_scales(first, doubles(mu2, at)[0])
        for c in range(modes.shape[1]):
            psi = doubles(modes[0, c], at)[0]
            velocity = doubles(modes[1, c], at)[0]
            # Y₊ = −(ε²/r)(β₋ψ̂ + iψ̂_t).
            factor = mode.gain * (-first[EPS2] / first[TAU])
            fast = factor * ((mode.tau_beta * (1 / first[TAU])) * psi + times_i(velocity))
            slow = psi - fast
            for h in range(len(parameters)):
                p = parameters[h]
                if h != free_fast:
                    theta = p[FAST_OFFSET] - mode.tau_beta
                    part = _slaved(theta, fast_gain(p, mode), min_theta, derivatives, h, c, at)
                    doubles(out[FAST, h, c], at)[0] = part
                    fast = fast - part
                if h != free_slow:
                    theta = p[SLOW_OFFSET] + mode.tau_beta
                    part = _slaved(theta, mode.gain, min_theta, derivatives, h, c, at)
                    doubles(out[SLOW, h, c], at)[0] = part
                    slow = slow - part
            if free_fast >= 0:
                doubles(out[FAST, free_fast, c], at)[0] = fast
            doubles(out[SLOW, free_slow, c], at)[0] = slow


@inline
def _propagated(
    y: Vector,
    phi: Phi,
    gain: Vector,
    steps: float,
    derivatives: ComplexArray,
    h: int,
    c: int,
    at: int,
) -> Vector:
    """Return E·Y + sτγ Σⱼ sʲφⱼ₊₁·τʲF̂⁽ʲ⁾ for s steps, where sτγ = i·gain."""
    order = len(derivatives)
    forced = phi.phi1 * doubles(derivatives[0, h, c], at)[0]
    forced += (steps * phi.phi2) * doubles(derivatives[1, h, c], at)[0]
    if order > 2:
        forced += (steps**2 * phi.phi3) * doubles(derivatives[2, h, c], at)[0]
    if order > 3:
        forced += (steps**3 * phi.phi4) * doubles(derivatives[3, h, c], at)[0]
    return y + phi.growth * y + gain * times_i(forced)


@kernel
def propagate(
    parameters: RealArray,
    rotations: ComplexArray,
    steps: float,
    mu2: RealArray,
    branches: ComplexArray,
    derivatives: ComplexArray,
    out: ComplexArray,
) -> None:
    """Take branches this many steps on, for which the parameters and the frame's rotations are."""
    for h in range(len(parameters)):
        p = parameters[h]
        for at in range(0, len(mu2), DOUBLE_LANES):
            mode = mode_scales(p, doubles(mu2, at)[0])
            slow = slow_phi(p, mode)
            fast = fast_phi(p, mode, slow.growth)
            for c in range(branches.shape[2]):
                y = doubles(branches[FAST, h, c], at)[0]
                y = _propagated(y, fast, fast_gain(p, mode), steps, derivatives, h, c, at)
                doubles(out[FAST, h, c], at)[0] = rotations[h] * y
                y = doubles(branches[SLOW, h, c], at)[0]
                y = _propagated(y, slow, mode.gain, steps, derivatives, h, c, at)
                doubles(out[SLOW, h, c], at)[0] = rotations[h] * y


@kernel
def sum_harmonics(
    parameters: RealArray,
    phases: ComplexArray,
    mu2: RealArray,
    branches: ComplexArray,
    out: ComplexArray,
) -> None:
    """Put ψ̂ and ψ̂_t in `out`, with each harmonic multiplied by its phase factor."""
    p = parameters[0]
    for at in range(0, len(mu2), DOUBLE_LANES):
        mode = mode_scales(p, doubles(mu2, at)[0])
        for c in range(branches.shape[2]):
            fast = phases[0] * doubles(branches[FAST, 0, c], at)[0]
            slow = phases[0] * doubles(branches[SLOW, 0, c], at)[0]
            for h in range(1, len(phases)):
                fast += phases[h] * doubles(branches[FAST, h, c], at)[0]
                slow += phases[h] * doubles(branches[SLOW, h, c], at)[0]
            doubles(out[0, c], at)[0] = fast + slow
            doubles(out[1, c], at)[0] = velocity_of(p, mode, fast, slow)


class RunLength(NamedTuple):
    """The steps of a whole run, and those that have elapsed."""

    steps: float
    elapsed: float


@inline
def _damping_loss(
    wave: damping.Wave,
    y: Vector,
    derivatives: ComplexArray,
    h: int,
    c: int,
    at: int,
    run: RunLength,
) -> tuple[Vector, Vector]:
    """Return the square of what damping takes from a branch per step, and σ.

    That is σ(Y − Yₛ). But a wave of the initial data can be lost only once, so its loss is spread
    over the run. One that outlives such waves is made anew, and counts in full.
    """
    order = len(derivatives)
    quotients = damping.quotients(wave, order)
    # i·Σⱼ (σ/θʲ⁺¹)·τʲF̂⁽ʲ⁾/iʲ⁺¹
    slaved = quotients.first * doubles(derivatives[0, h, c], at)[0]
    slaved -= quotients.second * times_i(doubles(derivatives[1, h, c], at)[0])
    if order > 2:
        slaved -= quotients.third * doubles(derivatives[2, h, c], at)[0]
    if order > 3:
        slaved += quotients.fourth * times_i(doubles(derivatives[3, h, c], at)[0])
    removed = quotients.sigma * y + wave.gain * slaved
    # The fraction of the initial waves that survives is exp(−σ·elapsed), here as (1 + x/8)⁻⁸.
    decay = 1.0 + (0.125 * run.elapsed) * quotients.sigma
    for _ in range(3):
        decay = decay * decay
    lifetimes = run.steps * quotients.sigma / decay
    lifetimes = where(lifetimes > 1.0, lifetimes, 1.0)
    return abs2(removed) / (lifetimes * lifetimes), quotients.sigma


@inline
def _add_damping_sums(
    p: RealArray,
    mode: ModeScales,
    norm: Vector,
    branches: ComplexArray,
    derivatives: ComplexArray,
    h: int,
    at: int,
    run: RunLength,
    sums: RealArray,
) -> None:
    order = len(derivatives)
    waves = damping.fast_wave(p, mode, order), damping.slow_wave(p, mode, order)
    for branch in range(2):
        for c in range(branches.shape[2]):
            y = doubles(branches[branch, h, c], at)[0]
            square, sigma = _damping_loss(waves[branch], y, derivatives, h, c, at, run)
            strong = where(run.steps * sigma > _STRONG_DAMPING, square, 0.0)
            doubles(sums[FAST_DAMPING + branch], 0)[0] += norm * square
            doubles(sums[STRONG_FAST_DAMPING + branch], 0)[0] += norm * strong


@kernel
def add_error_sums(
    parameters: RealArray,
    mu2: RealArray,
    norms: RealArray,
    branches: ComplexArray,
    derivatives: ComplexArray,
    differences: ComplexArray,
    run: RunLength,
    free_fast: int,
    sums: RealArray,
) -> None:
    """Add up the squared L² norms of the damping's losses, and of τ/r times each difference of F̂.

    `norms` has each mode's ∫φ², and `sums` is [row, lane]. Harmonic `free_fast` drives Y₊.
    """
    is_damped = parameters.shape[1] == damping.PARAMETER_COUNT
    for h in range(len(parameters)):
        p = parameters[h]
        for at in range(0, len(mu2), DOUBLE_LANES):
            mode = mode_scales(p, doubles(mu2, at)[0])
            norm = doubles(norms, at)[0]
            for j in range(len(differences)):
                for c in range(branches.shape[2]):
                    square = abs2(mode.gain * doubles(differences[j, h, c], at)[0])
                    doubles(sums[FIRST_DIFFERENCE + j], 0)[0] += norm * square
                    if h == free_fast:
                        doubles(sums[FAST_DIFFERENCE], 0)[0] += norm * square
            if is_damped:
                _add_damping_sums(p, mode, norm, branches, derivatives, h, at, run, sums)
