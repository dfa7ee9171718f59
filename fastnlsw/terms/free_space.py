"""A kernel in free space, as a factor on the modes of a period of twice the box.

Within the box no distance exceeds its diagonal R. So the Green's function can be cut off there, and
its transform is then smooth. That is sampled finely enough to give the kernel between any two grid
points to spectral accuracy, as in F. Vico, L. Greengard and M. Ferrando, "Fast convolution with
free-space Green's functions", J. Comput. Phys. 323 (2016) 191–203.
"""

import math

import numpy as np

from ..aliases import IndexArray, RealArray
from ..domain.basis import Basis
from ..domain.grid import Grid, bases_of
from ..engine.factors import next_smooth
from ..engine.layout import BLOCK
from ..engine.space import Space
from ..model.kernels import GreenKernel, GreenTerm
from ..support import checks


def padded_grid(grid: Grid) -> Grid:
    """Return a periodic grid of the same spacing, on which no two distances in the box alias."""
    cells = [next_smooth(2 * size) for size in grid.shape]
    bounds = [(0, count * h) for count, h in zip(cells, grid.spacing, strict=True)]
    return Grid(bounds, cells, "periodic")


def _truncated_green(k: RealArray, radius: float, ndim: int) -> RealArray:
    """Return the transform of the Green's function of −Δ, cut off beyond this radius."""
    x = k * radius
    if ndim == 2:
        special = checks.extra("scipy.special", "all")
        logarithm = math.log(radius)
        safe_x = np.where(x > 0, x, 1.0)
        away = (1 - special.j0(x)) / safe_x**2 - logarithm * special.j1(x) / safe_x
        return radius**2 * np.where(x > 0, away, 1 / 4 - logarithm / 2)
    # (1 − cos x)/x², to which 1D adds −sin(x)/x.
    scaled: RealArray = np.sinc(x / (2 * np.pi)) ** 2 / 2
    if ndim == 1:
        scaled -= np.sinc(x / np.pi)
    return radius**2 * scaled


class _Axis:
    """Takes an even function of k from a fine sampling to some of the padded grid's modes.

    Attributes:
        k: The wavenumbers of the sampling, from 0 to π/h. Their period holds the box and R.
        places: For each mode of the padded grid, where the results have its |k|.
    """

    def __init__(self, points: Basis, padded: Basis, radius: float, wanted: IndexArray) -> None:
        self._points = points.size
        self._padded = padded
        self._samples = 2 * next_smooth(math.ceil((points.length + radius) / (2 * points.spacing)))
        self._samples = max(self._samples, 2 * points.size)
        self.k = 2 * np.pi * np.fft.rfftfreq(self._samples, points.spacing)
        magnitudes = (np.arange(padded.size) + 1) // 2
        self._wanted = np.unique(magnitudes[wanted])
        self.places = np.searchsorted(self._wanted, magnitudes)

    def carry(self, values: RealArray, axis: int, power: int) -> RealArray:
        """Return k^power times the values along one of their axes, for the modes with k ≥ 0."""
        lines = np.moveaxis(values, axis, -1)
        unit = (
            1j if power % 2 else 1
        )  # An odd function of k is i times the transform of a real one.
        in_space = np.fft.irfft(lines * (unit * self.k**power), self._samples)
        distances = np.arange(1 - self._points, self._points)
        padded = np.zeros((*lines.shape[:-1], self._padded.size))
        padded[..., distances] = in_space[..., distances]
        modes = np.fft.rfft(padded)[..., self._wanted] / unit
        return np.moveaxis(modes.real, -1, axis)

    def signs(self, numbers: IndexArray, power: int) -> RealArray:
        """Return what takes the value at |k| to that of these modes."""
        return np.sign(self._padded.mu[numbers]) ** (power % 2)


def free_space_factors(kernel: GreenKernel, space: Space) -> RealArray:
    """Return a kernel as one row over the modes of a space from a `padded_grid` to its box."""
    box = space.fine
    radius = math.hypot(*np.ptp(box.bounds, axis=1))
    own_modes = [np.arange(space.depth), *space.indices]
    bases = zip(bases_of(box), bases_of(space.grid), own_modes, strict=True)
    first, *others = (_Axis(points, padded, radius, wanted) for points, padded, wanted in bases)
    terms = kernel.terms(box.ndim)

    def along_other_axes(planes: slice) -> list[RealArray]:
        mesh = np.ix_(first.k[planes], *(axis.k for axis in others))
        green = _truncated_green(np.sqrt(sum(k**2 for k in mesh)), radius, box.ndim)
        results = []
        for term in terms:
            values = green
            for n, axis in enumerate(others, 1):
                values = axis.carry(values, n, term.powers[n])
            results.append(values)
        return results

    step = max(1, BLOCK // math.prod(len(axis.k) for axis in others))
    runs = [slice(start, start + step) for start in range(0, len(first.k), step)]
    by_run = space.map_items(along_other_axes, runs)
    by_term = [
        first.carry(np.concatenate(parts), 0, term.powers[0])
        for term, parts in zip(terms, zip(*by_run, strict=True), strict=True)
    ]

    def on_pencils(numbers: list[IndexArray]) -> RealArray:
        modes = [own_modes[0][None, :], *(each[:, None] for each in numbers)]
        axes = list(zip([first, *others], modes, strict=True))
        places = tuple(axis.places[index] for axis, index in axes)

        def signed(term: GreenTerm, values: RealArray) -> RealArray:
            pairs = zip(axes, term.powers, strict=True)
            signs = math.prod(axis.signs(index, power) for (axis, index), power in pairs)
            return term.coefficient * signs * values[places]

        shape = np.broadcast_shapes(*(index.shape for index in modes))
        return sum(map(signed, terms, by_term), np.full((1, *shape), kernel.constant))

    return space.tabulated(1, on_pencils, np.finfo(space.dtype).dtype)
