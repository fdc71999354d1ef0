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
from mmfbo._cli.ledger import as_json, run_as_json, view
from mmfbo._cli.render.text import (
    count_designs,
    failures,
    has_table,
    idleness,
    is_specified,
    summary,
)
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._problem.verdict import Binding
from mmfbo._result import Result
from mmfbo._table.rows import Row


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
            {**run_as_json(campaign, campaign.history.X[row]), "note": result.notes[row]}
            for row in np.flatnonzero(rows)
        ]

    return {
        "evaluations": result.nfev,
        "best": best if answered else None,
        "estimate_interval": list(map(_json_number, result.estimate_interval)),
        "recommended": as_json(result.names, result.recommended) if answered else None,
        "pending": [run_as_json(campaign, run) for run in campaign.pending],
        "failed": listed(failures(result)),
        "suspect": listed(result.suspect),
        "withdrawn": listed(result.withdrawn),
        "spent": campaign.spent,
        "coarse_runs": result.coarse_nfev,
        "coarse_set_aside": campaign.coarse.memory.cause or None,
        "loss": campaign.target.loss_name,
        "specification": _specification(result)
        if answered and is_specified(config, result)
        else None,
        "limits": [_row(result, row) for row in result.table()]
        if has_table(config, result)
        else [],
        "cost": _json_number(result.cost),
        "corners": list(result.corners),
        "designs": count_designs(result),
        "since_gain": idle,
        "gaining": idle < patience,
    }


def _specification(result: Result) -> dict[str, object]:
    facts: dict[str, object] = {"met": bool(result.met), "margin": result.margin, "binding": None}
    if point := result.binding:
        corner = {"corner": result.worst_corner} if result.corners else {}
        facts["binding"] = _point(result, point) | corner
    return facts


def _point(result: Result, point: Binding | Row) -> dict[str, object]:
    return {
        "curve": point.curve,
        "at": _json_number(point.at),
        "side": point.side,
        "bound": _json_number(point.bound),
        "value": _json_number(point.value),
        "limit": result.limits[point.curve].index(point.limit) + 1 if point.limit else None,
    }


def _row(result: Result, row: Row) -> dict[str, object]:
    facts = _point(result, row) | {"margin": _json_number(row.margin), "corner": row.corner}
    facts |= {"met": row.met, "state": row.state}
    if row.by_corner:
        facts["by_corner"] = {name: _row(result, cell) for name, cell in row.by_corner.items()}
    return facts


def _json_number(value: complex) -> object:
    """Return a complex value as its two parts, and None for an infinity, which JSON lacks."""
    if not cmath.isfinite(value):
        return None
    return [value.real, value.imag] if isinstance(value, complex) else value
