"""`standing_wave`: from its arguments to a goal, and from the search to a wave."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ..aliases import Array, FieldLike, NonlinearityLike, RealArray
from ..domain.grid import Grid
from ..model.problem import Problem, check_term_names, frame_of, has_losses, samplers_of
from ..support import checks
from .search import Search
from .stationary import Stationary
from .system import Goal
from .wave import StandingWave


def standing_wave(
    grid: Grid,
    *,
    eps: float,
    guess: FieldLike,
    nonlinearity: NonlinearityLike | None = None,
    frequency: float | Sequence[float] | None = None,
    mass: float | Sequence[float] | None = None,
    potential: FieldLike | None = None,
    dispersion: float | Sequence[float] = 1.0,
    threads: int | None = None,
    **terms: object,
) -> StandingWave:
    """Find the solution ψ = φ·exp(+iωt) that is like a guess, at a given frequency ω or mass.

        Δφ − Vφ + f(|φ|²)φ = (ω − ε²ω²)φ,        mass = (1 − 2ε²ω)∫|φ|².

    So a bright soliton has ω > 0, and a trapped state with chemical potential μ has ω = −μ at
    ε = 0. The iteration ends at a residual of 1e-10, or at rounding on a very fine grid.

    Args:
        grid: The domain and its points.
        eps: ε ≥ 0.
        guess: A field of roughly the right shape and width. Its height does not matter. A vortex
            needs a guess that winds, and an excited state one with the right symmetry.
        nonlinearity: The real f, as for `Problem`.
        frequency: ω, for all components or for each.
        mass: In place of that, the mass. At ε > 0 a negative one gives the fast branch, ω > 1/2ε².
        potential: The real field V, which may not depend on time.
        dispersion: The factor of Δ, as for `Problem`.
        threads: The most threads to use.
        **terms: Any further terms, as for `Problem`.

    Raises:
        NoWaveError: If the guess collapses to zero or to the grid's spacing, spreads over the box,
            or does not converge.

    Example:
        >>> grid, f = nl.Grid([(-16, 16)] * 2, 192), nl.cubic(1)
        >>> guess = np.exp(-sum(x**2 for x in grid.coords))
        >>> townes = nl.standing_wave(grid, eps=0, guess=guess, nonlinearity=f, frequency=1)
        >>> print(f"{townes.mass:.4f}")
        11.7009
    """
    check_term_names(terms)
    try:
        problem = Problem(
            grid,
            eps=eps,
            psi0=guess,
            nonlinearity=nonlinearity,
            potential=potential,
            dispersion=dispersion,
            **cast(dict[str, Any], terms),
        )
    except (ValueError, TypeError) as error:
        error.args = (str(error).replace("psi0", "guess"),)
        raise
    return find_wave(problem, frequency, mass, threads)


def _per_component(name: str, given: float | Sequence[float], count: int) -> RealArray:
    listed = np.ravel(np.array(given, object)).tolist() if np.ndim(given) else [given] * count
    if len(listed) != count:
        raise ValueError(f"{name} has {len(listed)} entries, but guess has {count} component(s)")
    return np.array([checks.real(name, value) for value in listed])


def _frequencies(lambdas: RealArray, eps2: float, is_fast: Array) -> RealArray:
    """Return the slow or the fast root of ω − ε²ω² = λ."""
    wide = 1 + np.sqrt(np.maximum(1 - 4 * eps2 * lambdas, 0))
    return np.where(is_fast, wide / (2 * eps2 or 1), 2 * lambdas / wide)


def find_wave(
    problem: Problem,
    frequency: float | Sequence[float] | None,
    mass: float | Sequence[float] | None,
    threads: int | None = None,
) -> StandingWave:
    """Return the wave of a problem whose initial data is the guess, in that problem's frame."""
    potential = samplers_of(problem).potential
    eps2 = problem.eps**2
    carrier = frame_of(problem).carrier
    if has_losses(problem) or (potential and potential.is_time_dependent):
        raise ValueError("a standing wave needs a real nonlinearity, and a real, steady potential")
    if mass is not None and frequency is None:
        masses = _per_component("mass", mass, problem.components)
        if not (masses > 0).all() and not (eps2 and masses.all()):
            raise ValueError(
                f"mass must be {'other than 0' if eps2 else '> 0 at eps = 0'}, not {mass}"
            )
        goal = Goal(abs(masses), True, eps2)
        is_fast = masses < 0
    elif frequency is not None and mass is None:
        omega = _per_component("frequency", frequency, problem.components) + carrier
        goal = Goal(omega - eps2 * omega**2, False, eps2)
        is_fast = 2 * eps2 * omega > 1
    else:
        raise ValueError("give either frequency or mass")

    def describe(values: RealArray) -> str:
        found = (
            np.where(is_fast, -values, values)
            if goal.is_mass
            else _frequencies(values, eps2, is_fast) - carrier
        )
        return f"{'mass' if goal.is_mass else 'frequency'} {', '.join(f'{x:.5g}' for x in found)}"

    equation = Stationary(problem, threads)
    residual = Search(equation).find(goal, describe)
    if goal.is_mass:  # The mass gives ω best where the two roots meet, and λ does at small ε.
        ratio = masses / equation.norms
        by_lambda = _frequencies(equation.lambdas, eps2, is_fast)
        omega = np.where(abs(ratio) < 0.5, (1 - ratio) / (2 * eps2 or 1), by_lambda)
    phi = equation.phi.reshape(problem.shape)
    masses = (1 - 2 * eps2 * omega) * equation.norms
    return StandingWave(
        problem, phi, omega, masses, residual / frame_of(problem).factor, equation.evaluations
    )
