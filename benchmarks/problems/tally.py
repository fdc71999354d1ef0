"""The counter that stands between a method and the simulator."""

from __future__ import annotations

import time

import numpy as np

from benchmarks.problems.task import Task
from mmfbo._base.arrays import Array


class Finished(BaseException):
    """Ends a run. Not an `Exception`, so that a solver's guard cannot swallow it."""


class Tally:
    """Evaluates designs, and raises `Finished` at the first good answer or the end of the budget.

    A method is a function of one tally. It may read `task` for the statement of the problem, but
    never the best design or the threshold.
    """

    def __init__(self, task: Task, start: str, seed: int, budget: int) -> None:
        self.start, self.seed, self.budget = start, seed, budget
        self.task = task.posed(start, seed)
        self.guess = self.task.guess(start, seed)
        self.errors: list[float] = []
        self.simulator_seconds = 0.0
        self._known: dict[bytes, Array] = {}

    @property
    def solved(self) -> bool:
        return bool(self.errors) and self.errors[-1] <= self.task.threshold

    def simulate(self, x: Array) -> Array:
        """Return the curve of a design in its own units. Every call counts."""
        began = time.process_time()
        with np.errstate(all="ignore"):
            y = np.asarray(self.task.simulate(np.array(x, dtype=float)))
        self.simulator_seconds += time.process_time() - began
        self.errors.append(self.task.error(y))
        if self.solved or len(self.errors) == self.budget:
            raise Finished
        return y

    def curve(self, u: Array) -> Array:
        """Return the curve at a point in the peers' coordinates. A repeated design is free."""
        u = np.clip(u, *self.task.span)
        if u.tobytes() not in self._known:
            self._known[u.tobytes()] = self.simulate(self.task.design(u))
        return self._known[u.tobytes()]
