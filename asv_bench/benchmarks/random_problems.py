"""Seeded random 1D problems, and their solutions by SciPy's DOP853 on dense matrices.

The integration shares no code with the solver, but it shares the grid. So all of the difference
between the two is error in time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import fastnlsw as nl

#: The constants of step control were chosen on these seeds.
TUNING_SEEDS = range(400)
#: The figures in the manual are from these.
PUBLISHED_SEEDS = range(10_000, 10_500)
KINDS = ("packets", "solitons", "trap", "background", "barrier")


class RandomProblem(NamedTuple):
    """A problem in plain arrays, with its end and rtol. V and S are arrays or functions of t."""

    kind: str
    grid: nl.Grid
    eps: float
    psi0: np.ndarray
    velocity_offset: np.ndarray | None
    nonlinearity: object
    f: Callable
    potential: object
    source: object
    t_end: float
    rtol: float

    @property
    def problem(self):
        offset = {}
        if self.velocity_offset is not None:
            offset = {"omega": self.velocity_offset, "alpha": 0}
        terms = {"potential": self.potential, "source": self.source}
        return nl.Problem(
            self.grid,
            eps=self.eps,
            psi0=self.psi0,
            nonlinearity=self.nonlinearity,
            **terms,
            **offset,
        )

    def laplacian(self):
        """Return the matrix of Δ, from the eigenfunctions at the grid's points."""
        ((a, b),) = self.grid.bounds
        (cells,) = self.grid.cells
        x = self.grid.coords[0] - a
        if self.grid.boundary == ("periodic",):
            mu = 2 * np.pi * np.fft.fftfreq(cells, (b - a) / cells)
            functions = np.exp(1j * np.outer(x, mu))
        elif self.grid.boundary == ("neumann",):
            mu = np.pi * np.arange(cells) / (b - a)
            functions = np.cos(np.outer(x, mu))
        else:
            mu = np.pi * np.arange(1, cells) / (b - a)
            functions = np.sin(np.outer(x, mu))
        return (functions * -(mu**2) @ np.linalg.inv(functions)).real.astype(complex)

    def integrate(self, rtol=1e-13, laplacian=None):
        """Return ψ and ψ_t at t_end."""
        laplacian = self.laplacian() if laplacian is None else laplacian
        (x,) = self.grid.coords

        def at(field, t):
            return field(x, t) if callable(field) else field

        def nls_velocity(t, psi):
            factor = self.f(psi.real**2 + psi.imag**2)
            if self.potential is not None:
                factor = factor - at(self.potential, t)
            rate = laplacian @ psi + factor * psi
            if self.source is not None:
                rate -= at(self.source, t)
            return 1j * rate

        def wave_rates(t, y):
            psi, velocity = y.reshape(2, -1)
            return np.concatenate([velocity, 1j * (velocity - nls_velocity(t, psi)) / self.eps**2])

        def run(rates, y0):
            atol = rtol * abs(self.psi0).max() / 10
            span = 0, self.t_end
            return solve_ivp(rates, span, y0, "DOP853", [self.t_end], rtol=rtol, atol=atol).y[:, -1]

        if not self.eps:
            psi = run(nls_velocity, self.psi0)
            return psi, nls_velocity(self.t_end, psi)
        velocity = nls_velocity(0, self.psi0)
        if self.velocity_offset is not None:
            velocity = velocity + self.velocity_offset
        return tuple(run(wave_rates, np.concatenate([self.psi0, velocity])).reshape(2, -1))


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _nonlinearity(rng, g):
    """Return an f whose slope at ρ = 0 is g, for the solver and as a plain function."""
    choice = rng.uniform()
    if choice < 0.6:
        return nl.cubic(g), lambda rho: g * rho
    if choice < 0.8:
        s = rng.uniform(0.2, 2)
        return nl.saturable(g, s), lambda rho: g * rho / (1 + s * rho)
    b = -abs(g) * rng.uniform(0.05, 0.3)
    return nl.cubic_quintic(g, b), lambda rho: (g + b * rho) * rho


def _packet(rng, x, reach, speed):
    centre = rng.uniform(-reach, reach)
    width = rng.uniform(0.8, 1.6)
    phase = rng.uniform(-speed, speed) * x + rng.uniform(0, 2 * np.pi)
    return rng.uniform(0.5, 1.2) * np.exp(-(((x - centre) / width) ** 2) / 2 + 1j * phase)


