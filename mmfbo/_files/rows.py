"""Read every row of a table, and refuse any line that might be a damaged one."""

from __future__ import annotations

import cmath
import math
import re

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._files.complex_cells import complex_number
from mmfbo._files.dialect import (
    Ambiguous,
    Line,
    is_aside,
    is_gap,
    is_number,
    is_quantity,
    is_value,
    quoted,
    seconds,
    split,
)
from mmfbo._files.layout import Layout, Lots
from mmfbo._files.spelling import option, spelling, text_option

_STAMP = re.compile(r"[0-9]([-/.:])[0-9]{1,2}\1[0-9]")


class Reader:
    """Collects the grid and the values from the one unbroken run of rows in a file."""

    def __init__(self, layout: Layout, x: int | None, ys: list[int], *, gaps: bool) -> None:
        self.layout, self.x, self.ys, self.gaps = layout, x, ys, gaps
        self.used = ys if x is None else [x, *ys]
        in_one_cell = any(y in layout.complex_columns for y in ys)
        if in_one_cell and len(ys) > 1:
            raise Ambiguous(f"these columns are complex already; pick one with {option('column')}")
        self.parts = 2 if in_one_cell else len(ys)
        self.separator = layout.dialect.separator
        self.heads = [split(line, self.separator) for _, line in layout.preamble[-1:]]
        self.last = 0  # the line of the latest row
        self.stray: Line | None = None  # the line before the first row, or after the latest

    def read(self, lots: Lots) -> Array:
        """Return (n, 3) or (n, 4): each row's line, grid point, and value or its two parts."""
        parts = []
        for first, lines in lots:
            part = self._read_clean(first, lines)
            parts.append(self._read_each(first, lines) if part is None else part)
        if self.stray and not self.last:
            self._check_edge(*self.stray)
        return np.concatenate(parts)

    def _read_clean(self, first: int, lines: list[str]) -> Array | None:
        """Read a lot with NumPy's parser, or return None if any line needs a closer look."""
        separator, width = self.separator, self.layout.width
        if not self.last or self.stray or self.layout.complex_columns or len(separator) > 1:
            return None
        if separator in ("", " "):
            regular = {len(line.split()) for line in lines} == {width}
        else:
            regular = {line.count(separator) for line in lines} == {width - 1}
        text = "\n".join(lines)
        if not regular or not text.isascii() or any(mark in text for mark in '"#!%/)\0'):
            return None
        if self.layout.dialect.decimal == ",":
            if "." in text or separator == ",":
                return None
            lines = text.replace(",", ".").split("\n")
        columns = (self.used[0], *self.ys)
        try:
            delimiter = None if separator in ("", " ") else separator
            table = np.loadtxt(lines, delimiter=delimiter, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return None
        if len(table) != len(lines) or not np.isfinite(table).all():
            return None
        self.last = first + len(lines) - 1
        return np.column_stack([np.arange(first, self.last + 1), table])

    def _read_each(self, first: int, lines: list[str]) -> Array:
        rows = []
        for number, line in enumerate(lines, first):
            if is_aside(line):
                continue
            cells = split(line, self.separator)
            point = self._point(cells)
            if point is None:
                self._pass_over(number, line, cells)
                continue
            if self.stray and self.last:
                at, text = self.stray
                self._check_edge(at, text)
                raise ValueError(
                    f"line {at}: {quoted(text)} breaks the data, which goes on at line {number}; "
                    + _mend()
                )
            if self.stray:
                self._check_edge(*self.stray)
            if cmath.isnan(complex(*point[1:])) and not self.gaps:
                empty = next((y for y in self.ys if is_gap(cells[y])), self.ys[0])
                raise ValueError(
                    f"line {number}: {quoted(line)} has no value in column {empty}; "
                    f"fill it in, or {spelling().keep_gap}"
                )
            self.stray, self.last = None, number
            rows.append((number, *point))
        return np.array(rows, dtype=float).reshape(-1, 2 + self.parts)

    def _point(self, cells: list[str]) -> tuple[float, ...] | None:
        """Return a sound row's grid point and its value or two parts, which are NaN for a gap."""
        columns = self.layout.columns
        end = columns.numeric[-1] + 1
        if len(cells) < end:
            return None
        # Digits where the table has ended mean that a cell was split or two rows ran together.
        if len(cells) > end and end not in columns.labels and _is_nearly_a_number(cells[end]):
            return None
        x = 0.0 if self.x is None else self._number(cells[self.x], self.x)
        if x is None or x.imag or math.isinf(x.real):
            return None
        parts = []
        for column in self.ys:
            y = math.nan if is_gap(cells[column]) else self._number(cells[column], column)
            if y is None:
                return None
            parts += [y.real, y.imag] if self.parts > len(self.ys) else [y.real]
        heading = not self.last and "nan" not in cells[self.ys[0]].lower()
        if self.x is None and math.isnan(parts[0]) and heading:
            return None  # a lone heading such as "NA"
        return x.real, *parts

    def _number(self, cell: str, column: int) -> complex | None:
        if column in self.layout.columns.clocks:
            return seconds(cell)
        if column not in self.layout.complex_columns:
            return self.layout.dialect.number(cell)
        value = complex_number(cell)
        if value is None and self.layout.complex_columns[column]:
            return self.layout.dialect.number(cell)
        return value

    def _pass_over(self, number: int, line: str, cells: list[str]) -> None:
        """Leave out a line of the preamble or the footer."""
        if self.last and (cells in self.layout.columns.headers or cells in self.heads):
            return  # paged output repeats its header
        if self.last and not self.stray:
            self._check_edge(number, line)
        words = [word for word in re.split(r'[\s;|"]+|,(?![0-9])', line) if word]
        if len(words) == 1:
            words = words[0].split(",") if not is_number(words[0]) else words
        if len(words) > 1 and all(map(is_number, words)):
            self._check_edge(number, line)
            raise ValueError(f"line {number}: {quoted(line)} does not fit the table; {_mend()}")
        if not (self.last and self.stray):
            self.stray = number, line

    def _check_edge(self, number: int, line: str) -> None:
        """Refuse a line next to the data if it looks more like a damaged row than like text."""
        cells, dialect = split(line, self.separator), self.layout.dialect
        used = [cells[i] if i < len(cells) else "" for i in self.used]
        nearly = is_gap(used[0]) or _is_nearly_a_number(used[0])
        nearly = nearly or (self.x is not None and any(map(is_number, used[0].split())))
        numbers = [word for word in re.split(r"[\s,;|]+", line.strip()) if is_number(word)]
        starts_row = len(numbers) > 1 and line.strip().startswith(numbers[0])
        # A row like "500m 100m" has no plain number. A title like "300K" may stand above the rows.
        timed = self.used[0] in self.layout.columns.clocks and seconds(used[0]) is not None
        cut = self.last > 0 and is_gap(used[-1]) and is_quantity(used[0])
        like_row = timed or cut or (_is_like_data(used[0]) and _is_like_data(used[-1]))
        if not (is_value(used[0]) or starts_row or like_row or (nearly and is_value(used[-1]))):
            if self.x is None and used[0] and nearly:
                raise ValueError(f"line {number}: {quoted(line)} is not a number; {_mend()}")
            return
        unread = [c for c, i in zip(used, self.used, strict=True) if self._number(c, i) is None]
        if len(cells) != self.layout.width:
            trouble = f"has {len(cells)} cells where the table has {self.layout.width}; {_mend()}"
        elif unread and is_number(unread[0]) and not self.layout.complex_columns:
            trouble = (
                f'has {quoted(unread[0])} where the decimal mark is "{dialect.decimal}"; mend it, '
                f"or pass {text_option('decimal', dialect.decimal)} if the other mark groups "
                "thousands"
            )
        elif unread:
            trouble = f"has {quoted(unread[0])} where a number is needed; {_mend()}"
        else:
            trouble = f"does not fit the table; {_mend()}"
        raise ValueError(f"line {number}: {quoted(line)} {trouble}")


def _mend() -> str:
    return f"mend it, or choose the rows with {spelling().line_range}"


def _is_like_data(cell: str) -> bool:
    """Whether a cell is nearly a number, and is neither a name like S21 nor a date or a time."""
    return _is_nearly_a_number(cell) and not cell[0].isalpha() and not _STAMP.search(cell)


def _is_nearly_a_number(cell: str) -> bool:
    """Whether a cell is mostly digits, or the stars or hashes of a number too wide to print."""
    digits, letters = sum(map(str.isdigit, cell)), sum(map(str.isalpha, cell))
    return (
        digits >= max(letters, 1) or is_quantity(cell) or (len(cell) > 2 and not cell.strip("*#"))
    )
