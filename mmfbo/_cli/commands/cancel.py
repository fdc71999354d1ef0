"""`mmfbo cancel`: forget designs that were asked for and will not be made."""

from __future__ import annotations

import argparse

from mmfbo._cli.arguments import Commands, campaign_command
from mmfbo._cli.config import read_config
from mmfbo._cli.ledger import cancel, read_id, resume


def add_parser(commands: Commands) -> None:
    """Add the command."""
    parser = campaign_command(commands, "cancel", "forget pending designs that will not be made")
    parser.add_argument("ids", nargs="*", metavar="ID", help="the id that ask printed")
    parser.add_argument("--all", action="store_true", help="every pending design")
    parser.set_defaults(run=_cancel)


def _cancel(args: argparse.Namespace) -> int:
    if bool(args.ids) == args.all:
        raise ValueError("give either the ids of pending designs or --all")
    config = read_config(args.campaign)
    ids = [read_id(name, config.corners) for name in args.ids]
    names = cancel(resume(config), None if args.all else ids)
    print("\n".join(f"{name} is cancelled" for name in names) or "nothing is pending")
    return 0
