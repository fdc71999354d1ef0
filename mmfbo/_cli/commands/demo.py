"""`mmfbo demo`: match a mass-spring-damper's step response, with nothing to set up."""

from __future__ import annotations

import argparse

import numpy as np

from mmfbo._cli.arguments import Commands, count
from mmfbo._minimize import minimize
from mmfbo._result import Result

_NAMES = ("damping ratio", "frequency")
_WIDTH, _HEIGHT = 64, 13


def add_parser(commands: Commands) -> None:
    """Add the command."""
    summary = "match a mass-spring-damper to a target curve"
    parser = commands.add_parser("demo", help=summary, description=f"{summary.capitalize()}.")
    parser.add_argument("--budget", type=count, default=20, metavar="N", help="default: 20")
    parser.add_argument("--method", choices=("auto", "paper"), default="auto", help="default: auto")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.set_defaults(run=_demo)


def _demo(args: argparse.Namespace) -> int:
    from mmfbo import problems
    from mmfbo.problems._catalog import BEST_DESIGNS

    if args.seed < 0:
        raise ValueError(f"--seed must be at least 0, not {args.seed}")
    problem = problems.get("msd")
    print("Which mass-spring-damper has the target's step response?")
    print("The error is the largest gap between the two curves, over 15 seconds.\n")
    print(f"{'run':>4}{_NAMES[0]:>15}{_NAMES[1]:>11}{'error':>11}{'best':>11}")

    def report(so_far: Result) -> None:
        (damping, frequency), errors = so_far.X[-1], np.sqrt(so_far.g)
        line = f"{so_far.nfev:4}{damping:15.6f}{frequency:11.6f}{errors[-1]:11.2e}"
        print(f"{line}{errors.min():11.2e}", flush=True)

    result = minimize(
        problem,
        problem.bounds,
        problem.target,
        grid=problem.grid,
        budget=args.budget,
        method=args.method,
        rng=args.seed,
        callback=report,
    )
    print(f"\n{_sketch(result)}\n\nThe best design after {result.nfev} runs:")
    for name, found, true in zip(_NAMES, result.x, BEST_DESIGNS["msd"], strict=True):
        print(f"  {name:<14} {found:.6f}   (the target was made with {true:g})")
    print(f"  {'worst error':<14} {result.fun**0.5:.2e}   (g, its square, is {result.fun:.2e})")
    print("\nTo tune a simulator of your own, see `mmfbo run --help`.")
    return 0


def _sketch(result: Result) -> str:
    """Draw the first, target and best curves in characters."""
    columns = np.linspace(0, len(result.grid) - 1, _WIDTH).round().astype(int)
    curves = np.array([result.Y[0], result.target, result.curve])[:, columns]
    low, high = curves.min(), curves.max()
    first, target, best = ((high - curves) / (high - low) * (_HEIGHT - 1)).round().astype(int)
    canvas = np.full((_HEIGHT, _WIDTH), " ")
    for rows, marks in ((first, "."), (target, "o"), (best, np.where(best == target, "*", "+"))):
        canvas[rows, np.arange(_WIDTH)] = marks
    levels = np.linspace(high, low, _HEIGHT)
    lines = [f"{y:5.2f} |{''.join(row)}".rstrip() for y, row in zip(levels, canvas, strict=True)]
    key = ". first run   o target   + best run   * best run on target"
    return "\n".join([*lines, f"      +{'-' * _WIDTH}", f"       {key}"])
