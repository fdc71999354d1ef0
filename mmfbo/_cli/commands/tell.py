"""`mmfbo tell`: record an evaluation that was made by hand."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from mmfbo._cli.arguments import Commands, add_set_flag, campaign_command, read_set_flag
from mmfbo._cli.config import Config, read_config
from mmfbo._cli.config.curves import Told
from mmfbo._cli.config.reading import locate
from mmfbo._cli.ledger import (
    as_told,
    cancel,
    design_id,
    evaluations,
    resume,
    settle,
)
from mmfbo._cli.measurements import (
    AS_FLAGS,
    add_reading_flags,
    one_file_serves,
    reading_flags,
    would_fail,
)
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._problem.loss import squared

_EXAMPLES = """\
examples:
  mmfbo tell lab.toml kqzvtb scan.csv
  mmfbo tell lab.toml kqzvtb gain=a.csv phase=b.csv     several curves
  mmfbo tell lab.toml kqzvtb scan.csv --set heat=182    not made quite as asked
  mmfbo tell lab.toml kqzvtb --failed --note "cracked"
  mmfbo tell lab.toml kqzvtb right.csv --replace        the wrong curve was told
  mmfbo tell lab.toml new old.csv --set heat=150 --set hours=2
"""


def add_parser(commands: Commands) -> None:
    """Add the command."""
    tell = campaign_command(commands, "tell", "record a design's measured curve", _EXAMPLES)
    tell.add_argument("id", help="the id that ask printed, or `new` for a design of your own")
    tell.add_argument("files", nargs="*", metavar="FILE", help="the curve, or NAME=FILE for each")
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
    name = args.id.strip().lower()
    if bool(args.files) == (args.failed or args.cancel):
        raise ValueError("give the design's id, then either its curve's file, --failed or --cancel")
    actual = read_set_flag(args.set, config.parameters)
    if args.replace and (actual or args.cancel or name == "new"):
        raise ValueError(
            "--replace gives a told design another curve; if the design was wrong too, use "
            "`mmfbo withdraw`, and tell it as new"
        )
    curves = _read_curves(args, config) if args.files else None
    if name == "new":
        fixed = {key: kind.low for key, kind in config.parameters.items() if kind.low == kind.high}
        actual = {**fixed, **actual}
        missing = [key for key in config.parameters if key not in actual]
        if missing or args.cancel:
            wanted = " ".join(f"--set {key}=VALUE" for key in missing) or "a curve or --failed"
            raise ValueError(f"a new design needs {wanted}")
    optimizer = config.optimizer(config.checkpoint) if name == "new" else resume(config)
    y = as_told(optimizer, curves)
    # A failure steers the search away, so a file that would count as one must be meant as one.
    if curves and would_fail(ledger_of(optimizer).campaign.target, y):
        files = " or ".join(args.files)
        raise ValueError(f"{files} has infinite values or none; mend it, or tell --failed")
    if args.cancel:
        cancel(optimizer, [name])
        print(f"{name} is cancelled")
        return 0
    if name == "new":
        optimizer.tell(actual, y, note=args.note)
    elif args.replace:
        _replace(optimizer, name, y, args.note)
    else:
        settle(optimizer, name, curves, note=args.note, actual=actual)
    print(_outcome(optimizer, config))
    return 0


def _replace(optimizer: Optimizer, name: str, y: object, note: str | None) -> None:
    result = optimizer.result()
    rows = [row for row, x in enumerate(result.X) if design_id(x) == name]
    if rows and result.withdrawn[rows].all():
        optimizer.tell(result.X[rows[-1]], y, note=note)
        return
    (row,) = evaluations(result, [name])
    optimizer.replace(row, y, note=note)
    print(f"evaluation {row + 1} is withdrawn")


def _outcome(optimizer: Optimizer, config: Config) -> str:
    """Return a line on the evaluation that was just told."""
    campaign = ledger_of(optimizer).campaign
    history = campaign.history
    scores, allowed = history.signed_scores()
    limited = any(wanted.limits for wanted in campaign.target.curves.values())

    def figure(score: float) -> str:
        return f"{1 - score:+.4g}" if limited else f"{squared(np.array(score)):.4g}"

    line = f"evaluation {len(scores)}, {design_id(history.X[-1])}: "
    if np.isnan(scores[-1]):
        line += "failed"
    else:
        line += f"{'margin' if limited else 'g'} {figure(scores[-1])}"
        if gaps := np.isnan(history.Y[-1]).sum():
            line += f" with {gaps} points missing"
    if not campaign.space.place(history.X[-1], history.asked.get(len(scores) - 1))[1]:
        line += "; it is outside the bounds or constraints, so it cannot be the answer"
    if optimizer.result().suspect[len(scores) - 1]:
        line += "; the curve looks like a glitch, so it is marked as suspect"
    if allowed.any():
        line += f"; the best so far is {figure(scores[history.rows[allowed]].min())}"
    return line + ("; the goal is reached" if campaign.meets(config.goal) else "")


def _read_curves(args: argparse.Namespace, config: Config) -> dict[str, Told]:
    overrides = reading_flags(args)
    pairs = [word.partition("=") for word in args.files]
    files = {name: file for name, _, file in pairs if name in config.curves and file}
    if not files and len(args.files) == 1 and one_file_serves(config, overrides):
        files = dict.fromkeys(config.curves, args.files[0])
    if len(files) != len(config.curves) or len(args.files) > len(files):
        wanted = " ".join(f"{name}=FILE" for name in config.curves)
        raise ValueError(f"give {wanted if len(config.curves) > 1 else 'one file'} after the id")
    return {
        name: curve.read(
            locate(Path(), files[name]), partial=args.partial, spelling=AS_FLAGS, **overrides
        )
        for name, curve in config.curves.items()
    }
