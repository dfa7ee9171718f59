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


class Equation:
    """A problem's f, V and S on the points of a space. A host may replace V and S."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem, self.space = problem, space
        real = np.finfo(space.dtype).dtype
        with space.ranks.together():
            self.f = problem.nonlinearity.evaluator(real)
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

    def refresh(self, t: float) -> None:
        """Bring V and S to time t."""
        if t != self._time:
            self._time = np.nan  # Until all of them are done.
            for sampler in self.timed:
                self._fill(self._arrays[sampler.name], sampler, t)
            self._time = t

    def pointwise(self, mixing: Array) -> Pointwise:
        """Return the map for the engine."""
        mixing = np.ascontiguousarray(mixing, self.space.dtype)
        potential, source = self._arrays.values()
        return Pointwise(self.f.address, self.f.parameters, potential, source, mixing)

    def energy(self, field: Field, t: float) -> float | None:
        """Return ∫ V|ψ|² + 2 Re(S̄ψ) − G(|ψ|²), or None if there is no G. This ruins the field."""
        f = self.f if self.space.dtype == complex else self.problem.nonlinearity.evaluator(float)
        readers = {name: self._reader(sampler, t) for name, sampler in self.fields.items()}

        def integrate(planes: slice, psi: Array) -> float:
            rho = density(psi)
            total = -antiderivative.total(f, rho.reshape(len(rho), -1))
            if "potential" in readers:
                total += (readers["potential"](planes) * rho).sum()
            if "source" in readers:
                total += 2 * (readers["source"](planes).conj() * psi).real.sum()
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
