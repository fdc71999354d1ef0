"""Rows for how time and memory grow, for the threads of BLAS, and for the import."""

from __future__ import annotations

import gc
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean

import numpy as np
from threadpoolctl import threadpool_limits

import mmfbo
from benchmarks.speed.measure import Row, duration, in_new_process, in_turn, resident_bytes
from benchmarks.speed.workloads import Ringing, long_grid_run, started, step_times

METHODS = ("auto", "paper")


def evaluations(smoke: bool) -> Iterator[Row]:
    """Compare the 50 steps around each size, in real runs that are then advanced in turn."""
    sizes, window = ((20, 30), 4) if smoke else ((100, 1000), 50)
    for name in ("lv", "split"):
        problem = mmfbo.problems.get(name)
        optimizers = [started(problem, "auto") for _ in sizes]
        for optimizer, size in zip(optimizers, sizes, strict=True):
            step_times(optimizer, problem, size - window // 2 - 2 * len(problem.bounds) - 2)
        turns = [
            [step_times(optimizer, problem, window // 2).mean() for optimizer in optimizers]
            for _ in range(2)
        ]
        early, late = np.mean(turns, axis=0)
        work = f"a step of `auto` at 1,000 evaluations of `{name}`"
        cells = duration(late), f"at 100, {duration(early)}"
        yield Row(work, *cells, late / early, " times the time", most=30)


def grid(smoke: bool) -> Iterator[Row]:
    problems, steps = [Ringing(2_001), Ringing(20_001)], 1 if smoke else 50
    for method in METHODS:
        times = [
            [step_times(started(p, method, seed=seed), p, steps).mean() for p in problems]
            for seed in range(1 if smoke else 3)
        ]
        short, long = np.median(times, axis=0)
        work = f"a step of `{method}` on 20,001 grid points"
        cells = duration(long), f"on 2,001, {duration(short)}"
        yield Row(work, *cells, long / short, " times the time", most=12)


def _peak(method: str, points: int) -> int:
    long_grid_run(method, points)
    return resident_bytes(peak=True)


def memory(smoke: bool) -> Iterator[Row]:
    for method in METHODS:
        peak = in_new_process(_peak, method, 500 if smoke else 250_000) / 1e9
        work = f"`{method}` with 100 evaluations of 250,000 points"
        yield Row(work, f"{peak:.2f} GB at the peak", "", peak, " GB", most=1.5)


def _resident_after_each_tenth(optimizers: int) -> list[int]:
    problem, marks = Ringing(21), []
    for seed in range(optimizers):
        step_times(started(problem, "auto" if seed % 10 else "paper", seed=seed), problem, 25)
        if (seed + 1) % (optimizers // 10) == 0:
            gc.collect()
            marks.append(resident_bytes(peak=False))
    return marks


def growth(smoke: bool) -> Iterator[Row]:
    marks = np.array(in_new_process(_resident_after_each_tenth, 10 if smoke else 4_000)) / 1e6
    cells = f"{marks[-1]:.1f} MB at the end", f"after 10,000, {marks[0]:.1f} MB"
    # The allocator needs some slack; a leak of 12 bytes a step would exceed it.
    yield Row("100,000 steps of 4,000 optimisers", *cells, marks[-1] - marks[0], " MB more", most=1)


def _import_seconds(module: str) -> float:
    code = f"from time import perf_counter as now; t = now(); import {module}; print(now() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def importing(smoke: bool) -> Iterator[Row]:
    times = [
        [_import_seconds("mmfbo"), _import_seconds("scipy.linalg")]
        for _ in range(1 if smoke else 11)
    ]
    ours, peer = np.median(times, axis=0)
    cells = duration(ours), f"`import scipy.linalg` {duration(peer)}"
    yield Row("`import mmfbo`", *cells, ours / peer, " times the time", most=1.3)


def _mean_step(threads: int | None, method: str, name: str, steps: int) -> float:
    problem = mmfbo.problems.get(name)
    with threadpool_limits(threads):
        return step_times(started(problem, method), problem, steps).mean()


def _free_and_limited(smoke: bool, method: str) -> list[float]:
    # Imported here, since the registry loads Numba, which would add to the rows for memory.
    from benchmarks.problems import TAGS

    names, steps = (TAGS["paper"][:1], 2) if smoke else (TAGS["paper"], 50)
    timers = [[partial(_mean_step, n, method, name, steps) for n in (None, 1)] for name in names]
    times = [in_turn(*pair, rounds=1 if smoke else 3) for pair in timers]
    return [geometric_mean(column) for column in zip(*times, strict=True)]


def blas(smoke: bool) -> Iterator[Row]:
    for method in METHODS:
        free, one = in_new_process(_free_and_limited, smoke, method, one_thread=False)
        work = f"a step of `{method}` with default BLAS threads"
        cells = duration(free), f"one thread {duration(one)}"
        yield Row(work, *cells, free / one, " times the time", most=1.1)
