"""The ground state of a strongly interacting 3D trap, and the usual way to find it."""

import time

import numpy as np
import scipy.fft

import fastnlsw as nl

from . import common

#: With unit mass the chemical potential is near 30, which is eight times that without interaction.
STRENGTH = 5000


def grid(cells=128):
    return nl.Grid([(-10, 10)] * 3, 48 if common.SMOKE else cells, "periodic")


def trap(x, y, z):
    return x * x + 1.3 * y * y + 2 * z * z


def guess(x, y, z):
    return np.exp(-(x * x + y * y + z * z) / 4)


def ours(points):
    terms = {"nonlinearity": nl.cubic(-STRENGTH), "potential": trap}
    return nl.ground_state(points, eps=0, mass=1, threads=2, **terms)


def imaginary_time(points, seconds, goal=1e-6):
    """Relax by Strang's splitting on real FFTs, and return the least residual and the time taken.

    Each step leaves a residual of its own, so it is quartered whenever the residual stops falling.
    The chemical potential is taken off V, which makes that residual of second order.
    """
    began, cell, potential = time.perf_counter(), np.prod(points.spacing), trap(*points.coords)
    k = [
        2 * np.pi * np.fft.fftfreq(n, h) for n, h in zip(points.shape, points.spacing, strict=True)
    ]
    k2 = sum(axis**2 for axis in np.ix_(*k[:2], k[2][: points.shape[2] // 2 + 1]))

    def filtered(u, factor):
        return scipy.fft.irfftn(factor * scipy.fft.rfftn(u, workers=2), u.shape, workers=2)

    def relaxed(level, dt):
        """Solve u′ = −(V − μ + gu²)u exactly."""
        rate = potential - level + 1e-12
        decay = np.exp(-2 * dt * rate)
        pull = STRENGTH * (1 - decay) / rate
        return lambda u: u * np.sqrt(decay / (1 + pull * u * u))

    u, dt, least = guess(*points.coords), 0.02, np.inf
    while least > goal and time.perf_counter() - began < seconds:
        u /= np.sqrt(cell * np.vdot(u, u))
        image = filtered(u, k2) + (potential + STRENGTH * u * u) * u
        level = cell * np.vdot(u, image)
        residual = np.linalg.norm(image - level * u) / np.linalg.norm(u)
        dt, least = dt / 4 if 0.9 * least < residual < 1 else dt, min(least, residual)
        half, whole, drift = relaxed(level, dt / 2), relaxed(level, dt), np.exp(-dt * k2)
        u = filtered(half(u), drift)
        for _ in range(max(9, round(0.04 / dt))):
            u = filtered(whole(u), drift)
        u = half(u)
    return least, time.perf_counter() - began


class GroundState:
    def setup(self):
        ours(grid(48))

    def time_ground_state(self):
        ours(grid())

    def track_evaluations(self):
        return ours(grid()).evaluations
