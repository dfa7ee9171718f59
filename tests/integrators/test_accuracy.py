"""The solver against exact solutions, and against an independent ODE integration."""

import numpy as np
import pytest

import fastnlsw as nl
import reference
from common import (
    BOUNDARIES,
    ENGINES,
    box,
    coarse,
    gap,
    ignoring,
    noise,
    rough_at_walls,
    rough_problem,
    slope,
    smooth,
)

GRIDS = [
    ((18,), "dirichlet"),
    ((15,), "periodic"),
    ((16,), "neumann"),
    ((12, 10), "dirichlet"),
    ((10, 9), "periodic"),
    ((9, 12), ["neumann", "periodic"]),
    ((10, 6, 8), "dirichlet"),
    ((6, 5, 9), "neumann"),
    ((8, 9, 6), ["periodic", "dirichlet", "neumann"]),
    ((5, 6, 8), BOUNDARIES),
]


def defocusing(rho):
    return -rho


@coarse
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("eps", [0, 0.2, 1.7])
@pytest.mark.parametrize(("cells", "boundary"), GRIDS)
@rough_at_walls
def test_against_an_ode_integration(cells, boundary, eps, engine):
    grid = box(cells, boundary)
    psi0, psi1 = smooth(grid, 1) + 0.05 * np.cos(np.arange(grid.shape[-1]) * 3), smooth(grid, 2)
    psi, velocity = reference.integrate(grid, eps, psi0, defocusing, 0.2, psi1=psi1)
    problem = nl.Problem(grid, eps=eps, psi0=psi0, psi1=psi1, nonlinearity=nl.cubic(-1))
    fine = nl.solve(problem, 0.2, 1.25e-4, order=4, engine=engine)
    assert gap(fine.psi, psi) < 1e-10
    assert gap(fine.dpsi_dt, velocity) < 1e-8
    errors = [gap(nl.solve(problem, 0.2, 0.2 / n, engine=engine).psi, psi) for n in (100, 200)]
    assert slope((100, 200), errors) == pytest.approx(2, abs=0.06)


@coarse
@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("dt", [1e-12, 0.01, 7.0])
@pytest.mark.parametrize(("dtype", "tolerance"), [(complex, 1e-13), (np.complex64, 1e-5)])
@ignoring("the run is unstable")
def test_a_steady_source_is_integrated_exactly_without_a_fast_branch(order, dt, dtype, tolerance):
    """Each mode of ψ is −iS·t·φ₁(−iμ²t), and the constant one grows in proportion to t."""
    grid = box((10, 9), "periodic")
    source, t = noise(grid.shape), 6 * dt
    kx, ky = (
        2 * np.pi * np.fft.fftfreq(n, h) for n, h in zip(grid.cells, grid.spacing, strict=True)
    )
    half = (kx[:, None] ** 2 + ky**2) * t / 2
    exact = np.fft.ifft2(-1j * t * np.fft.fft2(source) * np.exp(-1j * half) * np.sinc(half / np.pi))
    problem = nl.Problem(grid, eps=0, psi0=0, nonlinearity=nl.cubic(0), source=source)
    psi = nl.solve(problem, t, dt, order=order, dtype=dtype).psi
    assert abs(psi - exact).max() < tolerance * abs(exact).max()


@coarse
@pytest.mark.parametrize("cells", [(7, 11), (13, 7, 5)])
def test_prime_cell_counts(cells):
    problem = rough_problem(cells, BOUNDARIES[-len(cells) :])
    psi, _ = reference.integrate(problem.grid, 0.3, smooth(problem.grid), defocusing, 0.2)
    assert gap(nl.solve(problem, 0.2, 5e-4, order=4).psi, psi) < 1e-10


def soliton(eps, x, t, a=1.1, k=0.6):
    """Return an exact moving soliton for f(ρ) = 2ρ, and its time derivative."""
    # ψ = A sech(a(x − vt)) exp(i(kx − ωt)) needs v(1 + 2ε²ω) = 2k, A² = a²(1 − ε²v²), and
    # ω + ε²ω² − k² + A² = 0.
    omega = 0.0
    for _ in range(200):
        v = 2 * k / (1 + 2 * eps**2 * omega)
        square = a**2 * (1 - eps**2 * v**2)
        omega = k**2 - square - eps**2 * omega**2
    psi = np.sqrt(square) / np.cosh(a * (x - v * t)) * np.exp(1j * (k * x - omega * t))
    return psi, (a * v * np.tanh(a * (x - v * t)) - 1j * omega) * psi


@pytest.mark.slow
@pytest.mark.parametrize("eps", [0, 1e-200, 1e-14, 2.0**-20, 2.0**-10, 0.05, 0.4])
def test_soliton_for_every_eps(eps):
    grid = nl.Grid([(-27, 30)], 512)
    psi0, psi1 = soliton(eps, *grid.coords, 0)
    problem = nl.Problem(grid, eps=eps, psi0=psi0, psi1=psi1, nonlinearity=nl.cubic(2))
    solution = nl.solve(problem, 1, 1e-5)
    psi, velocity = soliton(eps, *grid.coords, 1)
    assert gap(solution.psi, psi) < 2e-9
    assert gap(solution.dpsi_dt, velocity) < 2e-8


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_spectral_accuracy(boundary):
    errors = []
    for cells in (96, 192, 384):
        grid = nl.Grid([(-27, 30)], cells, boundary)
        psi0, psi1 = soliton(0.3, *grid.coords, 0)
        problem = nl.Problem(grid, eps=0.3, psi0=psi0, psi1=psi1, nonlinearity=nl.cubic(2))
        with pytest.warns(nl.AccuracyWarning, match="coarse") if cells == 96 else np.errstate():
            errors.append(
                gap(nl.solve(problem, 0.5, 5e-4, order=4).psi, soliton(0.3, *grid.coords, 0.5)[0])
            )
    assert errors[1] < 1e-2 * errors[0]
    assert errors[2] < 1e-5 * errors[1]


