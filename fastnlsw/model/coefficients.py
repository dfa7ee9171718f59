"""An f that depends on x or t, as a function of the densities and of some real *coefficients*.

In g(x, t)·ρ, the coefficient is g. It is sampled as V is: only once if it is steady, and as a
single number if it is uniform. If f cannot be traced, the coordinates and t are its coefficients.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from inspect import Parameter
from typing import Any, NamedTuple

import numpy as np

from ..aliases import Array
from ..compiled import branchless, fusion
from ..support.tracing import Tape


class Coefficient(NamedTuple):
    """`function(coords, t)`, and on which of the two it depends."""

    function: Callable[[Sequence[Array], float], Any]
    is_uniform: bool
    is_steady: bool

    @property
    def place(self) -> int:
        """Steady fields come first, then those that depend on time, and then the numbers."""
        return 2 if self.is_uniform else int(not self.is_steady)


@dataclass(frozen=True)
class Separated:
    """f as a `function` of the densities and then the `coefficients`, in order of their places.

    If f could not be traced, it is the user's own function, and takes them by these `keywords`.
    """

    function: Callable[..., Any]
    coefficients: Sequence[Coefficient] = ()
    keywords: Sequence[str] = ()

    def __call__(self, *inputs: Any) -> Any:
        count = len(inputs) - len(self.keywords)
        named = dict(zip(self.keywords, inputs[count:], strict=True))
        return self.function(*inputs[:count], **named)


def further_parameters(function: Callable[..., Any], components: int, ndim: int) -> list[str]:
    """Return which of x, y, z and t a function takes after its densities.

    It takes none unless one of them lacks a default, so that `lambda rho, x=2.0` keeps its 2.
    """
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # It has no signature to inspect.
        return []
    variadic = Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD
    if any(each.kind is Parameter.VAR_POSITIONAL for each in parameters[:components]):
        further = [each for each in parameters if each.kind is Parameter.KEYWORD_ONLY]
    else:
        further = [each for each in parameters[components:] if each.kind not in variadic]
    required = [each.name for each in further if each.default is Parameter.empty]
    known = [*"xyz"[:ndim], "t"]
    for name in required:
        if name not in known:
            raise TypeError(
                f"nonlinearity must take one density per component, and psi0 has {components}. Any "
                f"further parameter must be one of {', '.join(known)}, which {name} is not"
            )
    return [each.name for each in further if each.name in known] if required else []


def _variable(name: str) -> Coefficient:
    if name == "t":
        return Coefficient(lambda coords, t: np.float64(t), is_uniform=True, is_steady=False)
    axis = "xyz".index(name)
    return Coefficient(lambda coords, t: coords[axis], is_uniform=False, is_steady=True)


def _from_tape(tape: Tape, components: int, names: Sequence[str]) -> Separated | None:
    """Cut a tape where its steps first meet a density, or return None if that cannot be done."""
    inputs = ["rho"] * components + list(names)
    needs = [{name} for name in inputs]
    for step in tape.steps[len(inputs) :]:
        needs.append(set().union(*(needs[place] for place in step.operands)))
    with_rho = [n for n in range(len(inputs), len(needs)) if "rho" in needs[n]]
    used = {*tape.outputs, *(place for n in with_rho for place in tape.steps[n].operands)}
    without_rho = sorted(n for n in used if "rho" not in needs[n])
    types = [np.dtype(float)] * len(inputs)
    types += [
        step.dtype if step.function else np.asarray(step.value).dtype
        for step in tape.steps[len(inputs) :]
    ]

    def coefficient(n: int, part: Callable[[Any], Any]) -> Coefficient:
        ancestors = {n}
        for m in range(n, 0, -1):
            ancestors.update(tape.steps[m].operands if m in ancestors else ())
        skipped = set(range(len(needs))) - ancestors

        def evaluate(coords: Sequence[Array], t: float) -> Any:
            variables = [_variable(name).function(coords, t) for name in names]
            (values,) = tape.results([np.zeros(1)] * components + variables, [n], skipped=skipped)
            return 1.0 * part(values)

        return Coefficient(evaluate, is_uniform=needs[n] == {"t"}, is_steady="t" not in needs[n])

    scope: dict[str, Any] = {"np": np, "branchless": branchless}
    coefficients: dict[str, Coefficient] = {}
    lines = []
    for n in without_rho:
        if not needs[n]:
            scope[f"v{n}"] = tape.steps[n].value
        elif types[n].kind == "c":
            coefficients |= {f"re{n}": coefficient(n, np.real), f"im{n}": coefficient(n, np.imag)}
            lines.append(f"v{n} = re{n} + 1j * im{n}")
        else:
            coefficients[f"c{n}"] = coefficient(n, np.real)
            lines.append(f"v{n} = c{n} != 0" if types[n].kind == "b" else f"v{n} = c{n}")
    for n in with_rho:
        step = tape.steps[n]
        is_complex = any(types[place].kind == "c" for place in step.operands)
        code = fusion.expression(step, tape.steps[step.operands[-1]].value, is_complex)
        if code is None:
            return None
        lines.append(f"v{n} = {code}")
    lines.append("return " + ", ".join(f"v{n}" for n in tape.outputs))
    ordered = sorted(coefficients, key=lambda name: coefficients[name].place)
    parameters = ", ".join([*(f"v{k}" for k in range(components)), *ordered])
    exec("\n    ".join([f"def nonlinearity({parameters}):", *lines]), scope)
    return Separated(scope["nonlinearity"], [coefficients[name] for name in ordered])


def separated(function: Callable[..., Any], components: int, names: Sequence[str]) -> Separated:
    """Return an f with these further parameters, as it is now."""
    names = sorted(names, key=lambda name: name == "t")
    whole = Separated(function, [_variable(name) for name in names], names)
    tape = Tape(whole, list(np.ones((components + len(names), 1))))
    return (_from_tape(tape, components, names) if tape.is_universal else None) or whole
