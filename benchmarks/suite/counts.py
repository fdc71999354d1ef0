"""Evaluations to a good answer, on problems of each set that needs no other simulator."""

from __future__ import annotations

import numpy as np

from benchmarks.harness import run

SEEDS = range(9)
CASES = [
    *((name, start) for name in ("sir", "heat", "rat") for start in ("none", "good")),
    *((name, "none") for name in ("front", "dips", "rod30", "bandpass5", "ladder-real", "pid")),
]


class Count:
    """The median over the seeds. A run that finds no good answer counts as twice its budget."""

    params = (CASES,)
    param_names = ("(problem, start)",)
    timeout = 600

    def track_evaluations(self, case: tuple[str, str]) -> float:
        return float(np.median([run(*case, seed).count for seed in SEEDS]))

    track_evaluations.unit = "evaluations"
