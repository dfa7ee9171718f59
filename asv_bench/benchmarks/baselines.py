"""What we measure against: the same methods on a box, as other people would write them.

Each class has `advance(steps)` and `psi`, and f(ρ) = −ρ. The tests check that they solve the same
problem.
"""

import numba
import numpy as np
import pyfftw
import scipy.fft


def _phi(z):
    """Return exp(z), φ₁(z) and φ₂(z)."""
    small = abs(z) < 1e-3
    safe = np.where(small, 1, z)
    phi2 = np.where(small, 1 / 2 + z / 6 + z**2 / 24, (np.expm1(safe) / safe - 1) / safe)
    return np.exp(z), 1 + z * phi2, phi2


class _Start:
    """Well-prepared data on its two branches, with the weights of each: E, a and b."""

    def __init__(self, psi0, eps, dt, forward, mu):
        mu2 = sum(m**2 for m in np.ix_(*mu))
        r = np.sqrt(1 + 4 * eps**2 * mu2)
        beta = (1 + r) / (2 * eps**2), -2 * mu2 / (1 + r)
        self.psi, self.force = forward(psi0), forward(-(abs(psi0) ** 2) * psi0)
        fast = -(beta[1] * self.psi + mu2 * self.psi - self.force) * eps**2 / r
        self.branches = fast, self.psi - fast
        self.weights = []
        for sign, frequency in zip((-1, 1), beta, strict=True):
            phase, phi1, phi2 = _phi(1j * dt * frequency)
            self.weights.append((phase, sign * 1j * dt / r * phi1, sign * 1j * dt / r * phi2))


def _sine_start(grid, psi0, eps, dt):
    mu = [
        np.pi * np.arange(1, n) / (b - a) for n, (a, b) in zip(grid.cells, grid.bounds, strict=True)
    ]
    return _Start(psi0, eps, dt, lambda u: scipy.fft.dstn(u, 1), mu)


class Scipy:
    """The paper's three-level recurrence in NumPy, on `scipy.fft.dstn`."""

    def __init__(self, grid, psi0, eps, dt, threads):
        start, self._threads = _sine_start(grid, psi0, eps, dt), threads
        (e1, a1, b1), (e2, a2, b2) = start.weights
        self._c, self._d = -e1 * e2, e1 + e2
        self._p, self._q = a1 + a2, b1 + b2
        self._p_star, self._q_star = e2 * a1 + e1 * a2, e2 * b1 + e1 * b2
        first = e1 * start.branches[0] + e2 * start.branches[1] + self._p * start.force
        # One step has been taken here, and `advance` counts it.
        self._past, self._owed = (first, start.psi, start.force, 0 * first), 1

    @property
    def psi(self):
        return scipy.fft.idstn(self._past[0], 1, workers=self._threads)

    def advance(self, steps):
        for _ in range(steps - self._owed):
            now, before, old_force, old_change = self._past
            psi = self.psi
            force = scipy.fft.dstn(-(psi.real**2 + psi.imag**2) * psi, 1, workers=self._threads)
            change = force - old_force
            after = (
                self._c * before
                + self._d * now
                + self._p * force
                + self._q * change
                - self._p_star * old_force
                - self._q_star * old_change
            )
            self._past = after, now, force, change
        self._owed = 0


@numba.njit(parallel=True, fastmath=True)
def _force(work, scale):
    for i in numba.prange(work.size):
        psi = work[i] * scale
        work[i] = -(psi.real**2 + psi.imag**2) * psi


@numba.njit(parallel=True, fastmath=True)
def _update(work, fast, slow, e1, c1, e2, c2, d):
    for i in numba.prange(work.size):
        force = work[i]
        work[i] = fast[i] + slow[i] + d[i] * force
        fast[i] = e1[i] * fast[i] + c1[i] * force
        slow[i] = e2[i] * slow[i] + c2[i] * force


class _Fused:
    """Two in-place transforms of `work` and two fused Numba kernels, with stored weights."""

    def _prepare(self, start, scale, threads):
        self._scale, self._threads = scale, threads
        self._work[...] = start.psi
        self._arrays = [
            (e * y - b * start.force).ravel()
            for y, (e, _, b) in zip(start.branches, start.weights, strict=True)
        ]
        for e, a, b in start.weights:
            self._arrays += [e.ravel(), (e * (a + b) - b).ravel()]
        self._arrays.append(sum(a + b for _, a, b in start.weights).ravel())

    @property
    def psi(self):
        modes = self._work.copy()
        self._backward()
        psi, self._work[...] = self._work * self._scale, modes
        return psi

    def advance(self, steps):
        before, flat = numba.get_num_threads(), self._work.reshape(-1)
        numba.set_num_threads(self._threads)
        for _ in range(steps):
            self._backward()
            _force(flat, self._scale)
            self._forward()
            _update(flat, *self._arrays)
        numba.set_num_threads(before)


class Ducc(_Fused):
    """In-place `ducc0.fft.dst` and the fused kernels."""

    def __init__(self, grid, psi0, eps, dt, threads):
        import ducc0

        self._work = np.empty(grid.shape, complex)
        pairs, axes = self._work.view(float).reshape(*grid.shape, 2), list(range(grid.ndim))
        self._forward = self._backward = lambda: ducc0.fft.dst(
            pairs, 1, axes, out=pairs, nthreads=threads
        )
        scale = 1 / np.prod([2.0 * n for n in grid.cells])
        self._prepare(_sine_start(grid, psi0, eps, dt), scale, threads)


def periodic_mu(grid):
    return [2 * np.pi * np.fft.fftfreq(n, h) for n, h in zip(grid.cells, grid.spacing, strict=True)]


class _Periodic(_Fused):
    """On a periodic box: two bare complex transforms and the fused kernels."""

    def __init__(self, grid, psi0, eps, dt, threads):
        self._work = pyfftw.empty_aligned(grid.shape, complex)
        self._forward, self._backward = (self._plan(forward, threads) for forward in (True, False))
        start = _Start(psi0, eps, dt, scipy.fft.fftn, periodic_mu(grid))
        self._prepare(start, 1 / grid.size, threads)


class FftwPeriodic(_Periodic):
    """With FFTW's measured plans."""

    def _plan(self, forward, threads):
        work, way = self._work, "FFTW_FORWARD" if forward else "FFTW_BACKWARD"
        return pyfftw.FFTW(work, work, range(work.ndim), way, ["FFTW_MEASURE"], threads).execute


class DuccPeriodic(_Periodic):
    """With `ducc0.fft.c2c`."""

    def _plan(self, forward, threads):
        import ducc0

        return lambda: ducc0.fft.c2c(self._work, forward=forward, out=self._work, nthreads=threads)


class BareFftw:
    """Two RODFT00 transforms of the whole grid, real and imaginary parts apart, and no more."""

    def __init__(self, grid, psi0, eps, dt, threads):
        parts = pyfftw.zeros_aligned((2, *grid.shape))  # Zeros cannot overflow, unscaled.
        axes, kinds = range(1, grid.ndim + 1), ["FFTW_RODFT00"] * grid.ndim
        self._plan = pyfftw.FFTW(parts, parts, axes, kinds, ["FFTW_ESTIMATE"], threads)

    def advance(self, steps):
        for _ in range(2 * steps):
            self._plan.execute()
