"""Preconditioned Krylov methods for the system of a Newton step, Aδ = −R."""

import math
from typing import Literal, NamedTuple, Self

import numpy as np

from ..aliases import ComplexArray
from ..support.memory import require
from .algebra import add_multiple, combine
from .system import System

_MAX_ITERATIONS = 300


class Vectors(NamedTuple):
    """The fields that the iterations share. A solver takes R in `residual`, and uses it up."""

    residual: ComplexArray
    step: ComplexArray
    direction: ComplexArray
    scratch: ComplexArray

    @classmethod
    def like(cls, field: ComplexArray) -> Self:
        """Return new ones."""
        return cls(*(np.empty_like(field) for _ in cls._fields))


def conjugate_gradients(
    system: System,
    vectors: Vectors,
    forcing: float,
    max_length: float = math.inf,
    negative_directions: float = math.inf,
) -> Literal["solved", "long", "negative", "unsolved"]:
    """Find the `step` to the relative residual `forcing`, and say how that has ended.

    It ends early once the step changes φ by the fraction `max_length`. It also ends at a
    `direction` of negative curvature, beyond as many as are allowed. That direction leads downhill.
    """
    r, x, p, q = vectors
    ones = np.ones(len(r))
    system.scale(r)
    x[...] = 0
    p[...] = 0
    enough = forcing**2 * system.inner(r, r)
    previous = math.inf
    for _ in range(_MAX_ITERATIONS):
        system.precondition(r, q)
        product = system.inner(r, q)
        combine(product / previous * ones, p, -ones, q)
        system.apply(p, q)
        previous = product
        length = product / (system.inner(p, q) or math.inf)
        if length < 0:
            negative_directions -= 1
        if negative_directions < 0:
            return "negative"
        add_multiple(x, length, p)
        add_multiple(r, length, q)
        if not system.inner(r, r) > enough:
            return "solved"
        if max_length < math.inf and system.relative_length(x) > max_length:
            return "long"
    return "unsolved"


def minres(system: System, vectors: Vectors, forcing: float) -> None:
    """Find the `step` by Paige and Saunders's MINRES, which needs no definite matrix.

    Each iterate has the least residual in the norm of the preconditioner. So it heads for the
    nearest solution, whether that is a minimum or a saddle.
    """
    lanczos, x, v, z = vectors
    require(4 * x.nbytes, f"an excited state of shape {x.shape}")
    earlier_lanczos, product, w, earlier_w = (np.zeros_like(x) for _ in range(4))
    system.scale(lanczos)
    lanczos *= -1
    x[...] = 0
    system.precondition(lanczos, z)
    beta = math.sqrt(max(system.inner(lanczos, z), 0))
    earlier_beta = math.inf
    residual = beta
    enough = forcing * beta
    # The last Givens rotation, and what the two last have left in the next column.
    cosine = -1.0
    sine = 0.0
    next_delta = 0.0
    next_epsilon = 0.0
    for _ in range(_MAX_ITERATIONS):
        if not residual > enough:
            return
        # A Lanczos step gives the next column of the tridiagonal matrix: α, and β below it.
        np.divide(z, beta, out=v)
        system.apply(v, product)
        add_multiple(product, -beta / earlier_beta, earlier_lanczos)
        alpha = system.inner(v, product)
        add_multiple(product, -alpha / beta, lanczos)
        earlier_lanczos, lanczos, product = lanczos, product, earlier_lanczos
        system.precondition(lanczos, z)
        earlier_beta = beta
        beta = math.sqrt(max(system.inner(lanczos, z), 0))

        # The rotations take that column to one of a triangular matrix: ε, δ and γ.
        epsilon = next_epsilon
        delta = cosine * next_delta + sine * alpha
        unrotated_gamma = sine * next_delta - cosine * alpha
        next_epsilon = sine * beta
        next_delta = -cosine * beta
        gamma = math.hypot(unrotated_gamma, beta) or math.inf
        cosine = unrotated_gamma / gamma
        sine = beta / gamma

        # The new search direction is (v − δ·w − ε·earlier_w)/γ.
        earlier_w *= -epsilon / gamma
        add_multiple(earlier_w, -delta / gamma, w)
        add_multiple(earlier_w, 1 / gamma, v)
        earlier_w, w = w, earlier_w
        add_multiple(x, cosine * residual, w)
        residual *= sine
