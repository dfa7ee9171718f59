"""The terms beside the linear ones, F = (f − V)ψ − S, laid out for the engine."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import antiderivative
from .checks import Array
from .engine.layout import Block, Field, zeros
from .engine.loop import Force
from .engine.pointwise import Pointwise
from .engine.space import Space
from .fields import Reader, Sampler
from .problem import Problem

#: By dimension, the steps whose flux is kept at once: enough to hide the cost of collecting it.
FLUX_STEPS = {1: 1024, 2: 64, 3: 16}


class Equation:
    """A problem's f, V and S on the points of a space. A host may replace V and S."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem, self.space = problem, space
        real = np.finfo(space.dtype).dtype
        with space.ranks.together():
            self.f = problem.nonlinearity.evaluator(real)
            # The energy has its own, in double precision, so that its failures are not the run's.
            self._exact_f = problem.nonlinearity.evaluator(np.float64)
        self.fields: dict[str, Sampler] = {}
        self._arrays = {"potential": zeros((0, 0), real), "source": zeros((0, 0), space.dtype)}
        self._time = problem.t0
        #: The least and the greatest value of V so far, on this rank.
        self.extremes = 0.0, 0.0
        for name in self._arrays:
            self.replace(name, problem._fields.get(name), problem.t0)

    def replace(self, name: str, sampler: Sampler | None, t: float) -> bool:
        """Set V or S, and say whether it has moved, so that `pointwise` must be called again."""
        space, old = self.space, self._arrays[name]
        rows = 0 if sampler is None else sampler.components or 1
        points = space.slab_count * space.groups * space.lanes * space.line_length
        array = old if len(old) == rows else zeros((rows, points), old.dtype)
        try:
            if sampler is not None:
                self._fill(array, sampler, t)
        except Exception:
            if array is old:  # Some planes may already have changed.
                self._fill(old, self.fields[name], t)
            raise
        self._arrays[name] = array
        self.fields.pop(name, None)
        if sampler is not None:
            self.fields[name] = sampler
        self.timed = [sampler for sampler in self.fields.values() if sampler.timed]
        self._time = t if self._time == t else np.nan
        return array is not old

    def _reader(self, sampler: Sampler, t: float) -> Reader:
        with self.space.ranks.together():
            return sampler.reader(self.space.fine, self.space.planes, t)

    def _fill(self, array: Array, sampler: Sampler, t: float) -> None:
        space, read = self.space, self._reader(sampler, t)
        tiles = array.reshape(len(array), -1, space.groups, space.line_length, space.lanes)

        def fill(slabs: slice, planes: slice) -> tuple[float, float]:
            buffer, values = space.slab_buffer(len(array), slabs, planes, array.dtype)
            values[...] = read(planes)
            lines = buffer.reshape(len(array), -1, space.groups, space.lanes, space.line_length)
            tiles[:, slabs] = lines.swapaxes(-1, -2)
            return (values.min(), values.max()) if sampler.name == "potential" else (0.0, 0.0)

        found = np.array([self.extremes, *space.map_slabs(fill)])
        self.extremes = float(found.min()), float(found.max())

    def _values(self, name: str, planes: slice) -> Array:
        """Return V or S on a block of planes, as the steps see it."""
        space, array = self.space, self._arrays[name]
        first, stop = planes.start - space.planes.start, planes.stop - space.planes.start
        slabs = slice(first // space.thickness, -(-stop // space.thickness))
        tiles = array.reshape(len(array), -1, space.groups, space.line_length, space.lanes)
        buffer, values = space.slab_buffer(len(array), slabs, planes, array.dtype)
        lines = buffer.reshape(len(array), -1, space.groups, space.lanes, space.line_length)
        lines[...] = tiles[:, slabs].swapaxes(-1, -2)
        return values

    def refresh(self, t: float) -> None:
        """Bring V and S to time t."""
        if t != self._time:
            self._time = np.nan  # Until all of them are done.
            for sampler in self.timed:
                self._fill(self._arrays[sampler.name], sampler, t)
            self._time = t

    def pointwise(self, mixing: Array, clock: Array | None = None) -> Pointwise:
        """Return the map for the engine. With a `clock`, its flux has room for a run of steps."""
        space, (potential, source) = self.space, self._arrays.values()
        shape = space.slab_count, mixing.shape[1] * self.problem.components, space.lanes
        steps = 1 if clock is None else FLUX_STEPS[space.grid.ndim]
        flux = zeros((steps if len(source) else 0, *shape), potential.dtype)
        mixing = np.ascontiguousarray(mixing, space.dtype)
        clock = np.zeros(1, np.int64) if clock is None else clock
        return Pointwise(self.f.address, self.f.parameters, potential, source, mixing, flux, clock)

    def energy(self, field: Field, t: float) -> float | None:
        """Return ∫ V|ψ|² + 2 Re(S̄ψ) − G(|ψ|²), or None if there is no G. This ruins the field."""
        self.refresh(t)

        def integrate(planes: slice, psi: Array) -> float:
            rho = density(psi)
            total = -antiderivative.total(self._exact_f, rho.reshape(len(rho), -1))
            if "potential" in self.fields:
                total += (self._values("potential", planes) * rho).sum()
            if "source" in self.fields:
                total += 2 * (self._values("source", planes).conj() * psi).real.sum()
            return float(total)

        total = self.space.ranks.sum(sum(self.space.unload(field, integrate)))
        return None if np.isnan(total) else float(total * np.prod(self.space.fine.spacing))


def density(psi: Array) -> Array:
    """Return |ψ|² in double precision."""
    return np.square(psi.real, dtype=float) + np.square(psi.imag, dtype=float)


class Forcing:
    """F̂ for any ψ̂, computed in a field of its own."""

    def __init__(self, equation: Equation, mixing: Array, field: Field | None = None) -> None:
        self._equation, self._space = equation, equation.space
        components = equation.problem.components
        self._shape = mixing.shape[1], components, -1
        self.field = field or self._space.field(mixing.shape[1] * components)
        self._force = Force(self._space, self.field, equation.pointwise(mixing))

    def evaluate(self, psi: Callable[[Block], Any], t: float) -> bool:
        """Compute F at time t from `psi(block)`, and say whether it is finite."""
        self._equation.refresh(t)
        self._space.map(lambda block: self._space.write(self.field, block, psi(block)))
        finite = self._force()
        with self._space.ranks.together():
            self._equation.f.check()
        return finite

    def __getitem__(self, block: Block) -> Array:
        """Return a block of F̂, as [harmonic, component, mode]."""
        return self._space.read(self.field, block).reshape(self._shape)
