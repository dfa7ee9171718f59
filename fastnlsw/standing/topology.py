"""The nodes and the windings of a field, by which a wave is like its guess."""

import itertools
from typing import NamedTuple

import numpy as np

from ..aliases import Array, ComplexArray
from ..domain.grid import Grid
from .algebra import dots

#: Values below this fraction of the peak have no sign or phase that counts.
_SIGNIFICANT = 2e-2
#: A field counts as real while 1 − |∫φ²|/∫|φ|² is below this. A vortex has 1.
_MAX_COMPLEXITY = 0.1
#: A field has a lobe of the other sign once that holds this fraction of it, in amplitude.
_LOBE = 2e-2
#: A vortex counts if the field reaches this fraction of its peak on all four sides of it.
_ENCLOSING = 0.1


class Topology(NamedTuple):
    """What a component has, whatever its width and height.

    Attributes:
        nodes: If it is real up to a constant phase, the most changes of sign along any line in the
            direction of each axis. Otherwise None.
        windings: If it is not, the greatest net winding in any plane of each pair of axes, and then
            that along each periodic axis.
    """

    nodes: tuple[int, ...] | None
    windings: tuple[int, ...] = ()

    @property
    def is_bump(self) -> bool:
        """Whether it has neither a node nor a winding."""
        return not any(self.nodes or self.windings)

    def is_kept_by(self, wave: "Topology") -> bool:
        """Say whether a wave has what this guess has. A nodal line may tilt, and so cross more."""
        if self.is_bump:
            return wave.is_bump
        if self.nodes is None or wave.nodes is None:
            return self == wave
        has_all = all(now >= then for now, then in zip(wave.nodes, self.nodes, strict=True))
        return has_all and max(wave.nodes) == max(self.nodes)

    def __str__(self) -> str:
        if self.is_bump:
            return "no node or winding"
        if self.nodes:
            return f"{' × '.join(map(str, self.nodes))} node(s)"
        return f"a winding of {', '.join(str(count) for count in self.windings if count)}"


def _sign_changes(signs: Array, axis: int) -> int:
    """Return the most changes along any line, of signs among which zeros do not count."""
    changes = np.zeros(np.delete(signs.shape, axis), int)
    last = np.zeros(changes.shape, signs.dtype)
    for plane in np.moveaxis(signs, axis, 0):
        changes += plane * last < 0
        last = np.where(plane != 0, plane, last)
    return int(changes.max())


def _net_winding(planes: ComplexArray, is_high: Array) -> int:
    """Return the greatest net winding in any of some planes, which are [..., i, j]."""
    along_i = np.angle(planes[..., 1:, :] * planes[..., :-1, :].conj())
    along_j = np.angle(planes[..., :, 1:] * planes[..., :, :-1].conj())
    circulations = np.diff(along_j, axis=-2) - np.diff(along_i, axis=-1)
    is_inside = np.ones(planes.shape, bool)
    for axis in (-2, -1):
        is_inside &= np.logical_or.accumulate(is_high, axis)
        is_inside &= np.flip(np.logical_or.accumulate(np.flip(is_high, axis), axis), axis)
    is_enclosed = is_inside[..., 1:, 1:] & is_inside[..., :-1, :-1]
    is_enclosed &= is_inside[..., 1:, :-1] & is_inside[..., :-1, 1:]
    net = np.ravel(circulations.sum(axis=(-2, -1), where=is_enclosed)) / (2 * np.pi)
    return round(net[abs(net).argmax()])


def _windings(grid: Grid, field: ComplexArray) -> tuple[int, ...]:
    size = np.abs(field)
    is_high = size > _ENCLOSING * size.max()
    windings = [
        _net_winding(np.moveaxis(field, pair, (-2, -1)), np.moveaxis(is_high, pair, (-2, -1)))
        for pair in itertools.combinations(range(grid.ndim), 2)
    ]
    peak = [int(index) for index in np.unravel_index(size.argmax(), size.shape)]
    for axis in range(grid.ndim):
        through_peak: list[int | slice] = list(peak)
        through_peak[axis] = slice(None)
        line = field[tuple(through_peak)]
        if grid.boundary[axis] == "periodic" and np.abs(line).min() > _SIGNIFICANT * size.max():
            windings.append(round(np.angle(np.roll(line, -1) / line).sum() / (2 * np.pi)))
        else:
            windings.append(0)
    return tuple(windings)


def topology_of(grid: Grid, phi: ComplexArray) -> list[Topology]:
    """Return that of each component of φ, which is [component, point]."""
    found = []
    squares = np.einsum("ij,ij->i", phi, phi)
    for row, square, norm in zip(phi, squares, dots(phi, phi), strict=True):
        field = row.reshape(grid.shape)
        if norm and 1 - abs(square) / norm > _MAX_COMPLEXITY:
            found.append(Topology(None, _windings(grid, field)))
            continue
        values = (field * np.exp(-0.5j * np.angle(square))).real
        floor = _SIGNIFICANT * max(values.max(), -values.min())
        signs = (values > floor).astype(np.int8) - (values < -floor)
        is_mixed = signs.min() < 0 < signs.max()
        nodes = [_sign_changes(signs, axis) if is_mixed else 0 for axis in range(grid.ndim)]
        found.append(Topology(tuple(nodes)))
    return found


def remove_nodes(phi: ComplexArray) -> None:
    """Replace each component that has a lobe of another sign by |φ|, with its mean phase.

    That lowers the energy. Smaller ripples stay, since a grid's own ground state has them.
    """
    for row, norm in zip(phi, dots(phi, phi), strict=True):
        phase = np.exp(1j * np.angle(row.sum()))
        lobes = np.minimum(phase.real * row.real + phase.imag * row.imag, 0)
        if np.einsum("i,i", lobes, lobes) > _LOBE**2 * norm:
            row[...] = phase * abs(row)
