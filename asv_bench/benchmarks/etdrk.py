"""A `Task` at ε > 0 in exponax, whose ETDRK4 runs on JAX.

The unknowns are the two branches of each Fourier mode, which makes the linear part diagonal.
"""

import importlib.util
import time

import numpy as np

from .rivals import eigenvalues

#: The points on the circle whose mean gives a weight, as Kassam and Trefethen advise.
_CIRCLE = np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)


def is_installed():
    return importlib.util.find_spec("exponax") is not None


def _weights(z):
    """Return Cox and Matthews's weights over dt, for z = L·dt.

    exponax 0.2.0 keeps only their real parts, and so would lose its order where L is imaginary.
    """
    w = z[..., None] + _CIRCLE
    growth = np.exp(w)
    half = (np.exp(w / 2) - 1) / w
    first = (growth * (4 - 3 * w + w**2) - 4 - w) / w**3
    middle = (growth * (w - 2) + 2 + w) / w**3
    last = (growth * (4 - w) - 4 - 3 * w - w**2) / w**3
    return [weight.mean(axis=-1) for weight in (half, half, half, first, middle, last)]


class Program:
    """The compiled steps. Their weights are computed ahead, and so are not timed."""

    def __init__(self, task, threads, steps):
        import equinox
        import exponax
        import jax
        import jax.numpy as jnp

        jax.config.update("jax_enable_x64", True)
        self._psi0, potential = task.arrays()
        assert not potential.any()
        mu2 = eigenvalues(task)
        root = np.sqrt(1 + 4 * task.eps**2 * mu2)
        slow = -2 * mu2 / (1 + root)
        fast = (1 + root) / (2 * task.eps**2)
        linear = 1j * np.stack([slow, fast])
        gains = np.stack([1j / root, -1j / root])

        def force(modes):
            psi = jnp.fft.ifftn(modes)
            return jnp.fft.fftn(task.g * (psi.real**2 + psi.imag**2) * psi)

        dt = task.t_end / steps
        stepper = exponax.etdrk.ETDRK4(dt, linear, lambda pair: gains * force(pair[0] + pair[1]))
        weights = [jnp.asarray(dt * weight) for weight in _weights(dt * linear)]
        stepper = equinox.tree_at(
            lambda old: [getattr(old, f"_coef_{n}") for n in range(1, 7)], stepper, weights
        )

        @jax.jit
        def solve(psi0):
            modes = jnp.fft.fftn(psi0)
            frequency_times_modes = force(modes) - mu2 * modes  # −iψ̂_t of well-prepared data.
            fast_part = (frequency_times_modes - slow * modes) / (fast - slow)
            pair = jnp.stack([modes - fast_part, fast_part])
            pair = exponax.repeat(stepper.step_fourier, steps)(pair)
            return jnp.fft.ifftn(pair[0] + pair[1])

        self._solve = solve

    def __call__(self, amplitudes):
        """Return the seconds for all these multiples of ψ₀, and each one's ψ at t_end."""
        began = time.perf_counter()
        results = [np.asarray(self._solve(amplitude * self._psi0)) for amplitude in amplitudes]
        return time.perf_counter() - began, results
