"""Problems to time whole solves on: traps, backgrounds and solitons, all periodic and cubic."""

import functools
from typing import NamedTuple

import numpy as np

import fastnlsw as nl

#: The evaluations of F in a step of the splitting, by order.
STAGES = {2: 1, 4: 6, 6: 11}


class Task(NamedTuple):
    """A problem with f = gρ, to be solved up to t_end. An ill-prepared velocity has ψ₀ added."""

    grid: nl.Grid
    eps: float
    psi0: object
    g: float
    t_end: float
    potential: object = None
    ill_prepared: bool = False

    @property
    def problem(self):
        given = {"psi0": self.psi0, "nonlinearity": nl.cubic(self.g), "potential": self.potential}
        extra = {"omega": self.psi0, "alpha": 0} if self.ill_prepared else {}
        return nl.Problem(self.grid, eps=self.eps, **given, **extra)

    def arrays(self):
        """Return ψ₀ and V on the grid."""
        coords, zero = self.grid.coords, np.zeros(self.grid.shape)
        psi0 = self.psi0(*coords) if callable(self.psi0) else self.psi0
        return psi0 + 0j * zero, self.potential(*coords) + zero if self.potential else zero

    def solve(self, method, order, evaluations, **options):
        """Solve with about this many evaluations of F."""
        steps = max(1, round(evaluations / STAGES[order])) if method == "split" else evaluations
        dt = self.t_end / steps
        return nl.solve(self.problem, self.t_end, dt, method=method, order=order, **options)

    def converged(self):
        """Return ψ at t_end to about 1e-10, from stages that resolve every mode and 1/ε²."""
        least, per_radian = (48000, 48) if self.grid.ndim == 1 else (12000, 24)
        fast = per_radian * self.t_end / self.eps**2 if self.eps else 0
        return self.solve("split", 6, max(least, fast)).psi


def _box(half, cells, ndim):
    return nl.Grid([(-half, half)] * ndim, cells, "periodic")


@functools.cache
def _condensate():
    """Relax a Gaussian in imaginary time towards the ground state of unit mass."""
    x, k = np.linspace(-12, 12, 256, endpoint=False), 2 * np.pi * np.fft.fftfreq(256, 24 / 256)
    u, h = np.exp(-(x**2) / 8), 1e-3
    for _ in range(6000):
        u = u * np.exp(-h * (x**2 + 100 * u**2))
        u = np.fft.ifft(np.fft.fft(u) * np.exp(-h * k**2)).real
        u /= np.linalg.norm(u) * np.sqrt(24 / 256)
    return u


def trap(eps):
    """A condensate that sloshes in a harmonic trap, in 1D."""
    return Task(_box(12, 256, 1), eps, np.roll(_condensate(), 8), -100, 5, lambda x: x**2)


def dark(eps):
    """Two grey solitons that meet on a background of unit density, in 1D."""

    def psi0(x, speed=0.4):
        depth = np.sqrt(1 - speed**2)
        left, right = (depth * np.tanh(depth / np.sqrt(2) * (x + shift)) for shift in (10, -10))
        return (left + 1j * speed) * (right - 1j * speed)

    return Task(_box(40, 256, 1), eps, psi0, -1, 50)


def stirred(eps):
    """A cloud with a vortex off its centre, in an elliptic trap in 2D."""

    def psi0(x, y):
        w = x - 1 + 1j * y
        return w / np.sqrt(0.3 + abs(w) ** 2) * np.exp(-(((x - 0.3) ** 2 + 1.3 * y**2) ** 2) / 120)

    return Task(_box(10, 96, 2), eps, psi0, -12, 2, lambda x, y: x**2 + 1.3 * y**2)


def vortices(eps):
    """Four vortices on a background of unit density, in 2D."""

    def psi0(x, y):
        a, b = np.pi * x / 16, np.pi * y / 16
        w = 3.5 * (np.cos(a) + 0.3 + 0.1 * np.sin(b)) + 5.6j * (np.cos(b) - 0.85)
        return w / np.sqrt(1 + abs(w) ** 2)

    return Task(_box(16, 96, 2), eps, psi0, -1, 20)


def cloud(cells):
    """A cloud released off the centre of a 3D trap, at ε = 0."""

    def psi0(x, y, z):
        return 0.6 * np.exp(-((x - 0.7) ** 2 + y**2 + z**2) / 3.2)

    return Task(_box(8, cells, 3), 0, psi0, -30, 2, lambda x, y, z: x**2 + 1.3 * y**2 + 0.8 * z**2)


def gaussian(eps):
    """The paper's problem in 2D, on a periodic box."""

    def psi0(x, y):
        return np.exp(-(x**2 + y**2) / 2) / np.sqrt(np.pi)

    return Task(_box(16, 128, 2), eps, psi0, -1, 1)


def third_order_soliton():
    """A bound state of three solitons, which contracts twice and returns to its shape at π/2."""
    return Task(_box(20, 1024, 1), 0, lambda x: 3 / np.cosh(x), 2, np.pi / 2)


#: For each amplitude, the time at which the pulse's peak density has grown 100-fold.
PULSES = {2.1: 1.0838, 2.4: 0.478}


def pulse(amplitude, cells=384):
    """A 2D pulse that focuses itself. The critical amplitude is near 2."""

    def psi0(x, y):
        return amplitude * np.exp(-(x**2 + 1.1 * y**2) / 2)

    return Task(_box(6, cells, 2), 0, psi0, 1, PULSES[amplitude])


def relative_error(psi, exact):
    return np.linalg.norm(psi - exact) / np.linalg.norm(exact)
