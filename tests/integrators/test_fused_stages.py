"""The stages that take one pass each, against the same splitting in SciPy."""

import weakref

import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, ENGINES, coarse, gap, noise, rough_at_walls
from fastnlsw.engine.layout import Layout
from fastnlsw.engine.space import Space
from fastnlsw.integrators.split import integrator
from fastnlsw.integrators.split.compositions import NYSTROM

DT = 0.004
DISPERSIONS = [0.7, 1.3, 0.4]


def drifted(psi, grid, length):
    for number, (cells, (a, b)) in enumerate(zip(grid.cells, grid.bounds, strict=True)):
        boundary = grid.boundary[number]
        lines = np.moveaxis(psi, 1 + number, -1)
        rate = -1j * length * DISPERSIONS[number] * (np.pi / (b - a)) ** 2
        if boundary == "dirichlet":
            factors = np.exp(rate * np.arange(1, cells) ** 2)
            lines = scipy.fft.idst(factors * scipy.fft.dst(lines, 1), 1)
        elif boundary == "neumann":
            lines = scipy.fft.idct(np.exp(rate * np.arange(cells) ** 2) * scipy.fft.dct(lines))
        else:
            factors = np.exp(rate * scipy.fft.fftfreq(cells, 0.5 / cells) ** 2)
            lines = scipy.fft.ifft(factors * scipy.fft.fft(lines))
        psi = np.moveaxis(lines, -1, 1 + number)
    return psi


def split(psi, grid, potential, order, steps):
    kicks, drifts = NYSTROM[order]
    for _ in range(steps):
        for kick, drift in zip(kicks, [*drifts, 0], strict=True):
            rho = abs(psi) ** 2
            psi = psi * np.exp(1j * DT * kick * (0.5 * rho[::-1] - rho - potential))
            psi = drifted(psi, grid, DT * drift)
    return psi


def mixture(cells, boundaries):
    grid = nl.Grid([(-3, 4), (-2, 3.5), (0, 6)][: len(cells)], cells, boundaries[: len(cells)])
    psi0 = noise((2, *grid.shape), 1)
    potential = noise((2, *grid.shape), 2).real
    problem = nl.Problem(
        grid,
        eps=0,
        psi0=psi0,
        nonlinearity=nl.cubic([[-1, 0.5], [0.5, -1]]),
        potential=potential,
        dispersion=DISPERSIONS[: len(cells)],
    )
    return problem, psi0, potential


#: One stage and several, with every radix, and primes that have no butterfly.
LENGTHS = st.sampled_from([2, 4, 7, 12, 16, 17, 20, 22, 32, 34, 39])


@given(
    cells=st.lists(LENGTHS, min_size=2, max_size=3),
    boundaries=st.lists(st.sampled_from(BOUNDARIES), min_size=3, max_size=3),
    order=st.sampled_from([4, 6]),
    engine=st.sampled_from(ENGINES),
)
@coarse
@rough_at_walls
def test_the_passes_take_turns_with_the_kicks(cells, boundaries, order, engine):
    problem, psi0, potential = mixture(cells, boundaries)
    found = nl.solve(problem, 3 * DT, DT, method="split", order=order, engine=engine)
    assert gap(found.psi, split(psi0, problem.grid, potential, order, 3)) < 1e-13


@pytest.mark.parametrize("cells", [64, 99, 315, 17 * 19, 1024])
@pytest.mark.filterwarnings("ignore::fastnlsw.AccuracyWarning")
def test_a_periodic_line_drifts_within_its_tiles(cells):
    problem, psi0, potential = mixture([cells], ["periodic"])
    found = nl.solve(problem, 3 * DT, DT, method="split", order=6)
    assert gap(found.psi, split(psi0, problem.grid, potential, 6, 3)) < 1e-12


@coarse
@rough_at_walls
def test_the_pencils_see_a_potential_that_has_been_replaced():
    problem, _, potential = mixture([12, 20], ["periodic", "neumann"])
    stepper = nl.Stepper(problem, DT, method="split", order=6)
    stepper.advance(2)
    before = stepper.psi
    stepper.potential = 3 * potential
    stepper.restart()
    stepper.advance(2)
    assert gap(stepper.psi, split(before, problem.grid, 3 * potential, 6, 2)) < 1e-13


@coarse
@rough_at_walls
def test_a_stage_takes_one_transpose(monkeypatch):
    problem, *_ = mixture([12, 20], ["periodic", "neumann"])
    stepper = nl.Stepper(problem, DT, method="split", order=6)
    stepper.advance()
    transposes = []
    monkeypatch.setattr(Layout, "transpose", lambda *_, **way: transposes.append(way))
    stepper._simulation.controller.integrator._stages._steady_loop.is_compiled = False
    stepper.advance()
    assert len(transposes) == 12  # For 11 stages. The last drift is a pass of its own.


@coarse
@rough_at_walls
@pytest.mark.parametrize("options", [{"dt": DT}, {"rtol": 1e-6}])
def test_the_copy_of_the_potential_makes_way_for_a_reading(monkeypatch, options):
    problem, _, _ = mixture((12, 10, 9), BOUNDARIES)

    def run():
        stepper = nl.Stepper(problem, method="split", order=4, **options)
        stepper.advance_to(3 * DT)
        stepper.energy()
        alive = [copy for copy in copies if copy() is not None]
        stepper.advance_to(6 * DT)
        return stepper.psi, alive

    copies = []
    along_pencils = Space.along_pencils

    def recorded(*arguments):
        copy = along_pencils(*arguments)
        copies.append(weakref.ref(copy))
        return copy

    monkeypatch.setattr(Space, "along_pencils", recorded)
    on_a_small_grid, alive = run()
    assert len(alive) == 1
    copies.clear()
    monkeypatch.setattr(integrator, "SMALL_BYTES", 0)
    on_a_large_grid, alive = run()
    assert len(copies) > 1 and not alive
    assert np.array_equal(on_a_large_grid, on_a_small_grid)
