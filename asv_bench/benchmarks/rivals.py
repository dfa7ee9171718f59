"""Other people's ways to solve a `Task` of problems.py. Each returns ψ at its t_end."""

import numba
import numpy as np
import scipy.fft
from scipy.integrate import solve_ivp

from .baselines import periodic_mu

# SRKN₁₁ᵇ of S. Blanes and P. C. Moan, J. Comput. Appl. Math. 142 (2002) 313–330.
KICKS = [0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807]
KICKS += [-0.0115113874206879]
KICKS += [0.5 - sum(KICKS)]
KICKS += KICKS[::-1]
DRIFTS = [0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075]
DRIFTS += [0.357208872795928]
DRIFTS += [1 - 2 * sum(DRIFTS), *DRIFTS[::-1]]


def eigenvalues(task):
    """Return |μ|² in the order of NumPy's FFT."""
    return sum(mu**2 for mu in np.ix_(*periodic_mu(task.grid)))


def _split(task, steps, kick, drift, arrange=np.asarray):
    """Take Blanes and Moan's steps of order 6 at ε = 0, with the kicks between them merged."""
    dt, mu2 = task.t_end / steps, eigenvalues(task)
    factors = {share: arrange(np.exp(-1j * dt * share * mu2)) for share in set(DRIFTS)}
    kick(dt * KICKS[0])
    for step in range(steps, 0, -1):
        for stage, share in enumerate(DRIFTS, 1):
            drift(factors[share])
            merged = stage == len(DRIFTS) and step > 1
            kick(dt * KICKS[stage] * (2 if merged else 1))


def scipy_splitting(task, steps, threads=2):
    """Split in NumPy, on `scipy.fft.fftn`."""
    psi, potential = task.arrays()

    def kick(b):
        nonlocal psi
        psi *= np.exp(1j * (b * (task.g * (psi.real**2 + psi.imag**2) - potential)))

    def drift(factor):
        nonlocal psi
        modes = scipy.fft.fftn(psi, overwrite_x=True, workers=threads)
        modes *= factor
        psi = scipy.fft.ifftn(modes, overwrite_x=True, workers=threads)

    _split(task, steps, kick, drift)
    return psi


@numba.njit(parallel=True, fastmath=True)
def _rotate(psi, potential, g, b):
    for i in numba.prange(psi.size):
        z = psi[i]
        angle = b * (g * (z.real**2 + z.imag**2) - potential[i])
        psi[i] = z * complex(np.cos(angle), np.sin(angle))


@numba.njit(parallel=True, fastmath=True)
def _multiply(modes, factor, scale):
    for i in numba.prange(modes.size):
        modes[i] *= scale * factor[i]


def ducc_splitting(task, steps, threads=2):
    """Split in 3D, with in-place `ducc0.fft.c2c` and two Numba kernels."""
    from ducc0.fft import c2c

    def padded(values):  # Strides of 2ⁿ bytes collide in the caches.
        return np.pad(values, [(0, 0), (0, 1), (0, 1)]).ravel()

    n, m, k = task.grid.shape
    flat, potential = map(padded, task.arrays())
    psi = flat.reshape(n, m + 1, k + 1)[:, :m, :k]

    def drift(factor):
        c2c(psi, out=psi, nthreads=threads)
        _multiply(flat, factor, 1 / psi.size)
        c2c(psi, out=psi, forward=False, nthreads=threads)

    _split(task, steps, lambda b: _rotate(flat, potential, task.g, b), drift, padded)
    return psi


def scipy_ode(task, rtol):
    """Hand the method of lines to SciPy's DOP853, for any ε."""
    (psi0, potential), mu2, eps2 = task.arrays(), eigenvalues(task), task.eps**2

    def limit_rate(psi):
        laplacian = scipy.fft.ifftn(-mu2 * scipy.fft.fftn(psi))
        return 1j * (laplacian + (task.g * (psi.real**2 + psi.imag**2) - potential) * psi)

    def rates(_, y):
        if not eps2:
            return limit_rate(y.reshape(psi0.shape)).ravel()
        psi, velocity = y.reshape(2, *psi0.shape)
        return np.ravel([velocity, 1j * (velocity - limit_rate(psi)) / eps2])

    y0, atol = np.ravel([psi0, limit_rate(psi0)] if eps2 else psi0), rtol * abs(psi0).max()
    run = solve_ivp(rates, (0, task.t_end), y0, "DOP853", [task.t_end], rtol=rtol, atol=atol)
    return run.y[: psi0.size].reshape(psi0.shape)
