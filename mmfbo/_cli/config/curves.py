"""What a campaign wants of each curve, and where a run leaves its own."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.checks import MAX_POINTS
from mmfbo._cli.config.limits import Stated
from mmfbo._cli.config.reading import IN_TOML, READ_KEYS, load, locate, overridden, read_options
from mmfbo._cli.config.table import Table, is_number
from mmfbo._files.curve import Loaded
from mmfbo._files.dialect import Ambiguous
from mmfbo._files.points import Values, require_cover, snap_ends
from mmfbo._files.spelling import Spelling
from mmfbo._problem import transforms
from mmfbo._problem.limits import Limit
from mmfbo._problem.wanted import as_given

# A curve as `Optimizer.tell` takes it: values on the grid, or a grid of its own and its values.
Told = Values | tuple[Array, Values]

_LABEL_KEYS = ("label", "unit", "grid_label", "grid_unit")
_COMMON_KEYS = ("grid", "limits", "transform", "output", *_LABEL_KEYS)
_PLAIN_KEYS = ("tolerance", "ignore")
_TRANSFORMS = '"abs", "power", "db", "phase" or "degrees"'
_A_GRID = "like { start = 0, stop = 1, points = 101 }"


@dataclass(frozen=True)
class Curve:
    """One curve to match, or to keep within limits."""

    place: str  # its table in the file
    grid: Array
    target: Values | list[Limit] | None
    tolerance: Array | None
    transform: str | None
    banded: bool  # whether the file gives a tolerance or limits
    output: str | None  # the file that a run writes; None for its standard output
    options: dict[str, Any] = field(default_factory=dict)  # how to read that file
    sources: list[Path] = field(default_factory=list)
    flipped: bool = False  # whether the grid is that of a descending file, turned round
    x_label: str | None = None  # for an axis, with its unit
    y_label: str | None = None
    grid_unit: str = ""
    unit: str = ""
    log_grid: bool = False  # whether the grid is best drawn on a logarithmic axis

    def read(
        self, path: Path, *, partial: bool = True, spelling: Spelling = IN_TOML, **overrides: Any
    ) -> Told:
        """Return a run's or a measurement's curve. Only a `partial` one may end early."""
        options = overridden(self.options, overrides)
        loaded = load(path, options, self.grid, gaps=True, resample=False, spelling=spelling)
        try:
            return self.accept(loaded, partial=partial)
        except ValueError as error:
            raise type(error)(f"{path}: {error}") from None

    def read_as_stated(self, path: Path, *, partial: bool = True) -> Told:
        """Do as `read` where no flag can give an option, so that an error says where they go."""
        try:
            return self.read(path, partial=partial)
        except Ambiguous as error:
            raise Ambiguous(f"{error}; options go under [{self.place}.output]") from None

    def accept(self, loaded: Loaded, *, partial: bool) -> Told:
        """Return a curve as the optimiser takes it, or raise if it does not suit this one."""
        points, values, order = loaded
        self.require_real_or_transformed(values)
        if order == "listed":
            return values
        if order == "absent":
            if self.flipped:
                raise Ambiguous(
                    "there is no grid and the target's descends, so the order is not clear; add a "
                    f"column with the grid, or state its order with {self.place}.grid"
                )
            return values
        points = snap_ends(points, self.grid)
        try:
            require_cover(points, self.grid)
        except ValueError as error:
            # A late start, or an end after one grid point, is rather a wrong sweep or unit.
            reached = (points[0] <= self.grid) & (self.grid <= points[-1])
            start = self.grid.argmin() if order == "ascending" else self.grid.argmax()
            if not reached[start] or np.count_nonzero(reached) < 2:
                raise
            if not partial:
                raise ValueError(f"{error}; if it ended early, keep it with --partial") from None
            warnings.warn(
                f"a curve ends before the grid of {self.place} does; it informs the search, but "
                "cannot meet the goal",
                stacklevel=2,
            )
        return points, values

    def require_real_or_transformed(self, values: Values) -> None:
        """Refuse complex values, unless a transform or a complex target says how to judge them."""
        takes_complex = self.transform or np.asarray(self.target).dtype.kind == "c"
        if np.iscomplexobj(values) and not takes_complex:
            raise Ambiguous(f"the values are complex; set {self.place}.transform to {_TRANSFORMS}")


def read_transform(table: Table) -> str | None:
    """Return the transform that a table names, if it does."""
    transform: str | None = table.text("transform", None)
    if transform not in transforms.CODES:
        raise table.wrong("transform", _TRANSFORMS)
    return transform


def read_target(table: Table, folder: Path, *, fit: bool) -> Curve:
    """Return the curve that a [target] table describes. The files of a `fit` keep replicates."""
    table.only("file", "value", *_COMMON_KEYS, *_PLAIN_KEYS, *READ_KEYS)
    plain = table.values.keys() & {"file", "value"}
    if len(plain) > 1 or not (plain or table.values.get("limits")):
        raise ValueError(
            f'{table.place} needs either file = "..." or value = a number, or else tables '
            f"[[{table.name('limits')}]]"
        )
    transform = read_transform(table)
    grid = _grid(table) if "grid" in table.values else None
    sources: list[Path] = []
    target: Any = None
    tolerance, flipped = None, False
    if plain:
        own_grid = grid is None
        grid, target, order = _plain_target(table, folder, grid, sources, fit)
        flipped = own_grid and order == "descending"
        if transform and np.iscomplexobj(target):
            target = transforms.apply(transform, target)
        target, tolerance = _with_tolerance(table, folder, grid, target, sources, fit)
    elif unused := [key for key in (*_PLAIN_KEYS, *READ_KEYS) if key in table.values]:
        raise ValueError(
            f"{table.name(unused[0])} is for a target from file or value; put a tolerance in each "
            f"limit's table, and the options for a run's file in {table.name('output')}"
        )
    stated = [Stated(entry, folder, grid) for entry in table.tables("limits")]
    masks = [mask for entry in stated for mask in entry.masks.values()]
    if grid is None:
        if not masks:
            raise table.wrong("grid", f"given with limits, {_A_GRID}")
        grid = np.unique(np.concatenate([mask.points for mask in masks]))
    if stated:
        limits = [limit for entry in stated for limit in entry.limits(grid)]
        target, tolerance = [*_as_limits(table, target, tolerance), *limits], None
    output, options = _output(table)
    return Curve(
        place=table.place,
        grid=grid,
        target=target,
        tolerance=tolerance,
        transform=transform,
        banded=bool(stated) or "tolerance" in table.values,
        output=output,
        options=options | {"replicates": True} if fit else options,
        sources=sources + [mask.path for mask in masks],
        flipped=flipped,
        **_axes(table, grid),
    )


def _plain_target(
    table: Table, folder: Path, grid: Array | None, sources: list[Path], fit: bool
) -> Loaded:
    if "value" in table.values:
        if grid is None:
            raise table.wrong("grid", f"given with value, {_A_GRID}")
        table.only("value", *_COMMON_KEYS, *_PLAIN_KEYS)
        return Loaded(grid, np.full(len(grid), float(table.number("value"))), "absent")
    sources.append(locate(folder, table.text("file")))
    options = read_options(table) | {"replicates": fit}
    loaded = load(sources[0], options, grid, gaps="ignore" in table.values)
    # A run that prints its grid would be interpolated onto 0, 1, 2, ... without a word.
    if grid is None and loaded.order == "absent":
        raise ValueError(
            f"{sources[0]} has values but no grid; add {table.name('grid')} = "
            f"{{ start = ..., stop = ..., points = {len(loaded.grid)} }}"
        )
    return loaded


def _with_tolerance(
    table: Table, folder: Path, grid: Array, target: Values, sources: list[Path], fit: bool
) -> tuple[Values, Array | None]:
    tolerance = _tolerance(table, grid, folder, sources, fit)
    if ignored := _ranges(table):
        tolerance = np.ones(len(grid)) if tolerance is None else tolerance
        for low, high in ignored:
            tolerance[(low <= grid) & (grid <= high)] = np.inf
        target = _fill_ignored(table, grid, target, tolerance)
        if fit and not table.values.get("limits"):
            # To ignore a range is not to say that the other points have a deviation of 1.
            return as_given(target, tolerance, "tolerance" in table.values)
    return target, tolerance


def _as_limits(table: Table, target: Values | None, tolerance: Array | None) -> list[Limit]:
    """Return a plain target as the limit target ± tolerance, to stand beside other limits."""
    if target is None:
        return []
    if np.iscomplexobj(target) or tolerance is None or not (tolerance > 0).all():
        raise ValueError(
            f"{table.place} has limits too, so it needs a real target and a positive tolerance"
        )
    with np.errstate(all="ignore"):
        return [Limit(target - tolerance, target + tolerance)]


def _axes(table: Table, grid: Array) -> dict[str, Any]:
    """Return the fields of a `Curve` that say how to draw it."""
    label, unit, grid_label, grid_unit = (table.text(key, "") for key in _LABEL_KEYS)

    def axis(name: str, unit: str) -> str | None:
        return f"{name} ({unit})" if name and unit else name or unit or None

    # The middle point of a logarithmic grid lies nearer the geometric mean of the ends.
    low, middle, high = np.quantile(grid, [0, 0.5, 1], method="nearest").tolist()
    geometric = math.sqrt(low) * math.sqrt(high) if 0 < 10 * low <= high else math.inf
    return {
        "x_label": axis(grid_label, grid_unit),
        "y_label": axis(label, unit),
        "grid_unit": grid_unit,
        "unit": unit,
        "log_grid": len(grid) > 2 and abs(middle - geometric) < abs(middle - (low + high) / 2),
    }


def _grid(table: Table) -> Array:
    given = table.values["grid"]
    if isinstance(given, list) and given and all(is_number(v) and math.isfinite(v) for v in given):
        return np.array(given, dtype=float)
    if not isinstance(given, dict):
        raise table.wrong("grid", "a list of numbers, or like { start = 0, stop = 1, points = 11 }")
    span = table.table("grid")
    span.only("start", "stop", "points", "log")
    start, stop = float(span.number("start")), float(span.number("stop"))
    points = span.whole("points", least=2)
    if points > MAX_POINTS:
        raise span.wrong("points", f"within the limit of {MAX_POINTS:,}")
    if not np.isfinite(stop - start) or (span.flag("log") and min(start, stop) <= 0):
        raise ValueError(f"{span.place} needs finite ends, and positive ones with log = true")
    return (np.geomspace if span.flag("log") else np.linspace)(start, stop, points)


def _tolerance(
    table: Table, grid: Array, folder: Path, sources: list[Path], fit: bool
) -> Array | None:
    given = table.values.get("tolerance")
    if given is None:
        return None
    if is_number(given):
        return np.full(len(grid), float(given))
    if not isinstance(given, dict):
        raise table.wrong("tolerance", 'a number, or like { file = "band.csv", column = 1 }')
    band = table.table("tolerance")
    band.only("file", *READ_KEYS)
    options = read_options(band)
    if "file" in given or not sources:
        sources.append(locate(folder, band.text("file")))
    elif "column" in given:
        options = overridden(read_options(table), options)
    else:
        raise band.wrong("column", "the target file's column of tolerances")
    values = load(sources[-1], options | {"replicates": fit}, grid).values
    if np.iscomplexobj(values):
        raise band.wrong("column", "a column of real numbers")
    return values


def _ranges(table: Table) -> list[list[float]]:
    ranges = table.values.get("ignore", [])
    if not isinstance(ranges, list) or not all(
        isinstance(pair, list) and len(pair) == 2 and all(map(is_number, pair)) for pair in ranges
    ):
        raise table.wrong("ignore", "a list of ranges of the grid, like [[0, 0.5], [9, inf]]")
    return [sorted(pair) for pair in ranges]


def _fill_ignored(table: Table, grid: Array, target: Values, tolerance: Array) -> Values:
    """Bridge the gaps of a target where they are ignored, since it must be finite throughout."""
    known = np.isfinite(target)
    if (needed := ~known & np.isfinite(tolerance)).any() or not known.any():
        raise ValueError(
            f"{table.name('file')} has no value at {grid[needed.argmax()]:.10g}; fill it in, or "
            f"cover it with {table.name('ignore')}"
        )
    order = grid[known].argsort()
    return np.where(known, target, np.interp(grid, grid[known][order], target[known][order]))


def _output(table: Table) -> tuple[str | None, dict[str, Any]]:
    if isinstance(table.values.get("output"), dict):
        output = table.table("output")
        output.only("file", *READ_KEYS)
        name, options = output.text("file", None), read_options(output)
    else:
        name, options = table.text("output", None), {}
    return read_output_name(table, name), options


def read_output_name(table: Table, name: str | None) -> str | None:
    """Return the file that a table gives as its `output`, once it is checked."""
    # A file shared by all runs would pass one run's curve off as another's.
    if name is not None and (Path(name).anchor or ".." in Path(name).parts):
        raise ValueError(f"{table.name('output')} must lie in the run's own folder, not at {name}")
    return name
