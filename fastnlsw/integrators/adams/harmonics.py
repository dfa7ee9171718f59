"""Which scheme to run: how many harmonics the two-scale method needs, or whether it needs any.

The estimates are relative errors over the problem's own time. Their constants were fitted to the
paper's problem over ε, dt and f; docs/methods.md gives the errors that result.
"""

from dataclasses import replace

import numpy as np

from ..protocol import Setting
from ..scales import MOST_COUPLING, PAPER_PACE, Scales
from .scheme import Scheme

#: By order. An even count gains less than an odd one, but four keep order 2 cheap.
_HARMONICS = {2: (3, 4, 5, 7, 9, 11), 3: (3, 5, 7, 9, 11), 4: (3, 5, 7, 9, 11, 13)}
#: The τ/ε² beyond which a single harmonic loses the oscillation wholly, and errs no more.
_SATURATION = 3.2
#: The factors of the errors from the harmonics that are left out, and from their aliases.
_TRUNCATION, _ALIASING = 5, 0.3
#: F̂ varies this many times as fast as the pace, since it is cubic in ψ.
_SLOW_FREQUENCY = 3
#: Errors below this many roundings are not worth a harmonic.
_ROUNDINGS = 10


def left_out(count: int, share: float, coupling: float, cubic: bool) -> tuple[float, float]:
    """Return the sizes of the harmonics beyond this count, and of their resonant alias.

    `share` is the oscillation's part of ψ, and `coupling` is ε² times the pace.
    """
    if cubic:  # F reaches each further pair of harmonics only through the last pair.
        return coupling * share ** ((count + 1) // 2) * (2 * coupling) ** (count // 2 - 1), 0.0
    # With K phases, harmonic 1 − K of F passes for harmonic 1, and drives it in resonance.
    return coupling * share ** ((count + 1) / 2), share ** (count - 1)


def _error(scheme: Scheme, scales: Scales, cubic: bool) -> float:
    """Estimate the error that the free oscillation causes in a scheme."""
    count, coupling = scheme.harmonics, scales.pace * scheme.eps2
    if count == 1:
        # The measured share leaves out what the change of F̂ in time sets free.
        share = max(scales.share, min(coupling, MOST_COUPLING) ** 2)
        return share * PAPER_PACE * min(scheme.dt / scheme.eps2, _SATURATION) ** scheme.order
    if coupling > MOST_COUPLING:  # The harmonics do not decay.
        return np.inf
    ripple, aliased = left_out(count, max(min(scales.share, 0.5), coupling), coupling, cubic)
    return _TRUNCATION * ripple + _ALIASING * PAPER_PACE * aliased


def choose(setting: Setting, single: Scheme, scales: Scales, bandwidth: float) -> Scheme:
    """Return the cheapest scheme in which the oscillation adds no more than the slow error.

    The frame takes out the mean frequency, so the `bandwidth` about it may be less than the pace.
    """
    request, equation = setting.request, setting.equation
    slow_error = (_SLOW_FREQUENCY * min(scales.pace, bandwidth) * single.dt) ** single.order
    goal = request.goal / max(1, request.duration * scales.pace / PAPER_PACE)
    target = max(min(slow_error, goal), _ROUNDINGS * float(np.finfo(equation.space.dtype).eps))
    schemes = [single]
    if single.dt < single.eps2 / 2:  # The step resolves the fast scale.
        schemes.append(replace(single, order=4))
    schemes += [replace(single, harmonics=count) for count in _HARMONICS[single.order]]
    cubic = equation.f.degree in (0, 1)
    return min(schemes, key=lambda scheme: max(_error(scheme, scales, cubic), target))
