"""`standing_wave` and `ground_state`: from the arguments to a goal, and from a search to a wave."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ..aliases import Array, CouplingLike, DispersionLike, FieldLike, NonlinearityLike, RealArray
from ..domain.grid import Grid
from ..model.dispersion import components_in
from ..model.fields import Placed
from ..model.kernels import LongRangeLike
from ..model.nonlinearity import Nonlinearity
from ..model.problem import Problem, check_term_names, frame_of
from ..support import checks
from .algebra import dots
from .ground import GroundSearch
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
    dispersion: DispersionLike = 1.0,
    coupling: CouplingLike | None = None,
    long_range: LongRangeLike | None = None,
    rotation: float | None = None,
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
        guess: A field of roughly the right shape and width. Its height does not matter. A bump
            leads where the gradient flow leads, and any nodes or windings are kept.
        nonlinearity: The real f, as for `Problem`.
        frequency: ω, for all components or for each.
        mass: In place of that, the mass. At ε > 0 a negative one gives the fast branch, ω > 1/2ε².
        potential: The real field V, which may not depend on time.
        dispersion: D, as for `Problem`. So are `coupling`, `long_range` and `rotation`. Components
            that a coupling mixes share one frequency, and `mass` is then their total.
        threads: The most threads to use.
        **terms: Any further terms, as for `Problem`.

    Raises:
        NoWaveError: If the guess collapses to zero or to the grid's spacing, spreads over the box,
            or does not converge.

    Warns:
        AccuracyWarning: If the wave has other nodes or windings than its guess, if a bump at a
            given mass leads to a saddle of the energy, or if the wave feels the grid or the box.

    Example:
        >>> grid, f = nl.Grid([(-16, 16)] * 2, 192), nl.cubic(1)
        >>> guess = np.exp(-sum(x**2 for x in grid.coords))
        >>> townes = nl.standing_wave(grid, eps=0, guess=guess, nonlinearity=f, frequency=1)
        >>> print(f"{townes.mass:.4f}")
        11.7009
    """
    terms |= {"coupling": coupling, "long_range": long_range, "rotation": rotation}
    problem = _problem(grid, eps, guess, nonlinearity, potential, dispersion, terms)
    return find_wave(problem, frequency, mass, threads)


def ground_state(
    grid: Grid,
    *,
    eps: float,
    mass: float | Sequence[float],
    potential: FieldLike | None = None,
    nonlinearity: NonlinearityLike | None = None,
    guess: FieldLike | None = None,
    dispersion: DispersionLike = 1.0,
    coupling: CouplingLike | None = None,
    long_range: LongRangeLike | None = None,
    rotation: float | None = None,
    threads: int | None = None,
    **terms: object,
) -> StandingWave:
    """Find the standing wave ψ = φ·exp(+iωt) that has the least energy at a given mass.

        energy = ∫ ε²ω²|φ|² + |∇φ|² + V|φ|² − G(|φ|²),        mass = (1 − 2ε²ω)∫|φ|².

    It descends, checks that the result is a minimum, and leaves any saddle. So it breaks a symmetry
    where the ground state does. A minimum is only local, and so it descends from several starts
    unless the energy is convex, and returns the lowest. At ε = 0, `frequency` is −μ, where μ is the
    chemical potential.

    Args:
        grid: The domain and its points.
        eps: ε ≥ 0.
        mass: The mass, or a list with that of each component.
        potential: The real field V, which may not depend on time.
        nonlinearity: The real f, as for `Problem`. It must have an energy.
        guess: A further start, which is tried first. It decides between two equal minima.
        dispersion: D, as for `Problem`. So are `coupling`, `long_range` and `rotation`. Components
            that a coupling mixes share one frequency, and `mass` is then their total.
        threads: The most threads to use.
        **terms: Any further terms, as for `Problem`.

    Raises:
        NoWaveError: If every descent collapses to the grid's spacing, or does not converge.

    Example:
        >>> grid = nl.Grid((-8, 8), 128)
        >>> wells = lambda x: x**2 / 2 + 13 * np.exp(-(x**2))
        >>> state = nl.ground_state(grid, eps=0, mass=1, potential=wells, nonlinearity=nl.cubic(1))
        >>> left = (abs(state.psi[grid.coords[0] < 0]) ** 2).sum() * grid.spacing[0]
        >>> print(f"{state.energy():.4f} {min(left, 1 - left):.2f}")  # It sits in one well.
        3.5509 0.00
    """
    if "frequency" in terms:
        raise TypeError("a ground state has a given mass: for a given frequency, use standing_wave")
    has_guess = guess is not None
    if guess is None:
        guess = _uniform(grid, mass, nonlinearity, dispersion, coupling)
    terms |= {"coupling": coupling, "long_range": long_range, "rotation": rotation}
    problem = _problem(grid, eps, guess, nonlinearity, potential, dispersion, terms)
    return find_ground_state(problem, mass, has_guess, threads)


def _uniform(
    grid: Grid,
    mass: object,
    nonlinearity: NonlinearityLike | None,
    dispersion: DispersionLike,
    coupling: CouplingLike | None,
) -> FieldLike:
    """Return a field with as many components as the other arguments show."""
    if np.ndim(np.array(mass, object)):
        count = len(cast(Sequence[float], mass))
    elif isinstance(nonlinearity, Nonlinearity) and nonlinearity.components > 1:
        count = nonlinearity.components
    elif isinstance(coupling, Sequence | np.ndarray) and len(coupling) > 1:
        count = len(coupling)
    elif (count := components_in(dispersion, checks.instance("grid", grid, Grid))) == 1:
        return 1.0
    return [Placed(np.array(1.0))] * count


