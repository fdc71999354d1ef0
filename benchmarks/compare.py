"""Regret from shared starting designs: ``python -m benchmarks.compare --out DIR``.

Runs that are missing from the folder are made first. Figures are medians over the seeds.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import gmean

from benchmarks.further import PROBLEMS as FURTHER
from benchmarks.peers import PEERS, Shortened
from mmfbo._methods import resolve
from mmfbo.experiments import Results, study
from mmfbo.experiments._methods import NAMES, Own
from mmfbo.experiments._tables import label, markdown

SIMULATORS = ("msd", "sir", "lv", "heat")
ATTAINABLE = (*SIMULATORS, "vpi")
EIGHT = (*ATTAINABLE, "coat", "split", "rat")
RIVALS = ("dfols", "manifold", "optuna")


class Bench:
    """Runs studies of one of our methods beside others, with the command's options."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.ours = args, args.method
        self._redone: set[tuple[Any, ...]] = set()

    def study(
        self, problems: Sequence[Any], methods: dict[str, Any], seeds: int = 0, **options: Any
    ) -> Results:
        common = {"out": self.args.out, "workers": self.args.workers, **options}
        for name in set(self.args.redo) & set(methods):
            # Parts share runs, and a later part must not drop those that an earlier one redid.
            keys = {(problem, name, *options.items()): problem for problem in problems}
            stale = [problem for key, problem in keys.items() if key not in self._redone]
            if stale:
                study(stale, {name: methods[name]}, replications=1, redo=name, **common)
            self._redone.update(keys)
        seeds = seeds or self.args.seeds
        return study(problems, methods, replications=seeds, progress=True, **common)

    def beside(self, *others: str) -> dict[str, Any]:
        return {name: PEERS.get(name, name) for name in (*self.kept(others), self.ours)}

    def kept(self, peers: Sequence[str]) -> list[str]:
        return [name for name in peers if name not in self.args.without]


def medians(metric: Callable[..., Any], results: Results, **options: Any) -> np.ndarray:
    """Return (problems, methods) the median of a metric."""
    return np.array(
        [[np.median(metric(p, m, **options)) for m in results.methods] for p in results.problems]
    )


def cells(values: Any) -> list[str]:
    return [f"{value:.3g}" for value in values]


def ratio_table(title: str, results: Results, values: np.ndarray) -> str:
    """Tabulate our method, the last, against the best of any others on each problem."""
    header = ["problem", *results.methods]
    if len(results.methods) > 1:
        header.append("ratio to best peer")
        values = np.c_[values, values[:, -1] / values[:, :-1].min(axis=1)]
    rows = [[label(p), *cells(row)] for p, row in zip(results.problems, values, strict=True)]
    rows.append(["geometric mean", *cells(gmean(values))])
    return f"### {title}\n\n{markdown(header, rows)}"


def regret_tables(results: Results, prefix: str = "") -> str:
    final = medians(results.final_regret, results, normalized=True)
    rows = [[problem, *cells(row)] for problem, row in zip(results.problems, final, strict=True)]
    auoc = ratio_table(f"{prefix}AUOC", results, medians(results.auoc, results))
    table = markdown(["problem", *results.methods], rows)
    return f"{auoc}\n\n### {prefix}Final normalised regret\n\n{table}"


def regret(bench: Bench) -> str:
    return regret_tables(bench.study(EIGHT, bench.beside(*RIVALS)))


def botorch(bench: Bench) -> str:
    # Its steps take seconds, and those past this point cannot move the third digit of its AUOC.
    methods = {"botorch": Shortened(PEERS["botorch"].module, enough=1e-6), **bench.beside()}
    results = bench.study(ATTAINABLE, methods, bench.args.botorch_seeds)
    auoc = medians(results.auoc, results)
    paired = [gmean(results.auoc(p, bench.ours) / results.auoc(p, "botorch")) for p in ATTAINABLE]
    rows = [
        [problem, *cells([*row, row[1] / row[0], ratio])]
        for problem, row, ratio in zip(ATTAINABLE, auoc, paired, strict=True)
    ]
    means = gmean(auoc)
    rows.append(["geometric mean", *cells([*means, means[1] / means[0], gmean(paired)])])
    header = ["problem", *results.methods, "ratio of medians", "paired ratio"]
    title = f"AUOC beside BoTorch, {bench.args.botorch_seeds} seeds"
    return f"### {title}\n\n{markdown(header, rows)}"


