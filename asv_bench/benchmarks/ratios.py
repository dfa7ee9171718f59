"""Times over that of a plain step, taken by turns. A noisy machine moves these least."""

from functools import partial

from . import baselines, common, hosts
from .common import CUBE
from .timing import race

ours = partial(common.stepper, threads=2)
ducc = partial(common.baseline, baselines.Ducc)
VARIANTS = "moving potential", "moving potential, of numbers", "eps 0"

#: Each ratio's rival and its cells, and the cells of the plain step that it is held against.
PAIRS = {f"host, {c}": (partial(hosts.Coupled, threads=2), c, c) for c in common.HOSTED}
PAIRS["step and energy"] = partial(hosts.Measuring, threads=2), CUBE, CUBE
PAIRS |= {name: (partial(ours, variant=name), CUBE, CUBE) for name in VARIANTS}
PAIRS |= {f"{c} over 128x128x128": (ours, c, "128x128x128") for c in common.AWKWARD}
PAIRS |= {f"ducc0, {c}": (ducc, c, c) for c in (CUBE, *common.AWKWARD, "1023")}


class Ratio:
    params = (list(PAIRS)[: 1 if common.SMOKE else None],)
    param_names = ("pair",)
    unit = "ratio"

    def track_time_per_point(self, name):
        rival, cells, plain = PAIRS[name]
        first, second = race({0: rival(cells), 1: ours(plain)}, 1 if common.SMOKE else 7).values()
        return first / second * common.grid(plain).size / common.grid(cells).size
