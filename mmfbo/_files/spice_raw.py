"""The plots of a SPICE raw file, binary or text, as ngspice and LTspice write them.

Each plot is a header of "Key: value" lines, a line for each variable, and then its points. The
header's counts are checked against the data before anything of their size is allocated.
"""

from __future__ import annotations

import array
import codecs
import re
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._files.dialect import quoted
from mmfbo._files.options import Options
from mmfbo._files.points import Points, Values, joined
from mmfbo._files.text import chunks, decode, marked_encoding
from mmfbo._files.traces import Plot, read_traces

_HEAD = 2**14  # bytes within which the counts are sought
_COUNTS = re.compile(r"^No\. Variables:.*\s+No\. Points:", re.MULTILINE)
_VARIABLE = re.compile(r"\s*[0-9]+\s+(\S.*)")
_AGAIN = "let the simulation finish, and write the file again"


class _Header(NamedTuple):
    fields: dict[str, str]  # with keys and flags in small letters
    names: list[str]
    lengths: list[int]  # of each variable; ngspice pads a short one with zeros
    points: int

    def has(self, flag: str) -> bool:
        return flag in self.fields.get("flags", "").lower().split()

    @property
    def by_ltspice(self) -> bool:
        return self.has("forward") or "ltspice" in self.fields.get("command", "").lower()


def is_raw(data: bytes) -> bool:
    """Whether a file starts with the header of a plot."""
    head = data[:_HEAD].decode(_encoding(data), "replace")
    return _COUNTS.search(head.replace("\r", "\n")) is not None


def _encoding(data: bytes) -> str:
    # Binary data soon follows the header, so only its first word can tell.
    return marked_encoding(data[:12]) or "utf-8"


def read_raw(data: bytes, options: Options) -> Points:
    """Return the trace that `options.column` names. A point counts as a line."""
    options.refuse("a SPICE raw file", "separator", "decimal", "lines", "sheet")
    encoding = _encoding(data)
    if encoding == "utf-16" and data.startswith(codecs.BOM_UTF16_LE):
        encoding = "utf-16-le"
    if not (first := _marker(encoding).search(data)) or not first["binary"]:
        data = decode(data, options.encoding, fallback="cp1252").encode("utf-8", "replace")
        encoding = "utf-8"
    marker, title = _marker(encoding), "Title:".encode(encoding)
    plots: list[Plot] = []
    start = 0
    while start < len(data):
        if not (found := marker.search(data, start)):
            raise ValueError(
                f'a plot of the SPICE raw file has no "Values:" or "Binary:"; {_AGAIN}'
            )
        named = options.encoding if found["binary"] and encoding == "utf-8" else encoding
        head = data[start : found.start()]
        header = _header(decode(head, None if named == "utf-8" else named, fallback="cp1252"))
        if found["binary"]:
            columns, start = _binary(header, data, found.end(), title)
        else:
            end = data.find(title, found.end())
            start = len(data) if end < 0 else end
            columns = _text(header, data[found.end() : start].decode(encoding, "replace"))
        plots.append(_plot(header, columns))
    return read_traces(plots, options)


def _marker(encoding: str) -> re.Pattern[bytes]:
    """Return the pattern of the line that ends a header."""
    binary, values, blank, cr, lf = (
        re.escape(word.encode(encoding)) for word in ("Binary:", "Values:", " ", "\r", "\n")
    )
    return re.compile(b"%b(?:(?P<binary>%b)(?:%b|%b)*%b|%b)" % (lf, binary, blank, cr, lf, values))


