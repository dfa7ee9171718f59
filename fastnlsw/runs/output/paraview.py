"""Images for ParaView, in VTK's HDF5 format."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...aliases import Array, Hdf5File
from ...domain.grid import bases_of
from ...domain.ranks import Ranks
from ...storage import files, hdf5
from ...support import checks
from ..cases.case import Case
from .folder import IMAGE_FILES, PARAVIEW, SERIES


def _name(number: int) -> str:
    return f"snapshot_{number:06d}.vtkhdf"


def _geometry(case: Case) -> tuple[dict[str, Any], tuple[int, ...]]:
    """Return the image's attributes, and the shape of its arrays: z, y, x without flat y or z.

    VTK reads a flat axis correctly only if it is the last, so a plane of constant y is turned.
    """
    axes = [
        (len(kept), basis.points[kept.start], basis.spacing * kept.step)
        for basis, kept in zip(bases_of(case.grid), case.kept, strict=True)
    ]
    sizes, origin, spacing = np.array(axes + [(1, 0, 1)] * (3 - len(axes))).T
    order = [0, 2, 1] if sizes[1] == 1 < sizes[2] else [0, 1, 2]
    attributes = {
        "Version": [1, 0],
        "Type": np.bytes_("ImageData"),
        "WholeExtent": [end for size in sizes[order] for end in (0, int(size) - 1)],
        "Origin": origin,
        "Spacing": spacing[order],
        "Direction": (np.eye(3)[:, order] * [1, 1, 1 if order[1] == 1 else -1]).ravel(),
    }
    return attributes, (*(int(size) for size in sizes[:0:-1] if size > 1), int(sizes[0]))


def write(folder: Path, number: int, case: Case, ranks: Ranks, fields: dict[str, Array]) -> None:
    """Write fields given as [component, this rank's kept planes, ...].

    x runs fastest here, so each rank's planes get a dataset, and a virtual one joins them.
    """
    h5py = checks.extra("h5py", "runs")
    attributes, shape = _geometry(case)
    shares = [case.kept_within(planes) for planes in ranks.shares(case.grid.shape[0])]
    arrays = {
        (f"{name}_{k + 1}" if len(values) > 1 else name): part.reshape(len(part), *shape[-2::-1]).T
        for name, values in fields.items()
        for k, part in enumerate(values)
    }

    def lay_out(file: Hdf5File) -> dict[tuple[str, int], files.Region]:
        points = file.create_group("VTKHDF/PointData")
        regions = {}
        points.parent.attrs.update(attributes)
        points.attrs["Scalars"] = np.bytes_(next(iter(arrays)))
        for name in arrays:
            whole = h5py.VirtualLayout(shape, np.float32)
            for rank, share in ((rank, share) for rank, share in enumerate(shares) if share):
                part = f"parts/{name}_{rank}"
                size = (*shape[:-1], len(share))
                regions[name, rank] = hdf5.reserve(file, part, size, np.float32)
                whole[..., share.start : share.stop] = h5py.VirtualSource(".", part, size)
            points.create_virtual_dataset(name, whole)
        return regions

    path = folder / PARAVIEW / _name(number)
    with hdf5.created(path, ranks, lay_out) as (writer, regions), ranks.together():
        own_arrays = arrays if shares[ranks.rank] else {}
        for name, values in own_arrays.items():
            step = max(16, len(values) // 16)  # Turning a few planes at a time takes little memory.
            for first in range(0, len(values), step):
                regions[name, ranks.rank].write(writer, values[first : first + step], 0, first)


def publish(folder: Path, times: list[float]) -> None:
    """Write the list that gives ParaView the time of each image that is still there."""
    present = {path.name for path in IMAGE_FILES.within(folder)}
    listed = [{"name": _name(n), "time": t} for n, t in enumerate(times) if _name(n) in present]
    text = json.dumps({"file-series-version": "1.0", "files": listed}, indent=1)
    files.write_text(folder / PARAVIEW / SERIES, text)
