"""The public face of a simulation, for a solver that owns the loop."""

import copy
from collections.abc import Iterable
from typing import Unpack, get_args

from ..aliases import Communicator, ComplexArray, Engine, FieldLike, MethodName, NormKind, RealArray
from ..domain.grid import Grid
from ..model.currents import Currents
from ..model.part import Part
from ..model.problem import Problem, original_of
from ..model.state import State, existing
from ..support import checks
from ..terms.field_term import FieldTerm
from . import results
from .arguments import Keywords, checked_options
from .simulation import Simulation


class Stepper:
    """Advances a problem: by steps of `dt`, or by steps that it chooses for an `rtol`.

    With dt, the time after n steps is t0 + n·dt, however the steps are split over calls. Results
    never depend on the number of threads, or on being pickled in between. One stepper belongs to
    one thread at a time.

    Args:
        problem: The equation and its initial data.
        dt: The time step τ > 0.
        rtol: In place of dt, the relative L² error ‖e‖/‖ψ‖ to aim at. The method, the order and
            the steps are then chosen as the run goes. It is 1e-6 if neither is given.
        max_step: With rtol, the longest step to take.
        breaks: With rtol, times at which V or S jumps or has a short pulse.
        method: "ewi", the paper's exponential wave integrator. "damped", the same kept stable in
            traps and on backgrounds. "two-scale", which is damped too, and keeps its order for
            every ε on ill-prepared data. Or "split", a symplectic splitting.
        order: 2, 3 or 4. For "split" it is 2, 4 or 6, and a step has 1, 6 or 11 stages.
        dealias: Evaluate F on a grid finer by this factor; True means 2. That gives the exact
            projection for a cubic f, which is the paper's spectral method.
        engine: "tiled", "fftw", or "auto" for the faster. That is tiled but on some periodic lines.
        threads: The most threads to use. By default, the cores that fall to this process.
        dtype: complex128 or complex64.
        planning: How hard FFTW searches for a plan: "estimate", "measure" or "patient".
        store_weights: Whether to store the per-mode weights, which is faster, or recompute them
            in every step, which needs half the memory. By default, stored if they fit easily.
        adaptive_grid: With rtol, whether to step on the coarsest grid that holds the solution. The
            problem's grid is then the finest that is used, and stays that of all input and output.
        comm: An mpi4py communicator to share the grid among. Then every rank makes every call,
            and fields are this rank's `part`.

    Example:
        >>> grid = nl.Grid((-20, 20), 256)
        >>> psi0 = 1 / np.cosh(grid.coords[0])
        >>> soliton = nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=nl.cubic(2))
        >>> stepper, psi = nl.Stepper(soliton, dt=0.001), np.empty(grid.shape, complex)
        >>> for _ in range(100):
        ...     stepper.potential = 0.1 * abs(stepper.get_psi(out=psi)) ** 2
        ...     stepper.advance()
        >>> print(f"{stepper.t:g} {stepper.mass():.4f}")
        0.1 2.0000
    """

    def __init__(
        self,
        problem: Problem,
        dt: float | None = None,
        *,
        rtol: float | None = None,
        max_step: float | None = None,
        breaks: Iterable[float] = (),
        comm: Communicator | None = None,
        **options: Unpack[Keywords],
    ) -> None:
        checks.instance("problem", problem, Problem)
        checked = checked_options(
            problem.grid,
            problem.t0,
            None,
            options,
            dt=dt,
            rtol=rtol,
            max_step=max_step,
            breaks=breaks,
        )
        self._simulation = Simulation(problem, checked, comm)

    @property
    def problem(self) -> Problem:
        """The problem."""
        return original_of(self._simulation.problem)

    @property
    def part(self) -> Part:
        """The planes that this rank holds, their coordinates, and `gather`."""
        return self._simulation.part

    @property
    def grid(self) -> Grid:
        """The problem's grid."""
        return self.problem.grid

    @property
    def cells(self) -> tuple[int, ...]:
        """The cells along each axis that the steps use now. Only `adaptive_grid` changes them."""
        return self._simulation.cells

    @property
    def dt(self) -> float:
        """The time step. With rtol it is the present one."""
        return self._simulation.dt

    @property
    def steps(self) -> int:
        """The number of steps taken. With rtol that includes any that were rejected."""
        return self._simulation.steps

    @property
    def t(self) -> float:
        """The time."""
        return self._simulation.user_time()

    @property
    def engine(self) -> Engine:
        """The engine in use, "tiled" or "fftw"."""
        return self._simulation.settings.engine

    @property
    def method(self) -> MethodName:
        """The method in use.

        "two-scale" hands over to "damped" or "ewi" where that is as good, and with losses "ewi"
        runs as "damped".
        """
        return self._simulation.controller.method.name

    @property
    def order(self) -> int:
        """The order of the method in use."""
        return self._simulation.controller.method.order

    def advance(self, steps: int = 1) -> None:
        """Take this many steps. Ctrl-C stops it after a whole step, and it can then go on.

        With rtol it goes on to the next step at which the error is checked.

        Raises:
            BlowUpError: If the solution stops being finite. With dt the state is then lost. With
                rtol it means a collapse, and the stepper keeps the last good state.
        """
        if type(steps) is not int or steps < 0:
            steps = checks.whole("steps", steps, 0)
        self._simulation.advance_at_least(steps)

    def advance_to(self, t: float) -> None:
        """Advance to exactly the time t. With dt, that must be the time of a step.

        With rtol, the error that is aimed at is that of the whole run from t0 to t.

        Raises:
            BlowUpError: As `advance` does.
        """
        self._simulation.advance_to(self._simulation.user_time(checks.real("t", t)))

    def get_psi(self, out: ComplexArray | None = None) -> ComplexArray:
        """Return ψ on the grid's points, written into `out` if that is given."""
        self._simulation.check_before_reading()
        return results.field(self._simulation, "psi", out)

    def get_dpsi_dt(self, out: ComplexArray | None = None) -> ComplexArray:
        """Return ψ_t on the grid's points, written into `out` if that is given."""
        self._simulation.check_velocity(self._simulation.observe().state)
        return results.field(self._simulation, "dpsi_dt", out)

    psi = property(get_psi, doc="ψ, as a new array of the problem's shape.")
    dpsi_dt = property(get_dpsi_dt, doc="ψ_t, as a new array of the problem's shape.")

    def state(self, t: float | None = None, out: ComplexArray | None = None) -> State:
        """Return the solution now, or at a time t within the next step. `out` receives its ψ."""
        if t is not None:
            t = self._simulation.user_time(checks.real("t", t))
        return results.state(self._simulation, t, out)

    def mass(self) -> float | RealArray:
        """Return ∫ |ψ|² − 2ε² Im(ψ̄ψ_t): per component, conserved without a source or losses.

        A coupling conserves only their sum.
        """
        return results.per_component(self.problem, self._simulation.observe().mass)

    def charge(self) -> float | RealArray:
        """Return the charge of a `KleinGordon` field, which is another name for the mass."""
        return self.mass()

    def absorbed(self) -> float | RealArray:
        """Return the mass per component that an absorber, or a complex V or f, has taken since t0.

        It is added up from the rate of loss, and is negative after a gain. So its sum with the mass
        stays constant only as far as the run is accurate.
        """
        return results.per_component(self.problem, self._simulation.observe().absorbed)

    def energy(self) -> float:
        """Return ∫ ε²|ψ_t|² + |∇ψ|² + V|ψ|² + 2 Re(S̄ψ) − G(|ψ|²), where G′ = f and G(0) = 0.

        It sums over the components, and is conserved if V and S do not change and nothing is
        absorbed. Only real parts of V and f count. `energy_parts` has the further terms.

        Raises:
            ValueError: If the components are coupled by an f that has no G, or with an extra_term.
        """
        return existing(self._simulation.observe().energy)

    def energy_parts(self) -> dict[str, float]:
        """Return the parts that add up to the energy. The first three are always there.

        - "wave_operator": ∫ε²|ψ_t|², and "kinetic": ∫ψ̄Dψ, which by default is ∫|∇ψ|².
        - "nonlinearity": −∫G, "potential": ∫V|ψ|², and "source": 2 Re∫S̄ψ.
        - "coupling": ∫ψ̄·Cψ, "long_range": −½∫Φ|ψ|², and "rotation": −Ω∫ψ̄L_zψ.

        A `KleinGordon` field has ∫|u_t|²/c² as the first, and ∫m²c²|u|² as "mass".
        """
        return dict(existing(self._simulation.observe().energy_parts))

    def _currents(self) -> Currents:
        return results.currents_of(self._simulation.problem, self._simulation.ranks)

    def _fields(self) -> tuple[ComplexArray, ComplexArray]:
        return results.field(self._simulation, "psi"), results.field(self._simulation, "dpsi_dt")

    def momentum(self) -> RealArray:
        """Return Im∫χ̄∇ψ with χ = ψ + 2iε²ψ_t, summed over the components: one number per axis.

        So a wave exp(ik·x) has k times its mass. For `KleinGordon` it is −2 Re∫ū_t∇u/c².
        """
        return self._currents().momentum(*self._fields())

    def angular_momentum(self) -> float | RealArray:
        """Return the moment of that about the origin: L_z in 2D, and (L_x, L_y, L_z) in 3D.

        So a vortex with the winding number n has n times its mass.
        """
        return self._currents().angular_momentum(*self._fields())

    def norm(self, kind: NormKind = "l2") -> float:
        """Return a norm of ψ over all components and ranks, as `fastnlsw.norm` defines it."""
        kind = checks.choice("kind", kind, get_args(NormKind))
        observed = self._simulation.observe()
        return float(observed.peak.max()) if kind == "max" else observed.state.integrals.norm(kind)

    @property
    def potential(self) -> FieldLike | None:
        """The potential V. Assign a field, or None, to give its value at the present time `t`.

        With dt, successive values count as samples of a smooth V(t): after a sudden change,
        `restart`. With rtol, each holds from now until the next is assigned.
        """
        return _given(self._simulation.equation.potential)

    @potential.setter
    def potential(self, field: FieldLike | None) -> None:
        self._simulation.replace_field(self._simulation.equation.potential, field)

    @property
    def source(self) -> FieldLike | None:
        """S, which can be replaced as `potential` can."""
        return _given(self._simulation.equation.source)

    @source.setter
    def source(self, field: FieldLike | None) -> None:
        self._simulation.replace_field(self._simulation.equation.source, field)

    def restart(self) -> None:
        """Start afresh from the present ψ and ψ_t, forgetting how F varied before.

        Without this, a sudden change of V or S is extrapolated, and costs an error of order dt.
        """
        self._simulation.restart()

    def __copy__(self) -> "Stepper":
        return SteppingView(copy.copy(self._simulation))

    def __repr__(self) -> str:
        simulation = self._simulation
        settings = self._simulation.settings
        parts = [f"t={self.t:g}", f"dt={self.dt:g}", f"shape={self.problem.shape}"]
        parts += [f"{name}={value!r}" for name, value in simulation.info.items()]
        parts += [
            f"engine={self.engine!r}",
            f"dtype={settings.dtype}",
            f"threads={settings.threads}",
        ]
        if simulation.ranks.size > 1:
            parts.append(f"ranks={simulation.ranks.size}")
        return f"Stepper({', '.join(parts)})"


class SteppingView(Stepper):
    """The same face on a simulation that exists already, such as the one that `solve` drives."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation


def _given(term: FieldTerm) -> FieldLike | None:
    return term.sampler.given if term.sampler else None
