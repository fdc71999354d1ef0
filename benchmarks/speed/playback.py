"""Record a run of ours and play it back, so that the simulator costs nothing."""

from __future__ import annotations

import contextlib
import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import mmfbo
from benchmarks import problems
from benchmarks.peers.ours import statement
from benchmarks.problems.tally import Finished, Tally
from mmfbo._base.arrays import Array


class Recording(NamedTuple):
    """A run to its first good answer, or to the end of its budget."""

    play: Callable[[], float]  # Makes the run again, and returns the method's processor seconds.
    evaluations: int
    solved: bool


def record_curves(
    tally: Tally, ask: Callable[[], Array], tell: Callable[[Array, Array], None]
) -> tuple[Array, list[Array]]:
    """Run a search until the tally ends it, and return its last design and all its curves."""
    curves = []
    with contextlib.suppress(Finished):
        while True:
            x = ask()
            curves.append(tally.simulate(x))
            tell(x, curves[-1])
    # The tally ends a run before it hands over the last curve.
    return x.copy(), [*curves, np.asarray(tally.task.simulate(x))]


def check_same_run(last: Array, recorded: Array) -> None:
    """Refuse a playback that has left its recording, since its curves belong to other designs."""
    if not np.array_equal(last, recorded):
        raise RuntimeError(f"the playback ended at {last}, but the recorded run at {recorded}")


def ask_and_tell(problem: str, seed: int, budget: int | None = None) -> Recording:
    """Record an `Optimizer` that is driven from Python. Making it is not timed."""
    task = problems.get(problem)
    tally = Tally(task, "none", seed, budget or task.budget)
    start = functools.partial(mmfbo.Optimizer, **statement(task), rng=seed)
    first = start()
    last, curves = record_curves(tally, first.ask, first.tell)

    def play() -> float:
        optimizer = start()
        began = time.process_time()
        for y in curves:
            x = optimizer.ask()
            optimizer.tell(x, y)
        seconds = time.process_time() - began
        check_same_run(x, last)
        return seconds

    return Recording(play, len(curves), tally.solved)
