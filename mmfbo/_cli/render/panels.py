"""The plots of a campaign, labelled as its file says."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mmfbo._base.arrays import Indices
from mmfbo._cli.config import Config
from mmfbo._cli.render.text import units_of
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._result import Result, curve_names, origin_of

MOST_CHECKED = 500  # A model's cost is cubic in its evaluations, and a plot shows no more of them.
Panel = Callable[..., Any]  # draws on its keyword `ax`


def grid_labels(config: Config | None, name: str) -> dict[str, Any]:
    """Return the arguments that label one curve's grid as the campaign's file does."""
    if config is None:
        return {}
    curve = config.curves[name]
    label, unit = _text(curve.x_label), _text(curve.grid_unit)
    return {"xlabel": label, "xunit": unit, "log": curve.log_grid or None}


def curve_unit(config: Config | None, name: str) -> str | None:
    """Return one curve's unit, for a plot."""
    return _text(config.curves[name].unit) if config else None


def curve_panels(config: Config | None, result: Result, name: str) -> list[Panel]:
    """Return the best curve, and a closer look at its difference, its margin or its residuals."""
    from mmfbo import plot

    stated, labels = config and config.curves[name], grid_labels(config, name)
    is_band = stated and stated.banded and not origin_of(result).target.loss.is_fit
    band = "tolerance" if is_band else "auto"
    curve = partial(
        plot.curve, result, name=name, band=band, yunit=curve_unit(config, name), **labels
    )
    whole = partial(curve, ylabel=_text(stated.y_label) if stated else None)
    if result.limits[name]:
        return [whole, partial(plot.margins, result, name=name, **labels)]
    return [whole, partial(curve, difference=True, marked=False)]


def progress_panels(config: Config | None, result: Result) -> list[tuple[str, Panel]]:
    """Return how the cost went, if there is one, and how the score did, each with its words."""
    from mmfbo import plot

    score = partial(plot.convergence, result, cost=False)
    panels: list[tuple[str, Panel]] = [("The score of each evaluation", score)]
    if origin_of(result).target.cost is not None:
        units = units_of(config, result)
        label = f"{units.cost_name} ({units.cost_unit})" if units.cost_unit else None
        panels.insert(
            0, ("The cost of each design", partial(score, cost=True, ylabel=_text(label)))
        )
    return panels


def make_room_for_legends(figure: Any) -> None:
    """Make a figure of one plot taller by a legend that lies under it."""
    legend = figure.axes[0].get_legend()
    if legend is not None and legend.get_window_extent().y1 < figure.axes[0].bbox.y0:
        figure.set_figheight(
            figure.get_figheight() + legend.get_window_extent().height / figure.dpi
        )


def model_checks(config: Config | None, optimizer: Optimizer) -> dict[str, list[Panel]]:
    """Return each curve's leave-one-out plot, if there are evaluations enough for it.

    There is no one model of several corners, so they have none.
    """
    from mmfbo import plot

    campaign, names = ledger_of(optimizer).campaign, curve_names(optimizer.result())
    if campaign.corners is not None or not names:
        return {name: [] for name in names}
    target, rows, label = campaign.target, campaign.modelled()[0].rows, None
    if len(rows) > MOST_CHECKED:
        optimizer = _keeping(optimizer, rows[len(rows) * np.arange(MOST_CHECKED) // MOST_CHECKED])
        label = f"predicted within a sample of {MOST_CHECKED} evaluations"

    def check(name: str) -> Panel:
        # The model is of the curve before its transform.
        unit = None if target.curves[name].transform else curve_unit(config, name)
        model, points = optimizer.surrogate, target.segments[name]
        return partial(plot.leave_one_out, model, points=points, ylabel=label, unit=unit)

    return {name: [check(name)] if len(rows) >= 3 else [] for name in names}


def _keeping(optimizer: Optimizer, rows: Indices) -> Optimizer:
    """Return a copy in which only these evaluations stand."""
    others, sample = ~optimizer.result().withdrawn, copy.deepcopy(optimizer)
    others[rows] = False
    sample.withdraw(others)
    return sample


def _text(words: str | None) -> str | None:
    """Keep Matplotlib from reading the user's words as mathematics."""
    return words.replace("$", r"\$") if words else None
