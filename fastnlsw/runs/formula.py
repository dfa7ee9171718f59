"""Formulas from a case file: arithmetic, and nothing else.

The text is parsed but never run. A new syntax tree is built from the few kinds of node that are
allowed, with every constant part worked out in floating point, and that tree becomes a function.
"""

import ast
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..checks import suggestion

LONGEST, DEEPEST = 10_000, 150

_SAME = "sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh arctan2"
_SAME += " exp expm1 log log10 log1p sqrt abs sign hypot real imag conj"
FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in _SAME.split()}
FUNCTIONS |= {name.replace("arc", "a"): f for name, f in FUNCTIONS.items() if "arc" in name}
FUNCTIONS |= {"ln": np.log, "min": np.minimum, "max": np.maximum}
#: Each of these is one over another function.
RECIPROCALS = {"sech": "cosh", "csch": "sinh", "coth": "tanh"}
CONSTANTS = {"pi": np.pi, "e": np.e, "i": 1j}

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
# ^ is replaced before parsing, since Python would give it a lower precedence than +.
_SPELLINGS = str.maketrans({"^": "**", "−": "-", "·": "*", "π": "pi", "ρ": "rho", "ε": "eps"})


class _Builder:
    def __init__(self, variables: Sequence[str], constants: Mapping[str, complex]) -> None:
        self._variables, self._constants = variables, {**CONSTANTS, **constants}
        self.used: set[str] = set()

    def parse(self, text: str) -> ast.expr:
        if len(text) > LONGEST:
            raise ValueError(f"the formula is longer than {LONGEST} characters")
        try:
            tree = ast.parse(" ".join(text.translate(_SPELLINGS).split()), mode="eval")
        except (RecursionError, MemoryError):
            raise ValueError("the formula is nested too deeply") from None
        except (SyntaxError, ValueError) as error:
            cause = getattr(error, "msg", error)
            hint = "" if "nest" in str(cause) else ". Write products with *, as in 2*x"
            raise ValueError(f"cannot read the formula {text[:60]!r}: {cause}{hint}") from None
        return self._build(tree.body, 0)

    def _build(self, node: ast.expr, depth: int) -> ast.expr:
        if depth > DEEPEST:
            raise ValueError("the formula is nested too deeply")
        match node:
            case ast.Constant(int() | float() | complex() as value) if not isinstance(value, bool):
                return _fold(node, lambda: value + 0.0, [])
            case ast.Name(name) if name in self._variables:
                self.used.add(name)
                return ast.Name(name, ast.Load())
            case ast.Name(name) if name in self._constants:
                return _fold(node, lambda: self._constants[name] + 0.0, [])
            case ast.Name(name):
                known = [*self._variables, *self._constants]
                raise ValueError(f"unknown name {name!r}: {suggestion(name, known)}")
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                inner = self._build(operand, depth + 1)
                return _fold(ast.UnaryOp(sign, inner), _OPERATORS[type(sign)], [inner])
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                a, b = self._build(left, depth + 1), self._build(right, depth + 1)
                power = b.value if isinstance(op, ast.Pow) and isinstance(b, ast.Constant) else None
                if isinstance(power, float) and power in range(2, 9):  # Faster as products.
                    b = ast.Constant(int(power))
                return _fold(ast.BinOp(a, op, b), _OPERATORS[type(op)], [a, b])
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, [self._build(each, depth + 1) for each in arguments])
        kind = type(getattr(node, "op", node)).__name__
        raise ValueError(f"a formula may hold only arithmetic and known functions, not {kind}")

    def _call(self, name: str, arguments: list[ast.expr]) -> ast.expr:
        if name in RECIPROCALS:
            inner = self._call(RECIPROCALS[name], arguments)
            return _fold(ast.BinOp(ast.Constant(1.0), ast.Div(), inner), np.reciprocal, [inner])
        if name not in FUNCTIONS:
            known = [*FUNCTIONS, *RECIPROCALS]
            raise ValueError(f"unknown function {name!r}: {suggestion(name, known)}")
        if len(arguments) != (count := getattr(FUNCTIONS[name], "nin", 1)):
            raise ValueError(f"{name} takes {count} argument(s), not {len(arguments)}")
        return _fold(
            ast.Call(ast.Name(name, ast.Load()), arguments, []), FUNCTIONS[name], arguments
        )


def _fold(node: ast.expr, function: Callable[..., Any], arguments: list[ast.expr]) -> ast.expr:
    """Return the node, or its value if all its arguments are constants."""
    values = [np.array(each.value) for each in arguments if isinstance(each, ast.Constant)]
    if len(values) < len(arguments):
        return node
    try:
        with np.errstate(all="ignore"):
            value = np.array(function(*values))
    except (OverflowError, TypeError):
        value = np.array(np.nan)
    if not np.isfinite(value):
        raise ValueError("a constant part of the formula is too large or undefined")
    return ast.Constant(value.item())


def compile_formulas(
    texts: Sequence[str], variables: Sequence[str], constants: Mapping[str, complex]
) -> Callable[..., Any]:
    """Return a function of the variables: one formula's value, or a tuple for several.

    A last variable "t" is left out if no formula uses it.
    """
    builder = _Builder(variables, constants)
    parts = [builder.parse(text) for text in texts]
    names = [name for name in variables if name != "t" or name in builder.used]
    tree = ast.parse(f"lambda {', '.join(names)}: 0", mode="eval")
    assert isinstance(tree.body, ast.Lambda)
    tree.body.body = parts[0] if len(parts) == 1 else ast.Tuple(parts, ast.Load())
    code = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    return eval(code, {"__builtins__": {}, **FUNCTIONS})
