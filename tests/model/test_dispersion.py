"""Any dispersion: exact linear solutions, standing waves, and what is refused."""

import math

import numpy as np
import pytest

import fastnlsw as nl
import reference
from common import box, coarse, gap, rough_at_walls, smooth


@coarse
@rough_at_walls
@pytest.mark.parametrize("eps", [0, 0.05])
@pytest.mark.parametrize(
    ("given", "symbol"),
    [
        (0, lambda kx, ky: 0 * kx),
        (-0.5, lambda kx, ky: -0.5 * (kx**2 + ky**2)),
        ([1, -1], lambda kx, ky: kx**2 - ky**2),
        (None, lambda kx, ky: np.hypot(kx, ky) + 0.1 * kx**3),
        (lambda kx, ky: math.hypot(kx, ky), np.hypot),
    ],
)
def test_a_linear_problem_is_solved_exactly(given, symbol, eps):
    grid = box((11, 8), ["periodic", "neumann"])
    psi0 = smooth(grid)

    def slow(*k):
        return -2 * symbol(*k) / (1 + np.sqrt(1 + 4 * eps**2 * symbol(*k)))

    psi1 = reference.multiplied(grid, lambda *k: 1j * slow(*k), psi0)
    exact = reference.multiplied(grid, lambda *k: np.exp(0.4j * slow(*k)), psi0)
    dispersion = symbol if given is None else given
    problem = nl.Problem(grid, eps=eps, psi0=psi0, psi1=psi1, dispersion=dispersion)
    assert gap(nl.solve(problem, 0.4, 0.01).psi, exact) < 1e-11
    assert gap(nl.solve(problem, 0.4).psi, exact) < 1e-6


@pytest.mark.parametrize("cells", [64, 96])
def test_an_odd_symbol_moves_a_packet_the_right_way_in_a_splitting(cells):
    grid = nl.Grid((-12, 12), cells, "periodic")
    (x,) = grid.coords
    problem = nl.Problem(grid, eps=0, psi0=np.exp(-(x**2) / 2), dispersion=lambda k: 3 * k)
    assert (
        gap(nl.solve(problem, 1, 0.1, method="split", order=4).psi, np.exp(-((x - 3) ** 2) / 2))
        < 1e-10
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dispersion": lambda kx, ky: kx**2 + ky**3}, "not even in ky, but axis 1 has Dirichlet"),
        ({"dispersion": -1, "eps": 0.5}, "makes 1 \\+ 4·eps²·D negative"),
        ({"dispersion": lambda kx, ky: kx**3, "eps": 0.5}, "makes 1 \\+ 4·eps²·D negative"),
        ({"dispersion": lambda kx, ky: kx**1.5}, "NaN or infinite at k"),
        ({"dispersion": lambda kx, ky: 1j * kx**2}, "must be real"),
        ({"dispersion": lambda k: k**2}, "function of the wavenumbers \\(kx, ky\\)"),
        ({"dispersion": [[1], [2]]}, "given for 2 components, but psi0 has 1"),
        ({"dispersion": [1, 2, 3]}, "For one per component, nest them"),
        (
            {"dispersion": lambda kx, ky: abs(kx), "absorber": 1},
            "absorber is made for a dispersion",
        ),
        ({"dispersion": [0, 1], "absorber": 1}, "no wave travels"),
    ],
)
def test_what_cannot_work_is_refused_with_the_cause(given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nl.Problem(box((32, 32), ["periodic", "dirichlet"]), **{"eps": 0, "psi0": 0} | given)


def test_an_absorber_takes_the_waves_of_a_negative_dispersion():
    grid = nl.Grid((-30, 30), 512)

    def psi0(x):
        return np.exp(-(x**2) / 8 + 6j * x)

    problem = nl.Problem(grid, eps=0, psi0=psi0, dispersion=-0.5, absorber=10)
    assert nl.solve(problem, 9, rtol=1e-4).mass() < 1e-6


def test_each_species_has_its_own_frequency_in_a_trap():
    grid = nl.Grid([(-8, 8)] * 2, 64)
    r2 = sum(x**2 for x in grid.coords)
    state = nl.ground_state(grid, eps=0, mass=1, potential=r2 / 2, dispersion=[[0.5], [0.125]])
    assert state.frequency == pytest.approx([-1, -0.5])


def test_the_soliton_of_a_negative_dispersion():
    grid = nl.Grid((-30, 30), 512)
    (x,) = grid.coords
    terms = {"eps": 0, "nonlinearity": nl.cubic(-2), "dispersion": -1}
    for goal in ({"mass": 2}, {"frequency": -1}):
        wave = nl.standing_wave(grid, guess=np.exp(-(x**2)), **terms, **goal)
        assert gap(wave.psi, 1 / np.cosh(x)) < 1e-8
        assert (wave.frequency, wave.energy()) == pytest.approx((-1, 2 / 3))
    with pytest.raises(ValueError, match="energy has no minimum"):
        nl.ground_state(grid, mass=2, **terms)
    with pytest.raises(ValueError, match="rises towards short waves"):
        nl.standing_wave(box((8, 8)), eps=0, guess=1, mass=1, dispersion=[1, -1])


def test_benjamin_and_onos_soliton_is_a_fractional_standing_wave():
    """|k|φ + ωφ = φ² has φ = sinh γ/(cosh γ − cos x) on a period of 2π, with ω = coth γ."""
    grid = nl.Grid((-np.pi, np.pi), 128, "periodic")
    (x,) = grid.coords
    terms = {"eps": 0, "nonlinearity": nl.power(1, 0.5), "dispersion": np.abs}
    wave = nl.standing_wave(grid, guess=1 + np.cos(x) + 0.1, frequency=1 / np.tanh(0.6), **terms)
    assert gap(wave.psi, np.sinh(0.6) / (np.cosh(0.6) - np.cos(x))) < 1e-8


def test_a_symbol_with_a_slope_gives_the_soliton_that_moves():
    grid = nl.Grid((-8 * np.pi, 8 * np.pi), 512, "periodic")
    (x,) = grid.coords
    terms = {"eps": 0, "nonlinearity": nl.cubic(2), "dispersion": lambda k: k**2 - 2 * k}
    wave = nl.standing_wave(grid, guess=np.exp(-(x**2) + 1j * x), mass=2, **terms)
    assert wave.frequency == pytest.approx(2)
    assert gap(wave.psi, np.exp(1j * x) / np.cosh(x)) < 1e-7
