"""`mmfbo export`: the evaluations or the curves, as CSV that is safe in a spreadsheet."""

from __future__ import annotations

import argparse
import codecs
import csv
import math
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.history import History
from mmfbo._cli.arguments import Commands, campaign_command
from mmfbo._cli.config.corners import FORMER
from mmfbo._cli.headings import (
    COST,
    IMAGINARY,
    MEASURE,
    OWN_COLUMNS,
    PARAMETER,
    SETTING,
    settings_of,
)
from mmfbo._cli.ledger import answer_rows, id_in, plain, run_id, view
from mmfbo._cli.output import replacing, require_not_own
from mmfbo._cli.render.cells import as_text
from mmfbo._cli.render.text import has_limits
from mmfbo._files.points import real_if_possible
from mmfbo._optimizer import ledger_of
from mmfbo._problem.corners import COLUMN
from mmfbo._problem.curves import Response
from mmfbo._result import Result

Row = list[str | float]


_EARLIER_EXPORT = re.compile(rb"\xef\xbb\xbf(?:evaluation.id.status|curve.grid.target.tolerance)")


def add_parser(commands: Commands) -> None:
    """Add the command."""
    parser = campaign_command(commands, "export", "write the evaluations or the curves as CSV")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: print it")
    shape = parser.add_mutually_exclusive_group()
    shape.add_argument("--curves", action="store_true", help="a row a grid point, with every curve")
    shape.add_argument("--wide", action="store_true", help="add each curve to its evaluation's row")
    parser.add_argument(
        "--decimal-comma", action="store_true", help="write 1,5 and separate with semicolons"
    )
    parser.add_argument("--force", action="store_true", help="replace a file that is no export")
    parser.set_defaults(run=_export)


def _export(args: argparse.Namespace) -> int:
    config, optimizer = view(args.campaign)
    result, path = optimizer.result(), args.output
    campaign = ledger_of(optimizer).campaign
    rows = _curves(result) if args.curves else _evaluations(result, campaign, args.wide)
    if numbers := _only_seem_met(campaign.history, result):
        warnings.warn(
            f"these evaluations seem to pass in the export, but do not: {numbers}; each leaves a "
            "limit unseen, or breaks one between the grid's points",
            stacklevel=1,
        )
    if path is None or str(path) == "-":
        _write(sys.stdout, rows, args.decimal_comma, "\n")
        return 0
    require_not_own(path, args.campaign, config)
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise ValueError(f"the export is CSV, so name it {path.with_suffix('.csv')}")
    if path.is_file() and path.stat().st_size and not args.force:
        # It may be a measurement that exists nowhere else.
        with open(path, "rb") as old:
            if not _EARLIER_EXPORT.match(old.read(64)):
                raise ValueError(f"{path} exists and is not an export; --force replaces it")
    with replacing(path) as file:
        # Without the byte-order mark, Excel takes UTF-8 for the local code page.
        _write(codecs.getwriter("utf-8-sig")(file), rows, args.decimal_comma, "\r\n")
    print(f"wrote {path}", file=sys.stderr)
    return 0


def _only_seem_met(history: History, result: Result) -> str:
    """List the evaluations that do not meet the limits, though their margins or grid values do."""
    loss, numbers = history.target.loss, []
    for row in np.flatnonzero(~np.isnan(result.g)).tolist() if loss.limited else ():
        inside = result.margins[row] >= 0
        seems = inside or loss.score(loss.residual(history.Y[row]))[0] <= 1
        if seems and not (inside and history.is_whole(row)):
            numbers.append(str(row + 1))
    return ", ".join(numbers[:12]) + f" and {len(numbers) - 12} more" * (len(numbers) > 12)


