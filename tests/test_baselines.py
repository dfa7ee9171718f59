"""A comparison is only fair if the rivals solve the same problem."""

import pytest

import fastnlsw as nl
from benchmarks import baselines, common, etdrk, problems, rivals, xmds
from common import coarse, gap


@pytest.mark.slow
@coarse
@pytest.mark.parametrize(
    ("kind", "boundary"),
    [
        (baselines.Scipy, "dirichlet"),
        (baselines.Ducc, "dirichlet"),
        (baselines.FftwPeriodic, "periodic"),
        (baselines.DuccPeriodic, "periodic"),
    ],
)
def test_baseline(kind, boundary):
    rival = common.baseline(kind, "30x24x20", 1, boundary)
    rival.advance(50)
    ours = nl.solve(common.problem("30x24x20", boundary), 50 * common.DT, common.DT)
    assert gap(rival.psi, ours.psi) < common.DT**2  # Their first step leaves out dF/dt.


@pytest.mark.slow
@coarse
@pytest.mark.parametrize("rival", [rivals.scipy_splitting, rivals.ducc_splitting])
def test_rival_splitting(rival):
    task = problems.cloud(24)._replace(t_end=0.2)
    assert gap(rival(task, 4, threads=1), task.solve("split", 6, 44).psi) < 1e-13


@pytest.mark.parametrize("eps", [0, 0.3])
def test_rival_ode_integration(eps):
    task = problems.trap(eps)._replace(t_end=0.2)
    assert gap(rivals.scipy_ode(task, 1e-10), task.solve("split", 6, 1000).psi) < 1e-8


@pytest.mark.slow
@pytest.mark.skipif(not xmds.is_installed(), reason="XMDS2 is not installed")
@pytest.mark.parametrize(
    "settings",
    [
        {"method": xmds.splitting, "steps": 20},
        {"method": xmds.runge_kutta, "algorithm": "RK4", "steps": 400, "shift": 10},
    ],
)
def test_the_programs_for_xmds2(settings):
    task = problems.stirred(0)._replace(t_end=0.1)
    _, (psi,) = xmds.Program(task, threads=1, **settings)([1])
    assert gap(psi, task.solve("split", 6, 1000).psi) < 1e-7


@pytest.mark.slow
@pytest.mark.skipif(not etdrk.is_installed(), reason="exponax is not installed")
def test_the_program_for_exponax():
    task = problems.gaussian(0.2)._replace(t_end=0.1)
    _, (psi,) = etdrk.Program(task, threads=1, steps=100)([1])
    assert gap(psi, task.solve("split", 6, 1000).psi) < 1e-9
