"""A term with three methods reaches every method, the energy and standing waves."""

import functools

import numpy as np
import pytest

import fastnlsw as nl
import reference
from common import BOUNDARIES, box, coarse, gap, packet, slope, smooth
from fastnlsw.model.problem import TERM_TYPES
from fastnlsw.terms.term import register
from toy_term import Exchange

KAPPA = 1.7
MATRIX = np.array([[-1, 0.5], [0.5, -2]])
#: Method, order, ε, and the steps from which the error falls at that order.
METHODS = [
    ("ewi", 2, 0, 80),
    ("ewi", 4, 0.4, 80),
    ("damped", 3, 0.4, 80),
    ("damped", 4, 0, 80),
    ("two-scale", 2, 0.02, 40),
    ("two-scale", 4, 0.02, 40),
    ("split", 2, 0, 20),
    ("split", 4, 0, 8),
    ("split", 6, 0, 4),
    ("split", 6, 0.4, 4),
]


@pytest.fixture(autouse=True)
def registered():
    register(Exchange)
    yield
    del TERM_TYPES[Exchange.argument]


def potential(*point):
    return np.cos(point[0] - 2 * point[-1])


@functools.cache
def system(cells, eps, factor=1):
    """Return a coupled problem, and its ψ at t = 0.4 from an ODE integration."""
    grid = box(cells, BOUNDARIES[-len(cells) :])
    data = {"psi0": smooth(grid, 1, 2), "psi1": smooth(grid, 2, 2), "potential": potential}
    exact, _ = reference.integrate(
        grid,
        eps,
        f=lambda rho: np.tensordot(MATRIX, rho, 1),
        t_end=0.4,
        factor=factor,
        extra=lambda psi: KAPPA * psi[::-1],
        **data,
    )
    return nl.Problem(grid, eps=eps, nonlinearity=nl.cubic(MATRIX), exchange=KAPPA, **data), exact


@pytest.mark.slow
@coarse
@pytest.mark.parametrize(("method", "order", "eps", "steps"), METHODS)
def test_every_method_keeps_its_order(method, order, eps, steps):
    problem, exact = system((8, 6), eps)
    counts = steps, 2 * steps
    runs = [nl.solve(problem, 0.4, 0.4 / n, method=method, order=order) for n in counts]
    assert {(run.method, run.order) for run in runs} == {(method, order)}
    assert slope(counts, [gap(run.psi, exact) for run in runs]) > order - 0.3


@pytest.mark.slow
@coarse
@pytest.mark.parametrize(("cells", "factor"), [((12,), 1), ((8, 7), 2), ((5, 4, 6), 1)])
@pytest.mark.parametrize("eps", [0, 0.4])
def test_step_control_in_every_dimension_and_with_dealiasing(cells, factor, eps):
    problem, exact = system(cells, eps, factor)
    assert gap(nl.solve(problem, 0.4, rtol=1e-7, dealias=factor).psi, exact) < 1e-6


def pair(eps, **terms):
    def psi0(x):
        return np.exp(-(x**2) / 3 + 0.7j * x), 0.5 * np.exp(-((x - 1) ** 2) / 2)

    return packet((240,), eps, psi0=psi0, nonlinearity=nl.cubic(MATRIX), **terms)


@pytest.mark.parametrize("eps", [0, 0.4])
def test_the_energy_includes_it_and_is_conserved(eps):
    start = nl.Stepper(pair(eps, exchange=KAPPA, psi1=0), 0.01).state()
    first, second = start.psi
    own_energy = -2 * KAPPA * np.vdot(first, second).real * start.grid.spacing[0]
    without = nl.Stepper(pair(eps, psi1=0), 0.01).energy()
    assert start.energy() == pytest.approx(without + own_energy, rel=1e-12)
    end = nl.solve(pair(eps, exchange=KAPPA, psi1=0), 0.5, 0.01, method="split", order=6)
    assert end.energy() == pytest.approx(start.energy(), rel=1e-8)
    assert gap(end.mass(), start.mass()) > 0.1


def test_it_counts_in_the_bound_on_the_step():
    with pytest.warns(nl.AccuracyWarning, match=r"step is too long .* is 9,"):
        nl.Stepper(pair(0, exchange=900), 0.01)


@pytest.mark.parametrize("goal", [{"frequency": 1.5}, {"mass": 2.0}], ids=str)
def test_a_standing_wave_includes_it(goal):
    """With φ₁ = φ₂ it solves φ″ + 2φ³ = (ω − κ)φ, so each is sech x at ω = 1 + κ."""
    grid = nl.Grid((-30, 30), 512)
    (x,) = grid.coords
    guess = [np.exp(-(x**2)), 1.2 * np.exp(-(x**2) / 2)]
    f = nl.cubic(np.ones((2, 2)))
    wave = nl.standing_wave(grid, eps=0, guess=guess, nonlinearity=f, exchange=0.5, **goal)
    assert gap(wave.psi, 1 / np.cosh(x)) < 1e-8
    assert wave.frequency == pytest.approx([1.5, 1.5])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["damped", "split"])
def test_a_case_file_takes_it_and_resumes_bit_for_bit(tmp_path, method):
    bump = "exp(-(x^2 + y^2 + z^2)/3)"
    case = {
        "grid": {"bounds": [[-7, 8], [-7, 7], [-7, 7.5]], "cells": [36, 30, 32]},
        "equation": {"eps": 0, "nonlinearity": ["-rho1", "-rho2"], "exchange": KAPPA},
        "initial": {"psi0": [bump, "0"]},
        "time": {"t_end": 0.05, "dt": 0.01},
        "solver": {"method": method},
    }
    assert nl.run(case, tmp_path / "parts")
    assert nl.resume(tmp_path / "parts", t_end=0.1)
    assert nl.run(case, tmp_path / "whole", overrides={"time.t_end": 0.1})
    parts = nl.load(tmp_path / "parts")
    assert np.array_equal(parts.psi, nl.load(tmp_path / "whole").psi)
    first, second = parts.mass()
    assert second / first == pytest.approx(np.tan(KAPPA * 0.1) ** 2, rel=0.01)


def test_its_argument_is_checked_and_an_unknown_one_is_refused():
    with pytest.raises(TypeError, match="exchange must be a real number"):
        pair(0, exchange="much")
    with pytest.raises(TypeError, match="unexpected keyword argument 'exchang'"):
        pair(0, exchang=1)
    with pytest.raises(TypeError, match="unexpected keyword argument 'source'"):
        nl.standing_wave(box((8,)), eps=0, guess=1, mass=1, source=1)
