"""Ground states against exact ones and imaginary time, and waves that are like their guesses."""

import itertools

import matplotlib
import numpy as np
import pytest
import scipy.linalg
from scipy.special import eval_hermite

import fastnlsw as nl
import reference
from benchmarks.random_traps import imaginary_time, random_trap
from common import BOUNDARIES, gap

matplotlib.use("agg")
LINE = nl.Grid((-12, 12), 192)
(X,) = LINE.coords
WELLS = {"eps": 0, "potential": X**2 / 2 + 13 * np.exp(-(X**2)), "nonlinearity": nl.cubic(1)}
MIXTURE = {"eps": 0, "potential": X**2 / 2, "nonlinearity": nl.cubic([[-50, -75], [-75, -50]])}


def nodes(wave):
    values = wave.psi.real[abs(wave.psi) > 1e-4]
    return np.count_nonzero(np.diff(np.sign(values)))


def test_the_oscillator_in_3d_needs_no_guess():
    grid = nl.Grid([(-7, 8), (-5, 5.5), (-6, 6)], (48, 45, 54), BOUNDARIES)
    x, y, z = grid.coords
    potential = (x - 0.3) ** 2 + 4 * y * y + 2.25 * z * z
    state = nl.ground_state(grid, eps=0, mass=2, potential=potential)
    assert (state.frequency, state.energy()) == pytest.approx((-4.5, 9), abs=1e-9)
    exact = np.exp(-((x - 0.3) ** 2) / 2 - y * y - 0.75 * z * z)
    assert gap(state.psi, exact * np.sqrt(2 * np.sqrt(3 / np.pi**3))) < 1e-8


@pytest.mark.parametrize("eps", [0, 1e-9, 0.3])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_a_free_soliton_and_at_a_neumann_wall_half_of_one(eps, boundary):
    """With λ = a², it is a·sech(ax), and a whole one has the mass 2a·√(1 − 4ε²a²)."""
    grid, r = nl.Grid((-30, 34), 480, boundary), np.sqrt(1 - 4 * eps**2)
    part = 0.5 if boundary == "neumann" else 1
    state = nl.ground_state(grid, eps=eps, mass=2 * r * part, nonlinearity=nl.cubic(2))
    omega = 2 / (1 + r)
    assert state.frequency == pytest.approx(omega, rel=1e-8)
    assert state.energy() == pytest.approx(part * (2 * eps**2 * omega**2 - 2 / 3), rel=1e-8)


@pytest.mark.parametrize("boundary", BOUNDARIES[1:])
def test_a_uniform_state_that_fills_the_box(boundary):
    grid = nl.Grid([(0, 2), (1, 4)], (12, 10), boundary)
    for g in (0, -3):
        state = nl.ground_state(grid, eps=0, mass=3, nonlinearity=nl.cubic(g))
        assert state.frequency == pytest.approx(g / 2, abs=1e-12)
        assert gap(state.psi, np.sqrt(0.5)) < 1e-12


def test_it_breaks_a_symmetry_and_a_guess_decides_which_way():
    with pytest.warns(nl.AccuracyWarning, match="saddle of the energy"):
        symmetric = nl.standing_wave(LINE, guess=np.exp(-(X**2) / 4), mass=1, **WELLS)
    assert gap(symmetric.psi, symmetric.psi[::-1]) < 1e-8
    state = nl.ground_state(LINE, mass=1, **WELLS)
    assert state.energy() < symmetric.energy() - 0.1
    for side in (-1, 1):
        guess = np.exp(-((X - 0.01 * side) ** 2) / 4)
        for find in (nl.ground_state, nl.standing_wave):
            found = find(LINE, guess=guess, mass=1, **WELLS)
            assert found.energy() == pytest.approx(state.energy(), rel=1e-12)
            assert side * X[abs(found.psi).argmax()] > 1


@pytest.mark.parametrize(
    ("terms", "couplings"),
    [(WELLS, [[1]]), (MIXTURE, [[-50, -75], [-75, -50]])],
    ids=["wells", "mixture"],
)
def test_the_dense_hessian_has_no_negative_eigenvalue(terms, couplings):
    count = len(couplings)
    symmetric_guess = [np.exp(-(X**2) / 8)] * count
    state = nl.ground_state(LINE, mass=[1] * count, guess=symmetric_guess, **terms)
    phi = state.psi.real
    _, functions, mu = reference.axis(-12, 12, 192, "dirichlet")
    laplacian = functions * mu**2 @ np.linalg.inv(functions)
    diagonal = terms["potential"] - np.dot(couplings, phi**2) + state.frequency[:, None]
    hessian = scipy.linalg.block_diag(*(laplacian + np.diag(row) for row in diagonal))
    hessian -= np.block(
        [
            [np.diag(2 * g * a * b) for g, b in zip(row, phi, strict=True)]
            for row, a in zip(couplings, phi, strict=True)
        ]
    )
    tangents = scipy.linalg.null_space(scipy.linalg.block_diag(*phi))
    assert np.linalg.eigvalsh(tangents.T @ hessian @ tangents).min() > 1e-3


