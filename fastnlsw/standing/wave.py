"""Standing waves, and the initial data that they give once they are placed and set moving."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..aliases import ComplexArray, RealArray, Shown
from ..domain.grid import Grid, per_axis
from ..domain.ranks import Ranks
from ..engine.settings import choose
from ..engine.space import space_for
from ..equation.equation import Equation
from ..equation.initial import InitialData
from ..model.currents import Currents
from ..model.fields import Placed
from ..model.problem import Problem, dispersion_of, frame_of, with_data
from ..model.state import State, existing
from ..stepping.observables import Observables
from ..stepping.results import currents_of
from ..support import checks
from ..support.memory import require
from ..terms.soft_clip import SoftClip
from . import moving

#: The fields that measuring the energy takes: the modes of ψ and ψ_t, two work arrays, and V.
_ENERGY_FIELDS = 5
_NO_SINGLE_EQUATION = (
    "this wave belongs to no single equation: give it to a Problem, and ask a Stepper"
)


def _energy_parts(problem: Problem, wave: "Wave") -> dict[str, float] | None:
    """Return the parts of a wave's energy in a problem's equation."""
    problem = with_data(problem, wave.grid, Placed(wave.psi), Placed(wave.dpsi_dt))
    space = space_for(wave.grid, wave.grid, choose([wave.grid]))
    require(_ENERGY_FIELDS * wave.psi.size * space.dtype.itemsize, "the energy of a wave")
    state = InitialData(problem, space, problem.eps**2).state(Equation(problem, space))
    return Observables(state, problem.t0, SoftClip()).energy_parts


@dataclass(frozen=True, eq=False, repr=False)
class Wave:
    """ψ and ψ_t on a grid, for a `Problem`'s psi0 and psi1. Waves add up with + or `sum`.

    Example:
        >>> grid, f = nl.Grid((-40, 40), 512), nl.cubic(2)
        >>> guess = np.exp(-grid.coords[0] ** 2)
        >>> wave = nl.standing_wave(grid, eps=0, guess=guess, nonlinearity=f, frequency=1)
        >>> pair = wave.placed([-10], [1]) + wave.placed([10], [-1], phase=np.pi)
        >>> problem = nl.Problem(grid, eps=0, psi0=pair.psi, psi1=pair.dpsi_dt, nonlinearity=f)
        >>> print(f"{nl.Stepper(problem).mass():.4f}")
        4.0000
    """

    grid: Grid
    psi: ComplexArray
    dpsi_dt: ComplexArray
    #: The problems in whose equations its parts were found.
    _problems: tuple[Problem, ...] = field(default=(), kw_only=True)

    def energy(self) -> float:
        """Return the energy, as `Stepper.energy` defines it, in the equation that it was found for.

        Raises:
            ValueError: If that has no energy, or if this is a sum of waves of different equations.
        """
        return sum(self.energy_parts().values())

    def energy_parts(self) -> dict[str, float]:
        """Return the parts that add up to `energy`, as `Stepper.energy_parts` defines them."""
        parts = [existing(_energy_parts(problem, self)) for problem in self._problems]
        energies = [sum(each.values()) for each in parts]
        if not energies or not all(math.isclose(each, energies[0]) for each in energies):
            raise ValueError(_NO_SINGLE_EQUATION)
        return parts[0]

    def _currents(self) -> Currents:
        currents = [currents_of(problem, Ranks()) for problem in self._problems]
        if len({(each.field_factor, each.rate_factor) for each in currents}) != 1:
            raise ValueError(_NO_SINGLE_EQUATION)
        return replace(currents[0], grid=self.grid)

    def momentum(self) -> RealArray:
        """Return the momentum along each axis, as `Stepper.momentum` defines it."""
        return self._currents().momentum(self.psi, self.dpsi_dt)

    def angular_momentum(self) -> float | RealArray:
        """Return the angular momentum, as `Stepper.angular_momentum` defines it."""
        return self._currents().angular_momentum(self.psi, self.dpsi_dt)

    def plot(self, quantity: Shown = "density", project: bool = False) -> Any:
        """Draw ψ as `State.plot` does, and return the `Figure`."""
        is_klein_gordon = any(frame_of(problem).carrier for problem in self._problems)
        symbol = "u" if is_klein_gordon else "psi"
        state = State(self.grid, 0.0, self.psi, self.dpsi_dt, math.nan, None, _symbol=symbol)
        return state.plot(quantity, project)

    def __add__(self, other: "Wave | StandingWave | int") -> "Wave":
        if isinstance(other, int) and other == 0:
            return self
        if not isinstance(other, Wave | StandingWave):
            return NotImplemented
        if (other.grid, other.psi.shape) != (self.grid, self.psi.shape):
            raise ValueError("waves can be added only on one grid, and with as many components")
        problems = tuple(dict.fromkeys(self._problems + other._problems))
        psi = self.psi + other.psi
        return Wave(self.grid, psi, self.dpsi_dt + other.dpsi_dt, _problems=problems)

    __radd__ = __add__

    def __repr__(self) -> str:
        return f"Wave(shape={self.psi.shape})"


class StandingWave:
    """The solution ψ = φ·exp(i·frequency·t) at t = 0, from `standing_wave` or `ground_state`.

    Attributes:
        grid: Its grid.
        psi: φ, with the shape of the guess.
        frequency: ω, and `mass` the mass: plain numbers, or one per component.
        residual: ‖Δφ − Vφ + fφ − (ω − ε²ω²)φ‖/‖φ‖, in the worst component.
        evaluations: How often that expression or its derivative was evaluated on the grid.

    Example:
        >>> grid, f = nl.Grid((-40, 40), 512), nl.cubic(2)
        >>> guess = np.exp(-grid.coords[0] ** 2)
        >>> wave = nl.standing_wave(grid, eps=0, guess=guess, nonlinearity=f, frequency=1)
        >>> moving = wave.placed(at=[-10], velocity=[3])
        >>> problem = nl.Problem(grid, eps=0, psi0=moving.psi, nonlinearity=f)
        >>> print(grid.coords[0][abs(nl.solve(problem, t_end=5).psi).argmax()])
        5.0
    """

    def __init__(
        self,
        problem: Problem,
        phi: ComplexArray,
        omega: RealArray,
        mass: RealArray,
        residual: float,
        evaluations: int,
        energy: float | None = None,
    ) -> None:
        self._problems = (problem,)
        self._energy = energy
        self.grid = problem.grid
        self.psi = phi
        self.residual = residual
        self.evaluations = evaluations
        self._eps2 = problem.eps**2
        self._dispersion = dispersion_of(problem).shared_factors
        self._omega = omega.reshape(-1, *[1] * self.grid.ndim)
        self._carrier = frame_of(problem).carrier
        is_single = phi.shape == self.grid.shape
        self.frequency = float(omega[0] - self._carrier) if is_single else omega - self._carrier
        self.mass = float(mass[0]) if is_single else mass

    @property
    def dpsi_dt(self) -> ComplexArray:
        """iωφ, as a new array."""
        return (1j * (self._omega - self._carrier) * self.psi).reshape(self.psi.shape)

    def energy(self) -> float:
        """Return ∫ ε²ω²|φ|² + |∇φ|² + V|φ|² − G(|φ|²), as `Stepper.energy` defines it."""
        return existing(self._energy)

    def energy_parts(self) -> dict[str, float]:
        """Return the parts that add up to `energy`, as `Stepper.energy_parts` defines them."""
        return self._at_rest().energy_parts()

    def momentum(self) -> RealArray:
        """Return the momentum along each axis, as `Stepper.momentum` defines it."""
        return self._at_rest().momentum()

    def angular_momentum(self) -> float | RealArray:
        """Return the angular momentum, as `Stepper.angular_momentum` defines it."""
        return self._at_rest().angular_momentum()

    def plot(self, quantity: Shown = "density", project: bool = False) -> Any:
        """Draw φ as `State.plot` does, and return the `Figure`."""
        return self._at_rest().plot(quantity, project)

    def _at_rest(self) -> Wave:
        return Wave(self.grid, self.psi, self.dpsi_dt, _problems=self._problems)

    def placed(
        self,
        at: float | Sequence[float] | None = None,
        velocity: float | Sequence[float] | None = None,
        phase: float = 0.0,
        grid: Grid | None = None,
    ) -> Wave:
        """Return the wave with its centre `at` a point, moving with a velocity, times exp(i·phase).

        For ε > 0 that is the exact Lorentz boost of exp(−it/2ε²)ψ, whose speed of light is √d/ε
        for the dispersion d. At ε = 0 it is the Galilean one, with the factor exp(iv·x/2d). The
        result solves the equation wherever V is zero.

        Args:
            at: The point for the centre of |φ|², one number per axis. By default it stays.
            velocity: One number per axis.
            phase: The phase that is added, at that centre.
            grid: Another grid to put it on, such as a larger box. Beyond its own it is zero.
        """
        target = self.grid if grid is None else checks.instance("grid", grid, Grid)
        if target.ndim != self.grid.ndim:
            raise ValueError(f"grid has {target.ndim} axes, but the wave has {self.grid.ndim}")
        phi = self.psi.reshape(-1, *self.grid.shape)
        centre = moving.centre(self.grid, phi)
        point = centre if at is None else self._vector("at", at)
        v = np.zeros(target.ndim) if velocity is None else self._vector("velocity", velocity)
        if v.any() and not self._dispersion:
            raise ValueError(
                "velocity needs a dispersion of numbers that the components share: under any "
                "other, a moving wave has another shape. Add the term -v·k to the dispersion, and "
                "find that wave"
            )
        slowness = v / np.array(self._dispersion or 1.0)
        eps2 = self._eps2
        if (beta2 := eps2 * (v @ slowness)) >= 1:
            raise ValueError(
                f"velocity must be below the speed of light, but is {beta2**0.5:.3g} times it"
            )
        gamma = (1 - beta2) ** -0.5
        rise = gamma**2 / (1 + gamma)  # That is (γ − 1)/β², which stays finite at ε = 0.
        matrix = np.eye(target.ndim) + eps2 * rise * np.outer(v, slowness)
        mapping = moving.Mapping(self.grid, target, matrix, centre, point, v != 0)
        mapping.check(phi)

        profile = mapping(phi)
        slope = mapping(moving.derivative(self.grid, phi, gamma * v))
        distance = sum(s * x for s, x in zip(slowness, mapping.offsets, strict=True))
        angle = checks.real("phase", phase) + gamma * (0.5 - eps2 * self._omega) * distance
        omega = gamma * self._omega - rise * (v @ slowness) / 2 - self._carrier
        factor = np.exp(1j * angle)
        shape = self.psi.shape[: -target.ndim] + target.shape
        psi = factor * profile
        rate = factor * (1j * omega * profile - slope)
        return Wave(target, psi.reshape(shape), rate.reshape(shape), _problems=self._problems)

    def _vector(self, name: str, given: float | Sequence[float]) -> RealArray:
        if self.grid.ndim > 1 and np.ndim(given) == 0:
            raise ValueError(f"{name} needs one number for each of the {self.grid.ndim} axes")
        return np.array([checks.real(name, x) for x in per_axis(name, given, self.grid.ndim)])

    def __add__(self, other: "Wave | StandingWave | int") -> Wave:
        return self._at_rest().__add__(other)

    __radd__ = __add__

    def __repr__(self) -> str:
        text = f"shape={self.psi.shape}, frequency={self.frequency}, mass={self.mass}"
        return f"StandingWave({text}, residual={self.residual:.1e})"
