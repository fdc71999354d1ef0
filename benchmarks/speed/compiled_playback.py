"""Play runs back with no Python in the loop: ours through `mmfbo.jit`, and the C MINPACK."""

from __future__ import annotations

import time

import numpy as np
from numba import carray, cfunc, njit, types

from benchmarks import problems
from benchmarks.peers.minpack import compiled_descent, free_residuals, lmdif_from_python, unbounded
from benchmarks.problems.tally import Tally
from benchmarks.speed import peer_playback
from benchmarks.speed.playback import Recording, check_same_run, record_curves
from mmfbo import jit
from mmfbo._base.arrays import Array

# A run takes microseconds, so it is repeated in compiled code until the call from Python is lost
# among this many evaluations.
EVALUATIONS = 500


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
    task = problems.get(problem)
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


def minpack(problem: str, seed: int, budget: int | None = None) -> Recording:
    """Record the C MINPACK, set up as `leastsq` is."""
    descend = compiled_descent()
    tally, descents = peer_playback.record_descents(
        free_residuals, lmdif_from_python, problem, seed, budget
    )
    points, repeats = len(tally.task.target), _repeats(len(tally.errors))
    runs = [(np.hstack([1, *rows, np.nan]), unbounded(start)) for start, (rows,) in descents]

    def play() -> float:
        began = time.process_time()
        for tape, start in runs:
            descend(_next_residuals.address, tape, start, points, tally.task.accuracy, repeats)
        seconds = time.process_time() - began
        if any(tape[0] != len(tape) - 1 for tape, _ in runs):
            raise RuntimeError(f"on {problem}, the playback ended before the recorded run")
        return seconds / repeats

    return Recording(play, len(tally.errors), tally.solved)
