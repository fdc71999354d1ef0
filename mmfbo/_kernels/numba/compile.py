"""Numba's compiler, with an on-disk cache wherever one can be written."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from mmfbo._base.libraries import needs

try:
    import numba
except ImportError as error:
    purpose = "mmfbo.jit, like the ODE and PDE problems,"
    raise ImportError(f"{needs(purpose, 'numba')} (importing it failed: {error})") from error

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """Return a `numba.njit` decorator that releases the GIL and divides as NumPy does."""
    options = {"nogil": True, "error_model": "numpy", **options}

    def decorate(function: Function) -> Function:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            # Numba found no folder to write to: the install and the home are both read-only.
            return numba.njit(cache=False, **options)(function)

    return decorate


def internal(**options: Any) -> Callable[[Function], Function]:
    """Return `compiled` for a function that only compiled code calls; Python must never call it.

    It gets no entry from Python, which takes longer to compile than most kernels do.
    """
    return compiled(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)