def _evaluations(result: Result, campaign: Campaign, wide: bool) -> Iterator[Row]:
    target, settings = campaign.target, settings_of(campaign.corners)
    figures = {"margin": result.margins} if has_limits(result) else {}
    figures |= {COST: result.costs} if target.cost else {}
    own = [*OWN_COLUMNS[:-1], *figures, *[COLUMN] * bool(result.corners)]
    keys = list(dict.fromkeys(key for entry in settings.values() for key in entry))

    def conditions(corner: str | None) -> Row:
        stated = settings.get(corner or FORMER, {})
        return [corner or FORMER, *(stated.get(key, "") for key in keys)] if result.corners else []

    header: Row = [*own[:3], *(name + PARAMETER * (name in own) for name in result.names)]
    header += [COLUMN] * bool(result.corners)
    header += [key + SETTING * (key in (*own, *result.names)) for key in keys]
    header += [*own[3:5], *figures]
    headings, blocks = _values(result, campaign, {*own, *result.names, *keys}, wide)
    yield (header := header + headings)
    marks = {
        "withdrawn": result.withdrawn,
        "suspect": result.suspect,
        "failed": np.isnan(result.g),
        "best": answer_rows(result),
    }
    for row, (x, g, note) in enumerate(zip(result.X, result.g, result.notes, strict=True)):
        status = next((mark for mark, rows in marks.items() if rows[row]), "done")
        cells: Row = [row + 1, run_id(result, row), status, *x, *conditions(result.corner[row])]
        cells += [g, note or "", *(figure[row] for figure in figures.values())]
        yield cells + [cell for block in blocks for cell in _parts(block[row])]
    for run in campaign.pending:
        cells = ["", id_in(campaign, run), "pending", *run[: len(result.names)]]
        cells += conditions(campaign.corners.name_of(run) if campaign.corners else None)
        yield cells + [""] * (len(header) - len(cells))


def _values(
    result: Result, campaign: Campaign, taken: set[str], wide: bool
) -> tuple[Row, list[Response]]:
    """Return the headings and the (nfev, k) values of each measure, and if `wide` each curve."""
    headings: Row = []
    blocks, curves = [], campaign.target.curves
    for name in sorted(curves, key=lambda name: not curves[name].is_measure):
        part = result.segments[name]
        Y = result.Y[:, part]
        if curves[name].is_measure:
            blocks.append(real_if_possible(Y))
            headings += _headings([name + MEASURE * (name in taken)], blocks[-1])
        elif wide:
            blocks.append(Y)
            headings += _headings([f"{name}@{plain(t)!r}" for t in result.grid[part]], Y)
    return headings, blocks


def _curves(result: Result) -> Iterator[Row]:
    columns = {"grid": result.grid, "target": result.target.real, "tolerance": result.tolerance}
    columns["best"] = result.curve.real
    if np.iscomplexobj(result.target):
        columns["target" + IMAGINARY] = result.target.imag
        columns["best" + IMAGINARY] = np.where(np.isnan(result.curve), np.nan, result.curve.imag)
    if any(result.limits.values()):
        for name, side in (("lower", result.lower), ("upper", result.upper)):
            columns[name] = np.where(np.isfinite(side), side, np.nan)
    ids = [
        run_id(result, row) + " (withdrawn)" * bool(withdrawn)
        for row, withdrawn in enumerate(result.withdrawn)
    ]
    yield ["curve", *columns, *_headings(ids, result.Y)]
    for name, part in result.segments.items():
        for i in range(part.start, part.stop):
            yield [name, *(column[i] for column in columns.values()), *_parts(result.Y[:, i])]


def _headings(names: list[str], Y: Response) -> Row:
    ends = ("", IMAGINARY) if np.iscomplexobj(Y) else ("",)
    return [name + end for name in names for end in ends]


def _parts(values: Response) -> Row:
    """Return a complex value as two cells, since a spreadsheet takes -1+2j for a formula."""
    if not np.iscomplexobj(values):
        return list(values)
    imaginary = np.where(np.isnan(values), np.nan, values.imag)
    return list(np.column_stack([values.real, imaginary]).ravel())


def _write(file: Any, rows: Iterable[Row], comma: bool, end: str) -> None:
    def spell(cell: str | float) -> str:
        if isinstance(cell, str):
            return as_text(cell)
        # A spreadsheet would take -inf for a formula.
        text = "" if math.isnan(cell) or cell == -math.inf else repr(plain(cell))
        return text.replace(".", ",") if comma else text

    writer = csv.writer(file, delimiter=";" if comma else ",", lineterminator=end)
    writer.writerows(map(spell, row) for row in rows)
