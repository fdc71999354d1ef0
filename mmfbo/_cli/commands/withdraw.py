"""`mmfbo withdraw`: take back evaluations that were wrong."""

from __future__ import annotations

import argparse

import numpy as np

from mmfbo._cli.arguments import Commands, campaign_command
from mmfbo._cli.config import read_config
from mmfbo._cli.ledger import evaluations, read_id, resume, run_id

_EXAMPLES = """\
examples:
  mmfbo withdraw lab.toml kqzvtb        by its id
  mmfbo withdraw lab.toml kqzvtb.hot    at one of its corners alone
  mmfbo withdraw lab.toml 7 8           by the numbers that tell, run and export give
  mmfbo withdraw lab.toml --failed      every failure, after mending the set-up

The record stays, marked. The search forgets it, and it no longer counts against the budget.
To put the right curve in its place, use `mmfbo tell --replace`.
"""


def add_parser(commands: Commands) -> None:
    """Add the command."""
    parser = campaign_command(commands, "withdraw", "take back wrong evaluations", _EXAMPLES)
    parser.add_argument("ids", nargs="*", metavar="ID", help="an evaluation's id or number")
    parser.add_argument("--failed", action="store_true", help="every evaluation that failed")
    parser.add_argument("--suspect", action="store_true", help="every curve marked as suspect")
    parser.set_defaults(run=_withdraw)


def _withdraw(args: argparse.Namespace) -> int:
    if not (args.ids or args.failed or args.suspect):
        raise ValueError("name the evaluations by id or number, or give --failed or --suspect")
    config = read_config(args.campaign)
    optimizer = resume(config)
    result = optimizer.result()
    chosen = (np.isnan(result.g) & args.failed | result.suspect & args.suspect) & ~result.withdrawn
    chosen[evaluations(result, [read_id(name, config.corners) for name in args.ids])] = True
    rows = np.flatnonzero(chosen).tolist()
    if rows:
        optimizer.withdraw(rows)
    lines = [f"evaluation {row + 1}, {run_id(result, row)}, is withdrawn" for row in rows]
    print("\n".join(lines) or "there is no such evaluation, so nothing is withdrawn")
    return 0
