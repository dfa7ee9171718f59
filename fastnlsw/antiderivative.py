"""G(ρ), with ∂G/∂ρₖ = fₖ and G(0) = 0, for the energy. Users supply neither G nor f′."""

import functools

import numpy as np

from .checks import Array
from .nonlinearity import Evaluator


@functools.cache
def _rules() -> list[tuple[Array, Array]]:
    """Return quadrature rules on (0, 1), from the cheapest to the most robust."""
    rules = []
    for count in (1, 2, 4, 8, 16):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        rules.append(((nodes + 1) / 2, weights / 2))
    for step in (1 / 8, 1 / 32):  # The tanh-sinh rule, for a singularity at 0 as in √ρ or log ρ.
        u = np.arange(-3.25, 3.25, step)
        nodes = 1 / (1 + np.exp(-np.pi * np.sinh(u)))
        rules.append((nodes, step * np.pi * np.cosh(u) * nodes * (1 - nodes)))
    return rules


def _rule_for(f: Evaluator, rho: Array) -> tuple[Array, Array]:
    """Return the cheapest rule that agrees with the best one at these few points."""
    nodes = np.concatenate([nodes for nodes, _ in _rules()])
    values = f(np.multiply.outer(rho, nodes).reshape(len(rho), -1)).reshape(*rho.shape, -1)
    integrand = np.where(rho[..., None] > 0, rho[..., None] * values, 0).sum(axis=0)
    parts = np.split(integrand, np.cumsum([len(nodes) for nodes, _ in _rules()[:-1]]), axis=1)
    results = np.array(
        [(part * w).sum(axis=1) for part, (_, w) in zip(parts, _rules(), strict=True)]
    )
    good = abs(results - results[-1]).max(axis=1) <= 1e-14 * abs(integrand).max()
    return _rules()[np.argmax(good) if good.any() else -1]


def _is_gradient(f: Evaluator, rho: Array) -> bool:
    """Say whether ∂fₖ/∂ρⱼ = ∂fⱼ/∂ρₖ at a point, among the components that are present."""
    present = np.flatnonzero(rho)
    h = 1e-5 * rho[present]
    shifts = np.eye(len(rho))[:, present] * h
    above, below = f(rho[:, None] + shifts)[present], f(rho[:, None] - shifts)[present]
    jacobian, noise = (above - below) / h, 1e-13 * abs(above).max() / h
    slack = 1e-6 * abs(jacobian).max() + noise + noise[:, None]
    return not np.any(abs(jacobian - jacobian.T) > slack)


def total(f: Evaluator, rho: Array) -> float:
    """Return Σ G over densities given as [component, point], or NaN if f has no G there.

    G(ρ) = ∫₀¹ Σₖ ρₖ fₖ(sρ) ds. One node is exact for a cubic nonlinearity.
    """
    densest = rho[:, rho.argmax(axis=1)]
    if not densest.any():
        return 0.0
    if len(rho) > 1 and not _is_gradient(f, 0.5 * densest.mean(axis=1)):
        return np.nan
    result = 0.0
    for node, weight in zip(*_rule_for(f, np.hstack([densest, 0.37 * densest])), strict=True):
        scaled = node * rho
        result += weight * np.sum(rho * f(scaled), where=scaled > 0)
    return result
