"""The data profile of Moré and Wild (2009): the share of runs solved against their cost."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from benchmarks.harness.runs import Outcome
from benchmarks.harness.tables import Runs
from benchmarks.peers import METHODS
from mmfbo._base.arrays import Array


def shares(runs: dict[str, list[Outcome]], costs: Array) -> Array:
    """Return the share solved within each cost, in d + 1 evaluations. Problems weigh the same."""
    spent = [
        np.array([o.count / (o.d + 1) if o.solved else np.inf for o in outcomes])
        for outcomes in runs.values()
    ]
    return np.mean([(needed[:, None] <= costs).mean(axis=0) for needed in spent], axis=0)


def draw(panels: dict[str, Runs], file: Path) -> None:
    """Save a panel a title, with a line for each method that has runs of all its problems."""
    from matplotlib.figure import Figure

    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(3.6 * columns, 6), 2.7 * rows + 0.5), layout="constrained")
    colours, lines = list(METHODS), {}
    for i, (title, runs) in enumerate(panels.items()):
        ax = figure.add_subplot(rows, columns, i + 1, title=title, xscale="log", ylim=(0, 1.02))
        problems = set().union(*runs.values())
        for method, found in runs.items():
            if set(found) != problems:
                continue
            if method not in colours:
                colours.append(method)
            most = max(group[0].budget / (group[0].d + 1) for group in found.values())
            costs = np.geomspace(1, most, 400)
            style = {"color": f"C{colours.index(method)}", "lw": 2.4 if "auto" in method else 1.2}
            (lines[method],) = ax.step(costs, shares(found, costs), where="post", **style)
        widest = max(30, *(g[0].budget // (g[0].d + 1) for f in runs.values() for g in f.values()))
        ticks = [1, 2, 4, 8, 15, widest]
        ax.set_xticks(ticks, map(str, ticks))
        ax.minorticks_off()
        ax.set(xlim=(1, widest), xlabel="evaluations / (d + 1)", ylabel="share of runs solved")
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(file, dpi=110)
