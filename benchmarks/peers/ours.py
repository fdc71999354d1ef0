"""This package, called as by a user who does not know the optimum: no goal and no settings."""

from __future__ import annotations

from typing import Any

import numpy as np

import mmfbo
from benchmarks.problems.fits import Fit
from benchmarks.problems.loose import OneSided
from benchmarks.problems.tally import Tally
from benchmarks.problems.task import UNGUIDED, Spec, Task


def statement(task: Task) -> dict[str, Any]:
    """Return the arguments of `minimize` or `Optimizer` that state a problem."""
    if not isinstance(task, Spec):
        loss = {"loss": "squares"} if isinstance(task, Fit) else {}
        return {"bounds": task.bounds, "target": task.target, "grid": task.grid, **loss}
    if isinstance(task, OneSided):
        limit = mmfbo.Limit(upper=task.upper)
    else:
        lower, upper, tolerance = task.limits()
        limit = mmfbo.Limit(lower, upper, tolerance=tolerance)
    return {
        "bounds": task.bounds,
        "target": limit,
        "grid": np.arange(task.size) if task.grid is None else task.grid,
        "transform": task.transform,
    }


def guess(tally: Tally) -> dict[str, Any]:
    """Return the argument that gives the guess, if the start has one."""
    return {} if tally.start in UNGUIDED else {"x0": tally.task.design(tally.guess)}


def solve(tally: Tally, **options: Any) -> None:
    """Run `minimize`, with `options` if a study of the method needs any."""
    options |= statement(tally.task) | guess(tally)
    mmfbo.minimize(tally.simulate, budget=tally.budget, rng=tally.seed, **options)
