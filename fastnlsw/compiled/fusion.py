"""A tape as one compiled loop over a grid.

NumPy takes the steps whose results are smaller than the grid, such as cos(x − t). The loop takes
the rest, without any array in between. Numbers enter it as arguments, so a new tape for another t
finds the same loop.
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
    operator.mod: "np.remainder({}, {})",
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
_POWERS: dict[Any, str] = {n: f"{{0}} ** {n}" for n in (-2, -1, 2, 3, 4, 5, 6, 7, 8)}
_POWERS[0.5] = "np.sqrt({0})"
#: The types in which Numba's arithmetic is NumPy's. On integers it is so for `_WHOLE`.
_TYPES = {np.dtype(bool): "bool", np.dtype(float): "np.float64", np.dtype(complex): "np.complex128"}
_WHOLE = (np.where, operator.add, operator.sub, operator.mul, operator.neg)
_MAX_STEPS = 200
#: The loops that Numba could not compile.
_refused: set[str] = set()

_LOOP = """
def loop(first, {arrays}):
    for i in range(out0.shape[0]):
        for j in range(out0.shape[1]):
            {outer}
            for k in range(out0.shape[2]):
                {inner}
"""


def _expression(step: Step, last: Any) -> str | None:
    """Return the code for a step, if there is any. `last` is its last operand, if that is fixed."""
    function = plain_function(step)
    is_real = step.dtype == float
    if function in (operator.pow, np.power) and is_real and np.isscalar(last) and last in _POWERS:
        form = _POWERS[last]
    elif function in _REAL_FORMS and is_real:
        form = _REAL_FORMS[function]
    elif function is np.exp:
        form = "branchless.complex_exp({})"
    elif function in _UFUNCS:
        form = f"np.{function.__name__}({', '.join(['{}'] * function.nin)})"
    elif function in _FORMS:
        form = _FORMS[function]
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


def _source(code: dict[int, str], given: dict[int, Array], outputs: list[int]) -> str:
    outer = ["pass"]
    inner = ["pass"]
    for n, array in given.items():
        index = [
            i if size > 1 else "0"
            for i, size in zip(("first + i", "j", "k"), array.shape, strict=True)
        ]
        (inner if "k" in index else outer).append(f"v{n} = a{n}[{', '.join(index)}]")
    inner += [f"v{n} = {expression}" for n, expression in code.items()]
    inner += [f"out{c}[i, j, k] = v{n}" for c, n in enumerate(outputs)]
    arrays = [f"out{c}" for c in range(len(outputs))] + [f"a{n}" for n in given]
    return _LOOP.format(arrays=", ".join(arrays), outer="; ".join(outer), inner="; ".join(inner))


def fuse(tape: Tape, mesh: Sequence[Array]) -> Callable[[slice], Any] | None:
    """Return the tape's result on any planes of an open mesh in 2D or 3D, or None if it cannot."""
    shape = tuple(x.size for x in mesh)
    steps = tape.steps
    large = [n for n, step in enumerate(steps) if step.shape == shape]
    code = {n: _expression(steps[n], steps[steps[n].operands[-1]].value) for n in large}
    known = {n: expression for n, expression in code.items() if expression}
    if len(known) < len(code) or len(code) > _MAX_STEPS or not set(tape.outputs) <= set(code):
        return None
    if any(len(step.shape) > len(shape) for step in steps):
        return None

    def boxed(array: Any) -> Array:
        """Return an array with three axes, of which the middle one is new in 2D."""
        full = np.reshape(array, (1,) * (len(shape) - np.ndim(array)) + np.shape(array))
        return np.ascontiguousarray(full if len(shape) == 3 else full[:, None])

    needed = sorted({place for n in large for place in steps[n].operands}.difference(large))
    given = dict(zip(needed, map(boxed, tape.results(mesh, needed, skipped=large)), strict=True))
    if any(array.dtype not in (*_TYPES, np.int64) for array in given.values()):
        return None
    source = _source(known, given, tape.outputs)
    loop = _compiled(source)

    def play(planes: slice) -> Any:
        size = planes.stop - planes.start, *shape[1:]
        parts = [np.empty(size, steps[n].dtype) for n in tape.outputs]
        loop(
            planes.start,
            *(part.reshape(size[0], *(1, *size[1:])[-2:]) for part in parts),
            *given.values(),
        )
        return parts if tape.is_listed else parts[0]

    try:
        if source not in _refused:
            play(slice(0, 0))
            return play
    except NumbaError:
        _refused.add(source)
    return None
