"""Every further term, with every method, against DOP853 on an independent right-hand side."""

import pickle

import numpy as np
import pytest
from equations import NAMES, T_END, system

import fastnlsw as nl
from common import coarse, gap, rough_at_walls, slope
from fastnlsw.engine.settings import choose
from fastnlsw.engine.space import Space
from fastnlsw.terms.extra import ExtraTerm
from fastnlsw.terms.points import PointBlock

pytestmark = [coarse, rough_at_walls]

#: Method, order, ε, and the steps from which the error falls at that order.
METHODS = [
    ("ewi", 2, 0, 160),
    ("ewi", 4, 0.3, 160),
    ("damped", 3, 0.3, 160),
    ("damped", 4, 0, 160),
    ("split", 2, 0, 40),
    ("split", 4, 0, 20),
    ("split", 6, 0, 6),
    ("split", 6, 0.3, 6),
]
TOGETHER = ("two bands", "coupled by fields", "varying f", "screened", "steepening")


def names_for(eps):
    return [name for name in NAMES if not (eps and name == "rotation")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "order", "eps", "steps"),
    [(name, *row) for row in METHODS for name in names_for(row[2])],
)
def test_every_method_keeps_its_order(name, method, order, eps, steps):
    # At ε = 0, aliasing leaves Nyström's splitting of order 6 a term of order 4 on a coarse grid.
    cells = (21, 15) if (order, eps) == (6, 0) else (9, 7)
    problem, exact = system((name,), cells, eps)
    counts = steps, 2 * steps
    runs = [nl.solve(problem, T_END, T_END / n, method=method, order=order) for n in counts]
    assert slope(counts, [gap(run.psi, exact) for run in runs]) > order - 0.35


@pytest.mark.slow
@pytest.mark.parametrize(("order", "eps"), [(2, 0.1), (2, 0.025), (4, 0.05), (4, 0.025)])
def test_the_two_scale_method_keeps_its_order_on_ill_prepared_data(order, eps):
    problem, exact = system(TOGETHER, (9,), eps)
    counts = 20, 40, 80, 160, 320
    runs = [nl.solve(problem, T_END, T_END / n, method="two-scale", order=order) for n in counts]
    errors = [gap(run.psi, exact) for run in runs]
    assert slope(counts, errors) > order - 0.3
    # The constant of this bound is the same for each ε.
    constant = {2: 2, 4: 100}[order]
    for error, count in zip(errors, counts, strict=True):
        assert error < constant * (T_END / count) ** order


@pytest.mark.slow
@pytest.mark.parametrize("name", names_for(0.05))
def test_the_two_scale_method_has_order_4_with_each_term(name):
    problem, exact = system((name,), (9,), 0.05)
    counts = 40, 80, 160
    runs = [nl.solve(problem, T_END, T_END / n, method="two-scale", order=4) for n in counts]
    assert slope(counts, [gap(run.psi, exact) for run in runs]) > 4 - 0.35


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(21,), (5, 5, 6)])
@pytest.mark.parametrize("eps", [0, 0.3])
def test_step_control_with_all_terms_at_once(cells, eps):
    rotation = ("rotation",) if len(cells) > 1 and not eps else ()
    problem, exact = system(TOGETHER + rotation, cells, eps)
    assert gap(nl.solve(problem, T_END, rtol=1e-7).psi, exact) < 2e-6
    assert gap(nl.solve(problem, T_END, 0.02, method="split", order=6).psi, exact) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("eps", [0, 0.3])
def test_backward_in_time_with_all_terms(eps):
    problem, exact = system((*TOGETHER[:3], "delayed", "steepening"), (9, 7), eps, -T_END)
    solution = nl.solve(problem, -T_END, rtol=1e-7)
    assert solution.t == -T_END
    assert gap(solution.psi, exact) < 2e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", ["third order", "rabi", "rotation"])
@pytest.mark.parametrize("t_end", [T_END, -T_END])
def test_terms_with_a_sense_of_direction_in_the_fused_stages(name, t_end):
    problem, exact = system((name,), (15, 9), 0, t_end)
    assert gap(nl.solve(problem, t_end, 0.01, method="split", order=6).psi, exact) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(("method", "order"), [("ewi", 3), ("split", 4)])
