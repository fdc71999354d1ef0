"""The [measures] table of a campaign's file, and its cost."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._cli.config.curves import Curve, Told, read_output_name, read_transform
from mmfbo._cli.config.parameters import read_coefficients
from mmfbo._cli.config.table import Table
from mmfbo._files.curve import Loaded
from mmfbo._files.measures import Number
from mmfbo._files.points import real_if_possible
from mmfbo._problem.limits import Limit
from mmfbo._problem.parameters import Parameter

_WANTED = ("lower", "upper", "value")
_EXAMPLE = "like { lower = 60, tolerance = 5 }"


@dataclass(frozen=True)
class Measure(Curve):
    """A curve of one number, which is read by its name. Its `target` is None if only a cost."""

    may_be_absent: bool = False  # whether a run in which it fails may leave it out

    def accept(self, loaded: Loaded, *, partial: bool) -> Told:
        if len(loaded.values) != 1:
            raise ValueError(f"{self.place} is one number, but has {len(loaded.values)} values")
        # In a table, a real measure beside a complex one has an imaginary part of 0.
        return self.of(real_if_possible(loaded.values)[0])

    def of(self, value: Number) -> Told:
        """Return a value as the optimiser takes it, or raise if it does not suit this measure."""
        values = np.array([value])
        self.require_real_or_transformed(values)
        return values


def read_cost(top: Table, parameters: Mapping[str, Parameter]) -> str | Callable[..., Any] | None:
    """Return `cost` as the optimiser takes it: a measure's name, or a function of the design."""
    given = top.values.get("cost")
    if given is None:
        return None
    if isinstance(given, dict) and given:
        return partial(_weighted_sum, np.array(read_coefficients(top, "cost", parameters)))
    if not isinstance(given, str) or not given.strip("- "):
        raise top.wrong(
            "cost", 'a name in quotes like "idd", or "-gain" to maximise, or like { width = 2 }'
        )
    name = given.removeprefix("-")
    if name in parameters and name not in _table(top).values:
        sign = 1.0 if name == given else -1.0
        return partial(_weighted_sum, sign * np.array([key == name for key in parameters]))
    return given


def _weighted_sum(coefficients: Array, x: Array) -> float:
    return float(coefficients @ x)


def _table(top: Table) -> Table:
    return top.table("measures") if "measures" in top.values else Table({}, "measures")


def read_measures_table(top: Table, cost: object, curves: Mapping[str, Curve]) -> dict[str, Curve]:
    """Return the measures. One that only the `cost` names need not be stated, and comes last."""
    table = _table(top)
    entries, output = dict(table.values), None
    if isinstance(entries.get("output"), str):
        output = read_output_name(table, table.text("output"))
        del entries["output"]
    costed = None
    if isinstance(cost, str):
        costed = cost if cost in entries else cost.removeprefix("-")
        if costed in curves:
            raise ValueError(f"cost must be one number, but {costed} is a curve; name a measure")
        entries.setdefault(costed, {})
    if "measures" in top.values and not entries:
        raise ValueError(f"[measures] is empty; give each a line {_EXAMPLE}")
    measures = {}
    for name, given in entries.items():
        if not name.strip() or name in curves:
            raise ValueError(f"{table.name(name)} needs a name of its own, unlike any curve's")
        if not isinstance(given, dict):
            raise table.wrong(name, f"its limits or its value, {_EXAMPLE}")
        measures[name] = _measure(Table(given, table.name(name)), output, is_cost=name == costed)
    return dict(sorted(measures.items(), key=lambda entry: entry[1].target is None))


def _measure(entry: Table, output: str | None, *, is_cost: bool) -> Measure:
    entry.only(*_WANTED, "tolerance", "transform", "unit", "output", "may_be_absent")
    lower, upper, value, tolerance = (entry.number(key, None) for key in (*_WANTED, "tolerance"))
    limited = lower is not None or upper is not None
    if limited and value is not None:
        raise ValueError(f"{entry.place} has a value and a limit; leave one out")
    if not (limited or value is not None or (is_cost and tolerance is None)):
        raise ValueError(f"{entry.place} needs lower, upper or value, {_EXAMPLE}")
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise entry.wrong("tolerance", "a positive number")
    try:
        limits = [Limit(lower, upper, tolerance=tolerance)] if limited else None
    except ValueError as error:
        raise ValueError(f"{entry.place}: {error}") from None
    return Measure(
        place=entry.place,
        grid=np.zeros(1),
        target=limits or (None if value is None else np.array(float(value))),
        tolerance=None if limited or tolerance is None else np.array(float(tolerance)),
        transform=read_transform(entry),
        banded=value is None or tolerance is not None,
        output=read_output_name(entry, entry.text("output", output)),
        unit=entry.text("unit", ""),
        may_be_absent=entry.flag("may_be_absent"),
    )
