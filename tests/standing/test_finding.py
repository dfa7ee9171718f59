"""Standing waves against exact ones, published masses and a radial shooting solution."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import fastnlsw as nl
import reference
from common import BOUNDARIES, gap

LINE = nl.Grid((-30, 34), 400)
PLANE = nl.Grid([(-15, 15), (-14, 14)], (160, 144))


def bump(width, height=1.0):
    return lambda *coords: height * np.exp(-sum(x * x for x in coords) / width**2)


def winding(width):
    return lambda x, y: (x + 1j * y) * bump(width)(x, y)


def residual(wave, eps, f, potential=0, dispersion=(1, 1, 1)):
    """Return ‖R‖/‖φ‖ by dense matrices."""
    grid, phi = wave.grid, wave.psi.reshape(-1, *wave.grid.shape)
    omega = np.reshape(wave.frequency, (-1,) + (1,) * grid.ndim)
    total = (np.reshape(f(*abs(phi) ** 2), phi.shape) - potential - omega + eps**2 * omega**2) * phi
    specs = zip(grid.bounds, grid.cells, grid.boundary, dispersion, strict=False)
    for axis, (bounds, cells, boundary, d) in enumerate(specs, 1):
        _, functions, mu = reference.axis(*bounds, cells, boundary)
        total += reference.along(functions * -(d * mu**2) @ np.linalg.inv(functions), phi, axis)
    return np.linalg.norm(total) / np.linalg.norm(phi)


@pytest.mark.slow
@given(
    st.sampled_from(BOUNDARIES),
    st.sampled_from([0, 1e-9, 0.1, 0.3]),
    st.floats(0.5, 4),
    st.floats(-3, 3),
    st.booleans(),
)
@example("dirichlet", 0.3, 0.5, 0.0, True)
def test_the_1d_soliton_from_any_guess(boundary, eps, width, power, by_mass):
    grid, r = nl.Grid((-30, 34), 480, boundary), np.sqrt(1 - 4 * eps**2)
    omega = 2 / (1 + r)
    goal = {"mass": 2 * r} if by_mass else {"frequency": omega}
    wave = nl.standing_wave(
        grid, eps=eps, nonlinearity=nl.cubic(2), guess=bump(width, 10**power), **goal
    )
    assert wave.residual <= 1e-10
    assert (wave.frequency, wave.mass) == pytest.approx((omega, 2 * r), rel=1e-9)
    assert gap(abs(wave.placed(at=1).psi), 1 / np.cosh(grid.coords[0] - 1)) < 1e-8
    assert np.array_equal(wave.dpsi_dt, 1j * wave.frequency * wave.psi)


def test_a_negative_mass_is_the_fast_branch():
    wave = nl.standing_wave(LINE, eps=0.3, nonlinearity=nl.cubic(2), guess=bump(1), mass=-1.6)
    assert (wave.frequency, wave.mass) == pytest.approx((10, -1.6))


def test_the_oscillator_and_its_first_excited_state():
    grid, d = nl.Grid([(-8, 9), (-6, 5.5)], (64, 54), BOUNDARIES[:2]), (0.5, 2.0)
    x, y = grid.coords
    terms = {"eps": 0, "potential": 0.5 * x * x + 8 * y * y, "dispersion": d, "mass": 3}
    ground = nl.standing_wave(grid, guess=lambda x, y: bump(2)(x - 1, y), **terms)
    assert ground.frequency == pytest.approx(-4.5, abs=1e-10)
    assert gap(ground.psi, np.sqrt(3 * 2**0.5 / np.pi) * np.exp(-x * x / 2 - y * y)) < 1e-9
    excited = nl.standing_wave(grid, guess=lambda x, y: x * bump(1.2)(x, y), **terms)
    assert excited.frequency == pytest.approx(-5.5, abs=1e-10)


def test_the_masses_of_townes_soliton_and_of_the_vortex():
    terms = {"eps": 0, "nonlinearity": nl.cubic(1), "frequency": 1}
    assert nl.standing_wave(PLANE, guess=bump(2), **terms).mass == pytest.approx(11.7009, abs=5e-5)
    vortex = nl.standing_wave(PLANE, guess=winding(2.5), **terms)
    assert vortex.mass == pytest.approx(shoot(lambda rho: rho, 1, 2, 1)[1], rel=1e-6)
    around = vortex.psi[[87, 79, 71, 79], [71, 79, 71, 63]]
    assert np.angle(np.roll(around, -1) / around).sum() == pytest.approx(2 * np.pi)


def shoot(f, level, ndim, charge=0):
    """Return the radial profile, and ∫|φ|², by bisection on its start."""

    def rates(r, y):
        curvature = (level + charge**2 / r**2 - f(y[0] ** 2)) * y[0] - (ndim - 1) * y[1] / r
        return y[1], curvature, 2 * (ndim - 1) * np.pi * r ** (ndim - 1) * y[0] ** 2

    def crosses(r, y):
        return y[0]

    def turns(r, y):
        return y[1]

    crosses.terminal, turns.terminal, turns.direction = True, True, 1
    low, high = 1.0, 8.0
    for _ in range(36):
        a = (low + high) / 2
        start = (a * 1e-6**charge, a * charge, 0)
        run = solve_ivp(
            rates, (1e-6, 40), start, "DOP853", None, True, [crosses, turns], rtol=1e-11, atol=1e-16
        )
        low, high = (low, a) if len(run.t_events[0]) else (a, high)
    return lambda r: run.sol(r)[0], run.y[2, -1]


@pytest.mark.slow
def test_a_3d_light_bullet_is_the_radial_shooting_solution():
    grid = nl.Grid([(-10, 10), (-9.5, 9.5), (-10.5, 10.5)], (64, 60, 72), BOUNDARIES)
    wave = nl.standing_wave(
        grid, eps=0.2, nonlinearity=nl.saturable(4, 0.5), guess=bump(2), frequency=2
    )
    profile, norm = shoot(lambda rho: 4 * rho / (1 + 0.5 * rho), 2 - 0.04 * 4, 3)
    r = np.sqrt(sum(x * x for x in grid.coords))
    assert gap(wave.psi[r < 5], profile(np.maximum(r[r < 5], 1e-6))) < 2e-5
    assert wave.mass == pytest.approx((1 - 0.16) * norm, rel=1e-6)


def trap(x, y):
    return x * x + 1.5 * y * y


BIG = nl.Grid([(-40, 40), (-38, 38)], (100, 96), "periodic")
SMALL = nl.Grid([(-7, 7.5), (-6, 6)], (80, 72), BOUNDARIES[:2])
HARD = {
    "thin-walled Q-ball": (BIG, 0.5, nl.cubic_quintic(1, -1), bump(4), {"frequency": 0.175}),
    "Q-ball by its mass": (BIG, 1.15, nl.cubic_quintic(1, -1), bump(4), {"mass": 60}),
    "unstable, by its mass": (LINE, 0, nl.power(1, 3), bump(1), {"mass": 2.5}),
    "Gausson": (LINE, 0.2, np.log, bump(3), {"frequency": 0.3}),
    "kink": (nl.Grid((-20, 22), 200, "neumann"), 0.1, nl.cubic(-1), np.tanh, {"frequency": -1}),
    "cloud": (SMALL, 0.05, nl.cubic(-1), bump(1), {"frequency": -14, "potential": trap}),
    "vortex": (SMALL, 0, nl.cubic(-200), winding(3), {"mass": 1, "potential": trap}),
    "pair": (LINE, 0.2, nl.cubic([[2, 1], [0.3, 1.5]]), [bump(1), bump(2)], {"mass": [1, 2]}),
    "pair by frequencies": (
        LINE,
        0,
        nl.cubic([[2, 1], [1, 1.5]]),
        [bump(1), bump(2)],
        {"frequency": [1, 1.1]},
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_it_solves_the_equation_and_then_stands_still(name):
    grid, eps, f, guess, goal = HARD[name]
    wave = nl.standing_wave(grid, eps=eps, nonlinearity=f, guess=guess, **goal)
    potential = goal.get("potential")
    assert (
        residual(
            wave,
            eps,
            lambda *rho: f(*np.maximum(rho, 1e-200)),
            potential(*grid.coords) if potential else 0,
        )
        < 2e-10
    )
    problem = nl.Problem(
        grid, eps=eps, nonlinearity=f, psi0=wave.psi, psi1=wave.dpsi_dt, potential=potential
    )
    run = nl.solve(problem, 0.05, 0.002, method="damped", order=4)
    assert run.mass() == pytest.approx(goal.get("mass", wave.mass), rel=1e-8)
    turn = np.exp(0.05j * np.reshape(wave.frequency, (-1,) + (1,) * grid.ndim))
    assert gap(run.psi, turn * wave.psi) < 1e-6


def test_a_strong_3d_trap_takes_few_evaluations():
    grid, f = nl.Grid([(-8, 8), (-7, 7), (-6, 6)], (60, 54, 48)), nl.cubic(-3000)
    potential = sum(w * x * x for w, x in zip((1, 1.3, 2), grid.coords, strict=True))
    wave = nl.standing_wave(grid, eps=0, nonlinearity=f, potential=potential, guess=bump(2), mass=1)
    assert residual(wave, 0, f, potential) < 1e-10
    assert wave.evaluations < 100


@pytest.mark.parametrize("scale", [2.0**-20, 2.0**20])
def test_units_do_not_matter(scale):
    grid = nl.Grid((-30 * scale, 34 * scale), 400)
    f, omega = nl.cubic(2 / scale**2), 1 / scale**2
    wave = nl.standing_wave(grid, eps=0, nonlinearity=f, guess=bump(2 * scale), frequency=omega)
    assert wave.mass == pytest.approx(2 * scale, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "given", "cause"),
    [
        (LINE, {"nonlinearity": nl.cubic(-2), "frequency": 1}, "collapses to zero"),
        (LINE, {"nonlinearity": nl.cubic(-2), "mass": 1}, "spreads over the box"),
        (LINE, {"nonlinearity": nl.cubic(2), "mass": 2, "eps": 0.3}, r"as far as mass 1\.66"),
        (LINE, {"potential": lambda x: x * x, "frequency": -2}, "as far as frequency -1$"),
        (PLANE, {"nonlinearity": nl.cubic(1), "mass": 10}, "spreads over the box"),
        (PLANE, {"nonlinearity": nl.cubic(1), "mass": 14}, "collapses to the grid's spacing"),
        (LINE, {"nonlinearity": nl.cubic(2), "frequency": 900}, "grid's spacing"),
    ],
)
def test_it_says_when_there_is_no_wave(grid, given, cause):
    with pytest.raises(nl.NoWaveError, match=cause):
        nl.standing_wave(grid, **{"eps": 0, "guess": bump(2)} | given)


@pytest.mark.parametrize(
    ("grid", "message"),
    [(nl.Grid((-5, 5), 80), "feels the box"), (nl.Grid((-21, 21), 64), "too coarse")],
)
def test_it_warns_of_a_small_box_and_a_coarse_grid(grid, message):
    with pytest.warns(nl.AccuracyWarning, match=message):
        nl.standing_wave(grid, eps=0, nonlinearity=nl.cubic(2), guess=bump(1), frequency=1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "either frequency or mass"),
        ({"mass": 1, "frequency": 1}, "either frequency or mass"),
        ({"mass": -1}, "mass must be > 0 at eps = 0"),
        ({"mass": [1, 2]}, "mass has 2 entries"),
        ({"mass": 1, "guess": 0}, "guess is zero"),
        ({"mass": 1, "guess": np.ones(7)}, "guess has shape"),
        ({"mass": 1, "potential": lambda x, t: x * t}, "steady potential"),
        ({"mass": 1, "potential": 1j}, "real, steady"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(ValueError, match=message):
        nl.standing_wave(LINE, **{"eps": 0, "guess": bump(2)} | given)
