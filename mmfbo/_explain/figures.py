"""Turn the models' findings into figures in the user's units, or into the reason for none."""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo._base.engineering import engineering
from mmfbo._explain.calibration import calibrate
from mmfbo._explain.centre import find_centre
from mmfbo._explain.conflicts import Conflicts
from mmfbo._explain.explanation import Explanation
from mmfbo._explain.passing import Production
from mmfbo._explain.prices import Prices
from mmfbo._explain.ranges import criterion, find_ends, find_undetermined, has_band
from mmfbo._explain.record import Record
from mmfbo._explain.sensitivity import sensitivities
from mmfbo._explain.site import Site
from mmfbo._explain.slopes import Slopes, find_slopes
from mmfbo._explain.spread import Spread
from mmfbo._problem.lone_point import lone_point
from mmfbo._problem.verdict import UNSEEN
from mmfbo._result import origin_of

MOST_NAMES = 4  # of corners, in one remark


def gather(
    record: Record, spread: Spread | None, rng: np.random.Generator, remarks: list[str]
) -> Explanation:
    """Return every figure that the record supports, after these `remarks`."""
    sites, result, history = record.sites(), record.result, record.campaign.history
    space, target = record.space, record.target
    calibration = calibrate(record, sites[0]) if record.has_standard_errors else None
    corners = [calibration.slopes] if calibration else [find_slopes(site) for site in sites]
    conflicts = Conflicts(record, corners)
    remarks += conflicts.remarks
    if lacking := record.lacking(sites):
        remarks.append(
            f"The answer has no usable run at {', '.join(lacking)}, so the figures leave "
            f"{'those corners' if lacking[1:] else 'that corner'} out, and there is no range or "
            "pass rate. Further evaluations go there first."
        )
    remarks += _of_missing_slopes(corners, "slope" if calibration else "slope or range")
    if result.bounds is None:
        remarks.append("The result holds no bounds, so the box of its designs stands for them.")
    if space.lost_constraints:
        effect = "the ranges ignore them and no centre is sought"
        remarks.append(
            "The run's nonlinear constraints are not at hand, so "
            f"{'the standard errors ignore them' if calibration else effect}. Pass them to explain "
            "as constraints=."
        )
    figures = calibration.figures(remarks) if calibration else _ranges(record, corners, remarks)
    figures |= sensitivities(record, corners)
    if spread is not None:
        figures |= {"spread": spread.deviation} | _passing(record, sites, spread, rng, remarks)
    if target.cost is not None:
        figures |= _of_the_cost(record, corners, figures, remarks)
    if stray := lone_point(origin_of(result).target, result.curve):
        remarks.append(stray)
    if target.loss.is_fit and not calibration:
        remarks.append(
            "A fit over corners has no standard errors or ranges. For those, return each corner's "
            "curve under a name of its own."
        )
    elif not (calibration or target.loss.limited or target.cost):
        remarks.append(
            'The least worst error has no standard errors. For those, fit with loss="squares".'
        )
    further, stated = history.X[record.known :], origin_of(result).target
    return Explanation(
        names=result.names,
        x=result.x.copy(),
        conflicts=conflicts.found,
        remarks=tuple(remarks),
        X=further[:, : space.size].copy(),
        Y=history.Y[record.known :].copy(),
        corner=tuple(record.corners.name_of(run) if record.corners else None for run in further),
        grid=result.grid.copy(),
        segments=dict(result.segments),
        indexes={name: (each.name, each.values) for name, each in stated.indexes.items()},
        **figures,
    )


def _of_missing_slopes(corners: list[Slopes], what: str) -> list[str]:
    if not (short := [each for each in corners if not each.supported.all()]):
        return []
    unknown = corners[0].site.names(~np.all([each.supported for each in short], axis=0))
    names = [each.site.corner or "" for each in short]
    where = ", ".join(names) if len(names) <= MOST_NAMES else f"{len(names)} corners"
    needed = sum(np.count_nonzero(~each.supported) + each.site.is_thin for each in short)
    return [
        f"Too few evaluations lie near the answer{f' at {where}' * bool(where)} to give the {what} "
        f"of {', '.join(unknown)}. About {needed} more would."
    ]


def _of_the_cost(
    record: Record, corners: list[Slopes], figures: dict[str, Any], remarks: list[str]
) -> dict[str, Any]:
    prices, centre = Prices(record, corners), figures.get("centre", record.result.x)
    remarks += prices.remarks
    if (centre != record.result.x).any():
        cost = prices.cost_at(centre)
        remarks.append(
            "The centre is chosen for its pass rate alone"
            + ("." if np.isnan(cost) else f", and should cost about {engineering(cost, digits=3)}.")
        )
    return {"cost": prices.cost, "cost_sensitivity": prices.slopes, "prices": prices.found}


def _ranges(record: Record, corners: list[Slopes], remarks: list[str]) -> dict[str, Any]:
    site, space = corners[0].site, record.space
    level, words = criterion(corners, record.target)
    words += " at every corner" * bool(record.corners)
    # A corner that is left out could end any range.
    can_tell = not (record.lacking([each.site for each in corners]) or site.loss.is_fit)
    known = np.all([each.supported for each in corners], axis=0) & can_tell
    ranges, open_ends = np.column_stack([site.x, site.x]), np.zeros((space.size, 2), dtype=bool)
    ranges[space.free] = np.nan
    undetermined = np.all([each.redundant for each in corners], axis=0) & can_tell
    if level is None:
        remarks.append("The answer does not meet the limits, so there is no range within them.")
    elif known.any():
        ends = find_ends(corners, level)
        columns = space.free[known]
        ranges[columns] = site.designs_at(ends.steps[known])[np.arange(len(columns)), :, columns]
        open_ends[columns] = ends.open[known]
        undetermined = find_undetermined(corners, ends)
    # Where the limits leave a parameter free, the cost decides it.
    undetermined &= record.target.cost is None
    ranges[space.free[undetermined]] = -np.inf, np.inf
    open_ends[space.free[undetermined]] = False
    return {
        "ranges": ranges,
        "open_ends": open_ends,
        "criterion": words,
        "undetermined": site.names(undetermined),
    }


def _passing(
    record: Record, sites: list[Site], spread: Spread, rng: np.random.Generator, remarks: list[str]
) -> dict[str, Any]:
    site = sites[0]
    if record.lacking(sites):
        return {}
    if obstacle := spread.obstacle(site.space, site.loss):
        remarks.append(f"There is no pass rate: {obstacle}.")
        return {}
    if record.misses_peaks:
        remarks.append(
            "There is no pass rate: some curves break the limits only between the grid's points, "
            "which the model does not see. State the problem on a finer grid."
        )
        return {}
    if any(each.unseen[0] for each in sites):
        remarks.append(f"There is no pass rate: at the answer, {UNSEEN}.")
        return {}
    production = Production(sites, spread)
    at_answer = production.pass_rate(site.x, rng)
    if not at_answer.supported:
        remarks.append(
            "The evaluations do not cover the spread well enough to give a pass rate or a centre. "
            f"About {5 * site.space.d * len(sites)} more, spent across it, usually do."
        )
        return {}
    if not has_band(record.target):
        remarks.append("No tolerance was stated, so a part passes within 1 of the target.")
    if at_answer.lost:
        remarks.append(
            f"About {at_answer.lost:.1%} of parts count as failed, as the simulator fails there"
            + (f" or {UNSEEN}." if any(each.unseen.any() for each in sites) else ".")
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
