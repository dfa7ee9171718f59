"""Seeded random problems on generous grids, with all that can fool a grid that adapts."""

import warnings
from typing import NamedTuple

import numpy as np

import fastnlsw as nl

from .problems import relative_error

#: The constants of the adaptive grid were chosen on these seeds.
TUNING_SEEDS = range(120)
#: The figures in the manual are from these.
PUBLISHED_SEEDS = range(10_000, 10_240)
KINDS = ("packet", "collision", "pulse", "trap", "barrier", "source", "noise", "absorber")


def _packet(rng, ndim, centre, speed, height=1.0):
    widths = rng.uniform(0.8, 1.5, ndim)
    offsets = [centre, *rng.uniform(-0.5, 0.5, ndim - 1)]

    def packet(*coords):
        squares = sum(((x - c) / w) ** 2 for x, c, w in zip(coords, offsets, widths, strict=True))
        return height * np.exp(-squares / 2 + 0.5j * speed * coords[0])

    return packet


def _bump(rng, grid, centre):
    """Return a Gaussian of a few cells' width, which in 2D may be a ridge."""
    width = rng.uniform(2.5, 8) * grid.spacing[0]
    across = rng.choice([0, 1 / width**2])
    x, *others = grid.coords
    return np.exp(-(((x - centre) / width) ** 2) - across * sum((y - 0.3) ** 2 for y in others))


def random_problem(seed):
    """Return its kind, the problem, its end and its rtol."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    ndim = rng.choice([1, 1, 2])
    boundary = "periodic" if kind == "noise" else rng.choice(["dirichlet", "neumann", "periodic"])
    cells = [1536] if ndim == 1 else [320, 200]
    grid = nl.Grid([(-16, 17), (-11, 10.5)][:ndim], cells, str(boundary))
    given = {"eps": rng.choice([0, 0, 0.03, 0.2]), "nonlinearity": nl.cubic(rng.uniform(-3, 1))}
    given["psi0"] = _packet(rng, ndim, rng.uniform(-2, 2), rng.uniform(-3, 3))
    t_end = rng.uniform(0.3, 1)
    if kind == "collision":
        speed = rng.uniform(6, 14)
        one, other = (_packet(rng, ndim, -7 * s, s * speed) for s in (1, -1))
        given["psi0"] = one(*grid.coords) + other(*grid.coords)
        t_end = 12 / speed
    elif kind == "pulse":
        given["psi0"] = _packet(rng, ndim, 0.4, 0, height=rng.uniform(2.2, 3))
        given["nonlinearity"] = nl.saturable(2 if ndim == 1 else 1.2, 0.02)
        t_end /= 2
    elif kind == "trap":
        squares = sum(rng.uniform(0.3, 1) * x**2 for x in grid.coords)
        given["potential"] = squares + rng.choice([0, 3]) * np.cos(
            rng.uniform(1, 4) * grid.coords[0]
        )
    elif kind == "barrier":
        given["psi0"] = _packet(rng, ndim, -5, 8)
        given["potential"] = 10 ** rng.uniform(-2, 1.5) * _bump(rng, grid, rng.uniform(1, 3))
    elif kind == "source":
        shape = 10 ** rng.uniform(-2, 1) * _bump(rng, grid, rng.uniform(-6, 6))
        onset = rng.uniform(0.2, 0.8) * t_end
        given["source"] = lambda *coords, t: shape * (onset < t < onset + 0.1)
    elif kind == "noise":
        seeds = rng.normal(size=grid.shape)
        if rng.random() < 0.5:
            seeds = np.cos(2 * np.pi * rng.integers(4, 12) * (grid.coords[0] + 16) / 33) + 0 * seeds
        given["psi0"] = 1 + 10 ** rng.uniform(-10, -7) * seeds
        given["nonlinearity"] = nl.cubic(rng.uniform(2, 4))
        given["eps"] = min(given["eps"], 0.03)  # Otherwise the background itself blows up.
        t_end *= 4 if ndim == 1 else 2
    elif kind == "absorber":
        given["psi0"] = _packet(rng, ndim, 2, rng.uniform(8, 12))
        given["absorber"] = [6, None][:ndim]
    return kind, nl.Problem(grid, **given), t_end, float(f"1e-{rng.integers(4, 8)}")


class Outcome(NamedTuple):
    """The errors over rtol, against the full grid at a hundredth of that rtol."""

    kind: str
    error: float
    fixed_error: float
    #: Whether it has warned of rtol or of the grid.
    warns: bool
    #: The points of its steps over those of the full grid, on the average over its segments.
    points: float

    @property
    def is_within_bounds(self):
        return self.error <= max(10, 3 * self.fixed_error) or self.warns


def outcome(seed):
    kind, problem, t_end, rtol = random_problem(seed)
    points = []

    def note(stepper):
        points.append(np.prod(stepper.cells) / np.prod(problem.grid.cells))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = nl.solve(problem, t_end, rtol=rtol, adaptive_grid=True, callback=note)
        warns = any("rtol" in str(each.message) for each in caught)
        fixed, exact = (nl.solve(problem, t_end, rtol=r).psi for r in (rtol, rtol / 100))
    scale = 1.0
    if any(problem.absorber):  # Then rtol refers to the initial norm.
        scale = nl.norm(problem.grid, exact) / nl.Stepper(problem).norm()
    errors = (scale * relative_error(psi, exact) / rtol for psi in (found.psi, fixed))
    return Outcome(kind, *errors, warns, float(np.mean(points)))
