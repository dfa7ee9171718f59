"""Results: plain arrays that belong to the caller."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..aliases import ComplexArray, MethodName, RealArray, Shown
from ..domain.grid import Grid
from ..errors import warn
from ..support import checks
from ..views import pictures
from ..views.animation import write_gif
from ..views.frames import Cuts, nearest_times
from .currents import Currents

NO_ENERGY = (
    "this equation has no energy: that needs an f which is defined down to rho = 0, and for "
    "several components ∂f_k/∂rho_j = ∂f_j/∂rho_k, as with a symmetric matrix. Nor is there "
    "one with an extra_term, or with a complex long_range kernel"
)
Energy = TypeVar("Energy")


def existing(energy: Energy | None) -> Energy:
    """Return the energy, or explain why there is none."""
    if energy is None:
        raise ValueError(NO_ENERGY)
    return energy


class _Velocity:
    """The field `dpsi_dt`. Reading it gives the state's warning about it, if there is one."""

    def __get__(self, state: "State | None", owner: type) -> "ComplexArray | _Velocity":
        if state is None:
            return self
        if state._velocity_warning:
            warn(state._velocity_warning)
        values: ComplexArray = vars(state)["dpsi_dt"]
        return values

    def __set__(self, state: "State", values: ComplexArray) -> None:
        vars(state)["dpsi_dt"] = values


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """The solution at time `t`.

    `psi` and `dpsi_dt` have the grid's shape, after a component axis if psi0 has one. With MPI
    they hold this rank's `Part`, while the mass and the energy are those of the whole. Step control
    bounds the error of ψ alone, so reading `dpsi_dt` warns if that may be off by 100·rtol.

    Example:
        >>> grid = nl.Grid((-20, 20), 256)
        >>> psi0 = 1 / np.cosh(grid.coords[0])
        >>> soliton = nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=nl.cubic(2))
        >>> state = nl.Stepper(soliton).state()
        >>> print(f"{state.mass():.6f} {state.energy():.6f}")
        2.000000 -0.666667
        >>> state.plot().savefig("soliton.png")
    """

    grid: Grid
    t: float
    psi: ComplexArray
    dpsi_dt: ComplexArray
    _mass: float | RealArray
    _energy: float | None
    _absorbed: float | RealArray = field(default=0.0, kw_only=True)
    #: The planes of axis 0 that it holds, and what the field is called.
    _planes: slice = field(default_factory=lambda: slice(None), kw_only=True)
    _symbol: str = field(default="psi", kw_only=True)
    _velocity_warning: str = field(default="", kw_only=True)
    _energy_parts: dict[str, float] | None = field(default=None, kw_only=True)
    _currents: Currents | None = field(default=None, kw_only=True)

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

    def energy_parts(self) -> dict[str, float]:
        """Return the parts that add up to the energy, as `Stepper.energy_parts` defines them."""
        return dict(existing(self._energy_parts))

    def momentum(self) -> RealArray:
        """Return the momentum, as `Stepper.momentum` defines it. With MPI, every rank calls it."""
        assert self._currents
        return self._currents.momentum(self.psi, vars(self)["dpsi_dt"])

    def angular_momentum(self) -> float | RealArray:
        """Return it as `Stepper.angular_momentum` defines it. With MPI, every rank calls it."""
        assert self._currents
        return self._currents.angular_momentum(self.psi, vars(self)["dpsi_dt"])

    def _states(self) -> list["State"]:
        return [self]

    def _points(self) -> dict[str, RealArray]:
        first, *others = (x.ravel() for x in self.grid.coords)
        return dict(zip("xyz", [first[self._planes], *others], strict=False))

    def _cuts(self, project: bool) -> Cuts:
        points = self._points()
        if len(points["x"]) < self.grid.shape[0]:
            raise ValueError(
                "this is one rank's part of a field: gather it, or plot a run's folder"
            )
        return Cuts(points, self.psi, project)

    def plot(
        self,
        quantity: Shown = "density",
        project: bool = False,
        *,
        times: Iterable[float] | None = None,
    ) -> Any:
        """Draw ψ with matplotlib's pyplot, and return the `Figure`.

        In 1D a solution with saved states also gets a picture of space and time. In 3D the
        picture has three planes through the peak.

        Args:
            quantity: "density" for |ψ|², "phase", "real" or "imag". The phase fades to grey where
                ψ is small.
            project: In 3D, whether to show the density integrated along each axis instead.
            times: For a `Solution`, draw the saved states that are nearest to these times side by
                side. In 3D each shows the x–y plane through the peak of the last of them.
        """
        appearance = pictures.Appearance.checked(quantity, project, self._symbol)
        states = self._states()
        if times is not None:
            states = [states[n] for n in nearest_times([state.t for state in states], times)]
        cuts = states[-1]._cuts(project)
        if times is None and len(cuts.axes) > 1:
            states = [self]
        frames = [cuts.frame(state.t, state.psi) for state in states]
        pyplot = checks.extra("matplotlib.pyplot", "plot")
        with pyplot.rc_context(pictures.STYLE):
            if times is None:
                figure, _ = pictures.draw(cuts, frames, appearance, pyplot.figure)
            else:
                figure = pictures.draw_times(cuts, frames, appearance, pyplot.figure)
            figure.draw_without_rendering()  # The ticks take their style when they are first drawn.
        return figure

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` with psi, dpsi_dt, mass, absorbed and energy.

        Its coordinates are t, any components from 1 on, x, y and z. A solution has its saved times
        and its end along t. The energy is NaN if the nonlinearity has none.
        """
        states = self._states()
        points = self._points()
        lead = (
            {"component": np.arange(1, len(self.psi) + 1)} if self.psi.ndim > self.grid.ndim else {}
        )
        fields = ["t", *lead, *points]
        totals = ["t", *lead]
        variables = {
            "psi": (fields, np.array([state.psi for state in states])),
            "dpsi_dt": (fields, np.array([state.dpsi_dt for state in states])),
            "mass": (totals, np.array([state.mass() for state in states])),
            "absorbed": (totals, np.array([state.absorbed() for state in states])),
            "energy": (["t"], np.array([state._energy for state in states], float)),
        }
        coordinates = {"t": [state.t for state in states], **lead, **points}
        return checks.extra("xarray", "all").Dataset(variables, coordinates)

    def __repr__(self) -> str:
        return f"State(t={self.t:g}, shape={self.psi.shape}, dtype={self.psi.dtype})"


@dataclass(frozen=True, eq=False, repr=False)
class Solution(State):
    """The `State` at the end of `solve`, and how it was reached.

    Attributes:
        dt: The step that was used: the one asked for, or less so as to end exactly at t_end.
            Without dt it is the time covered over `steps`.
        steps: The number of steps taken, with any that were rejected.
        method: The method that ran last. The two-scale method may have handed over to another.
        order: Its order.
        saved: The `State` at each `save_at` time that was reached, in the order of the run.
        stopped: Whether a callback ended the run before t_end.
        error_estimate: With `tol`, the estimated H¹ error of `psi`.
        evaluations: How often F was evaluated on the grid, with each harmonic counted, over all
            the work done: starts, checks, rejected steps and passes too.

    Example:
        >>> grid = nl.Grid((-20, 20), 256)
        >>> psi0 = 1 / np.cosh(grid.coords[0])
        >>> soliton = nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=nl.cubic(2))
        >>> solution = nl.solve(soliton, t_end=1, dt=0.003, save_at=[0.5])
        >>> solution.steps, solution.saved[0].t
        (334, 0.5)
        >>> solution.to_xarray().psi.shape
        (2, 255)
    """

    dt: float
    steps: int
    method: MethodName
    order: int
    saved: tuple[State, ...] = ()
    stopped: bool = False
    error_estimate: float | None = None
    evaluations: int = 0

    def _states(self) -> list[State]:
        return [*(state for state in self.saved if state.t != self.t), self]

    def animate(
        self, path: str | os.PathLike[str], quantity: Shown = "density", project: bool = False
    ) -> Path:
        """Write a GIF with a frame for each saved time and for the end, and return its path.

        Each frame is the picture that `State.plot` draws with these arguments.
        """
        target = Path(path)
        if target.suffix.lower() != ".gif":
            raise ValueError(f"an animation is a GIF, and so path must end in .gif, not {path}")
        states = self._states()
        if len(states) < 2:
            raise ValueError("an animation needs saved states: give save_at to solve")
        appearance = pictures.Appearance.checked(quantity, project, self._symbol)
        cuts = self._cuts(project)
        write_gif(cuts, [cuts.frame(state.t, state.psi) for state in states], appearance, target)
        return target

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


# This comes after the classes, or `dataclass` would take it for the field's default.
State.dpsi_dt = _Velocity()  # type: ignore[assignment]


def as_solution(state: State, **how: Any) -> Solution:
    """Return the last state of a run, with these attributes that say how it was reached."""
    return Solution(**vars(state) | how)
