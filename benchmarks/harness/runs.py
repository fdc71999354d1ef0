"""One run of one method, and the folder that keeps runs: ``DIR/problem/start/method/seed.json``."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.peers import BOTORCH_ALLOWANCE, DESIGN_METHODS, LOCAL, METHODS, require
from benchmarks.problems import REAL_VALUED, get
from benchmarks.problems.design import Design
from benchmarks.problems.tally import Finished, Tally
from benchmarks.problems.task import GIVEN, STARTS, Task
from mmfbo.experiments._folder import _read, _write


@dataclass(frozen=True)
class Outcome:
    """What a run found."""

    d: int
    budget: int
    solved: bool
    errors: list[float]  # The error of each evaluation, in order; infinite if it failed.
    threshold: float  # The largest error of a good answer.
    seconds: float  # The method's own processor time.
    floor: float | None = None  # An error below this shows that the least one known is too high.
    # A `Design` has no errors on record, and its seconds include the simulator's. It has these:
    runs: int | None = None
    coarse_runs: int = 0

    @property
    def count(self) -> int:
        """Evaluations to the first good answer, or twice the budget if there was none."""
        return (self.runs or len(self.errors)) if self.solved else 2 * self.budget


def run(
    problem: str | Task | Design,
    start: str = "none",
    seed: int = 0,
    method: str | Callable[..., None] = "auto",
    *,
    data: str | Path | None = None,
    budget: int | None = None,
    **options: Any,
) -> Outcome:
    """Run a method until its first good answer, and store nothing.

    `start` is a name in `STARTS`. `method` is a name in `METHODS` or a function of a
    `Tally`, and gets `options`. `data` is the folder of measured targets. `budget` replaces the
    protocol's.
    """
    if start not in STARTS:
        raise ValueError(f"there is no start {start!r}; choose one of {', '.join(STARTS)}")
    task = get(problem, data) if isinstance(problem, str) else problem
    if isinstance(task, Design):
        if start != GIVEN or budget or options:
            raise ValueError(f"a design takes the start {GIVEN!r}, and no budget or options")
        return _run_design(task, seed, method)
    allowed = BOTORCH_ALLOWANCE * (task.d + 1) if method == "botorch" else task.budget
    tally = Tally(task, start, seed, budget or allowed)
    if isinstance(method, str):
        require(method)
        method = METHODS[method]
    began = time.process_time()
    with contextlib.suppress(Finished):
        method(tally, **options)
    seconds = time.process_time() - began - tally.simulator_seconds
    threshold, floor = tally.task.threshold, tally.task.floor
    return Outcome(task.d, tally.budget, tally.solved, tally.errors, threshold, seconds, floor)


def _run_design(design: Design, seed: int, method: str) -> Outcome:
    began = time.process_time()
    runs, solved, coarse_runs = DESIGN_METHODS[method](design, seed)
    seconds = time.process_time() - began
    return Outcome(design.d, design.budget, solved, [], 0.0, seconds, None, runs, coarse_runs)


class Key(NamedTuple):
    """Names a stored run. Our method may be stored under a label, as ``auto@label``."""

    problem: str
    start: str
    method: str
    seed: int

    def shared(self) -> Key:
        """Return the key under which the run is kept, which runs that cannot differ share.

        A local peer sees only transformed values, whichever the simulator gives.
        """
        if self.method not in LOCAL:
            return self
        return self._replace(problem=self.problem.removesuffix(REAL_VALUED))

    def file(self, out: Path) -> Path:
        problem, start, method, seed = self.shared()
        return out / problem / start / method / f"{seed}.json"


def make(key: Key, out: Path, data: Path | None) -> None:
    """Make a run and store it, whole or not at all."""
    try:
        outcome = run(key.problem, key.start, key.seed, key.method.partition("@")[0], data=data)
    except Exception as error:
        error.add_note(f"while running {key}")
        raise
    _write(key.file(out), asdict(outcome))


def stored(out: Path, problem: str, start: str, method: str, seeds: int) -> list[Outcome]:
    """Return the runs that have been made, among the first seeds."""
    files = (Key(problem, start, method, seed).file(out) for seed in range(seeds))
    records = [_read(file) for file in files if file.exists()]
    return [Outcome(**{k: v for k, v in record.items() if k != "format"}) for record in records]


def median(outcomes: list[Outcome]) -> float:
    return float(np.median([outcome.count for outcome in outcomes]))
