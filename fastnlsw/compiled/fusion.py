"""A tape as one compiled loop over a grid.

NumPy takes the steps whose results are smaller than the grid, such as cos(x − t). The loop takes
the rest, without any array in between. Numbers enter it as arguments, so a new tape for another t
finds the same loop.

The loop must give what NumPy gives. Where the two may part, which is at a complex number that is
not finite and at a huge angle, it marks the plane, and NumPy computes that plane again.
"""

import functools
import hashlib
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from ..aliases import Array
from ..support.tracing import Step, Tape, plain_function
from . import branchless
from .jit import kernel

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "and_": "&", "or_": "|", "xor": "^"}
_SIGNS |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_FORMS: dict[Any, str] = {getattr(operator, n): f"{{}} {sign} {{}}" for n, sign in _SIGNS.items()}
_FORMS |= {
    operator.neg: "-{}",
    operator.pos: "{}",
    operator.abs: "abs({})",
    operator.invert: "~{}",
    # Numba gives these two a zero of the other sign, which would show in a quotient.
    **dict.fromkeys([operator.mod, np.remainder], "np.copysign(np.remainder({0}, {1}), {1})"),
    np.sign: "np.sign({}) + 0.0",
    operator.pow: "np.power({}, {})",
    np.where: "{1} if {0} else {2}",
    np.clip: "np.minimum(np.maximum({}, {}), {})",
    np.real: "{}.real",
    np.imag: "{}.imag",
}
_REAL_FORMS = {
    f: f"branchless.{f.__name__}({{}})" for f in (np.exp, np.cosh, np.tanh, np.sin, np.cos)
}
_UFUNCS = {value for value in vars(np).values() if isinstance(value, np.ufunc)}
_UFUNCS -= {np.floor_divide}  # Numba's parts from NumPy's at infinities.
_POWERS: dict[Any, str] = {n: f"{{0}} ** {n}" for n in range(2, 9)}
_POWERS |= {-1: "1.0 / {0}", -2: "(1.0 / {0}) ** 2"}  # Numba's own power would raise at zero.
_POWERS[0.5] = "np.sqrt({0})"
#: The types in which Numba's arithmetic is NumPy's. On integers it is so for `_WHOLE`.
_TYPES = {np.dtype(bool): "bool", np.dtype(float): "np.float64", np.dtype(complex): "np.complex128"}
_WHOLE = (np.where, operator.add, operator.sub, operator.mul, operator.neg)
#: All that the loop does to complex numbers. Numba's other functions part from NumPy's at branch
#: cuts, and overflow sooner.
_COMPLEX_FORMS: dict[Any, str] = {
    np.exp: "branchless.complex_exp({})",
    np.square: "{0} * {0}",
    **dict.fromkeys([operator.truediv, np.divide], "branchless.complex_quotient({} + 0j, {} + 0j)"),
    **{
        function: _FORMS[function]
        for function in (*_WHOLE, operator.pos, operator.abs, np.real, np.imag)
    },
    **{
        function: f"np.{function.__name__}({', '.join(['{}'] * function.nin)})"
        for function in (np.add, np.subtract, np.multiply, np.negative, np.absolute, np.conjugate)
    },
}
#: The greatest angle whose sine `branchless` reduces exactly.
_MAX_ANGLE = 1e6
_MAX_STEPS = 200
#: The loops that Numba could not compile.
_refused: set[str] = set()

_LOOP = """
def loop(first, is_sure, {arrays}):
    for i in range(out0.shape[0]):
        sure = True
        for j in range(out0.shape[1]):
            {outer}
            for k in range(out0.shape[2]):
                {inner}
        is_sure[i] = sure
"""


def _conditions(step: Step, place: int, types: Sequence[Any]) -> list[str]:
    """Return the conditions under which the code for a step agrees with NumPy.

    `types` has the dtype of each step's result.
    """
    function = plain_function(step)
    conditions = [
        f"abs(v{n}.real) + abs(v{n}.imag) < np.inf"
        for n in (*step.operands, place)
        if types[n].kind == "c"
    ]
    first = step.operands[0]
    if function in (np.sin, np.cos):
        conditions.append(f"abs(v{first}) <= {_MAX_ANGLE}")
    if function is np.exp and step.dtype == complex:
        conditions.append(f"abs(v{first}.imag) <= {_MAX_ANGLE}")
    return conditions


