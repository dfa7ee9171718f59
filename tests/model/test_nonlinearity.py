import math
import types

import numba
import numpy as np
import pytest
import scipy.ndimage
from scipy.interpolate import CubicSpline

import fastnlsw as nl
import reference
from common import box, coarse, gap, packet, rough_at_walls, rough_problem, smooth
from fastnlsw.model import antiderivative
from fastnlsw.model.density_function import as_nonlinearity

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


@pytest.mark.slow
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


class TooDense(Exception):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(160,), (64, 40)])
def test_an_exception_in_compiled_code_reaches_the_caller(cells):
    def f(a, b):
        if b > 1.05:
            raise TooDense
        return -a, 9 * b

    psi0 = nl.Stepper(packet(cells), 0.01).psi
    with pytest.raises(TooDense, match=r"nonlinearity raised this at rho = \[0\. +[1-4]"):
        nl.Stepper(packet(cells, psi0=[0, 2 * psi0], nonlinearity=f), 0.01)
    stepper = nl.Stepper(packet(cells, psi0=[0, psi0], nonlinearity=f), 0.001)
    with pytest.raises(TooDense):
        stepper.advance(1000)
    assert stepper.steps > 10


def test_an_index_beyond_a_table_raises():
    table = np.linspace(0, -1, 8)
    with pytest.raises(IndexError):
        nl.Stepper(packet(nonlinearity=lambda rho: table[int(10 * rho)]), 0.01)


@rough_at_walls
def test_an_exception_where_psi_vanishes_is_of_no_account():
    def f(rho):
        if rho == 0:
            raise ZeroDivisionError
        return -rho

    found, expected = (
        nl.solve(rough_problem((10, 6), nonlinearity=g), 0.1, 0.01) for g in (f, nl.cubic(-1))
    )
    assert gap(found.psi, expected.psi) < 1e-14


def test_a_domain_that_ends_above_zero_costs_only_the_energy():
    def f(rho):
        if rho < 0.9:
            raise LookupError
        return -rho

    solution = nl.solve(nl.Problem(box((8,), "neumann"), eps=0, psi0=2, nonlinearity=f), 0.1, 1e-4)
    assert gap(solution.psi, 2 * np.exp(-0.4j)) < 1e-7
    with pytest.raises(ValueError, match="defined down to rho = 0"):
        solution.energy()


COEFFICIENTS = [0, -1, 0.2]


@pytest.mark.parametrize(
    "f",
    [
        lambda rho: np.sum([a * rho**k for k, a in enumerate(COEFFICIENTS)]),
        lambda rho: rho * np.sum([COEFFICIENTS[1], 0, 0] * rho ** np.arange(3) + [0, 0.2 * rho, 0]),
        lambda rho: COEFFICIENTS[1] * rho + COEFFICIENTS[2] * rho**2,
    ],
)
def test_code_for_numbers_is_not_run_on_arrays(f):
    with pytest.warns(nl.PerformanceWarning):
        found = nl.solve(packet(nonlinearity=f), 0.03, 0.01)
    expected = nl.solve(packet(nonlinearity=nl.cubic_quintic(-1, 0.2)), 0.03, 0.01)
    assert gap(found.psi, expected.psi) < 1e-14


WEIGHTS = np.linspace(1, 2, 159)
NOT_LOCAL = {
    "mean": lambda rho: rho - rho.mean(),
    "peak": lambda rho: rho / np.max(rho),
    "least": lambda rho: rho - np.min(rho),
    "median": lambda rho: np.median(rho),
    "norm": lambda rho: rho * np.linalg.norm(rho),
    "converted": lambda rho: np.asarray(rho).sum() * rho,
    "smoothed": lambda rho: scipy.ndimage.gaussian_filter(rho, 10),
    "convolved": lambda rho: np.convolve(rho, [0.25, 0.5, 0.25], "same"),
    "Fourier": lambda rho: np.fft.ifft(np.fft.fft(rho) * 1j).imag[::-1],
    "differences": lambda rho: np.diff(rho),
    "shifted": lambda rho: np.roll(rho, 1),
    "weighted": lambda rho: np.sum(WEIGHTS * rho),
}


@pytest.mark.parametrize("name", NOT_LOCAL)
def test_a_term_that_couples_points_is_refused(name):
    remedy = "the parameters x, y or z" if name == "weighted" else "long_range or extra_term"
    with pytest.raises(ValueError, match=f"called for one point at a time.*{remedy}"):
        packet(nonlinearity=NOT_LOCAL[name])


