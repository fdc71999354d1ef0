"""The options that say how to read a file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from mmfbo._files.spelling import option


@dataclass(frozen=True)
class Options:
    """The arguments of `read_curve`, checked. A pair of columns and `lines` become tuples."""

    column: Any = None
    grid_column: Any = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    lines: Any = None
    sheet: str | None = None
    gaps: bool = False
    sort: bool = False

    def __post_init__(self) -> None:
        column, separator, lines = self.column, self.separator, self.lines
        if isinstance(column, list | tuple) and len(column) == 2 and all(map(_is_key, column)):
            object.__setattr__(self, "column", tuple(column))
        elif column is not None and not _is_key(column):
            raise TypeError(
                "column must be a column's number or name, or a pair of them for a real and an "
                f"imaginary part, not {column!r}"
            )
        if not (self.grid_column is None or self.grid_column is False or _is_key(self.grid_column)):
            raise TypeError(
                f"grid_column must be a column's number or name, not {self.grid_column!r}"
            )
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", not {self.decimal!r}')
        if separator is not None and (
            not isinstance(separator, str)
            or len(separator) != 1
            or separator.isalnum()
            or separator in '.+-"\r\n'
        ):
            raise ValueError(
                f'separator must be one character, like ";" or "\\t", not {separator!r}'
            )
        for name in ("encoding", "sheet"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name} must be a name, not {getattr(self, name)!r}")
        if lines is not None:
            pair = isinstance(lines, Sequence) and len(lines) == 2
            whole = pair and all(isinstance(n, Integral) for n in lines)
            if not (whole and 1 <= lines[0] <= lines[1]):
                raise ValueError(f"lines must be [first, last], counted from 1, not {lines!r}")
            object.__setattr__(self, "lines", (int(lines[0]), int(lines[1])))

    @property
    def names(self) -> list[str]:
        """The names by which the values are asked for."""
        keys = self.column if isinstance(self.column, tuple) else (self.column,)
        return [key for key in keys if type(key) is str]

    def refuse(self, kind: str, *options: str) -> None:
        """Raise if any of these options is given, since a file of this kind has no use for it."""
        for name in options:
            if getattr(self, name) is not None:
                raise ValueError(f"{option(name)} does not apply to {kind}; leave it out")


def _is_key(key: object) -> bool:
    return isinstance(key, Integral | str) and not isinstance(key, bool)
