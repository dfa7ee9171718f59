"""Results: plain arrays that belong to the caller."""

from dataclasses import dataclass, field
from typing import Any

from ..aliases import ComplexArray, Method, RealArray
from ..domain.grid import Grid

_NO_ENERGY = (
    "this nonlinearity has no energy: that needs an f which is defined down to rho = 0, and for "
    "several components ∂f_k/∂rho_j = ∂f_j/∂rho_k, as with a symmetric matrix"
)


def existing(energy: float | None) -> float:
    """Return the energy, or explain why there is none."""
    if energy is None:
        raise ValueError(_NO_ENERGY)
    return energy


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """The solution at time `t`.

    `psi` and `dpsi_dt` have the grid's shape, after a component axis if psi0 has one. With MPI
    they hold this rank's `Part`, while the mass and the energy are those of the whole.
    """

    grid: Grid
    t: float
    psi: ComplexArray
    dpsi_dt: ComplexArray
    _mass: float | RealArray
    _energy: float | None
    _absorbed: float | RealArray = field(default=0.0, kw_only=True)

    def mass(self) -> float | RealArray:
        """Return the mass, as `Stepper.mass` defines it."""
        return self._mass

    def charge(self) -> float | RealArray:
        """Return the charge of a `KleinGordon` field, which is another name for the mass."""
        return self._mass

    def absorbed(self) -> float | RealArray:
        """Return the mass that has been absorbed since t0, as `Stepper.absorbed` defines it."""
        return self._absorbed

    def energy(self) -> float:
        """Return the energy, as `Stepper.energy` defines it."""
        return existing(self._energy)

    def __repr__(self) -> str:
        return f"State(t={self.t:g}, shape={self.psi.shape}, dtype={self.psi.dtype})"


@dataclass(frozen=True, eq=False, repr=False)
class Solution(State):
    """The `State` at the end of `solve`, and how it was reached.

    Attributes:
        dt: The step that was used: the one asked for, or less so as to end exactly at t_end.
            Without dt it is the time covered over `steps`.
        steps: The number of steps taken, with any that were tried in vain.
        method: The method that ran last. The two-scale method may have handed over to another.
        order: Its order.
        saved: The `State` at each `save_at` time that was reached, in order of time.
        stopped: Whether a callback ended the run before t_end.
        error_estimate: With `tol`, the estimated H¹ error of `psi`.
        evaluations: How often F was evaluated on the grid, with each harmonic counted, over all
            the work done: starts, checks, retries and passes too.
    """

    dt: float
    steps: int
    method: Method
    order: int
    saved: tuple[State, ...] = ()
    stopped: bool = False
    error_estimate: float | None = None
    evaluations: int = 0

    def __repr__(self) -> str:
        text = f"t={self.t:g}, shape={self.psi.shape}, dt={self.dt:g}, steps={self.steps}"
        text += f", method={self.method!r}, order={self.order}, evaluations={self.evaluations}"
        if self.saved:
            text += f", {len(self.saved)} saved"
        if self.error_estimate is not None:
            text += f", error_estimate={self.error_estimate:.1e}"
        if self.stopped:
            text += ", stopped"
        return f"Solution({text})"


def as_solution(state: State, **how: Any) -> Solution:
    """Return the last state of a run, with the attributes that say how it was reached."""
    return Solution(**vars(state), **how)
