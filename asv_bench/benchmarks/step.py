"""The time of one step."""

from . import baselines, common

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
    params = (list(common.VARIANTS)[:: 3 if common.SMOKE else 1],)
    param_names = ("variant",)

    def setup(self, variant):
        self.stepper = common.stepper("128x128x128", variant, threads=2)
        self.stepper.advance(1)

    def time_step(self, _):
        self.stepper.advance(1)


class Baseline:
    """These do not change with our commits, so they show how the machine itself has changed."""

    params = (["Scipy", "Ducc", "BareFftw"],)
    param_names = ("baseline",)

    def setup(self, name):
        self.baseline = common.baseline(getattr(baselines, name), "128x128x128")
        self.baseline.advance(2)

    def time_step(self, _):
        self.baseline.advance(1)
