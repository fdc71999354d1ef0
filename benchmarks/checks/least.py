"""Look for the least error of problems by multistart: ``python -m benchmarks least NAME``.

It prints entries for `answers.json` or `more_wild.json` in `problems`. Under limits the error is
minus the margin.
"""

from __future__ import annotations

import argparse
import contextlib
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.peers import METHODS
from benchmarks.problems import get
from benchmarks.problems.loose import Loose
from benchmarks.problems.tally import Finished, Tally
from benchmarks.problems.task import GIVEN, Match, Task
from mmfbo._base.arrays import Array

EXACT = 1e-12  # A target is met to rounding once the error is this share of the first.


class Endless(Tally):
    """A tally that goes on past a good answer, and keeps the best design."""

    least = np.inf

    @property
    def solved(self) -> bool:
        return isinstance(self.task, Match) and self.errors[-1] < EXACT * self.errors[0] < np.inf

    def simulate(self, x: Array) -> Array:
        try:
            return super().simulate(x)
        finally:
            if self.errors and self.errors[-1] <= self.least:
                self.least, self.best = self.errors[-1], np.array(x)


def search(task: Task, seed: int, method: str, budgets: int) -> tuple[float, Array]:
    """Return the least error that a method finds in so many budgets, and where."""
    start = GIVEN if isinstance(task, Loose) else "poor"
    tally = Endless(task, start, seed, budgets * task.budget)
    with contextlib.suppress(Finished):
        METHODS[method](tally)
    return tally.least, tally.best


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("problems", nargs="+", metavar="NAME")
    add("--methods", nargs="+", choices=METHODS, default=["slsqp"], help="default: slsqp")
    add("--seeds", type=int, default=100, metavar="N", help="default: %(default)s")
    add("--budgets", type=int, default=2, metavar="N", help="the length of a run (default: 2)")
    add("--data", type=Path, metavar="FOLDER", help="the measured targets")
    args = parser.parse_args(argv)
    for name in args.problems:
        # Far from the benchmark's seeds, so that the least error is not one of its own runs.
        found = [
            search(get(name, args.data), 10_000 + seed, method, args.budgets)
            for method in args.methods
            for seed in range(args.seeds)
        ]
        error, x = min(found, key=lambda pair: pair[0])
        near = np.sum([other <= error + 0.01 * abs(error) for other, _ in found])
        entry = {"error": float(f"{error:.10g}"), "x": [float(f"{v:.12g}") for v in x]}
        print(f' "{name}": {json.dumps(entry)},  # {near} of {len(found)} runs came within 1%')
