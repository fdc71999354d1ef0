"""Where an even sweep on a run's own grid has left rows out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mmfbo._base.arrays import Array

# Steps are even if they differ by at most this factor, as those of a sweep on a log scale do.
_EVEN = 1.5
BESIDE_A_HOLE = 4  # steps on each side that show a sweep to be even
_LONG = 3.5  # A step of so many times those beside it has lost more than two rows.


def holes(t: Array, points: Array) -> Iterator[tuple[int, int]]:
    """Yield the row after each stretch that an even sweep left out, and the `points` within it.

    Rows that were dropped show no more than rows of NaN. An adaptive solver's long step is no hole,
    since it is long where the curve is smooth, and the steps beside it are uneven.
    """
    points = points[(points > t[0]) & (points < t[-1])]
    after = t.searchsorted(points)
    rows, counts = np.unique(after[t[after] != points], return_counts=True)
    possible = (counts > 2) & (rows > 2) & (rows < len(t) - 2)
    for row, count in zip(rows[possible].tolist(), counts[possible].tolist(), strict=True):
        sides = t[max(row - 1 - BESIDE_A_HOLE, 0) : row], t[row : row + 1 + BESIDE_A_HOLE]
        if all(
            0 < steps.max() <= min(_EVEN * steps.min(), (t[row] - t[row - 1]) / _LONG)
            for steps in map(np.diff, sides)
        ):
            yield row, count