def _data(rng, kind, x, length):
    """Return ψ₀, a steady V or None, and the slope of f."""
    if kind == "packets":
        psi0 = sum(_packet(rng, x, 3.5, 1.5) for _ in range(rng.integers(1, 4)))
        return psi0, None, rng.choice([-1, -1, 1]) * _log_uniform(rng, 0.1, 2)
    if kind == "solitons":
        width = rng.uniform(0.9, 1.1)
        envelope = np.exp(-((x / 9.5) ** 8))  # It takes the tails to zero at the walls.
        centres = [-3.5, 3.5] if rng.uniform() < 0.5 else [rng.uniform(-1, 1)]
        height = rng.uniform(0.8, 1.2 if len(centres) > 1 else 1.6) / width
        waves = (np.exp(-0.15j * c * rng.uniform() * x) / np.cosh((x - c) / width) for c in centres)
        return height * envelope * sum(waves), None, 2.0
    if kind == "trap":
        potential = _log_uniform(rng, 0.1, 1.5) * x**2 + rng.choice([0, 2]) * np.cos(2 * x)
        return _packet(rng, x, 1.5, 0.8), potential, -_log_uniform(rng, 0.5, 15)
    if kind == "background":
        psi0 = 1 - rng.uniform(0, 0.8) * np.exp(-((x - rng.uniform(-3, 3)) ** 2) / 3) + 0j
        for _ in range(rng.integers(0, 3)):
            ripple = np.cos(
                2 * np.pi * rng.integers(1, 24) * (x - x[0] + (x[1] - x[0]) / 2) / length
            )
            psi0 += _log_uniform(rng, 1e-5, 3e-2) * ripple
        return psi0, None, -_log_uniform(rng, 0.3, 4)
    potential = rng.uniform(1, 8) * np.exp(-(((x - 2) / rng.uniform(0.7, 1.5)) ** 2))
    psi0 = np.exp(-((x + 4) ** 2) / 2 + 1j * rng.uniform(1, 2.5) * x)
    return psi0, potential, rng.uniform(-2, 1)


def random_problem(seed):
    """Return the problem of a seed.

    It has packets, solitons, a trap, a rippled background or a barrier. Two in five have ε = 0, and
    some of the rest are ill prepared. One in ten has a moving V, and one in twenty a source.
    """
    rng = np.random.default_rng(seed)
    kind = KINDS[rng.integers(len(KINDS))]
    boundaries = (
        ["periodic", "neumann"] if kind == "background" else ["periodic", "neumann", "dirichlet"]
    )
    bounds = -rng.uniform(12, 14), rng.uniform(12, 14)
    grid = nl.Grid(bounds, int(rng.choice([108, 120, 128, 144, 160])), str(rng.choice(boundaries)))
    (x,) = grid.coords
    psi0, steady, g = _data(rng, kind, x, bounds[1] - bounds[0])
    nonlinearity, f = _nonlinearity(rng, g)

    eps = 0.0 if rng.uniform() < 0.4 else _log_uniform(rng, 0.015, 0.15 if g > 0 else 1)
    velocity_offset = None
    if eps and rng.uniform() < 0.4:
        velocity_offset = _log_uniform(rng, 0.1, 10) * _packet(rng, x, 2, 1)
    potential = steady
    source = None
    depth = rng.uniform(0.5, 3)
    frequency = _log_uniform(rng, 0.5, 6)
    extra = rng.uniform()
    if extra < 0.1:

        def potential(x, t):
            moving = depth * np.exp(-((x - 2 * np.sin(frequency * t)) ** 2) / 2)
            return moving if steady is None else steady + moving

    elif extra < 0.15:

        def source(x, t):
            return 0.2 * depth * np.exp(-((x - 1) ** 2) / 2 - 1j * frequency * t)

    return RandomProblem(
        kind=kind,
        grid=grid,
        eps=eps,
        psi0=psi0,
        velocity_offset=velocity_offset,
        nonlinearity=nonlinearity,
        f=f,
        potential=potential,
        source=source,
        t_end=_log_uniform(rng, 0.3, 3 if 0 < eps < 0.04 else 12),
        rtol=_log_uniform(rng, 1e-9, 1e-3),
    )