def test_a_pickled_stepper_and_other_options_go_on_alike(method, order):
    problem, _ = system((*TOGETHER[:4], "rotation"), (9, 7, 5), 0)
    stepper = nl.Stepper(problem, 0.001, method=method, order=order)
    stepper.advance(3)
    twin = pickle.loads(pickle.dumps(stepper))
    stepper.advance(4)
    twin.advance(4)
    assert np.array_equal(twin.psi, stepper.psi)
    for options in ({"store_weights": False}, {"engine": "fftw"}):
        other = nl.solve(problem, 0.007, 0.001, method=method, order=order, **options)
        assert gap(other.psi, stepper.psi) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("two bands", "kinetic"),
        ("rabi", "coupling"),
        ("screened", "long_range"),
        ("rotation", "rotation"),
    ],
)
def test_the_energy_includes_each_term_and_is_conserved(name, part):
    problem, _ = system((name,), (9, 7), 0)
    start = nl.Stepper(problem, 0.001, order=4).state()
    end = nl.solve(problem, T_END, 0.001, order=4)
    assert end.energy() == pytest.approx(start.energy(), rel=1e-6)
    assert sum(end.energy_parts().values()) == end.energy()
    assert abs(end.energy_parts()[part] - start.energy_parts()[part]) > 1e-3 * abs(end.energy())


@pytest.mark.parametrize("name", ["rotation", "steepening"])
def test_dealiasing_is_refused_where_a_term_needs_the_grids_own_points(name):
    with pytest.raises(ValueError, match="dealias cannot be used with"):
        nl.solve(system((name,), (9, 7), 0)[0], T_END, dealias=True)


def test_an_extra_term_has_no_energy_and_its_errors_reach_the_caller():
    def failing(psi, t):
        if t > 0.015:
            raise KeyError("too late")
        return 0 * psi

    grid = nl.Grid((0, 1), 8, "periodic")
    stepper = nl.Stepper(nl.Problem(grid, eps=0, psi0=1, extra_term=failing), 0.01)
    with pytest.raises(ValueError, match="extra_term"):
        stepper.energy()
    with pytest.raises(KeyError, match="too late"):
        stepper.advance(5)
    with pytest.raises(ValueError, match=r"returned shape \(3,\), but psi has shape \(8,\)"):
        nl.solve(nl.Problem(grid, eps=0, psi0=1, extra_term=lambda psi, t: psi[:3]), 1)
    with pytest.raises(TypeError, match=r"function of \(psi, t\)"):
        nl.Problem(grid, eps=0, psi0=1, extra_term=lambda psi: psi)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_the_jacobian_of_an_extra_term_is_measured_in_either_precision(dtype):
    """X = |ψ|²ψ has |∂X/∂ψ| + |∂X/∂ψ̄| = 3|ψ|². Too large an increment or too small a one errs."""
    grid = nl.Grid((0, 1), 512, "periodic")
    problem = nl.Problem(grid, eps=0, psi0=1, extra_term=lambda psi, t: abs(psi) ** 2 * psi)
    term = ExtraTerm(problem, Space(grid, grid, choose([grid], dtype=dtype)))
    psi = np.full((1, 512), 1.2 - 1.6j, dtype)
    term.see(psi)
    linearised = term.linearise(PointBlock.of(slice(0, 512), psi), 0)
    assert linearised.remainder_bound == pytest.approx(3 * 4, rel=2e-3)


def bump(x, y):
    return np.exp(-((x - 0.5) ** 2) / 2 - y**2 / 3 + 0.5j * y)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "is_coarser"),
    [
        ({"dispersion": lambda kx, ky: (kx**2 + ky**2) ** 0.9, "boundary": "periodic"}, None),
        ({"coupling": [[lambda x, y: np.exp(-(x**2))]]}, True),
        ({"nonlinearity": lambda rho, x, t: -np.cos(x - t) * rho}, True),
        ({"long_range": nl.poisson(2, isolated=True)}, True),
        ({"rotation": 0.5}, True),
        ({"extra_term": lambda psi, t: 0.01 * np.roll(psi, 3, 0)}, False),
    ],
    ids=lambda given: next(iter(given)) if isinstance(given, dict) else "",
)
def test_the_adaptive_grid_gives_what_the_whole_grid_does(terms, is_coarser):
    terms = dict(terms)
    grid = nl.Grid([(-11, 11), (-12, 12)], [192, 160], terms.pop("boundary", "dirichlet"))
    problem = nl.Problem(grid, eps=0, psi0=bump, **terms)
    stepper = nl.Stepper(problem, rtol=1e-5, adaptive_grid=True)
    stepper.advance_to(0.1)
    assert gap(stepper.psi, nl.solve(problem, 0.1, rtol=1e-6).psi) < 3e-5
    assert is_coarser in (None, stepper.cells != grid.cells)
