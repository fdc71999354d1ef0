"""Check the standard errors of `mmfbo.explain`, and its remark on a lone point.

``python -m benchmarks calibration --data DIR`` prints every table. DIR holds NIST's files, and
without it the tables that need them are left out. See docs/explain.md.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mmfbo
from benchmarks.checks.explain import print_table
from benchmarks.peers.ours import statement
from benchmarks.problems import TAGS, get, strd
from benchmarks.problems.task import Match
from mmfbo._base.arrays import Array
from mmfbo._problem.lone_point import lone_point
from mmfbo._result import origin_of

AGREEMENT = 0.1  # A standard error agrees with NIST's if it is within this share of it.
UNEVEN = 10.0  # the ratio of the largest error bar to the least
OUTLIERS, OUTLIER_SIZES = 0.05, (10, 50)  # their share of the points, and their standard deviations
STRAY = 20.0  # standard deviations by which one point is moved, for the remark to find
T = np.linspace(0, 1, 40)


class Model(NamedTuple):
    """A simulator, the design that makes its data, and the least of the data's error bars."""

    simulate: Callable[[Array], Array]
    bounds: list
    truth: list[float]
    noise: float


MODELS = {
    "decay": Model(
        lambda x: x[0] * np.exp(-T / x[1]) + x[2],
        [(0.1, 5), mmfbo.Real(0.01, 10, log=True), (-1, 1)], [2.0, 0.25, 0.3], 0.005,
    ),
    "peak": Model(
        lambda x: x[0] / (1 + ((T - x[1]) / x[2]) ** 2) + x[3] + x[4] * T,
        [(0.2, 3), (0.3, 0.7), (0.03, 0.4), (-1, 1), (-1, 1)], [1.2, 0.46, 0.1, 0.2, -0.3], 0.005,
    ),
    "resonance": Model(
        lambda x: x[0] / (1 + 1j * (T - x[1]) / x[2]),
        [(0.2, 3), (0.2, 0.8), mmfbo.Real(0.02, 1, log=True)], [1.5, 0.55, 0.08], 0.01,
    ),
}  # fmt: skip


class Case(NamedTuple):
    """How the data are made and fitted."""

    loss: str = "squares"
    stated: bool = True  # The error bars are uneven and given, or else even and left to estimate.
    outliers: bool = False
    run_noise: float = 0.0  # of the simulator, as a share of the error bars
    further: bool = True  # Whether explain makes its 2 d evaluations.


CASES = {
    "uneven error bars": Case(),
    "the same, with no further evaluations": Case(further=False),
    "even noise, estimated": Case(stated=False),
    "soft_l1, uneven error bars": Case("soft_l1"),
    "soft_l1, uneven error bars, 5% outliers": Case("soft_l1", outliers=True),
    "soft_l1, noise estimated, 5% outliers": Case("soft_l1", stated=False, outliers=True),
    "a simulator with a third of the data's noise": Case(run_noise=1 / 3),
}


def misses(model: Model, case: Case, seed: int) -> Array:
    """Return (d,) the answer's distance from the truth in standard errors, or NaN without one."""
    rng, clean = np.random.default_rng([seed, 21]), model.simulate(np.array(model.truth))
    sigma = model.noise * UNEVEN ** (rng.random(len(T)) if case.stated else 0.5)

    def noise() -> Array:
        real, imaginary = sigma * rng.standard_normal((2, len(T)))
        return (real + 1j * imaginary) / np.sqrt(2) if np.iscomplexobj(clean) else real

    def simulate(x: Array) -> Array:
        return model.simulate(x) + case.run_noise * noise()

    sizes = rng.uniform(*OUTLIER_SIZES, len(T)) * rng.choice([-1, 1], len(T))
    data = clean + noise() + case.outliers * (rng.random(len(T)) < OUTLIERS) * sizes * sigma
    fit = mmfbo.minimize(
        simulate, model.bounds, data, grid=T, tolerance=sigma if case.stated else None,
        loss=case.loss, budget=15 * (len(model.truth) + 1), rng=seed,
    )  # fmt: skip
    told = mmfbo.explain(fit, simulate=simulate if case.further else None)
    return np.abs(fit.x - model.truth) / told.stderr


