"""Long-range forces against closed forms and published figures."""

import numpy as np
import pytest
from scipy.special import erf, exp1

import fastnlsw as nl
import reference
from common import BOUNDARIES, box, coarse, gap, rough_at_walls, smooth


def potential_of(grid, psi, kernel, **options):
    """Return Φψ, which is what the term adds to ψ_t/i."""
    without, with_it = (
        nl.Stepper(nl.Problem(grid, eps=0, psi0=psi, long_range=each), 1e-6, **options).dpsi_dt
        for each in (None, kernel)
    )
    return (with_it - without) / 1j


@pytest.mark.parametrize(
    ("ndim", "exact"),
    [
        (1, lambda r: -(r * np.sqrt(np.pi) * erf(r) + np.exp(-(r**2))) / 2),
        (2, lambda r: -(exp1(r**2) + 2 * np.log(r)) / 4),
        (3, lambda r: np.sqrt(np.pi) / 4 * erf(r) / r),
    ],
)
def test_the_potential_of_a_gaussian_in_free_space(ndim, exact):
    grid = nl.Grid([(-7, 8), (-7.5, 7), (-7, 7)][:ndim], [54, 50, 48][:ndim], BOUNDARIES[:ndim])
    r = np.sqrt(sum((x - 0.21) ** 2 for x in grid.coords))
    psi = np.exp(-(r**2) / 2)
    assert gap(potential_of(grid, psi, nl.poisson(2, isolated=True)), 2 * exact(r) * psi) < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("axis", [(0, 0, 1), (1, -2, 2)])
def test_the_dipolar_energy_of_a_gaussian(axis):
    """It is g·N²·f(κ)·P₂(cos θ)/(2·(2π)^(3/2)·a²b), as in Lahaye et al., arXiv:0905.0386."""
    a, b = 1.0, 1.6
    grid = nl.Grid([(-6, 6), (-6.5, 6), (-9, 9.5)], [40, 42, 45])
    x, y, z = grid.coords
    psi = np.exp(-(x**2 + y**2) / (2 * a**2) - z**2 / (2 * b**2))
    problem = nl.Problem(grid, eps=0, psi0=psi, long_range=nl.dipolar(1.5, axis, isolated=True))
    state = nl.Stepper(problem, 1e-6).state()
    k2 = (a / b) ** 2
    shape = (1 + 2 * k2) / (1 - k2) - 3 * k2 * np.arctanh(np.sqrt(1 - k2)) / (1 - k2) ** 1.5
    legendre = 1.5 * axis[2] ** 2 / np.dot(axis, axis) - 0.5
    exact = 1.5 * state.mass() ** 2 * shape * legendre / (2 * (2 * np.pi) ** 1.5 * a**2 * b)
    assert state.energy_parts()["long_range"] == pytest.approx(exact, rel=1e-8)


@pytest.mark.slow
def test_tilted_dipoles_in_free_space_are_those_of_a_large_period():
    grid = nl.Grid([(-24, 24), (-24, 24)], [200, 192], "periodic")
    x, y = grid.coords
    psi = np.exp(-((x + 0.4 * y) ** 2) / 2 - y**2 / 3)
    free, periodic = (
        potential_of(grid, psi, nl.dipolar(1, (2, 1, 1), each)) for each in (True, False)
    )
    assert gap(free, periodic) < 2e-3


@coarse
@rough_at_walls
@pytest.mark.parametrize("walls", [BOUNDARIES[:2], BOUNDARIES[1:]])
def test_poisson_on_the_grids_own_walls(walls):
    grid = box((10, 9), walls)
    psi = smooth(grid)

    def inverse(kx, ky):
        k2 = kx**2 + ky**2
        return 3 / np.where(k2 > 0, k2, np.inf)

    exact = reference.multiplied(grid, inverse, abs(psi) ** 2) * psi
    assert gap(potential_of(grid, psi, nl.poisson(3)), exact) < 1e-12


@pytest.mark.slow
def test_the_schrodinger_newton_eigenvalue():
    grid = nl.Grid([(-26, 26)] * 3, 48)
    gravity = nl.poisson(4 * np.pi, isolated=True)
    star = nl.ground_state(grid, eps=0, mass=1, dispersion=0.5, long_range=gravity)
    assert star.frequency == pytest.approx(0.162769, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("eps", [0, 0.3])
def test_with_losses_and_dealiasing_all_methods_agree(eps):
    grid = nl.Grid((-12, 13), 128)
    terms = {"source": lambda x: 0.3 * np.exp(-(x**2))}
    if not eps:
        terms["potential"] = lambda x: -0.5j * np.exp(-((x - 1) ** 2))
    problem = nl.Problem(
        grid, eps=eps, psi0=lambda x: np.exp(-(x**2) / 2), long_range=nl.poisson(2, True), **terms
    )
    dealiased = nl.solve(problem, 0.4, rtol=1e-9, method="damped", dealias=1.5)
    assert gap(nl.solve(problem, 0.4, 0.01, method="split", order=6).psi, dealiased.psi) < 1e-8


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (nl.dipolar(1, (1, 1, 0)), "not even in k.*or give the kernel isolated=True"),
        (lambda kx, ky: 1 / (kx**2 + ky**2) + kx, "needs K\\(-k\\) to be the conjugate"),
        (lambda kx, ky: 1 / kx**2, "NaN or infinite at k = \\(0, "),
        (lambda kx, ky: [kx**2, ky**2], "one value"),
        (2.0, "must be poisson"),
    ],
)
def test_a_kernel_that_cannot_work_is_refused(kernel, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nl.Problem(box((8, 6), ["periodic", "dirichlet"]), eps=0, psi0=0, long_range=kernel)
