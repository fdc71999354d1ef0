"""The paper's figures: sample curves, regret bands and box plots."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import qmc

from mmfbo._base.arrays import Array
from mmfbo._base.libraries import needs
from mmfbo.experiments._metrics import Metrics
from mmfbo.experiments._tables import label
from mmfbo.experiments._trial import residual

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw(results: Metrics, kind: str) -> Figure:
    """Return a figure with one panel a problem. It needs no display and no pyplot."""
    if kind not in KINDS:
        raise ValueError(f"there is no figure {kind!r}; choose one of {', '.join(KINDS)}")
    try:
        from matplotlib.figure import Figure
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(needs("a figure", "matplotlib")) from error
    count = len(results.problems)
    rows = math.ceil(count / 4)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(max(3.6 * columns, 5.0), 3.0 * rows + 0.4), layout="constrained")
    for i, problem in enumerate(results.problems):
        ax = figure.add_subplot(rows, columns, i + 1, title=label(problem))
        ax.spines[["top", "right"]].set_visible(False)
        KINDS[kind](ax, results, problem)
    handles, names = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, names, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _curves(ax: Axes, results: Metrics, name: str) -> None:
    problem = results.problems[name]
    for i, u in enumerate(qmc.LatinHypercube(len(problem.bounds), rng=0).random(12)):
        curve = residual(problem, u) + problem.target
        ax.plot(problem.grid, curve, "C0", lw=0.8, alpha=0.6, label=None if i else "random designs")
    ax.plot(problem.grid, problem.target, "k", lw=1.8, label="target")
    ax.locator_params(axis="x", nbins=5)
    ax.set(xlabel="grid", ylabel="response")


def _bands(ax: Axes, results: Metrics, problem: str, normalized: bool) -> None:
    regrets = [results.regret(problem, m, normalized=normalized) for m in results.methods]
    steps = np.arange(results.budget + 1)
    for i, regret in enumerate(_above_zero(regrets)):
        low, middle, high = np.percentile(regret, [25, 50, 75], axis=0)
        ax.fill_between(steps, low, high, color=f"C{i}", alpha=0.2, lw=0)
        ax.plot(steps, middle, color=f"C{i}", label=results.methods[i])
    ax.set(xlabel="evaluations after the starting designs", xlim=(0, results.budget), yscale="log")
    ax.set_ylabel("normalised regret" if normalized else "regret")


def _boxes(ax: Axes, results: Metrics, problem: str, auoc: bool) -> None:
    from matplotlib.colors import to_rgba

    metric = results.auoc if auoc else results.final_regret
    values = _above_zero([metric(problem, method) for method in results.methods])
    drawn = ax.boxplot(
        values,
        whis=(0, 100),  # Tukey's rule for outliers means little on a logarithmic axis.
        widths=0.6,
        patch_artist=True,
        medianprops={"color": "k"},
    )
    for i, box in enumerate(drawn["boxes"]):
        box.set(facecolor=to_rgba(f"C{i}", 0.6))  # Matplotlib 3.9 refuses ("C0", 0.6).
    ax.set_xticks(range(1, len(values) + 1), results.methods, rotation=25, ha="right")
    ax.set(ylabel="AUOC" if auoc else "final regret", yscale="log")


def _above_zero(arrays: list[Array]) -> list[Array]:
    """Lift exact zeros to the least positive value, so that a logarithmic axis can show them."""
    values = np.concatenate(arrays)
    floor = values[values > 0].min(initial=1.0)
    return [np.maximum(array, floor) for array in arrays]


KINDS = {
    "curves": partial(_curves),
    "regret": partial(_bands, normalized=False),
    "normalized-regret": partial(_bands, normalized=True),
    "final-regret": partial(_boxes, auoc=False),
    "auoc": partial(_boxes, auoc=True),
}
