"""Curve files that are named on the command line, and the flags that say how to read them."""

from __future__ import annotations

import argparse
import re
from typing import Any

import numpy as np

from mmfbo._cli.arguments import count
from mmfbo._cli.config import Config
from mmfbo._cli.config.reading import READ_KEYS
from mmfbo._files.columns import Typed
from mmfbo._files.spelling import Spelling
from mmfbo._problem.curves import on_grid
from mmfbo._problem.target import Target

_WHOLE = "-?[0-9]{1,9}"


def _as_flag(name: str, value: str) -> str:
    return f"--{name.replace('_', '-')} {value}".rstrip()


AS_FLAGS = Spelling(
    _as_flag, sort="--sort", no_grid="--grid-column none", line_range="--lines FIRST LAST"
)


def add_reading_flags(parser: argparse.ArgumentParser, title: str, *, columns: bool = True) -> None:
    """Add --partial and the options of `read_curve`; without `columns`, those of any table."""
    group = parser.add_argument_group(title)
    group.add_argument("--separator", type=lambda text: text.replace("\\t", "\t"), metavar="MARK")
    group.add_argument("--decimal", choices=".,", metavar="MARK", help="a point or a comma")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1252")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook")
    group.add_argument("--partial", action="store_true", help="keep a curve that ends early")
    if not columns:
        return
    group.add_argument(
        "--column", type=_columns, help="the values, by name or number from 0; 1,2 for complex"
    )
    group.add_argument(
        "--grid-column",
        type=lambda text: False if text == "none" else _column(text),
        metavar="COLUMN",
        help="the grid, or `none`",
    )
    group.add_argument("--pair", metavar="FORM", help="what two columns are, such as db,deg")
    group.add_argument(
        "--sweep",
        type=lambda text: int(text) if re.fullmatch(_WHOLE, text) else text,
        help="of a simulator's output, by number from 1 or like `ac`",
    )
    group.add_argument("--lines", type=count, nargs=2, metavar=("FIRST", "LAST"))
    group.add_argument("--sort", action="store_true", default=None, help="and average repeats")


def _column(text: str) -> int | str:
    if text.startswith("name:"):
        return text.removeprefix("name:")
    if re.fullmatch(f"place:{_WHOLE}", text):
        return int(text.removeprefix("place:"))
    return Typed(text) if re.fullmatch(_WHOLE, text) else text


def _columns(text: str) -> int | str | tuple[int | str, int | str]:
    # A name may hold a comma, so only numbers, or names marked as such, make a pair.
    key = f"((?:place:)?{_WHOLE}|name:.+)"
    pair = re.fullmatch(f"{key},{key}", text)
    return (_column(pair[1]), _column(pair[2])) if pair else _column(text)


def reading_flags(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of `read_curve` that the flags give."""
    return {key: getattr(args, key) for key in READ_KEYS if getattr(args, key, None) is not None}


def one_file_serves(config: Config, overrides: dict[str, Any]) -> bool:
    """Whether every curve has its own part of a file, so that one file may hold them all."""
    ways = {repr(sorted({**c.options, **overrides}.items())) for c in config.sweeps.values()}
    return len(ways) == len(config.sweeps)


def would_fail(target: Target, y: Any) -> bool:
    """Whether a curve would be recorded as a failure, or has a part with no value that counts.

    A measure may fail by itself.
    """
    curve = target.check_curve(y)
    residual = target.residual(curve)
    missing = np.isnan(residual[: len(target.active)])
    parts = np.split(missing, target.axis.starts[1:-1])
    counted = [wanted for wanted in target.curves.values() if np.isfinite(wanted.tolerance).any()]
    return target.loss.has_failed(on_grid(curve)) or any(
        part.all() and not wanted.is_measure for part, wanted in zip(parts, counted, strict=True)
    )
