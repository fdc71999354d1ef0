"""`mmfbo report`: a campaign as one HTML page, to hand over."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from mmfbo._cli.arguments import Commands, campaign_command
from mmfbo._cli.ledger import view
from mmfbo._cli.output import replacing, require_not_own
from mmfbo._cli.render.report import report


def add_parser(commands: Commands) -> None:
    """Add the command."""
    parser = campaign_command(commands, "report", "write the whole campaign as one HTML page")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="the page (default: CAMPAIGN.html)"
    )
    parser.set_defaults(run=_report)


def _report(args: argparse.Namespace) -> int:
    # First, for its message when Matplotlib is absent.
    from mmfbo import plot  # noqa: F401

    config, optimizer = view(args.campaign)
    path = args.output or args.campaign.with_suffix(".html")
    require_not_own(path, args.campaign, config)
    page = report(args.campaign.stem, config, optimizer)
    with replacing(path) as file:
        file.write(page)
    print(f"wrote {path}", file=sys.stderr)
    return 0
