"""S-parameters from a Touchstone file, by scikit-rf.

Its parser takes numbers as one stream, so a short row or a wrong suffix would shift every value.
The rows are therefore counted here first, and it is handed only what bears on the values.
"""

from __future__ import annotations

import io
import math
import re
import sys
from dataclasses import dataclass, field

import numpy as np

from mmfbo._base.libraries import needs
from mmfbo._files.dialect import Ambiguous, Dialect, quoted
from mmfbo._files.options import Options
from mmfbo._files.points import Points
from mmfbo._files.spelling import option, text_option

_SUFFIX = re.compile(r"\.(?:[syzgh]([0-9]{1,4})p|ts)$", re.IGNORECASE)
_OPTION_LINE = re.compile(
    r"^[ \t]*+#(?=[^\n!]{0,60}\b[syzgh]\b)(?=[^\n!]{0,60}\b(?:ri|ma|db)\b)"
    r"(?:[ \t,;]*+(?:[kmg]?hz|ri|ma|db|[syzghr]|[0-9.]++)\b){2,9}+[ \t,;]*+(?:!.*)?$",
    re.IGNORECASE | re.MULTILINE,
)
_PARAMETER = re.compile(
    r"^[syzgh][(\[]?(?:([0-9])([0-9])|([0-9]{1,4})[,_ ] ?([0-9]{1,4}))[)\]]?$", re.IGNORECASE
)
# The option line's fields, each with its default first.
_FIELDS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_NOISE_ROW = 5  # numbers in a row of a two-port's noise data
_HEAD = 2**16  # characters within which the option line is sought


def is_touchstone(name: str, text: str) -> bool:
    """Whether a file's name or its option line says that it is Touchstone."""
    return bool(_SUFFIX.search(name) or _OPTION_LINE.search(text, 0, _HEAD))


def names_a_parameter(column: object) -> bool:
    """Whether a column is asked for like ``S21``, ``S10,12`` or ``S(2,1)``."""
    return isinstance(column, str) and _PARAMETER.fullmatch(column.strip()) is not None


def require_cartesian(text: str) -> None:
    """Refuse to take two columns as a real and an imaginary part, unless they are."""
    line = _OPTION_LINE.search(text, 0, _HEAD)
    if not line or not re.search(r"\bri\b", line[0].partition("!")[0], re.IGNORECASE):
        form = "db,deg" if line and re.search(r"\bdb\b", line[0], re.IGNORECASE) else "mag,deg"
        raise Ambiguous(
            "the columns are magnitudes and angles, not real and imaginary parts; pass "
            + text_option("pair", form)
        )


@dataclass
class _Network:
    """What a file says, without its comments."""

    fields: list[str] | None = None  # unit, kind of parameter and number format
    keywords: dict[str, str] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)  # where each frequency starts
    rows: list[list[float]] = field(default_factory=list)  # a frequency, then its pairs


def hint() -> str:
    """Return the advice for a Touchstone file that could not be read as a plain table."""
    example = text_option("column", "S11")
    return f"in a Touchstone file, a name like {example} gives complex values on a grid in Hz"


def read_touchstone(name: str, text: str, options: Options) -> Points:
    """Return the complex S-parameter that `options.column` names, on a grid in Hz."""
    options.refuse("an S-parameter of a Touchstone file", "grid_column", "lines", "separator")
    network = _scan(text, options.decimal)
    unit, kind, form = network.fields or [choices[0] for choices in _FIELDS]
    if kind != "s" or options.column.strip()[0] not in "sS":
        raise Ambiguous(
            f"only S-parameters are read by name, and the file holds {kind.upper()}-parameters; "
            "ask for one like S11 in a file of S-parameters, or give a column's number"
        )
    if "mixed-mode order" in network.keywords:
        raise ValueError("mixed-mode Touchstone data is not read; export single-ended parameters")
    matrix = network.keywords.get("matrix format", "full")
    ports = _count_ports(name, network, matrix)
    i, j = (int(port) for port in _PARAMETER.findall(options.column.strip())[0] if port)
    if not (1 <= i <= ports and 1 <= j <= ports):
        given = option("column", repr(options.column))
        raise Ambiguous(f"{given} is not among those of a {ports}-port network")
    # Only a full two-port matrix has an order, and by default S21 comes before S12.
    order = network.keywords.get("two-port data order", "21_12") if matrix == "full" else "12_21"
    if order not in ("12_21", "21_12"):
        raise ValueError(f"[Two-Port Data Order] must be 12_21 or 21_12, not {quoted(order)}")
    header = (
        f"[Version] 2.0\n# {unit} s {form} r 50\n[Number of Ports] {ports}\n"
        f"[Two-Port Data Order] {order}\n[Matrix Format] {matrix}\n[Network Data]\n"
    )
    try:
        # Not skrf.Network, which first tries to unpickle a file and so would run code in it.
        from skrf.io.touchstone import Touchstone
    except ImportError as error:
        raise ImportError(needs("an S-parameter by name", "scikit-rf")) from error
    version = sys.modules["skrf"].__version__
    if matrix != "full" and tuple(map(int, re.findall("[0-9]+", version)[:2])) < (1, 5):
        raise ImportError(
            f"scikit-rf {version} misreads half of a {matrix} matrix; "
            "run: pip install -U 'scikit-rf>=1.5'"
        )
    stream = io.StringIO(header + "".join(" ".join(map(repr, row)) + "\n" for row in network.rows))
    stream.name = "network.ts"
    grid, matrices = Touchstone(stream).get_sparameter_arrays()
    return Points(np.array(network.lines, dtype=float), grid, matrices[:, i - 1, j - 1])


