"""Simulator runs to sign a design off, beside running every corner and beside SLSQP.

    python -m benchmarks.signoff opamp pll coating --seeds 9

*corners*: until a design has been seen to meet every limit at every corner, with the cost as one
more limit. The peer is the same search with every design run at every corner. *cost*: until such a
design is also within 2% of the least cost. Nobody is given that goal.
"""

from __future__ import annotations

import argparse
import importlib
from statistics import geometric_mean, median
from types import ModuleType

import mmfbo
from benchmarks.signoff import slsqp
from benchmarks.signoff.protocol import DESIGNS, WITHIN, start
from benchmarks.signoff.stacked import designs_to_solve
from mmfbo.experiments._tables import markdown


def runs_to_solve(problem: ModuleType, seed: int, *, as_limit: bool) -> int | None:
    """Return our runs, or None if the budget ends first; `as_limit` makes the cost a limit."""
    best, spec = problem.BEST_COST, dict(problem.SPEC)
    if as_limit:
        spec[problem.COST] = mmfbo.Limit(upper=1.15 * best, tolerance=0.1 * best)

    def stop_when_solved(result: mmfbo.Result) -> None:
        if result.met and (as_limit or result.cost <= WITHIN * best):
            raise StopIteration

    result = mmfbo.minimize(
        problem.simulate, problem.BOUNDS, spec, grid=problem.GRID, transform=problem.TRANSFORM,
        corners=list(problem.CORNERS), cost=None if as_limit else problem.COST,
        x0=start(problem, seed), rng=seed, budget=DESIGNS * len(problem.CORNERS),
        callback=stop_when_solved,
    )  # fmt: skip
    return result.nfev if result.status is mmfbo.Status.CALLBACK else None


def _peer(problem: ModuleType, seed: int, *, as_limit: bool) -> int | None:
    if not as_limit:
        return slsqp.runs_to_solve(problem, seed)
    designs = designs_to_solve(problem, seed, as_limit=True)
    return designs and designs * len(problem.CORNERS)


def main() -> None:
    """Print each task's median runs. An unsolved seed counts as twice the budget."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="+")
    parser.add_argument("--seeds", type=int, default=9)
    args = parser.parse_args()
    for task, peer in (("corners", "every corner"), ("cost", "SLSQP")):
        rows, ratios = [], []
        for name in args.problems:
            problem, cells, medians = importlib.import_module(f"benchmarks.signoff.{name}"), [], []
            for method in (runs_to_solve, _peer):
                counts = [method(problem, k, as_limit=task == "corners") for k in range(args.seeds)]
                medians.append(median(n or 2 * DESIGNS * len(problem.CORNERS) for n in counts))
                cells.append(f"{medians[-1]:g} ({sum(map(bool, counts))} solved)")
            ratios.append(medians[0] / medians[1])
            rows.append([name, *cells, f"{ratios[-1]:.2f}"])
        rows.append(["geometric mean", "", "", f"{geometric_mean(ratios):.2f}"])
        print(markdown([task, "ours", peer, "ratio"], rows), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
