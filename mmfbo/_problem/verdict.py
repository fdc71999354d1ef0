"""Where one curve comes closest to its limits, or lies farthest beyond them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mmfbo._problem import excursions
from mmfbo._problem.curves import Curve, Sampled, on_grid
from mmfbo._problem.limits import Limit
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
        has no grid, and there it is NaN.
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


def binding(target: Target, curve: Curve) -> Binding | None:
    """Return the worst point that a checked curve has, or None if it has none that counts."""
    worst, found = -np.inf, None
    for name, wanted in target.curves.items():
        part = target.segments[name]
        y = on_grid(curve)[part]
        if wanted.limits:
            sides = list(excursions.judge(wanted, wanted.grid, y, own_grid=False))
            if isinstance(curve, Sampled) and name in curve.own:
                sides += excursions.judge(wanted, *curve.own[name], own_grid=True)
            for samples in sides:
                k = int(samples.deviation.argmax())
                if found is None or samples.deviation[k] > worst:
                    worst, side = samples.deviation[k], "upper" if samples.sign > 0 else "lower"
                    at, bound, value = (
                        _place(wanted, samples.at[k]),
                        samples.bound[k],
                        samples.value[k],
                    )
                    index = part.start + int(samples.nearest[k])
                    found = Binding(
                        name, index, at, side, bound.item(), value.item(), samples.limit
                    )
            continue
        values = wanted.transformed(y if wanted.may_be_complex else y.real)
        with np.errstate(all="ignore"):
            deviations = np.abs(values - wanted.values) / wanted.tolerance
        deviations[np.isinf(wanted.tolerance) | np.isnan(deviations)] = -np.inf
        k = int(deviations.argmax())
        if deviations[k] > worst:
            worst, at = deviations[k], _place(wanted, wanted.grid[k])
            found = Binding(
                name, part.start + k, at, "target", wanted.values[k].item(), values[k].item(), None
            )
    return found


def _place(wanted: Wanted, at: float) -> float:
    return np.nan if wanted.is_measure else float(at)


def binding_at_gap(target: Target, index: int) -> Binding:
    """Return what is asked of a grid point that a run did not give."""
    name = next(name for name, part in target.segments.items() if index < part.stop)
    wanted, k = target.curves[name], index - target.segments[name].start
    at = _place(wanted, wanted.grid[k])
    if not wanted.limits:
        return Binding(name, index, at, "target", wanted.values[k].item(), np.nan, None)
    upper = bool(np.isfinite(wanted.upper[k]))
    bound = (wanted.upper if upper else wanted.lower)[k].item()
    limit = next(b.limit for b in wanted.bands if (b.upper if upper else b.lower)[k] == bound)
    return Binding(name, index, at, "upper" if upper else "lower", bound, np.nan, limit)


def in_words(point: Binding | None, *, named: bool, unit: str = "", grid_unit: str = "") -> str:
    """Return the binding point in words, with its curve's name if `named`."""
    if point is None:
        return "unknown"
    if np.isnan(point.value):
        text = "no value"
    elif point.limit is None:
        text = f"{point.value - point.bound:+.4g} {unit} from the target"
    else:
        text = f"{point.value:.6g} {unit} against the {point.side} limit {point.bound:.6g} {unit}"
    if np.isnan(point.at):
        return f"{point.curve} {'has' if np.isnan(point.value) else 'is'} {' '.join(text.split())}"
    return " ".join(f"{text} at {point.at:.6g} {grid_unit}".split()) + f" of {point.curve}" * named
