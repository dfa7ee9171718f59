"""Drawing frames: a line beside its history in 1D, and rows of planes otherwise."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, get_args

import numpy as np

from ..aliases import Array, Shown
from ..support import checks
from .frames import Cuts, MovieFrame

STYLE = {"font.size": 15, "axes.titlesize": 16, "lines.linewidth": 2.2, "savefig.dpi": 130}
#: Makes a figure from `figsize` and `layout`.
Maker: TypeAlias = Callable[..., Any]
#: Puts another frame in a figure.
Shower: TypeAlias = Callable[[MovieFrame], None]

#: The fraction of the peak amplitude below which the phase fades out, as it then means little.
_FAINT = 0.05
#: A plane is cropped to the region where the amplitude exceeds this fraction of its peak.
_VISIBLE = 0.1
#: The width of the cropped plane over that of this region.
_CROP_WIDTH = 1.3
#: The most panels in a row of times.
_TIMES_PER_ROW = 5


class Appearance(NamedTuple):
    """What is shown of the field that is called `symbol`."""

    quantity: Shown
    project: bool
    symbol: str

    @classmethod
    def checked(cls, quantity: Shown, project: bool, symbol: str) -> "Appearance":
        """Take a user's arguments."""
        quantity = checks.choice("quantity", quantity, get_args(Shown))
        if project and quantity != "density":
            raise ValueError(f"only the density can be projected, not quantity={quantity!r}")
        return cls(quantity, project, {"psi": r"\psi"}.get(symbol, symbol))

    def amplitude(self, values: Array) -> Array:
        """Return the size of a frame's values."""
        return np.sqrt(values) if self.project else abs(values)

    def numbers(self, values: Array) -> Array:
        """Return the real numbers that are drawn for them."""
        if self.quantity == "density":
            return self.amplitude(values) ** 2
        return {"phase": np.angle, "real": np.real, "imag": np.imag}[self.quantity](values)  # type: ignore

    def label(self, component: int | None = None) -> str:
        """Return their name."""
        field = self.symbol if component is None else f"{self.symbol}_{component + 1}"
        if self.quantity == "density":
            return rf"$\int |{field}|^2$" if self.project else f"$|{field}|^2$"
        word = {"phase": "arg", "real": "Re", "imag": "Im"}[self.quantity]
        return rf"$\mathrm{{{word}}}\,{field}$"


class _Image:
    """A 2D array on these axes. The density's scale is linear in |ψ|, so that radiation shows."""

    def __init__(self, axes: Any, appearance: Appearance, x: Array, y: Array) -> None:
        colors = checks.extra("matplotlib.colors", "plot")
        self._look = appearance
        is_density = appearance.quantity == "density"
        norm = colors.PowerNorm(0.5) if is_density else colors.Normalize(-np.pi, np.pi)
        colours = {"density": "magma", "phase": "twilight"}.get(appearance.quantity, "RdBu_r")
        blank = np.zeros((len(y), len(x)))
        style = {"cmap": colours, "norm": norm}
        if all(len(w) > 1 and np.allclose(np.diff(w), w[1] - w[0], 1e-6, 0) for w in (x, y)):
            extent = [u for w in (x, y) for u in (1.5 * w[0] - w[1] / 2, 1.5 * w[-1] - w[-2] / 2)]
            stage = "rgba" if appearance.quantity == "phase" else "data"
            smooth = {"interpolation": "bicubic", "interpolation_stage": stage}
            self.artist = axes.imshow(
                blank, extent=extent, origin="lower", aspect="auto", **style, **smooth
            )
        else:
            self.artist = axes.pcolormesh(x, y, blank, shading="nearest", **style)
        axes.set_facecolor("0.6")

    def show(self, values: Array, peak: float) -> None:
        """Draw values[x, y], on the scale of this amplitude."""
        appearance = self._look
        peak = peak or 1.0
        self.artist.set_array(appearance.numbers(values).T)
        limits = {"density": (0, peak**2), "phase": (-np.pi, np.pi)}
        self.artist.set_clim(*limits.get(appearance.quantity, (-peak, peak)))
        if appearance.quantity == "phase":
            self.artist.set_alpha(np.minimum(abs(values.T) / (_FAINT * peak), 1))

    def colorbar(self, figure: Any, axes: Any, label: str) -> None:
        """Add the scale beside these axes."""
        scale = checks.extra("matplotlib.cm", "plot").ScalarMappable(
            self.artist.norm, self.artist.cmap
        )
        bar = figure.colorbar(scale, ax=axes, label=label)
        bar.ax.locator_params(nbins=4)  # More ticks would crowd at the top of a density's scale.
        if self._look.quantity == "phase":
            bar.set_ticks([-np.pi, 0, np.pi], labels=[r"$-\pi$", "0", r"$\pi$"])


