"""Layers at the walls, which add i·s(x)·χ to F. Here χ = ψ + 2iε²ψ_t, whose modes are r(Y₋ − Y₊).

That is friction on the Klein–Gordon field exp(−it/2ε²)ψ, and at ε = 0 it is the potential −is. Both
branches decay at the rate s, and the mass falls by 2∫ s·Re(ψ̄χ) per time.

At a depth ξ from 0 to 1, s rises like ξ³ at first, so that long waves enter unreflected. It then
grows like 1/(1 − ξ)², so that short waves die too, however fast they are.
"""

import math

import numpy as np

from ..aliases import Method, RealArray
from ..domain.basis import Basis
from ..domain.grid import bases_of
from ..engine.space import Space
from ..model.problem import Problem
from .level import Level

#: The layer is made for waves of which it spans at least this many.
WAVELENGTHS = 6
#: s over the product of that longest wave's speed and wavenumber is _SIZE·ξ^_ONSET/(1 − ξ)².
_SIZE, _ONSET = 0.5, 3
#: The greatest s·dt with which the damped methods are stable, by order, and that for splitting.
_MOST_DECAY, _MOST_DECAY_IF_SPLIT = {2: 0.2, 3: 0.09, 4: 0.09}, 1.5
#: s saturates within this share of that.
_SATURATING = 0.7
#: The share of ψ that may return from the walls.
LEAK = 1e-4


def cap(method: Method, order: int, dt: float) -> Level:
    """Return how steps of this length limit s."""
    most = (_MOST_DECAY_IF_SPLIT if method == "split" else _MOST_DECAY[order]) / dt
    return Level(0.0, -math.inf, (1 - _SATURATING) * most, _SATURATING * most)


def _speed(mu: RealArray | float, d: float, eps2: float) -> RealArray:
    return 2 * d * mu / np.sqrt(1 + 4 * eps2 * d * np.square(mu))


def _profile(basis: Basis, width: float, d: float, eps2: float) -> RealArray:
    if not width:
        return np.zeros(basis.size)
    wall = np.minimum(basis.points - basis.a, basis.b - basis.points)
    mu, depth = 2 * math.pi * WAVELENGTHS / width, np.maximum(1 - wall / width, 0)
    return _SIZE * mu * _speed(mu, d, eps2) * depth**_ONSET * (width / (wall + basis.spacing)) ** 2


class Absorber:
    """s is the sum of the `profiles`, one per axis of the points where F is evaluated."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self._problem, self._space, self.present = problem, space, any(problem.absorber)
        axes = zip(bases_of(space.fine), problem.absorber, problem.dispersion, strict=True)
        self.profiles = [_profile(basis, width, d, problem.eps**2) for basis, width, d in axes]
        #: The greatest s.
        self.peak = float(sum(profile.max() for profile in self.profiles))

    def vectors(self) -> tuple[RealArray, RealArray]:
        """Return s as a map adds it up: a vector per row of a tile, and one per tile."""
        space, (*others, last) = self._space, self.profiles
        if not others:
            return np.pad(last, (0, -len(last) % space.lanes)), np.zeros(space.lanes)
        buffer, values = space.slab_buffer(
            1, slice(0, space.slab_count), slice(0, len(space.planes)), float, 1
        )
        others[0] = others[0][space.planes.start : space.planes.stop]
        values[0, ..., 0] = sum(np.ix_(*others))
        return np.repeat(last, space.lanes), buffer.ravel()

    def leak(self, spectra: list[RealArray], level: Level) -> float:
        """Return the L² norm of the waves that outlive a layer only because s is capped."""
        problem, space, leaks = self._problem, self._space, [0.0]
        for axis in np.flatnonzero(problem.absorber):
            mu, width = abs(bases_of(space.grid)[axis].mu), problem.absorber[axis]
            short = mu * width >= 2 * math.pi * WAVELENGTHS
            speed = _speed(mu[short], problem.dispersion[axis], problem.eps**2)
            # There and back through one layer is as far as through both.
            areas = [
                each.apply(self.profiles[axis]).sum() * space.fine.spacing[axis]
                for each in (level, Level())
            ]
            capped, whole = (np.exp(-2 * area / speed) for area in areas)
            leaks.append(float((spectra[axis][short] * (capped - whole)).sum()))
        return math.sqrt(max(leaks))

    def longest_step(
        self, spectra: list[RealArray], how: tuple[Method, int], dt: float, most: float
    ) -> float:
        """Return a step up to dt with which a method and order leak at most this much."""
        while self.leak(spectra, cap(*how, dt)) > most:
            dt *= 0.8
        return dt
