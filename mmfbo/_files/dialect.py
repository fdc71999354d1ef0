"""Work out how a file separates its cells and spells its numbers."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass

from mmfbo._files.complex_cells import complex_number
from mmfbo._files.spelling import text_option

Line = tuple[int, str]  # counted from 1, as an editor does

# The separator of "176,36, 32822,795" and of ngspice's complex tables: blanks, after any comma.
COMMA_AND_BLANK = ", "

_MOST_LISTED = 12
_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_SPACERS = " '\u2019\u00a0\u202f\u2009"
_PLAIN = {
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}|(?i:inf|infinity))"
    )
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9][0-9]{{0,2}}([{other}{_SPACERS}])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]*)?"
    )
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_CLOCK = re.compile(r"(-?)([0-9]{1,6}):([0-5][0-9]):([0-5][0-9](?:[.,][0-9]+)?)")
# What a workbook's formula is spelt as if no value was saved with it. It counts as a gap.
UNSAVED = "#FORMULA!"
_QUANTITY = re.compile(
    r"[+-]?(?:[0-9]++[.,]?[0-9]*+|[.,][0-9]++)(?:e[+-]?[0-9]++)? ?"
    r"(?:(?:meg|[afpnuµμmckgtr])[0-9]*+)?"
    r"(?:hz|ohms?|sec|min|mil|db[a-z]?|deg|rad|pa|ev|°[cf]?|[svafhwmΩ%])?",
    re.IGNORECASE,
)
_TWO_NUMBERS = re.compile(r"[0-9][0-9eE+-]* +[+-]?[0-9][0-9eE+-]*")
_GAP = re.compile(r"|[+-]?nan|n/?a|null|none|-+|#[a-z/0]+[!?]?", re.IGNORECASE)
# Spreadsheet errors such as #N/A stand where a number should: they are not comments.
_COMMENT = re.compile(r"\s*\"?(?:#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])|[!%]|//)")
_REMARK = re.compile(r"\s(?:[#!]\s|//).*")
_EMPTY = re.compile(r"[\s,;|\"]*|\s*[-=_]{3}[-=_\s]*")
# One comma within brackets, as in (-3dB,45°) or V(a,b), does not end a cell.
_COMMA_CELL = re.compile(r"((?:\([^(),]{1,40}+,[^(),]{1,40}+\)|[^,])*+),")
_WORD = re.compile(r'"([^"]*)"|([^ \t\f]+)')
# Typographic minus signs, and the full-width digits of East Asian keyboards.
_TO_ASCII = str.maketrans("−–－＋．０１２３４５６７８９", "---+.0123456789")


class Ambiguous(ValueError):
    """The file may well be sound, but an option must say how to read it."""


def quoted(line: str) -> str:
    """Return a line or a cell, short enough for a message."""
    line = line.strip()
    return repr(line if len(line) <= 60 else line[:57] + "...")


def listed(items: Iterable[str]) -> str:
    """Return the first of some choices, few enough for a message."""
    shown = list(itertools.islice(items, _MOST_LISTED + 1))
    return ", ".join(shown[:_MOST_LISTED]) + (", ..." if len(shown) > _MOST_LISTED else "")


def is_aside(line: str) -> bool:
    """Whether a line is blank, a rule or a comment, and so may stand amid the data."""
    return bool(_EMPTY.fullmatch(line) or _COMMENT.match(line))


def is_gap(cell: str) -> bool:
    """Whether a cell says that a value is missing."""
    return _GAP.fullmatch(cell) is not None


def _fits(cell: str, decimal: str) -> bool:
    return bool(_PLAIN[decimal].fullmatch(cell) or _GROUPED[decimal].fullmatch(cell))


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _fits(cell, ".") or _fits(cell, ",")


def is_complex(cell: str) -> bool:
    """Whether a cell is a complex number, and could not be a real one with a damaged comma."""
    marked = "." in cell or cell.endswith((")", "i", "j")) or "e" in cell.partition(",")[0]
    return marked and not is_number(cell) and complex_number(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a real or a complex number."""
    return is_number(cell) or is_complex(cell)