def test_a_guess_in_the_wrong_well_does_not_hold_it_there():
    potential = 3 * (X**2 - 25) ** 2 / 25 + 0.2 * X
    grid_terms = {"eps": 0, "mass": 1, "potential": potential, "guess": np.exp(-4 * (X - 5) ** 2)}
    for g in (-0.5, 2):
        state = nl.ground_state(LINE, nonlinearity=nl.cubic(g), **grid_terms)
        assert X[abs(state.psi).argmax()] < -4
    with pytest.warns(nl.AccuracyWarning, match="stayed in the guess's well"):
        like_its_guess = nl.standing_wave(LINE, nonlinearity=nl.cubic(2), **grid_terms)
    assert X[abs(like_its_guess.psi).argmax()] > 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1024))
def test_the_energy_is_never_above_that_of_imaginary_time(seed):
    trap = random_trap(seed)
    flowed = imaginary_time(trap, duration=20)
    with_guess = nl.ground_state(trap.grid, guess=trap.start, **trap.arguments)
    without = nl.ground_state(trap.grid, **trap.arguments)
    assert max(with_guess.energy(), without.energy()) <= flowed + 1e-9
    assert with_guess.residual <= 1e-10
    wave = nl.standing_wave(trap.grid, guess=trap.start, **trap.arguments)
    assert wave.psi.real.min() > -1e-3 * wave.psi.real.max()


@pytest.mark.parametrize("scale", [2.0**-20, 2.0**20])
def test_units_and_a_constant_in_v_do_not_matter(scale):
    grid = nl.Grid((-12 * scale, 12 * scale), 192)
    terms = {
        "potential": (WELLS["potential"] + 1e3) / scale**2,
        "nonlinearity": nl.cubic(scale**-2),
    }
    state = nl.ground_state(grid, eps=0, mass=scale, **terms)
    unscaled = nl.ground_state(LINE, mass=1, **WELLS)
    assert state.energy() * scale - 1e3 == pytest.approx(unscaled.energy(), rel=1e-9)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"mass": 3, "nonlinearity": nl.power(5, 3)}, nl.NoWaveError, "grid's spacing"),
        ({"mass": [1, 1], "nonlinearity": nl.cubic([[1, 2], [3, 1]])}, ValueError, "no energy"),
        ({"mass": 0}, ValueError, "mass must be > 0"),
        ({"mass": 1, "frequency": 1}, TypeError, "use standing_wave"),
        ({"mass": 1, "guess": 0}, ValueError, "guess is zero"),
        ({"mass": 1, "potential": lambda x, t: x * t}, ValueError, "steady potential"),
    ],
)
def test_refusals(given, error, message):
    with pytest.raises(error, match=message):
        nl.ground_state(LINE, eps=0, **given)


@pytest.mark.parametrize("cells", [64, 256, 4096])
def test_the_warning_about_the_box_does_not_depend_on_the_cells(cells):
    terms = {"eps": 0, "nonlinearity": nl.cubic(2)}
    with pytest.warns(
        nl.AccuracyWarning, match=r"(3\.[5-9]|4\.0)e-03 of its peak .* feels the box"
    ):
        nl.standing_wave(
            nl.Grid((-7, 7), cells), guess=lambda x: np.exp(-x * x), frequency=1, **terms
        )
    with pytest.warns(nl.AccuracyWarning, match="feels the box"):
        nl.ground_state(nl.Grid((-7, 7), cells), mass=2, **terms)
    with pytest.warns(nl.AccuracyWarning, match="feels the box"):
        nl.ground_state(
            nl.Grid((-3, 3), cells),
            eps=0,
            mass=1,
            potential=lambda x: x * x,
            nonlinearity=nl.cubic(-30),
        )
    filling = nl.standing_wave(nl.Grid((0, np.pi), cells), eps=0, guess=np.sin, mass=1)
    assert filling.frequency == pytest.approx(-1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "g", "width"), list(itertools.product([1, 2, 3, 5], [2, -1, -20], [0.9, 1.25]))
)
def test_a_guess_keeps_its_nodes(n, g, width):
    guess = eval_hermite(n, X / width) * np.exp(-((X / width) ** 2) / 2) * (1 + 0.02 * X)
    terms = {"eps": 0, "guess": guess, "potential": X**2, "nonlinearity": nl.cubic(g)}
    by_mass = nl.standing_wave(LINE, mass=1, **terms)
    assert nodes(by_mass) == n
    by_frequency = nl.standing_wave(LINE, frequency=by_mass.frequency, **terms)
    assert nodes(by_frequency) == n
    assert by_frequency.mass == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("charge", [1, 2, -3])
