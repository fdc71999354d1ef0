"""What `explain` found, and how it prints."""

from __future__ import annotations

import dataclasses
import math
import textwrap
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._base.engineering import engineering
from mmfbo._base.notebook import html_table
from mmfbo._explain.tradeoffs import Conflict, Price, conflict_in_words, price_in_words
from mmfbo._problem.curves import Response
from mmfbo._problem.places import GridLabels, place_in_words

STRONG = 0.9  # At this correlation, knowing one parameter would more than halve the other's error.
MOST_PAIRS = 6  # of strongly correlated parameters, that are printed
_NO_FIGURE: Any = None  # the default of an array that is then filled with NaN


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Explanation:
    """What an answer depends on, and how it stands up to manufacture. It prints as a table.

    A figure that the evaluations cannot support is NaN in an array and None otherwise, and
    `remarks` says why. Everything is in the user's units.

    Attributes
    ----------
    names : tuple of str
        The parameters' names.
    x : ndarray, shape (d,)
        The answer that is explained.
    stderr : ndarray, shape (d,)
        Each parameter's standard error, for a fit under ``loss="squares"`` or ``"soft_l1"``. NaN
        under the default loss, and for a parameter that is fixed, at a bound or undetermined.
    covariance : ndarray, shape (d, d)
        The covariance of those errors, with NaN in the row and column of each that is NaN.
    reduced_chi2 : float or None
        A fit's sum of squares, in tolerances if it has any, over its degrees of freedom.
    degrees_of_freedom : int or None
        A fit's number of real values, less that of the parameters that they determine.
    noise : float or None
        For a fit with no tolerance, a point's standard deviation as the misfit shows it. Under
        ``"soft_l1"`` outliers hardly affect it.
    sensitivity : ndarray, shape (d, T)
        The slope of the curve, after its transform, in each parameter. NaN for a fixed one.
    sensitivity_corner : tuple of str
        With corners, the one at which each of the ``T`` points is worst, and has those slopes.
    ranges : ndarray, shape (d, 2)
        How low and how high each parameter can go, the others adjusting within their bounds.
        For a fit, its 95% confidence interval. Infinite for one that is undetermined.
    open_ends : ndarray of bool, shape (d, 2)
        The ends of `ranges` that only the model's doubt set. The true end may lie farther out.
    criterion : str
        What holds within `ranges`.
    undetermined : tuple of str
        The parameters that do nothing, or whose effect the others can make up for.
    conflicts : tuple of named tuple
        If no design near `x` can meet the specification, the sides of the limits that conflict.
        Each has its ``curve``, ``limit`` and ``side``, and the ``bound``, place ``at`` and
        ``corner`` where it binds most. Relax it by ``together`` if you relax all of them, or by
        ``alone`` if you relax no other. Both are in its own units, and ``alone`` is infinite if no
        amount is enough.
    cost : float or None
        The answer's cost, if the problem has one.
    cost_sensitivity : ndarray, shape (d,), or None
        Its slope in each parameter, at the costliest corner.
    prices : tuple of named tuple
        The sides of the limits that keep the cost from falling, the dearest first. Each has the
        fields of a conflict up to ``corner``. Its ``per_unit`` and ``per_tolerance`` say how much
        the least cost falls if the limit is relaxed by one unit or by one tolerance.
    spread : ndarray, shape (d,), or None
        Each parameter's standard deviation in manufacture, at `x`.
    pass_rate : float or None
        The share of parts made to `x` that meet every limit.
    pass_rate_interval : (float, float) or None
        Its 95% interval, with the model's doubt.
    centre : ndarray, shape (d,), or None
        The nearby design with the best pass rate; `x` itself if none is surely better.
    centre_pass_rate : float or None
        The share of parts made to `centre` that meet every limit.
    centre_pass_rate_interval : (float, float) or None
        Its 95% interval.
    remarks : tuple of str
        Why a figure is missing, and what else to know before using one.
    X : ndarray, shape (nfev, d)
        The designs that this call evaluated.
    Y : ndarray, shape (nfev, T)
        Their curves on the grid; a row of NaN for a failure.
    corner : tuple of (str or None)
        Their corners; None if the problem has none.
    grid : ndarray, shape (T,)
        As in the result.
    segments : dict of str to slice
        As in the result.
    measures : tuple of str
        The names in `segments` that are single numbers, and not curves.
    indexes : dict or None
        For each curve whose target was a Series with no grid, the name and the values of its index.
    """

    names: tuple[str, ...]
    x: Array
    stderr: Array = _NO_FIGURE
    covariance: Array = _NO_FIGURE
    reduced_chi2: float | None = None
    degrees_of_freedom: int | None = None
    noise: float | None = None
    sensitivity: Response
    sensitivity_corner: tuple[str, ...] = ()
    ranges: Array
    open_ends: Mask
    criterion: str
    undetermined: tuple[str, ...]
    conflicts: tuple[Conflict, ...] = ()
    cost: float | None = None
    cost_sensitivity: Array | None = None
    prices: tuple[Price, ...] = ()
    spread: Array | None = None
    pass_rate: float | None = None
    pass_rate_interval: tuple[float, float] | None = None
    centre: Array | None = None
    centre_pass_rate: float | None = None
    centre_pass_rate_interval: tuple[float, float] | None = None
    remarks: tuple[str, ...]
    X: Array
    Y: Response
    corner: tuple[str | None, ...] = _NO_FIGURE
    grid: Array
    segments: dict[str, slice]
    _telling: Mask  # (T,) the points among which the table finds the steepest slope
    _tolerance: Array | float = 1.0  # (T,) the units in which it compares them
    measures: tuple[str, ...] = ()
    indexes: dict[str, tuple[str, np.ndarray]] | None = None  # as plain tuples, for a pickle

    def __post_init__(self) -> None:
        for name, axes in (("stderr", 1), ("covariance", 2)):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full((len(self.names),) * axes, np.nan))
        if self.corner is None:
            object.__setattr__(self, "corner", (None,) * len(self.X))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of an earlier release lacks some fields.
        vars(self).update(state)
        self.__post_init__()

    @property
    def nfev(self) -> int:
        """int: the number of evaluations that this call made."""
        return len(self.X)

    def table(self) -> list[list[str]]:
        """Return the printed table's cells.

        Returns
        -------
        list of list of str
            The header, then a row for each parameter.
        """
        rows = range(len(self.names))
        columns = {
            "parameter": list(self.names),
            "value": [self._value(row) for row in rows],
            "range": [self._range(row) for row in rows],
            "steepest slope": [self._steepest(row) for row in rows],
        }
        if self.cost_sensitivity is not None:
            columns["cost slope"] = [self._slope(row, self.cost_sensitivity[row]) for row in rows]
        if self.spread is not None:
            columns["spread"] = [
                engineering(size, digits=3) if size else "" for size in self.spread
            ]
        if self.centre is not None:
            columns["centre"] = [engineering(value, digits=6) for value in self.centre]
        return [list(columns), *map(list, zip(*columns.values(), strict=True))]

    def _value(self, row: int) -> str:
        value, error = self.x[row], self.stderr[row]
        return with_error(value, error) if 0 < error < math.inf else engineering(value, digits=6)

    def _range(self, row: int) -> str:
        low, high = self.ranges[row]
        if self.names[row] in self.undetermined:
            return "undetermined"
        if not low <= high:
            return "unknown"
        if low == high == self.x[row] and np.isnan(self.sensitivity[row]).all():
            return "fixed"
        # Enough digits to show the width to two.
        size = max(abs(low), abs(high)) / (high - low) if high > low else 1.0
        digits = min(max(3 + math.floor(math.log10(size)), 3), 15)
        ends = zip((low, high), self.open_ends[row], strict=True)
        return " to ".join(
            engineering(end, digits=digits) + "*" * int(is_open) for end, is_open in ends
        )

    def _slope(self, row: int, slope: complex) -> str:
        if np.isnan(slope):
            return "" if self._range(row) == "fixed" else "unknown"
        text = engineering(slope, digits=3)
        return text if text[0] in "-(" else f"+{text}"

    def _steepest(self, row: int) -> str:
        slopes = np.where(self._telling, self.sensitivity[row], np.nan)
        if np.isnan(slopes).all():
            return self._slope(row, np.nan)
        point = int(np.nanargmax(np.abs(slopes) / self._tolerance))
        name = next(name for name, part in self.segments.items() if point < part.stop)
        text = self._slope(row, slopes[point])
        place = place_in_words(self.grid[point], labels_in(self, name))
        text += f" at {place}" * (name not in self.measures)
        text += f" of {name}" * (len(self.segments) > 1)
        return f"{text} ({self.sensitivity_corner[point]})" if self.sensitivity_corner else text

    def _repr_html_(self) -> str:
        header, *rows = self.table()
        return html_table(header, rows) + html_table((), findings(self))

    def __repr__(self) -> str:
        table = self.table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        facts = findings(self)
        lines += [""] * bool(facts)
        for key, text in facts:
            lines += textwrap.wrap(
                text, 100, initial_indent=f"{key:<11}", subsequent_indent=" " * 11
            )
        return "\n".join(lines)


