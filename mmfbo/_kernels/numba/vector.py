"""A vector of doubles for Numba, as simd.h is for Cython.

LLVM's own vectoriser leaves loops as short as ours mostly scalar, so the kernels name their
vectors. LLVM splits one into whatever registers the processor has. `load` and `store` take an
offset into a C-contiguous array's data, and check no bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mmfbo._kernels.numba.compile import internal

LANES = 8
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_LANE = ir.IntType(32)
_ROUNDER = 1.5 * 2**52  # Adding it rounds to an integer, and leaves that in the lowest bits.

Vec = Any


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"mmfbo.float64x{LANES}")


vec = VectorType()


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _shuffle(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_LANE, LANES)(lanes))


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == vec:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    return _shuffle(builder, builder.insert_element(_DOUBLES(None), scalar, _LANE(0)), [0] * LANES)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Give vectors an arithmetic operator, with scalars too."""
    pairs = [(VectorType, VectorType), (VectorType, types.Float), (types.Float, VectorType)]

    def typer(a: Any, b: Any) -> Any:
        return vec if any(isinstance(a, x) and isinstance(b, y) for x, y in pairs) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = (_widen(context, builder, *pair) for pair in zip(args, signature.args, strict=True))
        # Fused multiply-adds and no other liberty, which would undo the rounding in `decay`.
        return getattr(builder, instruction)(a, b, flags=("contract",))

    type_callable(operation)(lambda context: typer)
    for pair in pairs:
        lower_builtin(operation, *pair)(lower)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _DOUBLES.as_pointer())


def _is_dense(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    if not _is_dense(array):
        raise TypingError(f"a kernel needs C-contiguous float64 arrays, not {array}")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=1)

    return vec(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    if not (_is_dense(array) and array.mutable):
        raise TypingError(f"a kernel needs a writable, contiguous float64 workspace, not {array}")

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=1)
        return context.get_dummy_value()

    return types.none(array, types.intp, vec), emit


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _widen(context, builder, args[0], types.float64)

    return vec(types.float64), emit


@intrinsic
def vsqrt(typing: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape, name = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)

    return vec(vec), emit


@intrinsic
def vmax(typing: Any, a: Any, b: Any) -> Any:
    return vec(vec, vec), lambda context, builder, signature, args: _larger(builder, *args)


def _fold(builder: Any, value: Any, join: Callable[[Any, Any], Any]) -> Any:
    half = LANES // 2
    while half:
        value = join(value, _shuffle(builder, value, [lane ^ half for lane in range(LANES)]))
        half //= 2
    return builder.extract_element(value, _LANE(0))


@intrinsic
def lane_sum(typing: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], builder.fadd)

    return types.float64(vec), emit


@intrinsic
def lane_max(typing: Any, a: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], lambda a, b: _larger(builder, a, b))

    return types.float64(vec), emit


@intrinsic
def _add_exponent(typing: Any, a: Any, rounded: Any) -> Any:
    """Multiply a by 2^k, where k is the integer held in the lowest bits of `rounded`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits, k = (builder.bitcast(value, _BITS) for value in args)
        return builder.bitcast(builder.add(bits, builder.shl(k, _BITS([52] * LANES))), _DOUBLES)

    return vec(vec, vec), emit


@internal(forceinline=True)
def decay(x: Vec) -> Vec:
    """Return exp(-x) for x >= 0, floored at exp(-100) to keep products from going subnormal."""
    x = vmax(-1.0 * x, splat(-100.0))
    rounded = x * 1.4426950408889634 + _ROUNDER
    k = rounded - _ROUNDER  # the integer nearest x / ln 2
    r = x - k * 0.6931471803691238 - k * 1.9082149292705877e-10
    r2 = r * r
    r4 = r2 * r2
    # Taylor's series to degree 12, in three independent chains to hide the latency.
    low = r + r2 * (1 / 2 + r * (1 / 6))
    mid = 1 / 24 + r * (1 / 120) + r2 * (1 / 720 + r * (1 / 5040))
    high = 1 / 3628800 + r * (1 / 39916800) + r2 * (1 / 479001600)
    high = 1 / 40320 + r * (1 / 362880) + r2 * high
    return _add_exponent(1.0 + (low + r4 * (mid + r4 * high)), rounded)


@intrinsic
def _exponent(typing: Any, a: Any) -> Any:
    """Return the integer k for which 2^k <= a < 2^(k + 1), where a is positive and normal."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        biased = builder.lshr(builder.bitcast(args[0], _BITS), _BITS([52] * LANES))
        # Only AVX-512 converts 64-bit integers a vector at a time.
        narrow = builder.trunc(biased, ir.VectorType(_LANE, LANES))
        return builder.fsub(builder.sitofp(narrow, _DOUBLES), _DOUBLES([1023.0] * LANES))

    return vec(vec), emit


@internal(forceinline=True)
def vlog(x: Vec) -> Vec:
    """Return ln x for positive, normal x."""
    # With x = 2^k m, and m within a factor √2 of 1, ln m = 2 artanh s for a small s.
    k = _exponent(x * 1.4142135623730951)
    m = _add_exponent(x, _ROUNDER - k)
    s = (m - 1.0) / (m + 1.0)
    z, series = s * s, splat(0.0)
    for odd in range(19, 0, -2):
        series = series * z + 2 / odd
    return k * 0.6931471805599453 + s * series
