"""Case files with the further terms give what `solve` does, and resume bit for bit."""

import numpy as np
import pytest

import fastnlsw as nl
import reference
from common import gap

GRID = nl.Grid([(-9, 9), (-9, 8.5)], [49, 48], ["periodic", "dirichlet"])
BUMP = "exp(-(x^2 + y^2)/2)"


def case(t_end, **equation):
    return {
        "constants": {"w": 0.7},
        "grid": {"bounds": GRID.bounds, "cells": GRID.cells, "boundary": GRID.boundary},
        "equation": {"eps": 0, "nonlinearity": ["-rho1", "-rho2"], **equation},
        "initial": {"psi0": [BUMP, f"0.5*exp(i*x)*{BUMP}"]},
        "time": {"t_end": t_end, "dt": 0.002},
        "solver": {"order": 3},
        "output": {
            "snapshot_every": 0.01,
            "diagnostics": ["momentum", "angular_momentum", "energy_parts"],
        },
    }


def steepening(psi, t):
    return [
        0.1 * t * reference.multiplied(GRID, lambda kx, ky: -kx, abs(psi[0]) ** 2 * psi[0]),
        0 * psi[1],
    ]


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("entries", "arguments"),
    [
        (
            {
                "dispersion": ["k^1.5", "k^2 + w*kx"],
                "coupling": [[0, "w*exp(i*x*pi/9)"], ["w*exp(-i*x*pi/9)", "w"]],
                "nonlinearity": ["-cos(y - t)*rho1", "-rho2"],
                "long_range": {"poisson": "2*w", "isolated": True},
                "rotation": "w/7",
            },
            {
                "dispersion": lambda kx, ky: [np.hypot(kx, ky) ** 1.5, kx**2 + ky**2 + 0.7 * kx],
                "coupling": [
                    [0, lambda x, y: 0.7 * np.exp(1j * x * np.pi / 9)],
                    [lambda x, y: 0.7 * np.exp(-1j * x * np.pi / 9), 0.7],
                ],
                "nonlinearity": lambda a, b, y, t: (-np.cos(y - t) * a, -b),
                "long_range": nl.poisson(1.4, isolated=True),
                "rotation": 0.1,
            },
        ),
        (
            {
                "dispersion": [["w"], [1]],
                "long_range": "1/(1 + k^2)",
                "extra_term": ["0.1*i*t*dx(rho1*psi1)", 0],
            },
            {
                "dispersion": [[0.7], [1]],
                "long_range": lambda kx, ky: 1 / (1 + kx**2 + ky**2),
                "extra_term": steepening,
            },
        ),
    ],
)
def test_a_case_is_the_problem_and_resumes(tmp_path, entries, arguments, sign):
    assert nl.run(case(sign * 0.02, **entries), tmp_path / "parts")
    assert nl.resume(tmp_path / "parts", t_end=sign * 0.04)
    assert nl.run(case(sign * 0.04, **entries), tmp_path / "whole")
    state = nl.load(tmp_path / "parts")
    assert state.t == sign * 0.04
    assert np.array_equal(state.psi, nl.load(tmp_path / "whole").psi)

    x, y = GRID.coords
    bump = np.exp(-(x**2 + y**2) / 2)
    arguments = {"nonlinearity": nl.cubic(-np.eye(2))} | arguments
    problem = nl.Problem(GRID, eps=0, psi0=[bump, 0.5 * np.exp(1j * x) * bump], **arguments)
    solution = nl.solve(problem, sign * 0.04, 0.002, order=3)
    assert gap(state.psi, solution.psi) < 1e-11
    with nl.open_dataset(tmp_path / "parts") as data:
        assert data.t.values == pytest.approx(sign * 0.01 * np.arange(5))
        assert gap(data.psi[-1], solution.psi) < 1e-11
        last = data.isel(t_diagnostics=-1)
        assert last.t_diagnostics == sign * 0.04
        assert [last.momentum_x, last.momentum_y] == pytest.approx(solution.momentum())
        assert last.angular_momentum_z == pytest.approx(solution.angular_momentum())
        if "rotation" in entries:
            assert last.energy_coupling == pytest.approx(solution.energy_parts()["coupling"])
    with pytest.raises(ValueError, match="t_end must be"):
        nl.resume(tmp_path / "parts", t_end=sign * 0.03)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"long_range": {"poison": 1}}, "equation.long_range.*did you mean 'poisson'"),
        ({"long_range": {"isolated": True}}, "needs either poisson = g or dipolar = g"),
        ({"coupling": [0, 1]}, "equation.coupling.*list of rows"),
        ({"coupling": [[0, 1], [2, 0]]}, "equation.coupling must be Hermitian"),
        ({"dispersion": "ky^3"}, "equation.dispersion is not even in ky"),
        ({"extra_term": "psi.real"}, "equation.extra_term.*only arithmetic"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, entries, message):
    with pytest.raises(ValueError, match=message):
        nl.run(case(0.1, **entries), tmp_path, dry_run=True)
