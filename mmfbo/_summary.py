"""A campaign as a `Result`."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Collection

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.history import History
from mmfbo._origin import Origin, Run
from mmfbo._problem.curves import Curve
from mmfbo._problem.loss import squared
from mmfbo._result import DERIVED, Result
from mmfbo._status import Status

_LARGEST_COPY = 64 * 2**20
_NOISY_COST = (
    "the runs are noisy, which the search for the least cost does not allow for, so a cheaper "
    "design may meet the limits"
)


def summarize(
    campaign: Campaign, status: Status, message: str, *, success: bool = True, at_once: bool = False
) -> Result:
    """Return the result so far. Without an answer, the status and message say that instead.

    `at_once` takes the least observed g without asking the method, which may be what failed.
    """
    history, corners, (space, target) = campaign.history, campaign.corners, campaign.stated
    scores, allowed = history.signed_scores()
    g = squared(scores)
    answer = campaign.answer(g, allowed, observed=at_once)
    withdrawn, for_explain = (_mask(rows, len(g)) for rows in history.marks)
    failed = np.isnan(g) & ~withdrawn
    Y = history.Y
    if np.iscomplexobj(Y) and not np.iscomplexobj(target.values) and not Y.imag.any():
        Y = Y.real
    if Y.nbytes > _LARGEST_COPY and all(np.isnan(Y[row]).all() for row in np.flatnonzero(failed)):
        Y.flags.writeable = False
    else:
        Y = Y.copy()
        Y[failed] = np.nan
    margin = 1 - float(scores[answer.row]) if answer else math.nan
    at_corners = campaign.runs_of(answer) if answer else {}
    worst = corners.name_of(history.X[answer.row]) if corners and answer else None
    rows = {worst: answer.row} if answer else {}
    runs = {
        corner: Run(_copy(history.curve(row)), history.blamed_gap(row))
        for corner, row in (rows | at_corners).items()
    }
    disqualified = _disqualified(history) if corners or target.cost else ()
    jacobian = history.believed_jacobian(answer.row) if answer and not corners else None
    costs = history.costs()
    if target.cost is not None and answer is not None and answer.noisy:
        message += f"; {_NOISY_COST}"
    return Result(
        x=history.X[answer.row, : space.size].copy() if answer else np.full(space.size, np.nan),
        fun=float(g[answer.row]) if answer else math.nan,
        estimate=answer.estimate if answer else math.nan,
        curve=target.transformed(Y[answer.row]) if answer else np.full(target.size, np.nan),
        X=history.X[:, : space.size].copy(),
        Y=Y,
        g=g,
        notes=tuple(history.notes),
        nfev=len(history),
        success=success and answer is not None,
        message=message if answer else _why_no_answer(campaign, g),
        names=space.names,
        grid=target.grid.copy(),
        target=target.values.copy(),
        tolerance=target.tolerance.copy(),
        segments=dict(target.segments),
        status=status if answer else Status.NO_ANSWER,
        margin=margin,
        margins=1 - scores,
        met=answer is not None and campaign.reaches(answer, float(g[answer.row]), 1.0),
        estimate_interval=answer.interval if answer and answer.interval else DERIVED,
        recommended=DERIVED if answer is None or answer.recommended is None else answer.recommended,
        suspect=_mask(campaign.suspect(), len(g)),
        withdrawn=withdrawn,
        for_explain=for_explain,
        cost=campaign.cost_of(answer) if answer else math.nan,
        costs=costs,
        corners=corners.names if corners else (),
        corner=tuple(map(corners.name_of, history.X)) if corners else DERIVED,
        at_corners=at_corners,
        coarse_nfev=len(campaign.coarse.runs),
        _origin=Origin(target, space, campaign.path, runs, corners, disqualified, jacobian),
    )


def _disqualified(history: History) -> list[int]:
    """Return the evaluations that cannot be met, whatever their margin."""
    return history.ineligible() + [row for row in range(len(history)) if not history.is_whole(row)]


def _copy(curve: Curve) -> Curve:
    """Return a curve that does not keep the whole history alive."""
    if isinstance(curve, np.ndarray):
        return curve.copy()
    return dataclasses.replace(curve, values=curve.values.copy())


def _mask(rows: Collection[int], count: int) -> Mask:
    mask = np.zeros(count, dtype=bool)
    if len(rows):
        mask[list(rows)] = True
    return mask


def _why_no_answer(campaign: Campaign, g: Array) -> str:
    if len(g) == 0:
        return "no evaluation has been told yet"
    if len(campaign.history.marks.withdrawn) == len(g):
        return "every evaluation has been withdrawn"
    if np.isnan(g).all():
        note = (campaign.history.notes[-1] or "").strip()
        last = f"; the last said: {note.splitlines()[-1][:200]}" if note else ""
        return f"every evaluation failed{last}"
    return "every evaluation failed, diverged, is suspect or lies outside the bounds or constraints"
