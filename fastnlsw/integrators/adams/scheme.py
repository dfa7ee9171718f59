"""The scheme as algebra on a block of modes.

The two-scale form writes Y±(t) = Σₘ Y±ₘ(t) exp(imt/ε²). Harmonic m obeys its branch's equation
with β± − m/ε² for β±. The paper's method is the case of the single harmonic m = 0.

A damped scheme has a `Tuning`. It follows F̂ₘ as exp(iνₘt) times a polynomial, where
νₘ = (2m − 1)ω: the slow branch rotates at −ω, and the fast one at 1/ε² + ω.

Arrays of branches are [branch, harmonic, component, mode], and those of F̂ lack the first axis.
"""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike

from ...aliases import Array, ComplexArray, IndexArray, RealArray, Record
from ...compiled.jit import invoke, pointer_to, routine
from ...compiled.views import DOUBLE_LANES
from ...equation.collocation import Collocation
from ...equation.passes import ForceForm
from ...equation.statistics import JacobianBounds
from ...terms import absorber
from ...terms.soft_clip import SoftClip
from ..branches import Branches, effective_eps2
from . import damping, weights

#: A harmonic within this many times 1/ε² of its own frequency is in resonance, and not slaved.
_RESONANCE = 0.5
#: A record that does not say whether it has a fast branch has one from this ε on.
_RECORDED_EPS = 1e-15
#: By order, the greatest s·dt in an absorber with which the damped methods are stable.
_MAX_ABSORPTION = {2: 0.2, 3: 0.09, 4: 0.09}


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


