"""The corners of a campaign's file: a list of names, or a table of their settings."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

from mmfbo._cli.config.table import Table, is_number
from mmfbo._problem.corners import COLUMN, Corners

# Stands in an id for a corner that was removed, or whose settings have changed since the run.
FORMER = "former-corner"
_NAME = re.compile(r"[\w+.-]{0,59}[\w+-]")  # It is part of an id, and so of a folder's name.
_SETTINGS = "like { temp = 27, vdd = 1.8 }"


def read_corners_table(top: Table, parameters: Collection[str]) -> Corners | None:
    """Return the corners, if there are any. Each one's value is its settings, or its name."""
    given = top.values.get("corners")
    if given is None:
        return None
    if given and isinstance(given, dict):
        _check_settings(top.table("corners"), parameters)
    elif not (given and isinstance(given, list) and all(map(_is_setting, given))):
        raise top.wrong(
            "corners", f'a list like ["tt", "ss"], or a table with settings for each, {_SETTINGS}'
        )
    corners = Corners(given)
    taken = {FORMER}
    for name in corners.names:
        if not _NAME.fullmatch(name):
            raise ValueError(
                f"the corner {name!r} needs a short name of letters, digits and _ + - alone"
            )
        if name.lower() in taken:
            raise ValueError(f"the name of the corner {name!r} is taken; capitals do not count")
        taken.add(name.lower())
    return corners


def _is_setting(value: Any) -> bool:
    return is_number(value) or (isinstance(value, str) and "\0" not in value)


def _check_settings(table: Table, parameters: Collection[str]) -> None:
    for name, given in table.values.items():
        if not isinstance(given, dict):
            raise table.wrong(name, f"its settings, {_SETTINGS}")
    corners = [table.table(name) for name in table.values]
    owners = {key: corner for corner in reversed(corners) for key in corner.values}
    for corner in corners:
        for key, owner in owners.items():
            if key not in corner.values:
                raise ValueError(
                    f"{corner.place} lacks {key}, which {owner.place} has; give every corner the "
                    "same settings"
                )
            check_setting(corner, key, parameters)


def check_setting(table: Table, key: str, taken: Collection[str]) -> None:
    """Refuse a key that cannot fill a placeholder, beside those whose names are `taken`."""
    if key in (*taken, COLUMN, "here", "run"):
        raise ValueError(f"{table.name(key)} needs another name: {{{{{key}}}}} is taken")
    if not _is_setting(table.values[key]):
        raise table.wrong(key, "a number, or text in quotes")
