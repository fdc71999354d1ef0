"""Find a file's table: its dialect, its columns and their names."""

from __future__ import annotations

import itertools
import re
from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass

from mmfbo._files.columns import Columns
from mmfbo._files.complex_cells import is_sum
from mmfbo._files.dialect import (
    COMMA_AND_BLANK,
    Dialect,
    Line,
    find_dialect,
    find_separator,
    is_aside,
    is_complex,
    is_gap,
    is_value,
    quoted,
    split,
)
from mmfbo._files.spelling import option

Lots = Iterable[tuple[int, list[str]]]

_LABEL = re.compile(r"^[^:\t;|,]{1,40}:[ \t;|,]*")


@dataclass(frozen=True)
class Layout:
    """The shape of a table. Columns count from 0."""

    dialect: Dialect
    width: int  # cells in a usual row
    columns: Columns
    complex_columns: dict[int, bool]  # each with whether a real number may stand in it
    start: int  # the line of the first full row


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
    separator = find_separator(sample, separator, decimal)
    rows = [(number, split(line, separator)) for number, line in sample]
    rows = [row for row in rows if sum(map(is_value, row[1])) >= (2 if separator else 1)]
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
    for i, column in enumerate(zip(*(cells for _, cells in rows), strict=True)):
        filled = [cell for cell in column if not is_gap(cell)]
        if filled:
            # A column that is half numbers is a damaged one, which must not pass for labels.
            is_numeric = 3 * sum(map(is_value, filled)) >= len(filled)
            (numeric if is_numeric else labels).append(i)
            if decimal != "," and 3 * sum(map(is_complex, filled)) >= len(filled):
                complex_columns[i] = any(map(is_sum, filled))
    if not numeric:
        raise ValueError(f"line {rows[0][0]}: the numbers do not line up in columns")
    real = [i for i in numeric if i not in complex_columns]
    table = [(number, [cells[i] for i in real]) for number, cells in rows]
    dialect = find_dialect(table, separator, decimal)
    start, headers = _find_headers(lots, separator, width, numeric)
    if not separator:
        _require_no_empty_column(sample, start)
    even = frozenset(i for i in real if _is_even([dialect.number(row[i]) for _, row in rows[:20]]))
    return Layout(dialect, width, Columns(numeric, labels, headers, even), complex_columns, start)


def _is_even(given: list[float | None]) -> bool:
    values = [value for value in given if value is not None]
    steps = [b - a for a, b in itertools.pairwise(values)]
    return len(steps) > 1 and all(abs(step - steps[0]) < 1e-3 * abs(steps[0]) for step in steps)


def _require_no_empty_column(sample: list[Line], start: int) -> None:
    """Refuse a lone column beside a named and empty one: it is a grid that lost its values."""
    for (_, above), (number, line) in itertools.pairwise(sample):
        if number == start and line.endswith("\t") and all(split(above, "\t")[1:2] or [""]):
            raise ValueError(f"line {number}: there are no values under {quoted(above)}")


def _find_headers(
    lots: Lots, separator: str, width: int, numeric: list[int]
) -> tuple[int, list[list[str]]]:
    above: deque[str] = deque(maxlen=2)
    number = 1
    for number, line in ((at + i, line) for at, lines in lots for i, line in enumerate(lines)):  # noqa: B007
        cells = split(line, separator)
        if len(cells) > numeric[-1] and is_value(cells[numeric[0]]) and not is_aside(line):
            break
        if any(map(str.isalnum, line)):
            above.append(line)
    headers: list[list[str]] = []
    for line in reversed(above):
        line = re.sub(r"^ *[#!%] *(?=\w)", "", line)
        names = split(line, separator)
        if any(names[width:]) and len(rest := split(_LABEL.sub("", line), separator)) == width:
            names = rest  # they follow a label such as "Data:"
        if separator in (" ", COMMA_AND_BLANK) and len(names) != width:
            names = re.split(r"\s{2,}|\t", line.strip())
        # A title padded with separators has the right width, but a single cell.
        named = sum(map(bool, names)) >= min(2, len(numeric) - 1)
        if len(names) > numeric[-1] and not any(names[width:]) and named:
            if headers and not all(names[i] for i in numeric[1:]):
                break
            headers.append(names)
    return number, headers