class Damping(NamedTuple):
    """σ for each branch of each mode, and σ(Y± − Yₛ), which is what a step removes."""

    sigma: RealArray
    removed: ComplexArray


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
        )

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

    @property
    def m(self) -> IndexArray:
        """The number of each harmonic."""
        return np.arange(self.harmonics) - (self.harmonics - 1) // 2

    @property
    def force_form(self) -> ForceForm:
        """F as the scheme sees it: shifted, capped, and at equally spaced phases of t/ε²."""
        collocation = None
        if self.harmonics > 1:
            to_phases = np.exp(
                2j * np.pi / self.harmonics * np.outer(range(self.harmonics), self.m)
            )
            collocation = Collocation(to_phases, to_phases.conj().T / self.harmonics)
        return ForceForm(
            potential_cap=self.tuning.potential_cap if self.tuning else None,
            absorber_cap=absorber_cap(self.order, self.dt),
            collocation=collocation,
        )

    @property
    def _frame_phase(self) -> RealArray:
        """τνₘ: the frame's phase per step, for each harmonic."""
        return (2 * self.m - 1) * (self.dt * self.tuning.frequency if self.tuning else 0.0)

    @property
    def _formulas(self) -> ModuleType:
        return damping if self.tuning else weights

    def rotated(self, values: ComplexArray, steps: float) -> ComplexArray:
        """Return values that are constant in the frame, this many steps on."""
        if not self.tuning:
            return values
        return values * np.exp(1j * steps * self._frame_phase)[:, None, None]

    def derivatives(
        self, nodes: Sequence[float], samples: Sequence[ComplexArray]
    ) -> list[ComplexArray]:
        """Return τʲ dʲF̂/dtʲ within the frame at step 0, from F̂ at these steps."""
        taylor = [_taylor_weights(node, len(nodes)) for node in nodes]
        framed = [self.rotated(sample, -node) for node, sample in zip(nodes, samples, strict=True)]
        return [_dot(row, framed) for row in np.linalg.inv(taylor)]

    def force_at(self, derivatives: Sequence[ComplexArray], node: float) -> ComplexArray:
        """Return F̂ at a step, from those derivatives."""
        return self.rotated(_dot(_taylor_weights(node, len(derivatives)), derivatives), node)

    def _phase_offsets(self, steps: float) -> tuple[RealArray, RealArray]:
        """Return the parts of θ₊ and θ₋ that all modes share over these steps, per harmonic."""
        fast_phase = steps * self.dt / self.eps2 if self.eps2 else 0.0
        frame_phase = steps * self._frame_phase
        return (1 - self.m) * fast_phase - frame_phase, -self.m * fast_phase - frame_phase

    def product_growth(self, steps: float = 1.0) -> ComplexArray:
        """Return E₊E₋ − 1 per harmonic. It is the same for all modes, as β₊ + β₋ = 1/ε²."""
        fast, slow = self._phase_offsets(steps)
        return np.expm1(1j * (fast + slow))

    def parameters(self, steps: float = 1.0) -> RealArray:
        """Return each harmonic's parameters for `weights.py` and `damping.py`, over these steps."""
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
        return table

    @functools.cached_property
    def _step_parameters(self) -> RealArray:
        return self.parameters()

    def weights_routine(self, dtype: DTypeLike) -> int:
        """Return the address of the routine that fills a table of weights of this dtype."""
        doubles = pointer_to(np.float64)
        integer = pointer_to(np.intp).dtype
        fill = self._formulas.STEP_WEIGHTS[self.order]
        return int(routine(fill, doubles, doubles, pointer_to(dtype), integer, integer).address)

    def step_weights(self, mu2: RealArray, out: ComplexArray | None = None) -> ComplexArray:
        """Return that table, as [harmonic, row, mode]. Rows of `out` must fill whole vectors."""
        padded = _whole_vectors(mu2 + self.shift)
        if out is None:
            out = np.empty((self.harmonics, self.weight_rows, len(padded)), complex)
        fill = self.weights_routine(out.dtype)
        for parameters, rows in zip(self._step_parameters, out, strict=True):
            stride = rows.strides[0] // rows.itemsize
            invoke(fill, parameters, padded, rows, stride, len(mu2))
        return out[..., : len(mu2)]

    def _branch_table(
        self, fill: Callable[..., None], rows: int, mu2: RealArray, steps: float = 1.0
    ) -> ComplexArray:
        """Return what a kernel fills for each branch, as [row, branch, harmonic, 1, mode]."""
        padded = _whole_vectors(mu2 + self.shift)
        table = np.empty((self.harmonics, 2, rows, len(padded)), complex)
        all_parameters = self._step_parameters if steps == 1 else self.parameters(steps)
        for parameters, part in zip(all_parameters, table, strict=True):
            fill(parameters, padded, part)
        return table.swapaxes(0, 2)[..., None, : len(mu2)]

    def _gains(self, mu2: RealArray) -> ComplexArray:
        """Return τγ = ∓iτ/r, the factor of F̂ in the change of each branch per step."""
        signs = np.array([-1j if self.has_fast_branch else 0, 1j])
        return signs[:, None, None, None] * (self.dt / self.branches.frequencies(mu2).r)

    def sum_harmonics(self, branches: ComplexArray, elapsed: float) -> ComplexArray:
        """Sum the harmonics at this time after the start, leaving [branch, component, mode]."""
        if self.harmonics == 1:
            return branches[:, 0]
        phases = np.exp(1j * elapsed / self.eps2) ** self.m
        return (branches * phases[:, None, None]).sum(axis=1)

    def unfolded(
        self,
        mu2: RealArray,
        folded: ComplexArray,
        past: Sequence[ComplexArray],
        joined: bool = False,
    ) -> ComplexArray:
        """Return Y± from X±, and from F̂ at the last order − 1 steps, newest first.

        Y± − X± is linear in that past. So the opposite past takes Y± back to X±. If they are
        `joined`, each harmonic's part of ψ̂ and ψ̂_t takes their place.
        """
        padded = _whole_vectors(mu2 + self.shift if self.tuning else mu2)
        results = np.empty((*folded.shape[:-1], len(padded)), complex)

        def row(array: ComplexArray) -> ComplexArray:
            return _whole_vectors(np.ascontiguousarray(array, complex))

        for h, c in np.ndindex(folded.shape[1:3]):
            forces = [row(force[h, c]) for force in past]
            # The kernel takes three whatever the order is, so that it is compiled only once.
            unread = [forces[0]] * (3 - len(forces))
            arrays = weights.UnfoldArrays(
                fast=row(folded[0, h, c]),
                slow=row(folded[1, h, c]),
                past=(*forces, *unread),
                joined=joined,
                first_result=results[0, h, c],
                second_result=results[1, h, c],
            )
            self._formulas.unfold(self._step_parameters[h], padded, self.order, arrays)
        return results[..., : len(mu2)]

    def propagate(
        self,
        mu2: RealArray,
        branches: ComplexArray,
        derivatives: Sequence[ComplexArray],
        steps: float,
    ) -> ComplexArray:
        """Return Y± any number s of steps on, if F̂ is the polynomial with these τʲ dʲF̂/dtʲ.

        Within the frame that is E·Y + τγ Σⱼ sʲ⁺¹φⱼ₊₁·τʲF̂⁽ʲ⁾, with E and φⱼ taken at sz.
        """
        growth, *phi = self._branch_table(weights.fill_phi, len(derivatives) + 1, mu2, steps)
        forced = _dot(phi, [steps ** (j + 1) * each for j, each in enumerate(derivatives)])
        return self.rotated(branches + growth * branches + self._gains(mu2) * forced, steps)

    def damping(
        self, mu2: RealArray, branches: ComplexArray, derivatives: Sequence[ComplexArray]
    ) -> Damping:
        """Return what a step of a damped scheme takes away."""
        sigma, *quotients = self._branch_table(damping.fill_damping, self.order + 1, mu2)
        slaved = _dot(quotients, [each / 1j ** (j + 1) for j, each in enumerate(derivatives)])
        return Damping(sigma.real, sigma * branches + self._gains(mu2) * slaved)

    def prepare(
        self, mu2: RealArray, branches: ComplexArray, derivatives: Sequence[ComplexArray]
    ) -> ComplexArray:
        """Divide Y± among the harmonics so that none of them oscillates on the fast scale.

        Harmonic 1 of Y₊ and harmonic 0 of Y₋ are free. Every other takes the polynomial solution
        of its equation, unless a resonance makes that large. Any division has the same exact ψ.
        """
        if self.harmonics == 1 and not self.drops_oscillation:
            return branches[:, None]
        slow = self.branches.frequencies(mu2).slow
        # ε²λ for each branch and harmonic, of which `offsets` is the whole part.
        offsets = np.stack([1 - self.m, -self.m])[:, :, None, None]
        detuning = offsets + self.eps2 * np.stack([-slow, slow])[:, None, None]
        detuning -= (self.eps2 / self.dt * self._frame_phase)[:, None, None]
        is_free = offsets == 0
        is_slaved = ~is_free & (abs(detuning) > _RESONANCE)
        z = 1j * self.dt / self.eps2 * detuning
        inverse = np.divide(1, z, out=np.zeros_like(z), where=is_slaved)
        powers = [inverse ** (j + 1) for j in range(len(derivatives))]
        slaved = -self._gains(mu2) * _dot(powers, derivatives)
        remainder = branches - slaved.sum(axis=1)
        return np.where(is_free, remainder[:, None], slaved)


def _taylor_weights(x: float, count: int) -> list[float]:
    return [x**j / math.factorial(j) for j in range(count)]


def _whole_vectors(row: Array) -> Array:
    padding = -len(row) % DOUBLE_LANES
    return np.concatenate([row, np.zeros(padding)]) if padding else row


def _dot(factors: Iterable[Array | float], arrays: Iterable[ComplexArray]) -> ComplexArray:
    """Return the sum of the products."""
    products = (factor * array for factor, array in zip(factors, arrays, strict=True))
    total: Array = next(products)
    for product in products:
        total += product
    return total
