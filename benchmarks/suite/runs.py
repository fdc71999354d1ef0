"""Regret and the time of a step, on the paper's protocol."""

from __future__ import annotations

import numpy as np

import mmfbo
from benchmarks.problems import TAGS
from mmfbo.experiments._methods import Own
from mmfbo.experiments._trial import Run, replicate

METHODS = ["auto", "paper"]
SEEDS = range(5)


class Protocol:
    """2d + 2 starting designs and then 50 steps. Each figure is a median over the seeds."""

    params = (list(TAGS["paper"]), METHODS)
    param_names = ("problem", "method")
    timeout = 600

    def setup_cache(self) -> dict[tuple[str, str], list[Run]]:
        return {
            (name, method): [
                replicate(mmfbo.problems.get(name), Own(method), seed, 50) for seed in SEEDS
            ]
            for name in TAGS["paper"]
            for method in METHODS
        }

    def setup(self, runs: dict[tuple[str, str], list[Run]], problem: str, method: str) -> None:
        self.runs, best = runs[problem, method], mmfbo.problems.get(problem).best
        gaps = np.maximum([np.fmin.accumulate(run.g) - best for run in self.runs], 0)
        first = self.runs[0].n_init
        self.regret = gaps[:, first:] / gaps[:, [first - 1]]

    def track_step(self, *_: object) -> float:
        return float(np.median([run.seconds.mean() for run in self.runs]))

    track_step.unit = "seconds"

    def track_auoc(self, *_: object) -> float:
        return float(np.median(self.regret.mean(axis=1)))

    track_auoc.unit = "normalised regret"

    def track_final_regret(self, *_: object) -> float:
        # Below this, regret is rounding error, and would be reported as a regression.
        return float(max(np.median(self.regret[:, -1]), 1e-16))

    track_final_regret.unit = "normalised regret"