def labels_in(told: Explanation, curve: str) -> GridLabels | None:
    """Return the labels of a curve whose target was a Series with no grid."""
    stored = (told.indexes or {}).get(curve)
    return GridLabels(*stored) if stored else None


def findings(told: Explanation) -> list[tuple[str, str]]:
    """Return what is printed under the table, each with its heading."""
    facts, is_alone = _of_the_fit(told), len(told.conflicts) == 1
    for each in told.conflicts:
        labels = labels_in(told, each.curve)
        facts.append(("conflict", conflict_in_words(each, is_alone=is_alone, labels=labels)))
    if told.cost is not None and not math.isnan(told.cost):
        facts.append(("cost", engineering(told.cost)))
        for price in told.prices:
            labels = labels_in(told, price.curve)
            facts.append(("held up by", price_in_words(price, told.cost, labels)))
    if (np.isfinite(told.ranges[:, 0]) & (told.ranges[:, 0] < told.ranges[:, 1])).any():
        farther = "; * it may reach farther" if told.open_ends.any() else ""
        facts.append(("range", f"{told.criterion}, the others adjusting{farther}"))
    if told.spread is not None:
        facts.append(("pass rate", _percent(told.pass_rate, told.pass_rate_interval)))
    if told.centre is not None:
        facts.append(("at centre", _percent(told.centre_pass_rate, told.centre_pass_rate_interval)))
    if told.nfev:
        facts.append(("spent", f"{told.nfev} further evaluations"))
    return facts + [("note", remark) for remark in told.remarks]


