"""A team of workers gives the bits of one, however many of them get a core."""

import numpy as np
import pytest

import fastnlsw as nl
from common import packet
from fastnlsw.compiled import threads


def stepped(count):
    stepper = nl.Stepper(packet((160, 150)), 0.01, order=4, threads=count)
    assert f"threads={count}" in repr(stepper)
    stepper.advance(200)
    return stepper.psi


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 5])
def test_more_workers_than_cores_or_as_many(count):
    assert np.array_equal(stepped(count), stepped(1))


@pytest.mark.slow
def test_workers_that_run_one_after_another(monkeypatch):
    def in_turn(function, job, workers):
        for worker in reversed(range(workers)):
            threads._run_one(function, job, worker)

    expected = stepped(1)
    monkeypatch.setattr(threads, "_run_in_pool", in_turn)
    assert np.array_equal(stepped(3), expected)


@pytest.mark.slow
def test_a_blow_up_dismisses_the_team():
    problem = packet((160, 150), nonlinearity=nl.cubic(1e6))
    with pytest.raises(nl.BlowUpError):
        nl.Stepper(problem, 0.01, threads=2).advance(1000)
