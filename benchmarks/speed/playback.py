"""Record a run of ours and play it back, so that the simulator costs nothing.

As a program, this file times the checkout that is on PYTHONPATH, which may be an earlier release.
So it imports only what commit 00f5c27 has too.
"""

from __future__ import annotations

import contextlib
import functools
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mmfbo
from benchmarks import count
from benchmarks.count.ours import statement
from benchmarks.count.tally import Finished, Tally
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
    task = count.get(problem)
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


@contextlib.contextmanager
def released(checkout: Path) -> Iterator[Callable[..., Recording]]:
    """Yield the `ask_and_tell` of another built checkout, which runs in a process of its own."""
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment = os.environ | threads | {"PYTHONPATH": str(checkout.resolve())}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen([sys.executable, "-P", __file__], env=environment, **pipes) as process:

        def answer() -> list:
            if not (line := process.stdout.readline()):
                raise RuntimeError(f"the mmfbo in {checkout} has stopped; its error is above")
            return json.loads(line)

        def play(*run: object) -> list:
            print(json.dumps(run), file=process.stdin)
            return answer()

        if not Path(*answer()).is_relative_to(checkout.resolve()):
            raise RuntimeError(f"another mmfbo was imported in place of the one in {checkout}")
        yield lambda *run: Recording(lambda: play(*run)[0], *play(*run)[1:])


def _serve() -> None:
    """Say which mmfbo this is, then play each run that a line of the input names."""
    print(json.dumps([mmfbo.__file__]), flush=True)
    recorded = functools.cache(ask_and_tell)
    for line in sys.stdin:
        play, evaluations, solved = recorded(*json.loads(line))
        print(json.dumps([play(), evaluations, bool(solved)]), flush=True)


if __name__ == "__main__":
    _serve()
