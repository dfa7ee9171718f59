"""Loops over whole fields, as [component, point], that need no temporary array."""

import math

import numpy as np

from ..aliases import ComplexArray, RealArray
from ..compiled.jit import kernel


def dots(u: ComplexArray, v: ComplexArray) -> RealArray:
    """Return Re Σ ūv for each component."""
    return np.einsum("ij,ij->i", u.view(float), v.view(float))


@kernel
def combine(a: RealArray, u: ComplexArray, b: RealArray, v: ComplexArray) -> None:
    """Replace u by au + bv, with an a and a b for each component."""
    for c in range(len(u)):
        own = a[c]
        other = b[c]
        for n in range(u.shape[1]):
            x = u[c, n]
            y = v[c, n]
            u[c, n] = complex(own * x.real + other * y.real, own * x.imag + other * y.imag)


def add_multiple(u: ComplexArray, factor: float, v: ComplexArray) -> None:
    """Replace u by u + factor·v."""
    combine(np.ones(len(u)), u, np.full(len(u), factor), v)


@kernel
def weigh_points(
    source: ComplexArray, target: ComplexArray, stiffness: tuple[RealArray, ...], floor: float
) -> None:
    """Multiply one component by (1 + U/floor)^−½, where U is the positive part of W − 2ρ∂f/∂ρ."""
    diagonal = stiffness[0]
    slope = stiffness[1]
    phi = stiffness[2]
    for n in range(len(source)):
        rho = phi[2 * n] * phi[2 * n] + phi[2 * n + 1] * phi[2 * n + 1]
        weight = math.sqrt(floor / (floor + max(diagonal[n] - 2 * rho * slope[n], 0.0)))
        target[n] = complex(weight * source[n].real, weight * source[n].imag)


@kernel
def add_local_terms(
    phi: ComplexArray, diagonal: RealArray, slopes: RealArray, u: ComplexArray, out: ComplexArray
) -> None:
    """Add Wₖuₖ − 2φₖ Σⱼ ∂fₖ/∂ρⱼ·Re(φ̄ⱼuⱼ) to each component k."""
    for k in range(len(phi)):
        for j in range(len(phi)):
            for n in range(phi.shape[1]):
                own = diagonal[k, n] if j == k else 0.0
                change = 2 * (phi[j, n].real * u[j, n].real + phi[j, n].imag * u[j, n].imag)
                pull = slopes[k, j, n] * change
                x = u[k, n]
                y = phi[k, n]
                out[k, n] += complex(own * x.real - pull * y.real, own * x.imag - pull * y.imag)