def _profile(values: Array, appearance: Appearance, peak: float) -> Array:
    """Return the numbers for a line. It has gaps where the phase means nothing."""
    is_shown = appearance.quantity != "phase" or abs(values) > _FAINT**2 * peak
    return np.where(is_shown, appearance.numbers(values), np.nan)


def _line_style(appearance: Appearance) -> dict[str, str]:
    """The phase is drawn as dots, since it jumps by 2π."""
    return {"marker": ".", "linestyle": ""} if appearance.quantity == "phase" else {}


def _draw_lines(
    cuts: Cuts, frames: list[MovieFrame], appearance: Appearance, make: Maker
) -> tuple[Any, Shower]:
    """Draw the profile, and beside it each component's history if there is one."""
    name = cuts.axes[0]
    times = np.array([frame.t for frame in frames])
    x = cuts.along(name)
    history = np.stack([frame.values[0] for frame in frames], axis=-1)
    labels = [appearance.label(k if len(history) > 1 else None) for k in range(len(history))]
    panels = 1 + len(history) * (len(frames) > 1)
    figure = make(figsize=(2 + 5.5 * panels, 5.2), layout="constrained")
    left, *others = figure.subplots(1, panels, squeeze=False)[0]
    peak = abs(history).max()

    lines = []
    marks = _line_style(appearance)
    for k, first in enumerate(_profile(history[..., 0], appearance, peak)):
        lines += left.plot(x, first, color=f"C{k}", label=labels[k], **marks)
        if others and not marks:
            left.plot(x, first, f":C{k}", label=f"at $t = {times[0]:g}$")
    left.set(xlabel=f"${name}$", xlim=x[[0, -1]] if len(x) > 1 else None)
    left.legend(frameon=False, loc="upper left", ncols=len(history), fontsize="small")
    for axes, values, label in zip(others, history, labels, strict=False):
        image = _Image(axes, appearance, x, times)
        image.show(values, peak)
        image.colorbar(figure, axes, label)
        axes.set(xlabel=f"${name}$", ylabel="$t$", title=cuts.place(name))

    def show(frame: MovieFrame) -> None:
        for line, values in zip(lines, frame.values[0], strict=True):
            line.set_ydata(_profile(values, appearance, peak))
        drawn = appearance.numbers(np.stack([history[..., 0], frame.values[0]]))
        room = np.ptp(drawn) or abs(drawn).max() or 1
        left.set(
            title=f"$t = {frame.t:g}$", ylim=(drawn.min() - 0.03 * room, drawn.max() + 0.3 * room)
        )

    return figure, show


def _occupied(
    cuts: Cuts, frames: list[MovieFrame], appearance: Appearance
) -> dict[str, tuple[float, float]]:
    """Return the range of each axis in which there is something to see."""
    seen = {name: np.zeros(len(cuts.along(name)), bool) for name in cuts.axes}
    for frame in frames:
        for cut, size in zip(cuts.names, map(appearance.amplitude, frame.values), strict=True):
            visible = (size >= _VISIBLE * size.max()).any(axis=0)
            seen[cut[0]] |= visible.any(axis=1)
            seen[cut[1]] |= visible.any(axis=0)
    ends = {name: cuts.along(name)[mask][[0, -1]] for name, mask in seen.items()}
    half = _CROP_WIDTH / 2 * max(np.ptp(pair) for pair in ends.values()) or np.inf
    wanted = {name: pair.mean() + np.array([-half, half]) for name, pair in ends.items()}
    return {name: tuple(np.clip(x, *cuts.along(name)[[0, -1]])) for name, x in wanted.items()}


def _crop(axes: Any, cut: str, limits: dict[str, tuple[float, float]]) -> None:
    """Label a plane's axes and set their ranges, to scale unless the plane is very oblong."""
    across = cut[0]
    up = cut[1]
    axes.set(xlabel=f"${across}$", ylabel=f"${up}$", xlim=limits[across], ylim=limits[up])
    is_square = 0.25 < np.ptp(limits[across]) / np.ptp(limits[up]) < 4
    axes.set_aspect(1 if is_square else "auto")


