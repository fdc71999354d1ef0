"""The [simulator] table, and the [coarse] one that says how its cheap level differs."""

from __future__ import annotations

import dataclasses
import hashlib
import math
from collections.abc import Collection
from pathlib import Path
from typing import Any

from mmfbo._cli.config.corners import check_setting
from mmfbo._cli.config.reading import locate
from mmfbo._cli.config.table import Table

_OF_BOTH = ("command", "templates", "settings", "timeout", "workers")


@dataclasses.dataclass(frozen=True)
class Simulator:
    """A command, and how it is run."""

    command: list[str]
    templates: list[Path]
    settings: dict[str, Any]  # the values of further placeholders
    timeout: float
    workers: int
    max_failures: int | None  # None leaves it to `mmfbo run`
    runs: Path  # holds a folder for each run


@dataclasses.dataclass(frozen=True)
class CoarseLevel:
    """The [coarse] table: the fields of the `Simulator` that it `changes`, and its budget."""

    changes: dict[str, Any]
    budget: int | None

    def of(self, fine: Simulator) -> Simulator:
        """Return the coarse simulator."""
        settings = fine.settings | self.changes.get("settings", {})
        own = dataclasses.replace(fine, **self.changes)
        return dataclasses.replace(own, settings=settings, runs=fine.runs / "coarse")

    def digest(self, fine: Simulator) -> str:
        """Return a name that changes with the command, the settings or a template's text."""
        own = self.of(fine)
        stated = own.command, sorted(own.settings.items()), [p.read_bytes() for p in own.templates]
        return hashlib.sha256(ascii(stated).encode()).hexdigest()


def read_simulator(top: Table, path: Path, taken: Collection[str]) -> Simulator | None:
    """Return the simulator, if there is one. Other placeholders have `taken` some names."""
    if "simulator" not in top.values:
        return None
    table = top.table("simulator")
    table.only(*_OF_BOTH, "max_failures", "runs")
    return Simulator(
        **_of_both(table, path, taken, None),
        max_failures=table.whole("max_failures", None),
        runs=locate(path.parent, table.text("runs", f"./{path.stem}.runs")),
    )


def read_coarse(
    top: Table, path: Path, taken: Collection[str], fine: Simulator | None
) -> CoarseLevel | None:
    """Return the coarse level of the `fine` simulator, if there is one."""
    if "coarse" not in top.values:
        return None
    table = top.table("coarse")
    table.only(*_OF_BOTH, "budget")
    if fine is None:
        raise ValueError("[coarse] serves only `mmfbo run`, so it needs a [simulator] table too")
    fields = _of_both(table, path, taken, fine.command)
    changes = {key: value for key, value in fields.items() if key in table.values}
    level = CoarseLevel(changes, table.whole("budget", None))
    if all(getattr(level.of(fine), key) == getattr(fine, key) for key in _OF_BOTH[:3]):
        raise ValueError(
            "[coarse] would run just what [simulator] does; give it a command, templates or "
            "settings of its own, like settings = { mesh = 2 }"
        )
    return level


def _of_both(
    table: Table, path: Path, taken: Collection[str], command: list[str] | None
) -> dict[str, Any]:
    """Return the fields that both tables may have. A `command` makes the table's own optional."""
    if command is None or "command" in table.values:
        command = table.texts("command", '["python3", "model.py", "{{width}}"]')
    if not command or not command[0]:
        raise table.wrong("command", "a list that starts with the program")
    if not table.number("timeout", 1) > 0:
        raise table.wrong("timeout", "a positive number of seconds")
    settings = table.table("settings").values if "settings" in table.values else {}
    for key in settings:
        check_setting(table.table("settings"), key, taken)
    templates = table.texts("templates", '["a.cir"]', [])
    return {
        "command": command,
        "templates": [locate(path.parent, name) for name in templates],
        "settings": settings,
        "timeout": table.number("timeout", math.inf),
        "workers": table.whole("workers", 1),
    }
