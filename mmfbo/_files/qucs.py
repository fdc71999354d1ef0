"""The variables of a Qucs dataset, which lists each in a block of its own."""

from __future__ import annotations

import math
import re

import numpy as np

from mmfbo._files.dialect import quoted
from mmfbo._files.options import Options
from mmfbo._files.points import Points, Values
from mmfbo._files.traces import Plot, read_traces

_FIRST_BLOCK = re.compile(r"^[ \t]*+<indep[ \t]", re.MULTILINE)
_OPENS = re.compile(r"<(indep|dep)\s++(\S++)\s++([^<>]+)>")
_IMAGINARY = re.compile(r"[ij](?!nf)(.+)")
_AGAIN = "let the simulation finish, and write the dataset again"


def is_dataset(text: str) -> bool:
    """Whether the text has the block of a swept variable near its start."""
    return _FIRST_BLOCK.search(text, 0, 4096) is not None


def read_dataset(text: str, options: Options) -> Points:
    """Return the variable that `options.column` names, over the innermost of its sweeps."""
    options.refuse("a Qucs dataset", "separator", "decimal", "lines")
    swept: dict[str, Values] = {}
    plots: dict[str, Plot] = {}
    blocks = _blocks(text)
    for _, (kind, name, _), values in blocks:
        if kind == "indep":
            swept[name] = values
    for number, (kind, name, over), values in blocks:
        if kind == "indep":
            sound = over.strip() == str(len(values))
        else:
            sizes = [len(swept.get(other, ())) for other in over.split()]
            sound = len(sizes) > 0 and math.prod(sizes) == len(values) > 0
        if not sound:
            raise ValueError(
                f"line {number}: {quoted(name)} has {len(values)} values, which does not fit "
                f"{quoted(over)} in the Qucs dataset; {_AGAIN}"
            )
        if kind == "dep":
            scale, lines = over.split()[0], np.arange(len(values), dtype=float) + number + 1
            grid = np.resize(swept[scale], len(values))
            plot = plots.setdefault(over, Plot(over, [scale], [grid], lines))
            plot.names.append(name)
            plot.columns.append(values)
    return read_traces(list(plots.values()), options)


def _blocks(text: str) -> list[tuple[int, tuple[str, ...], Values]]:
    """Return each block's first line, the three parts of its tag, and its values."""
    blocks = []
    tag: tuple[str, ...] = ()
    values: list[complex] = []
    first = 0
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not tag and (found := _OPENS.fullmatch(line)):
            first, tag, values = number, found.groups(), []
        elif tag and line == f"</{tag[0]}>":
            blocks.append((first, tag, np.array(values, dtype=complex)))
            tag = ()
        elif line and (tag or (blocks and line[0] in "<+-0123456789")):
            try:
                value = complex(_IMAGINARY.sub(r"\1j", line))
            except ValueError:
                tag = ()
            if not tag:
                raise ValueError(
                    f"line {number}: {quoted(line)} does not fit the Qucs dataset; {_AGAIN}"
                )
            values.append(value)
    if tag:
        raise ValueError(f"line {first}: the Qucs dataset ends within this block; {_AGAIN}")
    return blocks
