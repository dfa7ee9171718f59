"""An f that depends on x and t. With a uniform ψ or no dispersion, the phase is its integral."""

import math

import numpy as np
import pytest

import fastnlsw as nl
from common import coarse, gap

GRID = nl.Grid([(0, 2 * np.pi), (1, 3)], [24, 10], "periodic")
X, Y = GRID.coords


def switched(rho, t):
    return 2 * rho if t > 0.4137 else -rho


class InPython:
    def __call__(self, rho, *, y, t):
        return math.sin(math.pi * y) * rho * t


@pytest.mark.slow
@coarse
@pytest.mark.filterwarnings("ignore::fastnlsw.PerformanceWarning")
@pytest.mark.parametrize(
    ("f", "phase"),
    [
        (lambda n, x: np.cos(x) * n**2, 16 * np.cos(X)),
        (lambda n, t, y: np.where(y > 2, n, t), np.where(Y > 2, 4, 0.5)),
        (lambda n, t: np.cos(t) * n, 4 * np.sin(1)),
        (switched, 4 * (2 - 3 * 0.4137)),
        (InPython(), 2 * np.sin(np.pi * Y)),
        (lambda n, x=3.0, t=2.0: x * t * n, 24),
    ],
)
def test_the_phase_is_the_integral_of_f(f, phase):
    problem = nl.Problem(GRID, eps=0, psi0=2, nonlinearity=f, dispersion=0)
    assert gap(nl.solve(problem, 1).psi, 2 * np.exp(1j * phase)) < 1e-5


@pytest.mark.slow
@coarse
def test_a_loss_that_depends_on_x():
    def f(rho, x):
        return 1j * np.sin(x) ** 2 * rho

    problem = nl.Problem(GRID, eps=0, psi0=1, nonlinearity=f, dispersion=0)
    assert gap(abs(nl.solve(problem, 1).psi) ** 2, 1 / (1 + 2 * np.sin(X) ** 2)) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "antiderivative"),
    [
        (lambda rho, x, t: (2 + np.cos(x) + t) * rho, (3 + np.cos(X)) * 8),
        (lambda rho, x: 1 / (2 + np.cos(x) + rho), np.log1p(4 / (2 + np.cos(X)))),
    ],
)
def test_the_energy_has_its_antiderivative_at_each_point(f, antiderivative):
    stepper = nl.Stepper(nl.Problem(GRID, eps=0, psi0=2, nonlinearity=f, t0=1), 1e-3)
    assert stepper.energy() == pytest.approx(-4 * np.pi * antiderivative.mean(), rel=1e-12)


@pytest.mark.slow
def test_a_standing_wave_of_a_nonlinear_lattice():
    """sech x solves φ″ + (g(x)φ² + sech²x·(2 − g))φ = φ for any g."""
    grid = nl.Grid((-25, 25), 512)
    (x,) = grid.coords
    terms = {"nonlinearity": lambda rho, x: (2 + np.cos(x)) * rho}
    terms["potential"] = np.cos(x) / np.cosh(x) ** 2
    wave = nl.standing_wave(grid, eps=0, guess=np.exp(-(x**2)), frequency=1, **terms)
    assert gap(wave.psi, 1 / np.cosh(x)) < 1e-8
    with pytest.raises(ValueError, match="No term may depend on t"):
        nl.standing_wave(grid, eps=0, guess=1, mass=1, nonlinearity=lambda rho, t: t * rho)


def test_a_further_parameter_must_name_a_coordinate_or_t():
    with pytest.raises(TypeError, match="one of x, y, t, which z is not"):
        nl.Problem(GRID, eps=0, psi0=1, nonlinearity=lambda rho, z: z * rho)