def noise(bench: Bench) -> str:
    results = bench.study(SIMULATORS, bench.beside("dfols"), noise=0.01)
    values = medians(results.returned_regret, results, normalized=True)
    return ratio_table("True normalised regret of the answer, under 1% noise", results, values)


def metasurface(bench: Bench) -> str:
    methods, rows = bench.beside("space-filling", "gp-ei", "paper"), []
    for budget in (50, 100):
        results = bench.study(["metasurface"], methods, budget=budget)
        for name, metric in (("AUOC", results.auoc), ("final regret", results.final_regret)):
            values = dict(zip(methods, medians(metric, results)[0], strict=True))
            best = min(value for method, value in values.items() if method != bench.ours)
            ratio = values[bench.ours] / best
            rows.append([str(budget), name, *cells([*values.values(), ratio])])
    header = ["budget", "median", *methods, "ratio to best other"]
    return f"### Metasurface (stand-in)\n\n{markdown(header, rows)}"


def further(bench: Bench) -> str:
    results = bench.study(list(FURTHER.values()), bench.beside(*RIVALS))
    return regret_tables(results, "Further problems. ")


def batch(bench: Bench) -> str:
    size, epsilon = 4, 1e-3
    single = bench.study(ATTAINABLE, bench.beside())
    # A larger budget, since it is rounds that are compared and a round costs four evaluations.
    method = Own(resolve(bench.ours), size)
    batched = bench.study(ATTAINABLE, {f"{bench.ours}-batch": method}, budget=100)

    def rounds(problem: str, method: str) -> np.ndarray:
        return np.ceil(batched.time_to_threshold(problem, method, epsilon) / size)

    counts = np.c_[
        medians(single.time_to_threshold, single, epsilon=epsilon), medians(rounds, batched)
    ]
    rows = [[problem, *cells(row), ""] for problem, row in zip(ATTAINABLE, counts, strict=True)]
    total = counts.sum(axis=0)
    ratio = total[1] / total[0] if np.isfinite(total).all() else np.nan
    rows.append(["sum", *cells([*total, ratio])])
    header = ["problem", "single steps", f"batches of {size}", "ratio"]
    return f"### Rounds that {bench.ours} needs to reach {epsilon:g}\n\n{markdown(header, rows)}"


PARTS = {part.__name__: part for part in (regret, botorch, noise, metasurface, further, batch)}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.compare", description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="where the runs are kept")
    add("--parts", nargs="+", choices=PARTS, default=list(PARTS), help="default: all")
    add("--method", choices=("auto", "paper"), default="auto", help="ours (default: auto)")
    add("--seeds", type=int, default=20, metavar="N", help="default: %(default)s")
    add("--botorch-seeds", type=int, default=5, metavar="N", help="default: %(default)s")
    add("--workers", type=int, metavar="N", help="processes (default: all cores)")
    add("--redo", nargs="+", default=[], metavar="METHOD", help="run these afresh")
    add("--without", nargs="+", choices=PEERS, default=[], help="peers to leave out")
    args = parser.parse_args(argv)
    if both := set(args.redo) & set(args.without):
        parser.error(f"--redo and --without both name {sorted(both)}")
    if unknown := set(args.redo) - {*PEERS, *NAMES}:
        parser.error(f"--redo got {sorted(unknown)}; choose among {', '.join([*NAMES, *PEERS])}")
    if min(args.seeds, args.botorch_seeds) < 1:
        parser.error("--seeds and --botorch-seeds must be at least 1")
    args.redo += [f"{name}-batch" for name in args.redo]
    bench = Bench(args)
    print(f"Medians over {args.seeds} seeds, unless stated; lower is better.", end="\n\n")
    for name in bench.kept(args.parts):  # The part `botorch` goes with its peer.
        print(PARTS[name](bench), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
