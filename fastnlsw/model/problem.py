"""The equation and its initial data."""

import dataclasses
import pickle
from collections.abc import Container, Iterable, Sequence
from typing import ClassVar, NamedTuple, Protocol

from ..aliases import CouplingLike, DispersionLike, ExtraTermLike, FieldLike, NonlinearityLike
from ..compiled import private
from ..domain.grid import Grid, per_axis
from ..support import checks
from .density_function import as_nonlinearity
from .dispersion import Dispersion
from .fields import (
    OMEGA,
    POTENTIAL,
    PSI0,
    PSI1,
    SOURCE,
    Role,
    Sampler,
    as_sampler,
    mirrored_sampler,
)
from .kernels import LongRangeLike

_COMPLEX_F = (
    "nonlinearity must return real numbers unless eps = 0: a complex f would damp one branch of "
    "each mode and amplify the other"
)
#: The fewest cells across an absorbing layer.
_THINNEST = 4


class TermType(Protocol):
    """A kind of term, as far as a problem needs to know it."""

    def checked(self, problem: "Problem", given: object) -> object:
        """Return the user's argument in the form that the term wants, or raise with the cause."""

    def mirrored(self, argument: object) -> object:
        """Return the checked argument of the term that the complex conjugate of ψ(−t) obeys."""


#: The kind of term that each further keyword argument of `Problem` gives.
#: `terms.term.register` adds to it.
TERM_TYPES: dict[str, TermType] = {}


def check_term_names(names: Iterable[str]) -> None:
    """Raise TypeError for a keyword that gives no term."""
    for name in names:
        if name not in TERM_TYPES:
            raise TypeError(f"got an unexpected keyword argument {name!r}")


class Samplers(NamedTuple):
    """A problem's fields. Those that it lacks are None."""

    psi0: Sampler
    psi1: Sampler | None
    omega: Sampler | None
    potential: Sampler | None
    source: Sampler | None


class Frame(NamedTuple):
    """How a user's equation maps to the one that is stepped.

    Their field is exp(−i·carrier·(t − t0))·ψ, and their f and V count `factor` times.

    Attributes:
        offset: A constant that is added to f, after that factor.
        mass_unit: Their mass over that of ψ.
        direction: −1 if their field is the complex conjugate of that, and their time is −t.
    """

    carrier: float = 0.0
    factor: float = 1.0
    offset: float = 0.0
    mass_unit: float = 1.0
    direction: int = 1

    @property
    def keeps_psi(self) -> bool:
        """Whether their field is ψ itself."""
        return not self.carrier and self.direction > 0


