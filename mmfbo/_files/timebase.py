"""The times of an oscilloscope's export, whose rows are only counted."""

from __future__ import annotations

import re
from typing import NamedTuple

from mmfbo._base.arrays import Array
from mmfbo._files.dialect import Ambiguous, Dialect, Line, quoted, split
from mmfbo._files.spelling import option, spelling

_UNIT = r"(?: ?[(\[]s(?:ec)?[)\]])?"
_START = rf"(?:[xt][ _]?0|(?:x[ _]?)?start(?: time)?|x[ _]?or(?:g|igin)|x[ _]?zero){_UNIT}"
_INCREMENT = (
    r"(?:(?:[xt][ _]?|time )?increment|[xt][ _]?incr?|dt|delta[ _]?[xt]|hresolution|"
    rf"(?:sampl(?:e|ing)|time)[ _]?(?:interval|period|step)){_UNIT}"
)
_BESIDE = r'(?<![\w.])(?<!\w ){}[ \t"=:,;|]*+([+-]?[0-9][^\s;|"]*+ ?[^\s,;|"]*+)'


class Timebase(NamedTuple):
    """What a preamble says of the times. A number is None unless it is plain, in seconds."""

    line: Line  # that gives the increment
    start: float | None
    increment: float | None
    in_columns: bool  # whether they stand under their names, in the header and its row of units

    def times(self, counts: Array) -> Array | None:
        """Return the times of the rows with these numbers, if the preamble settles them."""
        if self.start is None or not self.increment or (counts[0] and not self.in_columns):
            return None
        return self.start + self.increment * counts

    def refusal(self, column: int) -> Ambiguous:
        """Return the error for a counter whose times are not settled."""
        return Ambiguous(
            f"line {self.line[0]}: {quoted(self.line[1])} gives an increment, so column {column} "
            f"only counts the rows, and their times are not clear; pass {spelling().no_grid} and "
            f"give the times as the grid, or {option('grid_column', str(column))} to keep the count"
        )


def without_timebase(names: list[str]) -> list[str]:
    """Return a header's names up to "Start" and "Increment", which have no data below them."""
    for i in range(2, len(names) - 1):
        if _is(_START, names[i]) and _is(_INCREMENT, names[i + 1]):
            return names[:i]
    return names


def find_timebase(preamble: list[Line], dialect: Dialect) -> Timebase | None:
    """Return the start and the increment, if the lines above the data give one other than 1."""
    if len(preamble) > 1:
        names, below = (split(line, dialect.separator) for _, line in preamble[-2:])
        if len(stated := below[len(without_timebase(names)) : len(names)]) > 1:
            return Timebase(preamble[-1], _number(stated[0]), _number(stated[1]), in_columns=True)
    starts, increments = (
        [(line, found[1]) for line in preamble if (found := pattern.search(line[1]))]
        for pattern in (re.compile(_BESIDE.format(name), re.I) for name in (_START, _INCREMENT))
    )

    def value(text: str) -> float | None:
        return _number(split(text, "," if dialect.decimal == "." else ";")[0].rstrip(","))

    if not increments or (increment := value(increments[0][1])) == 1:
        return None
    start = value(starts[0][1]) if len(starts) == len(increments) == 1 else None
    return Timebase(increments[0][0], start, increment, in_columns=False)


def _is(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, name, re.IGNORECASE) is not None


def _number(text: str) -> float | None:
    text = text.removesuffix("s").strip()
    return Dialect("", "," if "," in text else ".", groups=True).number(text)
