"""Formulas from a case file: arithmetic, and nothing else.

The text is parsed but never run. A new syntax tree is built from the few kinds of node that are
allowed, with every constant part worked out in floating point, and that tree becomes a function.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..support.checks import suggestion

LONGEST, DEEPEST = 10_000, 150
#: A long sum is cut into statements of this many terms, since Python's compiler recurses.
_TERMS = 50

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
        self.statements: list[ast.stmt] = []

    def parse(self, text: str) -> ast.expr:
        if len(text) > LONGEST:
            raise ValueError(f"the formula is longer than {LONGEST} characters")
        lines = [line.partition("#")[0] for line in text.translate(_SPELLINGS).splitlines()]
        try:
            tree = ast.parse(" ".join(" ".join(lines).split()), mode="eval")
        except (RecursionError, MemoryError):
            raise ValueError(
                "the formula is nested too deeply, or has thousands of terms"
            ) from None
        except (SyntaxError, ValueError) as error:
            cause = getattr(error, "msg", error)
            hint = "" if "nest" in str(cause) else ". Write products with *, as in 2*x"
            raise ValueError(f"cannot read the formula {text[:60]!r}: {cause}{hint}") from None
        return self._build(tree.body, 0)

    def _build(self, node: ast.expr, depth: int) -> ast.expr:
        if depth > DEEPEST:
            raise ValueError(f"the formula is nested too deeply: over {DEEPEST} levels")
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
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return self._chain(node, depth)
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(name, [self._build(each, depth + 1) for each in arguments])
        kind = type(getattr(node, "op", node)).__name__
        raise ValueError(f"a formula may hold only arithmetic and known functions, not {kind}")

    def _chain(self, node: ast.expr, depth: int) -> ast.expr:
        """Build a + b − c …, which Python nests to the left although the writer did not."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            links.append(node)
            node = node.left
        a = self._build(node, depth + 1)
        for count, link in enumerate(reversed(links), 1):
            b = self._build(link.right, depth + 1)
            power = (
                b.value if isinstance(link.op, ast.Pow) and isinstance(b, ast.Constant) else None
            )
            if isinstance(power, float) and power in range(2, 9):  # Faster as products.
                b = ast.Constant(int(power))
            a = _fold(ast.BinOp(a, link.op, b), _OPERATORS[type(link.op)], [a, b])
            if count % _TERMS == 0 and not isinstance(a, ast.Constant):
                name = f"_{len(self.statements)}"
                self.statements.append(ast.Assign([ast.Name(name, ast.Store())], a))
                a = ast.Name(name, ast.Load())
        return a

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
    # With NumPy's numbers 1/0 is infinite, and so exp(−1/t) has a value at t = 0.
    opening = "t = _float(t)" if "t" in names else "pass"
    tree = ast.parse(f"def formula({', '.join(names)}): {opening}")
    assert isinstance(tree.body[0], ast.FunctionDef)
    result = parts[0] if len(parts) == 1 else ast.Tuple(parts, ast.Load())
    tree.body[0].body += [*builder.statements, ast.Return(result)]
    scope = {"__builtins__": {}, "__name__": "formula", "_float": np.float64, **FUNCTIONS}
    exec(compile(ast.fix_missing_locations(tree), "<formula>", "exec"), scope)
    return scope["formula"]


def names_in(text: str) -> set[str]:
    """Return the names that a formula mentions."""
    code = re.sub("#.*", "", text.translate(_SPELLINGS))
    return set(re.findall(r"(?<![\w.])[A-Za-z]\w*", code))
