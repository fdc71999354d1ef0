"""Where one curve comes closest to its limits, or lies farthest beyond them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mmfbo._base.engineering import engineering
from mmfbo._problem import excursions
from mmfbo._problem.coverage import Coverage, coverages
from mmfbo._problem.curves import Curve, Sampled, on_grid
from mmfbo._problem.limits import Band, Limit
from mmfbo._problem.places import GridLabels, place_in_words
from mmfbo._problem.target import Target
from mmfbo._problem.wanted import Wanted

UNSEEN = "the curve ends early or has a gap where it counts"
"""Why a curve with a positive margin may not be met."""


class Binding(NamedTuple):
    """The point that decides the margin.

    Attributes
    ----------
    curve : str
        The name of its curve.
    index : int
        The nearest of the ``T`` grid points.
    at : float
        Its place on the grid. On a run's own grid it may lie between two grid points. A measure
        has no grid, and there it is NaN. If no grid was given, it runs from 0 to 1.
    side : {"upper", "lower", "target"}
        Which side of a limit binds, or that a plain target does.
    bound, value : float or complex
        That side or target there, and the curve, both after the transform. The value is NaN if
        the run did not give this point, and a cautious guess at it decides the margin.
    limit : Limit or None
        The limit that binds; None for a plain target.
    """

    curve: str
    index: int  # type: ignore[assignment]
    at: float
    side: str
    bound: float | complex
    value: float | complex
    limit: Limit | None


class Reading(NamedTuple):
    """How one run stands against one limit, or against a plain target."""

    point: Binding  # the worst that the run gave; its value is NaN if the run gave none
    margin: float  # there
    is_whole: bool  # whether the run gave the points that it takes to meet the limit
    has_gap: bool  # whether it lacks any of the limit's grid points


def binding(target: Target, curve: Curve) -> Binding | None:
    """Return the worst point that a checked curve has, or None if it has none that counts."""
    found = [one for name in target.curves for one in _worst_points(target, curve, name) if one]
    return min(found, key=lambda one: one[1])[0] if found else None


def readings(target: Target, curve: Curve) -> list[Reading]:
    """Return a reading for each limit and each plain target that counts, in the order stated."""
    found = []
    for name, wanted in target.curves.items():
        counts, part = np.isfinite(wanted.tolerance), target.segments[name]
        missing, worst = np.isnan(on_grid(curve)[part]), _worst_points(target, curve, name)
        for band, one, seen in zip(
            wanted.bands, worst, coverages(target, curve, name), strict=True
        ):
            holds = band.holds if band.limit else counts
            if holds.any():
                point, margin = one or (_asked(target, name, band, int(holds.argmax())), np.nan)
                has_gap = bool(missing[holds].any())
                found.append(Reading(point, margin, seen is Coverage.WHOLE, has_gap))
    return found


def _worst_points(target: Target, curve: Curve, name: str) -> list[tuple[Binding, float] | None]:
    """Return the worst point and its margin under each of one curve's limits, or its target."""
    wanted, part = target.curves[name], target.segments[name]
    y = on_grid(curve)[part]
    if not wanted.limits:
        values = wanted.transformed(y if wanted.may_be_complex else y.real)
        with np.errstate(all="ignore"):
            deviations = np.abs(values - wanted.values) / wanted.tolerance
        deviations[np.isinf(wanted.tolerance) | np.isnan(deviations)] = -np.inf
        k = int(deviations.argmax())
        point = _asked(target, name, wanted.bands[0], k)._replace(value=values[k].item())
        return [(point, 1 - float(deviations[k])) if deviations[k] > -np.inf else None]
    sides = list(excursions.judge(wanted, wanted.grid, y, own_grid=False))
    if isinstance(curve, Sampled) and name in curve.own:
        sides += excursions.judge(wanted, *curve.own[name], own_grid=True)
    worst: dict[int, tuple[Binding, float]] = {}
    for samples in sides:
        k, key = int(samples.deviation.argmax()), id(samples.limit)
        margin = 1 - float(samples.deviation[k])
        if key not in worst or margin < worst[key][1]:
            place = name, part.start + int(samples.nearest[k]), _place(wanted, samples.at[k])
            side = "upper" if samples.sign > 0 else "lower"
            numbers = samples.bound[k].item(), samples.value[k].item()
            worst[key] = Binding(*place, side, *numbers, samples.limit), margin
    return [worst.get(id(placed.limit)) for placed in wanted.placed]


def _place(wanted: Wanted, at: float) -> float:
    return np.nan if wanted.is_measure else float(at)


def _asked(target: Target, name: str, band: Band, k: int) -> Binding:
    """Return what one limit, or a plain target, asks at a curve's point k. It has no value."""
    wanted = target.curves[name]
    place = name, target.segments[name].start + k, _place(wanted, wanted.grid[k])
    if band.limit is None:
        return Binding(*place, "target", wanted.values[k].item(), np.nan, None)
    side, bounds = ("upper", band.upper) if np.isfinite(band.upper[k]) else ("lower", band.lower)
    return Binding(*place, side, bounds[k].item(), np.nan, band.limit)


def binding_at_gap(target: Target, index: int) -> Binding:
    """Return what is asked of a grid point that a run did not give."""
    name = next(name for name, part in target.segments.items() if index < part.stop)
    wanted, k = target.curves[name], index - target.segments[name].start
    if np.isfinite(wanted.upper[k]):
        return _asked(target, name, min(wanted.bands, key=lambda band: band.upper[k]), k)
    return _asked(target, name, max(wanted.bands, key=lambda band: band.lower[k]), k)


def in_words(
    point: Binding | None,
    *,
    named: bool,
    unit: str = "",
    grid_unit: str = "",
    labels: GridLabels | None = None,
) -> str:
    """Return the binding point in words, with its curve's name if `named`."""
    if point is None:
        return "unknown"
    if np.isnan(point.value):
        text = "no value"
    elif point.limit is None:
        text = f"{point.value - point.bound:+.4g} {unit} from the target"
    else:
        value, bound = (engineering(number, unit, 6) for number in (point.value, point.bound))
        text = f"{value} against the {point.side} limit {bound}"
    text = " ".join(text.split())
    if np.isnan(point.at):
        return f"{point.curve} {'has' if np.isnan(point.value) else 'is'} {text}"
    place = place_in_words(point.at, labels, grid_unit, 6)
    return f"{text} at {place}" + f" of {point.curve}" * named
