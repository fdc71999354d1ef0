"""The sheets of an Excel workbook as delimited text, by openpyxl."""

from __future__ import annotations

import contextlib
import dataclasses
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from typing import Any

from mmfbo._base.libraries import needs
from mmfbo._files.delimited import read_delimited
from mmfbo._files.dialect import UNSAVED, Ambiguous, is_datum
from mmfbo._files.options import Options
from mmfbo._files.points import Points
from mmfbo._files.spelling import option
from mmfbo._files.text import MAX_BYTES

MAGIC = b"PK\x03\x04"
_MOST_ROWS = 2**20  # Excel's own limit
# Rows are padded with empty cells up to their last, so a small file may stand for billions.
_MOST_CELLS = 20_000_000
_FORMULA = re.compile(rb"<(?:\w{1,20}:)?f[ />]")


def read_workbook(data: bytes, options: Options) -> Points:
    """Return the curve on the named sheet, or on the only one that has it. A row is a line."""
    options.refuse("a workbook", "separator", "encoding", "sweep")
    sheets = read_sheets(data, options.sheet, options.decimal)
    filled = {name: rows for name, rows in sheets.items() if _most_numbers(rows)} or sheets
    found: dict[str, Points | ValueError] = {}
    for name, rows in filled.items():
        # A quote is data in a cell, but would join cells in text.
        text = "\n".join("\t".join(" ".join(c.split()) for c in row) for row in rows)
        separator = "\t" if _most_numbers(rows) > 1 else None
        try:
            found[name] = read_delimited(
                text.replace('"', "''"), dataclasses.replace(options, separator=separator)
            )
        except ValueError as error:
            advice = (
                f". A cell shown as {UNSAVED} has a formula but no saved value: open the workbook "
                "in a spreadsheet program, and save it again"
            )
            found[name] = type(error)(f"sheet {name!r}: {error}{advice * (UNSAVED in text)}")
    if len(found) > 1:
        # A sheet with a damaged table still counts, or another would be read in its place.
        wanted = {name.casefold() for name in options.names}
        found = {
            name: outcome
            for name, outcome in found.items()
            if wanted <= {cell.strip().casefold() for row in filled[name] for cell in row}
        }
    if len(found) != 1:
        raise Ambiguous(f"pick a sheet with {option('sheet')} from {', '.join(map(repr, filled))}")
    (outcome,) = found.values()
    if isinstance(outcome, ValueError):
        raise outcome
    return outcome


def _most_numbers(rows: list[list[str]]) -> int:
    """Return the most numbers that two rows have, since a lone row is no table."""
    counts = sorted(sum(map(is_datum, row)) + row.count(UNSAVED) for row in rows)
    return counts[-2] if len(counts) > 1 else 0


def read_sheets(data: bytes, sheet: str | None, decimal: str | None) -> dict[str, list[list[str]]]:
    """Return the cells as text: of the named sheet, or else of every visible one."""
    _check_archive(data)
    try:
        import openpyxl
    except ImportError as error:
        raise ImportError(needs("a workbook", "openpyxl") + ", or save the sheet as CSV") from error
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that it does not keep
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            with contextlib.closing(book):
                titles = [page.title for page in book.worksheets]
                sheets = {
                    page.title: _rows(page, decimal or ".")
                    for page in book.worksheets
                    if page.title == sheet or (sheet is None and page.sheet_state == "visible")
                }
                _mark_unsaved(data, book, sheets)
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each raise their own
        raise ValueError(f"the workbook cannot be read ({error}); save the sheet as CSV") from None
    if not sheets:
        known = ", ".join(map(repr, titles))
        raise Ambiguous(f"{option('sheet', repr(sheet))} is not one of {known}")
    return sheets


def _check_archive(data: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError):
        raise ValueError("the file is a damaged workbook; save the sheet as CSV") from None
    names = [member.filename for member in members]
    if any(name.endswith(".npy") for name in names):
        raise ValueError("the file is a .npz archive; write one array with numpy.save")
    if not any(name.startswith("xl/") and name.endswith("workbook.xml") for name in names):
        raise ValueError("the file is a zip archive but no .xlsx workbook; save the sheet as CSV")
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise ValueError(f"unpacked, the workbook is over the limit of {MAX_BYTES >> 20} MB")


def _rows(page: Any, decimal: str) -> list[list[str]]:
    # Some writers state a wrong size, which would cut the table short.
    page.reset_dimensions()
    given: Iterable[tuple[object, ...]] = page.iter_rows(values_only=True)
    rows, cells, letters = [], 0, 0
    for row in given:
        rows.append([_spell(value, decimal) for value in row])
        cells, letters = cells + len(row), letters + sum(map(len, rows[-1]))
        if len(rows) > _MOST_ROWS or cells > _MOST_CELLS or letters > MAX_BYTES:
            raise ValueError(f"sheet {page.title!r} is too large")
    # A workbook leaves out the empty cells at the end of a row, and they may be gaps.
    width = max(map(len, rows), default=0)
    if width * len(rows) > _MOST_CELLS:
        raise ValueError(f"sheet {page.title!r} is too large")
    return [row + [""] * (width - len(row)) for row in rows]


def _mark_unsaved(data: bytes, book: Any, sheets: dict[str, list[list[str]]]) -> None:
    """Mark the formulas that no program has computed, which would pass for empty cells or zeros."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if name.endswith(".xml")]
        if not any(_FORMULA.search(archive.read(name)) for name in names):
            return
        stale = any(b"fullCalcOnLoad" in archive.read(n) for n in names if "workbook" in n)
    with contextlib.closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True)) as formulas:
        for title, rows in sheets.items():
            formulas[title].reset_dimensions()
            book[title].reset_dimensions()
            both = zip(formulas[title].iter_rows(), book[title].iter_rows(), strict=True)
            # A formula that gave an empty text has the type "str".
            saved = {
                (i, j): value.value
                for i, pair in enumerate(both)
                for j, (cell, value) in enumerate(zip(*pair, strict=True))
                if cell.data_type == "f" and value.data_type != "str"
            }
            # XlsxWriter saves 0 for every formula, and asks for all to be computed on loading.
            zeros = stale and all(value == 0 for value in saved.values())
            for (i, j), value in saved.items():
                if value is None or zeros:
                    rows[i][j] = UNSAVED


def _spell(value: object, decimal: str) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, rest = divmod(abs(value.total_seconds()), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}"
    if isinstance(value, float):
        # With an exponent, 1.250 cannot be taken for a thousand and more.
        text = repr(value).replace(".", decimal)
        return text if "e" in text or "n" in text else f"{text}e0"
    return "" if value is None else str(value)
