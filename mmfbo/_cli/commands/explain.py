"""`mmfbo explain`: sensitivities, ranges, conflicts and the pass rate of a campaign's answer."""

from __future__ import annotations

import argparse
import json
import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from mmfbo._campaign.ledger import Ledger
from mmfbo._cli.arguments import Commands, campaign_command, count
from mmfbo._cli.config import Config
from mmfbo._cli.launch import noted_signals, simulator_of, sole_use
from mmfbo._cli.ledger import as_told, view
from mmfbo._cli.render.text import gist, printable
from mmfbo._cli.runner import Interrupted, Jobs
from mmfbo._optimizer import ledger_of
from mmfbo._running.progress import Progress
from mmfbo._running.runner import Outcome

if TYPE_CHECKING:
    from mmfbo._explain import Explanation
    from mmfbo._explain.tradeoffs import Conflict, Price

_EXAMPLE = """\
A spread is a standard deviation in manufacture. State it in the campaign's file,

  [parameters]
  gap = { low = 0.1, high = 1.0, spread = 0.01 }
  C1 = { low = 1e-9, high = 1e-7, log = true, spread = "2%" }

or as --spread gap=0.01. Five further evaluations a parameter usually fix the pass rate.

If the limits cannot be met, it names those that conflict, and how far each would have to give.
With a cost, it names those that hold the cost up. With corners, --budget counts runs.

For a fit, with loss = "squares" or "soft_l1", it gives each value's standard error instead. Two
further evaluations a parameter usually suffice for those.
"""


def add_parser(commands: Commands) -> None:
    """Add the command."""
    summary = "show which parameters matter, their errors or ranges, and how many parts will pass"
    parser = campaign_command(commands, "explain", summary, _EXAMPLE)
    parser.add_argument(
        "--spread",
        type=_setting,
        action="append",
        default=[],
        metavar="NAME=SIZE",
        help="a parameter's spread, in its unit or like 2%%; may be repeated",
    )
    parser.add_argument("--budget", type=count, metavar="N", help="further evaluations to make")
    parser.add_argument("--workers", type=count, metavar="N", help="runs side by side")
    parser.add_argument("--timeout", type=float, metavar="SECONDS", help="time allowed a run")
    parser.add_argument("--quiet", action="store_true", help="print no progress")
    parser.add_argument("--json", action="store_true", help="print JSON, with every slope")
    parser.set_defaults(run=_explain)


def _setting(text: str) -> tuple[str, float | str]:
    name, _, size = text.rpartition("=")
    try:
        number = float(size.removesuffix("%"))
    except ValueError:
        number = math.nan
    if not name or math.isnan(number):
        raise argparse.ArgumentTypeError(f"must be like gap=0.01 or gap=2%, not {text!r}")
    return name, size if size.endswith("%") else number


def _explain(args: argparse.Namespace) -> int:
    from mmfbo._explain import explain

    config, optimizer = view(args.campaign)
    result, stated = optimizer.result(), config.spreads if config else {}
    spread = (stated | dict(args.spread)) or None
    if math.isnan(result.fun):
        raise ValueError(f"{args.campaign} has no answer to explain: {printable(result.message)}")
    if args.budget is None:
        if args.workers or args.timeout is not None:
            raise ValueError("--workers and --timeout are for further evaluations; add --budget")
        told = explain(result, spread=spread, checkpoint=False)
    elif config is None or config.simulator is None:
        raise ValueError(
            f"--budget needs a campaign's file with a [simulator] table, and {args.campaign} has "
            "none; tell further designs by hand with `mmfbo tell CAMPAIGN new`"
        )
    else:
        with noted_signals() as received:
            try:
                told = _with_evaluations(args, config, spread, received)
            except Interrupted:
                print("mmfbo: interrupted; the finished evaluations are kept", file=sys.stderr)
                return 128 + received[0]
    print(json.dumps(_facts(told), indent=2) if args.json else told)
    return 0


def _with_evaluations(
    args: argparse.Namespace, config: Config, spread: Any, signals: list[int]
) -> Explanation:
    from mmfbo._explain.call import explain_with

    simulator, recipe = simulator_of(config, args)
    optimizer = config.optimizer(None)
    with sole_use(config, simulator, optimizer, args.budget):
        ledger_of(optimizer).require_writable()
        progress = Progress(args.budget, shown=not args.quiet)
        probes = _Probes(config, simulator, recipe, optimizer, progress, signals)
        return explain_with(optimizer.result(), spread, probes, args.budget)


class _Probes(Jobs):
    """Runs designs that the search did not ask for, and that are not pending."""

    _done = 0

    def record(self, ledger: Ledger, outcome: Outcome) -> bool:
        attempt = self._attempts[outcome.label]
        ledger.tell(outcome.x, as_told(self._optimizer, outcome.y), outcome.note)
        attempt.drop_receipt()
        self._done += 1
        score = ledger.campaign.history.signed_scores()[0][-1]
        cause = gist(outcome.note or "the curve is not finite")
        is_fit = ledger.campaign.target.loss.is_fit
        figure = f"g {score**2:.6g}" if is_fit else f"margin {1 - score:+.4g}"
        verdict = f"failed  {cause}" if math.isnan(score) else figure
        self._progress.say(f"{self._done}  {attempt.id}  {attempt.seconds:.1f} s  {verdict}")
        return True


def _facts(told: Explanation) -> dict[str, object]:
    def plain(values: Any) -> Any:
        """Return numbers as JSON holds them: null if not finite, and a pair if complex."""
        if np.iscomplexobj(values):
            values = np.stack([values.real, values.imag], axis=-1)
        return np.where(np.isfinite(values), values, np.array(None)).tolist()

    def by_name(rows: Any) -> dict[str, Any] | None:
        return None if rows is None else dict(zip(told.names, plain(rows), strict=True))

    def of_limit(found: Conflict | Price) -> dict[str, Any]:
        return {
            key: value if isinstance(value, str | None) else plain(np.array(value))
            for key, value in found._asdict().items()
            if key != "limit"
        }

    def of_conflict(conflict: Conflict) -> dict[str, Any]:
        """JSON has one null for "unknown" and "no amount", so a further entry tells them apart."""
        is_enough = None if math.isnan(conflict.alone) else math.isfinite(conflict.alone)
        return of_limit(conflict) | {"alone_is_enough": is_enough}

    arrays = (
        "x", "stderr", "covariance", "ranges", "open_ends", "spread", "centre", "cost_sensitivity",
    )  # fmt: skip
    others = (
        "reduced_chi2", "degrees_of_freedom", "noise", "criterion", "undetermined", "pass_rate",
        "pass_rate_interval", "centre_pass_rate", "centre_pass_rate_interval", "remarks", "nfev",
    )  # fmt: skip
    return {
        **{key: by_name(getattr(told, key)) for key in arrays},
        **{key: getattr(told, key) for key in others},
        "conflicts": list(map(of_conflict, told.conflicts)),
        "cost": None if told.cost is None else plain(np.array(told.cost)),
        "prices": list(map(of_limit, told.prices)),
        "grid": plain(told.grid),
        "segments": {name: [part.start, part.stop] for name, part in told.segments.items()},
        "sensitivity": by_name(told.sensitivity),
        "sensitivity_corner": told.sensitivity_corner,
    }
