"""Noisy experiments beside a statistician's recipe.

    python -m benchmarks noise [error] [success] [basins] [--seeds 10] [--first 0] [--held-out]

*error*: the true worst error of `recommended`, in percent of the target's peak, after 128 serial
evaluations and after three plates of 96. *success*: with ``goal=1`` and at most 150 evaluations,
how often a run succeeds, and how often its answer is then truly outside the tolerance. *basins*:
how often 64 evaluations find the right one. `--held-out` takes other simulators than the set's.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import gmean

import mmfbo
from benchmarks.peers.lhs_model import lhs_model
from benchmarks.problems import TAGS, get
from benchmarks.problems.lab import Lab
from mmfbo.experiments._tables import markdown

# The budget, and the designs of one round: ours, and the peer's.
SCHEDULES = {"serial": (128, 1, 16), "plates": (288, 96, 96)}
RIGHT_BASIN = 25.0  # percent of the peak. The best of any wrong basin is over 50.


def errors(name: str, schedule: str, seed: int) -> tuple[float, float]:
    """Return our true error and the peer's."""
    budget, ours, theirs = SCHEDULES[schedule]
    lab = Lab(get(name), seed)
    result = mmfbo.minimize(lab, lab.bounds, lab.target, budget=budget, batch_size=ours, rng=seed)
    return lab.error(result.recommended), lab.error(lhs_model(Lab(get(name), seed), budget, theirs))


def verdict(name: str, percent: float, seed: int) -> tuple[bool, bool, bool, int]:
    """Return whether a run succeeds, does so falsely and covers the truth, and its count."""
    lab = Lab(get(name), seed)
    options = {"tolerance": percent / 100 * lab.peak, "goal": 1, "budget": 150, "rng": seed}
    result = mmfbo.minimize(lab, lab.bounds, lab.target, **options)
    g, (low, high) = (lab.error(result.x) / percent) ** 2, result.estimate_interval
    return result.success, result.success and g > 1, low <= g <= high, result.nfev


def finds(name: str, seed: int) -> bool:
    """Return whether a short run ends in the right basin."""
    lab = Lab(get(name), seed)
    result = mmfbo.minimize(lab, lab.bounds, lab.target, budget=64, rng=seed)
    return lab.error(result.recommended) < RIGHT_BASIN


Runs = Callable[..., Any]


def error_table(runs: Runs, names: tuple[str, ...]) -> str:
    """Tabulate median true errors."""
    medians = {n: [np.median(runs(errors, n, s), axis=0) for s in SCHEDULES] for n in names}
    rows = [
        [
            name,
            *(f"{value:.2f}" for ours, theirs in pairs for value in (ours, theirs, ours / theirs)),
        ]
        for name, pairs in medians.items()
    ]
    means = [gmean([pairs[k][0] / pairs[k][1] for pairs in medians.values()]) for k in (0, 1)]
    rows.append(["geometric mean", "", "", f"{means[0]:.2f}", "", "", f"{means[1]:.2f}"])
    return markdown(["noise", "serial", "peer", "ratio", "plates", "peer", "ratio"], rows)


def success_table(runs: Runs, names: tuple[str, ...]) -> str:
    """Tabulate the shares of runs."""
    rows = []
    for percent in (2, 5):
        found = {name: runs(verdict, name, percent) for name in names}
        for name, values in (found | {"all": np.vstack(list(found.values()))}).items():
            shares = (f"{share:.0%}" for share in values[:, :3].mean(axis=0))
            rows.append([name, f"{percent}%", *shares, f"{np.median(values[:, 3]):.0f}"])
    return markdown(["noise", "tolerance", "succeed", "falsely", "covered", "evaluations"], rows)


def basins_table(runs: Runs, _: tuple[str, ...]) -> str:
    """Tabulate how often the right basin is found."""
    rows = [[name, f"{runs(finds, name).mean():.0%}"] for name in TAGS["noise-basins"]]
    return markdown(["problem", "found"], rows)


def _over_seeds(pool: Executor, seeds: range, run: Runs, *args: Any) -> np.ndarray:
    return np.array(list(pool.map(partial(run, *args), seeds)), dtype=float)


def main() -> None:
    """Print the tables that were asked for."""
    tables = {"error": error_table, "success": success_table, "basins": basins_table}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*tables, []])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--held-out", action="store_true")
    args = parser.parse_args()
    with ProcessPoolExecutor(args.workers) as pool:
        runs = partial(_over_seeds, pool, range(args.first, args.first + args.seeds))
        for part in args.parts or tables:
            print(
                tables[part](runs, TAGS["noise-held-out" if args.held_out else "noise"]),
                end="\n\n",
                flush=True,
            )
