"""Klein–Gordon in its own units against its own ODEs, and the factor of Δ."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastnlsw as nl
import reference
from common import BOUNDARIES, box, coarse, gap, rough_problem, smooth


def potential(x, y, t):
    return np.sin(x + 2 * y - 3 * t)


@coarse
@pytest.mark.parametrize(
    ("m", "c", "pace"),
    [
        (0.7, 1.3, {"dt": 2e-4, "order": 4}),
        (3, 0.5, {"dt": 0.01, "method": "split", "order": 6}),
        (0.02, 2, {"rtol": 1e-9}),
        (1.4, 14, {"rtol": 1e-8}),
    ],
)
def test_against_an_ode_integration(m, c, pace):
    grid, t0, t_end = box((9, 8), BOUNDARIES[:2]), 0.3, 0.7
    u0, u1 = smooth(grid), m * c * c * smooth(grid, 1)
    specs = zip(grid.bounds, grid.cells, grid.boundary, strict=True)
    (_, a, mu), (_, b, nu) = (reference.axis(*bounds, *rest) for bounds, *rest in specs)
    first, second = a * -(mu**2) @ np.linalg.inv(a), b * -(nu**2) @ np.linalg.inv(b)

    def rates(t, y):
        u, v = y.reshape(2, *grid.shape)
        pull = (
            first @ u + u @ second.T - ((m * c) ** 2 + potential(*grid.coords, t) + abs(u) ** 2) * u
        )
        return np.ravel([v, c * c * pull])

    times = [0.5123, t_end]
    exact = solve_ivp(
        rates, (t0, t_end), np.ravel([u0, u1]), "DOP853", times, rtol=1e-11, atol=1e-11
    )
    problem = nl.KleinGordon(
        grid, u0=u0, u1=u1, mass=m, c=c, nonlinearity=nl.cubic(-1), potential=potential, t0=t0
    )
    run = nl.solve(problem, t_end, save_at=times[:1], **pace)
    assert (run.method == "two-scale") == (c > 10)
    for state, y in zip((run.saved[0], run), exact.y.T, strict=True):
        u, v = y.reshape(2, *grid.shape)
        assert gap(state.psi, u) < 1e-7
        assert gap(state.dpsi_dt, v) < 1e-6 * c * c * max(m, 1)
        local = ((m * c) ** 2 + potential(*grid.coords, state.t) + abs(u) ** 2 / 2) * abs(u) ** 2
        energy = abs(v / c) ** 2 - (u.conj() * (first @ u + u @ second.T)).real + local
        cell = np.prod(grid.spacing)
        assert state.energy() == pytest.approx(cell * energy.sum(), rel=1e-6)
        assert state.charge() == pytest.approx(
            -cell * (u.conj() * v).imag.sum() / (m * c * c), rel=1e-6
        )


LINE = nl.Grid((-16, 17), 160)


def real_field(c, **more):
    (x,) = LINE.coords
    data = {"mass": 1, "u0": 1.5 * np.exp(-x * x / 2), "u1": c * c * np.exp(-((x - 1) ** 2))}
    return nl.KleinGordon(LINE, c=c, nonlinearity=nl.cubic(-1), **data | more)


def test_the_cost_does_not_grow_with_c_and_the_limit_is_the_nls():
    """u → 2 Re(exp(−ic²t)v), where 2iv_t + Δv − 3|v|²v = 0."""
    runs = {c: nl.solve(real_field(c), 1, rtol=1e-6) for c in (10, 1000, 30000)}
    assert runs[30000].evaluations <= runs[1000].evaluations <= runs[10].evaluations
    (x,) = LINE.coords
    v0 = 0.75 * np.exp(-x * x / 2) + 0.5j * np.exp(-((x - 1) ** 2))
    v, _ = reference.integrate(LINE, 0, v0, lambda rho: -1.5 * rho, 1, dispersion=[0.5], rtol=1e-9)
    for c in (1000, 30000):
        assert gap(runs[c].psi, 2 * (np.exp(-1j * c * c) * v[0]).real) < 2e-6 + 5 / c**2


@pytest.mark.parametrize("c", [1, 12, 200])
def test_real_data_stays_real_and_keeps_its_energy_over_a_long_time(c):
    problem = real_field(c, u0=0)
    run = nl.solve(problem, 6, rtol=1e-5, save_at=[0])
    assert abs(run.psi.imag).max() < 1e-4
    assert run.energy() == pytest.approx(run.saved[0].energy(), rel=1e-4)


@pytest.mark.parametrize(("c", "t_end"), [(1, 50), (100, 7)])
def test_an_absorber_takes_a_real_packet(c, t_end):
    grid = nl.Grid((-25, 25), 300)
    problem = nl.KleinGordon(
        grid, u0=lambda x: np.exp(-x * x / 16) * np.cos(7 * x), mass=1, c=c, absorber=7
    )
    assert abs(nl.solve(problem, t_end, rtol=1e-3).psi).max() < 1e-4


def test_a_stepper_takes_a_potential_in_the_equations_own_units():
    values = np.cos(LINE.coords[0])
    stepper, given = (
        nl.Stepper(real_field(2, mass=3), 1e-3),
        nl.Stepper(real_field(2, mass=3, potential=values), 1e-3),
    )
    stepper.potential = values
    for each in (stepper, given):
        each.advance(5)
    stepper.potential = values
    stepper = pickle.loads(pickle.dumps(stepper))
    stepper.advance(5), given.advance(5)
    assert np.array_equal(stepper.psi, given.psi)
    assert np.array_equal(stepper.potential, values)
    assert stepper.charge() == stepper.mass()
    with pytest.raises(TypeError, match="takes no source"):
        stepper.source = 1


@pytest.mark.slow
def test_a_case_file_resumes_chains_and_plots(tmp_path):
    case = {
        "grid": {"bounds": [[-16, 17]], "cells": [160]},
        "equation": {"mass": 1, "c": "2*10", "nonlinearity": "-rho"},
        "initial": {"u0": "1.5*exp(-x^2/2)", "u1": "mass*c^2*exp(-(x - 1)^2)"},
        "time": {"t_end": 0.2, "rtol": 1e-8},
    }
    nl.run(case, tmp_path / "first")
    nl.resume(tmp_path / "first", t_end=0.3)
    later = case | {
        "initial": {"u0": {"run": str(tmp_path / "first")}},
        "time": {"t0": 0.3, "t_end": 0.5},
    }
    nl.run(later, tmp_path / "second")
    assert (
        gap(nl.load(tmp_path / "second").psi, nl.solve(real_field(20), 0.5, rtol=1e-9).psi) < 1e-5
    )
    assert "t,charge,energy" in (tmp_path / "second/diagnostics.csv").read_text()
    assert all(path.exists() for path in nl.plot(tmp_path / "first"))
    with pytest.raises(
        ValueError, match=r"equation.mass is for the Klein-Gordon .* no equation.eps"
    ):
        nl.run(case, tmp_path / "third", overrides={"equation.eps": 0.1})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mass": -1}, "mass must be >= 0"),
        ({"c": -1}, "c must be > 0"),
        ({"u1": np.ones(3)}, "u1 has shape"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(ValueError, match=message):
        nl.KleinGordon(LINE, **{"u0": 0, "mass": 1} | given)


@coarse
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize(
    "pace", [{"dt": 1e-3, "order": 4}, {"rtol": 1e-9}, {"dt": 1e-3, "order": 4, "dealias": 2}]
)
def test_dispersion_is_a_stretch_of_each_axis(eps, pace):
    cells, d = (9, 8, 7), np.array([0.5, 2.0, 0.1])
    problem = rough_problem(cells, BOUNDARIES, eps, dispersion=d)
    stretched = nl.Grid(np.array(problem.grid.bounds) / np.sqrt(d)[:, None], cells, BOUNDARIES)
    plain = nl.Problem(stretched, eps=eps, psi0=smooth(problem.grid), nonlinearity=nl.cubic(-1))
    ours, theirs = (nl.solve(each, 0.1, **pace) for each in (problem, plain))
    assert gap(ours.psi, theirs.psi) + gap(ours.dpsi_dt, theirs.dpsi_dt) < 1e-8
    volume = np.sqrt(d.prod())
    assert (ours.mass(), ours.energy()) == pytest.approx(
        (volume * theirs.mass(), volume * theirs.energy())
    )
    assert nl.Stepper(problem, 0.1).norm("h1") == pytest.approx(
        nl.norm(problem.grid, smooth(problem.grid), "h1")
    )
