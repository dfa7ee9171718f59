"""Runs backward in time, the massless field, and the momenta."""

import pickle

import numpy as np
import pytest

import fastnlsw as nl
from common import gap, packet

TERMS = {
    "potential": lambda x, t: 0.3 * np.cos(x - 2 * t),
    "source": lambda x, t: np.exp(-(x**2) + 1j * t) * (t > 0.25),
}


@pytest.mark.parametrize("eps", [0, 0.3])
def test_there_and_back_again(eps):
    problem = packet((240,), eps, **TERMS)
    there = nl.solve(problem, 0.5, rtol=1e-8, save_at=[0, 0.2])
    turned = packet((240,), eps, psi0=there.psi, psi1=there.dpsi_dt, t0=0.5, **TERMS)
    times = []
    back = nl.solve(turned, 0, rtol=1e-8, save_at=[0.2, 0.4], callback=lambda s: times.append(s.t))
    assert [state.t for state in back.saved] == [0.4, 0.2]
    assert back.t == 0
    assert back.dt > 0
    assert times == sorted(times, reverse=True)
    assert times[-1] == 0
    for state, earlier in ((back, there.saved[0]), (back.saved[1], there.saved[1])):
        assert gap(state.psi, earlier.psi) < 1e-6
        assert gap(state.dpsi_dt, earlier.dpsi_dt) < 1e-4
        assert state.energy() == pytest.approx(earlier.energy(), rel=1e-6)
        assert state.momentum() == pytest.approx(earlier.momentum(), rel=1e-5)


def test_a_fixed_step_has_either_sign_and_messages_have_the_users_time():
    first, second = (nl.solve(packet(), -0.1, dt) for dt in (0.01, -0.01))
    assert np.array_equal(first.psi, second.psi)
    with pytest.raises(ValueError, match=r"save_at has the time 0.05, outside \[-0.1, 0.0\]"):
        nl.solve(packet(), -0.1, save_at=[0.05])
    with pytest.raises(ValueError, match=r"NaN or infinite at t = -0\.0"):
        nl.solve(packet(potential=lambda x, t: x * np.sqrt(t + 0.03)), -0.1, 0.01)


@pytest.mark.parametrize("loss", [{"absorber": 4}, {"eps": 0, "potential": -0.1j}])
def test_losses_are_refused(loss):
    with pytest.raises(ValueError, match="losses cannot be run backward"):
        nl.solve(packet(**loss), -0.1)


@pytest.mark.parametrize("t_end", [1.5, -1.5])
@pytest.mark.parametrize("walls", ["dirichlet", "periodic"])
def test_a_massless_field_is_dalemberts(walls, t_end):
    grid, c = nl.Grid((-15, 16), 200, walls), 2.5
    (x,) = grid.coords

    def bump(x):
        return np.exp(-(x**2))

    problem = nl.KleinGordon(grid, u0=bump, u1=lambda x: 2 * c * x * bump(x), mass=0, c=c)
    solution = nl.solve(problem, t_end, rtol=1e-8)
    assert gap(solution.psi, bump(x - c * t_end)) < 1e-7
    half = np.sqrt(np.pi / 2)
    parts = {"wave_operator": half, "kinetic": half, "nonlinearity": 0, "mass": 0}
    assert solution.energy_parts() == pytest.approx(parts)
    assert solution.momentum() == pytest.approx([solution.energy() / c])


def test_the_mean_of_a_massless_field_drifts_and_its_charge_is_that_of_mass_one():
    problem = nl.KleinGordon(nl.Grid((0, 3), 8, "periodic"), u0=1, u1=-2j, mass=0, c=2)
    solution = nl.solve(problem, 2, rtol=1e-8)
    assert gap(solution.psi, 1 - 4j) < 1e-6
    assert solution.charge() == pytest.approx(3 * 2 / 2**2)


@pytest.mark.parametrize("eps", [0, 0.4])
def test_the_momenta_are_conserved_with_their_parts_from_eps(eps):
    grid = nl.Grid([(-12, 12.5), (-12, 12)], [96, 100], ["dirichlet", "neumann"])

    def psi0(x, y):
        return (x - 0.5 + 1j * y) * np.exp(-((x - 0.5) ** 2 + y**2) / 3 + 0.3j * x - 0.6j * y)

    problem = nl.Problem(grid, eps=eps, psi0=psi0, psi1=0, nonlinearity=nl.cubic(-1))
    stepper = nl.Stepper(problem, 0.002, order=4)
    mass = stepper.mass()
    assert stepper.momentum() == pytest.approx([0.3 * mass, -0.6 * mass])
    assert stepper.angular_momentum() == pytest.approx((1 - 0.5 * 0.6) * mass)
    stepper.advance(200)
    state = pickle.loads(pickle.dumps(stepper.state()))
    assert state.momentum() == pytest.approx([0.3 * mass, -0.6 * mass], rel=1e-6)
    assert state.angular_momentum() == pytest.approx(0.7 * mass, rel=1e-6)


def test_the_angular_momentum_in_3d_is_a_vector():
    grid = nl.Grid([(-7, 8), (-7, 7.5), (-8, 7)], [36, 32, 40])
    centre, k = np.array([0.4, -0.3, 0.2]), np.array([0.5, 0.2, -0.7])
    exponents = (
        -((x - a) ** 2) / 2 + 1j * b * x for x, a, b in zip(grid.coords, centre, k, strict=True)
    )
    state = nl.Stepper(nl.Problem(grid, eps=0, psi0=np.exp(sum(exponents))), 1e-3).state()
    assert state.angular_momentum() == pytest.approx(state.mass() * np.cross(centre, k))
    with pytest.raises(ValueError, match="needs a 2D or 3D grid"):
        nl.Stepper(packet(), 0.01).angular_momentum()
