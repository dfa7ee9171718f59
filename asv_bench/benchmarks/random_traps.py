"""Seeded traps, lattices, double wells and mixtures, and imaginary time for their ground states."""

from typing import NamedTuple

import numpy as np

import fastnlsw as nl

KINDS = "trap", "lattice", "double well", "mixture"


class Trap(NamedTuple):
    """A cubic f with the matrix `couplings`, and a start as [component, ...]."""

    kind: str
    grid: nl.Grid
    potential: np.ndarray
    couplings: np.ndarray
    masses: np.ndarray
    start: np.ndarray

    @property
    def arguments(self):
        f = nl.cubic(self.couplings)
        return {"eps": 0, "potential": self.potential, "nonlinearity": f, "mass": self.masses}


def random_trap(seed):
    """Every fifth has two axes. The start is a bump off the centre, with 20% noise."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    if seed % 5 == 4:
        grid = nl.Grid([(-9, 9.5), (-7, 7)], (96, 60), "periodic")
    else:
        grid = nl.Grid((-12, 12.5), 256, "periodic")
    x = grid.coords[0]
    potential = rng.uniform(0.3, 1) * x**2 + sum(y**2 for y in grid.coords[1:])
    if kind == "lattice":
        wave = np.sin(rng.uniform(0.8, 1.6) * x + rng.uniform(0, 3))
        potential = potential + rng.uniform(2, 12) * wave**2
    if kind == "double well":
        barrier = rng.uniform(3, 15) * np.exp(-(x**2))
        potential = potential + barrier + rng.choice([0, 0.05]) * x

    if kind == "mixture":
        own = rng.uniform(10, 80) * rng.uniform(0.8, 1.2, 2)
        mutual = rng.uniform(0.6, 1.6) * np.sqrt(own.prod())
        couplings = -np.array([[own[0], mutual], [mutual, own[1]]])
    else:
        couplings = np.array([[rng.choice([rng.uniform(0.2, 3), -(10 ** rng.uniform(0, 2))])]])
    masses = rng.uniform(0.5, 1.5, len(couplings))
    start = []
    for _ in couplings:
        squared_distance = sum((axis - rng.uniform(-1.5, 1.5)) ** 2 for axis in grid.coords)
        bump = np.exp(-squared_distance / rng.uniform(1, 8))
        start.append(bump * abs(1 + 0.2 * rng.normal(size=grid.shape)))
    return Trap(kind, grid, potential, couplings, masses, np.array(start))


def imaginary_time(trap, duration=40.0, dt=0.01):
    """Return the energy after the normalised gradient flow, by Strang's splitting in NumPy."""
    grid = trap.grid
    axes = tuple(range(1, 1 + grid.ndim))
    cell = np.prod(grid.spacing)
    wavenumbers = map(np.fft.fftfreq, grid.shape, np.array(grid.spacing) / (2 * np.pi))
    k2 = sum(k**2 for k in np.ix_(*wavenumbers))
    masses = trap.masses.reshape(-1, *[1] * grid.ndim)

    def normalised(u):
        return u * np.sqrt(masses / (cell * (u * u).sum(axis=axes, keepdims=True)))

    def f(u):
        return np.tensordot(trap.couplings, u * u, 1)

    def filtered(u, factor):
        return np.fft.irfftn(
            factor[..., : grid.shape[-1] // 2 + 1] * np.fft.rfftn(u, axes=axes), grid.shape, axes
        )

    u = normalised(trap.start)
    half_drift = np.exp(-dt / 2 * k2)
    for _ in range(round(duration / dt)):
        u = normalised(filtered(u, half_drift))
        u = normalised(filtered(u * np.exp(dt * (f(u) - trap.potential)), half_drift))
    return cell * (u * filtered(u, k2) + (trap.potential - f(u) / 2) * u * u).sum()
