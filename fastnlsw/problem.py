"""The equation and its initial data."""

from typing import Any

from numba import cloudpickle

from . import checks
from .density_function import as_nonlinearity
from .fields import Sampler, as_sampler
from .grid import Grid


class Problem:
    """i ψ_t − ε²ψ_tt + Δψ − Vψ + f(|ψ|²)ψ = S on a grid, with ψ and ψ_t given at t0.

    A *field* is an array of `grid.shape`, a number, or a function of the coordinates (x, y, z) as
    in `grid.coords`. Arrays are copied, and may include the points on Dirichlet walls. N coupled
    components have a leading axis of length N, or are a list of N fields.

    Args:
        grid: The domain and its points.
        eps: ε ≥ 0. At ε = 0 this is the NLS, which leaves no freedom in ψ_t.
        psi0: The field ψ(t0).
        nonlinearity: f, as `cubic(-1.0)` or any function of ρ = |ψ|². For N components it takes
            N densities and returns N values. None means f = 0.
        psi1: The field ψ_t(t0). By default it is well prepared: i(Δψ − Vψ + fψ − S) at t0.
        omega: A field ω. It adds ε^α·ω to the well-prepared velocity.
        alpha: α ≥ 0, which goes with omega.
        potential: The real field V, shared or per component. A function may take t last.
        source: The field S, likewise.
        t0: The initial time.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        eps: float,
        psi0: Any,
        nonlinearity: Any = None,
        psi1: Any = None,
        omega: Any = None,
        alpha: float | None = None,
        potential: Any = None,
        source: Any = None,
        t0: float = 0.0,
    ) -> None:
        if psi1 is not None and omega is not None:
            raise ValueError("give psi1 or omega, not both: each of them sets the initial velocity")
        if (omega is None) != (alpha is None):
            raise ValueError("omega and alpha go together: they add eps**alpha * omega to psi1")
        self.grid = checks.instance("grid", grid, Grid)
        self.eps = checks.real("eps", eps, 0)
        self.alpha = None if alpha is None else checks.real("alpha", alpha, 0)
        self.t0 = checks.real("t0", t0)
        first = as_sampler("psi0", psi0, grid)
        #: The number of coupled components.
        self.components = first.components or 1
        #: The shape of ψ: that of the grid, after a component axis if psi0 has one.
        self.shape = (self.components,) * (first.components is not None) + grid.shape
        self.nonlinearity = as_nonlinearity(nonlinearity, self.components)
        others = {"psi1": psi1, "omega": omega, "potential": potential, "source": source}
        self._fields = {"psi0": first}
        self._fields |= {k: self._field(k, v, self.t0) for k, v in others.items() if v is not None}

    def _field(self, name: str, given: Any, t: float) -> Sampler:
        sampler = as_sampler(name, given, self.grid, t)
        if sampler.components not in (None, self.components):
            raise ValueError(
                f"{name} has {sampler.components} components, but psi0 has {self.components}"
            )
        return sampler

    def _with(self, forcing: dict[str, Sampler]) -> "Problem":
        """Return this problem with another potential and source."""
        initial = {k: v for k, v in self._fields.items() if k not in ("potential", "source")}
        other = object.__new__(Problem)
        other.__dict__ = {**self.__dict__, "_fields": initial | forcing}
        return other

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self.__dict__)  # Plain pickle refuses lambdas.

    def __setstate__(self, state: bytes) -> None:
        self.__dict__ = cloudpickle.loads(state)

    def __repr__(self) -> str:
        extras = "".join(f", {name}=…" for name in self._fields if name != "psi0")
        if self.components > 1:
            extras += f", components={self.components}"
        return f"Problem({self.grid}, eps={self.eps:g}, nonlinearity={self.nonlinearity}{extras})"