def coverage(seeds: range) -> Iterator[list[str]]:
    yield ["covered by two standard errors", *MODELS, "all", "withheld"]
    for words, case in CASES.items():
        columns = [np.ravel([misses(m, case, seed) for seed in seeds]) for m in MODELS.values()]
        every = np.concatenate(columns)
        shares = [f"{np.mean(z[~np.isnan(z)] <= 2):.1%}" for z in (*columns, every)]
        yield [words, *shares, f"{np.isnan(every).mean():.1%}"]


def disagreements(data: strd.Reference, start: int) -> list[float]:
    """Return the worst relative error of a standard error, after 2 d evaluations and after none."""
    budget = 50 * (len(data.certified) + 1)
    fit = mmfbo.minimize(
        data, data.bounds, data.y, x0=data.starts[start], loss="squares", budget=budget, rng=0
    )
    told = mmfbo.explain(fit, simulate=data), mmfbo.explain(fit)
    # A model with terms of one form has the same optimum with those in another order.
    order = np.argsort(fit.x)[np.argsort(np.argsort(data.certified))]
    if not np.allclose(fit.x[order], data.certified, rtol=1e-3):
        order = np.arange(len(order))
    return [float(np.abs(each.stderr[order] / data.stderr - 1).max()) for each in told]


def certified(folder: Path) -> Iterator[list[str]]:
    yield ["worst error", "start 1", "with no further evaluations", "start 2", "with none"]
    rows = []
    for name in strd.MODELS:
        data = strd.load(name, folder)
        rows.append([error for start in range(2) for error in disagreements(data, start)])
        yield [name, *("withheld" if np.isnan(e) else f"{e:.2%}" for e in rows[-1])]
    yield [f"within {AGREEMENT:.0%}", *map(str, (np.array(rows) <= AGREEMENT).sum(axis=0))]
    yield ["given, and not within it", *map(str, (np.array(rows) > AGREEMENT).sum(axis=0))]


def _is_remarked(task: Match, target: Array, seed: int) -> bool:
    problem = statement(task) | {"target": target, "loss": "max"}
    result = mmfbo.minimize(task.simulate, **problem, budget=task.budget, rng=seed)
    return lone_point(origin_of(result).target, result.curve) is not None


def lone_points(seeds: range, folder: Path | None) -> Iterator[list[str]]:
    def count(cases: Iterable[tuple[Match, Array, int]]) -> str:
        remarked = [_is_remarked(*case) for case in cases]
        return f"{sum(remarked)} of {len(remarked)}"

    def noisy(task: Match, seed: int, stray: float = 0.0, *, relative: bool = False) -> Array:
        rng, size = np.random.default_rng([seed, 22]), len(task.target)
        errors = rng.standard_normal(size) + stray * (np.arange(size) == rng.integers(size))
        return task.target + 0.01 * errors * (task.target if relative else np.ptp(task.target))

    tasks = [get(name) for tag in ("paper", "moving", "further", "held-out") for name in TAGS[tag]]
    runs = [(task, seed) for task in tasks if isinstance(task, Match) for seed in seeds]
    yield ["target", "runs with the remark"]
    yield ["as it is", count((task, task.target, seed) for task, seed in runs)]
    yield ["noise of 1% of its range", count((t, noisy(t, s), s) for t, s in runs)]
    yield ["noise of 1% of each value", count((t, noisy(t, s, relative=True), s) for t, s in runs)]
    yield [
        f"1% of its range, and a point {STRAY:g} times as far off",
        count((t, noisy(t, s, STRAY), s) for t, s in runs),
    ]
    if folder is not None:
        sets = [strd.load(name, folder) for name in strd.MODELS]
        fits = [Match(simulate=data, bounds=data.bounds, target=data.y) for data in sets]
        yield ["NIST's sets", count((fit, fit.target, seed) for fit in fits for seed in seeds)]


def main(argv: list[str] | None = None) -> None:
    tables = ("certified", "coverage", "lone-point")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder of NIST's files")
    parser.add_argument("--tables", nargs="+", choices=tables, help="by default, all")
    parser.add_argument(
        "--seeds", type=int, help="by default 200 for coverage, and 4 for the remark"
    )
    args = parser.parse_args(argv)
    if args.data is None and "certified" in (args.tables or ()):
        parser.error("the table of certified errors needs --data")
    chosen = args.tables or tables
    if "certified" in chosen and args.data:
        print_table(certified(args.data))
    if "coverage" in chosen:
        print_table(coverage(range(args.seeds or 200)))
    if "lone-point" in chosen:
        print_table(lone_points(range(args.seeds or 4), args.data))
