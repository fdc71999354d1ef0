"""Read the curve files that a campaign's file names, with the options that it gives."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from mmfbo._base.arrays import Array
from mmfbo._cli.config.table import Table
from mmfbo._files.curve import Loaded, load_curve
from mmfbo._files.options import Options
from mmfbo._files.spelling import Spelling, spelt_as

READ_KEYS = (
    *("column", "grid_column", "pair", "sweep", "sheet"),
    *("separator", "decimal", "encoding", "lines", "sort"),
)
IN_TOML = Spelling(
    sort="sort=true",
    no_grid="grid_column=false",
    keep_gap="cover it with ignore=",
    keep_repeats='fit them all, with loss = "squares" and the grid of this file',
)


def locate(folder: Path, name: str) -> Path:
    """Return a path that a file in `folder` gives, which is relative to that file."""
    return folder / os.path.expanduser(name)


def read_options(table: Table) -> dict[str, Any]:
    """Return those keys of a table that say how to read a file."""
    column, grid_column = (table.values.get(key, 0) for key in ("column", "grid_column"))
    keys = column if isinstance(column, list) and len(column) == 2 else [column]
    if any(type(key) not in (int, str) for key in keys):
        raise table.wrong("column", "a column's number, its name in quotes, or [real, imaginary]")
    if type(grid_column) not in (int, str) and grid_column is not False:
        raise table.wrong("grid_column", "a column's number, its name in quotes, or false")
    for key in ("separator", "decimal", "encoding", "sheet", "pair"):
        table.text(key, None)
    table.flag("sort")
    options = {key: table.values[key] for key in READ_KEYS if key in table.values}
    try:
        Options(**options)
    except ValueError as error:
        raise ValueError(f"{table.place}.{error}") from None
    return options


def overridden(options: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Return options with some replaced. A single column drops the `pair` of two others."""
    single = not isinstance(overrides.get("column", ()), list | tuple)
    return {key: v for key, v in options.items() if not (single and key == "pair")} | overrides


def load(
    path: Path,
    options: dict[str, Any],
    grid: Array | None,
    *,
    gaps: bool = False,
    resample: bool = True,
    spelling: Spelling = IN_TOML,
) -> Loaded:
    """Return what `load_curve` does. An error names the options in this `spelling`."""
    with spelt_as(spelling):
        return load_curve(path, Options(**options, gaps=gaps), grid, resample=resample)
