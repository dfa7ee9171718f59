"""The scheme as algebra on a block of modes.

The two-scale form writes Y±(t) = Σₘ Y±ₘ(t) exp(imt/ε²). Harmonic m obeys its branch's equation
with β± − m/ε² for β±. The paper's method is the case of the single harmonic m = 0.

A damped scheme has a `Tuning`. It follows F̂ₘ as exp(iνₘt) times a polynomial, where
νₘ = (2m − 1)ω: the slow branch rotates at −ω, and the fast one at 1/ε² + ω.

Arrays of branches are [branch, harmonic, component, mode], and those of F̂ lack the first axis.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from ...aliases import ComplexArray, IndexArray, RealArray, Record
from ...compiled.jit import invoke, pointer_to, routine
from ...compiled.views import whole_vectors
from ...equation.passes import ForceForm
from ...equation.statistics import JacobianBounds
from ...terms import absorber
from ...terms.fused import Collocation
from ...terms.soft_clip import SoftClip
from ..branches import Branches, effective_eps2
from . import algebra, damping, weights

#: A record that does not say whether it has a fast branch has one from this ε on.
_RECORDED_EPS = 1e-15
#: By order, the greatest s·dt in an absorber with which the damped methods are stable.
_MAX_ABSORPTION = {2: 0.2, 3: 0.09, 4: 0.09}


def by_symbol(mu2: RealArray) -> list[tuple[RealArray, slice]]:
    """Return each row of |μ|² with the components that have it. Mostly they all share one."""
    if mu2.ndim == 1:
        return [(mu2, slice(None))]
    return [(row, slice(c, c + 1)) for c, row in enumerate(mu2)]


def absorber_cap(order: int, dt: float) -> SoftClip:
    """Return how such steps limit an absorber's rate."""
    return absorber.cap_at(_MAX_ABSORPTION[order] / dt)