def _header(text: str) -> _Header:
    above, _, below = text.partition("\nVariables:")
    pairs = (line.partition(":") for line in above.split("\n"))
    fields = {key.strip().lower(): value.strip() for key, _, value in pairs}
    counts = [fields.get(key, "") for key in ("no. variables", "no. points")]
    # Spectre goes on in the line "Variables:", and orders its bytes the other way.
    rest, _, below = below.partition("\n")
    variables = [found[1] for found in map(_VARIABLE.match, below.split("\n")) if found]
    if rest.strip() or not all(re.fullmatch("[0-9]{1,18}", count) for count in counts):
        raise ValueError("the header of the SPICE raw file is damaged, or of an unknown dialect")
    if not variables or len(variables) != int(counts[0]):
        raise ValueError(
            f"the SPICE raw file has {counts[0]} variables but names {len(variables)}; {_AGAIN}"
        )
    points = int(counts[1])
    # Only a tab ends a name that has blanks, such as "v(a) - v(b)".
    names = [line.split("\t" if "\t" in line.strip() else None)[0].strip() for line in variables]
    sizes = (re.search(r"\sdims=([0-9]{1,18})(?!\S)", line) for line in variables)
    return _Header(fields, names, [int(size[1]) if size else points for size in sizes], points)


def _binary(header: _Header, data: bytes, start: int, title: bytes) -> tuple[list[Values], int]:
    """Return views of the variables, and where the next plot starts."""
    count, points = len(header.names), header.points
    # The types of the scale and of the traces. LTspice keeps single precision unless told not to.
    layouts = [("<c16", "<c16")] if header.has("complex") else [("<f8", "<f8")]
    if header.by_ltspice and not header.has("complex") and not header.has("double"):
        layouts.append(("<f8", "<f4"))
    for scale, trace in layouts:
        types = [np.dtype(scale), *[np.dtype(trace)] * (count - 1)]
        row = sum(dtype.itemsize for dtype in types)
        end = start + points * row
        if end == len(data) or (end < len(data) and data.startswith(title, end)):
            break
    else:
        raise ValueError(
            f"the SPICE raw file has {len(data) - start:,} bytes of data where its {points:,} "
            f"points need {points * row:,}; {_AGAIN}"
        )
    columns: list[Values] = []
    by_trace = header.has("fastaccess")
    for dtype in types:
        stride = dtype.itemsize if by_trace else row
        columns.append(np.ndarray(points, dtype, data, start if points else 0, (stride,)))
        start += dtype.itemsize * (points if by_trace else 1)
    return columns, end


def _text(header: _Header, text: str) -> list[Values]:
    """Return the variables from points that are each an index and then a value for each."""
    numbers = array.array("d")
    for _, lines in chunks(text):
        for word in " ".join(lines).replace(",", " ").split():
            try:
                numbers.append(float(word))
            except ValueError:
                message = f"the SPICE raw file has {quoted(word)} where a number is needed"
                raise ValueError(f"{message}; {_AGAIN}") from None
    width = 1 + len(header.names) * (2 if header.has("complex") else 1)
    if len(numbers) != header.points * width:
        raise ValueError(
            f"the SPICE raw file has {len(numbers):,} numbers where its {header.points:,} points "
            f"need {header.points * width:,}; {_AGAIN}"
        )
    index, *parts = np.array(numbers).reshape(-1, width).T
    if (wrong := (np.diff(index, prepend=-1) != 1) & (index != 0)).any():
        raise ValueError(f"point {wrong.argmax()} of the SPICE raw file is out of step; {_AGAIN}")
    return list(map(joined, parts[::2], parts[1::2])) if header.has("complex") else parts


def _plot(header: _Header, columns: list[Values]) -> Plot:
    # ngspice leaves the imaginary part of a frequency unset.
    scale: Array = columns[0].real
    if header.by_ltspice and header.names[0].lower() == "time":
        # LTspice uses the sign of a time as a mark, and counts from where it began to save.
        offset = header.fields.get("offset", "0")
        if not re.fullmatch(r"[+-]?[0-9]+\.?[0-9]*(?:[eE][+-]?[0-9]+)?", offset):
            raise ValueError(f"the SPICE raw file's Offset is {quoted(offset)}, not a number")
        scale = np.abs(scale) + float(offset)
    places = np.arange(header.points, dtype=float)
    traces = [
        column if length >= header.points else np.where(places < length, column, np.nan)
        for column, length in zip(columns[1:], header.lengths[1:], strict=True)
    ]
    return Plot(header.fields.get("plotname", ""), header.names, [scale, *traces], places + 1)
