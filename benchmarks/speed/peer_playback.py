"""Record a local peer's run from the middle of the box, and play it back."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from benchmarks import problems
from benchmarks.peers import bobyqa, local, minpack, slsqp
from benchmarks.peers.local import Function
from benchmarks.problems.tally import Finished, Tally
from benchmarks.speed.playback import Recording
from mmfbo._base.arrays import Array

Functions = Callable[[Tally, Array], Sequence[Function]]  # what a descent from a start calls
Solver = Callable[..., None]  # takes the tally, the start and those functions
Descent = tuple[Array, list[list[Array]]]  # the start, and all that each function returned


def record_descents(
    functions: Functions, solve: Solver, problem: str, seed: int, budget: int | None
) -> tuple[Tally, list[Descent]]:
    """Run a peer, with restarts, until the tally ends it."""
    task, descents = problems.get(problem), []
    tally = Tally(task, "none", seed, budget or task.budget)

    def taped(function: Function, tape: list[Array], *point: Array) -> Array:
        tape.append(function(*point))
        return np.copy(tape[-1])[()]

    def descend(tally: Tally, start: Array) -> None:
        called = functions(tally, start)
        tapes = [[] for _ in called]
        descents.append((start, tapes))
        solve(tally, start, *(partial(taped, *pair) for pair in zip(called, tapes, strict=True)))

    with contextlib.suppress(Finished):
        local.restarted(descend)(tally)
    return tally, descents


def _player(tape: list[Array]) -> tuple[Function, list[Array]]:
    """Return a function that gives a tape's values in order, and the list of those left."""
    left = [np.copy(value)[()] for value in reversed(tape)]  # A solver may write into them.

    def player(*_: Array) -> Array:
        if not left:
            raise Finished
        return left.pop()

    return player, left


def recording(
    functions: Functions, solve: Solver, problem: str, seed: int, budget: int | None = None
) -> Recording:
    """Record a peer that calls Python. Its evaluations are the distinct designs."""
    tally, descents = record_descents(functions, solve, problem, seed, budget)

    def play() -> float:
        seconds = 0.0
        for start, tapes in descents:
            players, left = zip(*map(_player, tapes), strict=True)
            began = time.process_time()
            with contextlib.suppress(Finished):
                solve(tally, start, *players)
            seconds += time.process_time() - began
            if any(left):
                raise RuntimeError(f"on {problem}, the playback ended before the recorded run")
        return seconds

    return Recording(play, len(tally.errors), tally.solved)


# SLSQP's finite differences are recorded as a whole Jacobian, so they cost it nothing.
by_slsqp = partial(recording, slsqp.epigraph, slsqp.lower_level)
by_leastsq = partial(recording, minpack.free_residuals, minpack.leastsq)
by_bobyqa = partial(recording, bobyqa.sum_of_squares, bobyqa.descend)
