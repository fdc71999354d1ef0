"""Fine runs until every limit is met, with each kind of help and with none.

    python -m benchmarks.coarse iris transformer edge_fem --seeds 9

A *useless* coarse model is the true one at x₀ + 0.3 (x₀ - x), whose slopes have the wrong sign.
"""

from __future__ import annotations

import argparse
import importlib
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean, median
from types import ModuleType
from typing import Any

import mmfbo
from benchmarks.coarse.adjoint import slsqp_runs, with_jacobian
from benchmarks.signoff.protocol import start
from mmfbo._base.arrays import Array
from mmfbo.experiments._tables import markdown

BUDGET = 80
PROBLEMS = ("iris", "transformer", "edge_fem", "reflow", "absorbers", "charge")


def _useless(problem: ModuleType, x0: Array) -> dict[str, Any]:
    return {"coarse": lambda x: problem.simulate(x0 + 0.3 * (x0 - x), fine=False)}


# Each gives the arguments of `minimize` that it adds or replaces, for a problem and its start.
METHODS: dict[str, Callable[[ModuleType, Array], dict[str, Any]]] = {
    "no help": lambda problem, x0: {},
    "coarse": lambda problem, x0: {"coarse": partial(problem.simulate, fine=False)},
    "useless": _useless,
    "jacobians": lambda problem, x0: {"simulate": partial(with_jacobian, problem), "jac": True},
}
PEER = "slsqp"  # with the same Jacobians


def solve(problem: ModuleType, method: str, seed: int) -> mmfbo.Result:
    """Return one run, which ends when every limit is met."""
    x0 = start(problem, seed)
    arguments = {"simulate": problem.simulate} | METHODS[method](problem, x0)
    return mmfbo.minimize(
        **arguments, bounds=problem.BOUNDS, target=problem.SPEC, grid=problem.GRID,
        transform=problem.TRANSFORM, x0=x0, rng=seed, budget=BUDGET, goal=1,
    )  # fmt: skip


def _count(problem: ModuleType, method: str, seed: int) -> tuple[int | None, int]:
    """Return the fine runs, or None if the budget ends first, and the coarse ones."""
    if method == PEER:
        return slsqp_runs(problem, start(problem, seed), BUDGET), 0
    result = solve(problem, method, seed)
    return result.nfev if result.met else None, result.coarse_nfev


def _cell(counts: list[tuple[int | None, int]]) -> tuple[float, str]:
    """Return the median of the fine runs, and its words. An unsolved seed counts twice over."""
    fine, rough = zip(*counts, strict=True)
    runs = median(count or 2 * BUDGET for count in fine)
    words = f"{runs:g} ({sum(map(bool, fine))} solved)"
    return runs, words + f", {median(rough):g} coarse" * any(rough)


def main() -> None:
    """Print each problem's medians, and each method's geometric mean beside the first method's."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=PROBLEMS)
    parser.add_argument("--methods", nargs="+", choices=[*METHODS, PEER], default=[*METHODS, PEER])
    parser.add_argument("--seeds", type=int, default=9)
    args = parser.parse_args()
    rows, medians = [], []
    for name in args.problems:
        problem = importlib.import_module(f"benchmarks.coarse.{name}")
        runs, cells = zip(
            *(_cell([_count(problem, m, k) for k in range(args.seeds)]) for m in args.methods),
            strict=True,
        )
        medians.append(runs)
        rows.append([name, str(len(problem.BOUNDS)), *cells])
    means = [geometric_mean(column) for column in zip(*medians, strict=True)]
    rows.append([f"over {args.methods[0]}", "", *(f"{mean / means[0]:.2f}" for mean in means)])
    print(markdown(["problem", "d", *args.methods], rows))


if __name__ == "__main__":
    main()
