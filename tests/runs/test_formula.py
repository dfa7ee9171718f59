import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastnlsw.runs.formula import compile_formulas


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
    ],
    ids=lambda value: str(value)[:24],
)
def test_value(text, value):
    assert at(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "only arithmetic"),
        ("open('f')", "only arithmetic"),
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
        ("x" + "+x" * 4000, "nested"),
        ("x" * 20000, "longer than"),
        ("2x", "as in 2\\*x"),
        ("sinn(x)", "did you mean 'sin'"),
        ("y", "unknown name 'y'"),
    ],
    ids=lambda value: value[:24],
)
def test_refusal(text, message):
    with pytest.raises(ValueError, match=message):
        at(text)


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
