"""A small case on a grid whose axes all differ, and ways to run and compare it."""

import subprocess
import sys
import time

import h5py
import numpy as np

import fastnlsw as nl

COMMAND = [sys.executable, "-m", "fastnlsw"]
TEXT = """\
# A packet in a box. Ångström is here to be encoded.
[constants]
width = "2 + 1"

[grid]
bounds = [[-7, 8], [-6, 6.5], [-7, 7]]
cells = [36, 30, 32]
boundary = ["dirichlet", "neumann", "periodic"]

[equation]
eps = 0.2
nonlinearity = "-rho"

[initial]
psi0 = "exp(-((x - 0.3)^2 + (y + 0.2)^2 + z^2)/width + 0.5*i*(x - z))"

[time]
t_end = 0.1
dt = 0.01

[output]
snapshot_every = 0.03
checkpoint_every = 0.04
diagnostics_steps = 4
"""
#: The tables of `support.packet()`.
LINE = {
    "grid": {"bounds": [[-14, 16]], "cells": [160]},
    "equation": {"eps": 0.2, "nonlinearity": "-rho"},
    "initial": {"psi0": "exp(-(x - 0.3)^2/3 + 0.7j*x)"},
    "time": {"t_end": 0.1, "dt": 0.01},
}


def problem():
    """Return the same problem as the text, built in Python."""
    grid = nl.Grid(
        [(-7, 8), (-6, 6.5), (-7, 7)], [36, 30, 32], ["dirichlet", "neumann", "periodic"]
    )
    x, y, z = grid.coords
    psi0 = np.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2 + z**2) / 3 + 0.5j * (x - z))
    return nl.Problem(grid, eps=0.2, psi0=psi0, nonlinearity=nl.cubic(-1))


def written(folder, text=TEXT):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return folder / "case.toml"


def contents(folder):
    """Return everything that a run has put out, for comparison with another."""
    with h5py.File(folder / "output.h5") as file:
        found = {name: file[name][...] for name in file}
    names = sorted(path.name for path in folder.glob("*/snapshot_*"))
    return found | {"names": np.array(names), "dpsi_dt": nl.load(folder).dpsi_dt}


def assert_same(first, second, tolerance=0):
    a, b = contents(first), contents(second)
    assert a.keys() == b.keys()
    np.testing.assert_array_equal(a.pop("names"), b.pop("names"))
    for name in a:
        np.testing.assert_allclose(a[name], b[name], tolerance, tolerance, False, name, strict=True)


def start(*arguments, launcher=(), **options):
    command = [*launcher, *COMMAND, *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, **pipes, **options)


def finish(process):
    """Wait for a process, and return its exit status and its standard error."""
    try:
        errors = process.communicate(timeout=180)[1]
    finally:
        process.terminate()
    return process.returncode, errors


def wait_for(condition, process):
    deadline = time.monotonic() + 180
    while not condition():
        assert process.poll() is None, process.stderr.read()
        if time.monotonic() > deadline:
            process.terminate()
            raise TimeoutError
        time.sleep(0.0005)
