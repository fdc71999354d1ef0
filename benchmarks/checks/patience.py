"""How soon `patience=3 * (d + 1)` ends a run, and how often it ends one too soon.

    python -m benchmarks patience [--set paper] [--seeds 10] [--start none]

A run is *solved* if, without patience, it finds a good answer within its budget. Patience then
ends it *in time* if it stops before half the budget with a good answer, *late* if it stops with
one after that, and *too soon* if it stops without one. The problems, budgets and good answers
are those of the command `count`.
"""

import argparse
import collections
import contextlib
import statistics

import mmfbo
from benchmarks.peers import ours
from benchmarks.problems import SETS, get
from benchmarks.problems.tally import Finished, Tally
from benchmarks.problems.task import STARTS

VERDICTS = ("in time", "late", "too soon", "not solved")


def judge(task, start, seed):
    """Return the verdict on one run, and the number of evaluations at which patience ended it."""
    tally = Tally(task, start, seed, task.budget)
    task = tally.task
    result = mmfbo.minimize(
        task.simulate,
        **ours.statement(task),
        budget=task.budget,
        patience=3 * (task.d + 1),
        rng=seed,
        **ours.guess(tally),
    )
    if result.success and task.error(task.simulate(result.x)) <= task.threshold:
        return "in time" if result.nfev < task.budget / 2 else "late", result.nfev
    with contextlib.suppress(Finished):
        ours.solve(tally)
    return "too soon" if tally.solved else "not solved", result.nfev


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--set", choices=SETS, default="paper")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--start", choices=STARTS, default="none")
    args = parser.parse_args()
    print(f"| problem | budget | median stop | {' | '.join(VERDICTS)} |\n{'|---' * 7}|")
    total = collections.Counter()
    for name in SETS[args.set].problems:
        task = get(name)
        verdicts, stops = zip(*(judge(task, args.start, s) for s in range(args.seeds)), strict=True)
        total.update(verdicts)
        counts = " | ".join(str(verdicts.count(verdict)) for verdict in VERDICTS)
        print(f"| `{name}` | {task.budget} | {statistics.median(stops):g} | {counts} |", flush=True)
    solved = total.total() - total["not solved"]
    print(f"\nOf {solved} solved runs: " + ", ".join(f"{total[v]} {v}" for v in VERDICTS[:3]))
