"""Text formats that look like a table and are not one. They are refused by name."""

from __future__ import annotations

import re

from mmfbo._files.dialect import is_number

_JCAMP_RECORD = re.compile(r'^[ \t"]*+##([^=\n]{1,40})=(.*)', re.MULTILINE)
_JCAMP_TABLES = ("XYDATA", "XYPOINTS", "PEAKTABLE", "DATATABLE")
_ADVICE = "which is not read; export the curve as two columns"


def refuse_foreign(text: str) -> None:
    """Raise if the text is in such a format, whichever of its lines or columns were asked for."""
    if "##" in text:
        _check_jcamp(text)


def _check_jcamp(text: str) -> None:
    """Let JCAMP-DX pass only where it is a plain table: unscaled, with one point a line."""
    records = list(_JCAMP_RECORD.finditer(text))
    ends = [*(record.start() for record in records[1:]), len(text)]
    stated = None
    for record, end in zip(records, ends, strict=False):
        label = re.sub(r"[ _/-]", "", record[1]).upper()
        value = record[2].partition("$$")[0].strip(' \t",;')
        if label == "NPOINTS" and value.isdecimal():
            stated = value.lstrip("0")
        if label in ("XFACTOR", "YFACTOR", "FACTOR") and not _is_one(value):
            raise ValueError(f"the file is JCAMP-DX with a scale factor, {_ADVICE}")
        if label in _JCAMP_TABLES:
            rows = [line.partition("$$")[0] for line in text[record.end() : end].split("\n")]
            rows = [row for row in rows if row.strip()]
            if not all(map(_is_one_point, rows)) or stated not in (None, str(len(rows))):
                raise ValueError(f"the file is JCAMP-DX without one plain point a line, {_ADVICE}")


def _is_one(value: str) -> bool:
    return re.fullmatch(r"\+?1(?:[.,]0*)?(?:[eE][+-]?0+)?", value) is not None


def _is_one_point(row: str) -> bool:
    words = [word.strip(",") for word in re.findall(r'[^\s;|"]+', row) if word != ","]
    words = words[0].split(",") if len(words) == 1 else words
    return len(words) == 2 and all(map(is_number, words))
