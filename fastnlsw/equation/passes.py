"""The passes that evaluate the terms on a work array: ψ to F, or ψ to its flow under F.

The compiled map takes f, V, S and the absorber in one slab pass. A further term may be *fused* into
that pass, as `terms/fused.py` describes. Any other is evaluated in NumPy, in a pass of its own on
either side of that one.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, IndexArray, RealArray
from ..engine.cycles import Cycle, Loop, Watch
from ..engine.layout import Block, WorkArray
from ..engine.loop import Kernel, PencilMapPass, SlabPass, in_turn
from ..engine.multiplier import Multiplier
from ..engine.space import Found, Left
from ..engine.values import keeping
from ..model.problem import frame_of
from ..terms.absorber import TileRates
from ..terms.fused import Collocation, Fused, KickClock, joined
from ..terms.points import PointBlock
from ..terms.runge_kutta import tableau
from ..terms.soft_clip import SoftClip
from ..terms.term import Term
from . import kick
from .collocation import collocated_kernel
from .equation import Equation
from .flux import flux_buffer, take_flux
from .losses import LossArrays
from .pointwise import FurtherInputs, TermArrays, force_kernel
from .real_field import FastPhase


class ForceForm(NamedTuple):
    """F as a method sees it.

    Attributes:
        potential_cap: How it shifts and caps V, if it does.
        absorber_cap: How it caps the absorber's rate. With None, the absorber is left out.
        collocation: The nodes at which F is evaluated, if ψ is expanded in a further variable.
        fast_phases: If that variable is the fast phase (t − t0)/ε², its value at each node.
    """

    potential_cap: SoftClip | None = None
    absorber_cap: SoftClip | None = None
    collocation: Collocation | None = None
    fast_phases: RealArray | None = None

    @property
    def nodes(self) -> int:
        """The evaluations of F that one pass makes."""
        return len(self.collocation.to_nodes) if self.collocation else 1


class StepSums(NamedTuple):
    """What the passes of a method's own steps add up as they go.

    Attributes:
        clock: Counts the cycles of the loop.
        flux_steps: The cycles whose fluxes of mass are kept apart until they are taken.
        potential_energy: The `sums` of an `EventIndicator`, or None.
    """

    clock: IndexArray
    flux_steps: int = 1
    potential_energy: RealArray | None = None


class CountingLoop(Loop):
    """A loop that tells its equation how often F has been evaluated."""

    def __init__(
        self,
        equation: Equation,
        cycles: Sequence[Cycle],
        clock: IndexArray,
        evaluations: int,
    ) -> None:
        super().__init__(cycles, clock)
        self._equation = equation
        self._evaluations = evaluations

    def run(self, cycles: int, watch: Watch | None = None) -> bool:
        before = self._clock.item()
        finite = super().run(cycles, watch)
        self._equation.count_evaluations(self._evaluations * (self._clock.item() - before))
        return finite


class TermPass:
    """What both kinds of pass share: the arrays of the terms, and the sums that they add up.

    It holds the arrays that V and S have now. If `Equation.replace_field` says that they are other
    arrays, a new pass is needed. `fuse` gives a further term's part in the slab pass, if any.
    """

    #: What makes up the pass, in order.
    parts: list[Callable[[], bool]]

    def __init__(
        self,
        equation: Equation,
        work: WorkArray,
        form: ForceForm,
        sums: StepSums,
        kick_lengths: RealArray,
        fuse: Callable[[Term], Fused | None],
    ) -> None:
        parts = {term: fuse(term) for term in equation.further_terms}
        self._fused = joined([part for part in parts.values() if part])
        self._unfused_terms = [term for term, part in parts.items() if not part]
        self._equation = equation
        self._work = work
        self._form = form
        self._clock = sums.clock
        space = equation.space
        rows = form.nodes * equation.components
        f = equation.nonlinearity.real
        no_sums = space.slab_sums()[:0]
        source_steps = sums.flux_steps if equation.source.is_present else 0
        potential_energy = no_sums if sums.potential_energy is None else sums.potential_energy
        losses = None
        if equation.has_losses:
            flux = flux_buffer(space, sums.flux_steps, rows)
            losses = self._loss_arrays(kick_lengths, flux, potential_energy)
        stages = max(len(kick_lengths), 1)
        fast_phase = FastPhase.of(equation.real_components, equation.components, stages, form.nodes)
        if form.fast_phases is not None:
            fast_phase.offsets[...] = form.fast_phases
        self._needs_times = bool(equation.real_components) and form.fast_phases is None
        self._arrays = TermArrays(
            f_function=f.address,
            f_parameters=f.parameters,
            f_factor=f.factor,
            f_offset=equation.rest_mass.offset,
            potential=equation.potential.real_rows(equation.potential.array),
            source=equation.source.array,
            source_flux=flux_buffer(space, source_steps, rows),
            clock=sums.clock,
            potential_cap=form.potential_cap or SoftClip(),
            capped_mass=space.slab_sums() if form.potential_cap else no_sums,
            potential_energy=potential_energy,
            slab_points=space.slab_points,
            fast_phase=fast_phase,
            losses=losses,
            inputs=self._further_inputs(),
        )

    def _further_inputs(self) -> FurtherInputs | None:
        coefficients = self._equation.nonlinearity.coefficients
        if not coefficients and self._fused.field is None:
            return None
        none = np.zeros((0, 0), np.finfo(self._equation.space.dtype).dtype)
        added = none if self._fused.field is None else self._fused.field
        if not coefficients:
            return FurtherInputs(none, none, none.ravel(), added)
        fields = coefficients.steady.array, coefficients.moving.array
        return FurtherInputs(*fields, coefficients.numbers, added)

    def _with_fused_kernels(self, pointwise: Kernel) -> Kernel:
        return in_turn([*self._fused.before_map, pointwise, *self._fused.after_map])

    def _slab_passes(self, pointwise: Kernel, tidy: bool) -> list[Callable[[], bool]]:
        """Return a map's slab pass, cut into as many parts as the fused terms need."""
        fused = self._fused
        parts: list[Callable[[], bool]] = []
        finds: Found = "modes"

        def add(kernel: Kernel, leaves: Left) -> None:
            is_tidy = tidy and finds == "modes"
            parts.append(SlabPass(self._equation.space, self._work, kernel, is_tidy, finds, leaves))

        if fused.lead:
            add(keeping, leaves="values")
            finds = "values"
            parts += fused.lead
        if fused.readers:
            add(in_turn(fused.readers), leaves="nothing")
            finds = "lines" if finds == "modes" else finds
            parts += fused.passes
        add(self._with_fused_kernels(pointwise), leaves="values" if fused.rest else "modes")
        if fused.rest:
            finds = "values"
            parts += fused.rest
            add(keeping, leaves="modes")
        return parts

    def _loss_arrays(
        self, kick_lengths: RealArray, flux: RealArray, watched: RealArray
    ) -> LossArrays:
        equation = self._equation
        empty = np.zeros(0, flux.dtype)
        rates = TileRates(empty, empty)
        if self._form.absorber_cap and equation.absorber.is_present:
            rates = equation.absorber.tile_rates()
        imaginary_f = equation.nonlinearity.imaginary
        return LossArrays(
            f_function=imaginary_f.address if imaginary_f else 0,
            f_parameters=imaginary_f.parameters if imaginary_f else empty,
            potential=equation.potential.imaginary_rows(equation.potential.array),
            along=np.array(rates.along, flux.dtype),
            across=np.array(rates.across, flux.dtype),
            absorber_cap=self._form.absorber_cap or SoftClip(),
            kick_lengths=kick_lengths,
            flux=flux,
            watched=watched,
        )

    def set_times(
        self, t: float, dt: float = 0.0, steps_before: int = 0, offsets: RealArray | float = 0.0
    ) -> None:
        """Learn that stage j of step n by the clock is at t + (steps_before + n)·dt + offsets[j].

        A real Klein–Gordon field needs that. V and S are sampled apart from it.
        """
        if not self._needs_times:
            return
        problem = self._equation.problem
        rate = 2 * frame_of(problem).carrier  # 1/ε²
        phase = self._arrays.fast_phase
        phase.set_line(rate * (t - problem.t0), rate * dt, steps_before)
        phase.offsets[:, 0] = rate * offsets

    def __call__(self) -> bool:
        """Run the pass once, and say whether its result is finite."""
        finite = all(part() for part in self.parts)
        self._equation.count_evaluations(self._form.nodes)
        return finite

    def loop(
        self, before: Sequence[Callable[[], bool]] = (), after: Sequence[Callable[[], bool]] = ()
    ) -> Loop:
        """Return the loop that runs this pass between others, such as a method's update."""
        return self.loop_of([[*before, *self.parts, *after]])

    def loop_of(self, cycles: Sequence[Cycle]) -> Loop:
        """Return the loop of cycles that each do this pass's work once."""
        return CountingLoop(self._equation, cycles, self._clock, self._form.nodes)

    def take_source_flux(self, steps: range) -> RealArray:
        """Take the rate at which S supplied mass at these steps, as [step, node and component]."""
        return take_flux(self._equation.space, self._arrays.source_flux, steps)

    def take_loss_flux(self, steps: range) -> RealArray:
        """Take the same for the losses. For kicks it is the mass that they have taken."""
        assert self._arrays.losses
        return take_flux(self._equation.space, self._arrays.losses.flux, steps)

    def take_capped_mass(self) -> float:
        """Take the sum of ∫|ψ|²u² over the evaluations so far. `TermArrays` says what u is."""
        space = self._equation.space
        total = space.ranks.sum(float(self._arrays.capped_mass.sum(dtype=float)))
        self._arrays.capped_mass[...] = 0
        return float(total * math.prod(space.fine.spacing))


