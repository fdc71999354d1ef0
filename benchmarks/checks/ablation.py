"""What each ingredient of ``method="auto"`` buys: ``python -m benchmarks ablation``.

Each row takes one ingredient out, by running the method with other settings. A cell is the
geometric mean of the evaluations to a good answer, over a group's problems and seeds.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import gmean

from benchmarks import harness, problems
from benchmarks.peers import ours
from benchmarks.problems import get
from benchmarks.problems.task import simulated
from mmfbo import Auto
from mmfbo._base.arrays import Array
from mmfbo._base.checks import MAX_PARAMETERS
from mmfbo._base.machine import cores, pool_size
from mmfbo._methods.auto.settings import MINIMAX, SQUARES, Settings
from mmfbo.experiments._tables import markdown

GRID = np.linspace(0, 1, 201)


def _peak(x: Array) -> Array:
    return x[1] / (1 + ((GRID - x[0]) / 0.008) ** 2)


def _far_peak(at: tuple[float, float]) -> problems.Task:
    return simulated(_peak, [(0.05, 0.95), (0.5, 1.5)], GRID, at)


def _delayed(name: str) -> problems.Task:
    """Return a specification whose response lies behind a delay that depends on the design."""
    task = get(name)
    low, high = np.transpose(task.bounds)
    turns = 40 * np.linspace(1, 2, task.size)
    return replace(task, simulate=partial(_turned, name, turns, low, high))


def _turned(name: str, turns: Array, low: Array, high: Array, x: Array) -> Array:
    return get(name).simulate(x) * np.exp(2j * np.pi * turns * np.mean((x - low) / (high - low)))


# These need other people's simulators and their measured targets.
REAL, WILD = "simulators", "a wild part"
# Each column's problems, each with its start.
GROUPS = {
    "one basin": [(name, "none") for name in ("msd", "sir", "lv", "heat", "rat")],
    "a good guess": [(name, "good") for name in ("lv", "heat", "coat", "split", "rat")],
    "many basins": [("coat", "none"), ("coat", "poor")],
    "moving": [(name, "none") for name in problems.SETS["moving"].problems],
    "a far peak": [(_far_peak(at), "none") for at in ((0.9, 0.8), (0.15, 1.3))],
    "30 parameters": [("rod30", "none"), ("lines30", "none")],
    "real-valued limits": [(name, "none") for name in problems.SETS["specs-real"].problems],
    "a delay": [(_delayed(name), "none") for name in ("bandpass3", "dualband", "ladder")],
    "one-sided": [(name, "given") for name in problems.SETS["one-sided"].problems],
    WILD: [(name, "none") for name in problems.SETS["nanoshells"].problems],
    REAL: [
        *((name, "none") for name in ("pulse", "eis", "boehm", "thurber")),
        *((name, "good") for name in ("nanoshell", "peq")),
    ],
}


class Ingredient(NamedTuple):
    """The settings that take it out, and the groups that it is meant for; by default most."""

    settings: dict[str, Any]
    groups: tuple[str, ...] = tuple(group for group in GROUPS if group not in ("a delay", WILD))
    space_filling: bool = False  # whether 2d + 2 such designs come first


DEFAULTS = Settings()
HOPS = len(DEFAULTS.hop_sizes)
RESTARTING = ("many basins", "moving", REAL)
WITHOUT = {
    "nothing": Ingredient({}, tuple(GROUPS)),
    "probes, for 2d + 2 starting designs": Ingredient({}, space_filling=True),
    "short probes from a guess": Ingredient({"near_probe": DEFAULTS.wide_probe}, ("a good guess",)),
    "least squares first": Ingredient({"first_stage": MINIMAX, "hop_stages": (MINIMAX,) * HOPS}),
    "minimax last": Ingredient({"stage_stalled": -1.0, "near_minimum": 1e-3}, ("a good guess",)),
    "slope metric": Ingredient({"metric_power": 0.0}),
    "two modes a parameter": Ingredient({"modes_a_parameter": 0}, ("30 parameters",)),
    "profiles": Ingredient({"advantage": 0.0}, ("one basin", "moving", "a far peak")),
    "quantiles among the profiles": Ingredient(
        {"profile_weights": (1.0, 1.0, 0.0, 1.0)}, ("moving", "a far peak")
    ),
    "soft clipping": Ingredient({"softness": 0.0}, ("real-valued limits",)),
    "sparing few terms the clip": Ingredient({"fewest_clipped": 0}, ("one-sided",)),
    "finishing a guess's basin": Ingredient(
        {"guess_stalled": DEFAULTS.incumbent_stalled}, ("many basins", "one-sided")
    ),
    "a larger small model": Ingredient({"small_model": 0}, ("one basin", "one-sided", REAL)),
    "dropping the phase": Ingredient({"phase_penalty": np.inf}, ("a delay",)),
    "the repeat that tests for noise": Ingredient({"lucky_repeat": 1e30}, (WILD,)),
    "predictable parts first": Ingredient({"wild_part": np.inf}, (*RESTARTING, WILD)),
    "hops, for whole draws": Ingredient(
        {"hop_sizes": (MAX_PARAMETERS,) * HOPS, "hop_stages": (SQUARES,) * HOPS}, RESTARTING
    ),
    "drawing idle parameters first": Ingredient({"idleness": 0.0}, RESTARTING),
    "giving up a restart early": Ingredient(
        {"contender": np.inf, "catch_up": 0.0, "same_basin": 0.0}, RESTARTING
    ),
}


def without(ingredient: str) -> Auto:
    """Return the default method with an ingredient taken out."""
    changes, _, space_filling = WITHOUT[ingredient]

    class Ablated(Auto):
        _settings = replace(DEFAULTS, **changes)

        def default_n_init(self, d: int) -> int:
            return 2 * d + 2 if space_filling else super().default_n_init(d)

    return Ablated()


def run(
    ingredient: str, problem: tuple[str | problems.Task, str], seed: int, **options: Any
) -> harness.Outcome:
    """Run a problem from its start; `options` are those of `harness.run`."""
    return harness.run(*problem, seed, partial(ours.solve, method=without(ingredient)), **options)


def evaluations(
    ingredient: str, problem: tuple[str | problems.Task, str], seed: int, data: Path | None
) -> int:
    return run(ingredient, problem, seed, data=data).count


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--without", nargs="+", choices=WITHOUT, default=list(WITHOUT), metavar="INGREDIENT")
    add("--data", type=Path, metavar="FOLDER", help="the measured targets; adds the real problems")
    add("--seeds", type=int, default=10, metavar="N", help="default: %(default)s")
    add("--workers", type=int, default=cores(), metavar="N", help="processes (default: all cores)")
    args = parser.parse_args(argv)
    groups = [group for group in GROUPS if group not in (REAL, WILD) or args.data]
    with ProcessPoolExecutor(pool_size(args.workers)) as pool:

        def cell(name: str, group: str) -> str:
            if group not in WITHOUT[name].groups:
                return ""
            runs = product([name], GROUPS[group], range(args.seeds), [args.data])
            return f"{gmean(list(pool.map(evaluations, *zip(*runs, strict=True)))):.1f}"

        rows = [[name, *(cell(name, group) for group in groups)] for name in args.without]
    print(markdown(["without", *groups], rows))
