"""The grid's transform on its own."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..aliases import Array, Engine, Planning
from ..domain.grid import Grid, bases_of
from ..engine.layout import Block
from ..engine.settings import choose
from ..engine.space import Space
from ..model.fields import Placed, Reader, Role, as_sampler
from ..support import checks
from ..support.memory import require


class Transform:
    """Between values on a grid and the coefficients c of u(x) = Σ cₖ φₖ(x), a product over axes.

    With ξ = x − a and L = b − a, index k along an axis stands for

    - "dirichlet": φ = sin μξ, with μ = π(k + 1)/L. This is the sine transform, FFTW's RODFT00:
      `forward(u)` equals `scipy.fft.dstn(u, 1) / prod(cells)`.
    - "neumann": φ = cos μξ, with μ = πk/L, except that φ₀ = ½.
    - "periodic": φ = cos μξ + sin μξ, with μ = 2π/L times 0, 1, −1, 2, −2, …

    Both arrays have the grid's shape, after an optional component axis. Results are complex. The
    options are those of `Stepper`, and threads may share one `Transform`.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        engine: Engine = "auto",
        threads: int | None = None,
        dtype: DTypeLike = np.complex128,
        planning: Planning = "estimate",
    ) -> None:
        self.grid = checks.instance("grid", grid, Grid)
        settings = choose([grid], engine, dtype, threads, planning)
        require(2 * grid.size * settings.dtype.itemsize, f"a transform of shape {grid.shape}")
        self._space = Space(grid, grid, settings)

    @property
    def mu(self) -> tuple[Array, ...]:
        """The wavenumbers as an open mesh, so that Δ multiplies c by −Σ μ²."""
        return np.ix_(*(basis.mu for basis in bases_of(self.grid)))

    def _prepare(
        self, name: str, given: ArrayLike, out: Array | None
    ) -> tuple[Reader, Array, Array]:
        """Return a reader of the input, the result, and the result with a component axis."""
        sampler = as_sampler(Role(name), Placed(np.asarray(given)), self.grid)
        lead = () if sampler.components is None else (sampler.components,)
        out = checks.output(out, lead + self.grid.shape, self._space.dtype)
        return sampler.reader(self.grid, self._space.planes, 0), out, out if lead else out[None]

    def _pencils(self, block: Block) -> tuple[Any, ...]:
        """Return the index of a block in an array of [component, ...], as [..., pencil]."""
        run, rest = self._space.pencil_range(block), self.grid.shape[1:]
        pencils = np.unravel_index(np.arange(run.start, run.stop), rest) if rest else (None,)
        return slice(None), slice(None), *pencils

    def forward(self, values: ArrayLike, out: Array | None = None) -> Array:
        """Return the coefficients of these values. `out` may be the input itself."""
        space, (read, out, target) = self._space, self._prepare("values", values, out)
        work = space.work_array(len(target))
        space.load(work, read)

        def store(block: Block) -> None:
            pencils = space.to_pencils(space.read(work, block), block)
            target[self._pencils(block)] = pencils.swapaxes(1, 2)

        space.map(store)
        return out

    def backward(self, coefficients: ArrayLike, out: Array | None = None) -> Array:
        """Return the values with these coefficients. `out` may be the input itself."""
        space, (read, out, target) = self._space, self._prepare("coefficients", coefficients, out)
        source = read(slice(0, self.grid.shape[0]))

        def modes(block: Block) -> Array:
            return space.from_pencils(source[self._pencils(block)].swapaxes(1, 2), block)

        space.store(space.synthesise(space.work_array(len(target)), modes), target)
        return out

    def __repr__(self) -> str:
        return f"Transform({self.grid}, engine={self._space.settings.engine!r})"
