"""Check `mmfbo.explain` against the simulators themselves. See docs/explain.md.

``python -m benchmarks explain`` prints both tables. Each search is explained twice: as it stood at
its first good answer, where ``goal`` would have stopped it, and after its whole budget.
"""

from __future__ import annotations

import argparse
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mmfbo
from benchmarks.peers.ours import statement
from benchmarks.problems import TAGS, Task, get
from benchmarks.problems.task import Spec
from mmfbo._base.arrays import Array

STOPS = ("goal", "budget")
DIRECT_RUNS = 20_000
RATES = (0.55, 0.7, 0.82, 0.92)  # that the spreads aim at, by turns
PILOT_RUNS = 150  # at each step of the search for such a spread
DIFFERENCE = 1e-4  # of a parameter's range


def search(name: str, seed: int, store: Path | None) -> dict[str, mmfbo.Result]:
    """Return a run's result at each of the STOPS, from the folder `store` if it is there."""
    path = store and store / f"{name}-{seed}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    task, results = get(name), {}
    optimizer = mmfbo.Optimizer(**statement(task), rng=seed)
    for _ in range(task.budget):
        x = optimizer.ask()
        optimizer.tell(x, y := task.simulate(x))
        if not results and task.error(y) <= task.threshold:
            results["goal"] = optimizer.result()
    results["budget"] = optimizer.result()
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(results))
    return results


def direct_rate(task: Spec, x: Array, errors: Array) -> float:
    """Return the share of the parts x + errors that the simulator passes."""
    curves = np.array([task.simulate(x + error) for error in errors])
    return float((task.excess(curves).max(axis=1) <= 0).mean())


def spread_for(task: Spec, x: Array, rate: float, rng: np.random.Generator) -> Array:
    """Return unequal standard deviations at which about `rate` of the parts pass."""
    shape = np.ptp(task.bounds, axis=1) * rng.uniform(0.5, 1.5, task.d)
    errors = shape * rng.standard_normal((PILOT_RUNS, task.d))
    low, high = np.log([1e-7, 0.3])
    for _ in range(9):
        middle = (low + high) / 2
        passes = direct_rate(task, x, np.exp(middle) * errors) > rate
        low, high = (middle, high) if passes else (low, middle)
    return shape * np.exp((low + high) / 2)


class Trial(NamedTuple):
    """One explained answer. Rates are in points, and NaN where none was given."""

    direct: float
    rate: float
    low: float
    high: float
    direct_at_centre: float


def trials(task: Spec, result: mmfbo.Result, seed: int, runs: int) -> tuple[Trial, Trial]:
    """Return the trials with 5d further evaluations and with none."""
    rng = np.random.default_rng([seed, 13])
    spread = spread_for(task, result.x, RATES[seed % len(RATES)], rng)
    errors = spread * rng.standard_normal((runs, task.d))
    direct = direct_rate(task, result.x, errors)
    sharpened = mmfbo.explain(
        result, spread=spread, simulate=task.simulate, budget=5 * task.d, rng=seed
    )
    moved = sharpened.centre is not None and not np.array_equal(sharpened.centre, result.x)
    at_centre = direct_rate(task, sharpened.centre, errors) if moved else direct

    def trial(told: mmfbo.Explanation, at_centre: float) -> Trial:
        figures = (told.pass_rate, *told.pass_rate_interval) if told.pass_rate_interval else ()
        return Trial(*(100 * v for v in (direct, *(figures or [np.nan] * 3), at_centre)))

    return trial(sharpened, at_centre), trial(mmfbo.explain(result, spread=spread), np.nan)


