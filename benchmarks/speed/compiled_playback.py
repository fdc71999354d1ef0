"""Play runs back with no Python in the loop: ours through `mmfbo.jit`, and the C MINPACK."""

from __future__ import annotations

import ctypes
import ctypes.util
import time
from collections.abc import Callable
from functools import cache

import numpy as np
from numba import carray, cfunc, njit, types

from benchmarks import count
from benchmarks.count.local import SMALLEST_GAIN, Function
from benchmarks.count.tally import Finished, Tally
from benchmarks.count.task import Unavailable
from benchmarks.speed import peer_playback
from benchmarks.speed.playback import Recording, check_same_run, record_curves
from mmfbo import jit
from mmfbo._base.arrays import Array

# A run takes microseconds, so it is repeated in compiled code until the call from Python is lost
# among this many evaluations.
EVALUATIONS = 500
_TOLERANCE = 1.49012e-8  # of the step, as in `leastsq`


def _repeats(evaluations: int) -> int:
    return -(-EVALUATIONS // evaluations)


@njit
def _search_again(search: Array, target: Array, curves: Array, x: Array, repeats: int) -> None:
    for _ in range(repeats):
        jit.reset(search, target, None)
        for y in curves:
            jit.ask(search, x)
            jit.tell(search, x, y)


def search(problem: str, seed: int, budget: int | None = None) -> Recording:
    """Record a `jit.search` for a plain target. Its time includes the `reset`."""
    task = count.get(problem)
    tally = Tally(task, "none", seed, budget or task.budget)
    target, x = np.array(task.target), np.empty(task.d)
    state = jit.search(task.bounds, target, grid=task.grid, budget=tally.budget, rng=seed)

    def ask() -> Array:
        jit.ask(state, x)
        return x

    last, curves = record_curves(tally, ask, lambda x, y: jit.tell(state, x, y))
    table, repeats = np.array(curves), _repeats(len(curves))
    _search_again(state, target, table, x, 0)  # This call compiles it.

    def play() -> float:
        began = time.process_time()
        _search_again(state, target, table, x, repeats)
        seconds = time.process_time() - began
        check_same_run(x, last)
        return seconds / repeats

    return Recording(play, len(curves), tally.solved)


@cache
def _minpack() -> Callable[..., None]:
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
                scale.ctypes, 2, peer_playback.FIRST_STEP, 0, calls.ctypes,
                jacobian.ctypes, points, pivots.ctypes, vectors[2].ctypes,
                vectors[3].ctypes, vectors[4].ctypes, vectors[5].ctypes, curves[1].ctypes,
            )  # fmt: skip

    return descend


_DOUBLES = types.CPointer(types.float64)


@cfunc(types.intc(_DOUBLES, types.intc, types.intc, _DOUBLES, _DOUBLES, types.intc))
def _next_residuals(tape, points, d, x, residuals, flag):
    """Copy the next row of a tape, which holds its read position, its rows, and then a NaN."""
    position = int(tape[0])
    if np.isnan(tape[position]):
        return -1
    row = carray(tape, position + points)[position:]
    for t in range(points):
        residuals[t] = row[t]
    tape[0] = position + points
    return 0


def _lmdif_from_python(tally: Tally, start: Array, residuals: Function) -> None:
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
    z = peer_playback.unbounded(start)
    _minpack()(address, np.empty(1), z, len(task.target), task.accuracy, 1)
    if raised:
        raise raised[0]


def minpack(problem: str, seed: int, budget: int | None = None) -> Recording:
    """Record the C MINPACK, set up as `leastsq` is."""
    descend = _minpack()
    tally, descents = peer_playback.record_descents(
        peer_playback.free_residuals, _lmdif_from_python, problem, seed, budget
    )
    points, repeats = len(tally.task.target), _repeats(len(tally.errors))
    runs = [
        (np.hstack([1, *rows, np.nan]), peer_playback.unbounded(start))
        for start, (rows,) in descents
    ]

    def play() -> float:
        began = time.process_time()
        for tape, start in runs:
            descend(_next_residuals.address, tape, start, points, tally.task.accuracy, repeats)
        seconds = time.process_time() - began
        if any(tape[0] != len(tape) - 1 for tape, _ in runs):
            raise RuntimeError(f"on {problem}, the playback ended before the recorded run")
        return seconds / repeats

    return Recording(play, len(tally.errors), tally.solved)
