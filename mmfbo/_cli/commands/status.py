"""`mmfbo status`: where a campaign stands."""

from __future__ import annotations

import argparse
import cmath
import json
import math

import numpy as np

from mmfbo._base.arrays import Mask
from mmfbo._cli.arguments import Commands, campaign_command
from mmfbo._cli.config import Config
from mmfbo._cli.ledger import as_json, view
from mmfbo._cli.render.text import failures, has_tolerance, idleness, summary
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._result import Result


def add_parser(commands: Commands) -> None:
    """Add the command."""
    parser = campaign_command(commands, "status", "show the best design, failures and what is due")
    parser.add_argument("--json", action="store_true", help="print JSON, with every digit")
    parser.set_defaults(run=_status)


def _status(args: argparse.Namespace) -> int:
    config, optimizer = view(args.campaign)
    if args.json:
        print(json.dumps(_facts(config, optimizer), indent=2))
    else:
        print(summary(config, optimizer))
    return 0


def _facts(config: Config | None, optimizer: Optimizer) -> dict[str, object]:
    result, campaign = optimizer.result(), ledger_of(optimizer).campaign
    idle, patience = idleness(config, campaign)
    best = {**as_json(result.names, result.x), "g": result.fun, "estimate": result.estimate}
    answered = math.isfinite(result.fun)

    def listed(rows: Mask) -> list[dict[str, object]]:
        return [
            {**as_json(result.names, result.X[row]), "note": result.notes[row]}
            for row in np.flatnonzero(rows)
        ]

    return {
        "evaluations": result.nfev,
        "best": best if answered else None,
        "estimate_interval": list(map(_json_number, result.estimate_interval)),
        "recommended": as_json(result.names, result.recommended) if answered else None,
        "pending": [as_json(result.names, x) for x in optimizer.pending],
        "failed": listed(failures(result)),
        "suspect": listed(result.suspect),
        "withdrawn": listed(result.withdrawn),
        "spent": campaign.spent,
        "loss": campaign.target.loss_name,
        "specification": _specification(result)
        if answered and _is_stated(config, result)
        else None,
        "since_gain": idle,
        "gaining": idle < patience,
    }


def _specification(result: Result) -> dict[str, object]:
    facts: dict[str, object] = {"met": bool(result.met), "margin": result.margin, "binding": None}
    if point := result.binding:
        limits = result.limits[point.curve]
        facts["binding"] = {
            "curve": point.curve,
            "at": point.at,
            "side": point.side,
            "bound": _json_number(point.bound),
            "value": _json_number(point.value),
            "limit": limits.index(point.limit) + 1 if point.limit else None,
        }
    return facts


def _json_number(value: complex) -> object:
    """Return a complex value as its two parts, and None for an infinity, which JSON lacks."""
    if not cmath.isfinite(value):
        return None
    return [value.real, value.imag] if isinstance(value, complex) else value


def _is_stated(config: Config | None, result: Result) -> bool:
    """Whether there is a specification to meet: limits, or a tolerance on every curve."""
    return any(result.limits.values()) or has_tolerance(config)
