"""The times of an oscilloscope's export, whose rows are only counted."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

from mmfbo._base.arrays import Array
from mmfbo._files.columns import Columns, counts
from mmfbo._files.dialect import Ambiguous, Dialect, Line, is_number, is_quantity, quoted, split
from mmfbo._files.spelling import option, spelling

_UNIT = r"(?: ?[(\[]\w{1,4}[)\]])?"
_NOT_SECONDS = re.compile(r"[(\[](?!s(?:ec)?[)\]])")
_START = rf"(?:[xt][ _]?0|(?:x[ _]?)?start(?: time)?|x[ _]?or(?:g|igin)|x[ _]?zero){_UNIT}"
_INCREMENT = (
    r"(?:(?:[xt][ _]?|time )?increment|[xt][ _]?incr?|dt|delta[ _]?[xt]|hresolution|"
    rf"(?:sampl(?:e|ing)|time)[ _]?(?:interval|period|step)){_UNIT}"
)
_RATE = r"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?))(?: ?[(\[][\w/]{1,6}[)\]])?"
# A solver's step need not be that of its rows.
_OF_A_SOLVER = re.compile(r"\bdt|delta[ _]?t|step", re.IGNORECASE)
_BESIDE = r'(?<![\w.])(?<!\w )({})[ \t"=:,;|]*+([+-]?[0-9][^\s;|"]*+ ?[^\s,;|"]*+)'


class Timebase(NamedTuple):
    """What a preamble says of the times. A number is None unless it is plain, in seconds."""

    line: Line  # that gives the increment
    start: float | None
    increment: float | None
    in_columns: bool  # whether they stand under their names, in the header and its row of units

    def governs(self, columns: Columns, grid: int) -> bool:
        """Whether the grid's column only counts the rows that the increment lies between."""
        if columns.is_counter(grid):
            return True
        if not counts(columns.starts.get(grid, [])):
            return False
        if self.in_columns or _OF_A_SOLVER.search(self.line[1]):
            return self.in_columns
        # A preamble's last "key, number" may have passed for the header.
        return all(row[grid] in ("x", "X") or any(map(is_number, row)) for row in columns.headers)

    def times(self, rows: Array) -> Array | None:
        """Return the times of the rows with these numbers, if the preamble settles them."""
        if self.start is None or not self.increment or (rows[0] and not self.in_columns):
            return None
        return self.start + self.increment * rows

    def refusal(self, column: int) -> Ambiguous:
        """Return the error for a counter whose times are not settled."""
        return Ambiguous(
            f"line {self.line[0]}: {quoted(self.line[1])} gives an increment, so column {column} "
            f"only counts the rows, and their times are not clear; pass {spelling().no_grid} and "
            f"give the times as the grid, or {option('grid_column', str(column))} to keep the count"
        )


def without_timebase(names: list[str]) -> list[str]:
    """Return a header's names up to "Start" and "Increment", which have no data below them."""
    if any(_is(_INCREMENT, name) for name in names[2:]):
        return names[:2] + list(itertools.takewhile(_is_no_time, names[2:]))
    return names


def _is_no_time(name: str) -> bool:
    return not _is(f"{_START}|{_INCREMENT}", name)


def find_timebase(preamble: list[Line], dialect: Dialect) -> Timebase | None:
    """Return the start and the increment, if the lines above the data give one other than 1."""
    if len(preamble) > 1:
        names, below = (split(line, dialect.separator) for _, line in preamble[-2:])
        stated = list(zip(names, below, strict=False))[len(without_timebase(names)) :]
        first, step = (
            next((pair for pair in stated if _is(kind, pair[0])), ("", ""))
            for kind in (_START, _INCREMENT)
        )
        if is_quantity(step[1]):
            return Timebase(preamble[-1], _seconds(*first), _seconds(*step), in_columns=True)
    starts, steps = (_stated(preamble, name, dialect) for name in (_START, _INCREMENT))
    if not steps and (rates := _stated(preamble, _RATE, dialect)) and rates[0][1] != 1:
        return Timebase(rates[0][0], None, None, in_columns=False)
    if not steps or steps[0][1] == 1:
        return None
    start = starts[0][1] if len(starts) == len(steps) == 1 else None
    return Timebase(steps[0][0], start, steps[0][1], in_columns=False)


def _stated(preamble: list[Line], name: str, dialect: Dialect) -> list[tuple[Line, float | None]]:
    """Return each line that has a number beside such a name, with that number."""
    pattern = re.compile(_BESIDE.format(name), re.IGNORECASE)
    separator = "," if dialect.decimal == "." else ";"
    return [
        (line, _seconds(found[1], split(found[2], separator)[0].rstrip(",")))
        for line in preamble
        if (found := pattern.search(line[1]))
    ]


def _is(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, name, re.IGNORECASE) is not None


def _seconds(name: str, text: str) -> float | None:
    if _NOT_SECONDS.search(name):
        return None
    text = text.removesuffix("s").strip()
    return Dialect("", "," if "," in text else ".", groups=True).number(text)
