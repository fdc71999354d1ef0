"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import math
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mmfbo._base.suggest import suggest

if TYPE_CHECKING:
    Commands = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Commands = Any


def campaign_command(
    commands: Commands, name: str, summary: str, epilog: str | None = None
) -> argparse.ArgumentParser:
    """Add a command whose first argument is the campaign's file."""
    parser = commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=epilog,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("campaign", type=Path, help="the campaign's TOML file")
    return parser


def count(text: str) -> int:
    """Read a whole number of at least 1."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)


def add_set_flag(parser: argparse.ArgumentParser, meaning: str) -> None:
    """Add `--set NAME=VALUE`, which may be repeated."""
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=meaning)


def read_set_flag(settings: list[str], names: Collection[str]) -> dict[str, float]:
    """Return the values that `--set` gives, by the parameters' names."""
    values = {}
    for setting in settings:
        name, _, text = (part.strip() for part in setting.rpartition("="))
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not name or not math.isfinite(value):
            raise ValueError(f"--set needs NAME=VALUE with a number like 1.5, not {setting!r}")
        if name not in names:
            raise ValueError(f"there is no parameter {name!r}; {suggest(name, names)}")
        if name in values:
            raise ValueError(f"--set gives {name} twice")
        values[name] = value
    return values