def with_error(value: float, error: float) -> str:
    """Return a value and its standard error, both to the second digit of that error."""
    last = int(f"{error:.1e}".partition("e")[2]) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    if -4 <= power < 6 and last <= 0:
        return f"{value:.{-last}f} ± {error:.{-last}f}"
    value, error, digits = value / 10.0**power, error / 10.0**power, max(power - last, 0)
    return f"({value:.{digits}f} ± {error:.{digits}f})e{power:+03d}"


def _of_the_fit(told: Explanation) -> list[tuple[str, str]]:
    facts = []
    if np.isfinite(told.stderr).any():
        source = "the tolerance" if told.noise is None else "the noise that the misfit shows"
        facts.append(("±", f"one standard error, from {source}"))
    if told.reduced_chi2 is not None:
        freedom = f"{told.degrees_of_freedom} degree{'s' * (told.degrees_of_freedom != 1)}"
        text = f"reduced chi-square {told.reduced_chi2:.3g}, on {freedom} of freedom"
        noise = "" if told.noise is None else f"; a standard deviation of {told.noise:.3g}"
        facts.append(("misfit", text + noise))
    with np.errstate(all="ignore"):
        correlation = np.triu(told.covariance / np.outer(told.stderr, told.stderr), 1)
    strong = sorted(np.argwhere(abs(correlation) >= STRONG), key=lambda at: -abs(correlation[*at]))
    pairs = [f"{told.names[i]} and {told.names[j]} {correlation[i, j]:+.3f}" for i, j in strong]
    if len(pairs) > MOST_PAIRS:
        pairs[MOST_PAIRS:] = [f"{len(pairs) - MOST_PAIRS} more beyond ±{STRONG}"]
    return facts + [("correlated", "; ".join(pairs))] * bool(pairs)


def _percent(rate: float | None, interval: tuple[float, float] | None) -> str:
    if rate is None or interval is None:
        return "unknown"
    return f"{rate:.1%} (95% interval {interval[0]:.1%} to {interval[1]:.1%})"
