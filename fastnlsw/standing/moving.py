"""A field's values at linearly mapped points, by Fourier interpolation along one axis at a time.

The field is [component, ...]. Along the axes that change it must vanish at the ends, and is then
taken as periodic. A periodic axis may also just be shifted.
"""

import numpy as np

from ..aliases import Array, ComplexArray, RealArray
from ..domain.basis import Basis
from ..domain.grid import Grid, bases_of
from ..errors import warn
from ..terms.points import density

#: The fraction of its peak that a field may have at the ends of an axis, if it is to be moved.
_EDGE = 1e-3
#: The entries of an interpolation matrix that are held at once.
_ENTRIES = 1 << 22


def centre(grid: Grid, field: ComplexArray) -> RealArray:
    """Return the centre of |field|²."""
    rho = density(field)
    found = []
    for axis, basis in enumerate(bases_of(grid)):
        weights = np.moveaxis(rho, 1 + axis, 0).reshape(basis.size, -1).sum(axis=1)
        x = basis.points
        if basis.name == "periodic":  # Count from the peak, so that no seam cuts the wave.
            x = x[weights.argmax()] + _nearest(basis, x - x[weights.argmax()])
        found.append(weights @ x / weights.sum())
    return np.array(found)


def _nearest(basis: Basis, offsets: RealArray) -> RealArray:
    """Return offsets along an axis, by the shorter way if it is periodic."""
    if basis.name != "periodic":
        return offsets
    return (offsets + basis.length / 2) % basis.length - basis.length / 2


def _spectrum(basis: Basis, field: ComplexArray, axis: int) -> tuple[ComplexArray, RealArray]:
    """Return the Fourier coefficients with this axis last, and their wavenumbers."""
    coefficients = np.fft.fft(np.moveaxis(field, 1 + axis, -1), basis.cells, norm="forward")
    return coefficients, 2 * np.pi * np.fft.fftfreq(basis.cells, basis.spacing)


def derivative(grid: Grid, field: ComplexArray, direction: RealArray) -> ComplexArray:
    """Return direction·∇ of a field."""
    total = np.zeros(field.shape, complex)
    for axis in np.flatnonzero(direction).tolist():
        basis = bases_of(grid)[axis]
        coefficients, k = _spectrum(basis, field, axis)
        values = np.fft.ifft(1j * direction[axis] * k * coefficients, norm="forward")
        total += np.moveaxis(values[..., : basis.size], -1, 1 + axis)
    return total


class Mapping:
    """Takes u on `source` to u(centre + matrix·(x − point)) on `target`.

    `offsets` is x − point as an open mesh. The field travels along the axes that are `moving`.
    """

    def __init__(
        self,
        source: Grid,
        target: Grid,
        matrix: RealArray,
        centre: RealArray,
        point: RealArray,
        moving: Array,
    ) -> None:
        self._pairs = list(zip(bases_of(source), bases_of(target), strict=True))
        self._matrix = matrix
        self._centre = centre
        self._point = point
        self.offsets = np.ix_(
            *(_nearest(new, new.points - x) for (_, new), x in zip(self._pairs, point, strict=True))
        )
        is_same = np.array([old == new for old, new in self._pairs]) & ~moving
        self._stays = is_same & (abs(point - centre) <= 1e-13 * np.ptp(source.bounds, axis=1))
        self._rolls = is_same & (np.array(source.boundary) == "periodic")

    def check(self, field: ComplexArray) -> None:
        """Raise ValueError unless the field can be mapped so, and warn if the target cuts it."""
        size = np.abs(field)
        for axis in np.flatnonzero(~(self._stays | self._rolls)):
            old, new = self._pairs[axis]
            x = self._point[axis]
            far = _nearest(old, old.points - self._centre[axis])
            edge = size.take([far.argmin(), far.argmax()], 1 + axis).max() / size.max()
            if edge > _EDGE:
                raise ValueError(
                    f"the wave cannot be moved along axis {axis}: it has {edge:.1e} of its peak at "
                    "the ends, where it must vanish. Find it in a wider box"
                )
            if new.name != "periodic" and not new.a < x < new.b:
                raise ValueError(f"at has {x:g} for axis {axis}, outside the bounds {new.a, new.b}")
            reach = self._matrix[axis, axis] * np.array([new.a - x, new.b - x])
            if new.name == "periodic":
                reach = self._matrix[axis, axis] * new.length * np.array([-0.5, 0.5])
            beyond = np.flatnonzero((far < reach[0]) | (far > reach[1]))
            if (cut := size.take(beyond, 1 + axis).max(initial=0) / size.max()) > _EDGE:
                warn(
                    f"the placed wave reaches the walls of axis {axis}, with {cut:.1e} of its peak"
                )

    def __call__(self, field: ComplexArray) -> ComplexArray:
        """Return the mapped field. Each pass trades one old coordinate y for a new one ξ."""
        old_offsets = np.ix_(
            *(
                _nearest(old, old.points - x)
                for (old, _), x in zip(self._pairs, self._centre, strict=True)
            )
        )
        for axis in np.flatnonzero(~self._stays).tolist():
            # The field is now a function of ξ up to this axis, and of y = matrix·ξ after it.
            mixed = np.vstack([np.eye(len(self._matrix))[: axis + 1], self._matrix[axis + 1 :]])
            row = np.linalg.solve(mixed.T, self._matrix[axis])
            known = [*self.offsets[:axis], 0.0, *old_offsets[axis + 1 :]]
            shear = sum(
                (r * x for r, x in zip(row, known, strict=True) if r), np.zeros((1,) * len(row))
            )
            field = self._along(
                axis, field, row[axis] * self.offsets[axis].ravel(), np.moveaxis(shear, axis, -1)
            )
        return np.ascontiguousarray(field)

    def _along(
        self, axis: int, field: ComplexArray, y: RealArray, shear: RealArray
    ) -> ComplexArray:
        """Return the field at centre + y + shear along one axis, where each line has its shear."""
        basis = self._pairs[axis][0]
        centre = self._centre[axis]
        coefficients, k = _spectrum(basis, field, axis)
        coefficients *= np.exp(1j * k * (shear + (centre - basis.points[0])))
        runs = np.array_split(y, -(-len(y) * len(k) // _ENTRIES))
        values = np.concatenate(
            [np.tensordot(coefficients, np.exp(1j * np.outer(k, run)), 1) for run in runs], -1
        )
        if basis.name != "periodic":
            values *= (basis.a < centre + y + shear) & (centre + y + shear < basis.b)
        elif not self._rolls[axis]:
            values *= abs(y + shear) <= basis.length / 2
        return np.moveaxis(values, -1, 1 + axis)
