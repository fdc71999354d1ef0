"""Rows of the speed table. Each is tracked so that a larger figure is worse."""

from __future__ import annotations

from itertools import islice

from benchmarks.speed.table import ROWS

SMOKE = False
# Each figure's group of rows, and its place among them.
TRACKED = {
    "1,000 fits, beside leastsq": ("fits", 0),
    "a step under limits, beside a plain target": ("limits", 0),
    "a step at 5,000 evaluations, beside 1,000": ("largest", 0),
    "a step of auto on a long grid, beside a short one": ("grid", 0),
    "a step of paper on a long grid, beside a short one": ("grid", 1),
    "the pass rate, beside NumPy": ("explain", 0),
    "the acquisition, beside NumPy": ("numpy", 1),
    "a gradient through Surrogate, beside the kernel": ("numpy", 3),
    "a gradient in Numba, beside Cython": ("jit", 0),
    "peak GB of auto": ("memory", 0),
    "peak GB of paper": ("memory", 1),
    "the import, beside scipy.linalg": ("import", 0),
}


class Table:
    params = (list(TRACKED),)
    param_names = ("row",)
    timeout = 600

    def track_figure(self, name: str) -> float:
        group, place = TRACKED[name]
        row = next(islice(ROWS[group](SMOKE), place, None))
        return float(row.figure if row.least is None else 1 / row.figure)

    track_figure.unit = "as the row's name says"
