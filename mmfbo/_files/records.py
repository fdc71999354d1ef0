"""A table with a header and one record a row, from delimited text or a workbook."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mmfbo._files import workbook
from mmfbo._files.dialect import Ambiguous, split
from mmfbo._files.options import Options
from mmfbo._files.spelling import option
from mmfbo._files.text import decode, read_bytes

Row = tuple[int, list[str]]  # its number, counted from 1 as in a spreadsheet, and its cells

_MOST_PREAMBLE = 100  # rows above the header


class Records(NamedTuple):
    """A header and the rows below it, without blank ones and comments."""

    header: list[str]
    rows: list[Row]
    separator: str


def read_records(
    path: str | os.PathLike[str], options: Options, recognised: Callable[[list[str]], int]
) -> Records:
    """Return the table under the row in which most names are `recognised`."""
    data = read_bytes(path)
    if data.startswith(workbook.MAGIC):
        sheets = workbook.read_sheets(data, options.sheet, options.decimal)
        headers = {name: _header(enumerate(rows, 1), recognised) for name, rows in sheets.items()}
        most = max(count for count, _ in headers.values())
        names = [name for name, (count, _) in headers.items() if count == most]
        if most and len(names) > 1:
            raise Ambiguous(
                f"pick a sheet with {option('sheet')} from {', '.join(map(repr, names))}"
            )
        return _below(headers[names[0]][1], enumerate(sheets[names[0]], 1), "\t")
    # The header that numpy.savetxt writes is a comment.
    text = decode(data, options.encoding, fallback="cp1252").removeprefix("# ")
    headers = {s: _header(_rows(text, s), recognised) for s in options.separator or ",;\t| "}
    # With one name, any separator finds it; the right one also finds the most other cells.
    separator = max(headers, key=lambda s: (headers[s][0], s != " " and len(headers[s][1][1])))
    return _below(headers[separator][1], _rows(text, separator), separator)


def _rows(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        yield from enumerate((split(line, " ") for line in text.split("\n")), 1)
        return
    number = 0
    try:
        reader = csv.reader(
            io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True
        )
        for number, cells in enumerate(reader, 1):
            yield number, cells
    except csv.Error as error:
        raise ValueError(f"row {number + 1} cannot be read ({error}); check its quotes") from None


def _header(rows: Iterator[Row], recognised: Callable[[list[str]], int]) -> tuple[int, Row]:
    """Return the first of the rows near the top with the most known names, and their count."""
    best: tuple[int, Row] = 0, (0, [])
    try:
        for number, cells in rows:
            names = [cell.strip() for cell in cells]
            if (count := recognised(names)) > best[0]:
                best = count, (number, names)
            if number > _MOST_PREAMBLE:
                break
    except ValueError:
        pass  # Under a wrong separator a long row is one oversized cell. The right one tells again.
    return best


def _below(header: Row, rows: Iterator[Row], separator: str) -> Records:
    trimmed = ((number, [cell.strip() for cell in cells]) for number, cells in rows)
    kept = [
        (number, cells)
        for number, cells in trimmed
        if number > header[0] and any(cells) and cells[0].partition(" ")[0] != "#"
    ]
    return Records(header[1], kept, separator)
