"""Find a file's table: its dialect, its columns and their names."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass

from mmfbo._files.dialect import (
    Ambiguous,
    Dialect,
    Line,
    find_dialect,
    find_separator,
    is_aside,
    is_gap,
    is_number,
    quoted,
    split,
)

Lots = Iterable[tuple[int, list[str]]]

_COUNTERS = {"", "#", "index", "idx", "id", "no", "no.", "nr", "nr.", "row", "unnamed: 0"}


@dataclass(frozen=True)
class Layout:
    """The shape of a table. Columns count from 0."""

    dialect: Dialect
    width: int  # cells in a usual row
    numeric: list[int]  # the columns that hold numbers
    labels: list[int]  # the columns that hold text
    headers: list[list[str]]  # rows of names or units above the data, nearest first
    start: int  # the line of the first full row

    def describe(self) -> str:
        """List the numeric columns, for a message."""
        names = self.headers[-1] if self.headers else [""] * self.width
        shown = [f"{i} {quoted(names[i])}" if names[i] else str(i) for i in self.numeric[:12]]
        return ", ".join(shown) + (", ..." if len(self.numeric) > 12 else "")

    def choose(self, grid: int | str | None, values: int | str | None) -> tuple[int | None, int]:
        """Return the columns of the grid (None if there is only one column) and the values."""
        y = None if values is None else self._find("column", values)
        if grid is not None:
            x = self._find("grid_column", grid)
        elif len(self.numeric) == 1 and not self.labels:
            return None, self.numeric[0]
        else:
            x = self.numeric[0]
            counter = any(names[x].casefold() in _COUNTERS for names in self.headers[-1:])
            if x == y or (counter and len(self.numeric) > 2) or any(i < x for i in self.labels):
                raise Ambiguous(
                    f"line {self.start}: it is not clear which column is the grid; pick it with "
                    f"grid_column= from {self.describe()}"
                )
        others = [i for i in self.numeric if i != x]
        if x == y or not others:
            raise Ambiguous(
                f"line {self.start}: column {x} cannot be both the grid and the values; "
                f"the columns of numbers are {self.describe()}"
            )
        if y is None and len(others) > 1:
            raise Ambiguous(
                f"line {self.start}: there are {len(others)} columns of values; pick one with "
                f"column=, by number or name, from {self.describe()} ({x} is the grid)"
            )
        return x, others[0] if y is None else y

    def _find(self, option: str, key: int | str) -> int:
        if isinstance(key, str):
            found = self._named(key, fold=False) or self._named(key, fold=True)
        else:
            found = {self.numeric[-1] + 1 + key if key < 0 else key} & set(self.numeric)
        if len(found) == 1:
            return found.pop()
        trouble = "names several columns" if found else "is not a column of numbers"
        message = f"{option}={key!r} {trouble}; pick one of {self.describe()}"
        if not all(name.isascii() for names in self.headers for name in names):
            message += "; if these names look garbled, pass encoding="
        raise Ambiguous(f"line {self.start}: {message}")

    def _named(self, name: str, *, fold: bool) -> set[int]:
        def plain(text: str) -> str:
            text = " ".join(unicodedata.normalize("NFKC", text).split())
            return text.casefold() if fold else text

        return {i for row in self.headers for i in self.numeric if plain(row[i]) == plain(name)}


def sample_lines(lots: Lots, total: int) -> list[Line]:
    """Return the first lines and an even spread of the rest, without blanks and comments."""
    stride = total // 300 + 1 | 1  # odd, so that it does not fall in step with alternating lines
    sample: list[Line] = []
    for first, lines in lots:
        step = stride if len(sample) >= 100 else 1
        for i in range(-first % step, len(lines), step):
            wanted = len(sample) < 100 or (first + i) % stride == 0
            if wanted and not is_aside(lines[i]):
                sample.append((first + i, lines[i]))
    return sample


def find_layout(
    sample: list[Line], lots: Lots, separator: str | None, decimal: str | None
) -> Layout:
    """Describe the table that most of the sampled lines belong to."""
    if not sample:
        raise ValueError("there is no data")
    if separator is None:
        separator = find_separator(sample, decimal)
    rows = [(number, split(line, separator)) for number, line in sample]
    rows = [row for row in rows if sum(map(is_number, row[1])) >= (2 if separator else 1)]
    if not rows:
        number, line = sample[len(sample) // 2]
        raise ValueError(
            f"no rows of numbers were found; line {number} reads {quoted(line)}. A row needs a "
            "grid point and a value as plain numbers, without units; separator= names what is "
            "between them"
        )
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    rows = [row for row in rows if len(row[1]) == width]
    numeric: list[int] = []
    labels: list[int] = []
    for i, column in enumerate(zip(*(cells for _, cells in rows), strict=True)):
        filled = [cell for cell in column if not is_gap(cell)]
        if filled:
            # A column that is half numbers is a damaged one, which must not pass for labels.
            is_numeric = 3 * sum(map(is_number, filled)) >= len(filled)
            (numeric if is_numeric else labels).append(i)
    if not numeric:
        raise ValueError(f"line {rows[0][0]}: the numbers do not line up in columns")
    table = [(number, [cells[i] for i in numeric]) for number, cells in rows]
    dialect = find_dialect(table, separator, decimal)
    start, headers = _find_headers(lots, separator, width, numeric)
    return Layout(dialect, width, numeric, labels, headers, start)


def _find_headers(
    lots: Lots, separator: str, width: int, numeric: list[int]
) -> tuple[int, list[list[str]]]:
    above: deque[str] = deque(maxlen=2)
    number = 1
    for number, line in ((at + i, line) for at, lines in lots for i, line in enumerate(lines)):  # noqa: B007
        cells = split(line, separator)
        if len(cells) > numeric[-1] and is_number(cells[numeric[0]]) and not is_aside(line):
            break
        if any(map(str.isalnum, line)):
            above.append(line)
    headers: list[list[str]] = []
    for line in reversed(above):
        line = re.sub(r"^ *[#!%] *(?=\w)", "", line)
        names = split(line, separator)
        if separator == " " and len(names) != width:
            names = re.split(r"\s{2,}|\t", line.strip())
        # A title padded with separators has the right width, but a single cell.
        named = sum(map(bool, names)) >= min(2, len(numeric) - 1)
        if len(names) > numeric[-1] and not any(names[width:]) and named:
            if headers and not all(names[i] for i in numeric[1:]):
                break
            headers.append(names)
    return number, headers
