"""The table of limits as people read it, in engineering notation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mmfbo._base.engineering import engineering
from mmfbo._base.notebook import html_table
from mmfbo._base.suggest import suggest
from mmfbo._problem.places import place_in_words
from mmfbo._problem.target import Target
from mmfbo._problem.transforms import UNITS
from mmfbo._table.rows import Row

_MOST_DIGITS = 15


class Units:
    """The unit of each of the `target`'s curves, and of its grid, by name; "" where none is known.

    The cost is called `cost_name`. It is shown times `cost_sign`, so that a measure that is
    maximised reads as the simulator gave it.
    """

    def __init__(self, target: Target, given: Any = None) -> None:
        if not isinstance(given, Mapping | None):
            if target.named or not isinstance(given, str | tuple | list):
                bare = "" if target.named else "a unit, a pair of units or "
                raise TypeError(f"units must be {bare}a dict by curve name, not {given!r}")
            given = dict.fromkeys(target.curves, given)
        self.target = target
        self.value = {n: UNITS.get(c.transform, "") for n, c in target.curves.items()}
        self.grid = dict.fromkeys(target.curves, "")
        for name, entry in (given or {}).items():
            if name not in target.curves:
                raise ValueError(
                    f"units names {name!r}, which is no curve or measure; "
                    + suggest(str(name), list(target.curves))
                )
            pair = tuple(entry) if isinstance(entry, tuple | list) else (entry, "")
            if len(pair) != 2 or not all(isinstance(unit, str) for unit in pair):
                label = f"[{name!r}]" if target.named else ""
                raise TypeError(
                    f"units{label} must be a unit, or a pair of the curve's and the grid's, "
                    f"not {entry!r}"
                )
            if pair[1] and target.curves[name].is_measure:
                raise ValueError(f"{name!r} is a measure, which has no grid; give it one unit")
            self.value[name], self.grid[name] = pair[0] or self.value[name], pair[1]
        self.cost_name, self.cost_sign, self.cost_unit = "cost", 1.0, ""
        if target.cost is not None and len(target.cost.names) == 1:
            self.cost_name, self.cost_sign = target.cost.names[0], float(target.cost.signs[0])
            self.cost_unit = self.value[self.cost_name]

    def cost(self, cost: float) -> str:
        """Return a cost with its unit."""
        return (
            "no value" if math.isnan(cost) else engineering(self.cost_sign * cost, self.cost_unit)
        )


def cost_in_words(cost: float, units: Units, where: str) -> str:
    """Return a cost with the name of its measure, if it is one."""
    name = f"{units.cost_name} {'has' if math.isnan(cost) else '='} " * (units.cost_name != "cost")
    return name + units.cost(cost) + where + "; it is maximised" * (units.cost_sign < 0)


class Table(list[Row]):
    """The rows, which print as a table above some `remarks`."""

    def __init__(self, rows: Iterable[Row], units: Units, remarks: Sequence[str]) -> None:
        super().__init__(rows)
        self._units, self._remarks = units, remarks

    def __repr__(self) -> str:
        return "\n".join([*lines(self, self._units), "", *self._remarks])

    def _repr_html_(self) -> str:
        remarks = html_table((), [[remark] for remark in self._remarks])
        return self.html_rows() + remarks

    def html_rows(self) -> str:
        """Return the rows alone, for a notebook."""
        header, *body = zip(*_columns(self, self._units), strict=True)
        return html_table(header, body)


def lines(rows: Sequence[Row], units: Units) -> list[str]:
    """Return the header and a line for each row."""
    shown = _columns(rows, units)
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in shown]
    return ["  ".join(line).rstrip() for line in zip(*padded, strict=True)]


def _columns(rows: Sequence[Row], units: Units) -> list[list[str]]:
    """Return each column under its heading, without those that would be empty."""
    columns = {
        "name": [row.curve for row in rows],
        "limit": [asked(row, units) for row in rows],
        "over": [span(row, units) for row in rows],
        "value": [value(row, units) for row in rows],
        "at": [place(row, units) for row in rows],
        "margin": [margin(row) for row in rows],
        "corner": [row.corner or "" for row in rows],
        "verdict": [state(row) for row in rows],
    }
    return [[heading, *cells] for heading, cells in columns.items() if any(cells)]


def asked(row: Row, units: Units) -> str:
    """Return what a limit or a target asks at the row's point."""
    unit, limit, digits = units.value[row.curve], row.limit, _digits(row)
    bound = engineering(row.bound, unit, digits)
    if limit is None:
        tolerance = engineering(units.target.tolerance[row.index], unit)
        return f"{bound} ± {tolerance}"
    if isinstance(limit.lower, float) and isinstance(limit.upper, float):
        low, high = (engineering(side, unit, digits) for side in (limit.lower, limit.upper))
        if math.isfinite(limit.upper - limit.lower):
            return f"{low} to {high}"
    return f"{'<=' if row.side == 'upper' else '>='} {bound}"


def span(row: Row, units: Units) -> str:
    """Return the range of the grid that a limit was given, as far as the grid reaches."""
    if row.limit is None or row.limit.over is None:
        return ""
    grid = units.target.curves[row.curve].grid
    ends = dict.fromkeys(np.clip(row.limit.over, grid.min(), grid.max()).tolist())
    return " to ".join(engineering(end, units.grid[row.curve]) for end in ends)


def value(row: Row, units: Units) -> str:
    """Return the row's value, or nothing if there is none."""
    if np.isnan(row.value):
        return ""
    return engineering(row.value, units.value[row.curve], _digits(row))


def place(row: Row, units: Units) -> str:
    """Return where on its grid the row's point lies, or nothing if no point stands out."""
    if math.isnan(row.at) or math.isnan(row.margin):
        return ""
    return place_in_words(row.at, units.target.curves[row.curve].index, units.grid[row.curve])


def margin(row: Row) -> str:
    """Return the row's margin with its sign. That of a measure that failed is only a guess."""
    if math.isnan(row.margin) or (math.isnan(row.at) and np.isnan(row.value)):
        return ""
    return f"{row.margin:+.3g}"


def state(row: Row) -> str:
    """Return the row's state, with the corners that it comes from if the row's own does not."""
    if row.corner is None or not row.by_corner or row.by_corner[row.corner].state == row.state:
        return row.state
    where = [corner for corner, cell in row.by_corner.items() if cell.state == row.state]
    return f"{row.state} at {where[0] if len(where) == 1 else f'{len(where)} corners'}"


def _digits(row: Row) -> int:
    """Return digits enough to tell the value from a limit that it breaks, or from its target."""
    digits = 4
    if row.limit is None:
        # A tolerance is the distance that takes 1 from the margin.
        error, size = abs(row.value - row.bound), abs(row.bound)
        if row.margin < 1 and 0 < error < size < math.inf:
            digits = 2 + math.ceil(math.log10(size / error) + math.log10(1 - max(row.margin, 0)))
        return min(max(digits, 4), _MOST_DIGITS)
    while row.margin < 0 and digits < _MOST_DIGITS:
        if engineering(row.value, digits=digits) != engineering(row.bound, digits=digits):
            break
        digits += 1
    return digits
