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
from ..model.problem import Problem, frame_of, samplers_of, with_terms
from . import force
from .absorber import Absorber
from .level import Level
from .losses import Losses
from .potential import Potential
from .supply import flux_array, flux_steps
from .term import Source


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
        f, real, factor = (
            problem.nonlinearity,
            np.finfo(space.dtype).dtype,
            frame_of(problem).factor,
        )
        with space.ranks.together():
            #: The real part of f, and then any imaginary part.
            self.parts_of_f = [part.evaluator(real) for part in (f, f.imaginary) if part]
            #: The same in double precision, for measurements. Their failures are not the run's.
            self.exact_parts = [part.evaluator(np.float64) for part in (f, f.imaginary) if part]
        self.f, self.exact_f = self.parts_of_f[0], self.exact_parts[0]
        self.f.factor = self.exact_f.factor = factor
        given, self.absorber = samplers_of(problem), Absorber(problem, space)
        self.potential = Potential(space, self.components, given.potential, problem.t0, factor)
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

    @property
    def has_losses(self) -> bool:
        """Whether there is an absorber, or a complex V or f."""
        potential = self.potential.sampler
        is_complex = len(self.parts_of_f) > 1 or bool(potential and potential.is_complex)
        return self.absorber.present or is_complex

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
                for part in self.parts_of_f:
                    part.check()
        except Exception as error:
            self.raised = error
            raise

    def slab_sums(self, wanted: bool) -> RealArray:
        """Return zeros as [slab, lane], or no rows of them."""
        return zeros((self.space.slab_count * wanted, self.space.lanes), self.potential.array.dtype)

    def losses(self, cap: Level | None, steps: int = 1, copies: int = 1) -> Losses | None:
        """Return the losses for kernels, with the absorber at this `cap` or else left out."""
        if not self.has_losses:
            return None
        real, imaginary = self.potential.array.dtype, self.parts_of_f[1:]
        vectors = self.absorber.vectors() if cap and self.absorber.present else ((), ())
        along, across = (np.array(part, real) for part in vectors)
        return Losses(
            imaginary[0].address if imaginary else 0,
            imaginary[0].parameters if imaginary else along[:0],
            self.potential.parts(self.potential.array)[1],
            along,
            across,
            cap or Level(),
            np.zeros(0),
            flux_array(self.space, steps, copies * self.components),
        )

    def arrays(
        self,
        copies: int = 1,
        clock: IndexArray | None = None,
        level: Level | None = None,
        cap: Level | None = None,
    ) -> force.Terms:
        """Return the terms for kernels that apply F to this many copies of the components.

        With a `clock`, these are the steps' own terms: the fluxes have room for a run of steps, and
        the gauge counts. With a `level`, V is shifted and capped. The `cap` is the absorber's.
        """
        steps = 1 if clock is None else flux_steps(self.space)
        return force.Terms(
            self.f.address,
            self.f.parameters,
            self.f.factor,
            self.potential.parts(self.potential.array)[0],
            self.source.array,
            flux_array(self.space, steps * self.source.present, copies * self.components),
            np.zeros(1, np.int64) if clock is None else clock,
            level or Level(),
            self.slab_sums(level is not None),
            self.slab_sums(False) if clock is None else self.gauge,
            self.space.slab_points,
            self.losses(cap, steps, copies),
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
        self._pass = SlabPass(
            self._space, self.work, kernel or force.kernel(equation.arrays(), equation.components)
        )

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
