"""MINPACK's `lmdif`, through SciPy's `leastsq` and through cminpack. It is only timed."""

from __future__ import annotations

import ctypes
import ctypes.util
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import njit
from scipy import optimize

from benchmarks.peers.local import (
    SMALLEST_GAIN,
    Function,
    scaled,
)
from benchmarks.problems.tally import Finished, Tally
from benchmarks.problems.task import Unavailable
from mmfbo._base.arrays import Array

# MINPACK knows no bounds, so it works on z with u = (1 + sin z) / 2. Its steps are relative to z,
# which therefore starts a turn away from 0. Its first step is at most this share of |z|.
FIRST_STEP = 0.03


def unbounded(u: Array) -> Array:
    return 2 * np.pi + np.arcsin(2 * u - 1)


def free_residuals(tally: Tally, start: Array) -> tuple[Function]:
    residuals = scaled(tally, tally.task.residuals, start)
    first = unbounded(start)
    # The start itself, and not a rounded copy that would count as another design.
    return (lambda z: residuals(np.where(z == first, start, (1 + np.sin(z)) / 2)),)


def leastsq(tally: Tally, start: Array, residuals: Function) -> None:
    optimize.leastsq(
        residuals,
        unbounded(start),
        ftol=SMALLEST_GAIN,
        epsfcn=tally.task.accuracy,
        factor=FIRST_STEP,
        diag=np.ones(len(start)),
    )


_TOLERANCE = 1.49012e-8  # of the step, as in `leastsq`


@cache
def compiled_descent() -> Callable[..., None]:
    """Return a compiled function that repeats one descent of cminpack's `lmdif`."""
    if (library := ctypes.util.find_library("cminpack")) is None:
        raise Unavailable("cminpack is not installed")
    lmdif = ctypes.CDLL(library).lmdif
    kinds = {"p": ctypes.c_void_p, "i": ctypes.c_int, "d": ctypes.c_double}
    lmdif.argtypes, lmdif.restype = [kinds[k] for k in "ppiippdddidpidippipppppp"], ctypes.c_int

    @njit
    def descend(callback, tape, start, points, accuracy, repeats):
        d = len(start)
        vectors, curves, jacobian = np.empty((6, d)), np.empty((2, points)), np.empty((d, points))
        x, scale, pivots, calls = vectors[0], vectors[1], np.empty(d, np.intc), np.empty(1, np.intc)
        for _ in range(repeats):
            x[:], scale[:], tape[0] = start, 1.0, 1
            lmdif(
                callback, tape.ctypes, points, d, x.ctypes, curves[0].ctypes,
                SMALLEST_GAIN, _TOLERANCE, 0.0, 200 * (d + 1), accuracy,
                scale.ctypes, 2, FIRST_STEP, 0, calls.ctypes,
                jacobian.ctypes, points, pivots.ctypes, vectors[2].ctypes,
                vectors[3].ctypes, vectors[4].ctypes, vectors[5].ctypes, curves[1].ctypes,
            )  # fmt: skip

    return descend


def lmdif_from_python(tally: Tally, start: Array, residuals: Function) -> None:
    """Descend by `lmdif` on a Python function, whose exception cannot pass through C."""
    raised, doubles = [], ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(ctypes.c_int, doubles, *[ctypes.c_int] * 2, doubles, doubles, ctypes.c_int)
    def callback(_, points, d, x, out, flag):
        try:
            np.ctypeslib.as_array(out, (points,))[:] = residuals(np.array(x[:d]))
        except (Finished, Exception) as error:
            raised.append(error)
        return -len(raised)

    address, task = ctypes.cast(callback, ctypes.c_void_p).value, tally.task
    z = unbounded(start)
    compiled_descent()(address, np.empty(1), z, len(task.target), task.accuracy, 1)
    if raised:
        raise raised[0]
