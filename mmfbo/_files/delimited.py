"""A curve from delimited text, which may hold several tables."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mmfbo._files.columns import plain_name
from mmfbo._files.dialect import Ambiguous, is_gap, is_value, split
from mmfbo._files.layout import find_layout, sample_lines
from mmfbo._files.options import Options
from mmfbo._files.pairs import complex_values
from mmfbo._files.points import Points, joined
from mmfbo._files.rows import Reader
from mmfbo._files.text import chunks
from mmfbo._files.timebase import find_timebase

_STARTS_A_ROW = re.compile(r'[\s",;|]*+[+\-−]?[.,]?[0-9]')
_BEFORE_NAMES = re.compile(r"^\s*(?:[#!%]+|//)\s*")
# A header is at most this far above its data: a row of units and a rule may lie between.
_HEADER_LINES = 3


def read_delimited(text: str, options: Options) -> Points:
    """Return the points of the one table in the text, or of the one that has the named column."""
    if options.names and (lines := _named_table(text, options)):
        options = dataclasses.replace(options, lines=lines)
    span = options.lines or (1, None)
    total = min(text.count("\n") + 1, span[1] or len(text)) - span[0]
    sample = sample_lines(chunks(text, *span), max(total, 0))
    lots = chunks(text, 1, span[1])
    layout = find_layout(sample, lots, span[0], options.separator, options.decimal)
    columns, grid = layout.columns, options.grid_column
    timebase = find_timebase(layout.preamble, layout.dialect) if grid is None else None
    if timebase and timebase.in_columns:
        grid = columns.numeric[0]
    try:
        x, ys = columns.choose(grid, options.keys)
    except Ambiguous as error:
        raise Ambiguous(f"line {layout.start}: {error}") from None
    table = Reader(layout, x, ys, gaps=options.gaps).read(chunks(text, *span))
    lines_read, own, *parts = table.T
    values = parts[0] if len(parts) == 1 else joined(*parts)
    if len(ys) == 2:
        values = complex_values(
            parts, [columns.names(y) for y in ys], options.pair, columns.unmatched
        )
    if not timebase or not len(table):
        return Points(lines_read, None if x is None else own, values)
    if x is None:
        implied = None if options.lines else timebase.times(np.arange(len(table), dtype=float))
        return Points(lines_read, None, values, implied)
    times = timebase.times(own) if timebase.governs(columns, x) else own
    if times is None:
        raise timebase.refusal(x)
    return Points(lines_read, times, values)


class _Header(NamedTuple):
    """Names that stand above rows of numbers."""

    first: int  # the line after the rows above
    names: list[list[str]]  # each line that could be the header, farthest first
    commented: bool
    apart: bool  # whether a blank line, another width or a fresh start parts it from the rows above


def _named_table(text: str, options: Options) -> tuple[int, int] | None:
    """Return the lines of the only table with the named columns, if there are several tables."""
    tables: list[_Header] = []
    for header in _headers(text, options):
        if tables:
            before = tables[-1]
            shared = header.names[0][0] == before.names[0][0]
            # An error message amid the rows, a comment, or a page's header starts no new table.
            if header.names == before.names or not (shared or header.apart):
                continue
            if header.commented and not (shared and before.commented):
                continue
        tables.append(header)
    wanted = set(map(plain_name, options.names))
    found = [i for i, table in enumerate(tables) if wanted <= set(itertools.chain(*table.names))]
    if len(tables) < 2 or len(found) != 1:
        return None
    last = options.lines[1] if options.lines else text.count("\n") + 1
    ends = [*(table.first - 1 for table in tables[1:]), last]
    return tables[found[0]].first, ends[found[0]]


def _headers(text: str, options: Options) -> Iterator[_Header]:
    first, last = options.lines or (1, None)
    above: list[str] = []
    opening = latest = ""  # the first row below the latest header, and the latest row
    for start, lines in chunks(text, first, last):
        for number, line in enumerate(lines, start):
            if not _STARTS_A_ROW.match(line):
                above.append(line)
                continue
            if above:
                separator = options.separator or next((s for s in "\t;|," if s in line), " ")
                cells = _filled(line, separator)
                texts = [other for other in above if other.strip()][-_HEADER_LINES:]
                rows = [_filled(_BEFORE_NAMES.sub("", other), separator) for other in texts]
                names = [list(map(plain_name, row)) for row in rows if _are_names(row, len(cells))]
                if names:
                    apart = (
                        not all(map(str.strip, above))
                        or len(_filled(latest, separator)) != len(cells)
                        or _filled(opening, separator)[:1] == cells[:1]
                    )
                    commented = all(map(_BEFORE_NAMES.match, texts))
                    yield _Header(number - len(above), names, commented, apart)
                    opening = line
                above = []
            opening, latest = opening or line, line


def _filled(line: str, separator: str) -> list[str]:
    return [cell for cell in split(line, separator) if cell]


def _are_names(cells: list[str], width: int) -> bool:
    return len(cells) == width > 1 and not any(is_value(cell) or is_gap(cell) for cell in cells)
