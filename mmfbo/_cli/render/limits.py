"""The report's table of limits by corner."""

from __future__ import annotations

import re

from mmfbo._cli.render.html import Html, table, tag
from mmfbo._result import Result, origin_of
from mmfbo._table import text
from mmfbo._table.rows import MET, NO_VALUE, NOT_MET, NOT_RUN, Row
from mmfbo._table.text import Units

_KINDS = {MET: "met", NOT_MET: "unmet", NO_VALUE: "unmet", NOT_RUN: "unrun"}


def limits_table(result: Result, units: Units) -> list[Html]:
    """Return a row for each limit and for the cost, and the words that say how to read them."""
    rows, words = result.table(), "A margin is the distance inside the limit, in tolerances."
    if not result.corners:
        header = ["name", "limit", "value", "margin", "verdict"]
        body = [
            [row.curve, _limit(row, units), _value(row, units), text.margin(row), _state(row)]
            for row in rows
        ]
        return [table(header, body), tag("p", words, class_="aside")]
    body = [
        [
            _two_lines(row.curve, text.span(row, units)),
            _limit(row, units, with_span=False),
            _state(row),
            *(
                _cell(cell, units, worst=cell.corner == row.corner)
                for cell in row.by_corner.values()
            ),
        ]
        for row in rows
    ]
    cost = origin_of(result).target.cost
    if cost is not None and cost.names:
        runs = result.at_corners
        costs = (units.cost(result.costs[runs[c]]) if c in runs else "" for c in result.corners)
        body.append(
            [units.cost_name, "the cost", "", *(tag("div", c, class_="cell") for c in costs)]
        )
    header = ["name", "limit", "verdict", *map(_breakable, result.corners)]
    words = f"Under each value is its margin, and the worst corner is in bold. {words}"
    return [table(header, body), tag("p", words, class_="aside")]


def _breakable(name: str) -> Html:
    """Return a corner's name, which may wrap between its parts so that more corners fit."""
    parts = (tag("span", part) for part in re.split(r"(?<=[_,;/ ])", name))
    return tag("div", *parts, class_="corner")


def _two_lines(first: str, second: str) -> Html:
    return tag("div", first, tag("small", second) if second else "")


def _limit(row: Row, units: Units, *, with_span: bool = True) -> Html:
    asked = text.asked(row, units).replace("<=", "≤").replace(">=", "≥")
    remarks = [text.span(row, units) * with_span]
    wanted = units.target.curves[row.curve]
    if row.limit is None:
        varies = len(set(wanted.values.tolist())) > 1
    else:
        varies = isinstance(row.limit.lower, tuple) or isinstance(row.limit.upper, tuple)
    if varies and (place := text.place(row, units)):
        remarks.append(f"at {place}; it varies")
    return _two_lines(asked, ", ".join(filter(None, remarks)))


def _value(row: Row, units: Units) -> Html:
    place = text.place(row, units)
    return _two_lines(text.value(row, units), place and f"at {place}")


def _state(row: Row) -> Html:
    return tag("div", row.state, class_=f"state {_KINDS.get(row.state, 'doubt')}")


def _cell(row: Row, units: Units, *, worst: bool) -> Html:
    """Return a value above its margin. A state that the margin does not show is spelled out."""
    value, place = text.value(row, units), text.place(row, units)
    under = [text.margin(row), row.state * (bool(value) and row.state not in (MET, NOT_MET))]
    kind = f"cell {_KINDS.get(row.state, 'doubt')}" + " worst" * worst
    lines = value or row.state, tag("small", " ".join(under).strip())
    return tag("div", *lines, class_=kind, title=place and f"at {place}")
