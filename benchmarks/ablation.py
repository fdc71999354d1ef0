"""What each ingredient of ``method="auto"`` buys: ``python -m benchmarks.ablation``.

Each row takes one ingredient out, by patching the method for the length of a run. A cell is
the geometric mean of the evaluations to a good answer, over a group's problems and seeds.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from mmfbo._methods.auto.descent import MINIMAX, SQUARES
from scipy.stats import gmean

from benchmarks import count
from benchmarks.count.task import simulated
from mmfbo import Auto
from mmfbo._base.arrays import Array
from mmfbo._base.machine import cores, pool_size
from mmfbo._methods.auto import local_step, models, moving, restarts, start, views
from mmfbo._problem.loss import Loss
from mmfbo.experiments._tables import markdown

GRID = np.linspace(0, 1, 201)


def _peak(x: Array) -> Array:
    return x[1] / (1 + ((GRID - x[0]) / 0.008) ** 2)


def _far_peak(at: tuple[float, float]) -> count.Task:
    return simulated(_peak, [(0.05, 0.95), (0.5, 1.5)], GRID, at)


REAL = "real"  # This column needs the real simulators and their measured targets.
# Each column's problems, each with its start.
GROUPS = {
    "one basin": [(name, "none") for name in ("msd", "sir", "lv", "heat", "rat")],
    "a good guess": [(name, "good") for name in ("lv", "heat", "coat", "split", "rat")],
    "many basins": [("coat", "none"), ("coat", "poor")],
    "moving": [(name, "none") for name in count.SETS["moving"].problems],
    "a far peak": [(_far_peak(at), "none") for at in ((0.9, 0.8), (0.15, 1.3))],
    "30 parameters": [("rod30", "none"), ("lines30", "none")],
    "real-valued limits": [(name, "none") for name in count.SETS["specs-real"].problems],
    REAL: [
        *((name, "none") for name in ("pulse", "eis", "boehm", "thurber")),
        *((name, "good") for name in ("nanoshell", "peq")),
    ],
}


class Ingredient(NamedTuple):
    """The patches that take it out, and the groups that it is meant for; by default all."""

    patches: list[tuple[Any, str, Any]]
    groups: tuple[str, ...] = tuple(GROUPS)


def _space_filling_start(options: Auto, d: int) -> int:
    return 2 * d + 2


def _without_quantiles(Y: Array, loss: Loss) -> Array:
    profiles = _PROFILES(Y, loss)
    profiles[:, 2] = 0
    return profiles


_PROFILES = views._profiles
RESTARTING = ("many basins", "moving", REAL)
WITHOUT = {
    "nothing": Ingredient([]),
    "probes, for 2d + 2 starting designs": Ingredient(
        [(Auto, "default_n_init", _space_filling_start)]
    ),
    "short probes from a guess": Ingredient(
        [(start, "NEAR_PROBE", start.WIDE_PROBE)], ("a good guess",)
    ),
    "least squares first": Ingredient(
        [
            (start, "SQUARES", MINIMAX),
            (restarts, "HOPS", tuple((size, MINIMAX) for size, _ in restarts.HOPS)),
        ]
    ),
    "minimax last": Ingredient(
        [(local_step, "STALLED", -1.0), (local_step, "NEAR_MINIMUM", 1e-3)], ("a good guess",)
    ),
    "slope metric": Ingredient([(models, "METRIC_POWER", 0.0)]),
    "two modes a parameter": Ingredient(
        [(models, "_most_modes", lambda d: 24)], ("30 parameters",)
    ),
    "profiles": Ingredient([(moving, "ADVANTAGE", 0.0)], ("one basin", "moving", "a far peak")),
    "quantiles among the profiles": Ingredient(
        [(views, "_profiles", _without_quantiles)], ("moving", "a far peak")
    ),
    "soft clipping": Ingredient([(views, "SOFTNESS", 0.0)], ("real-valued limits",)),
    "hops, for whole draws": Ingredient(
        [(restarts, "HOPS", ((sys.maxsize, SQUARES),))], RESTARTING
    ),
    "drawing idle parameters first": Ingredient([(restarts, "IDLENESS", 0.0)], RESTARTING),
    "giving up a restart early": Ingredient(
        [
            (local_step, "CONTENDER", np.inf),
            (restarts, "CATCH_UP", 0.0),
            (restarts, "SAME_BASIN", 0.0),
        ],
        RESTARTING,
    ),
}


@contextmanager
def without(ingredient: str) -> Iterator[None]:
    """Take an ingredient out of the default method."""
    with ExitStack() as stack:
        for target in WITHOUT[ingredient].patches:
            stack.enter_context(patch.object(*target))
        yield


def evaluations(
    ingredient: str, problem: tuple[str | count.Task, str], seed: int, data: Path | None
) -> int:
    with without(ingredient):
        return count.run(*problem, seed, data=data).count


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    add = parser.add_argument
    add("--without", nargs="+", choices=WITHOUT, default=list(WITHOUT), metavar="INGREDIENT")
    add("--data", type=Path, metavar="FOLDER", help="the measured targets; adds the column `real`")
    add("--seeds", type=int, default=10, metavar="N", help="default: %(default)s")
    add("--workers", type=int, default=cores(), metavar="N", help="processes (default: all cores)")
    args = parser.parse_args(argv)
    groups = [group for group in GROUPS if group != REAL or args.data]
    with ProcessPoolExecutor(pool_size(args.workers)) as pool:

        def cell(name: str, group: str) -> str:
            if group not in WITHOUT[name].groups:
                return ""
            runs = product([name], GROUPS[group], range(args.seeds), [args.data])
            return f"{gmean(list(pool.map(evaluations, *zip(*runs, strict=True)))):.1f}"

        rows = [[name, *(cell(name, group) for group in groups)] for name in args.without]
    print(markdown(["without", *groups], rows))


if __name__ == "__main__":
    main()