def seconds(cell: str) -> float | None:
    """Return a clock time or a duration like ``0:17:24`` in seconds, or None."""
    if not (found := _CLOCK.fullmatch(cell)):
        return None
    total = 3600 * int(found[2]) + 60 * int(found[3]) + float(found[4].replace(",", "."))
    return -total if found[1] else total


def is_datum(cell: str) -> bool:
    """Whether a cell is a number or a clock time."""
    return is_value(cell) or seconds(cell) is not None


def is_quantity(cell: str) -> bool:
    """Whether a cell stands for a number, if only an unread one like ``4k7`` or ``5 V``."""
    return cell == UNSAVED or _QUANTITY.fullmatch(cell) is not None


def split(line: str, separator: str) -> list[str]:
    """Return a line's trimmed cells. A space stands for any run of blanks, and "" for none."""
    if not line.isascii():
        line = line.translate(_TO_ASCII)
    if not separator:
        return [_REMARK.sub("", line).strip().strip('"')]
    if separator == " ":
        return [inner.strip() or bare for inner, bare in _WORD.findall(line)]
    if separator == COMMA_AND_BLANK:
        return [cell.removesuffix(",") for cell in split(line, " ") if cell != ","]
    cells = line.split(separator)
    if separator == "," and ")" in line:
        cells = _COMMA_CELL.findall(line + ",")
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    elif "#" in line or "!" in line or "//" in line:
        cells[-1] = _REMARK.sub("", cells[-1])
    return [cell.strip() for cell in cells]


def find_separator(sample: list[Line], given: str | None, decimal: str | None) -> str:
    """Return the separator, or "" for a single column."""
    separator = given or _likeliest_separator(sample, decimal)
    if separator == "," and decimal != ".":
        return _commas_in_two_roles(sample, given, decimal)
    if separator in ("\t", " ") and not given:
        cells = (split(line, separator) for _, line in sample)
        trailing = sum(any(c[-1:] == "," and is_number(c[:-1]) for c in row) for row in cells)
        if 2 * trailing > sum(any(map(is_number, line.split())) for _, line in sample):
            return COMMA_AND_BLANK
    return separator


def _commas_in_two_roles(sample: list[Line], given: str | None, decimal: str | None) -> str:
    """Decide whether commas only separate, or some are decimal marks, as in "1,5, 2,5"."""
    rows = [(number, line) for number, line in sample if sum(map(is_number, split(line, ","))) > 1]
    if not rows or any('"' in line or "." in line for _, line in rows):
        return ","
    tight = [row for row in rows if re.search("[0-9],[0-9]", row[1])]
    spaced = [row for row in rows if re.search(r"[0-9],\s+[+-]?[0-9]", row[1])]
    if decimal and spaced:
        return COMMA_AND_BLANK
    if given or 2 * len(tight) < len(rows) or not (decimal or spaced):
        return ","
    number, line = tight[0]
    comma, point = (text_option("decimal", mark) for mark in ",.")
    advice = f"pass {comma} if those without a blank after them are, or else {point}"
    if decimal:
        advice = (
            f"save it with another separator, or pass {text_option('separator', ',')} if none is"
        )
    raise Ambiguous(f"line {number}: some commas in {quoted(line)} may be decimal marks; {advice}")


