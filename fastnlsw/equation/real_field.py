"""Real Klein–Gordon fields, whose force is evaluated on Re u alone.

What is stepped is ψ = exp(iθ/2)·u, with the fast phase θ = (t − t0)/ε². So the part of ψ that comes
from Re u is (ψ + exp(iθ)·ψ̄)/2. Im u then obeys the free equation, and stays as small as the error.
Otherwise it could grow from rounding, as it does when a kink unwinds through the complex plane.
"""

import math
from typing import NamedTuple

import numpy as np

from ..aliases import IndexArray, RealArray
from ..compiled.jit import inline
from ..engine.space import Space
from ..model.fields import Sampler
from ..model.problem import Problem, frame_of, samplers_of

#: An imaginary part of up to this many roundings of the data counts as none.
_ROUNDINGS = 64

#: The places in `FastPhase.line`.
_ORIGIN, _PER_STEP, _STEPS_BEFORE = range(3)


def _peaks(sampler: Sampler, problem: Problem, space: Space) -> RealArray:
    """Return max|Re| and max|Im| of a field, as [part, component]."""
    with space.ranks.together():
        read = sampler.reader(problem.grid, space.planes, problem.t0)

    def block_peaks(slabs: slice, planes: slice) -> RealArray:
        values = read(planes)
        rows = values.reshape(len(values), -1)
        return np.array([abs(1.0 * part).max(axis=1) for part in (rows.real, rows.imag)], float)

    peaks = np.zeros((2, problem.components))
    for own in space.ranks.everyone(space.map_slabs(block_peaks)):
        for block in own:
            peaks = np.maximum(peaks, block)
    return peaks


def real_components(problem: Problem, space: Space) -> list[int]:
    """Return the components of a Klein–Gordon problem whose u and u_t are both real at t0.

    The space must have the problem's own points.
    """
    carrier = frame_of(problem).carrier
    given = samplers_of(problem)
    if not carrier or not given.psi1:
        return []
    if not given.psi0.is_complex and not given.psi1.is_complex:
        return list(range(problem.components))
    field = _peaks(given.psi0, problem, space)
    rate = _peaks(given.psi1, problem, space)
    real, imaginary = np.maximum(field, rate / carrier)
    return np.flatnonzero(imaginary <= _ROUNDINGS * np.finfo(float).eps * real).tolist()


class FastPhase(NamedTuple):
    """θ as a pass finds it from its clock, which counts the stages of equal steps:

        θ = origin + (steps before + clock // stages)·(θ per step) + offsets[clock % stages, node].

    `is_real` has 0 or 1 for each component. It is empty if none is real.
    """

    is_real: IndexArray
    line: RealArray
    offsets: RealArray

    @classmethod
    def of(cls, real: list[int], components: int, stages: int, nodes: int) -> "FastPhase":
        """Return θ = 0 throughout, for these real components."""
        is_real = np.zeros(components if real else 0, np.int64)
        is_real[real] = 1
        return cls(is_real, np.zeros(3), np.zeros((stages, nodes)))

    def set_line(self, origin: float, per_step: float, steps_before: int) -> None:
        """Set the first three numbers of the formula."""
        self.line[_ORIGIN] = origin
        self.line[_PER_STEP] = per_step
        self.line[_STEPS_BEFORE] = steps_before


@inline
def reflection_factor(phase: FastPhase, clock: int, node: int) -> complex:
    """Return exp(iθ)."""
    step, stage = divmod(clock, len(phase.offsets))
    steps = phase.line[_STEPS_BEFORE] + step
    theta = phase.line[_ORIGIN] + steps * phase.line[_PER_STEP] + phase.offsets[stage, node]
    return complex(math.cos(theta), math.sin(theta))