class ForcePass(TermPass):
    """Takes a work array from ψ to F. Its companion, if it has one, holds χ.

    A splitting for ε > 0 gives its `kick_lengths`, over which the absorber's friction is averaged.
    """

    def __init__(
        self,
        equation: Equation,
        work: WorkArray,
        form: ForceForm,
        sums: StepSums | None = None,
        kick_lengths: RealArray | None = None,
    ) -> None:
        sums = sums or StepSums(clock=np.zeros(1, np.int64))
        lengths = np.zeros(0) if kick_lengths is None else kick_lengths
        super().__init__(
            equation, work, form, sums, lengths, lambda term: term.fused_force(form.collocation)
        )
        if form.collocation:
            self._kernel = collocated_kernel(self._arrays, equation.components, form.collocation)
        else:
            self._kernel = force_kernel(self._arrays, equation.components)
        # A splitting is stored just before this pass, so its padding must not matter.
        self.parts = self._slab_passes(self._kernel, tidy=kick_lengths is not None)
        if self._unfused_terms:
            self._further_force = equation.space.work_array(len(work.planes))
            self.parts = [self._evaluate_further_terms, *self.parts, self._add_further_terms]

    def closing_loop(self) -> Loop:
        """Return the loop of this pass alone, for a work array that is already open.

        That needs an equation without further terms, and no dealiasing.
        """
        closing = SlabPass(self._equation.space, self._work, self._kernel, finds="values")
        return self.loop_of([[closing]])

    def _evaluate_further_terms(self) -> bool:
        data = self._further_force.data
        data[...] = self._work.data[: len(data)]
        return self._equation.space.map_values(self._further_force, self._further_values)

    def _further_values(self, planes: slice, values: ComplexArray) -> ComplexArray:
        terms = self._unfused_terms
        collocation = self._form.collocation
        at_nodes = values.reshape(self._form.nodes, -1, *values.shape[1:])
        if collocation:
            at_nodes = np.tensordot(collocation.to_nodes, at_nodes, 1)
        blocks = [PointBlock.of(planes, psi) for psi in at_nodes]
        force = np.array([sum(term.force(block) for term in terms) for block in blocks])
        if collocation:
            force = np.tensordot(collocation.to_coefficients, force, 1)
        return force.reshape(values.shape)

    def _add_further_terms(self) -> bool:
        data = self._further_force.data
        self._work.data[: len(data)] += data
        return True


