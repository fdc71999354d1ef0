"""`mmfbo tell`: record an evaluation that was made by hand."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from mmfbo._base.suggest import suggest
from mmfbo._cli.arguments import Commands, add_set_flag, campaign_command, read_set_flag
from mmfbo._cli.config import Config, read_config
from mmfbo._cli.config.curves import Told
from mmfbo._cli.config.reading import locate
from mmfbo._cli.ledger import (
    as_told,
    cancel,
    evaluations,
    read_id,
    resume,
    run_id,
    settle,
)
from mmfbo._cli.measurements import (
    AS_FLAGS,
    add_reading_flags,
    one_file_serves,
    reading_flags,
    would_fail,
)
from mmfbo._cli.outputs import measures_in
from mmfbo._cli.render.text import has_limits
from mmfbo._files.measures import read_number
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._problem.loss import squared
from mmfbo._result import Result
from mmfbo._running.process.templates import is_file
from mmfbo._table.answer import corners_not_run

_EXAMPLES = """\
examples:
  mmfbo tell lab.toml kqzvtb scan.csv
  mmfbo tell lab.toml kqzvtb gain=a.csv phase=b.csv     several curves
  mmfbo tell lab.toml kqzvtb mass=4.2 life=failed       measures; or a file of name = value
  mmfbo tell lab.toml kqzvtb.hot scan.csv               at the corner hot
  mmfbo tell lab.toml kqzvtb scan.csv --set heat=182    not made quite as asked
  mmfbo tell lab.toml kqzvtb --failed --note "cracked"
  mmfbo tell lab.toml kqzvtb right.csv --replace        the wrong curve was told
  mmfbo tell lab.toml new old.csv --set heat=150 --set hours=2
