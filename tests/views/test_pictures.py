"""What the pictures hold, read back from matplotlib's own objects."""

import matplotlib
import numpy as np
import pytest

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
