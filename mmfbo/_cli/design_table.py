"""The tables that `mmfbo import` reads: what each column holds, and each cell's value."""

from __future__ import annotations

import cmath
import math
import re
from collections import Counter, defaultdict, deque
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.replicates import lists_the_same
from mmfbo._base.suggest import suggest
from mmfbo._cli.config import Config
from mmfbo._cli.headings import (
    COST,
    IMAGINARY,
    MEASURE,
    OWN_COLUMNS,
    PARAMETER,
    SETTING,
    settings_of,
)
from mmfbo._cli.render.cells import as_text
from mmfbo._files.columns import plain_name
from mmfbo._files.complex_cells import complex_number
from mmfbo._files.curve import Loaded
from mmfbo._files.dialect import (
    Ambiguous,
    Dialect,
    find_dialect,
    is_complex,
    is_gap,
    is_number,
    quoted,
    split,
)
from mmfbo._files.options import Options
from mmfbo._files.points import Values, joined, real_if_possible
from mmfbo._files.records import Records, Row, read_records
from mmfbo._problem.corners import COLUMN

_FILE_COLUMNS = ("file", "filename", "path")
_POINT = re.compile(rf"(?:(.+)@)?\s*([^@]+?)({re.escape(IMAGINARY)})?")
_NUMBERED = re.compile(r"([^\W\d]+)[ \[]?([0-9]{1,7})\]?")
# Numbers in this many rows settle the decimal mark.
_SAMPLED_ROWS = 300


class _Point(NamedTuple):
    """The columns that hold a curve at one grid point."""

    at: str  # the grid point as the header spells it; empty if the columns are only numbered
    real: int
    imaginary: int | None

    @property
    def columns(self) -> list[int]:
        return [self.real] if self.imaginary is None else [self.real, self.imaginary]


