"""Pick a curve from columns that are numbers already, such as a simulator's named traces."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._files.columns import FIRST_ROWS, Columns, plain_name
from mmfbo._files.dialect import Ambiguous, listed, quoted
from mmfbo._files.options import Options
from mmfbo._files.pairs import complex_values
from mmfbo._files.points import TOO_SHORT, Points, Values
from mmfbo._files.spelling import option

_CUT_NAMES = (15, 31)  # the letters that ngspice prints of a real and of a complex trace's name


class Plot(NamedTuple):
    """One analysis of a simulator. It has several sweeps if a parameter was stepped."""

    title: str
    names: list[str]
    columns: list[Values]
    lines: Array  # where each point stands, for messages
    scale: int | None = 0  # the column that was swept
    first: int = 0  # the first column that is no row number


def chosen_points(
    columns: Sequence[Values], described: Columns, lines: Array, options: Options
) -> Points:
    """Return the grid and the values that the options pick."""
    if not len(lines):
        raise ValueError(TOO_SHORT)
    starts = {i: columns[i][:FIRST_ROWS].real.astype(float).tolist() for i in described.numeric}
    described = dataclasses.replace(described, starts=starts)
    x, ys = described.choose(options.grid_column, options.keys)
    parts = [columns[y] for y in ys]
    if len(parts) == 1:
        values = parts[0].astype(complex if parts[0].dtype.kind == "c" else float)
    elif any(part.imag.any() for part in parts):
        raise Ambiguous(f"these columns are complex already; pick one with {option('column')}")
    else:
        real = [part.real.astype(float) for part in parts]
        values = complex_values(real, [described.names(y) for y in ys], options.pair)
    if x is not None and columns[x].imag.any():
        raise Ambiguous(
            f"column {x} is complex, so it is no grid; pick one with {option('grid_column')}"
        )
    return Points(lines, None if x is None else columns[x].real.astype(float), values)


def read_traces(plots: list[Plot], options: Options) -> Points:
    """Return the trace that `options.column` names, from the one sweep that has it."""
    # An operating point is no curve.
    plots = [plot for plot in plots if len(plot.lines) > 1]
    if not plots:
        raise ValueError("the simulation has no sweep of two points or more")
    having = [plot for plot in plots if all(_own_name(plot, name) for name in options.names)]
    traces = (plot.names[plot.first + (plot.scale is not None) :] for plot in plots)
    names = dict.fromkeys(itertools.chain.from_iterable(traces))
    unpicked = not (options.keys or options.sweep) and options.grid_column is None
    if not having or (unpicked and len(names) > 1):
        wanted = " and ".join(map(quoted, options.names))
        raise Ambiguous(
            (f"no sweep has {wanted}" if wanted else f"there are {len(names)} traces")
            + f"; pick a trace by name with {option('column')} from {listed(map(quoted, names))}"
        )
    plot, rows = _sweep(having, options.sweep)

    def own(key: object) -> object:
        if isinstance(key, tuple):
            return tuple(map(own, key))
        return (_own_name(plot, key) or key) if type(key) is str else key

    grid = plot.scale if options.grid_column is None else own(options.grid_column)
    options = dataclasses.replace(options, column=own(options.column), grid_column=grid)
    first = 0 if plot.scale is None or grid in (0, *plot.names[:1]) else plot.first
    described = Columns(list(range(first, len(plot.names))), [], [plot.names])
    columns = [column[rows] for column in plot.columns]
    lines, points, values, _ = chosen_points(columns, described, plot.lines[rows], options)
    if points is not None and grid == plot.scale and not options.sort:
        points = _parted(points)
    # A complex plot stores even a gain in dB as complex.
    return Points(lines, points, values if values.imag.any() else values.real)


def _own_name(plot: Plot, wanted: str) -> str | None:
    """Return the plot's spelling of a trace's name, which a netlist may spell another way."""
    if wanted in plot.names:
        return wanted
    for spelt in (plain_name, _as_vector):
        key = spelt(wanted)
        if found := [name for name in plot.names if spelt(name) == key]:
            return wanted if len(set(found)) > 1 else found[0]
    cut = (name for name in plot.names if plot.first and len(name) in _CUT_NAMES)
    return next((name for name in cut if plain_name(wanted).startswith(plain_name(name))), None)


def _as_vector(name: str) -> str:
    name = plain_name(name).replace(" ", "")
    name = re.sub(r"^v\(([^(),]+),([^(),]+)\)$", r"v(\1)-v(\2)", name)
    name = re.sub(r"^i\(([^(),]+)\)$", r"\1#branch", name)
    return re.sub(r"^v\(([^(),]+)\)$", r"\1", name)


def _sweep(plots: list[Plot], wanted: int | str | None) -> tuple[Plot, slice]:
    """Return the plot and the rows of the only sweep, or of the one with this number or title."""
    sweeps = [(plot, rows) for plot in plots for rows in _runs(plot)]
    if isinstance(wanted, str):
        word = re.compile(rf"(?<!\w){re.escape(plain_name(wanted))}")
        found = [sweep for sweep in sweeps if word.search(plain_name(sweep[0].title))]
        # "tran" also starts a word of "DC transfer characteristic".
        found = [s for s in found if word.match(plain_name(s[0].title))] or found
    else:
        found = sweeps if wanted is None else sweeps[wanted - 1 : wanted]
    if len(found) == 1:
        return found[0]
    known = listed(f"{i} {quoted(plot.title)}" for i, (plot, _) in enumerate(sweeps, 1))
    if wanted is None:
        raise Ambiguous(f"there are {len(sweeps)} sweeps; pick one with {option('sweep')}: {known}")
    raise Ambiguous(
        f"{option('sweep', repr(wanted))} fits {len(found)} sweeps; give the number of one: {known}"
    )


def _runs(plot: Plot) -> list[slice]:
    """Return the rows of each sweep. A stepped run starts wherever the scale turns back."""
    if plot.scale is None:
        return [slice(None)]
    steps = np.sign(np.diff(plot.columns[plot.scale].real))
    back = np.flatnonzero(steps * steps[(steps != 0).argmax()] < 0) + 1
    # Turns in a row are no fresh starts: the scale goes there and back, and is refused later.
    starts = [] if (np.diff([*back, len(plot.lines)]) == 1).any() else back.tolist()
    return list(itertools.starmap(slice, itertools.pairwise([0, *starts, None])))


def _parted(scale: Array) -> Array:
    """Move apart, by the last bit, the time steps at an edge that were printed as one time."""
    places = np.arange(len(scale))
    first = np.maximum.accumulate(np.where(np.diff(scale, prepend=np.nan) == 0, 0, places))
    return scale + (places - first) * np.spacing(np.abs(scale)) if scale[-1] > scale[0] else scale
