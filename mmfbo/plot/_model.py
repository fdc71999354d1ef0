"""What the model says, and how far it can be trusted."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from mmfbo._explain.explanation import Explanation, labels_in
from mmfbo._surrogate import Surrogate, parts_of
from mmfbo.plot import _axes
from mmfbo.plot._axes import BAD, BEST, STATED

MOST_MARKERS = 1500
MOST_LINES = 10  # as many as Matplotlib has colours


def leave_one_out(
    model: Surrogate,
    *,
    points: slice | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each evaluation's curve, as predicted from the others, against the observed one.

    The bars span two standard deviations. The legend gives the share of all points that they
    cover, which is about 95% for a well-calibrated model. Ignored points are left out, and at most
    1,500 are drawn. A complex value gives two: its real and its imaginary part.

    Parameters
    ----------
    model : Surrogate
        For example ``optimizer.surrogate``.
    points : slice, optional
        The grid points to use, such as ``result.segments[name]`` for one of several curves.
    xlabel, ylabel, unit : str, optional
        The axes' labels, and the unit of both: that of the curves before any transform.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(model, Surrogate):
        raise TypeError(
            f"model must be a Surrogate, such as optimizer.surrogate, not {type(model).__name__}"
        )
    target = parts_of(model).target
    columns = np.intersect1d(np.arange(target.size)[points or slice(None)], target.active)
    table = np.array([array[:, columns].ravel() for array in model.leave_one_out()])
    table = table[:, np.isfinite(table).all(axis=0)]
    paired = bool(table[0].imag.any())
    if paired:
        # The two parts share the variance.
        table[2] *= (1 + 1j) / np.sqrt(2)
        table = np.hstack([table.real, table.imag])
    observed, mean, std = table.real
    ax = _axes.axes(ax)
    default = "observed" + ", real and imaginary parts" * paired
    ax.set_xlabel(_axes.titled(default if xlabel is None else xlabel, unit))
    default = "predicted from the other evaluations"
    ax.set_ylabel(_axes.titled(default if ylabel is None else ylabel, unit))
    if not len(observed):
        return ax
    covered = np.abs(observed - mean) <= 2 * std
    drawn = np.zeros(len(observed), dtype=bool)
    drawn[np.random.default_rng(0).choice(len(drawn), min(len(drawn), MOST_MARKERS), False)] = True
    for which, color, word in ((covered, BEST, "within"), (~covered, BAD, "beyond")):
        x, y, reach = observed[which & drawn], mean[which & drawn], 2 * std[which & drawn]
        ax.vlines(x, y - reach, y + reach, color=color, alpha=0.12, linewidth=1)
        label = f"{word} 2σ: {which.mean():.0%}"
        ax.plot(x, y, ".", color=color, markersize=3, label=label)
    ends = [observed.min(), observed.max()]
    ax.plot(ends, ends, color=STATED, linestyle="--", linewidth=1)
    ax.legend(fontsize="small", markerscale=3, loc="upper left")
    return ax


def sensitivity(
    explanation: Explanation,
    *,
    name: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    xunit: str | None = None,
    yunit: str | None = None,
    log: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw how the curve changes when each parameter rises by a small step, for the strongest ten.

    The step is the parameter's spread if spreads were given, and otherwise 1% of its value, or 0.01
    where that is 0. The legend states it. A complex change is drawn as its magnitude.

    Parameters
    ----------
    explanation : Explanation
        From `mmfbo.explain`.
    name : str, optional
        Which of several curves to draw. By default, the first. A measure is refused.
    xlabel, ylabel, xunit, yunit, log : optional
        As for `curve`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not hasattr(explanation, "sensitivity"):
        raise TypeError(
            f"explanation must be what mmfbo.explain returns, not {type(explanation).__name__}"
        )
    curves = [key for key in explanation.segments if key not in explanation.measures]
    name = (curves or list(explanation.segments))[0] if name is None else name
    if name in explanation.segments and name not in curves:
        raise ValueError(
            f"{name!r} is a measure, and one number has no curve to draw; its slopes are in "
            f"explanation.sensitivity[:, explanation.segments[{name!r}]]"
        )
    labels = labels_in(explanation, name)
    part, grid = _axes.segment(explanation.segments, name, explanation.grid, labels)
    steps = 0.01 * np.where(explanation.x == 0, 1.0, np.abs(explanation.x))
    if explanation.spread is not None:
        steps = np.where(explanation.spread > 0, explanation.spread, steps)
    changes = explanation.sensitivity[:, part] * steps[:, None]
    changes = np.abs(changes) if np.nan_to_num(changes).imag.any() else changes.real
    sizes = np.where(np.isfinite(changes), np.abs(changes), -1.0).max(axis=1)
    rows = [row for row in (-sizes).argsort(kind="stable")[:MOST_LINES] if sizes[row] >= 0]
    ax = _axes.axes(ax)
    _axes.grid_axis(ax, grid, xlabel, xunit, log, labels)
    ax.axhline(0, color=STATED, linewidth=0.8)
    lines = [ax.plot(grid, changes[row], marker="." * (len(grid) < 20))[0] for row in rows]
    _axes.label_y(ax, ylabel, f"change in {name}", yunit)
    if lines:
        # The names are set afterwards, since Matplotlib 3.9 drops an entry that starts with "_".
        legend = ax.legend(lines, [""] * len(lines), fontsize="small", ncols=1 + (len(rows) > 5))
        for text, row in zip(legend.texts, rows, strict=True):
            text.set(text=f"{explanation.names[row]} + {steps[row]:.2g}", parse_math=False)
    return ax