class DesignTable:
    """A table with a design a row. Its attributes give columns by their place."""

    def __init__(self, path: Path, config: Config, options: Options) -> None:
        self._config = config
        records = self._read(path, options)
        self._header, self.rows = records.header, records.rows
        self._free = dict(enumerate(self._header))  # the columns not yet accounted for
        self._parameters = self._find_parameters()
        self.measures = self._find_measures()
        self._settings = self._find_settings()
        own = [*OWN_COLUMNS, *[COST] * (config.options["cost"] is not None)]
        self.own = self._take({name: [name] for name in own + [COLUMN] * bool(config.corners)})
        if config.corners and COLUMN not in self.own:
            raise ValueError(f"no column is headed {COLUMN!r}, to say where each design was run")
        self.files = self._take({name: [name] for name in config.sweeps})
        lacking = [name for name in config.measures if name not in self.measures]
        lacking += [] if self.files else config.sweeps
        if lacking and (shared := self._take({"file": list(_FILE_COLUMNS)})):
            self.files |= dict.fromkeys(lacking, shared["file"])
        self.points = self._find_points()
        self.unused = [name for name in self._free.values() if name]
        held = [i for run in self.points.values() for point in run for i in point.columns]
        if amid := [i for i in self._free if held and min(held) < i < max(held)]:
            raise ValueError(
                f"the heading {quoted(self._header[amid[0]])} stands amid the curves, but is not "
                "a grid point"
            )
        numeric = [*self._parameters.values(), *held]
        numeric += [i for point in self.measures.values() for i in point.columns]
        sampled = [*numeric, *self._settings.values()]
        self._dialect = _dialect(records, sampled, options.decimal, "evaluation" in self.own)
        self._needed = max(*numeric, *self.files.values(), 0) + 1

    def _read(self, path: Path, options: Options) -> Records:
        known = {plain_name(s) for name in self._config.parameters for s in self._spellings(name)}

        def recognised(names: list[str]) -> int:
            return len(known.intersection(map(plain_name, names)))

        records = read_records(path, options, recognised)
        if not records.header:
            raise ValueError(f"no header names the parameters {', '.join(self._config.parameters)}")
        if not records.rows:
            raise ValueError("there is no row below the header")
        return records

    def _spellings(self, name: str) -> list[str]:
        """Return the headings of a parameter. One with another unit must not pass for it."""
        return _headings(name, PARAMETER, self._config.units.get(name, ""))

    def _take(self, spellings: dict[str, list[str]]) -> dict[str, int]:
        """Return the columns with these headings. Case counts only where it tells two apart."""
        found: dict[str, int] = {}
        for fold in (False, True):
            names = {i: plain_name(name, fold=fold) for i, name in self._free.items()}
            for key, choices in spellings.items():
                for choice in () if key in found else choices:
                    wanted = plain_name(choice, fold=fold)
                    places = [i for i in self._free if names[i] == wanted]
                    if len(places) > 1:
                        raise ValueError(f"{len(places)} columns are headed {quoted(choice)}")
                    if places:
                        found[key] = places[0]
                        del self._free[places[0]]
                        break
        return found

    def _find_parameters(self) -> dict[str, int]:
        parameters = self._config.parameters
        found = self._take({name: self._spellings(name) for name in parameters})
        for name, kind in parameters.items():
            if name not in found and kind.low < kind.high:
                others = ", ".join(map(quoted, self._header[:12]))
                raise ValueError(f"no column is headed {name!r}; the header has {others}")
        return found

    def _find_measures(self) -> dict[str, _Point]:
        measures = self._config.measures.items()
        real = self._take({name: _headings(name, MEASURE, own.unit) for name, own in measures})
        imaginary = self._take({name: [self._header[i] + IMAGINARY] for name, i in real.items()})
        return {name: _Point("", i, imaginary.get(name)) for name, i in real.items()}

    def _find_settings(self) -> dict[str, int]:
        settings = next(iter(settings_of(self._config.corners).values()), {})
        return self._take({key: _headings(key, SETTING, "") for key in settings})

    def _find_points(self) -> dict[str, list[_Point]]:
        curves = self._config.sweeps
        names = {spelling: name for name in curves for spelling in (name, as_text(name))}
        real: dict[str, list[tuple[int, str]]] = defaultdict(list)
        imaginary: dict[tuple[str, str], deque[int]] = defaultdict(deque)
        for i, heading in list(self._free.items()):
            found = _POINT.fullmatch(heading)
            name = found and (names.get(found[1]) if found[1] else self._only_curve())
            if found and name:
                (point,) = split(found[2].removesuffix(curves[name].grid_unit), "")
                if is_number(point):
                    del self._free[i]
                    if found[3]:
                        imaginary[name, point].append(i)
                    else:
                        real[name].append((i, point))

        def partner(name: str, point: str) -> int | None:
            # Replicates share a heading, and pair up in their order.
            return imaginary[name, point].popleft() if imaginary[name, point] else None

        return {
            name: [_Point(point, i, partner(name, point)) for i, point in columns]
            for name, columns in (real or self._numbered()).items()
        }

    def _only_curve(self) -> str | None:
        return next(iter(self._config.sweeps)) if len(self._config.sweeps) == 1 else None

    def _numbered(self) -> dict[str, list[tuple[int, str]]]:
        """Return columns like y0, y1, ... that have one value a grid point, without its place."""
        series: dict[str, list[tuple[int, int]]] = defaultdict(list)
        for i, heading in self._free.items():
            if found := _NUMBERED.fullmatch(heading):
                series[found[1].rstrip("_")].append((int(found[2]), i))
        columns = {}
        for stem, members in series.items():
            name = stem if stem in self._config.sweeps else self._only_curve()
            numbers, places = zip(*sorted(members), strict=True)
            size = len(self._config.curves[name].grid) if name else 0
            if name and numbers in (tuple(range(size)), tuple(range(1, size + 1))):
                if name in columns:
                    raise ValueError(f"several runs of columns could be the curve, such as {stem}")
                columns[name] = [(i, "") for i in places]
        for i, _ in (column for run in columns.values() for column in run):
            del self._free[i]
        return columns

    def text(self, row: Row, name: str) -> str:
        """Return a row's cell in one of the columns that an export has, or "" without it."""
        cells, place = row[1], self.own.get(name)
        return cells[place] if place is not None and place < len(cells) else ""

    def note(self, row: Row) -> str | None:
        """Return a row's note, without the apostrophe that kept a spreadsheet off it."""
        text = self.text(row, "note")
        return (text[1:] if as_text(text[1:]) == text else text) or None

    def design(self, row: Row) -> dict[str, float]:
        """Return a row's design, after checking that the row is whole."""
        cells = row[1]
        if len(cells) < self._needed or any(cells[len(self._header) :]):
            raise ValueError(f"it has {len(cells)} cells, but the header has {len(self._header)}")
        design = {name: float(kind.low) for name, kind in self._config.parameters.items()}
        for name, place in self._parameters.items():
            value = _value(cells[place], self._dialect, name)
            if isinstance(value, complex) or not math.isfinite(value):
                raise ValueError(f"{name} is {quoted(cells[place])}, where a number is needed")
            design[name] = value
        return design

    def corner(self, row: Row) -> int:
        """Return the place of a row's corner, after checking any settings that the row gives."""
        assert self._config.corners is not None
        names, text = self._config.corners.names, self.text(row, COLUMN).removeprefix("'")
        places = {name.lower(): place for place, name in enumerate(names)}
        if (place := places.get(text.lower())) is None:
            raise ValueError(f"there is no corner {quoted(text)}; {suggest(text, names)}")
        for key, column in self._settings.items():
            cell = row[1][column] if column < len(row[1]) else ""
            stated = settings_of(self._config.corners)[names[place]][key]
            if isinstance(stated, str):
                is_same = cell in (stated, as_text(stated))
            else:
                is_same = cmath.isclose(_value(cell, self._dialect, key), stated, rel_tol=1e-6)
            if cell and not is_same:
                raise ValueError(f"{key} is {quoted(cell)}, but the corner {text} has {stated}")
        return place

    def named(self, row: Row) -> dict[str, str]:
        """Return the file that a row names for each curve."""
        files = {name: row[1][place] for name, place in self.files.items()}
        if not all(files.values()):
            raise ValueError("it names no file; if the design failed, give the status failed")
        return files

    def curves(self, row: Row) -> dict[str, Loaded]:
        """Return the curves and the measures that a row holds."""

        def values(places: list[int | None]) -> Values:
            cells = ((row[1][i], self._header[i]) if i is not None else ("0", "") for i in places)
            return np.array([_value(cell, self._dialect, heading) for cell, heading in cells])

        curves = {}
        for name, columns in self.points.items():
            points, real, imaginary = map(list, zip(*columns, strict=True))
            y = values(real)
            if any(place is not None for place in imaginary):
                y = joined(y.real, values(imaginary).real)
            curves[name] = Loaded(y, y, "absent")
            if points[0]:
                curves[name] = _loaded(self._grid(points), y, self._config.curves[name].grid)
        for name, point in self.measures.items():
            has_failed = row[1][point.real].lower() == "failed"
            y = np.array([math.nan]) if has_failed else values([point.real])
            if point.imaginary is not None:
                y = joined(y.real, values([point.imaginary]).real)
            curves[name] = Loaded(np.zeros(1), y, "absent")
        return curves

    def _grid(self, points: list[str]) -> Array:
        # A heading is text to a spreadsheet, so it may keep a point where the cells have a comma.
        with_point = Dialect(" ", ".", groups=False)
        grid = [self._dialect.number(point) for point in points]
        if None in grid:
            grid = [with_point.number(point) for point in points]
        if None in grid:
            raise ValueError(f"the heading {quoted(points[grid.index(None)])} is not a grid point")
        return np.array(grid)


