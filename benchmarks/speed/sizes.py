"""Rows for a step at size: under limits, and at the most parameters and evaluations."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from benchmarks.speed.measure import Row, duration, in_new_process, resident_bytes
from benchmarks.speed.workloads import Resonances, long_history, step_times


def limits(smoke: bool) -> Iterator[Row]:
    problems = Resonances(limited=True), Resonances(limited=False)
    times = [
        [step_times(p.optimizer(seed), p, 3 if smoke else 60).mean() for p in problems]
        for seed in range(1 if smoke else 9)
    ]
    limited, plain = np.median(times, axis=0)
    cells = duration(limited), f"a plain target {duration(plain)}"
    work = "a step under limits on a complex curve in dB"
    yield Row(work, *cells, limited / plain, " times the time", most=2)


def _late_steps(n: int, d: int, steps: int) -> tuple[float, int]:
    """Return the mean seconds of the last steps to n evaluations, and the peak bytes."""
    optimizer, simulate = long_history(n - steps, d)
    return step_times(optimizer, simulate, steps).mean(), resident_bytes(peak=True)


def largest(smoke: bool) -> Iterator[Row]:
    sizes, d, steps = ((12, 20), 3, 2) if smoke else ((1_000, 5_000), 100, 20)
    (early, least), (late, most) = (in_new_process(_late_steps, n, d, steps) for n in sizes)
    work = "a step of `auto` at 100 parameters and 5,000 evaluations"
    cells = duration(late), f"at 1,000, {duration(early)}"
    yield Row(work, *cells, late / early, " times the time", most=5)
    cells = f"{most / 1e6:.0f} MB", f"at 1,000, {least / 1e6:.0f} MB"
    yield Row("the process's peak memory there", *cells, most / least, " times as much", most=5)
