"""Count evaluations to a good answer, beside the peers. See docs/protocol.md.

Runs that are missing from the folder are made first. The tables show every peer that is stored.
"""

from __future__ import annotations

import argparse
import importlib.util
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import as_completed
from pathlib import Path

from benchmarks.harness import profile, tables
from benchmarks.harness.runs import Key, make
from benchmarks.peers import NAMES, OURS, require
from benchmarks.problems import POOLED, SETS, SLOW, Set, get
from benchmarks.problems.task import GIVEN, STARTS, Unavailable
from mmfbo.experiments._pool import _own_pool
from mmfbo.experiments._study import _Meter


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="where the runs are kept")
    add("--data", type=Path, metavar="FOLDER", help="the data of `simulators` and `nist`")
    add("--sets", nargs="+", choices=[*SETS, "all"], default=["all"], help="default: all")
    add("--problems", nargs="+", metavar="NAME", help="only these, of those sets")
    add("--starts", nargs="+", choices=STARTS, help="default: those of each set")
    add("--methods", nargs="+", metavar="NAME", default=[m for m in NAMES if m != "paper"],
        help=f"which to run, of {', '.join(NAMES)} (default: all but paper); "
        "auto@LABEL keeps a version of ours under its own name")  # fmt: skip
    add("--seeds", type=int, metavar="N", help="default: each set's own, from 3 to 20")
    add("--slow-seeds", type=int, default=3, metavar="N", help="for manifold and botorch (3)")
    add("--workers", type=int, default=1, metavar="N", help="processes (default: 1)")
    add("--redo", nargs="+", default=[], metavar="METHOD", help="drop these runs, and run afresh")
    add("--stored", action="store_true", help="run nothing, and report what is stored")
    add("--profile", type=Path, metavar="FILE", help="save the data profile as a picture")
    args = parser.parse_args(argv)

    for method in args.methods:
        name, at, label = method.partition("@")
        if name not in (OURS if at else NAMES) or (at and not label.replace("-", "").isalnum()):
            parser.error(f"--methods got {method!r}; choose {', '.join(NAMES)} or auto@LABEL")
    if unknown := set(args.redo) - set(args.methods):
        parser.error(f"--redo got {sorted(unknown)}, but the methods are {args.methods}")
    if args.redo and args.stored:
        parser.error("--redo makes runs and --stored makes none; give one of them")
    if min(args.slow_seeds, args.workers, 1 if args.seeds is None else args.seeds) < 1:
        parser.error("--seeds, --slow-seeds and --workers must be at least 1")
    if args.data is not None and not args.data.is_dir():
        parser.error(f"--data {args.data} is not a folder")
    if args.profile and importlib.util.find_spec("matplotlib") is None:
        parser.error("--profile needs Matplotlib; install it with: pip install '.[plot]'")
    args.sets = {name: SETS[name] for name in (SETS if "all" in args.sets else args.sets)}
    known = [problem for chosen in args.sets.values() for problem in chosen.problems]
    if unknown := set(args.problems or ()) - set(known):
        parser.error(f"--problems got {sorted(unknown)}; the sets hold {', '.join(known)}")
    return args


def is_ours(method: str) -> bool:
    return method.partition("@")[0] in OURS


def ours_on(chosen: Set, methods: Sequence[str]) -> list[str]:
    """Return those of the methods that are ours and that a set runs."""
    return [method for method in methods if method.partition("@")[0] in chosen.ours]


def parts(args: argparse.Namespace) -> Iterator[tuple[str, Set, list[str], str]]:
    """Yield the name of the set, the set, the problems and the start of each table."""
    for name, chosen in args.sets.items():
        problems = [p for p in chosen.problems if not args.problems or p in args.problems]
        for start in (args.starts or chosen.starts) if problems else ():
            if (start == GIVEN) == (GIVEN in chosen.starts):
                yield name, chosen, problems, start


def wanted(args: argparse.Namespace) -> list[Key]:
    """Return each run that the options ask for, once, with the slow peers last."""
    keys = []
    for _, chosen, problems, start in parts(args):
        for method in args.methods:
            seeds = args.seeds or chosen.seeds
            if method not in (*ours_on(chosen, args.methods), *chosen.peers):
                continue
            if method == "botorch" and start != "none":
                continue
            if method in SLOW:
                seeds = min(seeds, args.slow_seeds)
            keys += [Key(p, start, method, s).shared() for s in range(seeds) for p in problems]
    return sorted(dict.fromkeys(keys), key=lambda key: key.method in SLOW)


def missing(args: argparse.Namespace) -> list[Key]:
    """Return the runs to make, and say why any others cannot be made."""
    keys, reasons = [], {}
    for key in wanted(args):
        if key.file(args.out).exists() and key.method not in args.redo:
            continue
        try:
            subject = key.method
            require(key.method)
            subject = key.problem
            get(key.problem, args.data)
        except Unavailable as reason:
            reasons[subject] = str(reason)
        else:
            keys.append(key)
    for reason in dict.fromkeys(reasons.values()):
        subjects = ", ".join(subject for subject in reasons if reasons[subject] == reason)
        print(f"Skipped {subjects}: {reason}.", end="\n\n")
    return keys


def complete(args: argparse.Namespace) -> None:
    """Make the runs that are missing."""
    keys = missing(args)
    # All at once, so that an interrupted --redo cannot leave old runs among the new.
    for key in keys:
        key.file(args.out).unlink(missing_ok=True)
    meter = _Meter(sum(key.file(args.out).exists() for key in wanted(args)), len(keys))
    if args.workers == 1:
        for key in keys:
            make(key, args.out, args.data)
            meter.advance()
        return
    with _own_pool(args.workers) as pool:
        for future in as_completed([pool.submit(make, key, args.out, args.data) for key in keys]):
            future.result()
            meter.advance()


def main(argv: Sequence[str] | None = None) -> None:
    args = parse(argv)
    if not args.stored:
        complete(args)
    asked = [method for method in args.methods if is_ours(method)] or list(OURS)
    panels, pooled = {}, {}
    print(tables.LEGEND)
    for name, chosen, problems, start in parts(args):
        ours = ours_on(chosen, asked)
        title, methods = f"{name}, {STARTS[start]}", (*ours, *chosen.peers)
        runs = tables.load(args.out, problems, start, methods, args.seeds or chosen.seeds)
        print(f"\n{tables.table(title, problems, runs, ours)}")
        if runs:
            panels[title] = runs
            if name in POOLED:
                pooled.setdefault(start, []).append(runs)
    for start, groups in pooled.items():
        if len(groups) == len(POOLED):
            title = f"{', '.join(POOLED)} together, {STARTS[start]}"
            print(f"\n{tables.pooled(title, groups, asked)}")
    if summary := tables.summary(panels, asked):
        print(f"\n{summary}")
    if args.profile:
        if not panels:
            sys.exit(f"{args.out} holds no runs to draw")
        profile.draw(panels, args.profile)