def test_a_term_that_couples_points_along_one_axis_or_in_one_component_is_refused():
    with pytest.raises(ValueError, match="no function of the local density"):
        packet((64, 40), nonlinearity=lambda rho: rho.sum(axis=1, keepdims=True) + 0 * rho)
    with pytest.raises(ValueError, match="no function of the local density"):
        packet(psi0=[np.sin, np.sin], nonlinearity=lambda a, b: (a, np.cumsum(b)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastnlsw.PerformanceWarning")
@pytest.mark.parametrize(
    "f",
    [
        lambda rho: np.sum([rho, rho * rho]),
        lambda rho: rho * np.sum([1 + 0 * rho, rho]),
        lambda rho: np.sum(np.array([1.0, 1.0]) * rho ** np.arange(1, 3)),
        lambda rho: np.atleast_1d(rho + rho * rho)[0],
        lambda rho: rho + rho * rho if np.all(rho >= 0) else 0 * rho,
    ],
)
def test_a_function_of_numbers_may_use_sums_and_lists(f):
    ours, exact = (
        nl.solve(packet((96,), nonlinearity=each), 0.02, 0.01)
        for each in (f, nl.cubic_quintic(1, 1))
    )
    assert gap(ours.psi, exact.psi) < 1e-14


def test_a_parameter_named_psi_warns():
    with pytest.warns(nl.AccuracyWarning, match="parameter named psi, but gets the density"):
        packet(nonlinearity=lambda psi: -(abs(psi) ** 2))


def integral_of_g(f, rho):
    """Return Σ G as the energy has it."""
    return antiderivative.total(as_nonlinearity(f, len(rho), (8,)).evaluator(float), np.array(rho))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "g"),
    [
        (lambda r: min(r, 1.0), lambda r: np.where(r < 1, r * r / 2, r - 0.5)),
        (lambda r: 1.0 * (0.4 < r < 0.43), lambda r: np.clip(r - 0.4, 0, 0.03)),
        (lambda r: abs(r - 2.24), lambda r: ((r - 2.24) * abs(r - 2.24) + 2.24**2) / 2),
        (lambda r: r**-0.5, lambda r: 2 * r**0.5),
        (lambda r: np.sin(40 * r), lambda r: np.sin(20 * r) ** 2 / 20),
    ],
)
def test_kinks_jumps_and_singularities_in_the_energy(f, g):
    rho = 2.25 * np.exp(-(np.linspace(-8, 8, 301) ** 2))
    assert integral_of_g(f, [rho]) == pytest.approx(g(rho).sum(), rel=1e-11)


@pytest.mark.slow
def test_a_coupling_has_an_energy_only_if_it_has_one_everywhere():
    a, b = np.random.default_rng(0).uniform(0, 1, (2, 200))
    total = a + b
    found = integral_of_g(lambda a, b: (min(a + b, 1.0), min(a + b, 1.0)), [a, b])
    assert found == pytest.approx(np.where(total < 1, total**2 / 2, total - 0.5).sum(), rel=1e-11)
    assert np.isnan(integral_of_g(lambda a, b: (b, a + max(a - 0.9, 0.0)), [a, b]))
    assert np.isnan(integral_of_g(nl.cubic([[1, 2], [3, 1]]), [a, b]))
    assert integral_of_g(nl.cubic([[1, 2], [3, 1]]), [a, 0 * b]) == pytest.approx((a * a / 2).sum())


def test_an_f_too_rough_to_integrate_warns():
    with pytest.warns(nl.AccuracyWarning, match="fewer than 8 digits"):
        integral_of_g(lambda r: np.sin(1e9 * r), [np.linspace(0, 1, 9)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "degree"),
    [
        (lambda r: 2 - r / 3, 1),
        (lambda r: r * (1 - r**2), 3),
        (lambda r: -min(r, 5.0), None),
        (lambda r: 1 / (1 + r), None),
        (lambda r: r**1.5, None),
    ],
)
def test_f_counts_as_a_polynomial_only_by_proof(f, degree):
    assert as_nonlinearity(f, 1, (8,)).evaluator(float).degree == degree


@pytest.mark.slow
def test_every_kind_of_variable_is_watched():
    global CAP
    table, settings = np.array([3.0]), types.ModuleType("settings")
    settings.cap = CAP = local = 3.0
    f = as_nonlinearity(
        lambda rho, cap=3.0: min(rho, cap, CAP, local, table[0], settings.cap), 1, (8,)
    )
    assert f.evaluator(float).address == f.evaluator(float).address
    assert f(9.0) == 3
    CAP = 2.9
    assert f(9.0) == 2.9
    local = 2.8
    assert f(9.0) == 2.8
    table[0] = 2.7
    assert f(9.0) == 2.7
    settings.cap = 2.6
    assert f(9.0) == 2.6


def test_a_changed_variable_is_not_frozen():
    g = -1.0
    problem = rough_problem((12,), nonlinearity=lambda rho: g * rho)
    nl.solve(problem, 0.1, 0.01)
    g = 2.0
    expected = nl.solve(rough_problem((12,), nonlinearity=nl.cubic(2)), 0.1, 0.01)
    assert gap(nl.solve(problem, 0.1, 0.01).psi, expected.psi) < 1e-14
