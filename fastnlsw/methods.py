"""Which scheme to run: how many harmonics the two-scale method needs, or whether it needs any.

The estimates are relative errors over the problem's own time, so they do not depend on its units.
Their constants were fitted on the paper's problem; docs/methods.md gives the errors that result.
"""

from dataclasses import dataclass, replace

import numpy as np

from .checks import Array
from .engine.layout import Block
from .engine.sums import sum_modes
from .options import Options
from .scheme.scheme import Scheme
from .start import Start

#: By order. An even count gains less than an odd one, but four keep order 2 cheap.
_HARMONICS = {2: (3, 4, 5, 7, 9, 11), 3: (3, 5, 7, 9, 11), 4: (3, 5, 7, 9, 11, 13)}
#: ‖F‖/‖ψ‖ in the paper's problem. A problem's own time is this over its pace, and so is 1 there.
PAPER_PACE = 0.43
#: A weak nonlinearity may yet grow, so the pace is at least this times the mean of |μ|².
_DISPERSION = 0.8
#: Beyond this pace·ε² the scales are not separate, and the harmonics do not decay.
_MOST_COUPLING = 0.06


@dataclass(frozen=True)
class Oscillation:
    """The free oscillation at frequency 1/ε² as a `share` of ψ, and the `pace` of the slow motion.

    A `cubic` F spreads it over fewer harmonics than any other.
    """

    share: float = 0.0
    pace: float = 0.0
    cubic: bool = True

    @classmethod
    def measure(cls, start: Start, scheme: Scheme) -> "Oscillation":
        """Measure the initial data. The part of Y₊ that F̂ drives does not oscillate."""
        space = start.space

        def parts(block: Block) -> tuple[Array, Array]:
            mu2, force = space.mu2(block), start.force[:, block.span].astype(complex)
            fast, slow = scheme.split(mu2, *start.data[..., block.span])
            r, beta, _ = scheme.frequencies(mu2)
            free = fast - force / (r * beta) if scheme.eps2 else fast
            fields = np.concatenate([free, fast + slow - free, force])
            return fields, fields

        sums = sum_modes(space, parts)
        squares, gradients = (x.reshape(3, -1).sum(axis=1) for x in (sums.square, sums.gradient))
        free, rest, force = np.sqrt(squares)
        size = max(free, rest, np.finfo(float).tiny)
        if force and "source" in start.equation.fields:
            # However small ψ starts, a source builds it up until dispersion carries it off.
            lowest = sum((np.pi / (b - a)) ** 2 for a, b in space.grid.bounds)
            size = max(size, force / (gradients[2] / squares[2] + lowest))
        dispersion = _DISPERSION * gradients[:2].sum() / (squares[:2].sum() or 1)
        if scheme.eps2:  # Only a true coupling may rule the harmonics out.
            dispersion = min(dispersion, _MOST_COUPLING / 2 / scheme.eps2)
        cubic = start.equation.f.degree in (0, 1)
        return cls(float(free / size), float(max(force / size, dispersion)), cubic)

    def error(self, scheme: Scheme) -> float:
        """Estimate the error that the oscillation causes in a scheme."""
        if scheme.harmonics == 1:
            return self.share * PAPER_PACE * min(scheme.dt / scheme.eps2, 3.2) ** scheme.order
        coupling = self.pace * scheme.eps2
        if coupling > _MOST_COUPLING:
            return np.inf
        share = max(min(self.share, 0.5), coupling)
        count = scheme.harmonics
        if self.cubic:  # F reaches each further pair of harmonics only through the last pair.
            return 5 * coupling * share ** ((count + 1) // 2) * (2 * coupling) ** (count // 2 - 1)
        # With K phases, harmonic 1 − K of F passes for harmonic 1, and drives it in resonance.
        return 5 * coupling * share ** ((count + 1) / 2) + 0.3 * PAPER_PACE * share ** (count - 1)


def choose_scheme(options: Options, start: Start) -> tuple[Scheme, Oscillation]:
    """Return the cheapest scheme in which the oscillation adds no more than the slow error."""
    plain = Scheme.of(start.equation.problem.eps, options.dt, options.order)
    if not plain.eps2 or (options.method == "ewi" and options.order == 2):
        return plain, Oscillation()
    found = Oscillation.measure(start, plain)
    if options.method == "ewi":
        return plain, found
    slow_error = (3 * found.pace * plain.dt) ** plain.order
    goal = options.goal / max(1, options.duration * found.pace / PAPER_PACE)
    target = max(min(slow_error, goal), 10 * float(np.finfo(start.space.dtype).eps))
    resolved = [replace(plain, order=4)] if plain.dt < plain.eps2 / 2 else []
    schemes = [plain, *resolved, *(replace(plain, harmonics=n) for n in _HARMONICS[plain.order])]
    return min(schemes, key=lambda scheme: max(found.error(scheme), target)), found
