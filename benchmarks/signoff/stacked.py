"""The search's count of designs, when each is run at every corner and its curves are stacked.

It shows what the search itself needs, apart from how corners are chosen:

    python -m benchmarks.signoff.stacked opamp pll coating --seeds 9
"""

from __future__ import annotations

import argparse
import importlib
import statistics
from types import ModuleType
from typing import Any

import numpy as np

from benchmarks.signoff import slsqp
from benchmarks.signoff.protocol import DESIGNS, WITHIN, start
from mmfbo import Limit, minimize


def designs_to_solve(problem: ModuleType, seed: int, *, as_limit: bool = False) -> int | None:
    """Return the designs until the cost is low enough, or None; `as_limit` makes it a limit."""
    best, corners = problem.BEST_COST, problem.CORNERS
    spec = dict(problem.SPEC)
    if as_limit:
        spec[problem.COST] = Limit(upper=1.15 * best, tolerance=0.1 * best)

    def stack(entries: dict[str, Any]) -> dict[str, Any]:
        return {f"{name}@{c}": entry for c in corners for name, entry in entries.items()}

    def simulate(x: np.ndarray) -> dict[str, Any]:
        return {f"{name}@{c}": y for c in corners for name, y in problem.simulate(x, c).items()}

    result = minimize(
        simulate, problem.BOUNDS, stack(spec), grid=stack(problem.GRID),
        transform=stack(problem.TRANSFORM), x0=start(problem, seed), rng=seed, budget=DESIGNS,
        cost=None if as_limit else tuple(stack({problem.COST: None})),
        goal=1.0 if as_limit else WITHIN * best,
    )  # fmt: skip
    return result.nfev if result.success else None


def _summary(counts: list[int | None]) -> str:
    """A run that is not solved counts as twice the budget."""
    median = statistics.median(count or 2 * DESIGNS for count in counts)
    return f"{median:g} ({sum(map(bool, counts))}/{len(counts)})"


def main() -> None:
    """Print each problem's median designs, and the share of seeds solved."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="+")
    parser.add_argument("--seeds", type=int, default=9)
    args = parser.parse_args()
    print("| problem | cost | SLSQP | cost as a limit |\n|---|---|---|---|")
    for name in args.problems:
        problem, seeds = importlib.import_module(f"benchmarks.signoff.{name}"), range(args.seeds)
        runs = [slsqp.runs_to_solve(problem, seed) for seed in seeds]
        columns = (
            [designs_to_solve(problem, seed) for seed in seeds],
            [count and count // len(problem.CORNERS) for count in runs],
            [designs_to_solve(problem, seed, as_limit=True) for seed in seeds],
        )
        print(f"| {name} | {' | '.join(map(_summary, columns))} |", flush=True)


if __name__ == "__main__":
    main()
