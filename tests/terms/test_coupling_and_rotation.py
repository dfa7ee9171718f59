"""Couplings and rotating frames against exact solutions, and their standing waves."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import box, coarse, gap, noise, packet, rough_at_walls


@pytest.mark.parametrize("options", [{"rtol": 1e-8}, {"dt": 0.002, "order": 4}])
def test_rabi_oscillation_moves_the_mass_without_a_warning(options):
    w, detuning = 1.3, 0.8

    def psi0(x):
        return [np.exp(-(x**2) / 3 + 0.7j * x), 0 * x]

    coupling = [[detuning, w], [w, -detuning]]
    problem = packet(eps=0, psi0=psi0, nonlinearity=None, coupling=coupling)
    first, second = nl.solve(problem, 0.9, **options).mass()
    rate = np.hypot(w, detuning)
    assert second / (first + second) == pytest.approx((w / rate * np.sin(0.9 * rate)) ** 2, 1e-7)


def test_a_short_pulse_of_the_coupling_is_not_stepped_over():
    def pulse(x, t):
        return np.sqrt(np.pi) / 2e-3 * np.exp(-(((t - 0.613) / 1e-3) ** 2))  # Its area is π/2.

    grid = nl.Grid((0, 1), 8, "periodic")
    problem = nl.Problem(
        grid, eps=0, psi0=np.outer([1, 0], np.ones(8)), coupling=[[0, pulse], [pulse, 0]]
    )
    assert nl.solve(problem, 1).mass() == pytest.approx([0, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("coupling", "message"),
    [
        ([[0, 1], [2, 0]], r"entry \[0\]\[1\] is not the conjugate"),
        ([[1j, 0], [0, 0]], r"entry \[0\]\[0\] is not real"),
        ([[0, lambda x: np.exp(1j * x)], [lambda x: np.exp(1j * x), 0]], "not the conjugate"),
        ([[0, 1]], "matrix of 2 × 2"),
        (1.0, "matrix of 2 × 2"),
    ],
)
def test_a_coupling_must_be_a_hermitian_matrix(coupling, message):
    with pytest.raises(ValueError, match=message):
        nl.Problem(box((8,)), eps=0, psi0=np.zeros((2, 7)), coupling=coupling)


def test_a_coupled_ground_state_has_one_frequency_and_a_total_mass():
    grid = nl.Grid((-8, 8), 96)
    terms = {"potential": lambda x: x**2, "coupling": [[0.3, 0.4], [0.4, -0.3]]}
    state = nl.ground_state(grid, eps=0, mass=2, **terms)
    assert state.frequency == pytest.approx([-0.5, -0.5])  # The oscillator's 1, and C's −0.5.
    assert state.mass == pytest.approx([0.4, 1.6])
    with pytest.raises(ValueError, match="mass must be one number, the total"):
        nl.ground_state(grid, eps=0, mass=[1, 1], **terms)


def test_a_coupled_soliton_from_a_guess_in_one_component():
    """Along C's lower eigenvector it solves φ″ + 2φ³ = (ω − 0.5 + 5)φ."""
    grid = nl.Grid((-30, 30), 512)
    (x,) = grid.coords
    terms = {"nonlinearity": nl.cubic(2 * np.ones((2, 2))), "coupling": [[5, -0.5], [-0.5, 5]]}
    wave = nl.standing_wave(grid, eps=0, guess=[np.exp(-(x**2)), 0 * x], mass=2, **terms)
    assert wave.frequency == pytest.approx([-3.5, -3.5])
    assert gap(wave.psi, 0.5**0.5 / np.cosh(x)) < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("walls", ["dirichlet", "neumann", "periodic"])
def test_a_rotating_frame_is_the_resting_one_with_a_rotating_trap(walls):
    rate, t_end = 0.9, 0.5
    grid = nl.Grid([(-8, 8.5), (-8.5, 8)], [80, 72], walls)

    def trap(x, y):
        return 0.5 * x**2 + 0.9 * y**2

    def turned(x, y, t):
        c, s = np.cos(rate * t), np.sin(rate * t)
        return c * x + s * y, c * y - s * x

    data = {
        "eps": 0,
        "psi0": lambda x, y: np.exp(-((x - 0.5) ** 2) / 2 - y**2 / 1.6 + 0.4j * y),
        "nonlinearity": nl.cubic(-2),
        "dispersion": 0.5,
    }
    rotating = nl.solve(nl.Problem(grid, potential=trap, rotation=rate, **data), t_end, rtol=1e-8)

    def moving_trap(x, y, t):
        return trap(*turned(x, y, t))

    resting = nl.solve(nl.Problem(grid, potential=moving_trap, **data), t_end, rtol=1e-8)
    x, y = np.random.default_rng(0).uniform(-2, 2, (2, 20))
    in_the_frame = nl.evaluate(grid, rotating.psi, *turned(x, y, t_end))
    assert gap(in_the_frame, nl.evaluate(grid, resting.psi, x, y)) < 1e-6
    assert rotating.angular_momentum() == pytest.approx(resting.angular_momentum(), rel=1e-6)
    assert rotating.energy_parts()["rotation"] == pytest.approx(-rate * resting.angular_momentum())


