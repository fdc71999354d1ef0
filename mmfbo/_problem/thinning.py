"""Keeping less of a run whose own grid is so long that a whole campaign of them would not fit."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._base.checks import MAX_EVALUATIONS
from mmfbo._base.machine import memory_limit
from mmfbo._problem import excursions
from mmfbo._problem.curves import Response
from mmfbo._problem.grid import direction
from mmfbo._problem.holes import BESIDE_A_HOLE, holes
from mmfbo._problem.wanted import Wanted

_BINS = 512
_LEAST_THINNED = 8 * _BINS  # Thinning a shorter run would save little.
_SHARE = 0.25  # of the memory, for the runs' own points. The rest is the model's and the user's.


def thinned(wanted: Wanted, t: Array, y: Response, *, curves: int) -> tuple[Array, Response]:
    """Return a run, or the part of it that gives the same verdict and the same residual.

    For limits that are stated later, the extremes in each of some even bins are kept too.
    """
    needed = MAX_EVALUATIONS * curves * (t.nbytes + y.nbytes)
    # A phase could not be unwrapped again from fewer points.
    if wanted.turn or len(t) <= _LEAST_THINNED or needed <= _SHARE * memory_limit():
        return t, y
    bins = np.arange(len(t)) * _BINS // len(t)
    shapes = [np.abs(y)] if np.iscomplexobj(y) else [np.abs(y), y]
    kept = [_largest(bins, sign * values) for values in shapes for sign in (1, -1)]
    # The points about the ends of the run and of each limit
    ends = [end for placed in wanted.placed for end in placed.ends]
    edges = np.concatenate([[0, len(t)], t.searchsorted(ends)])
    kept.append((edges[:, None] + np.arange(-2, 3)).ravel())
    beside = np.arange(-BESIDE_A_HOLE - 1, BESIDE_A_HOLE + 1)
    kept += [row + beside for row, _ in holes(t, wanted.grid)]
    order = direction(wanted.grid)
    for samples in excursions.judge(wanted, t, y, own_grid=False):
        interval = (order * wanted.grid).searchsorted(order * samples.at)
        worst = samples.at[_largest(interval + samples.nearest, samples.deviation)]
        # A repeated t is a jump, of which either value may be the worst.
        kept += [t.searchsorted(worst), t.searchsorted(worst, "right") - 1]
    rows = np.clip(np.concatenate(kept), 0, len(t) - 1)
    gaps = _telling_gaps(t, np.isnan(y), rows, np.sort([*wanted.grid, *ends]))
    # Each gap's own first and last two points, and the values beside it
    about = gaps + np.array([[-1, 0], [0, -1], [1, -2]])[:, None]
    rows = np.union1d(rows, np.clip(about, 0, len(t) - 1))
    return t[rows], y[rows]


def _telling_gaps(t: Array, missing: Mask, rows: Indices, marks: Array) -> Indices:
    """Return (k, 2) the ends of the longest gap between any two `marks`, and of those at `rows`.

    A run may have a gap at every other point, so they cannot all be kept.
    """
    gaps = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    if not len(gaps):
        return gaps
    starts, stops = gaps.T
    lengths = np.where(stops - starts > 2, t[stops - 1] - t[starts], 0.0)
    longest = _largest(marks.searchsorted(t[starts]), lengths)
    at_rows = starts.searchsorted(rows[missing[rows]], "right") - 1
    return gaps[np.union1d(longest, at_rows)]


def _largest(groups: Indices, values: Array) -> Indices:
    """Return where each unbroken run of equal `groups` first has its largest value."""
    starts = np.flatnonzero(np.diff(groups, prepend=groups[0] - 1))
    values = np.where(np.isnan(values), -np.inf, values)
    tops = np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(groups)))
    places = np.flatnonzero(values == tops)
    return places[places.searchsorted(starts)]