def _pass_cells(pairs: list[tuple[Trial, Trial]]) -> list[str]:
    if not pairs:
        return ["0"] + [""] * 8
    (direct, rate, low, high, centre), free = np.array(pairs).transpose(1, 2, 0)
    # A figure that was withheld counts as a miss.
    error = np.nan_to_num(np.abs(rate - direct), nan=100.0)
    given, covered = ~np.isnan(free[1]), (free[2] <= direct) & (direct <= free[3])
    return [
        str(len(pairs)),
        f"{np.median(error):.2f}",
        f"{error.max():.1f}",
        str(np.count_nonzero((low <= direct) & (direct <= high))),
        f"{np.median(np.nan_to_num(high - low, nan=100.0)) / 2:.1f}",
        str(np.count_nonzero(centre >= direct)),
        f"{np.median(centre - direct):+.1f}",
        str(given.sum()),
        str(covered.sum()),
    ]


def pass_rates(
    names: list[str], seeds: range, runs: int, store: Path | None
) -> Iterator[list[str]]:
    yield [
        "problem", "stop", "runs", "median error", "worst error", "covered", "half-width",
        "centre no worse", "centre's gain", "given with none", "of those, covered",
    ]  # fmt: skip
    for stop in STOPS:
        every = []
        for name in names:
            task, pairs = get(name), []
            for seed in seeds:
                result = search(name, seed, store).get(stop)
                if result is not None and result.met:
                    pairs.append(trials(task, result, seed, runs))
            every += pairs
            yield [name, stop, *_pass_cells(pairs)]
        yield ["all", stop, *_pass_cells(every)]


def slope_errors(task: Task, result: mmfbo.Result, budget: int) -> Array:
    """Return (d,) each slope's worst error, in % of its largest value; infinite if withheld."""
    steps = DIFFERENCE * np.ptp(task.bounds, axis=1)
    true = np.array(
        [task.simulate(result.x + h) - task.simulate(result.x - h) for h in np.diag(steps)]
    ) / (2 * steps[:, None])
    further = {"simulate": task.simulate, "budget": budget} if budget else {}
    error = np.abs(mmfbo.explain(result, **further).sensitivity - true).max(axis=1)
    return np.nan_to_num(100 * error / np.abs(true).max(axis=1), nan=np.inf)


def sensitivities(names: list[str], seeds: range, store: Path | None) -> Iterator[list[str]]:
    cases = (("goal", 0), ("goal", 1), ("budget", 0))
    yield ["problem", "at goal", "withheld", "and d more", "withheld", "at budget", "withheld"]
    every: list[list[float]] = [[] for _ in cases]

    def cells(columns: list[list[float]]) -> list[str]:
        pairs = [(f"{np.median(e):.2g}%", f"{np.isinf(e).sum()} of {len(e)}") for e in columns]
        return [cell for pair in pairs for cell in pair]

    for name in names:
        task, errors = get(name), [[] for _ in cases]
        for seed in seeds:
            results = search(name, seed, store)
            for column, (stop, each) in zip(errors, cases, strict=True):
                # A run that finds no good answer goes on to its budget, goal or not.
                result = results.get(stop, results["budget"])
                column += slope_errors(task, result, each * task.d).tolist()
        every = [a + b for a, b in zip(every, errors, strict=True)]
        yield [name, *cells(errors)]
    yield ["all", *cells(every)]


def print_table(rows: Iterator[list[str]]) -> None:
    """Print a header and its rows in Markdown, each as soon as it is known."""
    for index, cells in enumerate(rows):
        print(f"| {' | '.join(cells)} |", flush=True)
        if not index:
            print("|---" * len(cells) + "|")
    print()


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", help="by default, every one of both tables")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--direct-runs", type=int, default=DIRECT_RUNS)
    parser.add_argument("--store", type=Path, help="a folder that keeps the searches for reuse")
    args = parser.parse_args(argv)
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    default = TAGS["specs"], TAGS["held-out"], TAGS["paper"]
    for names in [args.problems] if args.problems else default:
        specs = [name for name in names if isinstance(get(name), Spec)]
        plain = [name for name in names if name not in specs]
        tables = [pass_rates(specs, seeds, args.direct_runs, args.store)] if specs else []
        tables += [sensitivities(plain, seeds, args.store)] if plain else []
        for table in tables:
            print_table(table)
