"""Pictures of a run on disk."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...aliases import Array, Shown
from ...drivers.progress import drift
from ...storage import hdf5
from ...support import checks
from ...views import pictures
from ...views.animation import write_gif
from ...views.frames import Cuts, MovieFrame, nearest_times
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


def _time_of(path: Path) -> float:
    with hdf5.opened(path) as file:
        return float(file["t"][()])


def _cuts_of(path: Path, project: bool) -> Cuts:
    with hdf5.opened(path) as file:
        return Cuts({name: file[name][:] for name in "xyz" if name in file}, file["psi"], project)


def _frames(cuts: Cuts, paths: list[Path]) -> list[MovieFrame]:
    frames = []
    for path in paths:
        with hdf5.opened(path) as file:
            frames.append(cuts.frame(float(file["t"][()]), file["psi"]))
    return frames


def plot(
    out: str | os.PathLike[str],
    *,
    animate: bool = False,
    into: str | os.PathLike[str] | None = None,
    quantity: Shown = "density",
    project: bool = False,
    times: Iterable[float] | None = None,
) -> list[Path]:
    """Draw the run in a folder, finished or not, and return the files written.

    They are solution.png, diagnostics.png and, with `animate`, animation.gif. They go to the
    folder `into`, or else beside the run. `quantity`, `project` and `times` are those of
    `State.plot`, and the last chooses among the snapshots.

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
    series = read_series(folder)
    appearance = pictures.Appearance.checked(
        quantity, project, "u" if "charge" in series else "psi"
    )
    spread = np.unique(np.linspace(0, len(paths) - 1, _FRAMES).round()).astype(int)
    history = [paths[n] for n in spread]
    cuts = _cuts_of(paths[-1], project)
    new_figure = checks.extra("matplotlib.figure", "plot").Figure

    with checks.extra("matplotlib", "plot").rc_context(pictures.STYLE):
        if times is None:
            frames = _frames(cuts, history if len(cuts.axes) == 1 else paths[-1:])
            picture, _ = pictures.draw(cuts, frames, appearance, new_figure)
        else:
            chosen = [paths[n] for n in nearest_times(list(map(_time_of, paths)), times)]
            own_cuts = _cuts_of(chosen[-1], project)
            picture = pictures.draw_times(
                own_cuts, _frames(own_cuts, chosen), appearance, new_figure
            )
        diagnostics = new_figure(figsize=(13, 5), layout="constrained")
        _draw_diagnostics(diagnostics, series, paths[0], paths[-1])

        target = Path(into or folder)
        target.mkdir(parents=True, exist_ok=True)
        picture_path, diagnostics_path, animation_path = (target / name for name in PICTURES)
        signed = {"Comment": SIGNATURE}
        picture.savefig(picture_path, bbox_inches="tight", metadata=signed)
        diagnostics.savefig(diagnostics_path, metadata=signed)
    if not animate:
        return [picture_path, diagnostics_path]
    write_gif(cuts, _frames(cuts, history), appearance, animation_path, SIGNATURE)
    return [picture_path, diagnostics_path, animation_path]
