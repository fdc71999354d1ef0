"""`mmfbo import`: record a table of earlier designs and their curves, all or nothing."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._cli.arguments import Commands, campaign_command
from mmfbo._cli.config import Config, read_config
from mmfbo._cli.config.corners import FORMER
from mmfbo._cli.config.reading import locate
from mmfbo._cli.design_table import DesignTable, ExportedCurves
from mmfbo._cli.ledger import as_told
from mmfbo._cli.measurements import (
    AS_FLAGS,
    add_reading_flags,
    one_file_serves,
    reading_flags,
    would_fail,
)
from mmfbo._cli.outputs import measures_in
from mmfbo._files.options import Options
from mmfbo._files.records import Row
from mmfbo._files.spelling import spelt_as
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._problem.corners import COLUMN
from mmfbo._problem.curves import on_grid

_EXAMPLES = """\
The table has a header, and a column for each parameter. Its curves are

  in files that it names      or in the table, under their grid points
    heat,hours,file             heat,hours,400,500,600
    150,2,scans/a.csv           150,2,0.11,0.52,0.31

With several curves, head their columns gain and phase, or gain@400 and phase@400.
A column `note` is kept, and `failed` in a column `status` records a failure.
A measure has a column of its name. With corners, a column `corner` names each row's.

what export writes:
  mmfbo import new.toml all.csv                         from export --wide
  mmfbo import new.toml runs.csv --curves curves.csv    from export and export --curves
"""
_LEFT_OUT = ("pending", "withdrawn", "cancelled")
_SAME = 1e-12  # Values that differ by less than this share are one, printed with fewer digits.


class _Entry(NamedTuple):
    x: Array  # the design, and then any corner's key
    curve: Any  # checked by the target
    note: str | None


def add_parser(commands: Commands) -> None:
    """Add the command."""
    parser = campaign_command(commands, "import", "record a table of earlier designs", _EXAMPLES)
    parser.add_argument("table", type=Path, help="delimited text or a workbook")
    parser.add_argument("--curves", type=Path, metavar="FILE", help="what export --curves wrote")
    add_reading_flags(
        parser, "reading the table; [target.output] says how to read its files", columns=False
    )
    parser.set_defaults(run=_import)


def _import(args: argparse.Namespace) -> int:
    config = read_config(args.campaign)
    # Checked against a problem without a checkpoint, so that a refusal leaves no file behind.
    try:
        entries, remarks = _read(config, config.optimizer(None), args)
    except ValueError as error:
        raise ValueError(f"{error}; nothing was imported") from None
    optimizer = config.optimizer(config.checkpoint)
    fresh = _not_yet_told(optimizer, entries)
    if fresh:
        X, curves, notes = zip(*fresh, strict=True)
        ledger_of(optimizer).tell(np.array(X), list(curves), list(notes))
    campaign = ledger_of(optimizer).campaign
    if len(fresh) < len(entries):
        remarks.append(f"{len(entries) - len(fresh)} rows were in the campaign already")
    if outside := sum(not campaign.space.place(entry.x)[1] for entry in fresh):
        remarks.append(f"{outside} designs are not allowed here, so they cannot be the answer")
    if config.budget is not None and campaign.spent >= config.budget:
        remarks.append(f"they count against the budget of {config.budget}; raise it to go on")
    print(f"imported {len(fresh)} evaluations from {args.table}", flush=True)
    for remark in remarks:
        print(remark, file=sys.stderr)
    return 0


def _read(
    config: Config, optimizer: Optimizer, args: argparse.Namespace
) -> tuple[list[_Entry], list[str]]:
    """Return the table's evaluations, checked, and remarks on what was left out."""
    flags = reading_flags(args)
    try:
        with spelt_as(AS_FLAGS):
            table = DesignTable(args.table, config, Options(**flags))
        _require_one_source(table, config, args)
    except ValueError as error:
        raise ValueError(f"{args.table}: {error}") from None
    told = [row for row in table.rows if table.text(row, "status").lower() not in _LEFT_OUT]
    rows = [row for row in told if table.text(row, COLUMN) != FORMER]
    exported = None
    if args.curves:
        ids = [table.text(row, "id") for row in rows]
        exported = ExportedCurves(args.curves, config, ids)
    entries = []
    for row in rows:
        try:
            entries.append(_entry(row, table, exported, config, optimizer, args))
        except (ValueError, OSError) as error:
            cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) else error
            raise ValueError(f"{args.table}, row {row[0]}: {cause}") from None
    remarks = [f"ignored the columns {', '.join(table.unused[:12])}"] if table.unused else []
    if len(told) < len(table.rows):
        remarks.append(f"left out {len(table.rows) - len(told)} rows that are pending or withdrawn")
    if len(rows) < len(told):
        remarks.append(f"left out {len(told) - len(rows)} rows at a former corner")
    return entries, remarks


