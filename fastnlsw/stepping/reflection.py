"""Signs that an absorber does not suit the solution: data within its layers, and long waves.

Now and then the spectrum of ψ is taken in a window around the inner edge of each layer. That gives
the net flux of long waves into the layer. A known fraction of them is reflected, and counts once it
has had the time to come back.
"""

import functools
import math
import threading
from typing import NamedTuple

import numpy as np

from ..aliases import ComplexArray, RealArray, Record
from ..control.warning_log import WarningLog
from ..domain.grid import Grid, bases_of
from ..engine.layout import Block
from ..engine.space import Result, Space, Visitor
from ..equation.state import SpectralState
from ..model.problem import Problem
from ..terms import absorber
from ..terms.points import density

#: The fraction of ψ, in amplitude, that may lie in the layers at the start.
_MAX_IN_LAYER = 1e-2
#: The fraction that may come back from them.
_MAX_REFLECTED = 3e-3
#: The waves that are watched, by how many of their wavelengths a layer spans. It reflects under
#: 1e-3 of any shorter wave.
_SPANS = np.arange(0.25, 4, 0.5)
#: The window reaches this many widths of the layer from its inner edge: inward, and into it.
_REACH_INWARD = 1.0
_REACH_OUTWARD = 0.5
#: Between two samples, the fastest of those waves moves by this fraction of the layer's width.
_MAX_TRAVEL = 0.5
#: From the window into the layer and back, a wave travels this many widths of the layer.
_ROUND_TRIP = 1.0
#: The reflected mass is at most this many times the mass that is absorbed within the windows. So a
#: packet that only passes through one does not count.
_MAX_PER_ABSORBED = 4.0


def _own_points(state: SpectralState) -> Space:
    space = state.equation.output_space
    return space if space.fine == space.grid else state.equation.space


def _visit(state: SpectralState, visitor: Visitor[Result], with_chi: bool = False) -> list[Result]:
    """Show ψ on the points of the grid that is in use to a function, a block of planes at a time.

    If so asked, the components of χ = ψ + 2iε²ψ_t follow those of ψ.
    """

    def psi_and_chi(block: Block) -> ComplexArray:
        psi, velocity = state.modes(block)
        return np.concatenate([psi, psi + 2j * state.eps2 * velocity])

    space = _own_points(state)
    components = state.equation.components
    if with_chi:
        work = space.synthesise(space.work_array(2 * components), psi_and_chi)
    else:
        work = space.synthesise(space.work_array(components), state.psi)
    return space.unload(work, visitor)


def check_layers(log: WarningLog, initial: SpectralState) -> None:
    """Warn if the initial data lies in the layers, which then absorb it."""
    equation = initial.equation
    if not equation.absorber.is_present or not initial.integrals.l2_norm:
        return
    space = _own_points(initial)
    grid = space.fine

    def marginals(planes: slice, psi: ComplexArray) -> RealArray:
        """Return the sums of |ψ|² over all but one axis, for each axis in turn."""
        rho = density(psi).sum(axis=0)
        sums = [
            np.moveaxis(rho, axis, 0).reshape(size, -1).sum(axis=1)
            for axis, size in enumerate(rho.shape)
        ]
        sums[0] = np.pad(sums[0], (planes.start, grid.shape[0] - planes.stop))
        return np.concatenate(sums)

    totals = space.ranks.sum(sum(_visit(initial, marginals)))
    by_axis = np.split(totals, np.cumsum(grid.shape)[:-1])
    for axis, basis in enumerate(bases_of(grid)):
        width = equation.problem.absorber[axis]
        to_wall = np.minimum(basis.points - basis.a, basis.b - basis.points)
        inward = np.argsort(to_wall)
        # The fraction of ψ that is no farther from a wall than each point.
        fractions = np.sqrt(np.cumsum(by_axis[axis][inward]) / by_axis[axis].sum())
        in_layer = fractions[to_wall[inward] < width].max(initial=0)
        if in_layer <= _MAX_IN_LAYER:
            continue
        clear = to_wall[inward][np.argmax(fractions > _MAX_IN_LAYER)]
        log.warn(
            "layer",
            f"{in_layer:.1e} of the initial field lies in the absorber's layers along axis {axis}, "
            f"which absorb it. Only a width of {clear:.2g} is clear, and they have {width:g}: "
            "widen the bounds. A background that reaches the walls can have no absorber",
        )


class _Window(NamedTuple):
    """Some `points` along an axis, and the matrix from ψ there to its amplitudes.

    Those of the waves exp(+iμ·depth) come first, and then those of exp(−iμ·depth). `loss_rates`
    has 2s at the points, times the volume of a cell.
    """

    axis: int
    points: slice
    matrix: ComplexArray
    loss_rates: RealArray