class Kicks(NamedTuple):
    """A cycle of kicks at ε = 0, for a splitting of this `order`.

    Terms whose flows do not commute act in one order for a kick's lead, and in the reverse order
    for the rest of it.

    Attributes:
        lengths: The length of each kick. `leads` has the first part of each.
        rotations: With `shifts`, a splitting of the same order, for the rotation and the source.
    """

    order: int
    lengths: RealArray
    leads: RealArray
    rotations: Sequence[float]
    shifts: Sequence[float]


class FlowPass(TermPass):
    """Takes ψ in a work array along iψ_t + F = 0, for the kick that the clock picks."""

    def __init__(
        self, equation: Equation, work: WorkArray, form: ForceForm, sums: StepSums, kicks: Kicks
    ) -> None:
        self._kick_clock = KickClock(kicks.lengths, kicks.leads, sums.clock)
        self._keeps_rho = not equation.has_losses and not equation.source.is_present

        def fuse(term: Term) -> Fused | None:
            return term.fused_kick(work, self._kick_clock, kicks.order, self._keeps_rho)

        super().__init__(equation, work, form, sums, kicks.lengths, fuse)
        self._kicks = kicks
        # Each part of s is capped by itself, so that its decay stays a product of two factors.
        self._rates = TileRates(np.zeros(0), np.zeros(0))
        if losses := self._arrays.losses:
            cap = losses.absorber_cap
            self._rates = TileRates(cap.apply(losses.along), cap.apply(losses.across))
        has_source = equation.source.is_present
        real = self._arrays.potential.dtype
        count = len(kicks.lengths)
        self._tables = kick.KickTables(
            lengths=kicks.lengths,
            leads=kicks.leads,
            decay_along=np.zeros((count, 2, len(self._rates.along)), real),
            decay_across=np.zeros((count, 2, len(self._rates.across)), real),
            rotations=np.array(kicks.rotations if has_source else [1.0]),
            shifts=np.array(kicks.shifts if has_source else [0.0]),
            tableau=tableau(kicks.order),
        )
        self.refill(slice(None))
        self.parts = self._slab_passes(kick.kick_kernel(self._arrays, self._tables), tidy=True)
        if self._unfused_terms:
            self.parts = [self._flow_before, *self.parts, self._flow_after]

    @property
    def works_on_pencils(self) -> bool:
        """Whether `on_pencils` can take the kicks. They must be steady, local and lossless."""
        is_one_map = self._fused.is_uniform and not self._unfused_terms
        return is_one_map and self._keeps_rho and not self._equation.is_time_dependent

    def on_slabs(
        self, before: Sequence[Multiplier] | None, after: Sequence[Multiplier] | None
    ) -> SlabPass:
        """Return the compiled kick as a slab pass, with any multipliers that `SlabPass` takes."""
        kernel = self._with_fused_kernels(kick.kick_kernel(self._arrays, self._tables))
        space = self._equation.space
        return SlabPass(space, self._work, kernel, tidy=True, before=before, after=after)

    def on_pencils(
        self, before: Sequence[Multiplier], after: Sequence[Multiplier]
    ) -> PencilMapPass:
        """Return the same as a pencil pass, with V as it is now. That adds up no sums."""
        equation = self._equation
        arrays = self._arrays._replace(
            potential=equation.potential.along_pencils(),
            potential_energy=self._arrays.potential_energy[:0],
        )
        if arrays.inputs and (coefficients := equation.nonlinearity.coefficients):
            inputs = arrays.inputs._replace(steady=coefficients.steady.along_pencils())
            arrays = arrays._replace(inputs=inputs)
        kernel = self._with_fused_kernels(kick.kick_kernel(arrays, self._tables))
        return PencilMapPass(equation.space, self._work, kernel, before[0], after[0])

    def refill(self, changed: slice) -> None:
        """Take note that the lengths or the leads of these kicks have changed."""
        if not len(self._rates.along):
            return
        leads = self._kicks.leads[changed]
        rests = self._kicks.lengths[changed] - leads
        for part, durations in ((kick.BEFORE, leads), (kick.AFTER, rests)):
            along = np.expm1(-np.outer(durations, self._rates.along))
            across = np.expm1(-np.outer(durations, self._rates.across))
            self._tables.decay_along[changed, part] = along
            self._tables.decay_across[changed, part] = across

    def _flow_before(self) -> bool:
        return self._flow(self._unfused_terms, self._kick_clock.duration(is_lead=True))

    def _flow_after(self) -> bool:
        return self._flow(self._unfused_terms[::-1], self._kick_clock.duration(is_lead=False))

    def _flow(self, terms: Sequence[Term], duration: float) -> bool:
        def follow(planes: slice, psi: ComplexArray) -> ComplexArray:
            for term in terms:
                psi = term.flow(PointBlock.of(planes, psi), duration, self._kicks.order)
            return psi

        return self._equation.space.map_values(self._work, follow)


