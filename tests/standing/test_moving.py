"""A placed and boosted wave must travel unchanged, and case files can start from such waves."""

import numpy as np
import pytest

import fastnlsw as nl
from common import BOUNDARIES, gap

F = nl.saturable(4, 0.5)


def bump(*coords):
    return np.exp(-sum(x * x for x in coords) / 4)


def soliton(grid, eps, **more):
    return nl.standing_wave(
        grid, eps=eps, nonlinearity=nl.cubic(2), guess=bump, frequency=1, **more
    )


@pytest.mark.parametrize("eps", [0, 0.4])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_the_1d_boost_is_the_exact_one(eps, boundary):
    target, v = nl.Grid((-31, 45), 700, boundary), 1.9
    wave = soliton(nl.Grid((-30, 30), 400), eps).placed(at=3.3, velocity=v, phase=0.7, grid=target)
    x, k, gamma = target.coords[0] - 3.3, np.sqrt(1 - eps**2), 1 / np.sqrt(1 - (eps * v) ** 2)

    def exact(t):
        if not eps:
            return np.exp(1j * (0.7 + v * x / 2 + (1 - v * v / 4) * t)) / np.cosh(x - v * t)
        rest = 0.5 / eps**2
        phase = 0.7 + rest * t - (rest - 1) * gamma * (t - eps**2 * v * x)
        return k * np.exp(1j * phase) / np.cosh(k * gamma * (x - v * t))

    assert gap(wave.psi, exact(0)) < 1e-9
    assert gap(wave.dpsi_dt, (exact(1e-5) - exact(-1e-5)) / 2e-5) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "eps", "error"),
    [((108, 120), 0.3, 2e-6), ((108, 120), 0, 2e-6), ((64, 72, 60), 0.3, 3e-3)],
)
def test_an_oblique_boost_travels_unchanged(cells, eps, error):
    ndim, d = len(cells), np.array([1, 0.7, 1.2])[: len(cells)]
    grid = nl.Grid([(-13, 13), (-12, 12), (-13, 13)][:ndim], cells, BOUNDARIES[:ndim])
    at, v, t = np.array([-1, 0.6, 0.3])[:ndim], np.array([1.3, -0.9, 0.8])[:ndim], 0.5
    terms = {"eps": eps, "nonlinearity": F, "dispersion": d}
    wave = nl.standing_wave(grid, guess=bump, frequency=1.5, **terms)
    start = wave.placed(at, v)
    run = nl.solve(
        nl.Problem(grid, psi0=start.psi, psi1=start.dpsi_dt, **terms), t, rtol=error / 30
    )
    # Along its path the phase turns at the rest frequency, in the wave's own time.
    slowed = np.sqrt(1 - eps**2 * (v * v / d).sum())
    turn = 1.5 * slowed + (v * v / d).sum() / 2 / (1 + slowed)
    assert gap(run.psi, wave.placed(at + t * v, v, turn * t).psi) < error


def test_a_wave_may_straddle_a_periodic_seam_and_waves_add_up():
    grid = nl.Grid((-25, 25), 400, "periodic")
    wave, (x,) = soliton(grid, 0), grid.coords
    both = sum([wave.placed(24, 1.0), wave.placed(phase=np.pi)])
    far = (x - 24 + 25) % 50 - 25
    assert gap(both.psi, np.exp(0.5j * far) / np.cosh(far) - 1 / np.cosh(x)) < 1e-9
    assert np.array_equal((wave + wave).dpsi_dt, 2 * wave.dpsi_dt)


def test_what_cannot_be_moved():
    wave = soliton(nl.Grid((-25, 25), 300), 0.4)
    kink = nl.standing_wave(
        nl.Grid((-9, 9), 90, "neumann"),
        eps=0,
        nonlinearity=nl.cubic(-1),
        guess=np.tanh,
        frequency=-1,
    )
    for call, message in [
        (lambda: wave.placed(velocity=2.5), "below the speed of light"),
        (lambda: wave.placed(at=26), "outside the bounds"),
        (lambda: wave.placed(at=[1, 2]), "at has 2 entries"),
        (lambda: kink.placed(at=1), "where it must vanish"),
        (lambda: wave + kink, "only on one grid"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(nl.AccuracyWarning, match="reaches the walls"):
        wave.placed(at=22)


def case(waves, **equation):
    return {
        "constants": {"v": 0.8},
        "grid": {"bounds": [[-40, 40]], "cells": [500]},
        "equation": {"nonlinearity": "2*rho"} | equation,
        "initial": {"u0" if "mass" in equation else "psi0": {"waves": waves}},
        "time": {"t_end": 0.5, "rtol": 1e-8},
    }


def test_a_case_starts_from_waves_and_resumes_without_finding_them_again(tmp_path, monkeypatch):
    entry = {"guess": "exp(-x^2/4)", "frequency": 1, "grid": {"bounds": [[-25, 25]], "cells": 300}}
    waves = [
        entry | {"at": -9, "velocity": "v"},
        entry | {"at": [8], "velocity": ["-v"], "phase": "pi"},
    ]
    nl.run(case(waves, eps=0.3, absorber=5), tmp_path / "out")
    monkeypatch.delattr("fastnlsw.runs.cases.waves.find_wave")
    nl.resume(tmp_path / "out", t_end=0.8)
    grid, wave = nl.Grid((-40, 40), 500), soliton(nl.Grid((-25, 25), 300), 0.3)
    both = wave.placed(-9, 0.8, grid=grid) + wave.placed(8, -0.8, np.pi, grid)
    problem = nl.Problem(
        grid, eps=0.3, nonlinearity=nl.cubic(2), psi0=both.psi, psi1=both.dpsi_dt, absorber=5
    )
    assert gap(nl.load(tmp_path / "out").psi, nl.solve(problem, 0.8, rtol=1e-9).psi) < 1e-7
    assert "mass,absorbed,energy" in (tmp_path / "out/diagnostics.csv").read_text()


def test_a_klein_gordon_case_starts_from_a_moving_q_ball(tmp_path):
    m, c, omega, v, t = 0.8, 1.5, -1.2, 0.9, 0.5
    nl.run(
        case([{"guess": "exp(-x^2)", "frequency": omega, "at": 2, "velocity": v}], mass=m, c=c),
        tmp_path / "out",
    )
    end = nl.load(tmp_path / "out")
    x, k, gamma = end.grid.coords[0] - 2, np.sqrt((m * c) ** 2 - (omega / c) ** 2), 1.25
    exact = k * np.exp(1j * omega * gamma * (t - v * x / c**2)) / np.cosh(k * gamma * (x - v * t))
    assert gap(end.psi, exact) < 1e-7


@pytest.mark.parametrize(
    ("waves", "message"),
    [
        ([{"guess": "exp(-x^2)", "frequency": -1}], "initial.psi0: there seems to be no"),
        ([{"guess": "exp(-x^2)"}], "either a frequency or a mass"),
        ([{"guess": "exp(-x^2)", "mass": 1, "speed": 1}], "unknown entry of a wave 'speed'"),
        ({"guess": "1"}, "list of tables"),
    ],
)
def test_a_bad_wave_leaves_no_run(tmp_path, waves, message):
    with pytest.raises(ValueError, match=message):
        nl.run(case(waves, eps=0), tmp_path / "out")
    assert not (tmp_path / "out/run.toml").exists()