def _window(problem: Problem, grid: Grid, axis: int, depths: RealArray) -> _Window:
    """Return the window of the layer in which the points lie at these depths.

    It is scaled so that Σ|amplitude|² over the μ is the mean of |ψ|² in those waves.
    """
    basis = bases_of(grid)[axis]
    width = problem.absorber[axis]
    inward = min(_REACH_INWARD * width, basis.length - 2 * width)
    position = (depths + inward) / (inward + _REACH_OUTWARD * width)
    inside = np.flatnonzero((position > 0) & (position < 1))
    points = slice(inside[0], inside[-1] + 1)
    taper = np.sin(np.pi * position[points]) ** 4
    mu = 2 * np.pi * _SPANS / width
    mu_spacing = mu[1] - mu[0]
    scale = math.sqrt(basis.spacing * mu_spacing / (2 * np.pi * (taper**2).sum()))
    waves = np.exp(-1j * np.outer(depths[points], [*mu, *-mu]))
    s = absorber.profile(problem, axis, basis, gap=problem.grid.spacing[axis])
    loss_rates = 2 * s[points] * math.prod(grid.spacing)
    return _Window(axis, points, scale * taper[:, None] * waves, loss_rates)


def _windows(problem: Problem, grid: Grid) -> list[_Window]:
    """Return the windows of all layers, on the points of a grid."""
    return [
        _window(problem, grid, axis, width - to_wall)
        for axis, (basis, width) in enumerate(zip(bases_of(grid), problem.absorber, strict=True))
        if width
        for to_wall in (basis.points - basis.a, basis.b - basis.points)
    ]


class _Sample(NamedTuple):
    """The mass that has been reflected by the time t, as [axis, wave]."""

    t: float
    reflected: RealArray


