"""Formulas from a case file: arithmetic and comparisons, and nothing else.

The text is parsed but never run. A new syntax tree is built from the few kinds of node that are
allowed, with every constant part worked out in floating point, and that tree becomes a function.
"""

import ast
import functools
import operator
import re
import sys
import threading
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

import numpy as np

from ...support.checks import suggestion
from .functions import COUNTS, FUNCTIONS, RECIPROCALS, Noise

LONGEST = 10_000
DEEPEST = 150
#: A formula is cut into statements of about this many levels, since Python's compiler recurses.
_MAX_HEIGHT = 40

_TOO_DEEP = f"the formula is nested too deeply: over {DEEPEST} levels"
#: The names that users give to the field itself.
_FIELD = re.compile(r"(?i)(psi|ψ|phi|u)_?\d*")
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
_COMPARISONS: dict[type, Callable[..., Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
#: What to write in place of some things that are refused.
_HINTS: dict[type, str] = {
    ast.BitAnd: "Write and in place of &",
    ast.BitOr: "Write or in place of |, and abs(x) for |x|",
    ast.Invert: "Write not in place of ~",
    ast.IfExp: "Write where(condition, a, b)",
    ast.Tuple: "Write decimals with a point, and components as a list of formulas",
    ast.Attribute: "Functions have no prefix, and a file's name must end in a known type",
}
# ^ is replaced before parsing, since Python would give it a lower precedence than +.
_SPELLINGS = str.maketrans(
    {"^": "**", "−": "-", "·": "*", "π": "pi", "ρ": "rho", "ε": "eps"}
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)


_recursion_lock = threading.Lock()


def _parsed(text: str) -> ast.expr:
    """Return Python's tree of a text. A sum is as deep as it has terms, which must be no limit."""
    with _recursion_lock:
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(limit + len(text))
        try:
            return ast.parse(text, mode="eval").body
        finally:
            sys.setrecursionlimit(limit)


def _height(node: ast.AST) -> int:
    return 1 + max(map(_height, ast.iter_child_nodes(node)), default=0)


class _Builder:
    def __init__(
        self,
        variables: Sequence[str],
        constants: Mapping[str, complex],
        noise: Noise | None,
        operators: Container[str],
    ) -> None:
        self._operators = operators
        self._variables = variables
        self._constants = {**CONSTANTS, **constants}
        self._noise = noise
        self._text = ""
        self._draws = 0
        self._complex: set[str] = set()
        self.used: set[str] = set()
        self.statements: list[ast.stmt] = []

    def _quoted(self, node: ast.expr) -> str:
        """Return a node's text as the user spelled it."""
        # The parser counts the bytes of the respelled text.
        places = [
            n for n, letter in enumerate(self._text) for _ in letter.translate(_SPELLINGS).encode()
        ]
        text = self._text[places[node.col_offset] : places[(node.end_col_offset or 0) - 1] + 1]
        return repr(text if len(text) <= 60 else text[:57] + "...")

    def parse(self, text: str) -> ast.expr:
        if len(text) > LONGEST:
            raise ValueError(f"the formula is longer than {LONGEST} characters")
        self._text = " ".join(
            " ".join(line.partition("#")[0] for line in text.splitlines()).split()
        )
        try:
            tree = _parsed(self._text.translate(_SPELLINGS))
        except (RecursionError, MemoryError):
            raise ValueError(_TOO_DEEP) from None
        except (SyntaxError, ValueError) as error:
            cause = getattr(error, "msg", error)
            if "nest" in str(cause):
                raise ValueError(_TOO_DEEP) from None
            raise ValueError(
                f"cannot read the formula {text[:60]!r}: {cause}. Write products with *, as in 2*x"
            ) from None
        return self._build(tree, 0)

    def _build(self, node: ast.expr, depth: int) -> ast.expr:
        if depth > DEEPEST:
            raise ValueError(_TOO_DEEP)
        return self._shallow(self._translate(node, depth))

    def _shallow(self, node: ast.expr) -> ast.expr:
        return self._named(node) if _height(node) > _MAX_HEIGHT else node

    def _unknown_name(self, name: str) -> ValueError:
        if self._variables and self._variables[0].startswith("rho") and _FIELD.fullmatch(name):
            densities = [each for each in self._variables if each.startswith("rho")]
            return ValueError(
                f"unknown name {name!r}: a nonlinearity is a formula in the density, so write "
                f"{' or '.join(densities)} for abs({name})^2, and leave out the factor {name}"
            )
        known = [*self._variables, *self._constants]
        return ValueError(f"unknown name {name!r}: {suggestion(name, known)}")

    def _is_factor(self, node: ast.expr) -> bool:
        """Say whether what stands before a bracket is a value, and no function."""
        if isinstance(node, ast.Name):
            is_value = node.id in self._variables or node.id in self._constants
            return is_value and node.id not in COUNTS
        return isinstance(node, ast.Constant | ast.BinOp | ast.UnaryOp | ast.Call | ast.Compare)

    def _translate(self, node: ast.expr, depth: int) -> ast.expr:
        match node:
            case ast.Constant(int() | float() | complex() as value) if not isinstance(value, bool):
                return self._fold(node, node, lambda: value + 0.0, [])
            case ast.Name(name) if name in self._variables:
                self.used.add(name)
                return ast.Name(name, ast.Load())
            case ast.Name(name) if name in self._constants:
                return self._fold(node, node, lambda: self._constants[name] + 0.0, [])
            case ast.Name(name):
                raise self._unknown_name(name)
            case ast.UnaryOp(ast.Not(), operand):
                return _compared(self._build(operand, depth + 1), ast.Eq(), ast.Constant(0.0))
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                inner = self._build(operand, depth + 1)
                return self._fold(node, ast.UnaryOp(sign, inner), _OPERATORS[type(sign)], [inner])
            case ast.BinOp(op=op) if type(op) in _OPERATORS:
                return self._chain(node, depth)
            case ast.Compare(left, signs, others) if all(type(s) in _COMPARISONS for s in signs):
                sides = [
                    self._named(self._real(side, depth + len(signs))) for side in (left, *others)
                ]
                return functools.reduce(_both, map(_compared, sides, signs, sides[1:]))
            case ast.BoolOp(word, parts):
                is_and = isinstance(word, ast.And)
                built = [self._build(part, depth + len(parts)) for part in parts]
                tests = [
                    _compared(p, ast.NotEq() if is_and else ast.Eq(), ast.Constant(0.0))
                    for p in built
                ]
                found = functools.reduce(_both, tests)
                return found if is_and else _compared(found, ast.Eq(), ast.Constant(0.0))
            case ast.Call(factor, [_], []) if self._is_factor(factor):
                raise ValueError(
                    f"a * is missing after {self._quoted(factor)} in {self._quoted(node)}: write "
                    "products with *, as in 2*(x + 1)"
                )
            case ast.Call(ast.Name(name), arguments, []):
                return self._call(node, name, arguments, depth + 1)
        hint = _HINTS.get(type(getattr(node, "op", node)))
        raise ValueError(
            "a formula may hold only arithmetic, comparisons and known functions, not "
            + self._quoted(node)
            + (f". {hint}" if hint else "")
        )

    def _is_complex(self, node: ast.expr) -> bool:
        match node:
            case ast.Call(ast.Name("abs" | "real" | "imag")) | ast.Compare():
                return False
            case ast.Name(name):
                return name in self._complex
            case ast.Constant(value):
                return isinstance(value, complex)
        return any(
            self._is_complex(part)
            for part in ast.iter_child_nodes(node)
            if isinstance(part, ast.expr)
        )

    def _real(self, node: ast.expr, depth: int) -> ast.expr:
        if self._is_complex(built := self._build(node, depth)):
            raise ValueError(
                f"{self._quoted(node)} is complex, and cannot be compared: take its abs or its "
                "real part"
            )
        return built

    def _fold(
        self,
        given: ast.expr,
        node: ast.expr,
        function: Callable[..., Any],
        arguments: list[ast.expr],
    ) -> ast.expr:
        """Return the node built for a given one, or its value if its arguments are constants."""
        values = [np.array(each.value) for each in arguments if isinstance(each, ast.Constant)]
        if len(values) < len(arguments):
            return node
        try:
            with np.errstate(all="ignore"):
                value = np.array(function(*values))
        except (OverflowError, TypeError):
            value = np.array(np.nan)
        if not np.isfinite(value):
            raise ValueError(f"{self._quoted(given)} is too large or undefined")
        return ast.Constant(value.item())

    def _named(self, node: ast.expr) -> ast.expr:
        """Give a part a statement of its own, so that it can be used twice and nests no deeper."""
        if isinstance(node, ast.Constant | ast.Name):
            return node
        name = f"_{len(self.statements)}"
        self._complex |= {name} if self._is_complex(node) else set()
        self.statements.append(ast.Assign([ast.Name(name, ast.Store())], node))
        return ast.Name(name, ast.Load())

    def _chain(self, node: ast.expr, depth: int) -> ast.expr:
        """Build a + b − c …, which Python nests to the left although the writer did not."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            links.append(node)
            node = node.left
        a = self._build(node, depth + 1)
        for link in reversed(links):
            b = self._build(link.right, depth + 1)
            power = (
                b.value if isinstance(link.op, ast.Pow) and isinstance(b, ast.Constant) else None
            )
            if isinstance(power, float) and power in range(2, 9):  # Faster as products.
                b = ast.Constant(int(power))
            a = self._fold(link, ast.BinOp(a, link.op, b), _OPERATORS[type(link.op)], [a, b])
            a = self._shallow(a)
        return a

    def _call(self, node: ast.expr, name: str, given: list[ast.expr], depth: int) -> ast.expr:
        if name in self._operators and len(given) == 1:
            return ast.Call(ast.Name(name, ast.Load()), [self._build(given[0], depth)], [])
        if name not in COUNTS:
            raise ValueError(f"unknown function {name!r}: {suggestion(name, COUNTS)}")
        min_count, max_count = COUNTS[name]
        if not min_count <= len(given) <= max_count:
            count = min_count if min_count == max_count else f"{min_count} or {max_count}"
            raise ValueError(f"{name} takes {count} argument(s), unlike in {self._quoted(node)}")
        if name in RECIPROCALS:
            inner = self._call(node, RECIPROCALS[name], given, depth)
            return self._fold(
                node, ast.BinOp(ast.Constant(1.0), ast.Div(), inner), np.reciprocal, [inner]
            )
        arguments = [
            (self._real if name == "heaviside" else self._build)(each, depth) for each in given
        ]
        if name in ("rand", "randn"):
            return self._random(node, name, arguments)
        if name == "heaviside":
            x = self._named(arguments[0])
            middle = [*arguments, ast.Constant(0.5)][1]
            name = "where"
            arguments = [x, _compared(x, ast.Gt(), ast.Constant(0.0)), middle]
        return self._fold(
            node, ast.Call(ast.Name(name, ast.Load()), arguments, []), FUNCTIONS[name], arguments
        )

    def _random(self, node: ast.expr, name: str, arguments: list[ast.expr]) -> ast.expr:
        seed = arguments[0] if arguments else ast.Constant(0.0)
        if not self._noise:
            raise ValueError(f"{self._quoted(node)} can stand only in a field")
        if not isinstance(seed, ast.Constant):
            raise ValueError(f"the seed in {self._quoted(node)} must be a constant")
        self._draws += 1
        coords = [ast.Name(axis, ast.Load()) for axis in "xyz"[: len(self._noise.bounds)]]
        stream = ast.Constant(f"{seed.value!r} {self._draws}")
        return ast.Call(ast.Name(name, ast.Load()), [stream, *coords], [])


def _compared(left: ast.expr, sign: ast.cmpop, right: ast.expr) -> ast.expr:
    """Return a comparison whose value is 1.0 or 0.0."""
    if isinstance(left, ast.Constant) and isinstance(right, ast.Constant):
        return ast.Constant(float(_COMPARISONS[type(sign)](left.value, right.value)))
    return ast.BinOp(ast.Constant(1.0), ast.Mult(), ast.Compare(left, [sign], [right]))


def _both(a: ast.expr, b: ast.expr) -> ast.expr:
    return ast.BinOp(a, ast.Mult(), b)


def compile_formulas(
    texts: Sequence[str],
    variables: Sequence[str],
    constants: Mapping[str, complex],
    noise: Noise | None = None,
    optional: Container[str] = ("t",),
    operators: Mapping[str, Callable[..., Any]] | None = None,
) -> Callable[..., Any]:
    """Return a function of the variables: one formula's value, or a tuple for several.

    An `optional` variable is left out if no formula uses it. Only with `noise` may it be random.
    `operators` are further functions of one argument.
    """
    builder = _Builder(variables, constants, noise, operators or {})
    parts = [builder.parse(text) for text in texts]
    names = [name for name in variables if name not in optional or name in builder.used]
    # With NumPy's numbers 1/0 is infinite, and so exp(−1/t) has a value at t = 0.
    opening = "t = _float(t)" if "t" in names else "pass"
    tree = ast.parse(f"def formula({', '.join(names)}): {opening}")
    assert isinstance(tree.body[0], ast.FunctionDef)
    result = parts[0] if len(parts) == 1 else ast.Tuple(parts, ast.Load())
    tree.body[0].body += [*builder.statements, ast.Return(result)]
    scope = {"__builtins__": {}, "__name__": "formula", "_float": np.float64, **FUNCTIONS}
    scope |= operators or {}
    scope |= {"rand": noise.uniform, "randn": noise.normal} if noise else {}
    exec(compile(ast.fix_missing_locations(tree), "<formula>", "exec"), scope)
    return scope["formula"]


def names_in(text: str) -> set[str]:
    """Return the names that a formula mentions, but for those of its functions."""
    code = re.sub("#.*", "", text.translate(_SPELLINGS))
    return set(re.findall(r"(?<![\w.])[A-Za-z]\w*\b(?!\s*\()", code))
