"""The [parameters] and [x0] tables of a campaign's file."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from mmfbo._base.suggest import suggest
from mmfbo._cli.config.table import Table, is_number
from mmfbo._problem.parameters import Choice, Integer, Parameter, Real

_RANGE = ("low", "high", "log", "integer", "step")
_REMARKS = ("spread", "unit")
# Each key that makes a kind of parameter, with the keys that go with it.
_KINDS = {"choices": ("log",), "series": ("low", "high"), "step": ("low", "high", "log")}


def read_parameter(table: Table, name: str) -> Parameter:
    """Return one entry of the table."""
    given = table.values[name]
    if is_number(given):
        whole = type(given) is int and abs(given) <= 2**52
        make = partial(Integer if whole else Real, given, given)
    elif isinstance(given, list) and len(given) == 2 and all(map(is_number, given)):
        make = partial(Real, *given)
    elif isinstance(given, dict):
        make = _maker(table.table(name))
    else:
        raise table.wrong(
            name,
            "[low, high], a fixed number, { low = 1, high = 9, log = true } or "
            "{ choices = [2, 4, 8] }",
        )
    try:
        return make()
    except ValueError as error:
        raise ValueError(f"{table.name(name)}: {error}") from None


def _maker(entry: Table) -> partial[Any]:
    """Return the call that makes the parameter of a table, once its keys are checked."""
    entry.only(*_RANGE, "choices", "series", *_REMARKS)
    for kind, keys in _KINDS.items():
        unfit = [key for key in entry.values if key not in (kind, *keys, *_REMARKS)]
        if kind in entry.values and unfit:
            raise ValueError(f"{entry.name(unfit[0])} does not go with {kind}; leave one out")
    if "choices" in entry.values:
        values = entry.values["choices"]
        if not (isinstance(values, list) and values and all(map(is_number, values))):
            raise entry.wrong("choices", "a list of numbers, like [2, 4, 8]")
        log = entry.flag("log") if "log" in entry.values else None
        return partial(Choice, list(map(float, values)), log=log)
    low, high, log = entry.number("low"), entry.number("high"), entry.flag("log")
    if "series" in entry.values:
        return partial(Choice.series, entry.text("series"), low, high)
    if entry.flag("integer"):
        return partial(Integer, low, high, log=log)
    return partial(Real, low, high, log=log, step=entry.number("step", None))


def read_guesses(top: Table, parameters: dict[str, Parameter]) -> list[list[float]] | None:
    """Return the designs of x0: one table, or a list of them. Fixed parameters may be left out."""
    if "x0" not in top.values:
        return None
    given, guesses = top.values["x0"], []
    if not (given and isinstance(given, dict)) and not (
        given and isinstance(given, list) and isinstance(given[0], dict)
    ):
        raise top.wrong(
            "x0", f"a value for each parameter, like {{ {next(iter(parameters))} = 1 }}"
        )
    for table in [top.table("x0")] if isinstance(given, dict) else top.tables("x0"):
        table.only(*parameters)
        guesses.append(
            [
                float(table.number(name) if kind.low < kind.high else table.number(name, kind.low))
                for name, kind in parameters.items()
            ]
        )
    return guesses


def read_coefficients(table: Table, key: str, parameters: Mapping[str, Parameter]) -> list[float]:
    """Return each parameter's coefficient in a sum like ``{ width = 1, gap = 2 }``."""
    names = list(parameters)
    if not isinstance(table.values.get(key), dict) or not table.values[key]:
        raise table.wrong(key, f"the parameters' coefficients, like {{ {names[0]} = 1 }}")
    terms = table.table(key)
    for name in terms.values:
        if name not in names:
            raise ValueError(f"{terms.name(name)} is not a parameter; {suggest(name, names)}")
    row = [float(terms.number(name, 0)) for name in names]
    sizes = (max(abs(kind.low), abs(kind.high)) for kind in parameters.values())
    if not math.isfinite(sum(abs(a) * size for a, size in zip(row, sizes, strict=True))):
        raise ValueError(f"{terms.place} overflows within the bounds; scale it down")
    return row


def read_spreads(table: Table) -> dict[str, float | str]:
    """Return the spread of each parameter that states one, as `explain` takes it."""
    spreads: dict[str, float | str] = {}
    for name, entry in _stating(table, "spread").items():
        given = entry.values["spread"]
        percent = isinstance(given, str) and re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?%", given)
        size = float(percent[1]) / 100 if percent else given
        if not is_number(size) or not 0 < size < math.inf:
            raise entry.wrong("spread", 'a positive number, or a share of the value like "1%"')
        spreads[name] = f"{100 * size!r}%" if percent else float(size)
    return spreads


def read_units(table: Table) -> dict[str, str]:
    """Return the unit of each parameter that states one."""
    return {name: entry.text("unit") for name, entry in _stating(table, "unit").items()}


def _stating(table: Table, key: str) -> dict[str, Table]:
    entries = table.values.items()
    return {name: table.table(name) for name, v in entries if isinstance(v, dict) and key in v}
