"""Timing side by side, measuring in a new process, and a row of the table."""

from __future__ import annotations

import math
import multiprocessing
import os
import sys
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from mmfbo._base.arrays import Array

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Row(NamedTuple):
    """A figure, NaN if it could not be measured, and the least or the most that it should be."""

    work: str
    ours: str
    peer: str
    figure: float
    unit: str
    least: float | None = None
    most: float | None = None

    def cells(self, *, judged: bool) -> list[str]:
        goal, met = "", None
        if self.least is not None:
            goal, met = f">= {self.least:,g}", self.figure >= self.least
        if self.most is not None:
            goal, met = f"<= {self.most:,g}", self.figure <= self.most
        if not judged or math.isnan(self.figure):
            sides = (self.ours, self.peer) if judged else ("", "")
            return [self.work, *sides, "not measured", goal, ""]
        number = f"{self.figure:,.0f}" if self.figure >= 100 else f"{self.figure:.3g}"
        verdict = {None: "", True: "met", False: "MISSED"}[met]
        return [self.work, self.ours, self.peer, f"{number}{self.unit}", goal, verdict]


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def in_turn(*timers: Callable[[], float], rounds: int) -> Array:
    """Return the median of each timer's seconds. They take turns, so a busy spell slows all."""
    return np.median([[timer() for timer in timers] for _ in range(rounds)], axis=0)


def interleaved(smoke: bool, *calls: Callable[[], Any], rounds: int = 15) -> Array:
    """Return each call's median seconds, in turn. A quick call is repeated within its turn."""
    first = [timeit.timeit(call, number=1) for call in calls]
    if smoke:
        return np.array(first)
    counts = [math.ceil(0.02 / timeit.timeit(call, number=1)) for call in calls]
    pairs = list(zip(calls, counts, strict=True))
    timers = [partial(timeit.timeit, call, number=n) for call, n in pairs]
    return in_turn(*timers, rounds=rounds) / counts


def in_new_process(function: Callable[..., Any], *args: Any, one_thread: bool = True) -> Any:
    """Return a call's result from a process that has nothing else in its memory."""
    with patch.dict(os.environ, dict.fromkeys(THREAD_LIMITS, "1")):
        if not one_thread:
            for name in THREAD_LIMITS:
                del os.environ[name]
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(function, *args).result()


def resident_bytes(*, peak: bool) -> int:
    """Return this process's memory; outside Linux, always its peak."""
    if sys.platform == "linux":
        # Here getrusage would report the parent's peak if that was higher.
        fields = Path("/proc/self/status").read_text().split()
        return 1024 * int(fields[fields.index("VmHWM:" if peak else "VmRSS:") + 1])
    import resource

    usage = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return usage if sys.platform == "darwin" else 1024 * usage
