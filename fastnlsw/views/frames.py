"""What a picture needs of a field: its values on a line, or on a few planes.

A field is an array or an HDF5 dataset, with an optional component axis. It is read plane by plane.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ..aliases import Array
from ..support import checks

#: Pictures need no more points along an axis than these.
_PIXELS = 1024


class MovieFrame(NamedTuple):
    """At time t: ψ on each cut, or |ψ|² integrated across it, as [component, ...]."""

    t: float
    values: list[Array]


def nearest_times(stored: Sequence[float], times: Iterable[float] | float) -> list[int]:
    """Return the index of the stored time that is nearest to each of a user's, without repeats."""
    is_single = isinstance(times, str) or not np.iterable(times)
    listed = [times] if is_single else list(cast(Iterable[float], times))
    if not listed:
        raise ValueError("times must have at least one time")
    first = min(stored)
    last = max(stored)
    rounding = 1e-5 * ((last - first) or abs(last))  # Users copy times that have six digits.
    indices = []
    for given in listed:
        t = checks.real("times", given)
        if not first - rounding <= t <= last + rounding:
            raise ValueError(
                f"times has {t:g}, but the field is stored only from t = {first:g} to {last:g}"
            )
        indices.append(int(np.argmin(abs(np.subtract(stored, t)))))
    return list(dict.fromkeys(indices))


def _planes(psi: Any) -> Any:
    """Yield |ψ|² on each plane of a 3D field, as [component, y, z]."""
    for i in range(psi.shape[-3]):
        yield abs(psi[..., i, :, :]).reshape(-1, *psi.shape[-2:]) ** 2


def _peak(psi: Any) -> list[int]:
    """Return the point of greatest density."""
    best = -1.0
    where = [0, 0, 0]
    for i, plane in enumerate(rho.sum(axis=0) for rho in _planes(psi)):
        if plane.max() > best:
            best = plane.max()
            where = [i, *map(int, np.unravel_index(plane.argmax(), plane.shape))]
    return where


class Cuts:
    """The line or the planes to draw, given each axis's points.

    In 3D they pass through the peak of one field, unless they `project` the whole.
    """

    def __init__(self, points: dict[str, Array], psi: Any, project: bool) -> None:
        self._points = points
        self.project = project
        self.axes = [name for name, x in points.items() if len(x) > 1] or ["x"]
        if project and len(self.axes) < 3:
            raise ValueError(f"project needs a 3D field, but this one has {len(self.axes)} axes")
        self._through = dict.fromkeys(points, 0)
        if len(self.axes) == 3 and not project:
            self._through = dict(zip("xyz", _peak(psi), strict=True))
        self.names = ["xy", "xz", "yz"] if len(self.axes) == 3 else ["".join(self.axes)]

    def _step(self, name: str) -> slice:
        return slice(None, None, -(-len(self._points[name]) // _PIXELS))

    def along(self, name: str) -> Array:
        """Return the points that are drawn along an axis."""
        return self._points[name][self._step(name)]

    def place(self, cut: str) -> str:
        """Return where a cut lies, as a title."""
        others = [name for name in self._points if name not in cut]
        if self.project:
            return f"along ${others[0]}$"
        return ", ".join(f"${n} = {self._points[n][self._through[n]]:.3g}$" for n in others)

    def frame(self, t: float, psi: Any) -> MovieFrame:
        """Return what is drawn of a field."""
        if self.project:
            return MovieFrame(t, self._projections(psi))
        values = []
        for cut in self.names:
            index = [self._step(n) if n in cut else self._through[n] for n in self._points]
            shape = [len(self.along(name)) for name in cut]
            values.append(psi[..., *index].reshape(-1, *shape).astype(np.complex64))
        return MovieFrame(t, values)

    def _projections(self, psi: Any) -> list[Array]:
        dx, dy, dz = (x[1] - x[0] for x in self._points.values())
        over_z = []
        over_y = []
        over_x = np.zeros(1)
        for rho in _planes(psi):
            over_z.append(dz * rho.sum(axis=2))
            over_y.append(dy * rho.sum(axis=1))
            over_x = over_x + dx * rho
        sums = np.stack(over_z, axis=1), np.stack(over_y, axis=1), over_x
        return [each[:, *map(self._step, cut)] for each, cut in zip(sums, self.names, strict=True)]