def _draw_planes(
    cuts: Cuts, frames: list[MovieFrame], appearance: Appearance, make: Maker
) -> tuple[Any, Shower]:
    """Draw a row of planes per component, each row on the scale of its own peak."""
    rows = len(frames[0].values[0])
    columns = len(cuts.names)
    limits = _occupied(cuts, frames, appearance)
    size = 1.6 + 4.2 * columns + 1.6 * (columns == 1), 0.7 + (4.1 if columns > 1 else 5.2) * rows
    figure = make(figsize=size, layout="compressed")
    images = []
    panels = figure.subplots(rows, columns, squeeze=False)
    for k, row in enumerate(panels):
        for axes, cut in zip(row, cuts.names, strict=True):
            images.append(_Image(axes, appearance, *map(cuts.along, cut)))
            _crop(axes, cut, limits)
        images[-1].colorbar(figure, row, appearance.label(k if rows > 1 else None))

    def show(frame: MovieFrame) -> None:
        for number, image in enumerate(images):
            k, cut = divmod(number, columns)
            image.show(
                frame.values[cut][k], max(appearance.amplitude(v[k]).max() for v in frame.values)
            )
        for axes, cut_name in zip(panels[0], cuts.names, strict=True):
            axes.set_title(", ".join(filter(None, [f"$t = {frame.t:g}$", cuts.place(cut_name)])))

    return figure, show


def draw(
    cuts: Cuts, frames: list[MovieFrame], appearance: Appearance, make: Maker
) -> tuple[Any, Shower]:
    """Return a figure of the last frame, and the function that shows another in it."""
    figure, show = (_draw_lines if len(cuts.axes) == 1 else _draw_planes)(
        cuts, frames, appearance, make
    )
    show(frames[-1])
    return figure, show


def _draw_line_times(
    cuts: Cuts, frames: list[MovieFrame], appearance: Appearance, make: Maker
) -> Any:
    """Draw a panel per component, with a line per frame."""
    name = cuts.axes[0]
    count = len(frames[0].values[0])
    peak = max(abs(frame.values[0]).max() for frame in frames)
    figure = make(figsize=(2 + 5.5 * count, 5.2), layout="constrained")
    for k, axes in enumerate(figure.subplots(1, count, squeeze=False)[0]):
        for frame in frames:
            numbers = _profile(frame.values[0][k], appearance, peak)
            axes.plot(
                cuts.along(name), numbers, label=f"$t = {frame.t:g}$", **_line_style(appearance)
            )
        axes.set(xlabel=f"${name}$", ylabel=appearance.label(k if count > 1 else None))
        axes.legend(frameon=False, fontsize="small")
    return figure


def _draw_plane_times(
    cuts: Cuts, frames: list[MovieFrame], appearance: Appearance, make: Maker
) -> Any:
    """Draw the first plane of each frame. Each component has its rows, and one scale for them."""
    cut = cuts.names[0]
    count = len(frames[0].values[0])
    rows = -(-len(frames) // _TIMES_PER_ROW)
    columns = -(-len(frames) // rows)
    limits = _occupied(cuts, frames, appearance)
    figure = make(figsize=(1.8 + 2.9 * columns, 0.8 + 3 * rows * count), layout="compressed")
    panels = figure.subplots(count * rows, columns, squeeze=False).reshape(count, -1)
    for k, own_panels in enumerate(panels):
        peak = max(appearance.amplitude(frame.values[0][k]).max() for frame in frames)
        for axes, frame in zip(own_panels, frames, strict=False):
            image = _Image(axes, appearance, *map(cuts.along, cut))
            image.show(frame.values[0][k], peak)
            _crop(axes, cut, limits)
            axes.set_title(f"$t = {frame.t:g}$")
            if not axes.get_subplotspec().is_first_col():
                axes.set(ylabel="", yticklabels=[])
        for axes in own_panels[len(frames) :]:
            axes.set_axis_off()
        label = appearance.label(k if count > 1 else None)
        image.colorbar(figure, own_panels, ", ".join(filter(None, [label, cuts.place(cut)])))
    return figure


def draw_times(cuts: Cuts, frames: list[MovieFrame], appearance: Appearance, make: Maker) -> Any:
    """Return a figure that shows all the frames at once."""
    if len(cuts.axes) == 1:
        return _draw_line_times(cuts, frames, appearance, make)
    return _draw_plane_times(cuts, frames, appearance, make)