def expression(step: Step, last: Any, is_complex: bool) -> str | None:
    """Return the code for a step, if there is any. `last` is its last operand, if that is fixed."""
    function = plain_function(step)
    is_real = step.dtype == float
    exponent = last if function in (operator.pow, np.power) and np.isscalar(last) else None
    if is_complex:
        function = np.square if exponent == 2 else function
        if function not in _COMPLEX_FORMS:
            return None
        form = _COMPLEX_FORMS[function]
    elif is_real and exponent in _POWERS:
        form = _POWERS[exponent]
    elif function in _REAL_FORMS and is_real:
        form = _REAL_FORMS[function]
    elif function in _FORMS:
        form = _FORMS[function]
    elif function in _UFUNCS:
        form = f"np.{function.__name__}({', '.join(['{}'] * function.nin)})"
    else:
        return None
    code = form.format(*(f"v{place}" for place in step.operands))
    if step.dtype in _TYPES:
        return f"{_TYPES[step.dtype]}({code})"
    return code if function in _WHOLE and step.dtype == np.int64 else None


@functools.lru_cache(64)
def _compiled(source: str) -> Any:
    scope: dict[str, Any] = {"np": np, "branchless": branchless, "__name__": __name__}
    exec(source, scope)
    scope["loop"].__qualname__ = f"loop_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    return kernel(scope["loop"])


def _source(
    code: dict[int, str], conditions: list[str], given: dict[int, Array], outputs: list[int]
) -> str:
    outer = ["pass"]
    inner = ["pass"]
    for n, array in given.items():
        index = [
            i if size > 1 else "0"
            for i, size in zip(("first + i", "j", "k"), array.shape, strict=True)
        ]
        (inner if "k" in index else outer).append(f"v{n} = a{n}[{', '.join(index)}]")
    inner += [f"v{n} = {text}" for n, text in code.items()]
    inner += [f"sure &= {condition}" for condition in dict.fromkeys(conditions)]
    inner += [f"out{c}[i, j, k] = v{n}" for c, n in enumerate(outputs)]
    arrays = [f"out{c}" for c in range(len(outputs))] + [f"a{n}" for n in given]
    return _LOOP.format(arrays=", ".join(arrays), outer="; ".join(outer), inner="; ".join(inner))


def fuse(
    tape: Tape, mesh: Sequence[Array], by_numpy: Callable[[slice], Any]
) -> Callable[[slice], Any] | None:
    """Return the tape's result on any planes of an open mesh in 2D or 3D, or None if it cannot.

    `by_numpy` gives the same result without the loop.
    """
    shape = tuple(x.size for x in mesh)
    steps = tape.steps
    types = [x.dtype for x in mesh]
    types += [
        np.asarray(step.value).dtype if step.function is None else step.dtype
        for step in steps[len(mesh) :]
    ]
    large = [n for n, step in enumerate(steps) if step.shape == shape]
    if len(large) > _MAX_STEPS or not set(tape.outputs) <= set(large):
        return None
    if any(len(step.shape) > len(shape) for step in steps):
        return None
    code = {}
    conditions = []
    for n in large:
        step = steps[n]
        is_complex = any(types[place].kind == "c" for place in step.operands)
        text = expression(step, steps[step.operands[-1]].value, is_complex)
        if text is None:
            return None
        code[n] = text
        conditions += _conditions(step, n, types)

    def boxed(array: Any) -> Array:
        """Return an array with three axes, of which the middle one is new in 2D."""
        full = np.reshape(array, (1,) * (len(shape) - np.ndim(array)) + np.shape(array))
        return np.ascontiguousarray(full if len(shape) == 3 else full[:, None])

    needed = sorted({place for n in large for place in steps[n].operands}.difference(large))
    given = dict(zip(needed, map(boxed, tape.results(mesh, needed, skipped=large)), strict=True))
    if any(array.dtype not in (*_TYPES, np.int64) for array in given.values()):
        return None
    source = _source(code, conditions, given, tape.outputs)
    loop = _compiled(source)

    def play(planes: slice) -> Any:
        size = planes.stop - planes.start, *shape[1:]
        parts = [np.empty(size, steps[n].dtype) for n in tape.outputs]
        is_sure = np.empty(size[0], bool)
        loop(
            planes.start,
            is_sure,
            *(part.reshape(size[0], *(1, *size[1:])[-2:]) for part in parts),
            *given.values(),
        )
        for plane in np.flatnonzero(~is_sure).tolist():
            exact = by_numpy(slice(planes.start + plane, planes.start + plane + 1))
            for part, values in zip(parts, exact if tape.is_listed else [exact], strict=True):
                part[plane : plane + 1] = values
        return parts if tape.is_listed else parts[0]

    try:
        if source not in _refused:
            play(slice(0, 0))
            return play
    except NumbaError:
        _refused.add(source)
    return None
