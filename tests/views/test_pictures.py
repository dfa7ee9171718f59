"""What the pictures hold, read back from matplotlib's own objects."""

import matplotlib
import matplotlib.pyplot
import numpy as np
import pytest
from PIL import Image

import fastnlsw as nl
from common import box, coarse, gap, packet, rough_at_walls, rough_problem, smooth

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    matplotlib.pyplot.close("all")


def pictured(axes):
    """Return a panel's numbers as [x, y]."""
    return np.asarray((axes.images or axes.collections)[0].get_array()).T


@pytest.mark.parametrize("times", [[0, 0.05, 0.1], [0, 0.01, 0.07, 0.1]], ids=["even", "uneven"])
def test_a_line_and_its_history(times):
    solution = nl.solve(packet(), 0.1, 0.01, save_at=times[:-1])
    line, history, _ = solution.plot().axes
    assert gap(line.lines[0].get_xydata().T, [*solution.grid.coords, abs(solution.psi) ** 2]) < 1e-6
    states = [*solution.saved, solution]
    assert gap(pictured(history).T, [abs(state.psi) ** 2 for state in states]) < 1e-6
    assert len(solution.saved[1].plot().axes) == 1


@pytest.mark.parametrize(
    ("quantity", "part"), [("phase", np.angle), ("real", np.real), ("imag", np.imag)]
)
def test_a_plane(quantity, part):
    solution = nl.solve(packet((64, 40)), 0.1, 0.01)
    axes = solution.plot(quantity).axes[0]
    assert gap(pictured(axes), part(solution.psi)) < 1e-6
    (x, y), (dx, dy) = solution.grid.coords, solution.grid.spacing
    edges = [x.min() - dx / 2, x.max() + dx / 2, y.min() - dy / 2, y.max() + dy / 2]
    assert axes.images[0].get_extent() == pytest.approx(edges)


@coarse
@rough_at_walls
def test_cuts_and_projections():
    solution = nl.solve(rough_problem([12, 10, 8]), 0.01, 0.01)
    rho = abs(solution.psi) ** 2
    peak = np.unravel_index(rho.argmax(), rho.shape)
    panels = zip((2, 1, 0), solution.plot().axes, solution.plot(project=True).axes, strict=False)
    for axis, cut, projection in panels:
        assert gap(pictured(cut), rho.take(peak[axis], axis)) < 1e-6
        assert gap(pictured(projection), rho.sum(axis) * solution.grid.spacing[axis]) < 1e-14


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("cells", [[24], [12, 10], [12, 10, 8]], ids=str)
@rough_at_walls
def test_no_two_panels_or_their_labels_overlap(cells):
    psi0 = smooth(box(cells))
    problem = rough_problem(cells, psi0=[psi0, psi0 / 2], nonlinearity=lambda a, b: (-a, -b))
    figure = nl.solve(problem, 0.01, 0.01, save_at=[0]).plot()
    boxes = [axes.get_tightbbox() for axes in figure.axes]
    assert not figure.texts
    assert all(each.count_overlaps(boxes) == 1 for each in boxes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "phaze"}, "did you mean 'phase'"),
        ({"project": True}, "needs a 3D field"),
        ({"project": True, "quantity": "phase"}, "only the density"),
    ],
)
def test_refusal(options, message):
    with pytest.raises(ValueError, match=message):
        nl.solve(packet(), 0.01, 0.01).plot(**options)


@pytest.mark.slow
@coarse
@rough_at_walls
@pytest.mark.parametrize("cells", [[12, 10], [12, 10, 8]], ids=str)
def test_several_times_share_one_scale(cells):
    solution = nl.solve(rough_problem(cells), 0.06, 0.01, save_at=np.arange(6) * 0.01)
    states = [*solution.saved, solution]
    figure = solution.plot(project=len(cells) == 3, times=[0.001, *np.arange(7) * 0.01])
    panels = [axes for axes in figure.axes if axes.images]
    assert [axes.get_title() for axes in panels] == [f"$t = {state.t:g}$" for state in states]
    densities = [abs(state.psi) ** 2 for state in states]
    if len(cells) == 3:
        densities = [rho.sum(axis=2) * solution.grid.spacing[2] for rho in densities]
    for axes, rho in zip(panels, densities, strict=True):
        assert gap(pictured(axes), rho) < 1e-6
        assert axes.images[0].get_clim() == pytest.approx((0, np.max(densities)), rel=1e-6)


def test_several_times_of_a_line_that_runs_backward():
    solution = nl.solve(packet(), -0.1, 0.01, save_at=[0, -0.05])
    (axes,) = solution.plot("imag", times=[-0.06, -0.1]).axes
    for line, state in zip(axes.lines, [solution.saved[1], solution], strict=True):
        assert gap(line.get_ydata(), state.psi.imag) < 1e-6


@pytest.mark.parametrize(
    ("times", "message"),
    [([0.2], "stored only from t = 0 to 0.1"), ([], "at least one"), ([np.nan], "times")],
)
def test_times_that_are_not_there_are_refused(times, message):
    with pytest.raises(ValueError, match=message):
        nl.solve(packet(), 0.1, 0.01, save_at=[0]).plot(times=times)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [(160,), (64, 40)], ids=str)
def test_an_animation_has_a_frame_for_each_time(tmp_path, cells):
    solution = nl.solve(packet(cells), 0.1, 0.01, save_at=[0, 0.05])
    with Image.open(solution.animate(tmp_path / "packet.gif", "real")) as movie:
        assert (movie.format, movie.n_frames) == ("GIF", 3)
    assert not matplotlib.pyplot.get_fignums()


def test_an_animation_needs_saved_times_and_a_gif(tmp_path):
    with pytest.raises(ValueError, match="give save_at"):
        nl.solve(packet(), 0.1, 0.01).animate(tmp_path / "packet.gif")
    with pytest.raises(ValueError, match=r"must end in \.gif"):
        nl.solve(packet(), 0.1, 0.01, save_at=[0]).animate(tmp_path / "packet.mp4")
    assert not list(tmp_path.iterdir())
