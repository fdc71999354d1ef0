"""`mmfbo ask`: get the next design, to evaluate by hand."""

from __future__ import annotations

import argparse
import json
import sys
import warnings

from mmfbo._base.arrays import Array
from mmfbo._campaign.ledger import BudgetTaken
from mmfbo._cli.arguments import Commands, add_set_flag, campaign_command, count, read_set_flag
from mmfbo._cli.config import Config, read_config
from mmfbo._cli.headings import settings_of
from mmfbo._cli.ledger import describe_run, id_in, run_as_json
from mmfbo._optimizer import ledger_of


def add_parser(commands: Commands) -> None:
    """Add the command."""
    ask = campaign_command(commands, "ask", "get the next design to evaluate by hand")
    ask.add_argument("-n", "--count", type=count, default=1, metavar="N", help="get N designs")
    add_set_flag(ask, "a parameter that you cannot choose this time; the others are chosen for it")
    ask.add_argument("--json", action="store_true", help="print JSON, with every digit")
    ask.set_defaults(run=_ask)


def _ask(args: argparse.Namespace) -> int:
    config = read_config(args.campaign)
    fixed = read_set_flag(args.set, config.parameters) or None
    optimizer = config.optimizer(config.checkpoint)
    campaign = ledger_of(optimizer).campaign
    try:
        designs = ledger_of(optimizer).ask(
            args.count, budget=config.budget, goal=config.goal, fixed=fixed
        )
    except BudgetTaken as error:
        raise ValueError(f"{error}; raise it in {config.path} to go on") from None
    if config.coarse is not None:
        warnings.warn("only `mmfbo run` uses [coarse], so this is asked without it", stacklevel=1)
    if args.json:
        print(json.dumps([run_as_json(campaign, x) for x in designs], indent=2))
        return 0
    for x in designs:
        print(describe_run(campaign, x) + _conditions(config, x), flush=True)
    if len(designs) < args.count:
        print(f"the budget or the space has room for only {len(designs)}", file=sys.stderr)
    words = ["FILE"] * bool(config.sweeps) + [f"{name}=VALUE" for name in config.measures]
    print(f"then: mmfbo tell {config.path} {id_in(campaign, designs[0])}", *words, file=sys.stderr)
    return 0


def _conditions(config: Config, run: Array) -> str:
    """Return the settings of a run's corner, if it has any, to follow its design."""
    corner = config.corners and config.corners.name_of(run)
    settings = settings_of(config.corners).get(corner or "", {})
    return "  at" * bool(settings) + "".join(f"  {key}={value}" for key, value in settings.items())
