"""Designs and curves that carry labels: dicts, and pandas' Series and DataFrame.

pandas is never imported; its objects are known by their attributes. Whole-number labels that
cannot be meant as places on the grid are row numbers, and so say nothing of the order.
"""

from __future__ import annotations

import re
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.checks import real_array
from mmfbo._problem.parameters import default_names

_ROW_NUMBERS = re.compile(r"|0|index|idx|id|row|level_\d+|unnamed.*", re.IGNORECASE)


def labels_of(value: Any) -> list[Any] | None:
    """Return a DataFrame's columns or a Series' index, unless they just count from 0."""
    if not hasattr(value, "iloc"):
        return None
    return _telling(value.columns if hasattr(value, "columns") else value.index)


def _telling(index: Any) -> list[Any] | None:
    labels = list(index)
    counting = index.dtype.kind in "iu" and labels == list(range(len(labels)))
    return None if counting else labels


def text_labels(value: Any) -> list[str] | None:
    """Return the labels of a Series or the columns of a DataFrame, if they are all text."""
    labels = labels_of(value)
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def designs_by_name(X: Any, names: tuple[str, ...], argument: str) -> Any:
    """Return labelled designs as an array in the declared order, and anything else as it is."""
    if isinstance(X, list | tuple) and any(isinstance(x, Mapping) or text_labels(x) for x in X):
        return [designs_by_name(x, names, argument) for x in X]
    labels = list(X) if isinstance(X, Mapping) else text_labels(X)
    if labels is None:
        return X
    if len(labels) == len(names) and set(labels) == set(names):
        return real_array([X[key] for key in names], argument).T
    # Parameters that were given no names can only be taken in order.
    if names == default_names(len(names)) and not (isinstance(X, Mapping) or {*labels} & {*names}):
        return X
    raise ValueError(f"{argument} names {labels}, but the parameters are {names}")


def in_grid_order(series: Any, points: Array | list[Any] | None, name: str) -> Any:
    """Return a Series' values in the order of `points`: the grid, or the target's own labels."""
    labels = labels_of(series)
    if labels is None or points is None or len(labels) != len(points):
        return series
    given, wanted = _as_numbers(labels), _as_numbers(points)
    if wanted is None:
        if given is not None and not set(labels) & set(points):
            return series
        if set(labels) == set(points) and len(set(labels)) == len(labels):
            place = {label: row for row, label in enumerate(labels)}
            return series.iloc[[place[point] for point in points]]
    else:
        # One level of a MultiIndex may be the grid.
        levels = zip(*labels, strict=True) if isinstance(labels[0], tuple) else [labels]
        for level in map(_as_numbers, levels):
            if level is not None and (order := _order_of(level, wanted)) is not None:
                return series.iloc[order]
        if not _says_where(series.index, given, wanted):
            return series
    raise ValueError(
        f"{name} has the labels {reprlib.repr(labels)}, but the grid has "
        f"{reprlib.repr(list(points) if wanted is None else wanted.tolist())}; give (y.index, y) "
        "to have it interpolated, or y.to_numpy() to have it taken in order"
    )


def _as_numbers(labels: Any) -> Array | None:
    """Return labels that are numbers, or that spell them as a file's header does."""
    try:
        given = np.asarray(labels)
        return given.astype(float) if given.ndim == 1 and given.dtype.kind in "fiuU" else None
    except ValueError:
        return None


def _order_of(given: Array, wanted: Array) -> Any:
    order = given.argsort(kind="stable")[wanted.argsort(kind="stable").argsort()]
    # Labels that went through a file have about six digits, but must not slip by a point.
    slack = 1e-5 * np.abs(wanted) + 1e-9 * np.ptp(wanted)
    step = np.diff(np.unique(wanted)).min(initial=np.inf)
    close = np.abs(given[order] - wanted) <= np.minimum(slack, 0.6 * step)
    return order if close.all() else None


def _says_where(index: Any, given: Array | None, grid: Array) -> bool:
    """Return whether labels that are not the grid's points are places all the same."""
    if given is None:
        # Names are taken in order, but a MultiIndex out of its own order has been shuffled.
        return index.nlevels > 1 and not index.is_monotonic_increasing
    if index.dtype.kind not in "iu":
        return bool(index.dtype.kind == "f" or (given % 1).any() or _overlaps(given, grid))
    if (np.sort(given) == np.arange(len(given))).all():
        return False
    # The rows that a filter leaves have no name, and their numbers seldom lie along the grid.
    named = not _ROW_NUMBERS.fullmatch(str(index.name or ""))
    return named or _overlaps(given, grid)


def _overlaps(given: Array, grid: Array) -> bool:
    shared = min(given.max(), grid.max()) - max(given.min(), grid.min())
    if (grid % 1).any():
        return bool(shared > 0.5 * max(np.ptp(given), np.ptp(grid)))
    return bool(shared >= 0)


def rows_like(Y: Any, X: Any) -> Any:
    """Return a table of curves with its rows in the order of a table of designs' row labels."""
    if not all(hasattr(table, "iloc") and hasattr(table, "columns") for table in (X, Y)):
        return Y
    designs, curves = _telling(X.index), _telling(Y.index)
    if designs is None or curves is None or designs == curves or len(designs) != len(curves):
        return Y
    if set(designs) != set(curves) or len(set(designs)) != len(designs):
        raise ValueError(
            f"the designs have the row labels {reprlib.repr(designs)}, but the curves have "
            f"{reprlib.repr(curves)}; give both the same, or drop them with reset_index(drop=True)"
        )
    return Y.loc[designs]