class Problem:
    """An equation on a grid, with ψ and ψ_t given at t0. With all its terms, it is

        iψ_t − ε²ψ_tt − D(k)ψ − Vψ − Cψ + ΩL_zψ + (f + Φ)ψ + X = S.

    By default D is |k|², which makes that term Δψ, and the terms after it are absent.

    A *field* is an array of `grid.shape`, a number, or a function of the coordinates (x, y, z) as
    in `grid.coords`. Arrays are copied, and may include the points on Dirichlet walls and the end
    point of a period. N coupled components have a leading axis, or are a list of N fields.

    Args:
        grid: The domain and its points.
        eps: ε ≥ 0. At ε = 0 this is the NLS, which leaves no freedom in ψ_t.
        psi0: The field ψ(t0).
        nonlinearity: f, as `cubic(-1.0)` or any function of ρ = |ψ|². For N components it takes
            N densities and returns N values. After those it may take x, y, z or t, by name.
        psi1: The field ψ_t(t0). By default it is well prepared: i(Δψ − Vψ + fψ − S) at t0.
        omega: A field ω. It adds ε^α·ω to the well-prepared velocity.
        alpha: α ≥ 0, which goes with omega.
        potential: The real field V, shared or per component. A function may take t last.
        source: The field S, likewise.
        t0: The initial time.
        absorber: The width of a layer inside the walls that absorbs outgoing waves: one number, or
            one per axis with 0 or None for no layer. It should span six wavelengths or more.
        dispersion: D, the factor on exp(+ik·x). A number d of any sign means d|k|², and one per
            axis means Σ dₖkₖ². It may be a real function of (kx, ky, kz), which may return a list
            with one value per component. Nested lists, [[0.5], [0.125]], are per component too.
        coupling: C, a Hermitian matrix of numbers or fields: (Cψ)ₖ = Σⱼ Cₖⱼψⱼ.
        long_range: The kernel of Φ̂ = K(k)·ρ̂ for the total density ρ: `poisson(g)`, `dipolar(g)`
            or a function of (kx, ky, kz).
        rotation: Ω, the rate of a frame that rotates about the z axis, with L_z = −i(x∂_y − y∂_x).
            It needs ε = 0.
        extra_term: X, as a function of (psi, t) that takes the whole field and returns its shape.
        **terms: The argument of any term that has been added by the contributors' recipe.

    At ε = 0, V and f may be complex. The amplitude then decays at the rate Im f − Im V.

    Example:
        >>> problem = nl.Problem(
        ...     nl.Grid([(-8, 8), (-6, 6)], [64, 48]),
        ...     eps=0.1,
        ...     psi0=lambda x, y: np.exp(-(x**2) - y**2),
        ...     nonlinearity=nl.cubic(-1),
        ...     potential=lambda x, y, t: (x - np.sin(t)) ** 2,
        ... )
        >>> problem.shape
        (63, 47)
    """

    _roles: ClassVar[tuple[Role, Role]] = PSI0, PSI1
    _frame = Frame()
    #: The problem of which this is the mirror image, if it is one.
    _original: "Problem | None" = None

    def __init__(
        self,
        grid: Grid,
        *,
        eps: float,
        psi0: FieldLike,
        nonlinearity: NonlinearityLike | None = None,
        psi1: FieldLike | None = None,
        omega: FieldLike | None = None,
        alpha: float | None = None,
        potential: FieldLike | None = None,
        source: FieldLike | None = None,
        t0: float = 0.0,
        absorber: float | Sequence[float | None] | None = None,
        dispersion: DispersionLike = 1.0,
        coupling: CouplingLike | None = None,
        long_range: LongRangeLike | None = None,
        rotation: float | None = None,
        extra_term: ExtraTermLike | None = None,
        **terms: object,
    ) -> None:
        check_term_names(terms)
        if psi1 is not None and omega is not None:
            raise ValueError("give psi1 or omega, not both: each of them sets the initial velocity")
        if (omega is None) != (alpha is None):
            raise ValueError("omega and alpha go together: they add eps**alpha * omega to psi1")
        self.grid = checks.instance("grid", grid, Grid)
        self.eps = checks.real("eps", eps, 0)
        self.alpha = None if alpha is None else checks.real("alpha", alpha, 0)
        self.t0 = checks.real("t0", t0)
        #: The width of each axis's absorbing layer, or 0.
        self.absorber = _widths(absorber, grid)
        first = as_sampler(self._roles[0], psi0, grid)
        #: The number of coupled components.
        self.components = first.components or 1
        #: The shape of ψ, which is the grid's, after a component axis if psi0 has one.
        self.shape = grid.shape if first.components is None else (self.components, *grid.shape)
        self._dispersion = Dispersion(dispersion, grid, self.components, self.eps**2)
        #: The factor of each axis's second derivative, or those of each component, or the function.
        self.dispersion = self._dispersion.given
        _check_absorbed_waves(self)
        self.nonlinearity = as_nonlinearity(nonlinearity, self.components, grid.shape)
        if self.nonlinearity.imaginary and self.eps:
            raise TypeError(_COMPLEX_F)
        self._samplers = Samplers(
            psi0=first,
            psi1=sampler_for(self, self._roles[1], psi1, self.t0),
            omega=sampler_for(self, OMEGA, omega, self.t0),
            potential=sampler_for(self, POTENTIAL, potential, self.t0),
            source=sampler_for(self, SOURCE, source, self.t0),
        )
        terms |= {"extra_term": extra_term, "rotation": rotation}
        terms |= {"long_range": long_range, "coupling": coupling}
        checked = {
            name: TERM_TYPES[name].checked(self, given)
            for name, given in terms.items()
            if given is not None
        }
        self._term_arguments = {name: each for name, each in checked.items() if each is not None}

    def __getstate__(self) -> bytes:
        dumps = private.dump_functions or pickle.dumps  # Plain pickle refuses lambdas.
        return dumps(self.__dict__)

    def __setstate__(self, state: bytes) -> None:
        self.__dict__ = pickle.loads(state)

    def __repr__(self) -> str:
        extras = "".join(f", {sampler.name}=…" for sampler in self._samplers[1:] if sampler)
        extras += "".join(f", {name}=…" for name in self._term_arguments)
        if any(self.absorber):
            extras += f", absorber={self.absorber}"
        if self.dispersion != (1,) * self.grid.ndim:
            extras += f", dispersion={self.dispersion}"
        if self.components > 1:
            extras += f", components={self.components}"
        return f"Problem({self.grid}, eps={self.eps:g}, nonlinearity={self.nonlinearity}{extras})"


