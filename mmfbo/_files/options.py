"""The options that say how to read a file."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from mmfbo._files.spelling import option

PAIR = re.compile(r"(re(?=,-?im)|(?:mag|db)(?!,-?im)),(-?)(im|deg|rad)")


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
    pair: str | None = None
    sweep: int | str | None = None
    replicates: bool = False

    def __post_init__(self) -> None:
        column, separator, lines = self.column, self.separator, self.lines
        if isinstance(column, list | tuple) and len(column) == 2 and all(map(_is_key, column)):
            object.__setattr__(self, "column", tuple(column))
        elif column is not None and not _is_key(column):
            raise TypeError(
                "column must be a column's number or name, or a pair of them for the two parts "
                f"of a complex value, not {column!r}"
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
        self._check_pair_and_sweep()

    def _check_pair_and_sweep(self) -> None:
        pair, sweep = self.pair, self.sweep
        if pair is not None and not (isinstance(pair, str) and PAIR.fullmatch(pair)):
            raise ValueError(
                'pair must be "re,im", "mag,deg", "mag,rad", "db,deg" or "db,rad", with a minus '
                f'as in "re,-im" for a negated column, not {pair!r}'
            )
        if pair and not isinstance(self.column, tuple):
            raise ValueError(
                f"pair says what two columns are, so {option('column')} must give two of them"
            )
        if sweep is not None and not (
            _is_key(sweep) and (sweep.strip() if isinstance(sweep, str) else sweep >= 1)
        ):
            raise ValueError(
                f'sweep must be a number from 1, or an analysis like "ac", not {sweep!r}'
            )

    @property
    def keys(self) -> tuple[int | str, ...]:
        """The places or names by which the values are asked for."""
        if isinstance(self.column, tuple):
            return self.column
        return () if self.column is None else (self.column,)

    @property
    def names(self) -> list[str]:
        """Those of them that are names."""
        return [key for key in self.keys if type(key) is str]

    def refuse(self, kind: str, *options: str) -> None:
        """Raise if any of these options is given, since a file of this kind has no use for it."""
        for name in options:
            if getattr(self, name) is not None:
                raise ValueError(f"{option(name)} does not apply to {kind}; leave it out")


def _is_key(key: object) -> bool:
    return isinstance(key, Integral | str) and not isinstance(key, bool)
