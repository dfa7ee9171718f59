"""The fields from which the search for a ground state descends.

One is a cloud that fills the potential. Where f focuses there is also a bump in each of the deepest
wells, and a mixture has its components side by side, and one within the others. In a rotating frame
there are lattices of vortices too.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from ..aliases import Array, RealArray
from ..domain.grid import bases_of
from ..model.problem import term_arguments
from .descent import Descent
from .stationary import Stationary

#: The most wells that get a bump, and the most points that are looked at to find them.
_MAX_WELLS = 8
_MAX_CANDIDATES = 500
#: The most orders in which a mixture's components are put side by side.
_MAX_ORDERS = 6
#: A cloud's level is halved or doubled at most this often.
_MAX_RUNGS = 40
#: A lattice of vortices fills the cloud down to each of these fractions of its peak density.
_VORTEX_FLOORS = (0.5, 0.1)


def _offsets(equation: Stationary, centre: Array) -> list[RealArray]:
    """Return x − centre as an open mesh, by the shorter way along a periodic axis."""
    offsets = []
    for basis, x in zip(bases_of(equation.grid), centre, strict=True):
        offset = basis.points - x
        if basis.name == "periodic":
            offset = (offset + basis.length / 2) % basis.length - basis.length / 2
        offsets.append(offset)
    return list(np.ix_(*offsets))


def _local_minima(potential: RealArray) -> Array:
    """Say where V is below a neighbour, and above none."""
    is_lowest = np.ones(potential.shape, bool)
    is_lower = np.zeros(potential.shape, bool)
    for axis in range(potential.ndim):
        rise = np.moveaxis(np.diff(potential, axis=axis), axis, 0)
        np.moveaxis(is_lowest, axis, 0)[:-1] &= rise >= 0
        np.moveaxis(is_lowest, axis, 0)[1:] &= rise <= 0
        np.moveaxis(is_lower, axis, 0)[:-1] |= rise > 0
        np.moveaxis(is_lower, axis, 0)[1:] |= rise < 0
    return is_lowest & is_lower


def _wells(potential: RealArray) -> list[Array]:
    """Return the indices of the deepest points that a barrier parts from each other.

    The first is the lowest point that is nearest to the middle of all the lowest.
    """
    lowest = np.argwhere(potential == potential.min())
    wells = [lowest[abs(lowest - lowest.mean(axis=0)).sum(axis=1).argmin()]]
    candidates = np.argwhere(_local_minima(potential))
    by_depth = np.argsort(potential[*candidates.T], kind="stable")[:_MAX_CANDIDATES]

    def are_parted(first: Array, second: Array) -> bool:
        count = abs(first - second).max() + 1
        line = np.rint(np.linspace(first, second, count)).astype(int)
        return bool(potential[*line.T].max() > potential[*second])

    for candidate in candidates[by_depth]:
        if len(wells) < _MAX_WELLS and all(are_parted(well, candidate) for well in wells):
            wells.append(candidate)
    return wells


class Starts:
    """Puts one start after another into an equation's `phi`."""

    def __init__(self, equation: Stationary, descent: Descent) -> None:
        self._equation = equation
        self._descent = descent
        self._phi = equation.phi.reshape(-1, *equation.grid.shape)
        self._bases = bases_of(equation.grid)
        potential = equation.potential()
        axes = tuple(range(1, potential.ndim))
        #: V over its least value, for each component.
        self._heights = potential - potential.min(axis=axes, keepdims=True)
        self._level = 0.0
        self._rotation = cast(float, term_arguments(equation.problem).get("rotation", 0.0))

    def _put(self, profile: RealArray) -> None:
        """Set φ to a profile, times the lowest mode of the box."""
        self._phi[...] = profile
        factors = [
            np.sin(np.pi * (basis.points - basis.a) / basis.length)
            if basis.name == "dirichlet"
            else np.ones(basis.size)
            for basis in self._bases
        ]
        for factor, basis in zip(np.ix_(*factors), self._bases, strict=True):
            if basis.name == "dirichlet":
                self._phi *= factor

    def _cloud(self, level: float) -> RealArray:
        """Return exp(−(V − min V)/level), or 1 if V is constant."""
        return np.exp(self._heights * (-1 / (level or 1)))

    def put_cloud(self) -> None:
        """Put the cloud with the least energy, of those whose levels are a factor of 2 apart."""
        known: dict[float, float] = {}

        def energy(level: float) -> float:
            if level not in known:
                self._put(self._cloud(level))
                known[level] = self._descent.evaluate()
            return known[level]

        level = float(self._heights.mean()) / 8
        if level:
            factor = 0.5 if energy(level / 2) < energy(level) else 2.0
            for _ in range(_MAX_RUNGS):
                if not energy(factor * level) < energy(level):
                    break
                level *= factor
        self._level = level
        self._put(self._cloud(level))

    def _put_bump(self, centre: Array) -> None:
        """Put the narrowest Gaussian about a point whose width is a local minimum of the energy."""
        dispersion = self._equation.box_factors
        offsets = _offsets(self._equation, centre)
        squared_distance = sum(x * x / d for x, d in zip(offsets, dispersion, strict=True))
        axes = list(zip(self._bases, dispersion, strict=True))
        width = max(basis.spacing / math.sqrt(d) for basis, d in axes)
        widest = max(basis.length / math.sqrt(d) for basis, d in axes) / 4
        energies: list[float] = []
        while width < widest:
            self._put(np.exp(squared_distance * (-0.5 / width**2)))
            energies.append(self._descent.evaluate())
            if len(energies) > 2 and energies[-3] > energies[-2] < energies[-1]:
                break
            width *= 2
        self._put(np.exp(squared_distance * (-0.5 / (width / 2) ** 2)))

    def _bump_centres(self) -> list[Array]:
        points = [basis.points for basis in self._bases]
        wells = _wells(self._heights.sum(axis=0))
        centres = [np.array([x[n] for x, n in zip(points, well, strict=True)]) for well in wells]
        if "neumann" in self._equation.grid.boundary:  # Half a soliton at a wall is lower still.
            ends = [
                (basis.a, basis.b) if basis.name == "neumann" else (x,)
                for basis, x in zip(self._bases, centres[0], strict=True)
            ]
            centres += map(np.array, itertools.product(*ends))
        return centres

    def _put_side_by_side(self, axis: int, order: tuple[int, ...]) -> None:
        """Put the components one after another along an axis, each with its part of the mass."""
        cloud = self._cloud(self._level)
        self._put(cloud)
        rho = np.moveaxis(self._phi.real**2, 1 + axis, 0).reshape(self._bases[axis].size, -1)
        fractions = np.cumsum(rho.sum(axis=1)) / rho.sum()
        fractions = fractions.reshape(-1, *[1] * (len(self._bases) - 1 - axis))
        for place, component in enumerate(order):
            distance = len(order) * fractions - (place + 0.5)
            self._phi[component] *= np.exp(-2 * distance**2)

    def _put_within(self, core: int) -> None:
        """Put one component in the middle of the cloud, and the others around it."""
        self._put(self._cloud(self._level))
        inner = (self._phi[core].real / self._phi[core].real.max()) ** 4
        for component, row in enumerate(self._phi):
            row *= inner if component == core else 1.05 - inner

    def _put_vortices(self, background: RealArray, places: Array, core: float) -> None:
        """Put a vortex with a core of this radius at each x + iy, on a background of |φ|."""
        x, y, *_ = self._equation.grid.coords
        turns_left = self._rotation > 0
        self._phi[...] = background
        for place in places:
            offset = x + 1j * y - place
            self._phi *= (offset if turns_left else offset.conj()) / np.hypot(abs(offset), core)

    def lattices(self) -> Iterator[Callable[[], None]]:
        """Yield a function that puts each start with vortices. They lie on the present |φ|.

        A cloud that turns like a rigid body has Feynman's Ω/2πd of them per area. The lattices are
        triangular, and have a site, a bond or a triangle at the axis.
        """
        equation = self._equation
        if not self._rotation:
            return
        rate = abs(self._rotation)
        per_area = rate / (2 * math.pi * math.sqrt(math.prod(equation.box_factors[:2])))
        spacing = math.sqrt(2 / (math.sqrt(3) * per_area))
        background = abs(self._phi)
        column_density = (background**2).reshape(*background.shape[:3], -1).sum(axis=(0, 3))
        x, y = (basis.points for basis in self._bases[:2])
        reach = math.ceil(2 * max(abs(x).max(), abs(y).max()) / spacing)
        m, n = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        sixth_turn = np.exp(1j * np.pi / 3)
        known = set()
        for centre, floor in itertools.product((0, 0.5, (1 + sixth_turn) / 3), _VORTEX_FLOORS):
            sites = spacing * (m + n * sixth_turn - centre)
            nearest = abs(x - sites.real[:, None]).argmin(1), abs(y - sites.imag[:, None]).argmin(1)
            is_inside = column_density[nearest] > floor * column_density.max()
            is_inside &= (abs(sites.real - x[nearest[0]]) < spacing) & (
                abs(sites.imag - y[nearest[1]]) < spacing
            )
            is_inside[abs(sites) < 1.01 * abs(sites).min() + 1e-9 * spacing] = True
            if (key := (centre, is_inside.sum())) not in known:
                known.add(key)
                yield functools.partial(
                    self._put_vortices, background, sites[is_inside], spacing / 4
                )

    def others(self, focuses: bool) -> Iterator[Callable[[], None]]:
        """Yield a function that puts each further start. The cloud must have been put before."""
        if focuses:
            for centre in self._bump_centres():
                yield functools.partial(self._put_bump, centre)
        components = range(len(self._phi))
        if len(components) > 1:
            for axis in range(len(self._bases)):
                for order in itertools.islice(itertools.permutations(components), _MAX_ORDERS):
                    yield functools.partial(self._put_side_by_side, axis, order)
            for core in components:
                yield functools.partial(self._put_within, core)
