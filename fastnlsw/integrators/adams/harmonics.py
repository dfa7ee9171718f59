"""How many harmonics a scheme needs. One model and one rule serve fixed and controlled steps.

The model gives relative errors over the problem's natural time. Its constants were fitted to the
paper's problem over ε, dt and f; docs/accuracy.md gives the errors that result.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from .oscillation import MAX_COUPLING, PAPER_RATE, Oscillation
from .scheme import Scheme

#: The counts to choose from, by order. An even count gains less than an odd one, but four keep
#: order 2 cheap.
_COUNTS = {2: (3, 4, 5, 7, 9, 11), 3: (3, 5, 7, 9, 11), 4: (3, 5, 7, 9, 11, 13)}
#: The most harmonics that the kernels can take, if their count is odd.
MAX_HARMONICS = 15
#: The τ/ε² beyond which a single harmonic loses the oscillation wholly, and errs no more.
_SATURATION = 3.2
#: The factor of the error from the harmonics that are left out.
_TRUNCATION_FACTOR = 5
#: The factor of the error from their aliases.
_ALIASING_FACTOR = 0.3


def oscillation_error(scheme: Scheme, oscillation: Oscillation, is_cubic: bool) -> float:
    """Estimate the error that the free oscillation causes in a scheme."""
    count = scheme.harmonics
    coupling = oscillation.slow_rate * scheme.eps2
    if count == 1:
        # The measured fraction leaves out what the change of F̂ in time sets free.
        fraction = max(oscillation.fraction, min(coupling, MAX_COUPLING) ** 2)
        return fraction * PAPER_RATE * min(scheme.dt / scheme.eps2, _SATURATION) ** scheme.order
    if coupling > MAX_COUPLING:  # The harmonics do not decay.
        return math.inf
    fraction = max(min(oscillation.fraction, 0.5), coupling)
    if is_cubic:  # F reaches each further pair of harmonics only through the last pair.
        left_out = coupling * fraction ** ((count + 1) // 2) * (2 * coupling) ** (count // 2 - 1)
        return _TRUNCATION_FACTOR * left_out
    left_out = coupling * fraction ** ((count + 1) / 2)
    # With K phases, harmonic 1 − K of F passes for harmonic 1, and drives it in resonance.
    aliased = fraction ** (count - 1)
    return _TRUNCATION_FACTOR * left_out + _ALIASING_FACTOR * PAPER_RATE * aliased


def fewest_harmonics(
    single: Scheme, oscillation: Oscillation, is_cubic: bool, tolerance: float
) -> int | None:
    """Return the least count above 1 within the tolerance, or else the best, if any helps."""
    candidates = [replace(single, harmonics=count) for count in _COUNTS[single.order]]
    errors = [oscillation_error(scheme, oscillation, is_cubic) for scheme in candidates]
    if min(errors) >= oscillation.fraction:
        return None
    bound = max(tolerance, min(errors))
    pairs = zip(candidates, errors, strict=True)
    return next(scheme.harmonics for scheme, error in pairs if error <= bound)


def choose_harmonics(
    single: Sequence[Scheme], oscillation: Oscillation, is_cubic: bool, tolerance: float
) -> Scheme:
    """Return the cheapest scheme whose error is within the tolerance, or else the most accurate.

    The candidates are the `single` ones, and then the first of them with more and more harmonics.
    """
    first = single[0]
    candidates = [*single, *(replace(first, harmonics=count) for count in _COUNTS[first.order])]
    return min(
        candidates,
        key=lambda scheme: max(oscillation_error(scheme, oscillation, is_cubic), tolerance),
    )
