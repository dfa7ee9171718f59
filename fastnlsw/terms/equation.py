"""A problem's f, V and S on the points of a space."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import ComplexArray, IndexArray, RealArray
from ..compiled.jit import kernel as compiled_kernel
from ..compiled.views import address, pointer
from ..domain.grid import Grid
from ..engine.layout import Block, WorkArray, zeros
from ..engine.loop import Kernel, SlabPass
from ..engine.space import Space, Visitor
from ..model import antiderivative
from ..model.problem import Problem, samplers_of, with_terms
from . import force
from .level import Level
from .term import Potential, Source


@compiled_kernel
def _square(psi: ComplexArray, rho: RealArray) -> None:
    for c in range(len(psi)):
        for i in range(psi.shape[1]):
            for j in range(psi.shape[2]):
                line, out = pointer(address(psi[c, i, j], 0), psi), rho[c, i, j]
                for k in range(len(out)):
                    re, im = np.float64(line[k].real), np.float64(line[k].imag)
                    out[k] = re * re + im * im


def density(psi: ComplexArray) -> RealArray:
    """Return |ψ|² in double precision, for up to four axes."""
    lines = psi if psi.strides[-1] == psi.itemsize else psi.copy()
    lines, rho = lines[(None,) * (4 - psi.ndim)], np.empty((1, 1, 1, *psi.shape)[-4:])
    lines.flags.writeable = False  # Every kind of array would be compiled for anew.
    _square(lines, rho)
    return rho.reshape(psi.shape)


class Equation:
    """F = (f − V)ψ − S. A host may replace V and S.

    Attributes:
        evaluations: How often F has been evaluated on the grid, with each harmonic counted.
        window: The times between which V and S are sampled, so that a step up to a jump sees only
            its own side of it.
        gauge: Where the steps add up ∫|ψ|²(f − V), as [slab, lane]. It has no rows unless wanted.
        raised: The last exception from f.
    """

    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem, self.space, self.components = problem, space, problem.components
        with space.ranks.together():
            self.f = problem.nonlinearity.evaluator(np.finfo(space.dtype).dtype)
            #: The same in double precision, for measurements. Its failures are not the run's.
            self.exact_f = problem.nonlinearity.evaluator(np.float64)
        given = samplers_of(problem)
        self.potential = Potential(space, self.components, given.potential, problem.t0)
        self.source = Source(space, self.components, given.source, problem.t0)
        self.terms = self.potential, self.source
        self.evaluations, self.window = 0, (-math.inf, math.inf)
        self.gauge = self.slab_sums(False)
        self.raised: Exception | None = None

    @staticmethod
    def memory(problem: Problem, fine: Grid, dtype: DTypeLike) -> int:
        """Return the bytes that the terms take over all ranks."""
        given = samplers_of(problem)
        return Potential.memory(given.potential, fine, dtype) + Source.memory(
            given.source, fine, dtype
        )

    @property
    def timed(self) -> bool:
        """Whether a term is a function of t."""
        return self.potential.timed or self.source.timed

    def current_problem(self) -> Problem:
        """Return the problem with V and S as a host has left them."""
        return with_terms(self.problem, self.potential.sampler, self.source.sampler)

    def refresh(self, t: float) -> None:
        """Bring the terms to time t."""
        t = min(max(t, self.window[0]), self.window[1])
        for term in self.terms:
            term.refresh(t)

    def check(self) -> None:
        """Raise on all ranks what f has raised within a pass."""
        try:
            with self.space.ranks.together():
                self.f.check()
        except Exception as error:
            self.raised = error
            raise

    def slab_sums(self, wanted: bool) -> RealArray:
        """Return zeros as [slab, lane], or no rows of them."""
        return zeros((self.space.slab_count * wanted, self.space.lanes), self.potential.array.dtype)

    def arrays(
        self, copies: int = 1, clock: IndexArray | None = None, level: Level | None = None
    ) -> force.Terms:
        """Return the terms for kernels that apply F to this many copies of the components.

        With a `clock`, these are the steps' own terms: the source's flux has room for a run of
        steps, and the gauge counts. With a `level`, V is shifted and capped.
        """
        return force.Terms(
            self.f.address,
            self.f.parameters,
            self.potential.array,
            self.source.array,
            self.source.flux_array(1 if clock is None else self.source.flux_steps, copies),
            np.zeros(1, np.int64) if clock is None else clock,
            level or Level(),
            self.slab_sums(level is not None),
            self.slab_sums(False) if clock is None else self.gauge,
            self.space.slab_points,
        )

    def energy(self, visit: Callable[[Visitor[float]], list[float]], t: float) -> float | None:
        """Return ∫ V|ψ|² + 2 Re(S̄ψ) − G(|ψ|²), or None if there is no G.

        `visit` shows ψ on the points of the space to a function, a block at a time.
        """
        self.refresh(t)

        def integrate(planes: slice, psi: ComplexArray) -> float:
            rho = density(psi)
            total = -antiderivative.total(self.exact_f, rho.reshape(len(rho), -1))
            for term in self.terms:
                if term.present:
                    total += term.energy(planes, psi, rho)
            return float(total)

        total = self.space.ranks.sum(sum(visit(integrate)))
        return None if math.isnan(total) else float(total * np.prod(self.space.fine.spacing))


class Force:
    """F̂ for any ψ̂, computed in a work array. Another `kernel` may stand in for the plain F."""

    def __init__(
        self, equation: Equation, work: WorkArray | None = None, kernel: Kernel | None = None
    ) -> None:
        self._equation, self._space = equation, equation.space
        self.work = work or self._space.work_array(equation.components)
        self._pass = SlabPass(self._space, self.work, kernel or force.kernel(equation.arrays()))

    def evaluate(self, psi: Callable[[Block], ComplexArray], t: float) -> bool:
        """Compute F at time t from `psi(block)`, and say whether it is finite."""
        self._equation.refresh(t)
        self._space.map(lambda block: self._space.write(self.work, block, psi(block)))
        finite = self._pass()
        self._equation.evaluations += len(self.work.planes) // self._equation.components
        self._equation.check()
        return finite

    def __getitem__(self, block: Block) -> ComplexArray:
        """Return a block of F̂, as [component, mode]."""
        return self._space.read(self.work, block)
