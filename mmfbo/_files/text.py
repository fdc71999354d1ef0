"""Turn a user's file into text, whatever saved it."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator

from mmfbo._files.spelling import option, text_option

MAX_BYTES = 256 * 2**20

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a workbook or a zip archive, not text",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"\x93NUMPY": "a NumPy array, not text",
    b"SQLite format 3": "a database, such as a checkpoint; name a text file instead",
    b"\x89HDF": "HDF5; export the data as CSV",
    b"MATLAB 5.0": "a MATLAB file; export the data as CSV",
    b"%PDF-": "a PDF document; export the data as CSV",
    b"{\\rtf": "rich text; save it as plain text",
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_STRAY_CONTROLS = 4  # a serial log may have a few, such as its start-of-text marks
_PADDED_TEXT = re.compile(r'^[ \t"]*+(?:[^\W\d]|[#!%\[<;*$]).*', re.MULTILINE)
_OPENS_CELL = re.compile(r'(?:^|[,;\t|])"\w[^"]*$')
_CLOSES_CELL = re.compile(r'[^"]+"(?:[,;\t|]|$)')


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Return the content of a file or a pipe, refusing more than the limit."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        # A pipe has no size, so the read is bounded as well.
        data = b"" if size > MAX_BYTES else file.read((size or MAX_BYTES) + 1)
    if max(size, len(data)) > MAX_BYTES:
        raise ValueError(f"the file is over the limit of {MAX_BYTES >> 20} MB; export fewer points")
    return data


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zeros of UTF-16, give away."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, others, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 3 and others.count(0) < len(others) / 10:
            return name
    return None


def decode(data: bytes, encoding: str | None = None, *, fallback: str | None = None) -> str:
    """Return text with Unix line ends. `fallback` serves unmarked data that is not UTF-8."""
    for magic, kind in _BINARY.items():
        if data.startswith(magic):
            raise ValueError(f"the file is {kind}")
    marked = encoding or marked_encoding(data)
    try:
        text = data.decode(marked or "utf-8")
    except LookupError:
        given = text_option("encoding", str(encoding))
        raise ValueError(f'{given} is unknown; try "utf-8" or "cp1252"') from None
    except UnicodeDecodeError as error:
        if fallback is None or marked not in (None, "utf-8") or encoding:
            line = data[: error.start].decode(marked or "utf-8", "replace").count("\n") + 1
            advice = (
                f"name its encoding with {option('encoding')}"
                if fallback
                else "save the file as UTF-8"
            )
            raise ValueError(f"line {line} is not valid {marked or 'utf-8'}; {advice}") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode(fallback, "replace")
    # Old instruments pad the end with zeros or close it with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    head = text[:4096]
    if "\0" in head and len(_CONTROL.findall(head)) > _STRAY_CONTROLS:
        raise ValueError("the file is binary, not text; export the data as CSV")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _unpadded(text) if "\0" in text else text


def _unpadded(text: str) -> str:
    """Drop zeros that pad a name, or every line. In a lone row they may stand for lost digits."""
    if 2 * max(text.count("\0\n"), text.count("\n\0")) > text.count("\n") > 2:
        text = "\n".join(line.strip("\0") for line in text.split("\n"))
    return _PADDED_TEXT.sub(lambda line: line[0].replace("\0", ""), text)


def chunks(text: str, first: int = 1, last: int | None = None) -> Iterator[tuple[int, list[str]]]:
    """Yield lines `first` to `last` a few hundred at a time, each lot with its first number."""
    position, number = 0, 1
    while position < len(text) and (last is None or number <= last):
        end = text.find("\n", position + 2**14)
        end = len(text) if end < 0 else end
        lines = text[position:end].split("\n")
        if text.find('"', position, end) >= 0:
            _join_wrapped_cells(lines)
        kept = lines[max(first - number, 0) : None if last is None else last - number + 1]
        if kept:
            yield max(first, number), kept
        position, number = end + 1, number + len(lines)


def _join_wrapped_cells(lines: list[str]) -> None:
    """Undo a line break within a quoted cell. A blank line keeps the numbering."""
    for i in range(len(lines) - 1):
        while lines[i].count('"') % 2 and _OPENS_CELL.search(lines[i]):
            rest = next((j for j in range(i + 1, min(i + 9, len(lines))) if lines[j]), i)
            if rest == i or not _CLOSES_CELL.match(lines[rest]):
                break
            lines[i], lines[rest] = f"{lines[i]} {lines[rest]}", ""
