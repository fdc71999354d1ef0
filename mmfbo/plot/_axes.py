"""What the plots share: their axes, labels and colours."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.transforms import ScaledTranslation

from mmfbo._base.arrays import Array, Indices
from mmfbo._problem.grid import is_one_sweep
from mmfbo._problem.places import GridLabels
from mmfbo._result import Result

BEST, GOOD, BAD, SUSPECT, WITHDRAWN, STATED = "C0", "C2", "C3", "C1", "C4", "0.2"
MOST_TICKS = 12  # of those that are words


def require_result(result: object) -> None:
    """Refuse anything but a Result."""
    if not isinstance(result, Result):
        raise TypeError(
            "result must be a Result, from minimize or optimizer.result(), "
            f"not {type(result).__name__}"
        )


def segment(
    segments: Mapping[str, slice], name: str, grid: Array, labels: GridLabels | None
) -> tuple[Indices, Array]:
    """Return a curve's points and their places on the x axis, sorted unless they are one sweep."""
    if name not in segments:
        raise ValueError(f"there is no curve {name!r}; the result has {list(segments)}")
    points = np.arange(len(grid))[segments[name]]
    places = grid[points] if labels is None else places_of(labels)
    order = slice(None) if is_one_sweep(places) else places.argsort(kind="stable")
    return points[order], places[order]


def places_of(labels: GridLabels) -> Array:
    """Return where labels lie on the x axis. Words are evenly spaced."""
    kind = labels.values.dtype.kind
    if kind == "M":
        return np.asarray(date2num(labels.values))
    return labels.values if kind == "f" else np.arange(len(labels.values), dtype=float)


def axes(ax: Axes | None) -> Axes:
    """Return the axes given, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")
    return ax


def titled(label: str, unit: str | None) -> str:
    """Return an axis's label with its unit."""
    return f"{label} ({unit})" if unit and label != unit and f"({unit})" not in label else label


def measured(value: float | complex, spec: str, unit: str | None) -> str:
    """Return a number with its unit."""
    return f"{value:{spec}} {unit or ''}".rstrip()


def label_y(ax: Axes, given: str | None, default: str, unit: str | None) -> None:
    """Label the y axis. The default holds a curve's name, which is never read as mathematics."""
    ax.set_ylabel(titled(default if given is None else given, unit), parse_math=given is not None)


def grid_axis(
    ax: Axes,
    grid: Array,
    label: str | None,
    unit: str | None,
    log: bool | None,
    labels: GridLabels | None,
) -> None:
    """Label the x axis, and make it logarithmic if asked to or if the grid is geometric."""
    if labels and labels.values.dtype.kind != "f":
        if log:
            raise ValueError("log=True needs numbers, but the target's index has dates or text")
        log = False
        _set_ticks(ax, labels)
    if log and not (grid > 0).any():
        raise ValueError("log=True needs a grid with positive points")
    if _is_geometric(grid) if log is None else log:
        ax.set_xscale("log", nonpositive="mask")
    default = labels.name if labels and labels.name else "grid"
    ax.set_xlabel(titled(default if label is None else label, unit), parse_math=label is not None)
    ax.set_xmargin(0.01)


def _set_ticks(ax: Axes, labels: GridLabels) -> None:
    if labels.values.dtype.kind == "M":
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return
    ticks = range(0, len(labels.values), -(-len(labels.values) // MOST_TICKS))
    ax.set_xticks(ticks, labels.values[ticks], rotation=30, ha="right", parse_math=False)


def literal(words: str) -> str:
    """Return the user's words so that a legend neither hides them nor reads them as maths."""
    return " " * words.startswith("_") + words.replace("$", r"\$")


def legend(ax: Axes, *, below: bool = False) -> None:
    """Add a legend, if anything has a label."""
    if not ax.get_legend_handles_labels()[0]:
        return
    if not below:
        ax.legend(fontsize="small")
        return
    # A fixed distance clears the axis's label, whatever the size of the axes.
    under = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
    place: dict[str, Any] = {"bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    ax.legend(fontsize="small", loc="upper center", ncols=2, frameon=False, **place)


def _is_geometric(grid: Array) -> bool:
    grid = np.unique(grid)
    if len(grid) < 4 or grid.min() <= 0 or grid.max() < 20 * grid.min():
        return False
    steps = np.abs(np.diff(np.log(grid)))
    return bool(steps.max() < 2 * steps.min())
