"""The C functions of bindings/entries.pxi, as Numba calls them.

They are bound by name and not by address, so that code in Numba's cache finds them again in another
process, and in another build of the kernels.
"""

from __future__ import annotations

from typing import Any

from llvmlite import binding
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from mmfbo._base.checks import MAX_PARAMETERS
from mmfbo._kernels import native

DONE, SPENT, NEEDS_REGRESSION, GOAL_REACHED, OUT_OF_PATIENCE, NO_ANSWER = range(6)
NO_MEMORY, NOT_A_SEARCH, WRONG_DESIGN_LENGTH, WRONG_CURVE_LENGTH, OUT_OF_BOUNDS = range(-1, -6, -1)
HAS_GAPS, NO_ROOM, COMPLEX_CURVE, FIXED_TARGET, TARGET_NOT_FINITE = range(-6, -11, -1)
ABSENT = -1  # in place of the length of an array that is not given
NO_GOAL, NO_PATIENCE = -1.0, 0

_NUMBERS = types.CPointer(types.float64)
_ARRAY = _NUMBERS, types.intp  # its address and its length
_CURVE = *_ARRAY, types.intp  # and its numbers a point


def _bound(name: str, *arguments: Any) -> Any:
    binding.add_symbol(name, get_cython_function_address(native.__name__, name))
    return types.ExternalFunction(name, types.intc(*arguments))


ask = _bound("mmfbo_ask_1", *_ARRAY, *_ARRAY)
tell = _bound("mmfbo_tell_1", *_ARRAY, *_ARRAY, *_CURVE)
best = _bound("mmfbo_best_1", *_ARRAY, *_ARRAY, _NUMBERS)
judge = _bound("mmfbo_judge_1", *_ARRAY, types.float64, types.intp)
reset = _bound("mmfbo_reset_1", *_ARRAY, *_CURVE, *_ARRAY)
spare = _bound("mmfbo_spare_1", *_ARRAY, types.intp)
announce = _bound("mmfbo_announce_1", types.voidptr)


@intrinsic
def address(typing: Any, array: Any) -> Any:
    """Return where an array's numbers begin. It must outlive their use, as an argument does."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.bitcast(data, context.get_value_type(_NUMBERS))

    return _NUMBERS(array), generate


@intrinsic
def room_for_a_design(typing: Any) -> Any:
    """Return a pointer to `MAX_PARAMETERS` numbers on the stack of the calling function."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_value_type(types.float64), MAX_PARAMETERS)

    return _NUMBERS(), generate


@intrinsic(prefer_literal=True)
def c_string(typing: Any, text: Any) -> Any:
    """Return the address of a constant text, which ends with a zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.insert_const_string(builder.module, text.literal_value)

    return (types.voidptr(text), generate) if isinstance(text, types.StringLiteral) else None
