"""The transform, norms, errors and interpolation."""

import numpy as np
import pytest
import scipy.fft
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, ENGINES, box, gap, noise

axes = st.lists(st.tuples(st.integers(2, 21), st.sampled_from(BOUNDARIES)), min_size=1, max_size=3)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("cells", [(30,), (18, 25), (60, 45, 50)])
def test_sine_transform_is_scipys(engine, cells):
    transform, values = nl.Transform(box(cells), engine=engine), noise(box(cells).shape)
    assert gap(transform.forward(values), scipy.fft.dstn(values, 1) / np.prod(cells)) < 1e-15
    assert (
        gap(transform.backward(values.real), scipy.fft.dstn(values.real, 1) / 2 ** len(cells))
        < 1e-12
    )


@pytest.mark.slow
@given(axes)
def test_round_trip_parseval_and_interpolation(specs):
    grid = box(*zip(*specs, strict=True))
    values, transform = noise((2, *grid.shape)), nl.Transform(grid)
    work = values.copy()
    assert transform.backward(transform.forward(work, out=work), out=work) is work
    assert gap(work, values) < 1e-13
    assert nl.norm(grid, values) == pytest.approx(
        np.linalg.norm(values) * np.prod(grid.spacing) ** 0.5
    )
    assert nl.norm(grid, values, "max") == abs(values).max()
    assert gap(nl.evaluate(grid, values, *grid.coords), values) < 1e-12
    finer = nl.Grid(grid.bounds, [n + 3 for n in grid.cells], grid.boundary)
    assert gap(nl.resample(grid, values, finer), nl.evaluate(grid, values, *finer.coords)) < 1e-12


def waves(x, y, z):
    """Return a field in the span of a grid of (12, 10, 8) cells, its Nyquist mode included."""
    along = np.sin(3 * np.pi * (x + 3) / 7) * (2 + 1j * np.cos(np.pi * (y - 0.5) / 2))
    return along * (np.exp(-0.5j * np.pi * z) + np.cos(np.pi * (z - 1)))


def test_interpolant_is_exact_within_the_basis():
    grid = box((12, 10, 8), BOUNDARIES)
    values = waves(*grid.coords)
    points = np.random.default_rng(0).uniform([-3, 0.5, -20], [4, 6.5, 20], (4, 5, 3)).T
    assert gap(nl.evaluate(grid, values, *points), waves(*points)) < 1e-13
    for other in (box((25, 14, 9), BOUNDARIES), nl.Grid([(0, 1), (2, 3), (8, 11)], [4, 5, 6])):
        assert gap(nl.resample(grid, values, other), waves(*other.coords)) < 1e-13


def test_error_between_grids():
    first, second = box((12, 20)), box((18, 10))

    def mode(grid, m, n):
        x, y = grid.coords
        return np.sin(m * np.pi * (x + 3) / 7) * np.sin(n * np.pi * (y - 0.5) / 6)

    a, b = (first, mode(first, 2, 3) + 0.1 * mode(first, 1, 15)), (second, mode(second, 2, 3))
    size = 0.1 * np.sqrt(42 / 4)
    assert nl.error(a, b, "l2") == pytest.approx(size)
    assert nl.error(b, a) == pytest.approx(size * (1 + np.pi * np.hypot(1 / 7, 15 / 6)))


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(2,), (23,), (2, 3), (70, 11), (5, 2, 19), (43, 50, 47)])
@pytest.mark.parametrize("engine", ENGINES)
def test_transform_takes_any_array_in_place_or_not(cells, engine):
    grid = box(cells)
    transform, values = nl.Transform(grid, engine=engine, threads=2), noise(grid.shape)
    exact = scipy.fft.dstn(values, 1) / np.prod(cells)
    same, room = values.copy(), np.zeros(grid.size + 1, complex)
    shifted = room[:-1].reshape(grid.shape), room[1:].reshape(grid.shape)
    shifted[0][...] = values
    pairs = [(values, None), (same, same), shifted, (np.asfortranarray(values), None)]
    for source, out in [*pairs, (values, np.empty(grid.shape, complex, order="F"))]:
        assert gap(transform.forward(source, out), exact) < 1e-15
    assert gap(transform.backward([exact, 2 * exact]), [values, 2 * values]) < 2e-14
    values.flat[-1] = np.nan
    before = values.copy()
    with pytest.raises(ValueError, match="values has values that are NaN"):
        transform.forward(values, values)
    assert np.array_equal(values, before, equal_nan=True)
