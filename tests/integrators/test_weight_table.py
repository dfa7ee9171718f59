"""The stored weights, which modes with the same |μ|² share, against those of each mode itself."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, coarse, noise, rough_at_walls
from fastnlsw.engine.settings import choose
from fastnlsw.engine.space import Space
from fastnlsw.equation.linear import LinearOperator
from fastnlsw.integrators.adams.scheme import Scheme
from fastnlsw.integrators.adams.weight_table import stored_fraction, stored_table

BOUNDS = [(-3, 4), (-2, 3.5), (0, 6)]


def odd_along_x(kx, *others):
    return kx**2 + 0.3 * kx + sum(k**2 for k in others)


@given(
    cells=st.lists(st.integers(5, 14), min_size=2, max_size=3),
    boundaries=st.lists(st.sampled_from([*BOUNDARIES, "periodic"]), min_size=2, max_size=2),
    dispersion=st.sampled_from([1.0, 0.0, odd_along_x]),
    method=st.sampled_from(["ewi", "damped"]),
)
@coarse
@rough_at_walls
def test_shared_weights_give_the_same_bits(cells, boundaries, dispersion, method):
    ndim = len(cells)
    grid = nl.Grid(BOUNDS[:ndim], cells, ["periodic", *boundaries][:ndim])
    problem = nl.Problem(
        grid, eps=0.2, psi0=noise(grid.shape, 1), nonlinearity=nl.cubic(-1), dispersion=dispersion
    )
    stored, computed = (
        nl.solve(problem, 5e-4, 1e-4, method=method, order=3, store_weights=choice).psi
        for choice in (True, False)
    )
    assert np.array_equal(stored, computed)


@pytest.mark.parametrize(
    ("boundary", "fraction"),
    [
        ("periodic", 11 / 20 * 9 / 17),
        (["periodic", "neumann", "neumann"], 11 / 20),
        (["neumann", "neumann", "periodic"], 1),
    ],
)
def test_the_table_is_as_small_as_the_memory_model_says(boundary, fraction):
    grid = nl.Grid(BOUNDS, [20, 17, 32], boundary)
    linear = LinearOperator(Space(grid, grid, choose([grid])))
    table = stored_table(Scheme.undamped(0.1, 0.01, 2), linear, old=None)
    assert stored_fraction(grid, linear.dispersion) == pytest.approx(fraction)
    assert table.weights.shape[-1] / grid.size == pytest.approx(fraction, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("cells", [[320, 300], [44, 41, 75]], ids=str)
def test_the_blocks_of_the_table_may_be_filled_in_any_order(monkeypatch, cells, dtype):
    """Threads fill them, and so none may write past its end."""
    grid = nl.Grid(BOUNDS[: len(cells)], cells)
    space = Space(grid, grid, choose([grid], dtype=dtype, threads=1))
    arguments = Scheme.undamped(0.1, 0.01, 2), LinearOperator(space), None
    forward = stored_table(*arguments).weights
    monkeypatch.setattr(space, "map_items", lambda fill, items: list(map(fill, items[::-1])))
    assert np.array_equal(stored_table(*arguments).weights, forward)