class ExportedCurves:
    """What `mmfbo export --curves` wrote: a row a grid point, and a column an evaluation."""

    def __init__(self, path: Path, config: Config, ids: list[str]) -> None:
        self._path, self._config = path, config
        try:
            records = read_records(path, Options(), lambda names: names[:2] == ["curve", "grid"])
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        if not records.header:
            raise ValueError(f"{path} is not what `mmfbo export --curves` writes")
        self._header = records.header
        self._dialect = _dialect(records, list(range(1, len(self._header))), None, exported=True)
        self._columns: dict[str, list[int]] = defaultdict(list)
        for i, heading in enumerate(self._header):
            self._columns[heading].append(i)
        # A design that was evaluated twice has two columns, which only their order tells apart.
        for name, count in Counter(ids).items():
            if len(self._columns[name]) > count:
                raise ValueError(f"{path} has more columns for {name} than the table has rows")
        self._rows: dict[str, list[Row]] = {}
        for name in config.curves:
            self._rows[name] = [row for row in records.rows if row[1][0] in (name, as_text(name))]
            if not self._rows[name]:
                raise ValueError(f"{path} has no rows for the curve {name}")
        for number, cells in records.rows:
            if len(cells) != len(self._header):
                raise ValueError(f"{path}, row {number}: it has not as many cells as the header")
        self._grids = {name: self._column(rows, 1).real for name, rows in self._rows.items()}

    def take(self, name: str) -> dict[str, Loaded]:
        """Return the curves of the next evaluation with this id."""
        if not self._columns[name]:
            raise ValueError(f"{self._path} has no column for {quoted(name)}")
        place = self._columns[name].pop(0)
        paired = self._header[place + 1 : place + 2] == [name + IMAGINARY]
        curves = {}
        for curve, rows in self._rows.items():
            y = self._column(rows, place)
            if paired:
                y = joined(y.real, self._column(rows, place + 1).real)
            curves[curve] = _loaded(self._grids[curve], y, self._config.curves[curve].grid)
        return curves

    def _column(self, rows: list[Row], place: int) -> Values:
        cells = ((row[place], f"{self._path}, row {n}: {self._header[place]}") for n, row in rows)
        return np.array([_value(cell, self._dialect, where) for cell, where in cells])


