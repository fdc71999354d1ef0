"""The verdict on each limit. It shares out the result's own verdict, and never overrules it."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from mmfbo._origin import Judged
from mmfbo._problem.curves import Response
from mmfbo._problem.limits import Limit
from mmfbo._problem.loss import ROUNDING
from mmfbo._problem.target import Target
from mmfbo._problem.verdict import Binding, Reading, readings

# The gravest first. A limit has the gravest state among its corners.
STATES = NOT_MET, NO_VALUE, INCOMPLETE, NOT_RUN, IN_DOUBT, MET = (
    "not met", "no value", "incomplete", "not run", "in doubt", "met",
)  # fmt: skip


class Row(NamedTuple):
    """One limit or plain target at its worst point. It has every field of a `Binding`."""

    curve: str
    limit: Limit | None
    value: float | complex
    margin: float
    corner: str | None
    met: bool
    state: str
    side: str
    bound: float | complex
    at: float
    index: int  # type: ignore[assignment]
    by_corner: dict[str, Row]


class Verdict(NamedTuple):
    """What a result says of its answer. A run goes by its corner, or by None if there are none."""

    met: bool
    corners: tuple[str, ...]
    margins: Mapping[str | None, float]  # of each run
    doubted: Collection[str | None]  # the runs in which a good margin alone proves nothing
    surely_fails: bool  # False if noise may be all that puts the answer outside its limits


def rows_of(target: Target, judged: Mapping[str | None, Judged], verdict: Verdict) -> list[Row]:
    """Return a row for each limit. `judged` has the answer's runs, with the worst first."""
    runs = {corner: _of_run(run, corner, verdict) for corner, run in judged.items()}
    if runs and not verdict.met and set(verdict.corners) <= set(runs):
        _require_a_reason(runs)
    blank = readings(target, np.full(target.size, np.nan))
    rows = []
    for i, reading in enumerate(blank):
        unrun = _row(reading.point, math.nan, None, NOT_RUN)
        cells = {corner: run[i] for corner, run in runs.items()}
        worst = min(cells.values(), key=_gravity, default=unrun)
        by_corner = {c: cells.get(c) or unrun._replace(corner=c) for c in verdict.corners}
        state = min((cell.state for cell in (worst, *by_corner.values())), key=STATES.index)
        rows.append(worst._replace(met=state == MET, state=state, by_corner=by_corner))
    return rows


def _row(point: Binding, margin: float, corner: str | None, state: str) -> Row:
    return Row(
        **point._asdict(), margin=margin, corner=corner, met=state == MET, state=state, by_corner={}
    )


def _gravity(cell: Row) -> tuple[float, bool]:
    """Sort by margin, with a run that gave no value between those that fail and those that pass."""
    return (0.0, False) if math.isnan(cell.margin) else (cell.margin, True)


def _of_run(run: Judged, corner: str | None, verdict: Verdict) -> list[Row]:
    rows, least, binding = [], verdict.margins[corner], run.binding
    for reading in run.readings:
        point, margin = reading.point, reading.margin
        # No limit is worse off than its run, though rounding may make it seem so.
        margin = max(0.0 if -ROUNDING <= margin < 0 else margin, least)
        seen = reading._replace(margin=margin)
        if binding and (binding.curve, binding.limit) == (point.curve, point.limit):
            point, margin = binding, least
            if not np.isnan(binding.value):
                seen = seen._replace(margin=least)
        rows.append(_row(point, margin, corner, _state(seen, corner, verdict)))
    return rows


def _state(seen: Reading, corner: str | None, verdict: Verdict) -> str:
    """Return the state of a limit in one run, from the points that the run gave."""
    if verdict.met:
        return MET
    if math.isnan(seen.margin):
        return NO_VALUE
    if seen.margin < 0 and verdict.surely_fails:
        return NOT_MET
    if not seen.is_whole:
        return INCOMPLETE
    # The run's margin allows for the doubt in a short gap, but only the worst such gap is known.
    gap_may_fail = seen.has_gap and verdict.margins[corner] < 0
    return IN_DOUBT if gap_may_fail or corner in verdict.doubted else MET


def _require_a_reason(runs: dict[str | None, list[Row]]) -> None:
    """Put every limit in doubt if the result is not met for a reason that no reading shows."""
    if all(row.met for rows in runs.values() for row in rows):
        for rows in runs.values():
            rows[:] = [row._replace(met=False, state=IN_DOUBT) for row in rows]


def judged_again(target: Target, Y: Response, binding: Binding | None) -> dict[str | None, Judged]:
    """Return the answer's run from its rows of Y, for a pickle that kept only the binding point."""
    return {None: Judged(readings(target, Y[0]), binding)} if len(Y) else {}
