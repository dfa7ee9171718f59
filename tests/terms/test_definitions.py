"""Each built-in term's own methods agree with one another, and with the compiled map."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, box, gap, noise
from fastnlsw.control.discretise import discretise
from fastnlsw.equation.passes import ForceForm, ForcePass
from fastnlsw.stepping.arguments import fixed_step_options
from fastnlsw.terms.points import PointBlock
from fastnlsw.terms.soft_clip import SoftClip

CELLS = st.sampled_from([(13,), (12, 9), (12, 10, 13)])


def equation_with(cells, seed, **terms):
    grid = box(cells, BOUNDARIES[: len(cells)])
    shape = (2, *grid.shape)
    defaults = {
        "nonlinearity": nl.cubic([[-1, 0.5], [0.5, 2]]),
        "potential": noise(shape, seed + 1).real,
        "source": noise(grid.shape, seed + 2),
    }
    problem = nl.Problem(grid, eps=0, psi0=np.zeros(shape), **defaults | terms)
    equation = discretise(problem, fixed_step_options(0.1, {}), None, problem.grid.cells)
    return equation, PointBlock.of(slice(0, grid.shape[0]), noise(shape, seed))


@given(CELLS, st.integers(0, 99), st.booleans())
def test_the_compiled_map_is_the_sum_of_the_terms(cells, seed, has_losses):
    losses = {
        "nonlinearity": nl.cubic([[-1 + 0.2j, 0.5], [0.3j, 2]]),
        "potential": lambda *point: point[0] - 0.4j * np.cos(point[0]),
        "absorber": 2.9,
    }
    equation, block = equation_with(cells, seed, **losses if has_losses else {})
    space = equation.space
    work = space.work_array(2)
    space.load(work, lambda planes: block.psi[:, planes])
    assert ForcePass(equation, work, ForceForm(absorber_cap=SoftClip()))()
    compiled = np.empty_like(block.psi)
    space.store(work, compiled)
    expected = sum(term.force(block) for term in equation.terms)
    assert gap(compiled, expected) < 1e-13 * abs(expected).max()


@given(CELLS, st.integers(0, 99))
def test_each_force_is_the_gradient_of_its_energy(cells, seed):
    equation, block = equation_with(cells, seed)
    step = 1e-5 * noise(block.psi.shape, seed + 3)
    assert len(equation.terms) == 3
    for term in equation.terms:
        ahead = term.energy(block.with_psi(block.psi + step))
        behind = term.energy(block.with_psi(block.psi - step))
        expected = -4 * np.vdot(step, term.force(block)).real
        assert ahead - behind == pytest.approx(expected, rel=1e-6, abs=1e-10)
        assert term.expectation(block) == pytest.approx(np.vdot(block.psi, term.force(block)).real)


@given(CELLS, st.integers(0, 99))
def test_the_linearisation_is_the_derivative_of_the_force(cells, seed):
    equation, block = equation_with(cells, seed)
    u = noise(block.psi.shape, seed + 3)
    local = equation.linearise(block, 1e-6)
    relative_change = 2 * (block.psi.conj() * u).real / block.rho
    expected = (local.f - local.potential) * u + block.psi * (local.slopes * relative_change).sum(1)
    assert gap(sum(term.derivative(block, u) for term in equation.terms), expected) < 1e-6
