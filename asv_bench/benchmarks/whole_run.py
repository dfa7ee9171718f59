"""Memory, the cold start, and the error."""

import numpy as np

import fastnlsw as nl

from . import common

SMALL_RUN = """
import numpy as np, fastnlsw as nl
grid = nl.Grid([(-8, 8)] * 3, 32)
psi0 = lambda x, y, z: np.exp(-(x**2 + y**2 + z**2) / 4)
nl.solve(nl.Problem(grid, eps=0.1, psi0=psi0, nonlinearity=nl.cubic(-1)), 0.01, 1e-3)
"""


class Solve:
    params = (["tiled", "fftw"][: 1 if common.SMOKE else None],)
    param_names = ("engine",)

    def setup(self, engine):
        common.stepper("64x64x64", engine=engine).advance(1)

    def peakmem_solve(self, engine):
        nl.solve(common.problem("256x256x256"), 2 * common.DT, common.DT, engine=engine)

    def peakmem_large_solve(self, engine):
        """This needs 9 GB, with its weights recomputed."""
        nl.solve(common.problem("512x512x512"), 2 * common.DT, common.DT, engine=engine)

    def time_set_up(self, engine):
        common.stepper("128x128x128", engine=engine)


class ColdStart:
    def setup(self):
        exec(SMALL_RUN, {})  # This fills the cache.

    def timeraw_second_process(self):
        return SMALL_RUN


class Error:
    params = (["ewi", "two-scale"], [2, 4])
    param_names = ("method", "order")
    unit = "H1 error"

    def track_error(self, method, order):
        problem = common.problem(
            "256",
            eps=1 / 8,
            psi0=lambda x: np.pi**-0.25 * common.gaussian(x),
            omega=common.gaussian,
            alpha=0,
        )
        exact = nl.solve(problem, 1, 2e-5, order=4)
        return nl.error(nl.solve(problem, 1, 1 / 1280, method=method, order=order), exact)
