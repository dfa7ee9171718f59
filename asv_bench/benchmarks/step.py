"""The time of one step."""

from . import baselines, common, hosts

SIZES = ["256", "4096", "256x256", "2048x2048", "64x64x64", "128x128x128", "256x256x256"]


class Step:
    params = (SIZES[::4] if common.SMOKE else SIZES, ["tiled", "fftw"], [1, 2])
    param_names = ("cells", "engine", "threads")

    def setup(self, cells, engine, threads):
        self.stepper = common.stepper(cells, engine=engine, threads=threads)
        self.stepper.advance(1)

    def time_step(self, *_):
        self.stepper.advance(1)


class Variant:
    params = (list(common.VARIANTS)[:: 5 if common.SMOKE else 1],)
    param_names = ("variant",)

    def setup(self, variant):
        self.stepper = common.stepper("128x128x128", variant, threads=2)
        self.stepper.advance(1)

    def time_step(self, _):
        self.stepper.advance(1)


class CellCount:
    params = (common.AWKWARD[: 1 if common.SMOKE else None],)
    param_names = ("cells",)

    def setup(self, cells):
        self.stepper = common.stepper(cells, threads=2)
        self.stepper.advance(1)

    def time_step(self, _):
        self.stepper.advance(1)


class Host:
    params = (
        ["Coupled", "Measuring", "Transforming"],
        common.HOSTED[: 1 if common.SMOKE else None],
    )
    param_names = ("host", "cells")

    def setup(self, name, cells):
        self.host = getattr(hosts, name)(cells, threads=2)
        self.host.advance(2)

    def time_call(self, *_):
        self.host.advance(1)


class Baseline:
    """These do not change with our commits, so they show how the machine itself has changed."""

    params = (["Scipy", "Ducc", "BareFftw", "DuccPeriodic"][: 1 if common.SMOKE else None],)
    param_names = ("baseline",)

    def setup(self, name):
        boundary = "periodic" if "Periodic" in name else "dirichlet"
        self.baseline = common.baseline(getattr(baselines, name), "128x128x128", boundary=boundary)
        self.baseline.advance(2)

    def time_step(self, _):
        self.baseline.advance(1)
