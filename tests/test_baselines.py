"""A comparison is only fair if the rivals solve the same problem."""

import pytest

import fastnlsw as nl
from benchmarks import baselines, common
from common import coarse, gap


@coarse
@pytest.mark.parametrize(
    ("kind", "boundary"),
    [
        (baselines.Scipy, "dirichlet"),
        (baselines.Ducc, "dirichlet"),
        (baselines.FftwPeriodic, "periodic"),
    ],
)
def test_baseline(kind, boundary):
    rival = common.baseline(kind, "30x24x20", 1, boundary)
    rival.advance(50)
    ours = nl.solve(common.problem("30x24x20", boundary), 50 * common.DT, common.DT)
    assert gap(rival.psi, ours.psi) < common.DT**2  # Their first step leaves out dF/dt.
