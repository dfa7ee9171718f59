"""Pictures of a run on disk."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np

from ...aliases import Array, Shown
from ...drivers.progress import drift
from ...storage import hdf5
from ...support import checks
from ...views import pictures
from ...views.frames import Cuts, MovieFrame
from .folder import PICTURES, SIGNATURE, SNAPSHOT_FILES
from .index import read_series

#: Pictures need no more frames than these.
_FRAMES = 200


def _draw_diagnostics(figure: Any, series: dict[str, Array], first: Path, last: Path) -> Any:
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
                fraction = np.sqrt(np.maximum(power / (power.sum() or 1), 1e-36))
                if len(mu) > 8:  # Symmetric data leaves every other mode empty.
                    mu = mu[:-1]
                    fraction = np.hypot(fraction[:-1], fraction[1:])
                earlier = f"$t = {file['t'][()]:g}$" if k == 0 else ""
                label = f"along ${name}$" if style == "-" else earlier
                right.semilogy(mu, fraction, style, color=f"C{k}", label=label)
            right.set_title(f"Spectrum at $t = {file['t'][()]:g}$")
    right.set(xlabel=r"wavenumber $|\mu|$", ylabel="relative amplitude")
    for axes in (left, right):
        axes.legend(frameon=False)
        axes.grid(alpha=0.3)
    return figure


def _animate(figure: Any, show: pictures.Shower, frames: list[MovieFrame], path: Path) -> None:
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
    quantity: Shown = "density",
    project: bool = False,
) -> list[Path]:
    """Draw the run in a folder, finished or not, and return the files written.

    They are solution.png, diagnostics.png and, with `animate`, animation.gif. They go to the
    folder `into`, or else beside the run. `quantity` and `project` are those of `State.plot`.

    Example:
        >>> case = {
        ...     "grid": {"bounds": [-20, 20], "cells": 256},
        ...     "equation": {"eps": 0, "nonlinearity": "2*rho"},
        ...     "initial": {"psi0": "sech(x)"},
        ...     "time": {"t_end": 1},
        ... }
        >>> nl.run(case, "soliton")
        True
        >>> [path.name for path in nl.plot("soliton", quantity="phase")]
        ['solution.png', 'diagnostics.png']
    """
    folder = Path(out)
    paths = SNAPSHOT_FILES.within(folder)
    if not paths:
        raise FileNotFoundError(f"{folder} holds no snapshots to plot")
    paths = [
        paths[n] for n in np.unique(np.linspace(0, len(paths) - 1, _FRAMES).round()).astype(int)
    ]
    series = read_series(folder)
    appearance = pictures.Appearance.checked(
        quantity, project, "u" if "charge" in series else "psi"
    )
    with hdf5.opened(paths[-1]) as file:
        cuts = Cuts({name: file[name][:] for name in "xyz" if name in file}, file["psi"], project)

    def read(path: Path) -> MovieFrame:
        with hdf5.opened(path) as file:
            return cuts.frame(float(file["t"][()]), file["psi"])

    target = Path(into or folder)
    signed = {"Comment": SIGNATURE}
    target.mkdir(parents=True, exist_ok=True)
    written = [target / name for name in (PICTURES if animate else PICTURES[:2])]
    with checks.extra("matplotlib", "plot").rc_context(pictures.STYLE):
        make = checks.extra("matplotlib.figure", "plot").Figure
        frames = list(map(read, paths if len(cuts.axes) == 1 or animate else paths[-1:]))
        figure, show = pictures.draw(cuts, frames, appearance, make)
        figure.savefig(written[0], bbox_inches="tight", metadata=signed)
        diagnostics = make(figsize=(13, 5), layout="constrained")
        _draw_diagnostics(diagnostics, series, paths[0], paths[-1]).savefig(
            written[1], metadata=signed
        )
        if animate:
            _animate(figure, show, frames, written[2])
    return written
