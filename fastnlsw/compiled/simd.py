"""The vector type: a few real or complex numbers that arithmetic treats as one.

Inside compiled code a `Lanes` value takes `+ - * /`, `abs`, `<` and `>`, mixes with scalars, and
has the functions below. A complex one is two registers, of real and of imaginary parts. The code is
plain LLVM vector IR, so any width runs on any CPU. `views.py` loads and stores these values.
"""

import functools
import operator
import os
from collections.abc import Callable, Hashable
from typing import Any, TypeAlias, cast

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike

#: Annotates a `Lanes` value, which exists only in compiled code.
Vector: TypeAlias = Any
Parts: TypeAlias = tuple[Any, Any]


def _host_features() -> str:
    if not numba.config.ENABLE_AVX:
        return ""
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on this system.
        return ""


def _vector_bits() -> int:
    forced = os.environ.get("FASTNLSW_VECTOR_BITS")
    if forced:
        if forced not in ("128", "256", "512"):
            raise ValueError(f"FASTNLSW_VECTOR_BITS must be 128, 256 or 512, not {forced!r}")
        return int(forced)
    chosen = numba.config.CPU_FEATURES
    features = (_host_features() if chosen is None else chosen).split(",")
    return 512 if "+avx512f" in features else 256 if "+avx" in features else 128


VECTOR_BITS = _vector_bits()


def lane_count(dtype: DTypeLike) -> int:
    """Return how many real numbers of this precision fill one register."""
    return _lane_count(cast(Hashable, dtype))


@functools.cache
def _lane_count(dtype: Any) -> int:
    return VECTOR_BITS // np.finfo(getattr(dtype, "name", dtype)).bits


class Lanes(types.Type):
    """The Numba type of `count` numbers of type `scalar`: real, complex or boolean."""

    def __init__(self, scalar: Any, count: int) -> None:
        self.scalar = scalar
        self.count = count
        self.is_complex = isinstance(scalar, types.Complex)
        self.real = scalar.underlying_float if self.is_complex else scalar
        super().__init__(f"Lanes({scalar}, {count})")

    @property
    def register(self) -> Any:
        """The LLVM type of one part."""
        kinds = {types.float32: ir.FloatType(), types.float64: ir.DoubleType()}
        return ir.VectorType(kinds.get(self.real, ir.IntType(1)), self.count)

    def like(self, is_complex: bool) -> "Lanes":
        """Return the real or complex type of the same precision and width."""
        wide = types.complex64 if self.real == types.float32 else types.complex128
        return Lanes(wide if is_complex else self.real, self.count)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        pair = ir.LiteralStructType([kind.register] * 2)
        super().__init__(manager, kind, pair if kind.is_complex else kind.register)


def shuffle(builder: Any, a: Any, b: Any, picks: Any) -> Any:
    """Emit the vector of the elements `picks` of a followed by b."""
    picks = list(picks)
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(picks)), picks)
    return builder.shuffle_vector(a, b, mask)


def join(builder: Any, re: Any, im: Any) -> Any:
    """Emit the value with these parts. It is real if `im` is None."""
    return re if im is None else cgutils.make_anonymous_struct(builder, [re, im])