@pytest.mark.slow
def test_a_rotating_ground_state_has_a_lattice_of_vortices():
    grid = nl.Grid([(-10, 10)] * 2, 96)
    terms = {"potential": lambda x, y: (x**2 + y**2) / 2, "nonlinearity": nl.cubic(-200)}
    terms |= {"eps": 0, "dispersion": 0.5, "rotation": 0.7}
    state = nl.ground_state(grid, mass=1, **terms)
    later = nl.solve(nl.Problem(grid, psi0=state.psi, **terms), 0.5)
    assert gap(later.psi, np.exp(0.5j * state.frequency) * state.psi) < 1e-6
    assert later.angular_momentum() > 2.5
    at_rest = nl.ground_state(grid, mass=1, **terms | {"rotation": 0})
    assert state.energy() < at_rest.energy() - 0.5


def test_rotation_is_refused_where_it_has_no_meaning():
    with pytest.raises(ValueError, match="needs a 2D or 3D grid"):
        nl.Problem(box((8,)), eps=0, psi0=0, rotation=1)
    with pytest.raises(ValueError, match="rotation needs eps = 0"):
        nl.Problem(box((8, 6)), eps=0.1, psi0=0, rotation=1)


def test_a_wave_has_its_momenta_and_the_parts_of_its_energy():
    grid = nl.Grid([(-8, 8), (-9, 8.5)], [64, 72])
    x, y = grid.coords
    guess = (x + 1j * y) * np.exp(-(x**2) - y**2)
    vortex = nl.standing_wave(grid, eps=0.2, potential=x**2 + y**2, guess=guess, mass=3)
    assert vortex.angular_momentum() == pytest.approx(3)
    assert vortex.momentum() == pytest.approx([0, 0], abs=1e-9)
    parts = vortex.energy_parts()
    assert parts["kinetic"] == pytest.approx(parts["potential"])  # The virial theorem.
    assert sum(parts.values()) == pytest.approx(vortex.energy())
    at_zero = nl.standing_wave(grid, eps=0, potential=x**2 + y**2, guess=guess, mass=3)
    assert at_zero.placed(velocity=[1, -0.5]).momentum() == pytest.approx([1.5, -0.75])
    with pytest.raises(ValueError, match="no single equation"):
        (vortex + at_zero).momentum()


@pytest.mark.parametrize("walls", ["periodic", "neumann"])
def test_a_background_in_a_rotating_frame_gets_a_warning(walls):
    problem = nl.Problem(box((24, 20), walls), eps=0, psi0=1, rotation=0.3)
    with pytest.warns(nl.AccuracyWarning, match="ends of axis 0.*rotation holds only"):
        nl.solve(problem, 0, 0.01, method="split")


@coarse
@rough_at_walls
@given(st.integers(0, 999), st.floats(-1, 1), st.floats(-0.1, 0.1), st.sampled_from([-0.2, 0.2]))
def test_each_mode_of_a_linear_system_follows_its_own_matrix(seed, second, third, t_end):
    grid = nl.Grid((0, 9), 11, "periodic")
    psi0 = noise((2, 11), seed)
    matrix = noise((2, 2), seed + 1)
    matrix = (matrix + matrix.conj().T) / 4

    def symbols(k):
        return [second * k**2 + third * k**3, abs(k)]

    problem = nl.Problem(grid, eps=0, psi0=psi0, dispersion=symbols, coupling=matrix)
    found = nl.solve(problem, t_end, 0.01, method="split", order=6).psi
    modes = np.fft.fft(psi0)
    for n, k in enumerate(2 * np.pi * np.fft.fftfreq(11, 9 / 11)):
        flow = scipy.linalg.expm(-1j * t_end * (np.diag(symbols(k)) + matrix))
        modes[:, n] = flow @ modes[:, n]
    assert gap(found, np.fft.ifft(modes)) < 1e-9
