"""What spoiled curves cost, and how often a sound curve is taken for one.

    python -m benchmarks spoiled [harm] [clean] [cost] [--seeds 20]

*harm*: each curve carries white noise of 1% of the target's range. A second run, with the same
seed and noise, has each curve spoiled with a chance of one in twenty: by a spike of 1 to 100 ranges
at one point, as all zeros, or as the curve of a random design. Both have 2d + 52 evaluations. The
figure is the ratio of the median true worst errors of their answers.

*clean*: runs of 15 (d + 1) evaluations, at most 150, with and without that noise. A curve that is
never marked costs no evaluation, so this counts every curve that was marked at any time.

*cost*: the CPU time to score and judge one curve, beside a whole step's, and how it grows with
the sizes.
"""

import argparse
import time

import numpy as np

import mmfbo
from benchmarks.peers import ours
from benchmarks.problems import TAGS, get

SIMULATORS = ("msd", "sir", "lv", "heat")
NOISE, CHANCE = 0.01, 1 / 20
KINDS = ("spike", "blank", "swapped")


def spoil(kind, y, problem, rng):
    if kind == "blank":
        return np.zeros(len(y))
    if kind == "swapped":
        return problem(rng.uniform(*problem.bounds.T)) + noise_for(problem, rng)
    y[rng.integers(len(y))] += rng.choice([-1, 1]) * 100 ** rng.random() * np.ptp(problem.target)
    return y


def noise_for(problem, rng):
    return NOISE * np.ptp(problem.target) * rng.normal(size=len(problem.grid))


def noisy_run(problem, seed, chance):
    """Return the answer's true worst error, each evaluation's kind, and which are suspect."""
    noise, faults, kinds = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 2]), []

    def simulate(x):
        y = problem(x) + noise_for(problem, noise)
        kinds.append(KINDS[faults.integers(3)] if faults.random() < chance else "sound")
        return y if kinds[-1] == "sound" else spoil(kinds[-1], y, problem, faults)

    budget = 2 * len(problem.bounds) + 52
    result = mmfbo.minimize(
        simulate, problem.bounds, problem.target, grid=problem.grid, budget=budget, rng=seed
    )
    return np.abs(problem(result.x) - problem.target).max(), kinds, result.suspect


def harm(seeds):
    print("| problem | error | spoiled | ratio | 90th percentile | spoiled |\n" + "|---" * 6 + "|")
    ratios, kinds, marks = [], [], []
    for name in SIMULATORS:
        problem = mmfbo.problems.get(name)
        runs = [[noisy_run(problem, seed, chance) for seed in seeds] for chance in (0, CHANCE)]
        errors = np.array([[run[0] for run in group] for group in runs]) / np.ptp(problem.target)
        (plain, spoiled), high = np.median(errors, axis=1), np.quantile(errors, 0.9, axis=1)
        ratios.append(spoiled / plain)
        cells = f"{plain:.2%} | {spoiled:.2%} | {ratios[-1]:.2f} | {high[0]:.2%} | {high[1]:.2%}"
        print(f"| `{name}` | {cells} |", flush=True)
        kinds += [kind for run in runs[1] for kind in run[1]]
        marks += [mark for run in runs[1] for mark in run[2]]
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.2f}")
    for kind in (*KINDS, "sound"):
        own = np.array(marks)[np.array(kinds) == kind]
        print(f"{kind}: {own.sum()} of {len(own)} marked")


def clean_run(simulate, statement, seed, noise):
    """Return how many curves were told, how many were ever suspect, and how many still are."""
    from mmfbo._optimizer import ledger_of

    optimizer, rng = mmfbo.Optimizer(**statement, rng=seed), np.random.default_rng([seed, 1])
    history, ever, size = ledger_of(optimizer).campaign.history, set(), None
    for _ in range(min(15 * (len(statement["bounds"]) + 1), 150)):
        x = optimizer.ask()
        y = simulate(x)
        size = size or noise * np.ptp(np.abs(y))
        optimizer.tell(x, y + size * rng.normal(size=len(y)))
        ever |= history.suspect.keys()
    return len(history), len(ever), len(history.suspect)


def clean(seeds):
    total = np.zeros((2, 3), int)
    for name in (name for tag in ("paper", "moving", "specs", "awkward") for name in TAGS[tag]):
        simulate, statement = get(name).simulate, ours.statement(get(name))
        for row, noise in enumerate((0, NOISE)):
            counts = np.sum([clean_run(simulate, statement, seed, noise) for seed in seeds], axis=0)
            total[row] += counts
            if counts[1]:
                print(f"{name}, noise {noise:.0%}: {counts[1]} marked, {counts[2]} to the end")
    for (told, ever, still), words in zip(total, ("no noise", "1% noise"), strict=True):
        print(f"{words}: of {told} sound curves, {ever} ever marked and {still} to the end")


def judge_for(bounds, target):
    """Return a function that enters a design and its curve in new tables of evidence."""
    from mmfbo._campaign.history import ELIGIBLE, UNASKED
    from mmfbo._kernels import native
    from mmfbo._problem.cube import Cube
    from mmfbo._problem.target import Target

    tables = native.Tables(Cube(bounds).packed, Target(target).loss.packed)
    return lambda x, y: tables.enter(x, y, ELIGIBLE, UNASKED)


def cost(seeds):
    for name in SIMULATORS:
        problem, judging, steps = mmfbo.problems.get(name), [], []
        for seed in seeds:
            optimizer = mmfbo.Optimizer(problem.bounds, problem.target, rng=seed)
            judge = judge_for(problem.bounds, problem.target)
            for _ in range(2 * len(problem.bounds) + 52):
                x, asking = timed(optimizer.ask)
                y = problem(x)
                steps.append(asking + timed(optimizer.tell, x, y)[1])
                judging.append(timed(judge, x, y)[1])
        one, whole = 1e6 * np.median(judging), 1e6 * np.median(steps)
        print(f"{name}: {one:.0f} µs in the median, {one / whole:.0%} of a step of {whole:.0f} µs")
    rng = np.random.default_rng(0)
    for n, d, points in ((5000, 5, 201), (5000, 100, 201), (100, 5, 100_000)):
        waves = np.sin(np.outer(np.arange(1, d + 1), np.linspace(0, 3, points)))
        judge, U = judge_for([(0, 1)] * d, np.zeros(points)), 0.5 + 0.01 * rng.normal(size=(n, d))
        times = [timed(judge, u, u**2 @ waves)[1] for u in U]
        print(f"n = {n}, d = {d}, T = {points}: {1e6 * np.median(times[-50:]):.0f} µs at the end")


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def main():
    parts = {part.__name__: part for part in (harm, clean, cost)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"there is no part {sorted(unknown)}")
    for name in args.parts or parts:
        parts[name](range(args.seeds))
