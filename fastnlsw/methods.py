"""Which scheme to run: how many harmonics the two-scale method needs, or whether it needs any.

The estimates are relative errors per unit time. Their constants were fitted on the paper's
problem; docs/methods.md gives the errors that result.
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


@dataclass(frozen=True)
class Oscillation:
    """The free oscillation at frequency 1/ε², as a `share` of ψ, and the `rate` ‖F‖/‖ψ‖.

    A `cubic` F spreads it over fewer harmonics than any other.
    """

    share: float = 0.0
    rate: float = 0.0
    cubic: bool = True

    @classmethod
    def measure(cls, start: Start, scheme: Scheme) -> "Oscillation":
        """Measure the initial data. The part of Y₊ that F̂ drives does not oscillate."""
        space = start.space

        def parts(block: Block) -> tuple[Array, Array]:
            mu2, force = space.mu2(block), start.force[:, block.span]
            fast, slow = scheme.split(mu2, *start.data[..., block.span])
            r, beta, _ = scheme.frequencies(mu2)
            free = fast - force / (r * beta)
            return np.concatenate([free, fast + slow - free]), np.concatenate([force, 0 * force])

        sums = sum_modes(space, parts)
        free, rest = np.sqrt(sums.square.reshape(2, -1).sum(axis=1))
        force = np.sqrt(sums.speed.sum())
        # A source can make ψ as large as itself, however small ψ starts.
        size = max(free, rest, force * ("source" in start.equation.fields), np.finfo(float).tiny)
        return cls(float(free / size), float(force / size), _is_cubic(start))

    def error(self, scheme: Scheme) -> float:
        """Estimate the error that the oscillation causes in a scheme."""
        rate = max(self.rate, 0.4)  # A weak nonlinearity may yet grow.
        if scheme.harmonics == 1:
            return self.share * rate * min(scheme.dt / scheme.eps2, 3.2) ** scheme.order
        coupling = rate * scheme.eps2
        if coupling > 0.06:  # The scales are not separate, and the harmonics do not decay.
            return np.inf
        share = max(min(self.share, 0.5), coupling)
        count = scheme.harmonics
        if self.cubic:  # F reaches each further pair of harmonics only through the last pair.
            return 5 * coupling * share ** ((count + 1) // 2) * (2 * coupling) ** (count // 2 - 1)
        # With K phases, harmonic 1 − K of F passes for harmonic 1, and drives it in resonance.
        return 5 * coupling * share ** ((count + 1) / 2) + 0.3 * rate * share ** (count - 1)


def _is_cubic(start: Start) -> bool:
    """Say whether f is affine in the densities, as far as three of them in a row can tell."""
    rho = np.outer(np.linspace(0.3, 0.4, start.equation.problem.components), [1, 2, 3])
    try:
        f = start.equation.f(rho)
    except Exception:  # They lie outside its domain, which a cubic's would not.
        return False
    return bool(np.all(abs(np.diff(f, 2)) <= 1e-6 * abs(f).max()))


def choose_scheme(options: Options, start: Start) -> tuple[Scheme, Oscillation]:
    """Return the cheapest scheme in which the oscillation adds no more than the slow error."""
    plain = Scheme(start.equation.problem.eps, options.dt, options.order)
    if not plain.eps2 or (options.method == "ewi" and options.order == 2):
        return plain, Oscillation()
    found = Oscillation.measure(start, plain)
    if options.method == "ewi":
        return plain, found
    slow_error = (3 * max(found.rate, 0.4) * plain.dt) ** plain.order
    target = max(min(slow_error, options.goal), 10 * float(np.finfo(start.space.dtype).eps))
    resolved = [replace(plain, order=4)] if plain.dt < plain.eps2 / 2 else []
    schemes = [plain, *resolved, *(replace(plain, harmonics=n) for n in _HARMONICS[plain.order])]
    return min(schemes, key=lambda scheme: max(found.error(scheme), target)), found
