import numpy as np
import pytest

import cases
import fastnlsw as nl
from common import box, coarse, gap, rough_problem, smooth


def test_a_solution_has_its_saved_times_and_its_end():
    solution = nl.solve(cases.problem(), 0.1, 0.01, save_at=[0, 0.045])
    data = solution.to_xarray()
    assert data.psi.dims == ("t", "x", "y", "z")
    assert list(data.t) == [0, 0.045, 0.1]
    for name, points in zip("xyz", solution.grid.coords, strict=True):
        assert np.array_equal(data[name], points.ravel())
    for state in (*solution.saved, solution):
        now = data.sel(t=state.t)
        assert np.array_equal([now.psi, now.dpsi_dt], [state.psi, state.dpsi_dt])
        assert (now.mass, now.energy) == (state.mass(), state.energy())


@pytest.mark.slow
@coarse
def test_components_and_an_end_that_is_saved_too():
    psi0 = smooth(box([12]))
    problem = rough_problem([12], psi0=[psi0, psi0 / 2], nonlinearity=lambda a, b: (b, 3 * a))
    data = nl.solve(problem, 0.02, 0.01, save_at=[0, 0.02]).to_xarray()
    assert dict(data.sizes) == {"t": 2, "component": 2, "x": 11}
    assert gap(data.psi.sel(t=0, component=2).values, psi0 / 2) < 1e-14
    assert np.isnan(data.energy).all()


@pytest.mark.slow
@pytest.mark.parametrize("state", ["whole", "not joined", "no index", "stale index"])
def test_a_run_opens_like_the_same_solution(tmp_path, state):
    settings = {"output.dpsi_dt": True, "output.joined": state != "not joined", "time.t_end": 0.06}
    nl.run(cases.written(tmp_path), tmp_path, overrides=settings)
    earlier = (index := tmp_path / "output.h5").read_bytes()
    nl.resume(tmp_path, t_end=0.1)
    if state == "no index":
        index.unlink()
    if state == "stale index":
        index.write_bytes(earlier)
    wanted = nl.solve(cases.problem(), 0.1, 0.01, save_at=[0, 0.03, 0.06, 0.09]).to_xarray()
    with nl.open_dataset(tmp_path) as data:
        assert data.psi.coords.equals(wanted.psi.coords)
        assert gap(data.psi.values, wanted.psi.values) < 1e-14
        assert gap(data.dpsi_dt.values, wanted.dpsi_dt.values) < 1e-12
        assert gap(data.mass.sel(t_diagnostics=data.t).values, wanted.mass.values) < 1e-13


def test_a_folder_without_a_run(tmp_path):
    with pytest.raises(FileNotFoundError, match="holds no run"):
        nl.open_dataset(tmp_path)
