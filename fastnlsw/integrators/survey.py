"""The size of W = f − V where the solution lives, and how strongly F answers to a change of ψ."""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..engine.layout import WorkArray
from ..model.nonlinearity import Evaluator
from ..terms.equation import Equation, density
from ..terms.level import Level

#: ρ·∂f/∂ρ is a difference over this share of ρ, downward so as to stay within f's domain.
_NUDGE = 2.0**-10


class Strength(NamedTuple):
    """The greatest ∂F/∂ψ, −∂F/∂ψ and |∂F/∂ψ| + |∂F/∂ψ̄| at any point. None is below zero."""

    upward: float = 0.0
    downward: float = 0.0
    total: float = 0.0


class Survey(NamedTuple):
    """Means with the weight |ψ|², which are zero if ψ is, and measures of ∂F/∂ψ."""

    mean_f: float
    mean_potential: float
    #: The deviation of W from its mean.
    spread: float
    #: Re∫ψ̄S over ∫|ψ|².
    drive: float
    #: |∂F/∂ψ̄|, with the weight.
    own_pairing: float
    #: The means over the box, without a weight: of W, and of |∂F/∂ψ̄|.
    ambient: float
    pairing: float
    #: The greatest density.
    peak: float
    strength: Strength


def _slopes(function: Evaluator, rho: RealArray, f: RealArray) -> tuple[RealArray, RealArray]:
    """Return ρₖ·∂fₖ/∂ρₖ, and the sum of |ρⱼ·∂fₖ/∂ρⱼ| over the other components."""
    own, others = np.empty_like(rho), np.zeros_like(rho)
    for j in range(len(rho)):
        lower = rho.copy()
        lower[j] *= 1 - _NUDGE
        slope = np.where(rho > 0, f - function(lower), 0) / _NUDGE
        own[j], slope[j] = slope[j], 0
        others += abs(slope)
    return own, others


def survey(equation: Equation, work: WorkArray, t: float, level: Level) -> Survey:
    """Survey the ψ in a work array, which this ruins. The strength is that of F at this level."""
    equation.refresh(t)
    equation.evaluations += 1
    potential, source, space = equation.potential, equation.source, equation.space

    def visit(planes: slice, psi: ComplexArray) -> list[float]:
        rho = density(psi).reshape(len(psi), -1)
        f = np.where(rho > 0, equation.exact_f(rho), 0)
        v: RealArray = np.zeros(1)
        gain = v
        if potential.present:
            v, imaginary = potential.parts(potential.values(planes).reshape(-1, rho.shape[1]))
            gain = imaginary if len(imaginary) else gain
        own, others = _slopes(equation.exact_f, rho, f)
        loss = abs(gain)
        for part in equation.exact_parts[1:]:
            rate = np.where(rho > 0, part(rho), 0)
            loss = abs(rate - gain) + 2 * sum(map(abs, _slopes(part, rho, rate)))
        pairing, response = abs(own) + others, f - level.apply(v) + own
        drive = (source.values(planes).conj() * psi).real.sum() if source.present else 0
        weighted = [(rho * x).sum() for x in (f, v, (f - v + level.shift) ** 2, pairing)] + [drive]
        greatest = (
            rho,
            response + others,
            others - response,
            abs(response) + pairing + others + loss,
        )
        return [rho.sum(), *weighted, (f - v).sum(), pairing.sum(), *(x.max() for x in greatest)]

    found = np.concatenate(space.ranks.everyone(np.reshape(space.unload(work, visit), (-1, 12))))
    mass, *weighted, ambient, pairing = found[:, :8].sum(axis=0).tolist()
    f, v, square, own, drive = (total / mass if mass else 0.0 for total in weighted)
    spread = math.sqrt(max(square - (f - v + level.shift) ** 2, 0))
    peak, *strength = found[:, 8:].max(axis=0, initial=0).tolist()
    count = space.fine.size * equation.components
    means = ambient / count, pairing / count
    return Survey(f, v, spread, drive, own, *means, peak, Strength(*strength))
