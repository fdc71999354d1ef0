"""The report's table of limits by corner."""

from __future__ import annotations

import re

from mmfbo._cli.render.html import Html, table, tag
from mmfbo._result import Result, origin_of
from mmfbo._table import text
from mmfbo._table.rows import MET, NO_VALUE, NOT_MET, NOT_RUN, Row
from mmfbo._table.text import Units

_KINDS = {MET: "met", NOT_MET: "unmet", NO_VALUE: "unmet", NOT_RUN: "unrun"}
_LONGEST_UNIT = 3  # A longer one is left to the row's limit, so that more corners fit.


def limits_table(result: Result, units: Units) -> list[Html]:
    """Return a row for each limit and for the cost, and the words that say how to read them."""
    rows, words = result.table(), "A margin is the distance inside the limit, in tolerances."
    header, body = ["limit", "verdict"], [[_limit(row, units), _state(row)] for row in rows]
    if not result.corners:
        for cells, row in zip(body, rows, strict=True):
            place = text.place(row, units)
            cells += [
                _lines(text.value(row, units), place and f"at {place}"),
                tag("div", text.margin(row)),
            ]
        return [table([*header, "value", "margin"], body), tag("p", words, class_="aside")]
    # A narrow screen shows few corners at once, so there the worst has a column of its own.
    header += [tag("div", "worst", class_="cell narrow"), *map(_breakable, result.corners)]
    for cells, row in zip(body, rows, strict=True):
        cells.append(
            _lines(text.value(row, units), f"{text.margin(row)} at {row.corner}", "cell narrow")
        )
        cells += [
            _cell(cell, units, worst=name == row.corner) for name, cell in row.by_corner.items()
        ]
    if (cost := origin_of(result).target.cost) is not None and cost.names:
        body.append(_costs(result, units))
    words = f"Under each value is its margin, and the worst corner is in bold. {words}"
    return [table(header, body), tag("p", words, class_="aside")]


def _costs(result: Result, units: Units) -> list[Html]:
    cells = [_lines(f"{units.cost_name}, the cost"), _lines("")]
    cells.append(_lines(units.cost(result.cost), kind="cell narrow"))
    for corner in result.corners:
        row = result.at_corners.get(corner)
        cells.append(_lines("" if row is None else units.cost(result.costs[row]), kind="cell"))
    return cells


def _breakable(name: str) -> Html:
    """Return a corner's name, which may wrap between its parts so that more corners fit."""
    parts = (tag("span", part) for part in re.split(r"(?<=[_,;/ ])", name))
    return tag("div", *parts, class_="corner")


def _lines(first: str, second: str = "", kind: str = "", title: str = "") -> Html:
    return tag("div", first, tag("small", second) if second else "", class_=kind, title=title)


def _limit(row: Row, units: Units) -> Html:
    asked = text.asked(row, units).replace("<=", "≤").replace(">=", "≥")
    joint = " " if asked[0] in "≤≥" else " = " if row.limit is None else ": "
    remarks = [text.span(row, units)]
    wanted = units.target.curves[row.curve]
    if row.limit is None:
        varies = len(set(wanted.values.tolist())) > 1
    else:
        varies = isinstance(row.limit.lower, tuple) or isinstance(row.limit.upper, tuple)
    if varies and (place := text.place(row, units)):
        remarks.append(f"at {place}; it varies")
    return _lines(row.curve + joint + asked, ", ".join(filter(None, remarks)))


def _state(row: Row) -> Html:
    return tag("div", row.state, class_=f"state {_KINDS.get(row.state, 'doubt')}")


def _cell(row: Row, units: Units, *, worst: bool) -> Html:
    """Return a value above its margin. A state that the margin does not show is spelled out."""
    value, place = text.value(row, units), text.place(row, units)
    under = [text.margin(row), row.state * (bool(value) and row.state not in (MET, NOT_MET))]
    kind = f"cell {_KINDS.get(row.state, 'doubt')}" + " worst" * worst
    if len(unit := units.value[row.curve]) > _LONGEST_UNIT:
        value = value.removesuffix(f" {unit}")
    return _lines(value or row.state, " ".join(under).strip(), kind, place and f"at {place}")
