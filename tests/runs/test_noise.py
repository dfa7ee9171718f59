"""Random numbers in formulas."""

import numpy as np
import pytest
import scipy.stats

import cases
import fastnlsw as nl
from common import box, coarse, rough_at_walls
from fastnlsw.runs.cases.formula import compile_formulas
from fastnlsw.runs.cases.functions import Noise

GRID = box([60, 50, 40], ["dirichlet", "neumann", "periodic"])


def drawn(text, label="psi0 0", coords=GRID.coords):
    return compile_formulas([text], "xyz", {}, Noise(label, GRID.bounds))(*coords)


@pytest.mark.parametrize(("text", "law"), [("rand()", "uniform"), ("randn(7)", "norm")])
def test_distribution(text, law):
    values = drawn(text)
    assert values.shape == GRID.shape
    assert scipy.stats.kstest(values.ravel(), law).pvalue > 0.01


def test_seeds_calls_fields_and_neighbours_are_independent():
    first = drawn("randn()")
    others = [drawn("randn(1)"), drawn("0*randn() + randn()"), drawn("randn()", "psi0 1")]
    for other in [*others, *(np.roll(first, 1, axis) for axis in range(3))]:
        assert abs(np.mean(first * other)) < 4 / np.sqrt(GRID.size)


def test_a_point_has_its_number_whoever_computes_it():
    x, y, z = GRID.coords
    assert np.array_equal(drawn("randn()", coords=(x[7:9], y, z)), drawn("randn()")[7:9])


@pytest.mark.slow
@coarse
@rough_at_walls
def test_any_threads_and_a_resume_give_one_result(tmp_path):
    noisy = {"initial.psi0": "1 + 0.1*randn(3)", "equation.potential": "rand()*(1 + t)"}
    case = cases.written(tmp_path)
    whole, halves = tmp_path / "whole", tmp_path / "halves"
    nl.run(case, whole, overrides=noisy | {"solver.threads": 1})
    nl.run(case, halves, overrides=noisy | {"solver.threads": 2, "time.t_end": 0.04})
    nl.resume(halves, t_end=0.1)
    assert np.array_equal(nl.load(whole).psi, nl.load(halves).psi)
    with nl.open_dataset(whole) as data:
        assert float(data.psi[0].real.std()) == pytest.approx(0.1, 0.02)