def _widths(absorber: float | Sequence[float | None] | None, grid: Grid) -> tuple[float, ...]:
    given = per_axis("absorber", absorber, grid.ndim)
    widths = tuple(checks.real("absorber", 0 if width is None else width, 0) for width in given)
    for axis, (width, (a, b), h) in enumerate(zip(widths, grid.bounds, grid.spacing, strict=True)):
        if 2 * width >= b - a:
            raise ValueError(
                f"absorber={width:g} leaves no room between the two layers of axis {axis}, "
                f"which is {b - a:g} long"
            )
        if 0 < width < _THINNEST * h * (1 - 1e-9):
            raise ValueError(
                f"absorber={width:g} is thinner than {_THINNEST} cells of axis {axis}, and would "
                "only reflect: it is the layer's width, and should span six wavelengths"
            )
    return widths


def _check_absorbed_waves(problem: Problem) -> None:
    """A layer is made for the speeds and the wavelengths of a D that is Σ dₖkₖ²."""
    if not any(problem.absorber):
        return
    factors = problem._dispersion.shared_factors
    if factors is None:
        raise ValueError(
            "absorber is made for a dispersion of numbers that all components share, whose waves "
            "have known speeds. At eps = 0, a potential with a negative imaginary part absorbs any"
        )
    if problem.eps and min(factors) < 0:
        raise ValueError("absorber is not made for a negative dispersion, unless eps = 0")
    for axis, (width, d) in enumerate(zip(problem.absorber, factors, strict=True)):
        if width and not d:
            raise ValueError(
                f"absorber has a layer on axis {axis}, along which no wave travels since its "
                "dispersion is 0: give that axis a width of 0"
            )


def dispersion_of(problem: Problem) -> Dispersion:
    """Return a problem's D."""
    return problem._dispersion


def original_of(problem: Problem) -> Problem:
    """Return the user's own problem, of which this may be the mirror image."""
    return problem._original or problem


def user_time(problem: Problem, t: float) -> float:
    """Take a time of the steps to the user's, or back. They are opposite in a mirror image."""
    return t if problem._frame.direction > 0 else 0.0 - t


def frame_of(problem: Problem) -> Frame:
    """Return a problem's frame."""
    return problem._frame


def has_losses(problem: Problem) -> bool:
    """Say whether a problem has an absorber, or a complex V or f."""
    potential = problem._samplers.potential
    is_complex = problem.nonlinearity.imaginary or (potential and potential.is_complex)
    return any(problem.absorber) or bool(is_complex)


def samplers_of(problem: Problem) -> Samplers:
    """Return a problem's fields. They are the package's own, and so no attribute of it."""
    return problem._samplers


def term_arguments(problem: Problem) -> dict[str, object]:
    """Return the checked argument of each of a problem's further terms, by its name."""
    return problem._term_arguments


def sampler_for(problem: Problem, role: Role, given: FieldLike | None, t: float) -> Sampler | None:
    """Check a field at time t against a problem's grid and components."""
    if given is None:
        return None
    if role is SOURCE and problem._frame.carrier:
        raise TypeError("a KleinGordon problem takes no source")
    if role is POTENTIAL and not problem.eps:
        role = dataclasses.replace(role, real=False)
    sampler = as_sampler(role, given, problem.grid, user_time(problem, t), problem.components)
    if sampler.components not in (None, problem.components):
        raise ValueError(
            f"{role.name} has {sampler.components} components, but {problem._roles[0].name} "
            f"has {problem.components}"
        )
    if problem._frame.direction > 0:
        return sampler
    if role.name == POTENTIAL.name and sampler.is_complex:
        raise ValueError("potential must be real, since losses cannot be run backward in time")
    return mirrored_sampler(sampler)


def with_data(problem: Problem, grid: Grid, field: FieldLike, rate: FieldLike) -> Problem:
    """Return a problem's equation with other initial data, which may lie on another grid."""
    first, second = (
        as_sampler(role, given, grid)
        for role, given in zip(problem._roles, (field, rate), strict=True)
    )
    samplers = problem._samplers._replace(psi0=first, psi1=second, omega=None)
    shape = problem.shape[: -grid.ndim] + grid.shape
    return with_parts(problem, grid=grid, shape=shape, _samplers=samplers)


def with_fields(problem: Problem, potential: Sampler | None, source: Sampler | None) -> Problem:
    """Return a problem with another potential and source."""
    samplers = problem._samplers._replace(potential=potential, source=source)
    return with_parts(problem, _samplers=samplers)


def without_terms(problem: Problem, names: Container[str]) -> Problem:
    """Return a problem without the further terms of these names."""
    kept = {name: each for name, each in problem._term_arguments.items() if name not in names}
    return with_parts(problem, _term_arguments=kept)


def with_parts(problem: Problem, **attributes: object) -> Problem:
    """Return a copy of a problem with other attributes, which are not checked."""
    other = object.__new__(type(problem))
    other.__dict__ = problem.__dict__ | attributes
    return other
