"""One of the answer's curves, at each corner where it has been run."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mmfbo._base.arrays import Array, Mask
from mmfbo._problem.curves import Response
from mmfbo._problem.verdict import Binding
from mmfbo._result import Result, curve_names, origin_of
from mmfbo._table.answer import corners_not_run
from mmfbo._table.rows import Row
from mmfbo.plot import _axes
from mmfbo.plot._axes import BEST

FEW_POINTS = 20  # A shorter curve shows its points.
# Red is kept for what is forbidden. With more corners than colours, all but the worst are grey.
CORNER_COLOURS = ("C0", "C1", "C2", "C4", "C5", "C6", "C8", "C9", "0.45")

Shown = Callable[[Any], Any]


class AnswerCurve:
    """`best` is the curve at its own worst `corner`, and `runs` has it at each.

    `binding` is its worst point, with its `margin`, where that may differ from what `margins` show.
    `binds` says whether that point decides the result's margin too.
    """

    def __init__(self, result: Result, name: str | None) -> None:
        stated, point = origin_of(result).target, result.binding
        self.result, self.name = result, _chosen(result, name)
        self.labels = stated.indexes.get(self.name)
        part, self.grid = _axes.segment(result.segments, self.name, result.grid, self.labels)
        self.part, self.target = part, result.target[part]
        self.lower, self.upper = result.lower[part], result.upper[part]
        self.counts: Mask = np.isfinite(result.tolerance[part])
        self.tolerance = np.where(self.counts, result.tolerance[part], np.nan)
        self.limited = bool(result.limits[self.name])
        self.is_fit, self.loss = stated.loss.is_fit, stated.loss_name
        self.has_tolerance, self._wanted = stated.has_tolerance, stated.curves[self.name]
        self.binds = point is not None and point.curve == self.name
        self.binding: Binding | Row | None = point if self.binds else None
        self.margin, self.corner = result.margin, result.worst_corner
        if self.corner and not self.binds and (found := _worst_of(result, [self.name])):
            self.binding, self.margin, self.corner = found, found.margin, found.corner
        own: Shown = np.asarray if np.iscomplexobj(self._wanted.values) else np.real
        self.runs = {
            corner: own(result.transformed(result.Y[row])[part])
            for corner, row in result.at_corners.items()
        }
        self.target = own(self.target)
        self.best = self.runs[self.corner] if self.corner else own(result.curve[part])
        self.margins = self.margins_of(self.best)

    def place(self, at: float, unit: str | None) -> tuple[float, str]:
        """Return where a place on the result's grid lies on the x axis, and what it is called."""
        if self.labels is None:
            return at, _axes.measured(at, ".4g", unit)
        words = _axes.literal(self.labels.text(at, unit or "", 4))
        return _axes.places_of(self.labels)[self.labels.point(at)], words

    def margins_of(self, y: Response) -> Array:
        """Return the margin at each grid point of one run."""
        if not self.limited:
            return 1 - np.abs(y - self.target) / self.tolerance
        least = np.full(len(self.grid), np.nan)
        # Limits that overlap each have a tolerance of their own.
        for placed in self._wanted.placed:
            lower, upper, tolerance, _ = placed.band
            with np.errstate(invalid="ignore"):
                inside = np.minimum(upper - y, y - lower) / tolerance
            least = np.fmin(least, np.where(placed.band.holds, inside, np.nan))
        return least

    def draw(self, ax: Axes, shown: Shown, label: str, color: str = BEST) -> None:
        """Draw what `shown` makes of the curve: one line, or with corners a line for each."""
        if not self.runs:
            _draw_line(ax, self.grid, shown(self.best), color=color, linewidth=2, label=label)
            return
        # A second part, such as the imaginary one, is told apart by its dashes.
        is_second, others = color != BEST, f"{len(self.runs) - 1} other corners"
        for corner, y in self.runs.items():
            is_worst, words = corner == self.corner, _axes.literal(corner)
            ink = BEST if is_worst else "0.65"
            if len(self.result.corners) <= len(CORNER_COLOURS):
                ink = CORNER_COLOURS[self.result.corners.index(corner)]
            elif not is_worst:
                words, others = others, "_"
            words += " (worst)" * is_worst
            if is_second:
                words = label if is_worst else "_"
            _draw_line(
                ax, self.grid, shown(y), color=ink, label=words, linewidth=1.1 + 1.1 * is_worst,
                zorder=2 + is_worst / 2, linestyle="-." if is_second else "-",
            )  # fmt: skip

    def legend(self, ax: Axes) -> None:
        """Add the legend. One that lists corners is too large to lie over the curves."""
        if self.runs and (lacking := len(corners_not_run(self.result))):
            words = f"not run at {lacking} of {len(self.result.corners)} corners"
            ax.plot([], [], " ", label=words)
        _axes.legend(ax, below=bool(self.runs))


def _chosen(result: Result, name: str | None) -> str:
    """Return the curve to draw, which by default is the one of least margin."""
    curves, point = curve_names(result), result.binding
    if name is not None:
        if name in result.segments and name not in curves:
            raise ValueError(
                f"{name!r} is a measure, and one number has no curve to draw; result.table() "
                "gives its value and margin"
            )
        return name
    if not curves:
        raise ValueError(
            "the result has only measures, and so no curve to draw; result.table() gives their "
            "values and margins"
        )
    if point and point.curve in curves:
        return point.curve
    found = _worst_of(result, curves)
    return found.curve if found else curves[0]


def _worst_of(result: Result, names: list[str]) -> Row | None:
    """Return the worst point of some curves at any corner, if they have one."""
    rows = [] if origin_of(result).target.loss.is_fit else result.table()
    cells = [cell for row in rows if row.curve in names for cell in (row, *row.by_corner.values())]
    known = [cell for cell in cells if not math.isnan(cell.margin)]
    return min(known, key=lambda cell: cell.margin, default=None)


def _draw_line(ax: Axes, grid: Array, values: Array, **style: Any) -> None:
    if np.isfinite(values).any():
        # A point between two gaps has no line to show it.
        dotted = (alone(values) | (len(values) < FEW_POINTS)).tolist()
        style |= {"marker": ".", "markevery": dotted} if any(dotted) else {}
        ax.plot(grid, values, **style)


def alone(values: Array) -> Mask:
    """Return the points that have a gap, or an end, on both sides."""
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]
