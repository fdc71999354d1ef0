"""Checked access to a TOML file: every value has the right type, and every key is known."""

from __future__ import annotations

import json
import math
import re
import tomllib
from pathlib import Path
from typing import Any

from mmfbo._base.suggest import suggest
from mmfbo._files.text import decode, read_bytes

_REQUIRED: Any = object()
OPTIONS = ("budget", "goal", "seed", "method", "noisy", "loss", "n_init", "checkpoint", "patience")
# A line of these belongs to a table above it, if there is one.
_TOP_KEYS = (*OPTIONS, "x0", "cost", "corners")
_MOVE_UP = "put it above the first [table]"


def is_number(value: object) -> bool:
    """Whether a TOML value is a usable number: not a boolean, NaN or an oversized integer."""
    if type(value) is int:
        return abs(value) < 1e308
    return type(value) is float and not math.isnan(value)


class Table:
    """One table of the file, which knows its own place for messages."""

    def __init__(self, values: dict[str, Any], place: str = "") -> None:
        self.values, self.place = values, place

    @classmethod
    def read(cls, path: Path) -> Table:
        """Return the top table of a file, in any Unicode encoding and with any line ends."""
        text = decode(read_bytes(path))
        try:
            return cls(tomllib.loads(text))
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"at line (\d+)", str(error))
            line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
            message = f"not valid TOML: {error}" + (f" in `{line[:80]}`" if line else "")
            if "\\" in line:
                message += "; write paths with / or in 'single quotes'"
            elif re.search("[“”‘’\u00a0]", line):
                message += "; use straight quotes and plain spaces"
            elif re.search(r"=\s*-?\d*,\d|[\s,\[=-]\.\d|\d\.[\s,\]]", line):
                message += "; write numbers like 0.5 or 1e-3"
            raise ValueError(message) from None
        except ValueError:  # Python's limit on the digits of an integer
            raise ValueError("not valid TOML: a number has thousands of digits") from None
        except RecursionError:
            raise ValueError("not valid TOML: its brackets nest too deeply") from None

    def name(self, key: str) -> str:
        """Return a key's full name."""
        return f"{self.place}.{key}" if self.place else key

    def only(self, *known: str) -> None:
        """Refuse any other key."""
        for key in self.values:
            if key not in known:
                misplaced = self.place and key in _TOP_KEYS
                advice = _MOVE_UP if misplaced else suggest(key, known)
                raise ValueError(f"unknown key {self.name(key)!r}; {advice}")

    def wrong(self, key: str, needed: str) -> ValueError:
        """Return the error for a value that is missing or is not what is `needed`."""
        if key not in self.values:
            return ValueError(f"{self.name(key)} is missing; it must be {needed}")
        value = json.dumps(self.values[key], default=str, ensure_ascii=False)
        advice = f"; if it is the campaign's, {_MOVE_UP}" * bool(self.place and key in _TOP_KEYS)
        return ValueError(f"{self.name(key)} must be {needed}, not {value[:60]}{advice}")

    def _get(self, key: str, default: Any, sound: bool, needed: str) -> Any:
        if key not in self.values and default is not _REQUIRED:
            return default
        if not sound:
            raise self.wrong(key, needed)
        return self.values[key]

    def number(self, key: str, default: Any = _REQUIRED) -> Any:
        """Return a number."""
        return self._get(key, default, is_number(self.values.get(key)), "a number, without quotes")

    def whole(self, key: str, default: Any = _REQUIRED, *, least: int = 1) -> Any:
        """Return a whole number."""
        value = self.values.get(key, "")
        sound = is_number(value) and value >= least and float(value).is_integer()
        value = self._get(key, default, sound, f"a whole number of at least {least}")
        return None if value is None else int(value)

    def flag(self, key: str) -> bool:
        """Return a boolean, false by default."""
        return bool(self._get(key, False, type(self.values.get(key)) is bool, "true or false"))

    def text(self, key: str, default: Any = _REQUIRED) -> Any:
        """Return a string that is not empty."""
        value = self.values.get(key)
        if isinstance(value, str) and "\0" in value:
            raise self.wrong(key, "text without a NUL character")
        return self._get(key, default, isinstance(value, str) and value != "", "text in quotes")

    def texts(self, key: str, example: str, default: Any = _REQUIRED) -> Any:
        """Return a list of strings."""
        value = self.values.get(key)
        sound = isinstance(value, list) and all(isinstance(item, str) for item in value)
        return self._get(key, default, sound, f"a list of quoted texts, like {example}")

    def table(self, key: str) -> Table:
        """Return a table within this one."""
        sound = isinstance(self.values.get(key), dict)
        needed = f"a table, under the line [{self.name(key)}]"
        return Table(self._get(key, _REQUIRED, sound, needed), self.name(key))

    def tables(self, key: str) -> list[Table]:
        """Return the tables of a list, which may be absent."""
        given = self.values.get(key, [])
        if not isinstance(given, list) or not all(isinstance(entry, dict) for entry in given):
            raise self.wrong(key, f"tables, each under a line [[{self.name(key)}]]")
        return [Table(entry, f"{self.name(key)}[{i}]") for i, entry in enumerate(given, 1)]
