"""The grid's transform on its own."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..aliases import Array, Engine, Planning
from ..domain.grid import Grid, bases_of
from ..engine.settings import choose
from ..engine.space import Space
from ..engine.whole import WholeTransform
from ..model.fields import Placed, Role, as_sampler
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
    options are those of `Stepper`, and threads may share one `Transform`. It is fastest on
    C-ordered arrays of its own dtype, without a component axis: those it does not copy.

    Example:
        >>> grid = nl.Grid((0, np.pi), 16)
        >>> u = np.sin(grid.coords[0])
        >>> transform = nl.Transform(grid)
        >>> laplacian = transform.backward(-transform.mu[0] ** 2 * transform.forward(u))
        >>> np.allclose(laplacian, -u)
        True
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
        require(grid.size * settings.dtype.itemsize, f"a transform of shape {grid.shape}")
        self._space = Space(grid, grid, settings, has_real_bases=True)
        self._shape = grid.shape
        self._size = grid.size
        self._dtype = settings.dtype
        #: For each direction, the transforms that no thread is using.
        self._idle: dict[bool, list[WholeTransform]] = {True: [], False: []}

    @property
    def mu(self) -> tuple[Array, ...]:
        """The wavenumbers as an open mesh, so that Δ multiplies c by −Σ μ²."""
        return np.ix_(*(basis.mu for basis in bases_of(self.grid)))

    def _is_plain(self, array: Array) -> bool:
        """Say whether the engine can take an array as it is."""
        flags = array.flags
        return array.dtype == self._dtype and flags.c_contiguous and flags.aligned

    def _converted(self, name: str, given: Array) -> Array:
        """Return a checked, plain copy of any field."""
        sampler = as_sampler(Role(name), Placed(given), self.grid)
        values = sampler.reader(self.grid, self._space.planes, 0)(slice(0, self._shape[0]))
        return np.array(values if sampler.components else values[0], self._dtype, order="C")

    def _apply(self, forward: bool, name: str, given: ArrayLike, out: Array | None) -> Array:
        source = np.asarray(given)
        if source.shape != self._shape or not self._is_plain(source):
            source = target = self._converted(name, source)
            out = target if out is None else checks.output(out, source.shape, self._dtype)
        else:
            out = target = checks.output(out, self._shape, self._dtype)
            if not self._is_plain(out) or (out is not source and np.may_share_memory(out, source)):
                source = target = source.copy()
        try:
            transform = self._idle[forward].pop()
        except IndexError:
            transform = WholeTransform(self._space, forward)
        flat = source.ravel()
        result = target.ravel()
        size = self._size
        for start in range(0, len(flat), size):
            if not transform(flat[start : start + size], result[start : start + size]):
                raise ValueError(f"{name} has values that are NaN or infinite")
        self._idle[forward].append(transform)
        if target is not out:
            out[...] = target
        return out

    def forward(self, values: ArrayLike, out: Array | None = None) -> Array:
        """Return the coefficients of these values. `out` may be the input itself."""
        return self._apply(True, "values", values, out)

    def backward(self, coefficients: ArrayLike, out: Array | None = None) -> Array:
        """Return the values with these coefficients. `out` may be the input itself."""
        return self._apply(False, "coefficients", coefficients, out)

    def __repr__(self) -> str:
        return f"Transform({self.grid}, engine={self._space.settings.engine!r})"
