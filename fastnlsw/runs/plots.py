"""Pictures of a run on disk."""

import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..aliases import Array
from ..drivers.progress import drift
from ..support import checks
from ..terms.equation import density
from . import hdf5
from .folder import PICTURES, SIGNATURE, SNAPSHOT_FILES
from .index import read_series

_STYLE = {"font.size": 15, "axes.titlesize": 16, "lines.linewidth": 2.2, "savefig.dpi": 130}
_DENSITY, _COLOURS = r"$|\psi|^2$", "magma"
#: Pictures need no more points along an axis, and no more frames, than these.
_PIXELS, _FRAMES = 1024, 200


class _Frame(NamedTuple):
    """|ψ|² in one snapshot, as [component, ...] on each of a few lines or planes."""

    t: float
    values: list[Array]


class _View:
    """The line or the planes to draw: in 3D, those through the last snapshot's peak."""

    def __init__(self, path: Path) -> None:
        with hdf5.opened(path) as file:
            self.points = {name: file[name][:] for name in "xyz" if name in file}
            self.axes = [name for name, x in self.points.items() if len(x) > 1] or ["x"]
            self._through = dict.fromkeys(self.points, 0)
            if len(self.axes) == 3:
                self._through = dict(zip("xyz", _peak(file["psi"]), strict=True))
        self.cuts = ["xy", "xz", "yz"] if len(self.axes) == 3 else ["".join(self.axes)]

    def _step(self, name: str) -> slice:
        return slice(None, None, -(-len(self.points[name]) // _PIXELS))

    def along(self, name: str) -> Array:
        return self.points[name][self._step(name)]

    def place(self, cut: str) -> str:
        others = (name for name in self.points if name not in cut)
        return ", ".join(f"${n} = {self.points[n][self._through[n]]:.3g}$" for n in others)

    def read(self, path: Path) -> _Frame:
        with hdf5.opened(path) as file:
            values = []
            for cut in self.cuts:
                index = [self._step(n) if n in cut else self._through[n] for n in self.points]
                shape = [len(self.along(name)) for name in cut]
                values.append(density(file["psi"][..., *index]).reshape(-1, *shape).astype("f4"))
            return _Frame(float(file["t"][()]), values)


def _peak(psi: Any) -> list[int]:
    """Return the point of greatest density, reading one plane at a time."""
    best, where = -1.0, [0, 0, 0]
    for i in range(psi.shape[-3]):
        plane = density(psi[..., i, :, :]).reshape(-1, *psi.shape[-2:]).sum(axis=0)
        if plane.max() > best:
            best, where = plane.max(), [i, *map(int, np.unravel_index(plane.argmax(), plane.shape))]
    return where


def _figure(width: float, height: float) -> Any:
    return checks.extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def _scale() -> Any:
    """Return a colour scale that is linear in |ψ|, so that faint radiation shows."""
    return checks.extra("matplotlib.colors", "plot").PowerNorm(0.5, vmin=0)


def _occupied(view: _View, frames: list[_Frame]) -> dict[str, tuple[float, float]]:
    """Return the range of each axis in which there is something to see."""
    seen = {name: np.zeros(len(view.along(name)), bool) for name in view.axes}
    for frame in frames:
        for cut, values in zip(view.cuts, frame.values, strict=True):
            visible = (values >= 1e-3 * values.max()).any(axis=0)
            seen[cut[0]] |= visible.any(axis=1)
            seen[cut[1]] |= visible.any(axis=0)
    ends = {name: view.along(name)[mask][[0, -1]] for name, mask in seen.items()}
    half = 0.55 * max(np.ptp(pair) for pair in ends.values()) or np.inf
    wanted = {name: pair.mean() + np.array([-half, half]) for name, pair in ends.items()}
    return {name: tuple(np.clip(x, *view.along(name)[[0, -1]])) for name, x in wanted.items()}


def _draw_lines(view: _View, frames: list[_Frame]) -> tuple[Any, Callable[[_Frame], None]]:
    """Draw the profile beside its history. The function that is returned shows another frame."""
    figure, name = _figure(13, 5.2), view.axes[0]
    left, right = figure.subplots(1, 2)
    x, history = view.along(name), np.array([frame.values[0] for frame in frames])
    lines = []
    for k, first in enumerate(history[0]):
        label = rf"$|\psi_{k + 1}|^2$" if len(history[0]) > 1 else _DENSITY
        left.plot(x, first, color=f"C{k}", linestyle=":", label=f"{label} at $t = {frames[0].t:g}$")
        lines += left.plot(x, first, color=f"C{k}", label=label)
    left.set(xlabel=f"${name}$", ylabel=_DENSITY, ylim=(0, 1.25 * history.max() or 1))
    left.legend(frameon=False, loc="upper left", ncols=2, fontsize="small")
    times, total = np.array([frame.t for frame in frames]), history.sum(axis=1)
    mesh = right.pcolormesh(x, times, total, cmap=_COLOURS, norm=_scale(), shading="nearest")
    figure.colorbar(mesh, label=_DENSITY)
    right.set(xlabel=f"${name}$", ylabel="$t$", title=view.place(name))

    def show(frame: _Frame) -> None:
        for line, values in zip(lines, frame.values[0], strict=True):
            line.set_ydata(values)
        left.set_title(f"$t = {frame.t:g}$")

    return figure, show


def _draw_planes(view: _View, frames: list[_Frame]) -> tuple[Any, Callable[[_Frame], None]]:
    """Draw a row of planes per component, each row on the scale of its own peak."""
    rows, columns, limits = len(frames[0].values[0]), len(view.cuts), _occupied(view, frames)
    figure = _figure(
        1.6 + 4.2 * columns + 1.6 * (columns == 1), 0.5 + (4.1 if columns > 1 else 5.4) * rows
    )
    figure.set_layout_engine("compressed")
    images = []
    for k, row in enumerate(figure.subplots(rows, columns, squeeze=False)):
        for axes, cut in zip(row, view.cuts, strict=True):
            x, y = map(view.along, cut)
            extent = [u for w in (x, y) for u in (1.5 * w[0] - w[1] / 2, 1.5 * w[-1] - w[-2] / 2)]
            style = {"origin": "lower", "interpolation": "bicubic", "interpolation_stage": "data"}
            images.append(axes.imshow([[0]], _COLOURS, _scale(), extent=extent, **style))
            axes.set(xlabel=f"${cut[0]}$", ylabel=f"${cut[1]}$", title=view.place(cut))
            axes.set(xlim=limits[cut[0]], ylim=limits[cut[1]])
            square = 0.25 < np.ptp(limits[cut[0]]) / np.ptp(limits[cut[1]]) < 4
            axes.set_aspect(1 if square else "auto")
        figure.colorbar(images[-1], ax=row, label=rf"$|\psi_{k + 1}|^2$" if rows > 1 else _DENSITY)

    def show(frame: _Frame) -> None:
        for number, image in enumerate(images):
            k, cut = divmod(number, columns)
            image.set_data(frame.values[cut][k].T)
            image.set_clim(0, max(values[k].max() for values in frame.values) or 1)
        figure.suptitle(f"$t = {frame.t:g}$")

    return figure, show


def _draw_diagnostics(folder: Path, first: Path, last: Path) -> Any:
    figure, series = _figure(13, 5), read_series(folder)
    left, right = figure.subplots(1, 2)
    mass = "mass" if "mass" in series else "charge"
    kept = {mass: series[mass], "energy": series["energy"]}
    if "absorbed" in series:
        kept = {f"{mass} + absorbed": series[mass] + series["absorbed"]}
        left.semilogy(series["t"][1:], drift(series[mass][1:], series[mass][0]), "C2--", label=mass)
    for name, values in (
        (name, values) for name, values in kept.items() if np.isfinite(values).any()
    ):
        change = np.maximum(drift(values, values[0]), 1e-17)
        left.semilogy(
            series["t"][1:], change[1:], marker="o" if len(change) < 30 else "", label=name
        )
    left.set(xlabel="$t$", ylabel="relative change", title="Drift of the invariants")
    for path, style in ((first, ":"), (last, "-")):
        with hdf5.opened(path) as file:
            for k, name in enumerate(name for name in "xyz" if name in file):
                mu, shell = np.unique(abs(file[f"mu_{name}"][:]), return_inverse=True)
                power = np.bincount(shell, file[f"spectrum_{name}"][:])
                share = np.sqrt(np.maximum(power / (power.sum() or 1), 1e-36))
                if len(mu) > 8:  # Symmetric data leaves every other mode empty.
                    mu, share = mu[:-1], np.hypot(share[:-1], share[1:])
                earlier = f"$t = {file['t'][()]:g}$" if k == 0 else ""
                label = f"along ${name}$" if style == "-" else earlier
                right.semilogy(mu, share, style, color=f"C{k}", label=label)
            right.set_title(f"Spectrum at $t = {file['t'][()]:g}$")
    right.set(xlabel=r"wavenumber $|\mu|$", ylabel="relative amplitude")
    for axes in (left, right):
        axes.legend(frameon=False)
        axes.grid(alpha=0.3)
    return figure


def _animate(figure: Any, show: Callable[[_Frame], None], frames: list[_Frame], path: Path) -> None:
    figure.set_layout_engine("none")  # Frames must not shift as the labels change.
    images = []
    for frame in frames:
        show(frame)
        figure.savefig(stream := io.BytesIO(), format="png", dpi=70)
        images.append(checks.extra("PIL.Image", "plot").open(stream).convert("RGB"))
    first, *later = images
    first.save(path, save_all=True, append_images=later, duration=80, loop=0, comment=SIGNATURE)


def plot(
    out: str | os.PathLike[str],
    *,
    animate: bool = False,
    into: str | os.PathLike[str] | None = None,
) -> list[Path]:
    """Draw the run in a folder, finished or not, and return the files written.

    They are solution.png, diagnostics.png and, with `animate`, animation.gif. They go to the
    folder `into`, or else beside the run.
    """
    folder = Path(out)
    paths = SNAPSHOT_FILES.within(folder)
    if not paths:
        raise FileNotFoundError(f"{folder} holds no snapshots to plot")
    paths = [
        paths[n] for n in np.unique(np.linspace(0, len(paths) - 1, _FRAMES).round()).astype(int)
    ]
    target, view = Path(into or folder), _View(paths[-1])
    target.mkdir(parents=True, exist_ok=True)
    written = [target / name for name in (PICTURES if animate else PICTURES[:2])]
    with checks.extra("matplotlib", "plot").rc_context(_STYLE):
        line = len(view.axes) == 1
        frames = [view.read(path) for path in (paths if line or animate else paths[-1:])]
        figure, show = (_draw_lines if line else _draw_planes)(view, frames)
        show(frames[-1])
        signed = {"Comment": SIGNATURE}
        figure.savefig(written[0], bbox_inches="tight", metadata=signed)
        _draw_diagnostics(folder, paths[0], paths[-1]).savefig(written[1], metadata=signed)
        if animate:
            _animate(figure, show, frames, written[2])
    return written
