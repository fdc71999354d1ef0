"""`mmfbo plot`: a campaign on one page."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np

from mmfbo._cli.arguments import Commands, campaign_command
from mmfbo._cli.ledger import view
from mmfbo._cli.output import replacing, require_not_own

_FORMATS = ("png", "pdf", "svg")


def add_parser(commands: Commands) -> None:
    """Add the command."""
    parser = campaign_command(commands, "plot", "draw the best curve, convergence and model check")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="PNG, PDF or SVG (default: CAMPAIGN.png)"
    )
    parser.set_defaults(run=_plot)


def _plot(args: argparse.Namespace) -> int:
    # First, for its message when Matplotlib is absent.
    from mmfbo import plot  # noqa: I001
    from matplotlib.figure import Figure

    config, optimizer = view(args.campaign)
    path = args.output or args.campaign.with_suffix(".png")
    require_not_own(path, args.campaign, config)
    kind = path.suffix[1:].lower()
    if kind not in _FORMATS:
        raise ValueError(f"cannot draw {path}; end its name with .png, .pdf or .svg")
    result = optimizer.result()
    if not result.nfev:
        raise ValueError("there is nothing to plot yet; use `mmfbo run`, or `ask` and `tell`")
    checked = bool(np.isfinite(result.g).sum() >= 3)
    rows = len(result.segments)
    figure = Figure(figsize=(15 if checked else 11, 4 * rows), layout="constrained")
    cells = figure.add_gridspec(rows, 2 + checked, width_ratios=[1.4, 1, 1][: 2 + checked])
    for row, (name, part) in enumerate(result.segments.items()):
        band = "tolerance" if config and config.curves[name].banded else "auto"
        plot.curve(result, name=name, band=band, ax=figure.add_subplot(cells[row, 0]))
        if checked:
            ax = figure.add_subplot(cells[row, 1])
            plot.leave_one_out(optimizer.surrogate, points=part, ax=ax)
    plot.convergence(result, ax=figure.add_subplot(cells[:, -1]))
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=120)
    print(f"wrote {path}", file=sys.stderr)
    return 0
