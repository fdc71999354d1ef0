"""Turn the models' findings into figures in the user's units, or into the reason for none."""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo._base.arrays import Mask
from mmfbo._explain.calibration import calibrate
from mmfbo._explain.centre import find_centre
from mmfbo._explain.explanation import Explanation
from mmfbo._explain.passing import Production
from mmfbo._explain.ranges import criterion, find_ends, find_undetermined, has_band
from mmfbo._explain.record import Record
from mmfbo._explain.site import Site
from mmfbo._explain.slopes import Slopes, transformed_slopes
from mmfbo._explain.spread import Spread
from mmfbo._problem.curves import Response
from mmfbo._problem.lone_point import lone_point
from mmfbo._problem.verdict import UNSEEN


def gather(
    record: Record, spread: Spread | None, rng: np.random.Generator, remarks: list[str]
) -> Explanation:
    """Return every figure that the record supports, after these `remarks`."""
    site, result, history = record.site(), record.result, record.campaign.history
    space, target = site.space, record.campaign.target
    calibration = calibrate(record, site) if target.loss.is_fit else None
    slopes = calibration.slopes if calibration else Slopes(site)
    if unknown := [space.names[column] for column in space.free[~slopes.supported]]:
        what = "slope" if calibration else "slope or range"
        remarks.append(
            f"Too few evaluations lie near the answer to give the {what} of "
            f"{', '.join(unknown)}. About {len(unknown) + site.is_thin} more would."
        )
    if result.bounds is None:
        remarks.append("The result holds no bounds, so the box of its designs stands for them.")
    if space.lost_constraints:
        effect = "the ranges ignore them and no centre is sought"
        remarks.append(
            "The run's nonlinear constraints are not at hand, so "
            f"{'the standard errors ignore them' if calibration else effect}. Pass them to explain "
            "as constraints=."
        )
    figures = (
        calibration.figures(remarks) if calibration else _ranges(record, site, slopes, remarks)
    )
    if spread is not None:
        figures |= {"spread": spread.deviation} | _passing(record, site, spread, rng, remarks)
    if stray := lone_point(target, result.curve):
        remarks.append(stray)
    if not (calibration or target.loss.limited):
        remarks.append(
            'The least worst error has no standard errors. For those, fit with loss="squares".'
        )
    return Explanation(
        names=result.names,
        x=result.x.copy(),
        sensitivity=_sensitivity(record, site, slopes),
        remarks=tuple(remarks),
        X=history.X[record.known :].copy(),
        Y=history.Y[record.known :].copy(),
        grid=result.grid.copy(),
        segments=dict(result.segments),
        _telling=_telling(record, site),
        **figures,
    )


def _telling(record: Record, site: Site) -> Mask:
    """Return the points that count, less those far inside a limit, such as a null in decibels."""
    target = record.campaign.target
    deviations = site.loss.deviations(site.residuals[0])
    telling = np.zeros(target.size, dtype=bool)
    telling[target.active] = deviations >= min(deviations.max() - 1, 0.0)
    return telling


def _sensitivity(record: Record, site: Site, slopes: Slopes) -> Response:
    """Weigh the neighbours' whole curves, so that points under no limit get a slope too."""
    space, target = site.space, record.campaign.target
    Y = record.curves(site, slopes.rows)
    with np.errstate(all="ignore"):
        J = space.unit_slope(site.x)[:, None] * (slopes.weights @ (Y - Y[0]))
    J = transformed_slopes(target, Y[0], J)
    J = J if np.iscomplexobj(record.result.curve) else J.real
    sensitivity = np.full((space.size, target.size), np.nan, J.dtype)
    sensitivity[space.free[slopes.supported]] = np.where(np.isinf(J), np.nan, J)[slopes.supported]
    return sensitivity


def _ranges(record: Record, site: Site, slopes: Slopes, remarks: list[str]) -> dict[str, Any]:
    space, known = site.space, slopes.supported
    level, words = criterion(site, slopes, record.campaign.target)
    ranges, open_ends = np.column_stack([site.x, site.x]), np.zeros((space.size, 2), dtype=bool)
    ranges[space.free] = np.nan
    undetermined = slopes.redundant
    if level is None:
        remarks.append("The answer does not meet the limits, so there is no range within them.")
    elif known.any():
        ends = find_ends(site, slopes, level)
        columns = space.free[known]
        ranges[columns] = site.designs_at(ends.steps[known])[np.arange(len(columns)), :, columns]
        open_ends[columns] = ends.open[known]
        undetermined = find_undetermined(site, slopes, ends)
    ranges[space.free[undetermined]] = -np.inf, np.inf
    open_ends[space.free[undetermined]] = False
    return {
        "ranges": ranges,
        "open_ends": open_ends,
        "criterion": words,
        "undetermined": tuple(space.names[column] for column in space.free[undetermined]),
    }


def _passing(
    record: Record, site: Site, spread: Spread, rng: np.random.Generator, remarks: list[str]
) -> dict[str, Any]:
    if obstacle := spread.obstacle(site.space, site.loss):
        remarks.append(f"There is no pass rate: {obstacle}.")
        return {}
    if record.misses_peaks:
        remarks.append(
            "There is no pass rate: some curves break the limits only between the grid's points, "
            "which the model does not see. State the problem on a finer grid."
        )
        return {}
    if site.unseen[0]:
        remarks.append(f"There is no pass rate: at the answer, {UNSEEN}.")
        return {}
    production = Production(site, spread)
    at_answer = production.pass_rate(site.x, rng)
    if not at_answer.supported:
        remarks.append(
            "The evaluations do not cover the spread well enough to give a pass rate or a centre. "
            f"About {5 * site.space.d} more, spent across it, usually do."
        )
        return {}
    if not has_band(record.campaign.target):
        remarks.append("No tolerance was stated, so a part passes within 1 of the target.")
    if at_answer.lost:
        remarks.append(
            f"About {at_answer.lost:.1%} of parts count as failed, as the simulator fails there"
            + (f" or {UNSEEN}." if site.unseen.any() else ".")
        )
    figures: dict[str, Any] = {
        "pass_rate": at_answer.rate,
        "pass_rate_interval": at_answer.interval,
    }
    if site.space.lost_constraints:
        return figures
    centre = find_centre(production, rng)
    at_centre = at_answer if np.array_equal(centre, site.x) else production.pass_rate(centre, rng)
    if not at_centre.supported or at_centre.rate < at_answer.rate:
        centre, at_centre = site.x.copy(), at_answer
    return figures | {
        "centre": centre,
        "centre_pass_rate": at_centre.rate,
        "centre_pass_rate_interval": at_centre.interval,
    }
