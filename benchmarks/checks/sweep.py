"""Look for cliffs in our count of evaluations: ``python -m benchmarks sweep``.

It grows one size of a problem at a time, in small steps where the method changes its ways: the
parameters, the grid points, and the evaluations told beforehand, which are not counted.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

import mmfbo
from benchmarks.harness import Outcome, run
from benchmarks.harness.runs import median
from benchmarks.peers.ours import statement
from benchmarks.problems import Task, get, made
from benchmarks.problems.tally import Tally
from benchmarks.problems.task import simulated
from mmfbo.experiments._tables import markdown
from mmfbo.problems._closed import heat

POINTS = (16, 32, 64, 128, 256, 500, 512, 513, 530, 1024, 4096, 20_000)
TOLD = (0, 12, 24, 48, 84, 95, 96, 97, 110, 180, 244, 255, 256, 257, 270, 500, 1000)


class Family(NamedTuple):
    """Problems that differ in one size."""

    name: str
    sizes: Sequence[int]
    run: Callable[[int, int], Outcome]  # of a size and a seed


def sized(name: str, sizes: Sequence[int], build: Callable[[int], Task]) -> Family:
    return Family(name, sizes, lambda size, seed: run(build(size), seed=seed))


def lines_on(points: int) -> Task:
    return made.lines(9, np.linspace(0, 1, points))


def heat_on(points: int) -> Task:
    usual, t = get("heat"), np.linspace(0, 5, points)
    return simulated(partial(heat, t=t), usual.bounds, t, usual.best)


def after_a_table(tally: Tally, told: int) -> None:
    """Tell a Latin hypercube of `told` designs for free, and then search."""
    task = tally.task
    optimizer = mmfbo.Optimizer(**statement(task), rng=tally.seed)
    if told:
        X = task.design(qmc.LatinHypercube(task.d, rng=tally.seed).random(told))
        optimizer.tell(X, np.array([task.simulate(x) for x in X]))
    while True:
        x = optimizer.ask()
        optimizer.tell(x, tally.simulate(x))


def told_first(name: str) -> Family:
    return Family(name, TOLD, lambda told, seed: run(name, "none", seed, after_a_table, told=told))


PARTS = {
    "parameters": [
        sized("rod", (2, 3, 4, 6, 8, 12, 16, 20, 23, 24, 25, 26, 32, 48, 64, 80, 100), made.rod),
        sized("lines", (3, 6, 9, 12, 15, 18, 21, 24, 27, 30, 36, 48, 63, 81, 99), made.lines),
    ],
    "points": [sized("lines9", POINTS, lines_on), sized("heat", POINTS, heat_on)],
    "told": [told_first("lv"), told_first("heat"), told_first("lines30")],
}


def table(part: str, family: Family, seeds: int) -> str:
    """Return a row a size. A cliff shows as a jump in the cost over that of the row above."""
    rows, before = [], None
    for size in family.sizes:
        outcomes = [family.run(size, seed) for seed in range(seeds)]
        cost = median(outcomes) / (outcomes[0].d + 1)
        step = np.median([outcome.seconds / len(outcome.errors) for outcome in outcomes])
        rows.append(
            [
                str(size),
                f"{median(outcomes):g}",
                f"{np.mean([outcome.solved for outcome in outcomes]):.0%}",
                f"{cost:.2f}",
                f"{cost / before:.2f}" if before else "",
                f"{1e3 * step:.1f}",
            ]
        )
        before = cost
    header = [part, "evaluations", "solved", "over d + 1", "over the row above", "ms a step"]
    return f"### {family.name}, by {part}\n\n{markdown(header, rows)}"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS), help="default: all")
    add("--seeds", type=int, default=5, metavar="N", help="default: %(default)s")
    args = parser.parse_args(argv)
    if args.seeds < 1:
        parser.error("--seeds must be at least 1")
    print(f"Evaluations to a good answer with no guess; medians over {args.seeds} seeds.")
    for part in args.parts:
        for family in PARTS[part]:
            print(f"\n{table(part, family, args.seeds)}", flush=True)
