"""Named numbers in a simulator's output: lines like ``name = value``, or JSON."""

from __future__ import annotations

import cmath
import contextlib
import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mmfbo._files.complex_cells import complex_number
from mmfbo._files.dialect import (
    Ambiguous,
    find_dialect,
    is_complex,
    is_gap,
    is_number,
    is_quantity,
    quoted,
    split,
)
from mmfbo._files.text import decode, read_bytes

Number = float | complex

# ngspice's `meas` and `print`, and LTspice's "name: expression=value".
_LINE = re.compile(r"\s*+(?![\"'{])([^\s=:]{1,200}+)\s*+([=:])(.*)")
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")  # and not a comparison within the expression
# For a WHEN, LTspice repeats the condition, and its result is what follows a capital AT.
_WHEN = re.compile(r"=.*?\sAT\s++(\S++)\s*+$")
_FAILED_NGSPICE = re.compile(r"\s*+\.?meas\w*+\s++\w++\s++(\S++).*\bfailed\b", re.IGNORECASE)
_FAILED_LTSPICE = re.compile(r'\s*+Measurement "([^"]++)" FAIL')
_STEPPED = re.compile(r"Measurement: (\S++)\s*+$")
_FAILURE = re.compile(
    r"(?:fail(?:ed|ure)?|error|not found)(?![\w./-])|[+-]?(?:nan\(|1\.#(?:ind|qnan))", re.IGNORECASE
)
# Where a measure was taken, further pairs, and remarks.
_TAIL = re.compile(r"\s(?:(?:at|from)\b|[^\W\d]\w{0,40}+\s*+=|#|!|//)", re.IGNORECASE)
_OBJECT = re.compile(r"^[ \t]*+(?:\[\s*+)?(\{)", re.MULTILINE)
_PREFIXES = (*"afpnuµμmkgt", "meg", "mil")
_SAME = 1e-5  # SPICE may print one measure twice, to different numbers of digits.
_MOST_FALSE_STARTS = 20  # lines that begin with a brace but are not JSON


class Found(NamedTuple):
    """The `values` of the wanted measures that a file has, NaN if failed, and its other names."""

    values: dict[str, Number]
    others: list[str]


class _Entry(NamedTuple):
    name: str
    value: str | None  # as it is spelt; None if it is a table of several
    line: int


def read_measures(path: str | os.PathLike[str], units: Mapping[str, str]) -> Found:
    """Return the measures that `units` names. A value may be followed by that unit alone."""
    try:
        text = decode(read_bytes(path), fallback="cp1252")
        faults: list[str] = []
        found = _pick([*_in_json(text, faults), *_in_lines(text)], units)
        if faults and len(found.values) < len(units):
            raise ValueError(faults[0])
        return found
    except ValueError as error:
        raise type(error)(f"{path}: {error}") from None


def read_number(text: str, unit: str = "") -> Number:
    """Return a measure's value from its text, or NaN if that says that it failed."""
    (cell,) = split(text, "")
    cell = cell.rstrip(";,").strip("\"' ")
    if is_gap(cell) or _FAILURE.match(cell):
        return math.nan
    cell = re.sub(r", ++", ",", cell) if "." in cell else cell
    # To SPICE, 5m is not five metres, nor 5F five farads.
    bare = cell.removesuffix(" " * (unit.lower() in _PREFIXES) + unit).rstrip()
    if is_complex(bare) and (pair := complex_number(bare)) is not None:
        return pair
    if is_number(bare):
        with contextlib.suppress(Ambiguous):
            if (value := find_dialect([(0, [bare])], " ", None).number(bare)) is not None:
                return value
        raise Ambiguous("its comma may be a decimal mark or group thousands; write it like 1.25")
    if is_quantity(cell) or is_number(cell.partition(" ")[0]):
        stated = f"its unit is {unit}" if unit else "the measure states no unit"
        raise Ambiguous(f"{stated} and prefixes are not read; write a plain number like 4.5e-8")
    raise ValueError("one number is needed")


