"""The scheme as algebra on a block of modes.

The two-scale form writes Y±(t) = Σₘ Y±ₘ(t) exp(imt/ε²). Harmonic m obeys its branch's equation
with β± − m/ε² for β±. The paper's method is the case of the single harmonic m = 0.

A damped scheme has a `Tuning`. It follows F̂ₘ as exp(iνₘt) times a polynomial, where
νₘ = (2m − 1)ω: the slow branch turns at −ω, and the fast one at 1/ε² + ω.

Arrays of branches are [branch, harmonic, component, mode], and those of F̂ lack the first axis.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...aliases import Array, Record
from ...compiled.jit import invoke, pointer_to, routine
from ...compiled.views import DOUBLE_LANES
from ...terms import absorber
from ...terms.level import Level
from ..branches import Branches, effective_eps2
from ..survey import Strength
from . import damping, weights

#: A harmonic within this many times 1/ε² of its own frequency is in resonance, and not slaved.
_RESONANCE = 0.5
#: A record that does not say whether it has a fast branch has one from this ε on.
_RECORDED_EPS = 1e-15


@dataclass(frozen=True)
class Tuning:
    """V's shift and cap, the frame's frequency ω, and the ∂F/∂ψ that the damping must beat."""

    level: Level
    frequency: float
    strength: Strength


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
    drag: float = 0.0

    @classmethod
    def of(cls, eps: float, dt: float, order: int = 2, harmonics: int = 1) -> "Scheme":
        """Return the scheme, with a fast branch unless ε is negligible."""
        return cls(eps, dt, order, harmonics, effective_eps2(eps, dt) > 0)

    def record(self) -> Record:
        """Return the scheme as plain numbers."""
        return asdict(self)

    @classmethod
    def from_record(cls, record: Record) -> "Scheme":
        """Undo `record`."""
        entries = {"has_fast_branch": record["eps"] >= _RECORDED_EPS} | record
        if tuning := record.get("tuning"):
            entries["tuning"] = Tuning(
                Level(*tuning["level"]), tuning["frequency"], Strength(*tuning["strength"])
            )
        return cls(**entries)

    @property
    def level(self) -> Level:
        """How the scheme sees V."""
        return self.tuning.level if self.tuning else Level()

    @property
    def eps2(self) -> float:
        """ε², or zero where there is no fast branch."""
        return self.eps**2 if self.has_fast_branch else 0.0

    @property
    def branches(self) -> Branches:
        """The linear part."""
        return Branches(self.eps2, self.level.shift)

    @property
    def weight_rows(self) -> int:
        """The number of weights per mode and harmonic."""
        return self.order * (1 + self.is_paired) + (3 if self.tuning and self.eps2 else 2)

    @property
    def is_paired(self) -> bool:
        """Whether the update also gives χ, for an absorber."""
        return bool(self.drag and self.eps2)

    @property
    def cap(self) -> Level:
        """How the scheme limits an absorber."""
        return absorber.cap("damped", self.order, self.dt)

    @property
    def m(self) -> Array:
        """The number of each harmonic."""
        return np.arange(self.harmonics) - (self.harmonics - 1) // 2

    def mixing(self) -> Array:
        """Return the matrices from harmonics to equally spaced phases of t/ε², and back."""
        there = np.exp(2j * np.pi / self.harmonics * np.outer(range(self.harmonics), self.m))
        return np.stack([there, there.conj().T / self.harmonics])

    @property
    def _frame(self) -> Array:
        """τνₘ: the frame's turn per step, for each harmonic."""
        return (2 * self.m - 1) * (self.dt * self.tuning.frequency if self.tuning else 0.0)

    @property
    def _formulas(self) -> ModuleType:
        return damping if self.tuning else weights

    def turned(self, force: Array, steps: float) -> Array:
        """Return values that are constant in the frame, this many steps on."""
        return force * np.exp(1j * steps * self._frame)[:, None, None] if self.tuning else force

    def rates(self, nodes: Sequence[float], samples: Sequence[Array]) -> list[Array]:
        """Return τʲ dʲF̂/dtʲ within the frame at step 0, from F̂ at these steps."""
        taylor = [[node**j / math.factorial(j) for j in range(len(nodes))] for node in nodes]
        framed = [self.turned(sample, -node) for node, sample in zip(nodes, samples, strict=True)]
        return [_dot(row, framed) for row in np.linalg.inv(taylor)]

    def force_at(self, rates: Sequence[Array], node: float) -> Array:
        """Return F̂ at a step, from those rates."""
        return self.turned(
            _dot([node**j / math.factorial(j) for j in range(len(rates))], rates), node
        )

    def _offsets(self, fraction: float) -> tuple[Array, Array]:
        """Return the parts of θ₊ and θ₋ that all modes share, per harmonic."""
        fast = fraction * self.dt / self.eps2 if self.eps2 else 0.0
        frame = fraction * self._frame
        return (1 - self.m) * fast - frame, -self.m * fast - frame

    def turns(self, fraction: float = 1.0) -> Array:
        """Return E₊E₋ − 1 per harmonic. It is the same for all modes, as β₊ + β₋ = 1/ε²."""
        return np.expm1(1j * np.add(*self._offsets(fraction)))

    def parameters(self, fraction: float = 1.0) -> Array:
        """Return each harmonic's parameters for `weights.py`, for this fraction of a step."""
        (fast, slow), turn = self._offsets(fraction), 1 + self.turns(fraction)
        columns: list[ArrayLike] = [
            self.eps2,
            fraction * self.dt,
            slow,
            fast,
            turn.real,
            turn.imag,
            self.eps2 > 0,
        ]
        if self.tuning:
            # Where the turns of the two branches differ by whole circles, their decays add up.
            drag = min(self.drag, self.cap.high + self.cap.width) * (1 + self.has_fast_branch)
            rotation = np.expm1(1j * self._frame)
            columns += [
                rotation.real,
                rotation.imag,
                *damping.parameters(self.order, self.dt, self.tuning.strength, drag),
            ]
        return np.stack(np.broadcast_arrays(*columns), axis=1, dtype=float)

    @functools.cached_property
    def _whole_step(self) -> Array:
        return self.parameters()

    def step_routine(self, dtype: DTypeLike) -> Any:
        """Return the routine that fills the engine's table of weights."""
        doubles, count = pointer_to(np.float64), pointer_to(np.intp).dtype
        arguments = doubles, doubles, pointer_to(dtype), count, count
        return routine(self._formulas.STEP_WEIGHTS[self.order], *arguments)

    def step_weights(self, mu2: Array, out: Array | None = None) -> Array:
        """Return that table, as [harmonic, weight, mode]. Rows of `out` must have room to spare."""
        padded = _whole_vectors(mu2 + self.level.shift)
        out = (
            np.empty((self.harmonics, self.weight_rows, len(padded)), complex)
            if out is None
            else out
        )
        for parameters, rows in zip(self._whole_step, out, strict=True):
            stride = rows.strides[0] // rows.itemsize
            invoke(self.step_routine(out.dtype).address, parameters, padded, rows, stride, len(mu2))
        return out[..., : len(mu2)]

    def _table(self, fill: Any, rows: int, mu2: Array, fraction: float = 1.0) -> Array:
        """Return weights as [row, branch, harmonic, 1, mode]."""
        padded = _whole_vectors(mu2 + self.level.shift)
        table = np.empty((self.harmonics, 2, rows, len(padded)), complex)
        for parameters, part in zip(
            self._whole_step if fraction == 1 else self.parameters(fraction), table, strict=True
        ):
            fill(parameters, padded, part)
        return table.swapaxes(0, 2)[..., None, : len(mu2)]

    def _gains(self, r: Array) -> Array:
        """Return ∓iτ/r, the factor of F̂ in the rate of each branch per step."""
        return np.array([-1j * (self.eps2 > 0), 1j])[:, None, None, None] * (self.dt / r)

    def collapse(self, branches: Array, elapsed: float) -> Array:
        """Sum the harmonics at this time after the start, leaving [branch, component, mode]."""
        if self.harmonics == 1:
            return branches[:, 0]
        phases = np.exp(1j * elapsed / self.eps2) ** self.m
        return (branches * phases[:, None, None]).sum(axis=1)

    def unfolded(
        self, mu2: Array, folded: Array, past: Sequence[Array], joined: bool = False
    ) -> Array:
        """Return Y± from X±, and from F̂ at the last order − 1 steps, newest first.

        Y± − X± is linear in that past. So the opposite past takes Y± back to X±. If they are
        `joined`, each harmonic's share of ψ̂ and ψ̂_t takes their place.
        """
        levels = _whole_vectors(mu2 + self.level.shift if self.tuning else mu2)
        branches = np.empty((*folded.shape[:-1], len(levels)), complex)
        for h, c in np.ndindex(folded.shape[1:3]):
            fast, slow, *forces = (
                _whole_vectors(np.ascontiguousarray(rows[h, c], complex))
                for rows in (*folded, *past)
            )
            ages, out = tuple(forces * 3)[:3], tuple(branches[:, h, c])
            self._formulas.unfold(
                self._whole_step[h], levels, self.order, ages, (fast, slow), joined, out
            )
        return branches[..., : len(mu2)]

    def propagate(self, mu2: Array, branches: Array, rates: Sequence[Array], steps: float) -> Array:
        """Return Y± any number of steps on, if F̂ is the polynomial with these τʲ dʲF̂/dtʲ."""
        growth, *phi = self._table(weights.fill_phi, len(rates) + 1, mu2, steps)
        forced = _dot(phi, [steps ** (j + 1) * rate for j, rate in enumerate(rates)])
        gains = self._gains(self.branches.frequencies(mu2)[0])
        return self.turned(branches + growth * branches + gains * forced, steps)

    def damping(self, mu2: Array, branches: Array, rates: Sequence[Array]) -> tuple[Array, Array]:
        """Return σ, and σ(Y± − Yₛ): what a step of a damped scheme takes away."""
        sigma, *quotients = self._table(damping.fill_damping, self.order + 1, mu2)
        slaved = _dot(quotients, [rate / 1j ** (j + 1) for j, rate in enumerate(rates)])
        return sigma.real, sigma * branches + self._gains(
            self.branches.frequencies(mu2)[0]
        ) * slaved

    def prepare(self, mu2: Array, branches: Array, rates: Sequence[Array]) -> Array:
        """Share Y± out among the harmonics so that none of them oscillates on the fast scale.

        Harmonic 1 of Y₊ and harmonic 0 of Y₋ are free. Every other takes the polynomial solution
        of its equation, unless a resonance makes that large. Any sharing has the same exact ψ.
        """
        if self.harmonics == 1 and not self.drops_oscillation:
            return branches[:, None]
        r, _, slow = self.branches.frequencies(mu2)
        offsets = np.stack([1 - self.m, -self.m])[:, :, None, None]
        detuning = offsets + self.eps2 * np.stack([-slow, slow])[:, None, None]
        detuning -= (self.eps2 / self.dt * self._frame)[:, None, None]
        slaved = (offsets != 0) & (abs(detuning) > _RESONANCE)
        inverse = slaved / np.where(slaved, 1j * self.dt / self.eps2 * detuning, 1)
        shared = -self._gains(r) * _dot([inverse ** (j + 1) for j in range(len(rates))], rates)
        return shared + (offsets == 0) * (branches - shared.sum(axis=1))[:, None]


def _whole_vectors(row: Array) -> Array:
    spare = -len(row) % DOUBLE_LANES
    return np.concatenate([row, np.zeros(spare)]) if spare else row


def _dot(left: Any, right: Any) -> Array:
    total = left[0] * right[0]
    for a, b in zip(left[1:], right[1:], strict=True):
        total += a * b
    return total
