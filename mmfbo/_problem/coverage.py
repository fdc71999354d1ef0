"""Whether a run gave the points that a verdict needs. A limit is met only on this evidence.

A short gap between two given points is forgiven, since the curve's score allows for the doubt in
it. Nothing else is: no limit holds where a run stopped short, skipped it, or gave NaN.
"""

from __future__ import annotations

import enum
from collections.abc import Iterator

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._problem.curves import Curve, Response, on_grid, own_grids
from mmfbo._problem.holes import holes
from mmfbo._problem.limits import Placed
from mmfbo._problem.target import Target
from mmfbo._problem.wanted import Wanted

# A gap is wide if it has more than two points and more than this share of what is judged.
_WIDE = 0.05
_PRINTED = 5e-6  # the share by which a point that was printed to six digits may be off


class Coverage(enum.IntEnum):
    """How much of what counts a run gave. Only a whole curve can meet a limit or a goal."""

    WHOLE = 0
    WIDE_GAP = 1  # within a plain target, where other runs can stand in to rank it
    CUT_SHORT = 2  # It ends early or leaves a limit unseen, so any other curve ranks above it.


def coverage(target: Target, curve: Curve) -> Coverage:
    """Return the least coverage among a checked evaluation's curves."""
    return max(max(coverages(target, curve, name)) for name in target.curves)


def coverages(target: Target, curve: Curve, name: str) -> list[Coverage]:
    """Return the coverage of each limit on one curve, or of its plain target."""
    wanted, missing = target.curves[name], np.isnan(on_grid(curve)[target.segments[name]])
    run = own_grids(curve).get(name)
    if not wanted.limits:
        return [_of_target(wanted, missing, run)]
    seen = (_is_seen(placed, wanted.grid, missing, run) for placed in wanted.placed)
    return [Coverage.WHOLE if is_seen else Coverage.CUT_SHORT for is_seen in seen]


def stretches(mask: Mask) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of each unbroken run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def is_wide(length: int, among: int) -> bool:
    """Return whether a gap of this length is too wide for interpolation to be trusted."""
    return length > max(2, _WIDE * among) or length == among


def _of_target(wanted: Wanted, missing: Mask, run: tuple[Array, Response] | None) -> Coverage:
    counts = np.isfinite(wanted.tolerance)
    if not counts.any():
        return Coverage.WHOLE
    grid, missing = wanted.grid[counts], missing[counts]
    gaps = list(stretches(missing))
    if gaps and _ends_early(gaps, len(grid), descending=grid[-1] < grid[0]):
        return Coverage.CUT_SHORT
    seen = run is None or _has_own_points(*run, grid.min(), grid.max(), wanted.grid)
    for start, stop in gaps:
        seen &= not is_wide(stop - start, len(grid))
        seen &= not _is_notch(wanted.tolerance[counts], start, stop)
    return Coverage.WHOLE if seen else Coverage.WIDE_GAP


def _ends_early(gaps: list[tuple[int, int]], points: int, *, descending: bool) -> bool:
    """Return whether a curve stops short, as a discharge does at its cut-off.

    That is a wide gap at either end, or a gap at the far end that is longer than those within the
    curve: a sensor that drops every other point has not stopped.
    """
    head = gaps[0][1] if gaps[0][0] == 0 else 0
    tail = points - gaps[-1][0] if gaps[-1][1] == points else 0
    within = max((stop - start for start, stop in gaps if start and stop < points), default=0)
    # A descending grid may hold a sweep that ran upwards.
    return is_wide(max(head, tail), points) or max(tail, head * descending) > within


def _is_seen(
    placed: Placed, grid: Array, missing: Mask, run: tuple[Array, Response] | None
) -> bool:
    """Return whether a run gave both ends of each stretch of a limit, with no wide gap."""
    for sign, bound in placed.band.sides():
        for first, last in stretches(np.isfinite(bound)):
            for start, stop in stretches(missing[first:last]):
                if start == 0 or first + stop == last or is_wide(stop - start, last - first):
                    return False
                if _is_notch(sign * bound[first:last], start, stop):
                    return False
            # It may begin and end between two grid points, unless it is open somewhere.
            unbroken = last - first == np.count_nonzero(placed.inside)
            ends = sorted(placed.ends if unbroken else grid[[first, last - 1]])
            if run is not None and not (
                _has_own_points(*run, ends[0], ends[1], grid)
                and all(_reaches(*run, end) for end in np.clip(ends, grid.min(), grid.max()))
            ):
                return False
    return True


def _reaches(t: Array, y: Response, end: float) -> bool:
    """Return whether a run on its own grid has a value at `end`, or one on each side of it."""
    slack = _PRINTED * abs(end) + 1e-9 * (t[-1] - t[0])
    first, last = t.searchsorted(end - slack), t.searchsorted(end + slack, "right")
    if first < last:
        return not np.isnan(y[first:last]).all()
    return bool(0 < first < len(t)) and not np.isnan(y[first - 1 : first + 1]).any()


def _is_notch(room: Array, start: int, stop: int) -> bool:
    """Return whether less is allowed within a gap than at the points beside it."""
    beside: Indices = np.array([k for k in (start - 1, stop) if 0 <= k < len(room)], np.intp)
    return bool(room[start:stop].min() < room[beside].min(initial=np.inf))


def _has_own_points(t: Array, y: Response, low: float, high: float, grid: Array) -> bool:
    """Return whether a run on its own grid has values from low to high, with no wide gap."""
    slack = _PRINTED * max(abs(low), abs(high)) if np.isfinite([low, high]).all() else 0.0
    first, last = t.searchsorted(low - slack), t.searchsorted(high + slack, "right")
    if first == last:
        # A limit at one spot is read between the run's points, if those lie close.
        if low < high or not 0 < first < len(t):
            return False
        skipped = np.count_nonzero((grid > t[first - 1]) & (grid < t[first]))
        return bool(skipped <= max(2, _WIDE * len(grid)))
    points = grid[(grid >= low) & (grid <= high)]
    if any(is_wide(count, len(points)) for _, count in holes(t, points)):
        return False
    t, missing = t[first:last], np.isnan(y[first:last])
    return not missing.all() and not any(
        stop - start > 2 and t[stop - 1] - t[start] > _WIDE * (t[-1] - t[0])
        for start, stop in stretches(missing)
    )
