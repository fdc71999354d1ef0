"""`mmfbo plot`: a campaign on one page."""

from __future__ import annotations

import argparse
import itertools
import sys
from pathlib import Path

from mmfbo._cli.arguments import Commands, campaign_command
from mmfbo._cli.ledger import view
from mmfbo._cli.output import replacing, require_not_own
from mmfbo._cli.render.panels import curve_panels, model_checks, progress_panels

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
    from mmfbo import plot  # noqa: F401, I001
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
    checks = model_checks(config, optimizer)
    panels = [curve_panels(config, result, name) + check for name, check in checks.items()]
    columns = len(panels[0]) if len(panels) > 1 else 2
    progress = [panel for _, panel in progress_panels(config, result)]
    drawn = [*itertools.chain(*panels), *progress]
    rows, last = divmod(len(drawn) - 1, columns)
    height = 5 if result.corners else 4  # Their legends lie under the plots.
    figure = Figure(figsize=(6 * columns, height * (rows + 1)), layout="constrained")
    cells = figure.add_gridspec(rows + 1, columns)
    for i, panel in enumerate(drawn[:-1]):
        panel(ax=figure.add_subplot(cells[i]))
    drawn[-1](ax=figure.add_subplot(cells[rows, last:]))
    with replacing(path) as file:
        figure.savefig(file, format=kind, dpi=120)
    print(f"wrote {path}", file=sys.stderr)
    return 0
