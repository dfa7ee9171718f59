"""G(ρ), with ∂G/∂ρₖ = fₖ and G(0) = 0, for the energy. Users supply neither G nor f′.

G is the integral of Σₖ fₖ dρₖ along any path from 0. A Gauss rule is exact for a polynomial f.
Any other f is integrated adaptively, so that a kink, a jump or a singularity at 0 costs no digits.

Arrays are [row, point]. The densities are followed by any coefficients of f, which a path keeps.
"""

import functools

import numpy as np

from ..aliases import Array
from ..errors import warn
from .nonlinearity import Evaluator

#: The relative error to aim at, and the one above which the user is told.
_TOLERANCE = 1e-13
_WARNING_ERROR = 1e-8
#: Paths start at this fraction of a density, because f may be singular at 0.
_START = 2.0**-300
#: The intervals that are evaluated at once, and the most halvings of any of them.
_CHUNK = 4096
_DEPTH = 320


@functools.cache
def _clenshaw_curtis(count: int) -> tuple[Array, Array]:
    """Return nodes on [0, 1], and the matrix from values there to three Legendre coefficients.

    The lowest is the integral, and the two highest measure its error. The ends are nodes, so no
    kink can hide beyond the outermost one.
    """
    nodes = np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    coefficients = np.linalg.inv(np.polynomial.legendre.legvander(2 * nodes - 1, count - 1))
    return nodes, coefficients[[0, -2, -1]].T


def _densities(f: Evaluator, rho: Array) -> Array:
    return rho[: len(rho) - f.coefficients]


def _scaled(f: Evaluator, rho: Array, factor: Array | float) -> Array:
    """Return the point on a path at which the densities have this factor."""
    densities = _densities(f, rho)
    return np.concatenate([factor * densities, rho[len(densities) :]])


def _rule(f: Evaluator, start: Array, end: Array, count: int) -> Array:
    """Return the integral along each segment, and its error, as [2, segment]."""
    nodes, weights = _clenshaw_curtis(count)
    results = []
    for first in range(0, start.shape[1], _CHUNK):
        a = start[:, first : first + _CHUNK, None]
        b = end[:, first : first + _CHUNK, None]
        points = a + (b - a) * nodes
        values = f(points.reshape(len(points), -1)).reshape(-1, *points.shape[1:])
        integrand = np.sum(_densities(f, b - a) * values, axis=0, where=_densities(f, points) > 0)
        results.append(integrand @ weights)
    integral, *highest = np.concatenate(results).T
    return np.stack([integral, np.hypot(*highest)])


def _along(f: Evaluator, start: Array, end: Array, weight: Array) -> tuple[Array, float]:
    """Return the integrals along segments, each times its weight, and the error of their sum."""
    count = len(weight)
    owner = np.arange(count)
    totals = np.zeros(count)
    uncertainty = 0.0
    for depth in range(_DEPTH):
        value, error = weight[owner] * _rule(f, start, end, 17 if depth else 7)
        size = abs(totals).sum() + abs(value).sum(where=error < abs(value) / 10)
        hard = error > _TOLERANCE * np.maximum(abs(value), size / count)
        # Noise in f, or a table of many kinks, would double the intervals without end.
        if depth == _DEPTH - 1 or hard.sum() > 2 * count + _CHUNK:
            hard[:] = False
        totals += np.bincount(owner[~hard], value[~hard], count)
        uncertainty += error[~hard].sum()
        if not hard.any():
            break
        middle = (start[:, hard] + end[:, hard]) / 2
        start = np.hstack([start[:, hard], middle])
        end = np.hstack([middle, end[:, hard]])
        owner = np.tile(owner[hard], 2)
    return totals, uncertainty


def _from_zero(f: Evaluator, rho: Array) -> tuple[Array, float]:
    """Return terms that add up to Σ G, and their error. With several rows each is a G."""
    if len(rho) > 1:
        return _along(f, _scaled(f, rho, _START), rho, np.ones(rho.shape[1]))
    # One path passes through all the densities, and each piece counts for those beyond it.
    end = np.sort(rho, axis=1)
    start = np.hstack([_START * end[:, :1], end[:, :-1]])
    return _along(f, start, end, np.arange(rho.shape[1], 0.0, -1))


def _is_symmetric(f: Evaluator, peaks: Array) -> bool:
    """Say whether an affine f has a symmetric matrix among the components with these peaks."""
    values = f(np.hstack([np.diag(2 * peaks) + peaks[:, None], peaks[:, None]]))
    products = peaks[:, None] * (values[:, :-1] - values[:, -1:])
    return bool(abs(products - products.T).max() <= 1e-12 * abs(peaks[:, None] * values).max())


def _is_path_free(f: Evaluator, rho: Array, direct: Array, uncertainty: float) -> bool:
    """Say whether a detour to each point gives the same integral as the straight path."""
    corner = _scaled(f, rho, np.linspace(0.2, 0.8, len(_densities(f, rho)))[:, None])
    ones = np.ones(rho.shape[1])
    first, a = _along(f, _scaled(f, corner, _START), corner, ones)
    second, b = _along(f, corner, rho, ones)
    slack = 1e-10 * (abs(first) + abs(second)).sum() + 10 * (uncertainty + a + b)
    return bool(abs(first + second - direct).sum() <= slack)


@functools.cache
def _gauss(count: int) -> list[tuple[float, float]]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return list(zip((nodes + 1) / 2, weights / 2, strict=True))


def _polynomial(f: Evaluator, rho: Array, degree: int) -> float:
    result = 0.0
    for node, weight in _gauss(degree // 2 + 1):
        result += weight * np.einsum("ij,ij", _densities(f, rho), f(_scaled(f, rho, node)))
    return result


def _total(f: Evaluator, rho: Array) -> float:
    is_single = len(_densities(f, rho)) == 1
    if f.degree is not None and (is_single or (f.degree <= 1 and not f.coefficients)):
        exists = is_single or _is_symmetric(f, rho.max(axis=1))
        return _polynomial(f, rho, f.degree) if exists else np.nan
    rho = rho[:, _densities(f, rho).any(axis=0)]
    terms, uncertainty = _from_zero(f, rho)
    if not is_single and not _is_path_free(f, rho, terms, uncertainty):
        return np.nan
    if uncertainty > _WARNING_ERROR * abs(terms).sum():
        warn("the energy has fewer than 8 digits, because f is too rough to integrate")
    return float(terms.sum())


def total(f: Evaluator, rho: Array) -> float:
    """Return Σ G over the points, or NaN if f has no G there."""
    try:
        return _total(f, rho) if _densities(f, rho).max(initial=0) else 0.0
    except Warning:  # The caller has made warnings errors.
        raise
    except Exception:  # f is not defined for some lower density, which the run need never meet.
        return np.nan
