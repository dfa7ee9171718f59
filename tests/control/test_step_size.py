"""The step-size rule by itself, on numbers."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastnlsw.control import step_size

positive = st.floats(-8, 3).map(lambda exponent: 10.0**exponent)
orders = st.sampled_from([2, 3, 4, 6])


@given(st.integers(1, 5000), positive)
def test_equal_steps_share_the_budget(steps, duration):
    dt = duration / steps
    total = sum(step_size.allowed_error(1e-6, dt, duration, n, dt) for n in range(steps))
    assert total == pytest.approx(1e-6)


def test_steps_that_shrink_without_end_add_only_a_logarithm():
    steps = 10_000
    total = sum(step_size.allowed_error(1, 1e-12, 1, taken, 0.1) for taken in range(steps))
    assert 1 < total < math.log(steps) / 2


@given(positive, st.floats(0.4, 9), orders)
def test_one_estimate_finds_the_step_if_the_error_follows_its_order(best, excess, order):
    """The error of a step is Cτᵖ⁺¹, and a step is allowed an error in proportion to τ."""
    dt = excess * best
    assert step_size.optimal_step(dt, excess**order, order, known=0) == pytest.approx(best)


@given(positive, st.floats(0, 1e300), orders)
def test_no_estimate_changes_the_step_wildly(dt, ratio, order):
    assert 0.0999 * dt < step_size.optimal_step(dt, ratio, order, known=0) <= 3 * dt


def test_a_short_step_to_a_hosts_time_does_not_shorten_the_next():
    assert step_size.optimal_step(1e-9, 1e-60, 6, known=0.1) == 0.1
    assert step_size.optimal_step(0.1, 64, 6, known=0.1) == pytest.approx(0.05)


@given(st.none() | positive, positive, positive, positive)
def test_the_next_step_is_near_the_optimal_one_and_within_its_bound(present, optimal, bound, end):
    dt = step_size.next_step(present, optimal, bound, end)
    assert dt <= bound
    assert 1 / 1.4 < dt / min(optimal, bound) < 1.18


def test_a_step_that_will_do_is_kept():
    assert step_size.next_step(0.0123, 0.015, math.inf, 1) == 0.0123
    assert step_size.next_step(0.0123, 0.015, 0.0122, 1) < 0.0123
    assert step_size.next_step(0.0123, 0.02, math.inf, 1) == pytest.approx(0.02, rel=0.05)


def test_rounding_does_not_change_the_step():
    steps = {step_size.next_step(None, 0.0123 * (1 + n * 1e-13), 1, 1) for n in range(-9, 9)}
    assert len(steps) == 1


@pytest.mark.parametrize(
    ("error", "allowed", "stands"),
    [(0.7, 0.1, True), (0.9, 0.1, False), (0.1, 1e-6, True), (3, 1, True), (5, 1, False)],
)
def test_which_segments_stand(error, allowed, stands):
    assert step_size.is_acceptable(error, allowed, budget=1) == stands


@given(st.floats(0, 1e4), st.integers(5, 10_000), st.integers(1, 5), st.floats(0.1, 300))
def test_a_segment_leaves_no_rest_too_short_for_an_estimate(wanted, remaining, least, estimate):
    steps = step_size.segment_steps(wanted, remaining, least, estimate)
    assert least <= steps <= remaining
    assert steps == remaining or remaining - steps >= least


def test_a_long_run_makes_few_estimates():
    done = []
    while (remaining := 100_000 - sum(done)) > 0:
        wanted = step_size.steps_until_estimate(sum(done), 100_000, estimate_steps=2.5)
        done.append(step_size.segment_steps(wanted, remaining, 1, estimate_steps=2.5))
    assert 3 < len(done) < 12
