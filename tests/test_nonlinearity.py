import math

import numba
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import fastnlsw as nl
import reference
from support import box, coarse, gap, packet, rough_problem, smooth

pytestmark = coarse


def branching(rho):
    if rho > 0.5:
        return (rho - 0.5) ** 4
    return 0


CASES = [
    (nl.cubic(1.5), lambda r: 1.5 * r, lambda r: 0.75 * r**2),
    (nl.cubic_quintic(1, -2), lambda r: r - 2 * r**2, lambda r: r**2 / 2 - 2 * r**3 / 3),
    (nl.power(-2, 0.5), lambda r: -2 * r**0.5, lambda r: -4 / 3 * r**1.5),
    (nl.saturable(3, 2), lambda r: 3 * r / (1 + 2 * r), lambda r: 1.5 * r - 0.75 * np.log1p(2 * r)),
    (lambda r: math.exp(-r), lambda r: np.exp(-r), lambda r: -np.expm1(-r)),
    (lambda r: np.where(r > 9, 0.0, r), lambda r: r, lambda r: r**2 / 2),
    (lambda r: 2, lambda r: 2 + 0 * r, lambda r: 2 * r),
    (np.log, np.log, lambda r: r * np.log(r) - r),
    (numba.njit(lambda r: -r), np.negative, lambda r: -(r**2) / 2),
    (branching, lambda r: np.maximum(r - 0.5, 0) ** 4, lambda r: np.maximum(r - 0.5, 0) ** 5 / 5),
]


@pytest.mark.parametrize(("given", "f", "g"), CASES)
def test_solution_and_energy(given, f, g):
    grid = box((9, 10), ["neumann", "periodic"])
    psi0 = 0.7 + 0.4 * smooth(grid)
    problem = nl.Problem(grid, eps=0, psi0=psi0, nonlinearity=given)
    exact, _ = reference.integrate(grid, 0, psi0, f, 0.1)
    assert gap(nl.solve(problem, 0.1, 2e-4, order=4).psi, exact) < 1e-10
    linear = nl.Stepper(nl.Problem(grid, eps=0, psi0=psi0), 0.01).energy()
    expected = linear - g(abs(psi0) ** 2).sum() * np.prod(grid.spacing)
    assert nl.Stepper(problem, 0.01).energy() == pytest.approx(expected, rel=1e-9)


def test_built_ins_can_be_called():
    assert nl.saturable(3, 2)([0, 1]) == pytest.approx([0, 1])
    assert nl.cubic([[1, 2], [3, 4]])(1, 10) == (21, 43)


@pytest.mark.parametrize("cells", [(160,), (48, 30, 32)])
@pytest.mark.parametrize("scalar", [False, True])
def test_a_function_that_numba_cannot_compile(cells, scalar):
    knots = np.linspace(0, 2, 9)
    spline = CubicSpline(knots, knots - knots**2)
    f = (lambda rho: float(spline(rho))) if scalar and len(cells) == 1 else spline
    with pytest.warns(nl.PerformanceWarning, match="slower"):
        slow = nl.solve(packet(cells, nonlinearity=f), 0.03, 0.01)
    fast = nl.solve(packet(cells, nonlinearity=nl.cubic_quintic(1, -1)), 0.03, 0.01)
    assert gap(slow.psi, fast.psi) < 1e-13
    assert slow.energy() == pytest.approx(fast.energy(), rel=1e-12)


def test_an_exception_in_python_reaches_the_caller():
    class Table:
        broken = False

        def __call__(self, rho):
            if self.broken:
                raise LookupError("off the table")
            return -rho

    with pytest.warns(nl.PerformanceWarning):
        stepper = nl.Stepper(packet(nonlinearity=(table := Table())), 0.01)
    table.broken = True
    with pytest.raises(LookupError, match="off the table"):
        stepper.advance(5)


def test_an_exception_in_compiled_code_stops_the_run():
    def f(rho):
        if rho > 0.9:
            raise ValueError("too dense")
        return rho

    with pytest.raises(ValueError, match="nonlinearity"):
        nl.Stepper(packet(nonlinearity=f), 0.01)


def test_a_changed_variable_is_not_frozen():
    g = -1.0
    problem = rough_problem((12,), nonlinearity=lambda rho: g * rho)
    nl.solve(problem, 0.1, 0.01)
    g = 2.0
    expected = nl.solve(rough_problem((12,), nonlinearity=nl.cubic(2)), 0.1, 0.01)
    assert gap(nl.solve(problem, 0.1, 0.01).psi, expected.psi) < 1e-14