def _problem(
    grid: Grid,
    eps: float,
    guess: FieldLike,
    nonlinearity: NonlinearityLike | None,
    potential: FieldLike | None,
    dispersion: DispersionLike,
    terms: dict[str, Any],
) -> Problem:
    """Return the problem whose initial data is the guess."""
    check_term_names(terms)
    if terms.get("extra_term") is not None:
        raise TypeError("a standing wave takes no extra_term, whose derivative is not known")
    try:
        return Problem(
            grid,
            eps=eps,
            psi0=guess,
            nonlinearity=nonlinearity,
            potential=potential,
            dispersion=dispersion,
            **terms,
        )
    except (ValueError, TypeError) as error:
        error.args = (str(error).replace("psi0", "guess"),)
        raise


def _per_component(name: str, given: float | Sequence[float], count: int) -> RealArray:
    listed = np.ravel(np.array(given, object)).tolist() if np.ndim(given) else [given] * count
    if len(listed) != count:
        raise ValueError(f"{name} has {len(listed)} entries, but guess has {count} component(s)")
    return np.array([checks.real(name, value) for value in listed])


def _frequencies(lambdas: RealArray, eps2: float, is_fast: Array) -> RealArray:
    """Return the slow or the fast root of ω − ε²ω² = λ."""
    wide = 1 + np.sqrt(np.maximum(1 - 4 * eps2 * lambdas, 0))
    return np.where(is_fast, wide / (2 * eps2 or 1), 2 * lambdas / wide)


def _checked_masses(equation: Stationary, mass: float | Sequence[float]) -> RealArray:
    """Return the mass of each component. Tied ones each count with their mean."""
    problem = equation.problem
    masses = _per_component("mass", mass, problem.components) / frame_of(problem).mass_unit
    if equation.is_tied:
        if np.ndim(mass):
            raise ValueError(
                "mass must be one number, the total, since the coupling moves it between the "
                "components"
            )
        masses /= problem.components
    if not (masses > 0).all() and not (problem.eps and masses.all()):
        wanted = "other than 0" if problem.eps else "> 0 at eps = 0"
        raise ValueError(f"mass must be {wanted}, not {mass}")
    return masses


def _frequencies_at(equation: Stationary, masses: RealArray) -> RealArray:
    """Return a wave's ω. The mass gives it best where the two roots meet, and λ does at small ε."""
    eps2 = equation.problem.eps**2
    ratio = masses / equation.norms
    by_lambda = _frequencies(equation.sign * equation.lambdas, eps2, masses < 0)
    return np.where(abs(ratio) < 0.5, (1 - ratio) / (2 * eps2 or 1), by_lambda)


def _wave(equation: Stationary, omega: RealArray, residual: float) -> StandingWave:
    """Return the wave that an equation holds, in its problem's frame."""
    problem = equation.problem
    eps2 = problem.eps**2
    frame = frame_of(problem)
    masses = (1 - 2 * eps2 * omega) * equation.cell * dots(equation.phi, equation.phi)
    energy = (
        equation.sign * equation.energy()
        + eps2 * omega**2 @ equation.norms
        + frame.carrier * masses.sum()
    )
    return StandingWave(
        problem,
        equation.phi.reshape(problem.shape),
        omega,
        masses,
        residual / frame.factor,
        equation.evaluations,
        energy=None if np.isnan(energy) else float(energy / frame.factor),
    )


def find_wave(
    problem: Problem,
    frequency: float | Sequence[float] | None,
    mass: float | Sequence[float] | None,
    threads: int | None = None,
) -> StandingWave:
    """Return the wave of a problem whose initial data is the guess."""
    equation = Stationary(problem, threads)
    eps2 = problem.eps**2
    carrier = frame_of(problem).carrier
    if mass is not None and frequency is None:
        masses = _checked_masses(equation, mass)
        goal = Goal(abs(masses), True, eps2)
        is_fast = masses < 0
    elif frequency is not None and mass is None:
        omega = _per_component("frequency", frequency, problem.components) + carrier
        if equation.is_tied and np.ptp(omega):
            raise ValueError(
                "frequency must be one number, since the coupling mixes the components"
            )
        goal = Goal(equation.sign * (omega - eps2 * omega**2), False, eps2)
        is_fast = 2 * eps2 * omega > 1
    else:
        raise ValueError("give either frequency or mass")

    def describe(values: RealArray) -> str:
        if goal.is_mass:
            name = "mass"
            found: RealArray = np.where(is_fast, -values, values) * frame_of(problem).mass_unit
            found = found.sum(keepdims=True) if equation.is_tied else found
        else:
            name = "frequency"
            found = _frequencies(equation.sign * values, eps2, is_fast) - carrier
        return f"{name} {', '.join(f'{x:.5g}' for x in found)}"

    residual = Search(equation).find(goal, describe)
    if goal.is_mass:
        omega = _frequencies_at(equation, masses)
    return _wave(equation, omega, residual)


def find_ground_state(
    problem: Problem, mass: float | Sequence[float], has_guess: bool, threads: int | None = None
) -> StandingWave:
    """Return a problem's ground state. Its initial data counts only if that is a guess."""
    equation = Stationary(problem, threads)
    masses = _checked_masses(equation, mass)
    if equation.sign < 0:
        raise ValueError(
            "with a negative dispersion the energy has no minimum. For the wave with the greatest, "
            "use standing_wave"
        )
    residual = GroundSearch(equation, Goal(abs(masses), True, problem.eps**2)).find(has_guess)
    return _wave(equation, _frequencies_at(equation, masses), residual)