def split(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Parts:
    """Emit the parts of a value, spreading a scalar over all the lanes."""
    if isinstance(kind, Lanes):
        return tuple(cgutils.unpack_tuple(builder, value, 2)) if kind.is_complex else (value, None)
    is_complex = isinstance(kind, types.Complex)
    value = context.cast(builder, value, kind, lanes.like(is_complex).scalar)

    def spread(x: Any) -> Any:
        first = builder.insert_element(lanes.register(ir.Undefined), x, ir.IntType(32)(0))
        return shuffle(builder, first, first, [0] * lanes.count)

    if is_complex:
        return spread(builder.extract_value(value, 0)), spread(builder.extract_value(value, 1))
    return spread(value), None


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    kind = args[0].type
    suffix = f"v{kind.count}{kind.element.intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(args))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


# "contract" allows fused multiply-adds and nothing else.
_FUSE = ("contract",)


def _add(b: Any, x: Parts, y: Parts) -> Parts:
    if x[1] is None or y[1] is None:
        return b.fadd(x[0], y[0], flags=_FUSE), y[1] if x[1] is None else x[1]
    return b.fadd(x[0], y[0], flags=_FUSE), b.fadd(x[1], y[1], flags=_FUSE)


def _negate(b: Any, x: Parts) -> Parts:
    return b.fneg(x[0], flags=_FUSE), None if x[1] is None else b.fneg(x[1], flags=_FUSE)


def _multiply(b: Any, x: Parts, y: Parts) -> Parts:
    def mul(u: Any, v: Any) -> Any:
        return None if u is None or v is None else b.fmul(u, v, flags=_FUSE)

    if x[1] is None or y[1] is None:
        return mul(x[0], y[0]), mul(x[0], y[1]) if x[1] is None else mul(x[1], y[0])
    re = b.fsub(mul(x[0], y[0]), mul(x[1], y[1]), flags=_FUSE)
    return re, b.fadd(mul(x[0], y[1]), mul(x[1], y[0]), flags=_FUSE)


def _result(kinds: Any, scalar: str) -> Lanes | None:
    lanes = [k for k in kinds if isinstance(k, Lanes) and k.scalar != types.boolean]
    if not lanes:
        return None
    if scalar == "boolean":
        return Lanes(types.boolean, lanes[0].count)
    found = any(isinstance(getattr(k, "scalar", k), types.Complex) for k in kinds)
    return lanes[0].like({"real": False, "complex": True}.get(scalar, found))


def _lowering(emit: Callable[..., Parts]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _result(signature.args, "real")
        assert lanes is not None
        pairs = zip(values, signature.args, strict=True)
        return join(builder, *emit(builder, *(split(context, builder, *p, lanes) for p in pairs)))

    return lower


def _unary(name: Any, emit: Callable[..., Parts], scalar: str = "same") -> Any:
    type_callable(name)(lambda _: lambda x: _result([x], scalar))
    lower_builtin(name, Lanes)(_lowering(emit))
    return name


def _binary(names: Any, emit: Callable[..., Parts], scalar: str = "same") -> None:
    for name in names:
        type_callable(name)(lambda _: lambda x, y: _result([x, y], scalar))
        for kinds in [(Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)]:
            lower_builtin(name, *kinds)(_lowering(emit))


_binary([operator.add, operator.iadd], _add)
_binary([operator.sub, operator.isub], lambda b, x, y: _add(b, x, _negate(b, y)))
_binary([operator.mul], _multiply)
_binary([operator.truediv], lambda b, x, y: (b.fdiv(x[0], y[0]), None))
_binary([operator.lt], lambda b, x, y: (b.fcmp_ordered("<", x[0], y[0]), None), "boolean")
_binary([operator.gt], lambda b, x, y: (b.fcmp_ordered(">", x[0], y[0]), None), "boolean")
_binary([complex], lambda b, x, y: (x[0], y[0]), "complex")
_unary(operator.neg, _negate)
_unary(abs, lambda b, x: (_llvm(b, "fabs", x[0]), None))


def _function(emit: Callable[..., Parts], scalar: str = "same") -> Any:
    @intrinsic
    def function(_: Any, x: Any) -> Any:
        result: Any = _result([x], scalar)
        return result(x), _lowering(emit)

    return function


sqrt = _function(lambda b, x: (_llvm(b, "sqrt", x[0]), None))
rint = _function(lambda b, x: (_llvm(b, "rint", x[0]), None))
conj = _function(lambda b, z: (z[0], b.fneg(z[1], flags=_FUSE)))
real = _function(lambda b, z: (z[0], None), "real")
imag = _function(lambda b, z: (z[1], None), "real")
zero_like = _function(lambda b, z: (z[0].type(None), z[1].type(None)))
times_i = _function(lambda b, z: (b.fneg(z[1], flags=_FUSE), z[0]))
#: |z|², without the square root that `abs` would take.
abs2 = _function(
    lambda b, z: _add(b, *(_multiply(b, (part, None), (part, None)) for part in z)), "real"
)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c for complex values, rounded alike wherever it stands.

    With the operators, which products are fused depends on the code around them.
    """

    def emit(builder: Any, x: Parts, y: Parts, z: Parts) -> Parts:
        def fused(u: Any, v: Any, w: Any) -> Any:
            return _llvm(builder, "fmuladd", u, v, w)

        re = fused(builder.fneg(x[1]), y[1], fused(x[0], y[0], z[0]))
        return re, fused(x[1], y[0], fused(x[0], y[1], z[1]))

    result: Any = _result([a, b, c], "complex")
    return result(a, b, c), _lowering(emit)


@intrinsic
def where(_: Any, mask: Any, x: Any, y: Any) -> Any:
    """Take x in the lanes where the mask holds, and y in the others."""

    def emit(b: Any, chosen: Parts, u: Parts, v: Parts) -> Parts:
        im = None if u[1] is None else b.select(chosen[0], u[1], v[1])
        return b.select(chosen[0], u[0], v[0]), im

    result: Any = _result([x, y], "same")
    return result(mask, x, y), _lowering(emit)


def _rearranging(picks: Callable[[int], list[int]]) -> Any:
    """Return the function of two complex vectors that gives two, with these of all their lanes."""

    @intrinsic
    def function(_: Any, a: Any, b: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first, second = (split(context, builder, value, a, a) for value in values)
            order = picks(a.count)
            results = [
                join(builder, *(shuffle(builder, first[n], second[n], half) for n in (0, 1)))
                for half in (order[: a.count], order[a.count :])
            ]
            return context.make_tuple(builder, signature.return_type, results)

        return types.UniTuple(a, 2)(a, b), lower

    return function


#: Takes (a₀, a₁, …) and (b₀, b₁, …) to the two halves of (a₀, b₀, a₁, b₁, …).
interleave = _rearranging(lambda count: [k + part for k in range(count) for part in (0, count)])
#: Undoes `interleave`.
deinterleave = _rearranging(lambda count: [*range(0, 2 * count, 2), *range(1, 2 * count, 2)])


def _vote(comparison: str, bits: int) -> Any:
    @intrinsic
    def function(_: Any, mask: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            word = ir.IntType(mask.count)
            return builder.icmp_signed(comparison, builder.bitcast(values[0], word), word(bits))

        return types.boolean(mask), lower

    return function


every = _vote("==", -1)
some = _vote("!=", 0)
