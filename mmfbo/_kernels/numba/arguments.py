"""Tests on the Numba types of arguments, by which compilation stops with a cause."""

from __future__ import annotations

from typing import Any

from numba import types


def is_row(array: Any, kinds: Any = types.Float | types.Integer | types.Complex) -> bool:
    return isinstance(array, types.Array) and array.ndim == 1 and isinstance(array.dtype, kinds)


def is_real_row(array: Any) -> bool:
    return is_row(array, types.Float | types.Integer)


def is_output(array: Any, dtype: Any = types.float64) -> bool:
    return is_row(array) and array.dtype == dtype and array.mutable


def unless_none(kind: Any) -> Any:
    """Return the type that a value has when it is not None."""
    return kind.type if isinstance(kind, types.Optional) else kind