def _pick(entries: list[_Entry], units: Mapping[str, str]) -> Found:
    by_name: dict[str, list[_Entry]] = {}
    for entry in entries:
        by_name.setdefault(entry.name, []).append(entry)
    others = [name for name in by_name if name not in units]
    values = {}
    for name, unit in units.items():
        # SPICE changes the case of names, so that counts only where it tells two apart.
        alike = [name] if name in by_name else [n for n in others if n.lower() == name.lower()]
        if own := [entry for spelling in alike for entry in by_name[spelling]]:
            values[name] = _value(own, unit)
            others = [other for other in others if other not in alike]
    return Found(values, others)


def _value(entries: list[_Entry], unit: str) -> Number:
    """Return the one value on which all the entries of a measure agree."""
    values = []
    for name, text, line in entries:
        if text is None:
            raise Ambiguous(f"line {line}: {name} has a value for each step; make each a corner")
        try:
            values.append(read_number(text, unit))
        except ValueError as error:
            raise type(error)(f"line {line}: {name} is {quoted(text)}, but {error}") from None
    # What is printed after a failure may be left over from before it.
    if any(map(cmath.isnan, values)):
        return math.nan
    for entry, value in zip(entries, values, strict=True):
        if not cmath.isclose(value, values[0], rel_tol=_SAME):
            raise Ambiguous(
                f"{entry.name} is {values[0]:.7g} in line {entries[0].line} and {value:.7g} in "
                f"line {entry.line}; write it once, or give each a name of its own"
            )
    return values[-1]


def _in_lines(text: str) -> Iterator[_Entry]:
    for number, line in enumerate(text.split("\n"), 1):
        if failed := _FAILED_NGSPICE.match(line) or _FAILED_LTSPICE.match(line):
            yield _Entry(failed[1], "failed", number)
        elif stepped := _STEPPED.match(line):
            yield _Entry(stepped[1], None, number)
        elif found := _LINE.match(line):
            name, mark, rest = found.groups()
            if mark == "=":
                yield _Entry(name, _without_tail(rest), number)
            elif value := _after_colon(rest):
                yield _Entry(name, value, number)


def _without_tail(rest: str) -> str:
    return _TAIL.split(rest, maxsplit=1)[0].strip()


def _after_colon(rest: str) -> str | None:
    """Return the value after a name and a colon, or None if the line is only a message."""
    value = _without_tail(rest)
    if is_quantity(value) or is_number(value.partition(" ")[0]) or _FAILURE.fullmatch(value):
        return value
    if not (equals := _EQUALS.search(rest)):
        return None
    when = _WHEN.match(rest, equals.start())
    return when[1] if when else _without_tail(rest[equals.end() :])


def _in_json(text: str, faults: list[str]) -> Iterator[_Entry]:
    """Yield the members of each object that starts a line, since a log may surround it.

    What is wrong with one that is not valid is added to `faults`.
    """
    # Objects are kept as tuples of pairs, so that a name that comes twice is seen.
    decoder = json.JSONDecoder(object_pairs_hook=tuple, parse_int=float)
    end, counted, line, false_starts = 0, 0, 1, 0
    while false_starts < _MOST_FALSE_STARTS and (found := _OBJECT.search(text, end)):
        start = found.start(1)
        line, counted = line + text.count("\n", counted, start), start
        try:
            members, end = decoder.raw_decode(text, start)
            yield from _members(members, "", line)
        except json.JSONDecodeError as error:
            if re.compile(r"\{\s*+[\"'“]").match(text, start):
                cause = error.msg[0].lower() + error.msg[1:]
                faults.append(f"line {error.lineno} is not valid JSON: {cause}")
            end, false_starts = max(start + 1, error.pos), false_starts + 1
        except RecursionError:
            raise ValueError(f"line {line}: the JSON nests too deeply") from None


def _members(pairs: tuple[tuple[str, Any], ...], prefix: str, line: int) -> Iterator[_Entry]:
    """Yield an object's values. Those of an object within it are named like ``ac.gain``."""
    for key, value in pairs:
        if isinstance(value, tuple):
            yield from _members(value, f"{prefix}{key}.", line)
        else:
            lone = value[0] if isinstance(value, list) and len(value) == 1 else value
            spelt = lone if isinstance(lone, str) else json.dumps(lone)
            yield _Entry(prefix + key.strip(), spelt, line)
