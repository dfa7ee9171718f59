"""The scheme as algebra on a block of modes.

The two-scale form writes Y±(t) = Σₘ Y±ₘ(t) exp(imt/ε²). Harmonic m obeys its branch's equation
with β± − m/ε² for β±. The paper's method is the case of the single harmonic m = 0.

Arrays of branches are [branch, harmonic, component, mode], and those of F̂ lack the first axis.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ...aliases import Array, Record
from ...compiled.jit import invoke, pointer_to, routine
from ...compiled.views import DOUBLE_LANES
from ..branches import Branches, effective_eps2
from . import weights

#: A harmonic within this many times 1/ε² of its own frequency is in resonance, and not slaved.
_RESONANCE = 0.5
#: A record that does not say whether it has a fast branch has one from this ε on.
_RECORDED_EPS = 1e-15


@dataclass(frozen=True)
class Scheme:
    """The exponential Adams method of this order, on this many harmonics about zero."""

    eps: float
    dt: float
    order: int
    harmonics: int
    has_fast_branch: bool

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
        return cls(**{"has_fast_branch": record["eps"] >= _RECORDED_EPS} | record)

    @property
    def eps2(self) -> float:
        """ε², or zero where there is no fast branch."""
        return self.eps**2 if self.has_fast_branch else 0.0

    @property
    def branches(self) -> Branches:
        """The linear part."""
        return Branches(self.eps2)

    @property
    def weight_rows(self) -> int:
        """The number of weights per mode and harmonic."""
        return self.order + 2

    @property
    def m(self) -> Array:
        """The number of each harmonic."""
        return np.arange(self.harmonics) - (self.harmonics - 1) // 2

    def mixing(self) -> Array:
        """Return the matrices from harmonics to equally spaced phases of t/ε², and back."""
        there = np.exp(2j * np.pi / self.harmonics * np.outer(range(self.harmonics), self.m))
        return np.stack([there, there.conj().T / self.harmonics])

    def _offsets(self, fraction: float) -> tuple[Array, Array]:
        """Return the parts of θ₊ and θ₋ that all modes share, per harmonic."""
        fast = fraction * self.dt / self.eps2 if self.eps2 else 0.0
        return (1 - self.m) * fast, -self.m * fast

    def turns(self, fraction: float = 1.0) -> Array:
        """Return E₊E₋ − 1 per harmonic. It is the same for all modes, as β₊ + β₋ = 1/ε²."""
        return np.expm1(1j * np.add(*self._offsets(fraction)))

    def parameters(self, fraction: float = 1.0) -> Array:
        """Return each harmonic's parameters for `weights.py`, for this fraction of a step."""
        (fast, slow), turn = self._offsets(fraction), 1 + self.turns(fraction)
        columns = self.eps2, fraction * self.dt, slow, fast, turn.real, turn.imag
        return np.stack(np.broadcast_arrays(*columns, float(self.eps2 > 0)), axis=1)

    def step_routine(self, dtype: DTypeLike) -> Any:
        """Return the routine that fills the engine's table of weights."""
        doubles, count = pointer_to(np.float64), pointer_to(np.intp).dtype
        arguments = doubles, doubles, pointer_to(dtype), count, count
        return routine(weights.STEP_WEIGHTS[self.order], *arguments)

    def step_weights(self, mu2: Array, out: Array | None = None) -> Array:
        """Return that table, as [harmonic, weight, mode]. Rows of `out` must have room to spare."""
        padded = _whole_vectors(mu2)
        out = (
            np.empty((self.harmonics, self.weight_rows, len(padded)), complex)
            if out is None
            else out
        )
        for parameters, rows in zip(self.parameters(), out, strict=True):
            stride = rows.strides[0] // rows.itemsize
            invoke(self.step_routine(out.dtype).address, parameters, padded, rows, stride, len(mu2))
        return out[..., : len(mu2)]

    def _table(self, fill: Any, rows: int, mu2: Array, fraction: float = 1.0) -> Array:
        """Return weights as [row, branch, harmonic, 1, mode]."""
        padded = _whole_vectors(mu2)
        table = np.empty((self.harmonics, 2, rows, len(padded)), complex)
        for parameters, part in zip(self.parameters(fraction), table, strict=True):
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

    def carried(self, mu2: Array, past: Sequence[Array]) -> Array:
        """Return Y± − X± from F̂ at the last order − 1 steps, newest first."""
        taps = self._table(weights.fill_taps, self.order - 1, mu2)
        return _dot(taps, past)

    def propagate(self, mu2: Array, branches: Array, rates: Sequence[Array], steps: float) -> Array:
        """Return Y± any number of steps on, if F̂ is the polynomial with these τʲ dʲF̂/dtʲ."""
        growth, *phi = self._table(weights.fill_phi, len(rates) + 1, mu2, steps)
        forced = _dot(phi, [steps ** (j + 1) * rate for j, rate in enumerate(rates)])
        return (
            branches + growth * branches + self._gains(self.branches.frequencies(mu2)[0]) * forced
        )

    def prepare(self, mu2: Array, branches: Array, rates: Sequence[Array]) -> Array:
        """Share Y± out among the harmonics so that none of them oscillates on the fast scale.

        Harmonic 1 of Y₊ and harmonic 0 of Y₋ are free. Every other takes the polynomial solution
        of its equation, unless a resonance makes that large. Any sharing has the same exact ψ.
        """
        if self.harmonics == 1:
            return branches[:, None]
        r, _, slow = self.branches.frequencies(mu2)
        offsets = np.stack([1 - self.m, -self.m])[:, :, None, None]
        detuning = offsets + self.eps2 * np.stack([-slow, slow])[:, None, None]
        slaved = (offsets != 0) & (abs(detuning) > _RESONANCE)
        inverse = slaved / np.where(slaved, 1j * self.dt / self.eps2 * detuning, 1)
        shared = -self._gains(r) * _dot([inverse ** (j + 1) for j in range(len(rates))], rates)
        return shared + (offsets == 0) * (branches - shared.sum(axis=1))[:, None]


def _whole_vectors(mu2: Array) -> Array:
    spare = -len(mu2) % DOUBLE_LANES
    return np.concatenate([mu2, np.zeros(spare)]) if spare else mu2


def _dot(left: Any, right: Any) -> Array:
    total = left[0] * right[0]
    for a, b in zip(left[1:], right[1:], strict=True):
        total += a * b
    return total


def derivatives(nodes: Sequence[float], samples: Sequence[Array]) -> list[Array]:
    """Return the derivatives at 0 of the polynomial through the samples at these nodes."""
    taylor = [[node**j / math.factorial(j) for j in range(len(nodes))] for node in nodes]
    return [_dot(row, samples) for row in np.linalg.inv(taylor)]


def extrapolate(rates: Sequence[Array], node: float) -> Array:
    """Return the value at a node of the polynomial with these derivatives at 0."""
    return _dot([node**j / math.factorial(j) for j in range(len(rates))], rates)
