"""The problem that every benchmark solves: a Gaussian with f(ρ) = −ρ and ε = 0.1."""

import math
import os

import numpy as np

import fastnlsw as nl

EPS, DT = 0.1, 1e-3
#: Side lengths with no common measure, so that no weight repeats.
BOUNDS = [(-16, 16), (-15, 14.3), (-13, 17.7)]
CUBE = "256x256x256"
#: Cell counts with prime factors above 5, and those at which a host calls.
AWKWARD = ["126x140x132", "129x129x129", "131x127x137"]
HOSTED = ["160x160x160", "640x512", "1024"]
#: With this set, each benchmark only shows that it runs: on small grids, and for a few parameters.
SMOKE = bool(os.environ.get("FASTNLSW_SMOKE"))


def gaussian(*coords):
    return np.exp(-sum(x**2 for x in coords) / 2)


def grid(cells, boundary="dirichlet"):
    """Return the grid for cells such as "256x256x256"."""
    counts = [min(int(n), 72) if SMOKE else int(n) for n in cells.split("x")]
    return nl.Grid(BOUNDS[: len(counts)], counts, boundary)


def problem(cells, boundary="dirichlet", components=1, **given):
    defaults = {
        "eps": EPS,
        "psi0": gaussian if components == 1 else [gaussian] * components,
        "nonlinearity": nl.cubic(np.full((components, components), -1 / components)),
    }
    return nl.Problem(grid(cells, boundary), **defaults | given)


def baseline(kind, cells, threads=2, boundary="dirichlet"):
    points = grid(cells, boundary)
    return kind(points, gaussian(*points.coords), EPS, DT, threads)


#: What sets each variant apart: the arguments of its problem, and those of its stepper.
VARIANTS = {
    "plain": ({}, {}),
    "neumann": ({"boundary": "neumann"}, {}),
    "periodic": ({"boundary": "periodic"}, {}),
    "2 components": ({"components": 2}, {}),
    "3 components": ({"components": 3}, {}),
    "plain function": ({"nonlinearity": lambda rho: -rho}, {}),
    "steady potential": ({"potential": lambda x, y, z: gaussian(x, y, z)}, {}),
    "moving potential": ({"potential": lambda x, y, z, t: gaussian(x - t, y, z)}, {}),
    "moving potential, of numbers": (
        {"potential": lambda x, y, z, t: math.exp(-((x - t) ** 2 + y**2 + z**2) / 2)},
        {},
    ),
    "absorber": ({"absorber": 4}, {}),
    "eps 0": ({"eps": 0}, {}),
    "complex64": ({}, {"dtype": np.complex64}),
    "recomputed weights": ({}, {"store_weights": False}),
    "order 4": ({}, {"order": 4}),
    "damped": ({}, {"method": "damped"}),
    "split": ({}, {"method": "split"}),
    "split, eps 0": ({"eps": 0}, {"method": "split"}),
    "two-scale": ({"eps": 0.02, "omega": gaussian, "alpha": 0}, {"method": "two-scale"}),
    "two-scale, not cubic": (
        {"eps": 0.04, "omega": gaussian, "alpha": 0, "nonlinearity": nl.cubic_quintic(-1, 1)},
        {"method": "two-scale"},
    ),
    "dealias": ({}, {"dealias": 1.5}),
}


def _steepening(psi, t):
    return 0.01j * (np.roll(psi, 1, 0) - np.roll(psi, -1, 0))


#: The arguments of each further term, and those that it shares with the problem that lacks it.
TERMS = {
    "dispersion of mixed signs": ({"dispersion": [1, 1, -0.01]}, {}),
    "fractional dispersion": ({"dispersion": lambda x, y, z: (x * x + y * y + z * z) ** 0.75}, {}),
    "dispersion per component": ({"dispersion": [[0.5], [1]]}, {"components": 2}),
    "coupling": ({"coupling": [[0, 1], [1, 0]]}, {"components": 2}),
    "f(x, t)": ({"nonlinearity": lambda rho, x, t: -(1 + 0.5 * np.cos(x - t)) * rho}, {}),
    "long range": ({"long_range": nl.poisson(1)}, {}),
    "isolated long range": ({"long_range": nl.poisson(1, isolated=True)}, {}),
    "rotation": ({"rotation": 0.1}, {"eps": 0}),
    "extra term": ({"extra_term": _steepening}, {}),
}


def stepper(cells, variant="plain", **options):
    given, more = VARIANTS[variant]
    return nl.Stepper(problem(cells, **given), DT, **more | options)