def _require_one_source(table: DesignTable, config: Config, args: argparse.Namespace) -> None:
    files = {name: place for name, place in table.files.items() if name in config.sweeps}
    if config.sweeps and sum(map(bool, (files, table.points, args.curves))) != 1:
        raise ValueError(
            "the curves must come in one way: from a column `file`, from columns headed by grid "
            "points, or with --curves from what `mmfbo export --curves` wrote"
        )
    if args.curves and "id" not in table.own:
        raise ValueError("--curves needs the column `id` that `mmfbo export` writes")
    held = {*table.files, *table.points, *table.measures}
    lacking = [name for name in config.curves if name not in held]
    if lacking and not args.curves:
        kind = "curve" if lacking[0] in config.sweeps else "measure"
        raise ValueError(f"no column holds the {kind} {lacking[0]}")
    if len(set(files.values())) < len(files) and not one_file_serves(config, {}):
        raise ValueError(f"each curve needs a column of files, headed {', '.join(config.sweeps)}")


def _entry(
    row: Row,
    table: DesignTable,
    exported: ExportedCurves | None,
    config: Config,
    optimizer: Optimizer,
    args: argparse.Namespace,
) -> _Entry:
    campaign = ledger_of(optimizer).campaign
    x = campaign.stated[0].check_designs(table.design(row), "the design")[0]
    if config.corners is not None:
        x = config.corners.runs(x, table.corner(row))
    loaded = exported.take(table.text(row, "id")) if exported else {}
    if table.text(row, "status").lower() == "failed":
        return _Entry(x, campaign.target.check_curve(None), table.note(row))
    files = {name: locate(args.table.parent, file) for name, file in table.named(row).items()}
    curves, absences = measures_in(config, files)
    if absences:
        raise ValueError(f"{absences[0]} If it failed, give it a column, with a blank in this row")
    for name in (name for name in config.sweeps if name in files):
        curves[name] = config.curves[name].read_as_stated(files[name], partial=args.partial)
    for name, values in (loaded | table.curves(row)).items():
        curves[name] = config.curves[name].accept(values, partial=args.partial)
    curve = campaign.target.check_curve(as_told(optimizer, curves))
    if would_fail(campaign.target, curve):
        raise ValueError(
            "the curve has infinite values or none; mend it, or give the status failed"
        )
    return _Entry(x, curve, table.note(row))


def _not_yet_told(optimizer: Optimizer, entries: list[_Entry]) -> list[_Entry]:
    """Leave out what the campaign holds, so that a table that has grown can be imported again."""
    result = optimizer.result()
    X = ledger_of(optimizer).campaign.history.X
    standing = np.flatnonzero(~result.withdrawn)
    # Sorted by the parameter with the most values, so that each entry is compared with few rows.
    column = max(range(len(result.names)), key=lambda i: len(np.unique(result.X[:, i])))
    order = standing[result.X[standing, column].argsort()]
    values = result.X[order, column]

    def is_told(entry: _Entry) -> bool:
        value = entry.x[column]
        reach = 2 * _SAME * abs(value)
        near = order[
            values.searchsorted(value - reach) : values.searchsorted(value + reach, "right")
        ]
        same = near[np.isclose(X[near], entry.x, rtol=_SAME, atol=0).all(axis=1)]
        return any(np.array_equal(y, on_grid(entry.curve), equal_nan=True) for y in result.Y[same])

    return [entry for entry in entries if not is_told(entry)]