"""


def add_parser(commands: Commands) -> None:
    """Add the command."""
    tell = campaign_command(commands, "tell", "record a design's measured curve", _EXAMPLES)
    tell.add_argument("id", help="the id that ask printed, or `new` for a design of your own")
    tell.add_argument(
        "files",
        nargs="*",
        metavar="FILE",
        help="the curve, or NAME=FILE for each; NAME=VALUE for a measure",
    )
    outcome = tell.add_mutually_exclusive_group()
    outcome.add_argument("--failed", action="store_true", help="it gave no curve: keep away")
    outcome.add_argument("--cancel", action="store_true", help="it will not be made: forget it")
    tell.add_argument("--replace", action="store_true", help="withdraw what was told for this id")
    tell.add_argument("--note", help="text to keep with the evaluation")
    add_set_flag(tell, "a parameter as it was made")
    add_reading_flags(tell, "reading the file, where [target.output] does not say")
    tell.set_defaults(run=_tell)


def _tell(args: argparse.Namespace) -> int:
    config = read_config(args.campaign)
    name = read_id(args.id, config.corners)
    design, _, corner = name.partition(".")
    is_new = design == "new"
    if config.corners and not (corner or args.cancel or (args.replace and name.isdecimal())):
        ids = ", ".join(f"{design}.{own}" for own in config.corners.names)
        raise ValueError(f"the id must say at which corner the design was run: one of {ids}")
    if bool(args.files) == (args.failed or args.cancel):
        raise ValueError("give the design's id, then either its curve's file, --failed or --cancel")
    actual = read_set_flag(args.set, config.parameters)
    if args.replace and (actual or args.cancel or is_new):
        raise ValueError(
            "--replace gives a told design another curve; if the design was wrong too, use "
            "`mmfbo withdraw`, and tell it as new"
        )
    curves = _read_curves(args, config) if args.files else None
    if is_new:
        fixed = {key: kind.low for key, kind in config.parameters.items() if kind.low == kind.high}
        actual = {**fixed, **actual}
        missing = [key for key in config.parameters if key not in actual]
        if missing or args.cancel:
            wanted = " ".join(f"--set {key}=VALUE" for key in missing) or "a curve or --failed"
            raise ValueError(f"a new design needs {wanted}")
    optimizer = config.optimizer(config.checkpoint) if is_new else resume(config)
    y = as_told(optimizer, curves)
    # A failure steers the search away, so a file that would count as one must be meant as one.
    if curves and would_fail(ledger_of(optimizer).campaign.target, y):
        files = " or ".join(args.files)
        raise ValueError(f"{files} has infinite values or none; mend it, or tell --failed")
    if args.cancel:
        cancel(optimizer, [name])
        print(f"{name} is cancelled")
        return 0
    if is_new:
        optimizer.tell(actual, y, corner=corner or None, note=args.note)
    elif args.replace:
        _replace(optimizer, name, y, args.note)
    else:
        settle(optimizer, name, curves, note=args.note, actual=actual, at_any_corner=True)
    print(_outcome(optimizer, config))
    return 0


def _replace(optimizer: Optimizer, name: str, y: object, note: str | None) -> None:
    result = optimizer.result()
    rows = [row for row in range(result.nfev) if run_id(result, row) == name]
    if rows and result.withdrawn[rows].all():
        ledger = ledger_of(optimizer)
        ledger.tell(ledger.campaign.history.X[rows[-1]], y, note)
        return
    (row,) = evaluations(result, [name])
    optimizer.replace(row, y, note=note)
    print(f"evaluation {row + 1} is withdrawn")


def _outcome(optimizer: Optimizer, config: Config) -> str:
    """Return a line on the evaluation that was just told."""
    result, campaign = optimizer.result(), ledger_of(optimizer).campaign
    history, has_cost = campaign.history, campaign.target.cost is not None
    scores, allowed = history.signed_scores()
    limited = has_limits(result)

    def figure(score: float) -> str:
        return f"{1 - score:+.4g}" if limited else f"{squared(np.array(score)):.4g}"

    line = f"evaluation {len(scores)}, {run_id(result, len(scores) - 1)}: "
    if np.isnan(scores[-1]):
        line += "failed"
    else:
        line += f"{'margin' if limited else 'g'} {figure(scores[-1])}"
        line += _gaps(config, result, len(scores) - 1)
        if has_cost and not np.isnan(cost := result.costs[len(scores) - 1]):
            line += f", cost {cost:.6g}"
    if not campaign.space.place(history.X[-1], history.asked.get(len(scores) - 1))[1]:
        line += "; it is outside the bounds or constraints, so it cannot be the answer"
    if result.suspect[len(scores) - 1]:
        line += "; the curve looks like a glitch, so it is marked as suspect"
    if has_cost and result.met:
        line += f"; the best so far meets the limits and costs {result.cost:.6g}"
    elif result.corners and result.at_corners:
        line += f"; the best so far is {figure(1 - result.margin)}"
        if lacking := corners_not_run(result):
            line += f", but has yet to be run at {', '.join(lacking)}"
    elif allowed.any() and not result.corners:
        line += f"; the best so far is {figure(scores[history.rows[allowed]].min())}"
    return line + ("; the goal is reached" if campaign.meets(config.goal) else "")


def _gaps(config: Config, result: Result, row: int) -> str:
    """Return what an evaluation lacks, to follow its score."""
    gaps = {name: np.isnan(result.Y[row, part]).sum() for name, part in result.segments.items()}
    points = sum(gaps[name] for name in config.sweeps)
    lacking = [f"{points} points"] * bool(points) + [name for name in config.measures if gaps[name]]
    return f" with {' and '.join(lacking)} missing" if lacking else ""


def _read_curves(args: argparse.Namespace, config: Config) -> dict[str, Told]:
    overrides = reading_flags(args)
    if (overrides or args.partial) and not config.sweeps:
        flag = next(iter(overrides), "partial").replace("_", "-")
        raise ValueError(f"--{flag} is for a curve's file, and the campaign has only measures")
    named, files = _sources(args.files, config, overrides)
    told = {
        name: curve.read(files[name], partial=args.partial, spelling=AS_FLAGS, **overrides)
        for name, curve in config.sweeps.items()
    }
    for name, measure in config.measures.items():
        if name in named and not is_file(files[name]):
            del files[name]
            try:
                told[name] = measure.of(read_number(named[name], measure.unit))
            except ValueError as error:
                raise ValueError(f"{name}={named[name]} names no file, and {error}") from None
    measures, absences = measures_in(config, files)
    if absences:
        raise ValueError(f"{absences[0]} If it failed, add {absences[0].name}=failed")
    return told | measures


def _sources(
    words: list[str], config: Config, overrides: dict[str, Any]
) -> tuple[dict[str, str], dict[str, Path]]:
    """Return the texts that are given by name, and a file for everything that is wanted.

    A word without a name is the file of all that is not named.
    """
    named, bare = {}, []
    for word in words:
        name, _, text = word.partition("=")
        if name in config.curves and text and name not in named:
            named[name] = text
        elif text and name not in named and config.measures and not is_file(locate(Path(), word)):
            raise ValueError(f"no measure or curve is {name!r}; {suggest(name, config.curves)}")
        else:
            bare.append(word)
    rest = [name for name in config.curves if name not in named]
    curves = [name for name in rest if name in config.sweeps]
    serves = not curves or (
        len(curves) == len(config.sweeps) and one_file_serves(config, overrides)
    )
    if len(bare) != bool(rest) or not serves:
        forms = [f"{name}={'FILE' if name in config.sweeps else 'VALUE'}" for name in config.curves]
        wanted = " ".join(forms) if len(forms) > 1 or config.measures else "one file"
        raise ValueError(f"give {wanted} after the id")
    texts = {name: bare[0] for name in rest} | named
    return named, {name: locate(Path(), text) for name, text in texts.items()}
