"""The coefficients of an f that depends on x or t, on the points of a space."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..aliases import Array, RealArray
from ..domain.grid import Grid
from ..engine.space import Space
from ..model.coefficients import Coefficient
from ..model.fields import Role, Sampler, as_sampler, mirrored_sampler
from ..model.nonlinearity import Evaluator
from ..model.problem import Problem, frame_of, user_time
from .tiled_field import TiledField

_ROLE = Role("nonlinearity", term=True, real=True)
#: The fractions of the peak density at which f is scanned. No root of f is likely to meet both.
_SCANNED_FRACTIONS = (1.0, 0.382)


def coefficient_sampler(
    problem: Problem, coefficients: Sequence[Coefficient], is_steady: bool
) -> Sampler | None:
    """Return the steady coefficients that vary in space, or else the moving ones, as one field."""
    chosen = [each for each in coefficients if not each.is_uniform and each.is_steady == is_steady]
    if not chosen:
        return None

    def moving(*coords: Array, t: float) -> list[Any]:
        return [each.function(coords, t) for each in chosen]

    def steady(*coords: Array) -> list[Any]:
        return moving(*coords, t=0.0)

    if is_steady:
        return as_sampler(replace(_ROLE, term=False), steady, problem.grid)
    sampler = as_sampler(_ROLE, moving, problem.grid, user_time(problem, problem.t0))
    return sampler if frame_of(problem).direction > 0 else mirrored_sampler(sampler)


class _Fields(TiledField):
    role = _ROLE


class Coefficients:
    """In this order: the `steady` fields, the `moving` ones, and the `numbers` of t alone."""

    def __init__(self, problem: Problem, space: Space, coefficients: Sequence[Coefficient]) -> None:
        self._problem = problem
        self.components = problem.components
        self._all = coefficients
        self._uniform = [each for each in coefficients if each.is_uniform]
        self._shape = space.fine.shape
        self.steady = _Fields(problem, space, coefficient_sampler(problem, coefficients, True))
        self.moving = _Fields(problem, space, coefficient_sampler(problem, coefficients, False))
        self.numbers = np.zeros(len(self._uniform), self.steady.array.dtype)
        self.is_time_dependent = not all(each.is_steady for each in coefficients)
        self.sample_at(problem.t0)

    def sample_at(self, t: float) -> None:
        """Bring them to time t."""
        self.moving.sample_at(t)
        t = user_time(self._problem, t)
        corner = [np.zeros(1)] * len(self._shape)
        self.numbers[:] = [each.function(corner, t) for each in self._uniform]
        if not np.isfinite(self.numbers).all():
            raise ValueError(f"nonlinearity has values that are NaN or infinite at t = {t:g}")

    def values(self, planes: slice) -> list[RealArray]:
        """Return them on a block of planes, in a few arrays [row, plane, ...]."""
        fields = [each.values(planes) for each in (self.steady, self.moving) if len(each.array)]
        shape = len(self.numbers), planes.stop - planes.start, *self._shape[1:]
        numbers = self.numbers.reshape(-1, *[1] * len(self._shape))
        return [*fields, np.broadcast_to(numbers, shape)]

    def on_grid(self, grid: Grid, t: float) -> RealArray:
        """Return them on any grid, as [row, point]. If all are uniform, there is one point."""
        t = user_time(self._problem, t)
        rows = np.broadcast_arrays(*(each.function(grid.coords, t) for each in self._all))
        return np.reshape(rows, (len(rows), -1))


class FixedDensities:
    """f at two fixed densities, as a field that step control can scan."""

    name = "nonlinearity"

    def __init__(
        self, coefficients: Coefficients, parts: Sequence[Evaluator], peak_density: float
    ) -> None:
        self._coefficients = coefficients
        self._parts = parts
        self._densities = np.multiply(_SCANNED_FRACTIONS, peak_density or 1.0)

    def sample_sparsely(self, sparse: Grid, t: float) -> list[Array]:
        """Return the real and any imaginary part of f at each density."""
        rows = self._coefficients.on_grid(sparse, t)
        components = self._coefficients.components
        samples = []
        for rho in self._densities:
            # The components differ, lest f vanish with the difference of their densities.
            densities = np.outer(rho / np.arange(1, components + 1), np.ones(rows.shape[1]))
            samples += [part(np.concatenate([densities, rows])) for part in self._parts]
        return samples
