"""A problem's equation on the points of a space: a linear operator, and a list of terms."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import DTypeLike

from ..aliases import RealArray
from ..domain.grid import Grid
from ..engine.space import Result, Space, Visitor
from ..model.fields import Sampler
from ..model.problem import (
    TERM_TYPES,
    Problem,
    dispersion_of,
    term_arguments,
    with_fields,
    without_terms,
)
from ..terms.absorber import Absorber
from ..terms.field_term import FieldTerm
from ..terms.nonlinearity import NonlinearTerm
from ..terms.points import PointBlock
from ..terms.potential import Potential
from ..terms.rest_mass import RestMass
from ..terms.source import Source
from ..terms.term import Cost, Linearisation, NonlocalTerm, Term
from .linear import LinearOperator
from .real_field import real_components
from .tail import TailMonitor

#: Shows ψ on the points of a space to a function, a block at a time, and returns the results.
Visit: TypeAlias = Callable[[Visitor[Any]], list[Any]]


def further_term_types(problem: Problem) -> list[type[Term]]:
    """Return the registered kinds of term that a problem has."""
    return [cast(type[Term], TERM_TYPES[name]) for name in term_arguments(problem)]


class Equation:
    """iψ_t − ε²ψ_tt − Dψ + F = 0, where D is `linear` and F is the sum of the `terms`.

    Only its own methods change it. `passes.py` evaluates F on a work array.

    Attributes:
        space: The modes, and the points where F is evaluated.
        output_space: The modes, and the problem's own points. With dealiasing those are fewer, and
            on an adaptive grid they are more.
        nonlinearity: With `potential`, `source`, `absorber` and `rest_mass`, the terms of the
            compiled map itself. They always exist, but need not be present.
        further_terms: The registered terms that the problem has.
        terms: All the terms that are present.
        evaluations: How often F has been evaluated on the grid.
        array_version: How often V or S has moved to another array.
    """

    def __init__(self, problem: Problem, space: Space, output_space: Space | None = None) -> None:
        self.problem = problem
        self.components = problem.components
        self.space = space
        self.output_space = output_space or space
        self.linear = LinearOperator(space, dispersion_of(problem))
        self.nonlinearity = NonlinearTerm(problem, space)
        self.absorber = Absorber(problem, space)
        self.potential = Potential(problem, space)
        self.source = Source(problem, space)
        self.rest_mass = RestMass(problem, space)
        self.further_terms = [kind(problem, space) for kind in further_term_types(problem)]
        self.nonlocal_terms = [
            each for each in self.further_terms if isinstance(each, NonlocalTerm)
        ]
        self.terms = self._present_terms()
        self.evaluations = 0
        self.array_version = 0
        self._error_from_f: Exception | None = None

    def take_over_from(self, other: "Equation") -> None:
        """Go on from the same equation on another grid."""
        self.evaluations += other.evaluations
        self.real_components = other.real_components
        self.tail_monitor.take_over_from(other.tail_monitor)

    def _present_terms(self) -> list[Term]:
        fused = self.nonlinearity, self.potential, self.source, self.absorber, self.rest_mass
        return [term for term in (*fused, *self.further_terms) if term.is_present]

    @staticmethod
    def memory(problem: Problem, grid: Grid, dtype: DTypeLike) -> int:
        """Return the bytes that the terms take on this grid, over all ranks."""
        kinds: list[type[Term]] = [NonlinearTerm, Potential, Source, Absorber]
        kinds += further_term_types(problem)
        dispersion = dispersion_of(problem)
        table = 0 if dispersion.shared_factors else 8 * dispersion.rows * grid.size
        return table + sum(kind.memory(problem, grid, dtype) for kind in kinds)

    @functools.cached_property
    def real_components(self) -> list[int]:
        """The components that are real Klein–Gordon fields. Every rank must ask at once."""
        return real_components(self.problem, self.output_space)

    @functools.cached_property
    def tail_monitor(self) -> TailMonitor:
        """What notes the greatest tail of the spectrum over the steps."""
        return TailMonitor(self.space)

    @property
    def is_time_dependent(self) -> bool:
        """Whether a term is a function of t."""
        return any(term.is_time_dependent for term in self.terms)

    @property
    def has_losses(self) -> bool:
        """Whether a term has a decay rate, as an absorber has, and a complex V or f."""
        return any(term.is_dissipative for term in self.terms)

    @property
    def is_cubic(self) -> bool:
        """Whether F is known to be a polynomial in ψ and ψ̄ of degree 3 or less."""
        return all(term.is_cubic for term in self.terms)

    @property
    def remainder_terms(self) -> list[Term]:
        """The terms that do not just multiply ψ by a factor at each point."""
        return [term for term in self.terms if not term.is_multiplier]

    @property
    def has_known_mass_balance(self) -> bool:
        """Whether the mass changes only by the fluxes that the compiled map adds up."""
        return all(term.conserves_mass for term in self.further_terms)

    @property
    def exchanges_mass(self) -> bool:
        """Whether a term moves mass between the components."""
        return any(term.exchanges_mass for term in self.further_terms)

    def balanced(self, masses: RealArray) -> RealArray:
        """Take a mass per component to those that have a balance: their sum, if they exchange."""
        return masses.sum(keepdims=True) if self.exchanges_mass else masses

    @property
    def further_cost(self) -> Cost:
        """What the further terms add to the time of F, and to that of a kick."""
        costs = [term.cost for term in self.further_terms]
        return Cost(sum(each.force for each in costs), sum(each.kick for each in costs))

    def eigenvalue_range(self) -> tuple[float, float]:
        """Return bounds on the eigenvalues of the linear terms' −∂F/∂ψ, over all times so far."""
        low = sum(term.eigenvalue_range[0] for term in self.terms)
        high = sum(term.eigenvalue_range[1] for term in self.terms)
        lows, highs = zip(*self.space.ranks.everyone((low, high)), strict=True)
        return min(lows), max(highs)

    def potential_range(self) -> tuple[float, float]:
        """Return the least and the greatest Re V at present."""
        lows, highs = zip(*self.space.ranks.everyone(self.potential.present_range), strict=True)
        return min(lows), max(highs)

    def sample_at(self, t: float) -> None:
        """Bring the terms to time t."""
        for term in self.terms:
            term.sample_at(t)

    def count_evaluations(self, count: int) -> None:
        """Count evaluations of F. The passes call this."""
        self.evaluations += count

    def raise_pending(self) -> None:
        """Raise on all ranks what f, or another function of the user's, has raised in a pass."""
        try:
            with self.space.ranks.together():
                for term in self.terms:
                    term.raise_pending()
        except Exception as error:
            self._error_from_f = error
            raise

    def came_from_f(self, error: Exception) -> bool:
        """Say whether this is the last error that `raise_pending` raised."""
        return error is self._error_from_f

    def replace_field(self, term: FieldTerm, sampler: Sampler | None, t: float) -> bool:
        """Give V or S another field at time t, and say whether it has moved to another array."""
        has_moved = term.replace(sampler, t)
        if has_moved:
            self.terms = self._present_terms()
            self.array_version += 1
        return has_moved

    def current_problem(self) -> Problem:
        """Return the problem with V and S as a host has left them."""
        return with_fields(self.problem, self.potential.sampler, self.source.sampler)

    @contextlib.contextmanager
    def extrapolating(
        self, earlier: Problem, t: float, dt: float
    ) -> Iterator[Callable[[float], None]]:
        """Yield a `sample_at` that takes a host's V and S along the line through two values.

        Those are the present ones, at time t, and those of an `earlier` problem, at t − dt.
        """
        only_fields = without_terms(earlier, term_arguments(earlier))
        old = Equation(only_fields, self.space, self.output_space)
        lines = []
        for term, old_term in ((self.potential, old.potential), (self.source, old.source)):
            is_steady = not term.is_time_dependent and not old_term.is_time_dependent
            was_replaced = term.sampler is not old_term.sampler
            is_alike = term.array.shape == old_term.array.shape
            if is_steady and was_replaced and is_alike and self.has_losses == old.has_losses:
                lines.append((term.array, term.array.copy(), term.array - old_term.array))

        def sample_at(time: float) -> None:
            self.sample_at(time)
            for array, present, change in lines:
                array[...] = present + (time - t) / dt * change

        try:
            yield sample_at
        finally:
            for array, present, _ in lines:
                array[...] = present

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        """Return the sum of the terms' linearisations. A difference takes this fraction of ρ."""
        totals = []
        for parts in zip(*(term.linearise(block, increment) for term in self.terms), strict=True):
            nonzero = [part for part in parts if isinstance(part, np.ndarray) or part]
            totals.append(sum(nonzero[1:], start=nonzero[0]) if nonzero else 0.0)
        return Linearisation(*totals)

    def map_points(self, visit: Visit, function: Callable[[PointBlock], Result]) -> list[Result]:
        """Apply a function to each block of a ψ, about which it may ask any term."""
        space = self.space
        if not self.nonlocal_terms:
            return visit(lambda planes, psi: function(PointBlock.of(planes, psi)))
        whole = np.empty((self.components, len(space.planes), *space.fine.shape[1:]), space.dtype)
        visit(lambda planes, psi: np.copyto(space.on_own_planes(whole, planes), psi))
        for term in self.nonlocal_terms:
            term.see(whole)

        def apply(slabs: slice, planes: slice) -> Result:
            return function(PointBlock.of(planes, space.on_own_planes(whole, planes)))

        return space.map_slabs(apply)

    def energies_of_terms(self, visit: Visit, t: float) -> dict[str, float] | None:
        """Return each term's energy by the name of its argument, or None if one has none."""
        if not all(term.has_energy for term in self.terms):
            return None
        self.sample_at(t)

        def block_energies(block: PointBlock) -> RealArray:
            return np.array([term.energy(block) for term in self.terms])

        own = sum(self.map_points(visit, block_energies), np.zeros(len(self.terms)))
        totals = self.space.ranks.sum(own) * math.prod(self.space.fine.spacing)
        if np.isnan(totals).any():
            return None
        energies = zip(self.terms, totals.tolist(), strict=True)
        return {term.argument: energy for term, energy in energies if term is not self.absorber}