def _likeliest_separator(sample: list[Line], decimal: str | None) -> str:
    """Return the separator that makes a table of the most lines."""
    rows: dict[str, list[Line]] = {}
    share: dict[str, float] = {}
    for separator in "\t;|, ":
        rows[separator], share[separator] = [], 0.0
        for number, line in sample:
            if separator != " " and separator not in line:
                continue
            cells = [cell for cell in split(line, separator) if cell]
            # In "1,5 200,5" the space separates; it does not group the digits of 5 200.
            if separator == "," and any(map(_TWO_NUMBERS.fullmatch, cells)):
                continue
            count = sum(map(is_datum, cells))
            if count >= 2:
                rows[separator].append((number, line))
                share[separator] += count / len(cells)
    most = max(map(len, rows.values()))
    alone = [line for _, line in sample if " " not in line.strip()]
    alone = [line for line in alone if _is_lone_value(split(line, "")[0])]
    if rows[","] and len(rows[","]) == most <= len(alone):
        return _commas_alone(sample, rows[","], decimal)
    if len(alone) > most:
        return ""
    # These never occur inside a number, so they outrank a comma or a space that also fits.
    firm = max("\t;|", key=lambda separator: len(rows[separator]))
    if len(rows[firm]) > 0.5 * most:
        return firm
    return max(", \t;|", key=share.__getitem__)


def _is_lone_value(line: str) -> bool:
    # A bare "0.5,2" is a point and its value, not a complex number.
    return is_number(line) or (line.endswith((")", "i", "j")) and is_complex(line))


def _commas_alone(sample: list[Line], rows: list[Line], decimal: str | None) -> str:
    """Decide whether lines like "1,5" hold two integers or one decimal."""
    if decimal:
        return "" if decimal == "," else ","
    if any(re.search(r",0[0-9]", line) for _, line in rows):
        return ""
    number, line = rows[0]
    above = [text for at, text in sample if at < number and not is_number(text.strip())]
    if above and len(split(above[-1], ",")) == 2:
        return ","
    raise Ambiguous(
        f"line {number}: {quoted(line)} may be two columns or one number with a decimal comma; "
        f"pass {text_option('separator', ',')} for two columns or "
        f"{text_option('decimal', ',')} for one"
    )


@dataclass(frozen=True)
class Dialect:
    """How a file spells its table."""

    separator: str
    decimal: str
    groups: bool  # whether the other mark is known to group thousands

    def number(self, cell: str) -> float | None:
        """Return the value of a cell, or None if it is not a number beyond doubt."""
        if not _PLAIN[self.decimal].fullmatch(cell):
            grouped = _GROUPED[self.decimal].fullmatch(cell)
            if not grouped or (not self.groups and _EITHER.fullmatch(cell)):
                return None
            cell = cell.replace(grouped[1], "")
        return float(cell.replace(",", ".").replace("D", "e").replace("d", "e"))


def find_dialect(
    rows: list[tuple[int, list[str]]], separator: str, decimal: str | None, unit: str = "line"
) -> Dialect:
    """Settle the decimal mark from numbered rows of cells. A message calls each a `unit`."""
    if decimal:
        return Dialect(separator, decimal, groups=True)
    votes, groups = {".": 0, ",": 0}, False
    doubtful: list[tuple[int, int, str]] = []
    hundreds: set[int] = set()
    for number, cells in rows:
        for column, cell in enumerate(cells):
            if _EITHER.fullmatch(cell):
                doubtful.append((number, column, cell))
            elif (point := _fits(cell, ".")) != _fits(cell, ","):
                mark, other = ".," if point else ",."
                votes[mark] += 1
                groups |= other in cell
            elif len(cell.lstrip("+-")) == 3 and cell[-1].isdigit():
                hundreds.add(column)
    if any(votes.values()):
        return Dialect(separator, max(votes, key=votes.__getitem__), groups)
    for number, column, cell in doubtful:
        # A point is a decimal point, unless semicolons or a 998 beside a 1.002 suggest otherwise.
        if "," in cell or separator == ";" or (column in hundreds and abs(float(cell)) < 10):
            mark, other = ",." if "," in cell else ".,"
            raise Ambiguous(
                f"{unit} {number}: {quoted(cell)} may be {cell.replace(',', '.')} or "
                f"{cell.replace(mark, '')}; pass {text_option('decimal', mark)} for the first or "
                f"{text_option('decimal', other)} for the second"
            )
    return Dialect(separator, ".", groups=False)