class ReflectionMonitor:
    """Adds up the mass that an absorber's layers reflect. With MPI, every rank makes every call."""

    def __init__(self, problem: Problem, log: WarningLog) -> None:
        self._problem = problem
        self._log = log
        #: The mass that is reflected per time and per unit of the net density, as [axis, wave].
        self._rates = np.zeros((problem.grid.ndim, len(_SPANS)))
        #: The time that each wave takes to come back.
        self._delays = np.zeros_like(self._rates)
        self._interval = math.inf
        for axis, width in enumerate(problem.absorber):
            if width:
                self._add_layers(axis, width)
        self._windows_on = functools.lru_cache(maxsize=1)(functools.partial(_windows, problem))
        #: The samples since the slowest wave that is still under way.
        self._samples = [_Sample(problem.t0, np.zeros_like(self._rates))]

    def _add_layers(self, axis: int, width: float) -> None:
        problem = self._problem
        mu = 2 * np.pi * _SPANS / width
        dispersion = absorber.dispersion_along(problem, axis)
        medium = abs(dispersion), problem.eps**2
        speeds = absorber.group_speed(mu, *medium)
        r = np.sqrt(1 + 4 * problem.eps**2 * dispersion * mu**2)
        # The net flux is 1 − R² of that which comes in.
        squared_reflection = absorber.reflection(mu, width, *medium) ** 2
        per_net_flux = squared_reflection / (1 - squared_reflection)
        # With a negative dispersion, a wave moves against its μ.
        self._rates[axis] = np.sign(dispersion) * speeds / r * per_net_flux
        self._delays[axis] = _ROUND_TRIP * width / speeds
        self._interval = min(self._interval, _MAX_TRAVEL * width / speeds.max())

    @property
    def next_time(self) -> float:
        """The time at which the next sample is due."""
        if self._log.messages.keys() & {"layer", "reflection"}:
            return math.inf
        return self._samples[-1].t + self._interval

    def _measure(self, state: SpectralState) -> tuple[RealArray, float]:
        """Return the net density of each [axis, wave], and the rate 2∫s|ψ|² within the windows.

        The net density is r·|amplitude|² of the waves that go out, less that of those that come
        back, summed over both layers and integrated across them. A bound state has none.
        """
        space = _own_points(state)
        grid = space.fine
        windows = self._windows_on(grid)
        components = state.equation.components
        has_chi = bool(state.eps2)
        fields = 2 * components if has_chi else components
        densities = np.zeros((grid.ndim, len(_SPANS)))
        # Along axis 0 a line crosses many blocks, and so its amplitudes are added up first.
        across = [window for window in windows if window.axis == 0]
        shape = len(across), fields, *grid.shape[1:], 2 * len(_SPANS)
        amplitudes = np.zeros(shape, complex)
        lock = threading.Lock()

        def add_block(planes: slice, psi: ComplexArray) -> float:
            loss = 0.0
            for total, window in zip(amplitudes, across, strict=True):
                first = max(planes.start, window.points.start)
                stop = min(planes.stop, window.points.stop)
                if first < stop:
                    values = np.moveaxis(psi[:, first - planes.start : stop - planes.start], 1, -1)
                    own = slice(first - window.points.start, stop - window.points.start)
                    part = values @ window.matrix[own]
                    loss += (density(values[:components]) @ window.loss_rates[own]).sum()
                    with lock:
                        total += part
            for window in windows[len(across) :]:
                values = np.moveaxis(psi, 1 + window.axis, -1)[..., window.points]
                net = _net_density(values @ window.matrix, components)
                loss += (density(values[:components]) @ window.loss_rates).sum()
                with lock:
                    densities[window.axis] += net
            return loss

        loss_rate = space.ranks.sum(float(sum(_visit(state, add_block, with_chi=has_chi))))
        densities = space.ranks.sum(densities)
        for each in space.ranks.sum(amplitudes):
            densities[0] += _net_density(each, components)
        cross_sections = math.prod(grid.spacing) / np.array(grid.spacing)
        return cross_sections[:, None] * densities, loss_rate

    def sample(self, state: SpectralState) -> None:
        """Count what has been reflected since the last sample, at the rate of this state."""
        last = self._samples[-1]
        net_densities, loss_rate = self._measure(state)
        rates = self._rates * net_densities
        limit = _MAX_PER_ABSORBED * loss_rate
        if (size := abs(rates).sum()) > limit:
            rates *= limit / size
        self._samples.append(_Sample(state.t, last.reflected + (state.t - last.t) * rates))

    def go_back(self, t: float) -> None:
        """Forget the samples after this time, whose steps have been rejected."""
        while len(self._samples) > 1 and self._samples[-1].t > t:
            self._samples.pop()

    def _returned(self, t: float) -> RealArray:
        """Return the mass that has come back by this time, as [axis, wave]."""
        times = [sample.t for sample in self._samples]
        reflected = np.array([sample.reflected for sample in self._samples])
        returned = np.zeros_like(self._rates)
        for index, delay in np.ndenumerate(self._delays):
            returned[index] = np.interp(t - delay, times, reflected[:, *index])
        return np.maximum(returned, 0)

    def check(self, t: float, squared_norm: float) -> None:
        """Warn if too much of a ψ with this ∫|ψ|² has come back. All samples so far must stand."""
        while len(self._samples) > 1 and self._samples[1].t < t - self._delays.max():
            del self._samples[0]
        if not self._samples[-1].reflected.any():
            return
        returned = self._returned(t)
        if not returned.sum() > _MAX_REFLECTED**2 * squared_norm > 0:
            return
        axis = int(returned.sum(axis=1).argmax())
        width = self._problem.absorber[axis]
        wavelength = width / np.average(_SPANS, weights=returned[axis])
        fraction = math.sqrt(returned.sum() / squared_norm)
        self._log.warn(
            "reflection",
            f"the absorber has reflected about {fraction:.0e} "
            f"of psi by t = {t:g}, in waves that are too long for it. Along axis {axis} "
            f"their wavelength is near {wavelength:.2g}, and so they need a width of "
            f"{absorber.WAVELENGTHS * wavelength:.3g} in place of {width:g}",
        )

    def record(self) -> Record:
        """Return the samples as a checkpoint stores them."""
        rows = [{"t": each.t, "reflected": each.reflected.tolist()} for each in self._samples]
        return {"samples": rows}

    def restore(self, record: Record) -> None:
        """Undo `record`."""
        self._samples = [_Sample(row["t"], np.array(row["reflected"])) for row in record["samples"]]

    def start_at(self, t: float) -> None:
        """Count from this time on, for a stored run that has no samples."""
        self._samples = [_Sample(t, np.zeros_like(self._rates))]


def _net_density(amplitudes: ComplexArray, components: int) -> RealArray:
    """Return Re(ψ̄χ) at +μ less that at −μ, from the amplitudes [field, ..., wave] of a window.

    Re(ψ̄χ) is r(|Y₋|² − |Y₊|²). That sign is right, since the fast branch moves against its μ.
    """
    psi = amplitudes[:components]
    chi = amplitudes[-components:]  # At ε = 0 that is ψ again.
    products = (psi.conj() * chi).real
    outward, inward = products.reshape(-1, 2, len(_SPANS)).sum(axis=0)
    return outward - inward
