"""The basis along one axis: its points, its eigenfunctions and their transform.

Every basis has Δφ = −μ²φ, and lists its modes by rising |μ|. So refining a grid only appends modes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..aliases import Array, Boundary


@dataclass(frozen=True)
class Basis(ABC):
    """The interval (a, b), cut into `cells` cells."""

    a: float
    b: float
    cells: int

    name: ClassVar[Boundary]
    #: FFTW's names for the transforms from values to coefficients, and back.
    kinds: ClassVar[tuple[str, str]]
    #: What turns FFTW's backward transform into the plain sum Σ cₖ φₖ.
    backward_scale: ClassVar[float] = 0.5

    @property
    def length(self) -> float:
        """b − a."""
        return self.b - self.a

    @property
    def spacing(self) -> float:
        """h = (b − a)/cells."""
        return self.length / self.cells

    @property
    def size(self) -> int:
        """The number of points, and of modes."""
        return self.cells

    @property
    @abstractmethod
    def points(self) -> Array:
        """The coordinates of the grid points."""

    @property
    @abstractmethod
    def mu(self) -> Array:
        """The wavenumber of each mode."""

    @property
    def norms(self) -> Array:
        """∫ |φₖ|² dx for each mode."""
        return np.full(self.size, self.length / 2)

    @abstractmethod
    def functions(self, x: Array) -> Array:
        """Return φₖ(xⱼ) at [j, k]."""

    def slots(self, count: int) -> Array:
        """Return where FFTW's transform keeps each of the first `count` modes."""
        return np.arange(count)

    @property
    def paired(self) -> int:
        """The number of leading modes that mean the same on every finer grid."""
        return self.size

    @property
    def opposites(self) -> Array:
        """The index of the mode with −μ, for each mode. A real function is its own opposite."""
        return np.arange(self.size)

    @property
    def real_form(self) -> "Basis":
        """The basis of real functions that has the same points and wavenumbers."""
        return self

    def _extended(self, lines: Array) -> Array:
        """Return one period of the lines along the last axis, which begins with their points."""
        return lines

    def derivative(self, values: Array, axis: int) -> Array:
        """Return the derivative at the points, of the series through the values along an axis."""
        period = self._extended(np.moveaxis(values, axis, -1))
        count = period.shape[-1]
        k = 2 * np.pi * np.fft.fftfreq(count, self.spacing)
        k[2 * np.arange(count) == count] = 0  # The Nyquist mode's derivative vanishes there.
        slopes = np.fft.ifft(1j * k * np.fft.fft(period))
        return np.moveaxis(slopes[..., : self.size], -1, axis)

    def _phase(self, x: Array) -> Array:
        return np.multiply.outer(x - self.a, self.mu)


class Sine(Basis):
    """Zero Dirichlet walls: φ = sin μ(x − a) with μ = πl/(b − a), on the interior points."""

    name = "dirichlet"
    kinds = ("RODFT00", "RODFT00")

    @property
    def size(self) -> int:
        return self.cells - 1

    @property
    def points(self) -> Array:
        return self.a + self.spacing * np.arange(1, self.cells)

    @property
    def mu(self) -> Array:
        return np.pi / self.length * np.arange(1, self.cells)

    def functions(self, x: Array) -> Array:
        return np.sin(self._phase(x))

    def _extended(self, lines: Array) -> Array:
        wall = np.zeros_like(lines[..., :1])
        return np.concatenate([lines, wall, -lines[..., ::-1], wall], axis=-1)


class Cosine(Basis):
    """Zero Neumann walls: φ = cos μ(x − a) with μ = πl/(b − a) and φ₀ = ½, on the cell centres."""

    name = "neumann"
    kinds = ("REDFT10", "REDFT01")

    @property
    def points(self) -> Array:
        return self.a + self.spacing * (np.arange(self.cells) + 0.5)

    @property
    def mu(self) -> Array:
        return np.pi / self.length * np.arange(self.cells)

    @property
    def norms(self) -> Array:
        return np.where(self.mu == 0, 0.25, 0.5) * self.length

    def functions(self, x: Array) -> Array:
        return np.where(self.mu == 0, 0.5, np.cos(self._phase(x)))

    def _extended(self, lines: Array) -> Array:
        return np.concatenate([lines, lines[..., ::-1]], axis=-1)


class Fourier(Basis):
    """A period: φ = exp iμ(x − a), with b left out.

    μ = 2πl/(b − a) for l = 0, 1, −1, 2, −2, … An even grid ends on the Nyquist mode, whose sine
    vanishes at every point: between the points it is the cosine alone.
    """

    name = "periodic"
    kinds = ("FORWARD", "BACKWARD")
    backward_scale = 1.0
    _sine_factor: ClassVar[complex] = 1j

    @property
    def _harmonics(self) -> Array:
        k = np.arange(self.cells)
        return np.where(k % 2, (k + 1) // 2, -(k // 2))

    @property
    def points(self) -> Array:
        return self.a + self.spacing * np.arange(self.cells)

    @property
    def mu(self) -> Array:
        return 2 * np.pi / self.length * self._harmonics

    @property
    def norms(self) -> Array:
        return np.full(self.size, self.length)

    @property
    def paired(self) -> int:
        return self.cells - 1 + self.cells % 2

    @property
    def opposites(self) -> Array:
        modes = np.arange(self.size)
        neighbours = np.where(modes % 2, modes + 1, modes - 1)
        return np.where((modes > 0) & (modes < self.paired), neighbours, modes)

    @property
    def real_form(self) -> Basis:
        return Hartley(self.a, self.b, self.cells)

    def functions(self, x: Array) -> Array:
        phase = self._phase(x)
        sines = np.sin(phase) * (np.arange(self.size) < self.paired)
        return np.cos(phase) + self._sine_factor * sines

    def slots(self, count: int) -> Array:
        return self._harmonics[:count] % self.cells


class Hartley(Fourier):
    """A period in Hartley's real form: φ = cos μ(x − a) + sin μ(x − a)."""

    kinds = ("DHT", "DHT")
    _sine_factor = 1


BASES: dict[Boundary, type[Basis]] = {"dirichlet": Sine, "neumann": Cosine, "periodic": Fourier}
