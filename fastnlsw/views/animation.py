"""A picture's frames, one after another, as a GIF."""

import io
from pathlib import Path

from ..support import checks
from . import pictures
from .frames import Cuts, MovieFrame

_DPI = 80
_MILLISECONDS_PER_FRAME = 100


def write_gif(
    cuts: Cuts,
    frames: list[MovieFrame],
    appearance: pictures.Appearance,
    path: Path,
    comment: str = "",
) -> None:
    """Draw each frame in turn, and write them as a GIF that loops."""
    new_figure = checks.extra("matplotlib.figure", "plot").Figure
    open_image = checks.extra("PIL.Image", "plot").open
    images = []
    with checks.extra("matplotlib", "plot").rc_context(pictures.STYLE):
        figure, show = pictures.draw(cuts, frames, appearance, new_figure)
        figure.savefig(io.BytesIO(), format="png", dpi=_DPI)  # This settles the layout.
        figure.set_layout_engine("none")  # Frames must not shift as the labels change.
        for frame in frames:
            show(frame)
            stream = io.BytesIO()
            figure.savefig(stream, format="png", dpi=_DPI)
            images.append(open_image(stream).convert("RGB"))
    first, *later = images
    first.save(
        path,
        format="GIF",
        save_all=True,
        append_images=later,
        duration=_MILLISECONDS_PER_FRAME,
        loop=0,
        comment=comment,
    )