@coarse
@pytest.mark.parametrize("eps", [0, 0.01, 0.5, 3])
def test_linear_modes_are_exact_for_any_step(eps):
    grid = box((12, 10, 8), BOUNDARIES)
    x, y, z = grid.coords
    for l, m, n in [(1, 0, 0), (11, 9, 4), (3, 2, -3)]:  # noqa: E741
        mu = np.pi * l / 7, np.pi * m / 6, 2 * np.pi * n / 8
        mode = np.sin(mu[0] * (x + 3)) * np.cos(mu[1] * (y - 0.5)) * np.exp(1j * mu[2] * z)
        betas = np.roots([eps**2, -1, -sum(np.square(mu))])
        amplitudes = np.array([0.7, 0.4j])[: len(betas)]
        psi1 = 1j * (betas @ amplitudes) * mode
        problem = nl.Problem(grid, eps=eps, psi0=amplitudes.sum() * mode, psi1=psi1)
        exact = amplitudes @ np.exp(1.5j * betas) * mode
        assert gap(nl.solve(problem, 1.5, 0.5).psi, exact) < 1e-11


@coarse
@pytest.mark.parametrize(("boundary", "k"), [("periodic", 2), ("periodic", 0), ("neumann", 0)])
def test_plane_wave(boundary, k):
    grid, eps = box((9, 8), boundary), 0.4
    x, y = grid.coords
    wave = 1.2 * np.exp(2j * np.pi * k * (x / 7 - y / 6))
    beta = np.roots([eps**2, -1, -((2 * np.pi * k) ** 2) * (1 / 49 + 1 / 36) - 1.44]).min()
    problem = nl.Problem(grid, eps=eps, psi0=wave, psi1=1j * beta * wave, nonlinearity=defocusing)
    assert gap(nl.solve(problem, 1, 1e-3, order=4).psi, wave * np.exp(1j * beta)) < 1e-9


@coarse
def test_first_step_is_the_papers_with_the_exact_derivative():
    grid, eps, tau = box((16,)), 0.5, 0.01
    psi0, psi1 = smooth(grid, 1), smooth(grid, 2)
    _, sines, mu = reference.axis(-3, 4, 16, "dirichlet")
    rate = -2 * abs(psi0) ** 2 * psi1 - psi0**2 * psi1.conj()
    u, v, force, change = np.linalg.solve(
        sines, np.c_[psi0, psi1, -(abs(psi0) ** 2) * psi0, rate]
    ).T
    # With F linear in time, a particular solution is linear too, and the rest is two waves.
    b = change / mu**2
    a = (force + 1j * b) / mu**2
    plus, minus = ((1 + s * np.sqrt(1 + 4 * eps**2 * mu**2)) / (2 * eps**2) for s in (1, -1))
    fast = (-1j * (v - b) - minus * (u - a)) / (plus - minus)
    exact = a + b * tau + fast * np.exp(1j * plus * tau) + (u - a - fast) * np.exp(1j * minus * tau)
    problem = nl.Problem(grid, eps=eps, psi0=psi0, psi1=psi1, nonlinearity=nl.cubic(-1))
    assert gap(nl.solve(problem, tau, tau).psi, sines @ exact) < 1e-13


@coarse
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("cells", "boundary"),
    [((9,), "periodic"), ((6, 5), "dirichlet"), ((4, 6, 5), BOUNDARIES), ((5, 4), "neumann")],
)
def test_dealiasing_by_two_is_the_exact_projection(cells, boundary, engine):
    problem = rough_problem(cells, boundary)
    psi, _ = reference.integrate(problem.grid, 0.3, smooth(problem.grid), defocusing, 0.2, factor=5)
    projected = nl.solve(problem, 0.2, 5e-4, order=4, dealias=2, engine=engine)
    assert gap(projected.psi, psi) < 1e-10
    assert projected.energy() == pytest.approx(
        nl.Stepper(problem, 1e-3, dealias=True).energy(), 1e-9
    )
    assert gap(nl.solve(problem, 0.2, 5e-4, order=4).psi, psi) > 1e-5


@coarse
def test_dealiasing_leaves_the_nyquist_mode_out_of_the_products():
    grid = box((8,), "periodic")
    zigzag = 0.3 * (-1.0) ** np.arange(8)
    ends = [
        nl.solve(nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=nl.cubic(1)), 0.1, 0.01, dealias=2)
        for psi0 in (smooth(grid), smooth(grid) + zigzag)
    ]
    assert gap(ends[1].psi - ends[0].psi, zigzag * np.exp(-0.1j * (8 * np.pi / 7) ** 2)) < 1e-14
