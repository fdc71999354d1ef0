"""Find a file's table: its dialect, its columns and their names."""

from __future__ import annotations

import itertools
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from mmfbo._files.columns import FIRST_ROWS, UNNAMED, Columns, counts
from mmfbo._files.complex_cells import is_sum
from mmfbo._files.dialect import (
    COMMA_AND_BLANK,
    Dialect,
    Line,
    find_dialect,
    find_separator,
    is_aside,
    is_complex,
    is_datum,
    is_gap,
    is_quantity,
    is_value,
    quoted,
    seconds,
    split,
)
from mmfbo._files.spelling import option
from mmfbo._files.timebase import without_timebase

Lots = Iterable[tuple[int, list[str]]]

_LABEL = re.compile(r"^[^:\t;|,]{1,40}:[ \t;|,]*")
_WORD_AND_UNIT = re.compile(r"\S+(?: [(\[][^()\[\]]{1,20}[)\]](?!\S))?")
_MOST_PREAMBLE = 200  # lines above the data that are kept


@dataclass(frozen=True)
class Layout:
    """The shape of a table. Columns count from 0."""

    dialect: Dialect
    width: int  # cells in a usual row
    columns: Columns
    complex_columns: dict[int, bool]  # each with whether a real number may stand in it
    start: int  # the line of the first full row
    preamble: list[Line]  # the lines of text above the table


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
    sample: list[Line], lots: Lots, first: int, separator: str | None, decimal: str | None
) -> Layout:
    """Describe the table that most of the sampled lines belong to.

    Its rows are read from line `first` on, but `lots` starts at the top, where its header may be.
    """
    if not sample:
        raise ValueError("there is no data")
    separator = find_separator(sample, separator, decimal)
    rows = [(number, split(line, separator)) for number, line in sample]
    rows = [row for row in rows if sum(map(is_datum, row[1])) >= (2 if separator else 1)]
    if not rows:
        number, line = sample[len(sample) // 2]
        raise ValueError(
            f"no rows of numbers were found; line {number} reads {quoted(line)}. A row needs a "
            "grid point and a value as plain numbers, without units; "
            f"{option('separator')} names what is between them"
        )
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    rows = [row for row in rows if len(row[1]) == width]
    numeric: list[int] = []
    labels: list[int] = []
    complex_columns: dict[int, bool] = {}
    clocks: set[int] = set()
    unread: dict[int, str] = {}
    for i, column in enumerate(zip(*(cells for _, cells in rows), strict=True)):
        filled = [cell for cell in column if not is_gap(cell)]
        if not filled:
            unread[i] = max(column)
        elif _holds(is_datum, filled):
            numeric.append(i)
            if not _holds(is_value, filled):
                clocks.add(i)
            if decimal != "," and _holds(is_complex, filled):
                complex_columns[i] = any(map(is_sum, filled))
        else:
            labels.append(i)
            if _holds(is_quantity, filled):
                unread[i] = next(cell for cell in filled if not is_value(cell))
    if not numeric:
        raise ValueError(f"line {rows[0][0]}: the numbers do not line up in columns")
    real = [i for i in numeric if i not in complex_columns]
    table = [(number, [cells[i] for i in real]) for number, cells in rows]
    dialect = find_dialect(table, separator, decimal)
    start, top, preambles = _top_of_table(lots, first, separator, numeric)
    if not separator:
        _require_no_empty_column(sample, start)
    starts = {
        i: [
            v
            for row in top
            if (v := (seconds if i in clocks else dialect.number)(row[i])) is not None
        ]
        for i in real
    }
    counted = counts(starts.get(0, []))
    # A later sweep may stand under a line that names no columns, far below the one that does.
    found = ((_headers(text, separator, width, numeric, counted), text) for text in preambles)
    headers, preamble = next((pair for pair in found if pair[0]), ([], preambles[0]))
    unread = {i: cell for i, cell in unread.items() if cell or _is_named(i, headers)}
    unmatched = tuple(
        line
        for _, line in preamble[-2:]
        if not any(all(name in line for name in names[1:] or names) for names in headers)
    )
    columns = Columns(numeric, labels, headers, starts, frozenset(clocks), unread, unmatched)
    return Layout(dialect, width, columns, complex_columns, start, preamble)


def _holds(kind: Callable[[str], bool], cells: list[str]) -> bool:
    # A column that is half numbers is a damaged one, which must not pass for labels.
    return 3 * sum(map(kind, cells)) >= len(cells)


def _is_named(column: int, headers: list[list[str]]) -> bool:
    return any(names[column : column + 1] not in ([], [""]) for names in headers)


def _require_no_empty_column(sample: list[Line], start: int) -> None:
    """Refuse a lone column beside a named and empty one: it is a grid that lost its values."""
    for (_, above), (number, line) in itertools.pairwise(sample):
        if number == start and line.endswith("\t") and all(split(above, "\t")[1:2] or [""]):
            raise ValueError(f"line {number}: there are no values under {quoted(above)}")


def _top_of_table(
    lots: Lots, first: int, separator: str, numeric: list[int]
) -> tuple[int, list[list[str]], list[list[Line]]]:
    """Return the line of the first row, the first rows, and the text above them.

    That text is in runs, nearest first: there are several if rows come before line `first`.
    """
    runs: deque[list[Line]] = deque(maxlen=_MOST_PREAMBLE)
    text: deque[Line] = deque(maxlen=_MOST_PREAMBLE)
    rows: list[list[str]] = []
    start = 0
    for number, line in ((at + i, line) for at, lines in lots for i, line in enumerate(lines)):
        if number < first and runs and not text and line.lstrip()[:1].isdigit():
            continue  # the rows of an earlier sweep
        cells = split(line, separator)
        if _is_row(cells, numeric) and not is_aside(line):
            if text:
                runs.appendleft(list(text))
                text.clear()
            if number >= first:
                start = start or number
                rows.append(cells)
        elif not start and any(map(str.isalnum, line)):
            text.append((number, line))
        if len(rows) == FIRST_ROWS:
            break
    return start or first, rows, list(runs) or [[]]


def _is_row(cells: list[str], numeric: list[int]) -> bool:
    """Whether a line is a row of the table, unlike a preamble's "14 observations"."""
    if len(cells) <= numeric[-1] or not is_datum(cells[numeric[0]]):
        return False
    return 2 * sum(is_datum(cells[i]) or is_gap(cells[i]) for i in numeric) > len(numeric)


def _headers(
    above: list[Line], separator: str, width: int, numeric: list[int], counted: bool
) -> list[list[str]]:
    """Return the rows of names and units among the last two lines, nearest first."""
    lines = [re.sub(r"^ *[#!%] *(?=\w)", "", line) for _, line in above[-2:]]
    rows = [split(line, separator) for line in lines]
    if rows and numeric[-1] < (end := len(without_timebase(rows[0]))) < len(rows[0]):
        return [row[:end] for row in reversed(rows) if len(row) >= end]
    headers: list[list[str]] = []
    for line, names in zip(reversed(lines), reversed(rows), strict=True):
        if any(names[width:]) and len(rest := split(_LABEL.sub("", line), separator)) == width:
            names = rest  # they follow a label such as "Data:"
        # R and pandas may leave out the name of the index, with its separator.
        short = counted and len(names) == width - 1 > 1 and not any(map(is_value, names))
        unnamed = [UNNAMED, *names] if short else []
        if separator in (" ", COMMA_AND_BLANK) and len(names) != width:
            spaced = re.split(r"\s{2,}|\t", line.strip())
            with_units = _WORD_AND_UNIT.findall(line)
            names = with_units if len(spaced) != width == len(with_units) else spaced
        names = unnamed if unnamed and len(names) <= numeric[-1] and not headers else names
        # A title padded with separators has the right width, but a single cell.
        named = sum(map(bool, names)) >= min(2, len(numeric) - 1)
        if len(names) > numeric[-1] and not any(names[width:]) and named:
            if headers and not all(names[i] for i in numeric[1:]):
                break
            headers.append(names)
    return headers
