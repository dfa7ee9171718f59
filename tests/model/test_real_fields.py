"""Real Klein–Gordon fields stay real: kinks and oscillons of u_tt = u_xx + u − u³, by leapfrog."""

import functools
import pickle

import numpy as np
import pytest
import scipy.fft

import fastnlsw as nl
from common import gap

GRID = nl.Grid((-24, 26), 320, "neumann")
(X,) = GRID.coords


def kink(at, speed=0.0):
    """Return u and u_t."""
    rate = 1 / np.sqrt(2 - 2 * speed**2)
    return np.array([np.tanh(rate * (X - at)), -speed * rate / np.cosh(rate * (X - at)) ** 2])


DATA = {
    "kink": (kink(1, 0.05), 70),
    "collision": (kink(-5, 0.4) - kink(6, -0.35) - [[1], [0]], 30),
    "oscillon": (np.array([-1 + 0.9 * np.exp(-((X - 1) ** 2) / 8), 0 * X]), 60),
}
PACES = {
    "default": ({"rtol": 1e-7}, 2e-5),
    "ewi": ({"dt": 0.005}, 2e-2),
    "ewi 4": ({"dt": 0.005, "order": 4}, 2e-5),
    "damped": ({"dt": 0.005, "method": "damped", "order": 4}, 2e-5),
    "two-scale": ({"dt": 0.005, "method": "two-scale", "order": 4}, 2e-5),
    "split": ({"dt": 0.1, "method": "split", "order": 6}, 2e-5),
    "dealiased": ({"dt": 0.1, "method": "split", "order": 6, "dealias": 1.5}, 2e-5),
}


def phi4(u0, u1):
    return nl.KleinGordon(GRID, u0=u0, u1=u1, mass=1, potential=-2.0, nonlinearity=nl.cubic(-1))


def leapfrog(u, v, t_end, steps, c=1.0, force=lambda u: u - u**3):
    """Return u by the real leapfrog method on cosines."""
    mu2 = (np.pi * np.arange(len(X)) / 50) ** 2
    dt = t_end / steps
    u = u + dt / 2 * v
    for _ in range(steps):
        v = v + dt * c * c * (force(u) - scipy.fft.idct(mu2 * scipy.fft.dct(u)))
        u = u + dt * v
    return u - dt / 2 * v


@functools.cache
def extrapolated(name):
    (u, v), t_end = DATA[name]
    return (4 * leapfrog(u, v, t_end, 200 * t_end) - leapfrog(u, v, t_end, 100 * t_end)) / 3


@pytest.mark.slow
@pytest.mark.parametrize("pace", PACES)
@pytest.mark.parametrize("name", DATA)
def test_against_a_real_leapfrog(name, pace):
    data, t_end = DATA[name]
    options, tolerance = PACES[pace]
    run = nl.solve(phi4(*data), t_end, **options)
    assert not run.psi.imag.any()
    assert not run.dpsi_dt.imag.any()
    assert gap(run.psi, extrapolated(name)) < tolerance


@pytest.mark.slow
def test_several_harmonics_from_a_start_at_any_phase():
    u = 1.2 * np.exp(-((X - 1) ** 2) / 2)
    problem = nl.KleinGordon(GRID, u0=u, mass=1, c=8, nonlinearity=nl.saturable(2, 0.5), t0=0.37)
    stepper = nl.Stepper(problem, 0.01, method="two-scale", order=4)
    stepper.advance(63)
    stepper.restart()
    stepper.advance(37)
    assert stepper.method == "two-scale"
    runs = [
        leapfrog(u, 0 * u, 1, steps, 8, lambda u: u * (2 * u * u / (1 + 0.5 * u * u) - 64))
        for steps in (20_000, 40_000)
    ]
    assert gap(stepper.psi, (4 * runs[1] - runs[0]) / 3) < 1e-5


@pytest.mark.parametrize("pace", ["default", "ewi 4", "two-scale", "split"])
def test_reading_and_pickling_change_no_bit(pace):
    steppers = [nl.Stepper(phi4(*DATA["collision"][0]), **PACES[pace][0]) for _ in range(2)]
    for t in (0.1, 0.2, 0.7):
        steppers[1].advance_to(t)
        assert not steppers[1].psi.imag.any()
        steppers[1] = pickle.loads(pickle.dumps(steppers[1]))
        if pace == "default" or t == 0.7:
            steppers[0].advance_to(t)
    assert np.array_equal(steppers[0].psi, steppers[1].psi)


def test_real_values_in_a_complex_array_count_but_a_small_imaginary_part_does_not():
    u0, u1 = kink(1)
    first = nl.solve(phi4(np.fft.ifft(np.fft.fft(u0)), u1 + 0j), 5)
    assert gap(nl.solve(phi4(first.psi, first.dpsi_dt), 70).psi, u0) < 1e-5
    # The unstable mode of a complex kink is sech(x/√2), which grows like exp(t/√2).
    seed = 1e-9 / np.cosh((X - 1) / np.sqrt(2))
    grown = nl.solve(phi4(u0 + 1j * seed, u1), 15, rtol=1e-12).psi.imag
    assert gap(grown, np.cosh(15 / np.sqrt(2)) * seed) < 1e-7


def test_a_real_component_beside_a_complex_one():
    u0, _ = kink(1)
    packet = 0.1 * np.exp(-((X - 2) ** 2) + 1j * X)
    terms = {"mass": 1, "potential": [lambda x: -2.0, lambda x: 0.0]}
    terms["nonlinearity"] = nl.cubic([[-1, -0.2], [-0.2, 0]])
    run = nl.solve(nl.KleinGordon(GRID, u0=[u0, packet], u1=0, **terms), 80, save_at=[0])
    assert not run.psi[0].imag.any()
    assert abs(run.psi[1].imag).max() > 0.01
    assert run.psi[0, 0].real < -0.9 < 0.9 < run.psi[0, -1].real
    assert run.energy() == pytest.approx(run.saved[0].energy(), rel=1e-5)


def test_a_run_that_goes_on_from_another_is_real_too(tmp_path):
    case = {
        "grid": {"bounds": GRID.bounds, "cells": 320, "boundary": "neumann"},
        "equation": {"mass": 1, "nonlinearity": "-rho", "potential": -2},
        "initial": {"u0": "tanh((x - 1)/sqrt(2))"},
        "time": {"t_end": 1},
    }
    nl.run(case, tmp_path / "first")
    later = {"initial": {"u0": {"run": str(tmp_path / "first")}}, "time": {"t_end": 40}}
    nl.run(case | later, tmp_path / "second")
    nl.resume(tmp_path / "second", t_end=80)
    assert gap(nl.load(tmp_path / "second").psi, kink(1)[0]) < 1e-5