class ForceEvaluator:
    """F̂ for any ψ̂, at any time: call `evaluate`, and then index it by a block of modes.

    Attributes:
        work: The work array that holds F. A new one is made unless one is given.
    """

    def __init__(
        self, equation: Equation, form: ForceForm | None = None, work: WorkArray | None = None
    ) -> None:
        self._equation = equation
        self._form = form or ForceForm()
        self.work = work or equation.space.work_array(self._form.nodes * equation.components)
        self._bind()

    def _bind(self) -> None:
        self.force_pass = ForcePass(self._equation, self.work, self._form)
        self._bound_version = self._equation.array_version

    def evaluate(self, psi: Callable[[Block], ComplexArray], t: float) -> bool:
        """Compute F at time t from the modes `psi(block)`, and say whether it is finite."""
        self._equation.space.synthesise(self.work, psi)
        return self.evaluate_in_place(t)

    def evaluate_in_place(self, t: float) -> bool:
        """Do the same for a ψ that has been written to the work array."""
        equation = self._equation
        if self._bound_version != equation.array_version:
            self._bind()
        equation.sample_at(t)
        self.force_pass.set_times(t)
        finite = self.force_pass()
        equation.raise_pending()
        return finite

    def __getitem__(self, block: Block) -> ComplexArray:
        """Return a block of F̂, as [coefficient and component, mode]."""
        return self._equation.space.read(self.work, block)
