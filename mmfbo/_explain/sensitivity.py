"""The slope of every point in the user's units, at the corner where that point is worst."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._explain.record import Record
from mmfbo._explain.slopes import Slopes, transformed_slopes
from mmfbo._problem.curves import Response
from mmfbo._problem.jacobian import NUDGE
from mmfbo._result import origin_of


def sensitivities(record: Record, corners: Sequence[Slopes]) -> dict[str, Any]:
    """Return the fields of an `Explanation` that hold the slopes, and say how they compare."""
    target = record.target
    deviations = np.array([target.loss.deviations(each.site.residuals[0]) for each in corners])
    worst = _worst_corners(record, corners, deviations)
    sensitivity = _at_corner(record, corners[0])
    for place, slopes in enumerate(corners[1:], 1):
        if (here := worst == place).any():
            sensitivity[:, here] = _at_corner(record, slopes)[:, here]
    # Far inside a limit, a null in decibels would always be steepest.
    telling = np.zeros(target.size, dtype=bool)
    telling[target.active] = deviations.max(axis=0) >= min(deviations.max() - 1, 0.0)
    names = np.array([each.site.corner for each in corners])
    return {
        "sensitivity": sensitivity,
        "sensitivity_corner": tuple(names[worst].tolist()) if record.corners else (),
        "_telling": telling,
        "_tolerance": target.tolerance.copy(),
        "measures": tuple(name for name, wanted in target.curves.items() if wanted.is_measure),
    }


def _worst_corners(record: Record, corners: Sequence[Slopes], deviations: Array) -> Indices:
    """Return (T,) each point's worst corner. Where nothing is asked, it is the answer's worst."""
    target = record.target
    worst = np.zeros(target.size, np.intp)
    worst[target.active] = deviations.argmax(axis=0)
    costs = record.campaign.history.costs()[[each.site.rows[0] for each in corners]]
    for name in target.cost_only:
        worst[target.segments[name]] = costs.argmax()
    return worst


def _at_corner(record: Record, slopes: Slopes) -> Response:
    """Weigh the neighbours' whole curves, so that points under no limit get a slope too."""
    site, space, target = slopes.site, record.space, record.target
    Y = record.curves(site, slopes.rows)
    with np.errstate(all="ignore"):
        J = space.unit_slope(site.x)[:, None] * (slopes.weights @ (Y - Y[0]))
    J = transformed_slopes(target, Y[0], J)
    J = J if np.iscomplexobj(record.result.curve) else J.real
    # Measures have little in common, so one may be unknown where the whole is not.
    for part in target.segments.values() if len(site.loss.measured) or target.cost else ():
        J[~slopes.supports(Y[:, part] - Y[0, part]), part] = np.nan
    sensitivity = np.full((space.size, target.size), np.nan, J.dtype)
    sensitivity[space.free[slopes.supported]] = np.where(np.isinf(J), np.nan, J)[slopes.supported]
    if (told := origin_of(record.result).jacobian) is None:
        return sensitivity
    # Unwrapping has made a phase of the curve, and its slopes must follow.
    y, nudge = record.campaign.history.Y[site.rows[0]], NUDGE / space.unit_slope(site.x)[:, None]
    with np.errstate(all="ignore"):
        ends = [
            [target.with_phases(end) for end in y + n * told.T[space.free]] for n in (-nudge, nudge)
        ]
        J = transformed_slopes(target, Y[0], (np.array(ends[1]) - ends[0]) / (2 * nudge))
    J = J if np.iscomplexobj(sensitivity) else J.real
    sensitivity[space.free] = np.where(np.isfinite(J), J, sensitivity[space.free])
    return sensitivity