def test_an_imprinted_phase_keeps_its_winding(charge):
    grid = nl.Grid([(-9, 9), (-8.5, 8.5)], (90, 80))
    x, y = grid.coords
    potential, angle = (x**2 + y**2) / 2, np.angle(x + 1j * y)
    terms = {"potential": potential, "dispersion": 0.5, "nonlinearity": nl.cubic(-300), "mass": 1}
    imprint = np.sqrt(np.maximum(10 - potential, 0)) * np.exp(1j * charge * angle)
    wave = nl.standing_wave(grid, eps=0, guess=imprint, **terms)
    is_inside = abs(wave.psi) > 1e-2
    assert np.ptp(np.angle(wave.psi * np.exp(-1j * charge * angle))[is_inside]) < 1e-2


def test_it_warns_if_the_nodes_are_lost():
    """This guess is far nearer to the lowest mode of the box than to the second."""
    grid = nl.Grid((0, np.pi), 64)
    (x,) = grid.coords
    with pytest.warns(nl.AccuracyWarning, match=r"guess has 1 node\(s\), but .* has no node"):
        nl.standing_wave(grid, eps=0, guess=np.sin(x) * (x - 0.6), mass=1)


@pytest.mark.parametrize("eps", [0, 0.3])
def test_a_wave_has_the_energy_that_a_stepper_finds_and_a_picture(eps):
    grid, f = nl.Grid((-40, 42), 640), nl.saturable(3, 0.3)
    terms = {"eps": eps, "nonlinearity": f, "dispersion": 0.7}
    wave = nl.standing_wave(grid, guess=lambda x: np.exp(-x * x), frequency=1, **terms)
    other = nl.standing_wave(grid, guess=lambda x: np.exp(-x * x), frequency=0.8, **terms)
    larger = nl.Grid((-50, 50), 800)
    for each in (wave, wave.placed(-9, 1.1, grid=larger), wave + other.placed(5, -0.5)):
        problem = nl.Problem(each.grid, psi0=each.psi, psi1=each.dpsi_dt, **terms)
        assert each.energy() == pytest.approx(nl.Stepper(problem, 0.01).energy(), rel=1e-10)
        (line,) = each.plot().axes[0].lines
        assert line.get_ydata().max() == pytest.approx(abs(each.psi).max() ** 2, rel=1e-6)
    foreign = nl.standing_wave(grid, eps=eps, guess=wave.psi, frequency=1, nonlinearity=nl.cubic(2))
    with pytest.raises(ValueError, match="no single equation"):
        (wave + foreign).energy()


def started(folder, waves, **equation):
    case = {
        "grid": {"bounds": [-12, 12], "cells": 192},
        "equation": {"eps": 0, "nonlinearity": "rho"} | equation,
        "initial": {"psi0": {"waves": [waves]}},
        "time": {"t_end": 1e-3, "dt": 1e-3},
        "solver": {"method": "split"},
    }
    nl.run(case, folder / "out", overwrite=True)
    with nl.open_dataset(folder / "out") as data:
        return data.psi[0].values


@pytest.mark.slow
def test_a_case_starts_from_a_ground_state_or_from_a_guess_in_a_file(tmp_path):
    np.save(tmp_path / "v.npy", WELLS["potential"])
    np.savetxt(tmp_path / "guess.csv", np.c_[X, np.exp(-((X + 2) ** 2))], delimiter=",")
    potential, guess = str(tmp_path / "v.npy"), str(tmp_path / "guess.csv")
    exact = nl.ground_state(LINE, mass=1, guess=np.exp(-((X + 2) ** 2)), **WELLS).psi
    ground = {"ground_state": True, "mass": "1"}
    for waves, equation in [
        (ground | {"guess": guess}, {"potential": potential}),
        ({"guess": {"file": guess}, "mass": 1}, {"potential": potential}),
        (ground | {"potential": potential, "nonlinearity": "rho"}, {"nonlinearity": "-rho"}),
    ]:
        found = started(tmp_path, waves, **equation)
        assert min(gap(found, exact), gap(found[::-1], exact) + ("guess" in waves)) < 1e-8
    pair = started(
        tmp_path,
        ground,
        potential="x^2/2",
        nonlinearity=["-50*rho1 - 75*rho2", "-75*rho1 - 50*rho2"],
    )
    exact_pair = nl.ground_state(LINE, mass=1, **MIXTURE).psi
    assert gap(abs(pair).sum(axis=0), abs(exact_pair).sum(axis=0)) < 1e-8
    with pytest.raises(ValueError, match="a ground state needs a mass"):
        started(tmp_path, {"ground_state": True, "frequency": 1})
