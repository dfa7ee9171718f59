"""Lengths times L, times by L² and ψ by A: for powers of two, nothing else may change."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import fastnlsw as nl
from common import BOUNDARIES, gap


def rescaled(length, amplitude, eps, boundary, strength, fraction, terms):
    rate, density = length**-2, amplitude**2
    grid = nl.Grid((-9 * length, 10 * length), 64, boundary)
    x = grid.coords[0] / length
    psi0 = amplitude * np.exp(-(x**2) / 2 + 0.4j * x)
    given = {
        "potential": lambda y, t: rate * (y / length) ** 2 * (1 + 0.1 * np.sin(t * rate)),
        "source": rate * amplitude * np.exp(-((x - 1) ** 2)),
    }
    return nl.Problem(
        grid,
        eps=eps * length,
        psi0=psi0,
        psi1=1j * fraction * rate * psi0 / eps**2 if eps and fraction else None,
        nonlinearity=nl.saturable(strength * rate / density, ("saturable" in terms) / density),
        **{name: given[name] for name in terms if name in given},
    )


def outcome(length, amplitude, problem, steps, options):
    """Return the solution in the first units, and the warnings without their numbers."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            dt = None if "rtol" in options else length**2 / steps
            stepper = nl.Stepper(rescaled(length, amplitude, *problem), dt, **options)
            stepper.advance_to(length**2)
            end = stepper.state()
            result = [stepper.method, stepper.order, (end.psi / amplitude).tolist()]
            result.append(pytest.approx(end.energy() * length / amplitude**2, rel=1e-12))
        except nl.BlowUpError:
            result = "blow-up"
    return result, [re.sub(r"[-+\d.e]*\d", "", str(warning.message)) for warning in caught]


@pytest.mark.slow
@settings(max_examples=80)
@given(
    st.integers(-90, 90),
    st.integers(-30, 30),
    st.tuples(
        st.sampled_from([0, 1e-14, 0.02, 0.1, 0.5]),
        st.sampled_from(BOUNDARIES),
        st.sampled_from([0, -0.01, -1, 6]),
        st.sets(st.sampled_from(["potential", "source", "saturable"])),
    ),
    st.sampled_from([0, 0.003, 0.3]),
    st.sampled_from([40, 300]),
    st.fixed_dictionaries(
        {
            "method": st.sampled_from(["ewi", "damped", "two-scale", "split"]),
            "order": st.sampled_from([2, 4]),
        }
    )
    | st.just({"rtol": 1e-3}),
)
def test_the_same_bits_and_warnings(length, amplitude, problem, fraction, steps, options):
    eps, boundary, strength, terms = problem
    problem = eps, boundary, strength, fraction if eps > 1e-3 else 0, terms
    expected, said = outcome(1.0, 1.0, problem, steps, options)
    assume(expected != "blow-up")  # Two blow-ups would be equal, and show nothing.
    found, heard = outcome(2.0**length, 2.0**amplitude, problem, steps, options)
    assert heard == said
    assert found == expected


@pytest.mark.parametrize("unit", [1e-16, 1, 1e20])
def test_klein_gordon_in_any_units(unit):
    grid = nl.Grid((-20 * unit, 20 * unit), 128, "periodic")
    u, k = np.exp(-((grid.coords[0] / unit) ** 2) / 2), 2 * np.pi * np.fft.fftfreq(128, 40 / 128)
    exact = np.fft.ifft(np.fft.fft(u) * np.cos(3 * np.sqrt(k * k + 0.25))) * np.exp(1.5j)
    problem = nl.Problem(grid, eps=unit, psi0=u, psi1=0.5j * u / unit**2)
    assert gap(nl.solve(problem, 3 * unit**2, unit**2 / 100).psi, exact) < 1e-13


@pytest.mark.parametrize("length", [2.0**-40, 2.0**40])
def test_a_tolerance_in_any_units(length):
    problem = 0.1, "periodic", -1, 0.003, ()
    exact = nl.solve(rescaled(1.0, 1.0, *problem), 1, 1e-4, order=4).psi
    with warnings.catch_warnings():  # The reference fractions the grid.
        warnings.filterwarnings("ignore", ".*on this grid")
        # tol is in the norm ‖e‖ + ‖∇e‖, whose two parts scale as √L and 1/√L.
        tol = 1e-6 * max(length, 1 / length) ** 0.5
        solution = nl.solve(rescaled(length, 1.0, *problem), length**2, tol=tol)
    assert solution.steps < 1000
    assert gap(solution.psi, exact) < 1e-6


def test_what_no_number_can_hold_is_refused():
    with pytest.raises(ValueError, match="beyond the range of complex64"):
        nl.Stepper(rescaled(1e-16, 1.0, 0.1, "periodic", 0, 0, ()), 1e-34, dtype=np.complex64)
    with pytest.raises(ValueError, match="no double can hold"):
        nl.Stepper(rescaled(1.0, 1.0, 1e-20, "periodic", 0, 0.3, ()), 0.01)
