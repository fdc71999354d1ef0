"""Work on a large stack of designs: the memory for its answer, and the threads that share it."""

from __future__ import annotations

import os
from collections.abc import Callable

import numpy as np

from mmfbo._base.checks import memory_limit, whole_number


def require_fits(shape: tuple[int, ...], what: str) -> None:
    """Refuse an answer of so many doubles that it would pass the memory limit."""
    if (needed := 8 * np.prod(shape, dtype=float)) > memory_limit():
        raise ValueError(
            f"{what} for X needs {needed / 1e9:.1f} GB, past the memory limit of "
            f"{memory_limit() / 1e9:.1f} GB here; ask for fewer designs or use a coarser grid"
        )


def run_in_threads(task: Callable[[int], None], items: range, workers: int) -> None:
    """Call `task` on each item, on `workers` threads, or on one a core for -1."""
    if workers != 1:
        workers = (os.cpu_count() or 1) if workers == -1 else whole_number(workers, "workers")
    if workers == 1 or len(items) < 2:
        for item in items:
            task(item)
        return
    from concurrent.futures import ThreadPoolExecutor

    # The threads end with the call, so none is left to trouble a later fork.
    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(task, items))
