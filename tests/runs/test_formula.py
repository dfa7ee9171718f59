import math

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastnlsw.runs.cases.formula import compile_formulas


def at(text, x=0.7):
    return compile_formulas([text], ["x"], {"k": 2})(np.float64(x))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + x^2*3", 2.47),
        ("-x^2", -0.49),
        ("2^3^2", 512),
        ("2^-1 + 1/2", 1),
        ("(-2)^2*x", 2.8),
        ("sech(k*x)", 1 / np.cosh(1.4)),
        ("exp(i*pi) + 1j*x", -1 + 0.7j),
        ("2·π − x", 2 * np.pi - 0.7),
        (" max(x, 1)\n + atan2(0, -1)", 1 + np.pi),
        ("10^20/10^19", 10),
        ("x  # One term (of two)\n + 2*x  # And the other", 2.1),
        ("x\xa0+\u202f1", 1.7),
        ("+".join(["2*x"] * 1500), 2100),
        ("4*(abs(x) < 1) + (x >= 1) - (x > 0) - (x > 0.1)", 2),
        ("(0 < x < 1) + 2*(0 < x < 0.5) + 4*(1 > 0.8 ≥ x != 3)", 5),
        ("(x > 0 and x > 1) + 2*(x > 0 or x > 1) + 4*(not x == 1)", 6),
        ("where(x < 1, 2j, x) + where(x > 1, 2, x)", 0.7 + 2j),
        ("heaviside(x) + 2*heaviside(-x) + heaviside(x - 0.7) + heaviside(0, 0.25)", 1.75),
        ("erf(x) + erf(1)", math.erf(0.7) + math.erf(1)),
    ],
    ids=lambda value: str(value)[:24],
)
def test_value(text, value):
    assert at(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "only arithmetic"),
        ("open('f')", "unknown function 'open'"),
        ("eval(x)", "unknown function"),
        ("x.real", "only arithmetic"),
        ("[x for x in (1,)]", "only arithmetic"),
        ("(lambda: 1)()", "only arithmetic"),
        ("(k := 1)", "only arithmetic"),
        ("exp(x, x)", "takes 1 argument"),
        ("exp(x, out=x)", "only arithmetic"),
        ("1 << 99999999", "only arithmetic"),
        ("9**9**9", "too large"),
        ("x*9^9^9^9", "too large"),
        ("1" + "0" * 400, "too large"),
        ("1/0", "undefined"),
        ("(" * 4000 + "x" + ")" * 4000, "nested"),
        ("-" * 9000 + "x", "nested"),
        ("sin(" * 151 + "x" + ")" * 151, "over 150 levels"),
        ("0.5(x^2)", r"a \* is missing after '0.5'"),
        ("k(x + 1)", r"a \* is missing after 'k'"),
        ("(x + 1)(x - 1)", r"a \* is missing after 'x \+ 1'"),
        ("sin(x)(2)", r"a \* is missing"),
        ("x" * 20000, "longer than"),
        ("2x", "as in 2\\*x"),
        ("sinn(x)", "did you mean 'sin'"),
        ("y", "unknown name 'y'"),
        ("π·x^2 + x[0]^2", r"not 'x\[0\]'"),
        ("1 + (x^2 > 0) & (x < 1)", r"not '1 \+ \(x\^2 > 0\) & \(x < 1\)'. Write and"),
        ("1 if x > 0 else 2", "Write where"),
        ("np.sin(x)", "not 'np.sin\\(x\\)'"),
        ("1,5*x", "decimals with a point"),
        ("i*x < 1", "'i\\*x' is complex"),
        ("where(x, 1)", "where takes 3"),
        ("randn()", "only in a field"),
    ],
    ids=lambda value: value[:24],
)
def test_refusal(text, message):
    with pytest.raises(ValueError, match=message):
        at(text)


@pytest.mark.slow
def test_any_formula_within_the_limits_is_read():
    assert at("x" + "+x" * 4999) == pytest.approx(3500)
    assert at("sin(" * 150 + "x" + ")" * 150) == pytest.approx(0.1380, abs=2e-3)
    text, value = "x", 0.7
    for _ in range(70):
        text, value = f"sin({text}{'+x' * 60})", np.sin(value + 42)
    assert at(text) == pytest.approx(value)


@pytest.mark.parametrize("text", ["abs(psi)^2", "-abs(u)^2*u"])
def test_a_nonlinearity_in_psi_is_told_to_use_rho(text):
    with pytest.raises(ValueError, match=r"write rho for abs\((psi|u)\)\^2"):
        compile_formulas([text], ["rho"], {})


terms = st.recursive(
    st.sampled_from(["x", "k", "1.5", "3"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from("+-*"), inner).map(" ".join)
        | st.tuples(st.sampled_from(["-({})", "sin({})", "({})^2"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        )
    ),
    max_leaves=8,
)


@given(terms)
def test_agrees_with_python(text):
    assert at(text) == pytest.approx(
        eval(text.replace("^", "**"), {"x": 0.7, "k": 2, "sin": np.sin})
    )


def test_division_by_a_time_of_zero_gives_the_limit():
    with np.errstate(divide="ignore"):
        assert compile_formulas(["x + exp(-1/t)"], ["x", "t"], {})(2.0, 0.0) == 2


def test_choices_are_the_same_for_arrays_and_in_compiled_code():
    text = "where(0 < x <= 1 or x < -2, erf(x), 3) + heaviside(x - 1)"
    formula, x = compile_formulas([text], ["x"], {}), np.array([-3.0, -1, 0.5, 1, 2])
    wanted = [math.erf(-3), 3, math.erf(0.5), math.erf(1) + 0.5, 4]
    assert formula(x) == pytest.approx(wanted)
    assert list(map(numba.njit(formula), x)) == pytest.approx(wanted)
