"""The tables that ngspice prints for `.print` and `print`, amid whatever else it says.

A table has as many traces as fit the page's width, and repeats its header on each page. Its rows
are numbered, so none can be lost unseen.
"""

from __future__ import annotations

import array
import re
from dataclasses import dataclass, field

import numpy as np

from mmfbo._files.dialect import quoted
from mmfbo._files.options import Options
from mmfbo._files.points import Points, Values, joined
from mmfbo._files.text import chunks
from mmfbo._files.traces import Plot, read_traces

_HEADER = re.compile(r"^[ \f]*+Index[ \t]++\S.*\n\s*+-{20}", re.MULTILINE)
_SCALE = re.compile(r"time|frequency|.*sweep\)?", re.IGNORECASE)
_DATE = re.compile(r"\s\w{3} \w{3} +[0-9]+ [0-9:]{8}.*")
_INDEX_WIDTH, _WIDTH = 8, 16  # of the header's fields; a complex trace has two


@dataclass
class _Table:
    title: str
    header: str
    complex_cells: list[bool]  # for each cell of a row, whether it opens a complex value
    numbers: array.array[float] = field(default_factory=lambda: array.array("d"))
    lines: list[int] = field(default_factory=list)


def is_printed(text: str) -> bool:
    """Whether the text has such a table."""
    return "Index" in text and _HEADER.search(text) is not None


def has_scale(text: str) -> bool:
    """Whether the first table has the swept variable after its index, as it does by default."""
    header = _HEADER.search(text)
    return bool(header and _SCALE.fullmatch(header[0].split()[1]))


def read_printed(text: str, options: Options) -> Points:
    """Return the trace that `options.column` names, from all of its pages."""
    plots: list[Plot] = []
    for plot in map(_plot, _tables(text)):
        last = plots[-1] if plots else plot
        same = plots and (last.title, last.scale, last.names[1]) == (plot.title, 1, plot.names[1])
        # A name that comes again belongs to another run of the same analysis.
        fresh = all(name not in last.names for name in plot.names[2:])
        if same and fresh and np.array_equal(last.columns[1], plot.columns[1]):
            last.names.extend(plot.names[2:])
            last.columns.extend(plot.columns[2:])
        else:
            plots.append(plot)
    return read_traces(plots, options)


def _tables(text: str) -> list[_Table]:
    tables: list[_Table] = []
    title = header = said = ""
    in_harmonics = False  # The table of `.four` numbers its rows too.
    for number, line in ((at + i, s) for at, lines in chunks(text) for i, s in enumerate(lines)):
        words = line.replace(",", ", ").split()
        if not words or words[0].startswith("---"):
            continue
        if words[0] == "Index" and len(words) > 1:
            title, header = _DATE.sub("", said).strip(), line.strip()
            in_harmonics = False
            continue
        if in_harmonics or words[:2] == ["Harmonic", "Frequency"]:
            in_harmonics, said = True, line
            continue
        try:
            row = [float(word.removesuffix(",")) for word in words]
        except ValueError:
            row = []
        table = tables[-1] if tables else None
        expected = str(len(table.lines)) if table else None
        if header and words[0] == "0":
            table = _Table(title, header, [word.endswith(",") for word in words])
            tables.append(table)
        elif not (words[0] == expected or ((table or header) and words[0].isdecimal() and row[1:])):
            said = line
            continue
        if (
            table is None
            or header not in ("", table.header)
            or words[0] != str(len(table.lines))
            or [word.endswith(",") for word in words] != table.complex_cells
            or len(row) < 2
            or words[-1].endswith(",")
        ):
            raise ValueError(
                f"line {number}: {quoted(line)} is not the next whole row of ngspice's table; "
                "print it again, and keep error messages out of the file"
            )
        table.numbers.extend(row)
        table.lines.append(number)
        header = ""
    return tables


def _plot(table: _Table) -> Plot:
    cells = iter(np.array(table.numbers).reshape(len(table.lines), -1).T)
    opens = iter(table.complex_cells)
    columns: list[Values] = []
    for cell, is_complex in zip(cells, opens, strict=True):
        columns.append(joined(cell, next(cells)) if is_complex else cell)
        if is_complex:
            next(opens)
    names = table.header.split()
    if len(names) != len(columns):
        # An expression may have blanks in it, so the fields' widths must tell.
        names, start = ["Index"], _INDEX_WIDTH
        for column in columns[1:]:
            end = start + _WIDTH * (2 if np.iscomplexobj(column) else 1)
            names.append(table.header[start:end].strip())
            start = end
        if not all(names) or table.header[start:] or len(names) < 2:
            raise ValueError(
                f"line {table.lines[0]}: the row does not fit the names {quoted(table.header)}; "
                "print the table again"
            )
    scale = 1 if _SCALE.fullmatch(names[1]) else None
    return Plot(table.title, names, columns, np.array(table.lines, dtype=float), scale, first=1)
