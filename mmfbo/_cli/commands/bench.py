"""``mmfbo bench``: rerun the paper's study, or one of your own."""

from __future__ import annotations

import argparse
import importlib
import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

from mmfbo._base.libraries import needs
from mmfbo._cli.arguments import Commands

_PROBLEMS = ("msd", "sir", "lv", "heat", "vpi", "metasurface")
_METHODS = ("space-filling", "gp-ei", "paper")


def add_parser(commands: Commands) -> None:
    """Add the command."""
    parser = commands.add_parser(
        "bench",
        help="rerun the paper's study",
        description="Compare methods in paired replications, and write tables, CSV files and "
        "figures. With no options this is the paper's whole study, on a stand-in for its "
        "metasurface. Run it again to resume.",
    )
    add = parser.add_argument
    add("--out", type=Path, default=Path("mmfbo-study"), metavar="DIR", help="default: %(default)s")
    add(
        "--problems",
        nargs="+",
        default=_PROBLEMS,
        metavar="NAME",
        help=f"built-in names, or module:attribute for your own (default: {' '.join(_PROBLEMS)})",
    )
    add(
        "--methods",
        nargs="+",
        default=_METHODS,
        metavar="NAME",
        help=f"auto, module:attribute, or any of the default: {' '.join(_METHODS)}",
    )
    add("--replications", type=int, default=50, metavar="N", help="default: %(default)s")
    add(
        "--budget",
        type=int,
        metavar="N",
        help="evaluations after the starting designs (default: 50; the metasurface also at 100)",
    )
    add("--noise", type=float, default=0.0, metavar="SHARE", help="of the target's range")
    add("--workers", type=int, metavar="N", help="processes (default: all cores)")
    add("--redo", nargs="+", default=(), metavar="NAME", help="methods to run afresh")
    add("--no-figures", action="store_true", help="write only the tables and CSV files")
    add("--quiet", action="store_true", help="show no progress")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Run the study, print its tables and write its report."""
    from mmfbo.experiments import study
    from mmfbo.problems import Problem

    problems = [_imported(name) for name in args.problems]
    for name, problem in zip(args.problems, problems, strict=True):
        if ":" in name and not isinstance(problem, Problem):
            raise ValueError(f"{name} is a {type(problem).__name__}; name a mmfbo.problems.Problem")
    methods = {name.rpartition(":")[2]: _imported(name) for name in args.methods}
    if len(methods) < len(args.methods):
        raise ValueError(f"--methods {' '.join(args.methods)} repeats a name; give each its own")
    parts = [(problems, 50 if args.budget is None else args.budget)]
    if args.budget is None and "metasurface" in args.problems:
        parts.append((["metasurface"], 100))
    figures = not args.no_figures
    if figures and importlib.util.find_spec("matplotlib") is None:
        print("No figures: " + needs("drawing them", "matplotlib"), file=sys.stderr)
        figures = False

    published = all(isinstance(problem, str) for problem in problems)
    for chosen, budget in parts:
        try:
            results = study(
                chosen,
                methods,
                replications=args.replications,
                budget=budget,
                noise=args.noise,
                out=args.out,
                redo=[name.rpartition(":")[2] for name in args.redo],
                workers=args.workers,
                progress=not args.quiet,
            )
        except KeyboardInterrupt:
            print(f"\nStopped. Finished runs are in {args.out}; rerun to resume.", file=sys.stderr)
            return 130
        noise = f"-noise{args.noise:g}" if args.noise else ""
        report = args.out / f"report-budget{budget}{noise}"
        print(results.tables(published=published), end="\n\n", flush=True)
        results.write(report, figures=figures, published=published)
        if not args.quiet:
            print(f"Wrote {report}", file=sys.stderr)
    return 0


def _imported(name: str) -> Any:
    """Return the object that ``module:attribute`` names; any other name as it is."""
    module, colon, attribute = name.partition(":")
    if not colon:
        return name
    # An installed command does not look in the current folder, where the user's module is.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, TypeError, ValueError) as error:
        raise ValueError(f"cannot load {name!r} as module:attribute: {error}") from error
