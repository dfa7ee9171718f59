"""Any further term X(ψ, t) of F, which a user's function gives on whole arrays."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, TypeAlias, cast

import numpy as np

from ..aliases import ComplexArray
from ..engine.layout import WorkArray
from ..engine.space import Space
from ..engine.values import adding_from, copying_to
from ..model.problem import Problem, term_arguments
from .fused import Collocation, Fused, KickClock
from .points import PointBlock
from .runge_kutta import runge_kutta_step, tableau
from .term import Cost, Linearisation, NonlocalTerm, register

_Function: TypeAlias = Callable[[ComplexArray, float], Any]

#: The increment of a forward difference, relative to ψ: the root of single precision's rounding.
_INCREMENT = math.sqrt(np.finfo(np.float32).eps)


@register
class ExtraTerm(NonlocalTerm):
    """X. With MPI, every rank gathers the whole of ψ and calls the function on it."""

    argument = "extra_term"
    takes_finer_points = False
    needs_finest_grid = True

    def __init__(self, problem: Problem, space: Space) -> None:
        super().__init__(problem, space)
        self._function = cast(_Function, term_arguments(problem)[self.argument])
        self._time = problem.t0
        self._pending: Exception | None = None
        self._work_arrays: dict[int, WorkArray] = {}
        self._seen_force: ComplexArray = np.zeros(0, complex)
        self._jacobian_bound = 0.0

    @classmethod
    def checked(cls, problem: Problem, given: object) -> object:
        if not callable(given):
            raise TypeError(f"extra_term must be a function of (psi, t), not {given!r}")
        try:
            inspect.signature(given).bind(None, None)
        except TypeError:
            raise TypeError("extra_term must be a function of (psi, t)") from None
        except ValueError:  # It has no signature to inspect.
            pass
        return given

    @classmethod
    def mirrored(cls, argument: object) -> _Function:
        function = cast(_Function, argument)
        return lambda psi, t: np.conj(function(psi.conj(), -t))

    @property
    def cost(self) -> Cost:
        """A kick has two Runge–Kutta steps, and each of their stages calls the function."""
        call = super().cost.force
        return Cost(force=call, kick=2 * len(tableau(6)) * call)

    @property
    def is_time_dependent(self) -> bool:
        return True

    @property
    def has_energy(self) -> bool:
        return False

    def sample_at(self, t: float) -> None:
        self._time = t

    def raise_pending(self) -> None:
        pending, self._pending = self._pending, None
        if pending:
            raise pending

    def _gathered(self, psi: ComplexArray) -> ComplexArray:
        """Return a new array of all ranks' planes."""
        return np.concatenate(self.space.ranks.everyone(psi), axis=1)

    def _own_planes(self, whole: ComplexArray) -> ComplexArray:
        return whole[:, self.space.planes.start : self.space.planes.stop]

    def _call(self, psi: ComplexArray) -> ComplexArray:
        """Return X for the whole of ψ, which the function may overwrite."""
        shape = self.problem.shape
        with self.space.ranks.together():
            result = np.asarray(self._function(psi.reshape(shape), float(self._time)))
            if result.dtype.kind not in "biufc":
                raise TypeError(f"extra_term must return numbers, not {result.dtype}")
            if result.shape not in (shape, ()):
                raise ValueError(
                    f"extra_term returned shape {result.shape}, but psi has shape {shape}"
                )
        return np.broadcast_to(result, shape).reshape(psi.shape)

    # In the compiled passes

    def _map_whole_field(
        self, values: ComplexArray, function: Callable[[ComplexArray], Any]
    ) -> bool:
        """Replace this rank's values by a function of the whole, and say if that is finite.

        In mid-pass the state is lost if the function raises. So that counts as a blow-up, whose
        cause `raise_pending` then gives.
        """
        try:
            with np.errstate(all="ignore"):
                result = function(self._gathered(values))
        except Exception as error:
            self._pending = error
            return False
        values[...] = self._own_planes(result)
        return bool(np.isfinite(result).all())

    def fused_force(self, collocation: Collocation | None) -> Fused:
        space = self.space
        nodes = len(collocation.to_nodes) if collocation else 1
        if nodes not in self._work_arrays:
            self._work_arrays[nodes] = space.work_array(nodes * self.problem.components)
        work = self._work_arrays[nodes]

        def force(psi: ComplexArray) -> ComplexArray:
            if not collocation:
                return self._call(psi)
            at_nodes = np.tensordot(collocation.to_nodes, psi.reshape(nodes, -1, *psi.shape[1:]), 1)
            forces = np.array([self._call(each) for each in at_nodes])
            return np.tensordot(collocation.to_coefficients, forces, 1).reshape(psi.shape)

        evaluate = functools.partial(
            self._map_whole_field, space.values(work, writeable=True), force
        )
        return Fused(
            readers=[copying_to(space, work)],
            passes=[evaluate],
            after_map=[adding_from(space, work)],
        )

    def fused_kick(self, work: WorkArray, kicks: KickClock, order: int, keeps_rho: bool) -> Fused:
        values = self.space.values(work, writeable=True)

        def rate(psi: ComplexArray) -> ComplexArray:
            return 1j * self._call(psi.copy())

        def flow(is_lead: bool) -> bool:
            b = kicks.duration(is_lead)
            if not b:
                return True
            return self._map_whole_field(values, lambda psi: runge_kutta_step(rate, psi, b, order))

        return Fused(lead=[functools.partial(flow, True)], rest=[functools.partial(flow, False)])

    # In NumPy

    @functools.cached_property
    def _noise(self) -> ComplexArray:
        """A random phase factor for each point, the same on every rank and in every run."""
        shape = self.problem.components, *self.space.grid.shape
        phases = 2 * np.pi * np.random.default_rng(0).random(shape)
        return np.exp(1j * phases).astype(np.complex64)

    def see(self, psi: ComplexArray) -> None:
        """Evaluate X, and estimate its Jacobian as max|X(ψ + hη) − X(ψ)|/h for white noise η."""
        whole = self._gathered(psi)
        size = _INCREMENT * (float(np.abs(whole).max()) or 1.0)
        with np.errstate(all="ignore"):
            disturbed = self._call((whole + size * self._noise).astype(whole.dtype)).copy()
            force = self._call(whole)
            self._jacobian_bound = float(abs(disturbed - force).max()) / size
        self._seen_force = self._own_planes(force)

    def force(self, block: PointBlock) -> ComplexArray:
        return self.space.on_own_planes(self._seen_force, block.planes)

    def energy(self, block: PointBlock) -> float:
        return math.nan

    def linearise(self, block: PointBlock, increment: float) -> Linearisation:
        return Linearisation(remainder_bound=self._jacobian_bound)