def _headings(name: str, mark: str, unit: str) -> list[str]:
    """Return the headings that a name may have: first with the `mark` that an export may add."""
    with_unit = [f"{name} {a}{unit}{b}" for a, b in ("()", "[]") if unit]
    return [as_text(name + mark), name, as_text(name), *with_unit]


def _dialect(records: Records, columns: list[int], given: str | None, exported: bool) -> Dialect:
    rows = records.rows[:_SAMPLED_ROWS]
    sample = [(number, [cells[i] for i in columns if i < len(cells)]) for number, cells in rows]
    try:
        return find_dialect(sample, records.separator, given, "row")
    except Ambiguous:
        if not exported:
            raise
        return Dialect(records.separator, "," if records.separator == ";" else ".", groups=False)


def _value(cell: str, dialect: Dialect, where: str) -> float | complex:
    """Return a cell's number, or NaN for a gap."""
    (text,) = split(cell.removeprefix("'"), "")
    if is_gap(text):
        return math.nan
    value = complex_number(text) if is_complex(text) else dialect.number(text)
    if value is None:
        raise ValueError(f"{where} is {quoted(cell)}, where a number is needed")
    return value


def _loaded(grid: Array, y: Values, wanted: Array) -> Loaded:
    # A real curve beside a complex one is exported with imaginary parts of 0.
    y = real_if_possible(y)
    if lists_the_same(grid, wanted):
        return Loaded(wanted, y, "listed")
    order = grid.argsort()
    if len(grid) > 1 and not (np.isfinite(grid).all() and np.diff(grid[order]).all()):
        raise ValueError("the grid points of a curve must be finite, and each must come once")
    if len(grid) == 1:
        return Loaded(grid, y, "absent")
    return Loaded(grid[order], y[order], "ascending" if grid[0] < grid[-1] else "descending")
