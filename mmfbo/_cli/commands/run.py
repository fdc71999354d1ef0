"""`mmfbo run`: drive a simulator command until the budget, the goal or patience ends it."""

from __future__ import annotations

import argparse
import dataclasses
import sys

from mmfbo._cli.arguments import Commands, campaign_command, count
from mmfbo._cli.coarse_runner import CoarseJobs
from mmfbo._cli.config import Config, Simulator, read_config
from mmfbo._cli.launch import noted_signals, recipe_of, simulator_of, sole_use
from mmfbo._cli.render.text import gist, keyed, summary
from mmfbo._cli.runner import Interrupted, Jobs
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._running.coarse.steering import Coarse, coarse_budget_for
from mmfbo._running.progress import Progress
from mmfbo._running.searching import SearchLoop
from mmfbo._status import Status

_EXAMPLE = """\
a campaign's file, with paths relative to it:

  budget = 40                   # evaluations in all

  [parameters]
  damping = [0.1, 2.0]
  mass = { low = 0.01, high = 10, log = true }

  [target]
  file = "measured.csv"         # two columns: grid and value
  tolerance = 0.05

  [simulator]                   # prints two such columns
  command = ["python3", "model.py", "{{damping}}", "{{mass}}"]
  timeout = 600                 # seconds a run

Run the same command again to resume, or with a larger --budget to go on.
"""


def add_parser(commands: Commands) -> None:
    """Add the command."""
    parser = campaign_command(commands, "run", "tune a simulator command", _EXAMPLE)
    parser.add_argument("--budget", type=count, metavar="N", help="evaluations in all")
    parser.add_argument(
        "--patience", type=count, metavar="N", help="stop after N evaluations without a gain"
    )
    parser.add_argument("--workers", type=count, metavar="N", help="runs side by side")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="time allowed a run")
    parser.add_argument("--quiet", action="store_true", help="print no progress")
    parser.set_defaults(run=_run)


def _coarse(
    config: Config, fine: Simulator, optimizer: Optimizer, progress: Progress, signals: list[int]
) -> Coarse | None:
    """Return the campaign's coarse model, if it has one."""
    if (level := config.coarse) is None:
        return None
    campaign, simulator = ledger_of(optimizer).campaign, level.of(fine)
    try:
        budget = coarse_budget_for(campaign, level.budget, "coarse.budget")
    except ValueError as error:
        raise ValueError(f"{config.path}: {error}") from None
    recipe = recipe_of(config, simulator, "coarse", level.changes.get("settings", ()))
    jobs = CoarseJobs(config, simulator, recipe, optimizer, progress, signals)
    return Coarse(jobs, budget, level.digest(fine))


def _run(args: argparse.Namespace) -> int:
    config = read_config(args.campaign)
    simulator, recipe = simulator_of(config, args)
    budget = args.budget or config.budget
    if budget is None:
        raise ValueError(
            f"put a line like budget = 40 at the top of {config.path}, or use --budget"
        )
    config = dataclasses.replace(config, budget=budget)
    optimizer = config.optimizer(None)
    ledger, progress = ledger_of(optimizer), Progress(budget, shown=not args.quiet, gist=gist)
    received: list[int] = []
    coarse = _coarse(config, simulator, optimizer, progress, received)
    with sole_use(config, simulator, optimizer, budget), noted_signals(received):
        jobs = Jobs(config, simulator, recipe, optimizer, progress, received)
        loop = SearchLoop(
            ledger,
            jobs,
            budget=budget,
            goal=config.goal,
            patience=args.patience or config.patience,
            progress=progress,
            coarse=coarse,
        )
        try:
            loop.run()
        except Interrupted:
            print(
                f"mmfbo: interrupted; {ledger.campaign.spent} evaluations are kept, and the same "
                "command resumes",
                file=sys.stderr,
            )
            return 128 + received[0]
    if jobs.gave_up and loop.reason is Status.BUDGET and ledger.campaign.spent < budget:
        raise ValueError(jobs.why_given_up())
    print(summary(config, optimizer))
    if loop.result.status is Status.NO_ANSWER:
        return 1
    print(keyed(("stopped", loop.result.message)))
    return 0