class Tuning(NamedTuple):
    """V's shift and cap, the frame's frequency ω, and the ∂F/∂ψ that the damping must beat."""

    potential_cap: SoftClip
    frequency: float
    jacobian: JacobianBounds

    def record(self) -> Record:
        """Return the tuning as a checkpoint stores it."""
        cap = self.potential_cap
        jacobian = self.jacobian
        return {
            "level": [cap.shift, cap.low, cap.high, cap.width],
            "frequency": self.frequency,
            "strength": [jacobian.positive, jacobian.negative, jacobian.total],
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Undo `record`."""
        shift, low, high, width = record["level"]
        positive, negative, total = record["strength"]
        return cls(
            potential_cap=SoftClip(shift=shift, low=low, high=high, width=width),
            frequency=record["frequency"],
            jacobian=JacobianBounds(positive=positive, negative=negative, total=total),
        )


@dataclass(frozen=True)
class Scheme:
    """The exponential Adams method of this order, on this many harmonics about zero."""

    eps: float
    dt: float
    order: int
    harmonics: int
    has_fast_branch: bool
    tuning: Tuning | None = None
    #: Whether the start leaves out the free oscillation, which a single harmonic cannot follow.
    drops_oscillation: bool = False
    #: The greatest rate of an absorber, before its cap. It needs a `tuning`.
    absorption_rate: float = 0.0
    #: The fast phase (t − t0)/ε² at which the harmonics are all in phase.
    origin_phase: float = 0.0

    @classmethod
    def undamped(cls, eps: float, dt: float, order: int, harmonics: int = 1) -> Self:
        """Return the scheme without a tuning. It has a fast branch unless ε is negligible."""
        return cls(eps, dt, order, harmonics, has_fast_branch=effective_eps2(eps, dt) > 0)

    def record(self) -> Record:
        """Return the scheme as a checkpoint stores it."""
        return {
            "eps": self.eps,
            "dt": self.dt,
            "order": self.order,
            "harmonics": self.harmonics,
            "has_fast_branch": self.has_fast_branch,
            "tuning": self.tuning.record() if self.tuning else None,
            "drops_oscillation": self.drops_oscillation,
            "drag": self.absorption_rate,
            "origin_phase": self.origin_phase,
        }

    @classmethod
    def from_record(cls, record: Record) -> Self:
        """Undo `record`. One of format 1 has only the first four keys."""
        tuning = record.get("tuning")
        return cls(
            eps=record["eps"],
            dt=record["dt"],
            order=record["order"],
            harmonics=record["harmonics"],
            has_fast_branch=record.get("has_fast_branch", record["eps"] >= _RECORDED_EPS),
            tuning=Tuning.from_record(tuning) if tuning else None,
            drops_oscillation=record.get("drops_oscillation", False),
            absorption_rate=record.get("drag", 0.0),
            origin_phase=record.get("origin_phase", 0.0),
        )

    def in_phase_after(self, time: float) -> Self:
        """Return the scheme whose harmonics are all in phase this long after t0."""
        if self.harmonics == 1:
            return self
        return replace(self, origin_phase=math.remainder(time / self.eps2, 2 * math.pi))

    @property
    def potential_cap(self) -> SoftClip:
        """How the scheme shifts and caps V."""
        return self.tuning.potential_cap if self.tuning else SoftClip()

    @property
    def shift(self) -> float:
        """The constant c that has moved from F into the linear part."""
        return self.potential_cap.shift

    @property
    def eps2(self) -> float:
        """ε², or zero where there is no fast branch."""
        return self.eps**2 if self.has_fast_branch else 0.0

    @property
    def branches(self) -> Branches:
        """The linear part."""
        return Branches(self.eps2, self.shift)

    @property
    def needs_chi(self) -> bool:
        """Whether the update also gives χ, for an absorber."""
        return bool(self.absorption_rate and self.eps2)

    @property
    def weight_rows(self) -> int:
        """The number of weights per mode and harmonic."""
        if self.tuning:
            return damping.weight_rows(self.order, self.has_fast_branch, self.needs_chi)
        return weights.D0 + self.order - 1

    @functools.cached_property
    def m(self) -> IndexArray:
        """The number of each harmonic."""
        return np.arange(self.harmonics) - self.free_slow

    @property
    def free_slow(self) -> int:
        """The index of the harmonic that holds the free waves of Y₋. It has m = 0."""
        return (self.harmonics - 1) // 2

    @property
    def free_fast(self) -> int:
        """The same for Y₊. It has m = 1, unless there is only one harmonic."""
        return min(self.free_slow + 1, self.harmonics - 1)

    @functools.cached_property
    def force_form(self) -> ForceForm:
        """F as the scheme sees it: shifted, capped, and at equally spaced phases of t/ε²."""
        collocation = None
        fast_phases = None
        if self.harmonics > 1:
            nodes = np.arange(self.harmonics)
            to_phases = np.exp(2j * np.pi / self.harmonics * np.outer(nodes, self.m))
            collocation = Collocation(to_phases, to_phases.conj().T / self.harmonics)
            fast_phases = self.origin_phase + 2 * np.pi / self.harmonics * nodes
        return ForceForm(
            potential_cap=self.tuning.potential_cap if self.tuning else None,
            absorber_cap=absorber_cap(self.order, self.dt),
            collocation=collocation,
            fast_phases=fast_phases,
        )

    @functools.cached_property
    def _frame_phase(self) -> RealArray:
        """τνₘ: the frame's phase per step, for each harmonic."""
        return (2 * self.m - 1) * (self.dt * self.tuning.frequency if self.tuning else 0.0)

    @property
    def _formulas(self) -> ModuleType:
        return damping if self.tuning else weights

    def rotations(self, steps: float) -> ComplexArray:
        """Return the factor by which each harmonic's frame rotates in this many steps."""
        return np.exp(1j * steps * self._frame_phase)

    def derivative_matrices(self, nodes: range) -> ComplexArray:
        """Return each harmonic's matrix from F̂ at these steps to τʲ dʲF̂/dtʲ in the frame at 0."""
        into_frame = np.exp(-1j * np.outer(self._frame_phase, nodes))
        return _inverse_taylor_matrix(nodes) * into_frame[:, None, :]

    def sample_matrices(self, nodes: Sequence[float]) -> ComplexArray:
        """Return each harmonic's matrix from those derivatives to F̂ at these steps."""
        out_of_frame = np.exp(1j * np.outer(self._frame_phase, nodes))
        return _taylor_matrix(nodes, self.order) * out_of_frame[:, :, None]

    def _phase_offsets(self, steps: float) -> tuple[RealArray, RealArray]:
        """Return the parts of θ₊ and θ₋ that all modes share over these steps, per harmonic."""
        fast_phase = steps * self.dt / self.eps2 if self.eps2 else 0.0
        frame_phase = steps * self._frame_phase
        return (1 - self.m) * fast_phase - frame_phase, -self.m * fast_phase - frame_phase

    def product_growth(self, steps: float = 1.0) -> ComplexArray:
        """Return E₊E₋ − 1 per harmonic. It is the same for all modes, as β₊ + β₋ = 1/ε²."""
        fast, slow = self._phase_offsets(steps)
        return np.expm1(1j * (fast + slow))

    @functools.cached_property
    def _known_parameters(self) -> dict[float, RealArray]:
        return {}

    def parameters(self, steps: float = 1.0) -> RealArray:
        """Return each harmonic's parameters for `weights.py` and `damping.py`, over these steps."""
        if steps in self._known_parameters:
            return self._known_parameters[steps]
        fast, slow = self._phase_offsets(steps)
        product = 1 + self.product_growth(steps)
        table = np.empty((self.harmonics, self._formulas.PARAMETER_COUNT))
        table[:, weights.EPS2] = self.eps2
        table[:, weights.TAU] = steps * self.dt
        table[:, weights.SLOW_OFFSET] = slow
        table[:, weights.FAST_OFFSET] = fast
        table[:, weights.PRODUCT_REAL] = product.real
        table[:, weights.PRODUCT_IMAG] = product.imag
        table[:, weights.FAST_FACTOR] = 1.0 if self.has_fast_branch else 0.0
        if self.tuning:
            cap = absorber_cap(self.order, self.dt)
            rate = min(self.absorption_rate, cap.high + cap.width)
            if self.has_fast_branch:
                rate *= 2  # Where θ₊ − θ₋ is a multiple of 2π, the two branches' decays add up.
            rotation = np.expm1(1j * self._frame_phase)
            damping.set_parameters(table, self.order, self.dt, rotation, self.tuning.jacobian, rate)
        if steps == round(steps):  # Dense output would fill the memory with the others.
            self._known_parameters[steps] = table
        return table

    def weights_routine(self, dtype: np.dtype[np.inexact]) -> int:
        """Return the address of the routine that fills a table of weights of this dtype."""
        return _weights_routine(self._formulas.STEP_WEIGHTS[self.order], dtype)

    def step_weights(self, mu2: RealArray, out: ComplexArray | None = None) -> ComplexArray:
        """Return that table, as [harmonic and row of `mu2`, weight, mode].

        The last axis of `out` must fill whole vectors.
        """
        count = mu2.shape[-1]
        padded = np.atleast_2d(self.shifted(mu2))
        if out is None:
            shape = self.harmonics * len(padded), self.weight_rows, padded.shape[1]
            out = np.empty(shape, complex)
        fill = self.weights_routine(out.dtype)
        pairs = itertools.product(self.parameters(), padded)
        for (parameters, symbol), rows in zip(pairs, out, strict=True):
            stride = rows.strides[0] // rows.itemsize
            invoke(fill, parameters, symbol, rows, stride, count)
        return out[..., :count]

    # The methods from here on take and give arrays as `algebra.py` has them.

    def shifted(self, mu2: RealArray) -> RealArray:
        """Return |μ|² + c in whole vectors."""
        return whole_vectors(mu2 + self.shift if self.shift else mu2, float)

    def unfold(self, mu2: RealArray, branches: ComplexArray, past: ComplexArray) -> None:
        """Take X± to Y± in place, given F̂ at the last order − 1 steps, newest first.

        Y± − X± is linear in that past. So the opposite past takes Y± back to X±.
        """
        for row, own in by_symbol(mu2):
            self._formulas.unfold(self.parameters(), row, branches[:, :, own], past[:, :, own])

    def propagate(
        self, mu2: RealArray, branches: ComplexArray, derivatives: ComplexArray, steps: float
    ) -> ComplexArray:
        """Return Y± any number of steps on, if F̂ is the polynomial with these τʲ dʲF̂/dtʲ."""
        if not steps:
            return branches
        out = np.empty_like(branches)
        rotations = self.rotations(steps)
        parameters = self.parameters(steps)
        for row, own in by_symbol(mu2):
            arrays = (each[:, :, own] for each in (branches, derivatives, out))
            algebra.propagate(parameters, rotations, float(steps), row, *arrays)
        return out

    def modes(self, mu2: RealArray, branches: ComplexArray, elapsed: float) -> ComplexArray:
        """Return ψ̂ and ψ̂_t, once the harmonics have rotated for this time."""
        phases = np.ones(1, complex)
        if self.harmonics > 1:
            phases = np.exp(1j * elapsed / self.eps2) ** self.m
        out = np.empty((2, *branches.shape[2:]), complex)
        for row, own in by_symbol(mu2):
            algebra.sum_harmonics(self.parameters(), phases, row, branches[:, :, own], out[:, own])
        return out

    def prepare(
        self, mu2: RealArray, modes: ComplexArray, derivatives: ComplexArray
    ) -> ComplexArray:
        """Take ψ̂ and ψ̂_t to Y±, so divided that no harmonic oscillates on the fast scale.

        Harmonic 1 of Y₊ and harmonic 0 of Y₋ are free. Every other takes the polynomial solution
        of its equation, unless a resonance makes that large. Any division has the same exact ψ.
        """
        free_fast = -1 if self.drops_oscillation else self.free_fast
        out = np.empty((2, self.harmonics, *modes.shape[1:]), complex)
        parameters = self.parameters()
        for row, own in by_symbol(mu2):
            given = modes[:, own], derivatives[:, :, own]
            algebra.divide_among_harmonics(
                parameters, row, *given, free_fast, self.free_slow, out[:, :, own]
            )
        return out


@functools.cache
def _weights_routine(fill: Callable[..., None], dtype: np.dtype[np.inexact]) -> int:
    doubles = pointer_to(np.float64)
    integer = pointer_to(np.intp).dtype
    return int(routine(fill, doubles, doubles, pointer_to(dtype), integer, integer).address)


def _taylor_matrix(nodes: Sequence[float], count: int) -> RealArray:
    """Return xʲ/j! at [node, j]."""
    return np.array([[x**j / math.factorial(j) for j in range(count)] for x in nodes])


@functools.cache
def _inverse_taylor_matrix(nodes: range) -> RealArray:
    return np.linalg.inv(_taylor_matrix(nodes, len(nodes)))


def combined(matrices: ComplexArray, given: ComplexArray) -> ComplexArray:
    """Return Σⱼ matrices[harmonic, i, j]·given[j] for each i."""
    out = np.empty((matrices.shape[1], *given.shape[1:]), complex)
    algebra.combine(matrices, given, out)
    return out
