"""Record a local peer's run from the middle of the box, and play it back."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import optimize

from benchmarks import count
from benchmarks.count import local
from benchmarks.count.local import Function
from benchmarks.count.tally import Finished, Tally
from benchmarks.count.task import Unavailable
from benchmarks.speed.playback import Recording
from mmfbo._base.arrays import Array

Functions = Callable[[Tally, Array], Sequence[Function]]  # what a descent from a start calls
Solver = Callable[..., None]  # takes the tally, the start and those functions
Descent = tuple[Array, list[list[Array]]]  # the start, and all that each function returned


def record_descents(
    functions: Functions, solve: Solver, problem: str, seed: int, budget: int | None
) -> tuple[Tally, list[Descent]]:
    """Run a peer, with restarts, until the tally ends it."""
    task, descents = count.get(problem), []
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


# Its finite differences are recorded as a whole Jacobian, so they cost it nothing.
slsqp = partial(recording, local.epigraph, local.lower_level)


# MINPACK knows no bounds, so it works on z with u = (1 + sin z) / 2. Its steps are relative to z,
# which therefore starts a turn away from 0. Its first step is at most this share of |z|.
FIRST_STEP = 0.03


def unbounded(u: Array) -> Array:
    return 2 * np.pi + np.arcsin(2 * u - 1)


def free_residuals(tally: Tally, start: Array) -> tuple[Function]:
    residuals = local.scaled(tally, tally.task.residuals, start)
    first = unbounded(start)
    # The start itself, and not a rounded copy that would count as another design.
    return (lambda z: residuals(np.where(z == first, start, (1 + np.sin(z)) / 2)),)


def _leastsq(tally: Tally, start: Array, residuals: Function) -> None:
    optimize.leastsq(
        residuals,
        unbounded(start),
        ftol=local.SMALLEST_GAIN,
        epsfcn=tally.task.accuracy,
        factor=FIRST_STEP,
        diag=np.ones(len(start)),
    )


leastsq = partial(recording, free_residuals, _leastsq)


def _sum_of_squares(tally: Tally, start: Array) -> tuple[Function]:
    residuals = local.scaled(tally, tally.task.residuals, start)
    return (lambda u, _: np.square(residuals(u)).sum(),)


def _bobyqa(tally: Tally, start: Array, loss: Function) -> None:
    try:
        import nlopt
    except ModuleNotFoundError as error:
        raise Unavailable("NLopt is not installed") from error
    solver = nlopt.opt(nlopt.LN_BOBYQA, len(start))
    solver.set_min_objective(loss)
    solver.set_lower_bounds(0)
    solver.set_upper_bounds(1)
    solver.set_initial_step(0.1)
    solver.set_xtol_abs(local.SMALLEST_RADIUS)
    with contextlib.suppress(nlopt.RoundoffLimited):
        solver.optimize(start)


bobyqa = partial(recording, _sum_of_squares, _bobyqa)
