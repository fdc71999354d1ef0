"""A run's designs as the plot of progress counts them, each with its worst over the corners."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._result import Result, origin_of


class Designs:
    """Each has its `g`, `margins` and `costs`, and stands at the `count` of its last evaluation.

    One is `complete` if it has been run at every corner, and `passes` if it is also within every
    limit on the points that it gave. `answer` marks the result's. With no corners, every
    evaluation is a design.
    """

    def __init__(self, result: Result) -> None:
        unused = result.suspect | result.withdrawn
        rows = _by_corner(result) if result.corners else np.arange(result.nfev)[:, None]
        rows = rows[rows.max(axis=1).argsort()]
        last, is_run = rows.max(axis=1), rows >= 0
        # A corner that has not been run takes the figures of one that has.
        rows = np.where(is_run, rows, last[:, None])
        self.count: Indices = last + 1
        self.g: Array = np.where(unused, np.nan, result.g)[rows].max(axis=1)
        self.margins: Array = np.where(unused, np.nan, result.margins)[rows].min(axis=1)
        self.costs: Array = np.where(unused, np.nan, result.costs)[rows].max(axis=1)
        self.complete: Mask = is_run.all(axis=1)
        is_out = np.isin(rows, origin_of(result).disqualified).any(axis=1)
        self.passes: Mask = self.complete & ~is_out & (self.margins >= 0)
        self.answer: Mask = (result.x == result.X[last]).all(axis=1) & (self.g == result.fun)
        self.answer &= self.answer.cumsum() == 1


def _by_corner(result: Result) -> Indices:
    """Return (designs, corners) the latest run that stands, or -1 where there is none."""
    found: dict[bytes, list[int]] = {}
    for row, corner in enumerate(result.corner):
        if corner is not None and not result.withdrawn[row]:
            runs = found.setdefault(result.X[row].tobytes(), [-1] * len(result.corners))
            runs[result.corners.index(corner)] = row
    return np.array(list(found.values()), dtype=np.intp).reshape(-1, len(result.corners))
