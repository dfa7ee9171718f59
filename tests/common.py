"""Grids and data that the tests share. No two axes are alike, and no field has a symmetry."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastnlsw as nl
import reference

ROOT = Path(__file__).parents[1]
BOUNDS = [(-3.0, 4.0), (0.5, 6.5), (1.0, 9.0)]
BOUNDARIES = ["dirichlet", "neumann", "periodic"]
ENGINES = ["tiled", "fftw"]


def ignoring(message):
    """Return the mark that mutes the one warning that begins so."""
    return pytest.mark.filterwarnings(f"ignore:{message}:fastnlsw.AccuracyWarning")


#: For tests whose grids are tiny on purpose.
coarse = ignoring("the grid is too coarse")
#: For tests that are not about an absorber's width.
in_the_layer = ignoring(".* of the initial field lies in the absorber's layers")
reflecting = ignoring("the absorber has reflected")
#: For random data on such grids, whose few points do not show that it vanishes at the walls.
rough_at_walls = ignoring("psi0 (is not small at|jumps by)")


def box(cells, boundary="dirichlet"):
    return nl.Grid(BOUNDS[: len(cells)], cells, boundary)


def noise(shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def smooth(grid, seed=0, components=None):
    """Return a random field of size 1 whose coefficients decay, without a Nyquist mode."""
    lead = () if components is None else (components,)
    values = noise(lead + grid.shape, seed)
    specs = zip(grid.bounds, grid.cells, grid.boundary, strict=True)
    for k, (bounds, cells, boundary) in enumerate(specs, len(lead)):
        _, functions, mu = reference.axis(*bounds, cells, boundary)
        weights = np.exp(-(mu**2) / 3) * (abs(mu) < 0.999 * np.pi * cells / np.ptp(bounds))
        values = reference.along(functions * weights, values, k)
    return values / abs(values).max()


def rough_problem(cells, boundary="dirichlet", eps=0.3, **given):
    grid = box(cells, boundary)
    defaults = {"psi0": smooth(grid), "nonlinearity": nl.cubic(-1)}
    return nl.Problem(grid, eps=eps, **defaults | given)


def packet(cells=(160,), eps=0.2, **given):
    """Return a moving wave packet that the grid resolves and that vanishes at the walls."""
    grid = nl.Grid([(-14, 16), (-9, 8.5), (-8, 9)][: len(cells)], cells)

    def psi0(x, *others):
        return np.exp(-((x - 0.3) ** 2 + sum(y**2 for y in others)) / 3 + 0.7j * x)

    return nl.Problem(grid, eps=eps, **{"psi0": psi0, "nonlinearity": nl.cubic(-1)} | given)


def collision(speed=12, barrier=False):
    """Narrow solitons that fly freely, where long steps are exact, and then meet for a moment."""
    grid = nl.Grid((-40, 42), 2048, "periodic")
    (x,) = grid.coords
    one, other = (3 / np.cosh(3 * (x + s * 20)) * np.exp(1j * s * speed * x) for s in (1, -1))
    if barrier:
        return nl.Problem(grid, eps=0, psi0=one, potential=60 * np.exp(-4 * (x + 9) ** 2))
    return nl.Problem(grid, eps=0, psi0=one + other, nonlinearity=nl.cubic(2))


def gap(a, b):
    return abs(np.asarray(a) - b).max()


def slope(steps, errors):
    return -np.polyfit(np.log(steps), np.log(errors), 1)[0]


def rejections(stepper):
    """Return how many segments step control has rejected so far."""
    return stepper._simulation.controller.rejections


def python(code, *arguments, timeout=240, **environment):
    """Run a script in a new process, and return what it printed."""
    paths = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": paths} | environment,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