def _scan(text: str, decimal: str | None) -> _Network:
    network, dialect = _Network(), None
    section = "network data"
    for number, whole in enumerate(text.split("\n"), 1):
        line = whole.partition("!")[0].strip(' \t\f",;').lower()
        if line.startswith("#"):
            network.fields = network.fields or _fields(number, line)
        elif line.startswith("["):
            section, _, value = line[1:].partition("]")
            network.keywords[section] = value.strip(" \t,;")
        elif line and section == "network data":
            words = [word.strip(",") for word in re.findall(r'[^\s;"]+', line) if word != ","]
            if decimal != "," and (len(words) == 1 or "." in line):
                words = [part for word in words for part in word.split(",")]
            if dialect is None or "," in line:
                dialect = Dialect(" ", decimal or ("," if "," in "".join(words) else "."), False)
            row = [entry for entry in map(dialect.number, words) if entry is not None]
            if len(row) < len(words):
                raise ValueError(f"line {number}: {quoted(whole)} is not a row of numbers")
            rows = network.rows
            if len(row) == _NOISE_ROW and rows and len(rows[-1]) == 9 and row[0] <= rows[-1][0]:
                break
            # Values come in pairs, so only a line that starts with a frequency has an odd count.
            if len(row) % 2 or not rows:
                network.lines.append(number)
                rows.append(row)
            else:
                rows[-1] += row
    return network


def _fields(number: int, line: str) -> list[str]:
    """Return the option line's fields, which may come in any order or be left out."""
    words = re.findall(r"[^\s,;]+", line[1:])
    known = {word for choices in _FIELDS for word in choices}
    if not all(word in known or word[0] in "r0123456789" for word in words):
        raise ValueError(f"line {number}: {quoted(line)} is not a Touchstone option line")
    return [next((word for word in words if word in choices), choices[0]) for choices in _FIELDS]


def _count_ports(name: str, network: _Network, matrix: str) -> int:
    """Return the number of ports, after checking that every frequency has their values."""
    if not network.rows:
        raise ValueError("there is no data")
    if matrix not in ("full", "lower", "upper"):
        raise ValueError(f"[Matrix Format] must be Full, Lower or Upper, not {quoted(matrix)}")
    suffix = _SUFFIX.search(name)
    stated = network.keywords.get("number of ports") or (suffix and suffix[1])
    if stated and not re.fullmatch("[0-9]{1,4}", stated):
        raise ValueError(f"[Number of Ports] must be a whole number, not {quoted(stated)}")
    ports = int(stated) if stated else max(math.isqrt(len(network.rows[0]) // 2), 1)
    needed = 2 * ports**2 if matrix == "full" else ports * (ports + 1)
    for number, row in zip(network.lines, network.rows, strict=True):
        if len(row) - 1 != needed:
            raise ValueError(
                f"line {number}: this frequency has {len(row) - 1} values, where a {ports}-port "
                f"Touchstone file has {needed}; mend the row, or the file's suffix"
            )
    count = network.keywords.get("number of frequencies")
    if count and count.lstrip("0") != str(len(network.rows)):
        raise ValueError(
            f"[Number of Frequencies] is {quoted(count)} but there are {len(network.rows)}; "
            "the file may have been cut short"
        )
    return ports
