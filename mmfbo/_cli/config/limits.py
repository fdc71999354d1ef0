"""The [[target.limits]] tables of a campaign's file."""

from __future__ import annotations

import itertools
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._cli.config.reading import READ_KEYS, load, locate, read_options
from mmfbo._cli.config.table import Table, is_number
from mmfbo._problem.limits import Limit

# What each field is at a point where its file is blank: a side is open, and a point is ignored.
_OPEN = {"lower": -math.inf, "upper": math.inf, "tolerance": math.inf}
_FORMS = 'a number, the ends of a slope like [-40, -60], or like { file = "mask.csv", column = 1 }'


class Mask:
    """One field of a limit from a file. Lines join its points, and a repeated point is a step."""

    def __init__(self, table: Table, folder: Path, grid: Array | None) -> None:
        table.only("file", *READ_KEYS)
        self.path = locate(folder, table.text("file"))
        points, values, order = load(
            self.path, read_options(table), grid, gaps=True, resample=False
        )
        if order == "absent" and grid is None:
            raise ValueError(f"{self.path} has values but no grid; give the curve a grid")
        if np.iscomplexobj(values):
            raise ValueError(f"{self.path} holds complex values, but a limit is real")
        ascending = points.argsort(kind="stable")
        self.points, values = points[ascending], values[ascending]
        self._values = np.where(np.isfinite(values), values, np.nan)
        self._starts = np.flatnonzero(self.points[1:] == self.points[:-1]) + 1
        self.breaks: list[float] = self.points[[0, *self._starts, -1]].tolist()

    def between(self, low: float, high: float) -> tuple[Array, Array] | None:
        """Return the unbroken run of points that spans two neighbouring breaks, if one does."""
        if low < self.points[0] or high > self.points[-1]:
            return None
        run = int(self.points[self._starts].searchsorted(low, side="right"))
        edges = [0, *self._starts, len(self.points)]
        part = slice(edges[run], edges[run + 1])
        return self.points[part], self._values[part]


class Stated:
    """One table of limits. It makes several limits if a file of its has steps."""

    def __init__(self, table: Table, folder: Path, grid: Array | None) -> None:
        table.only(*_OPEN, "over")
        self._table, self._over = table, table.values.get("over")
        if self._over is not None and not (_are_numbers(self._over) and len(self._over) == 2):
            raise table.wrong("over", "a range of the grid, like [0, 1e6]")
        self._given: dict[str, Any] = {}
        self.masks: dict[str, Mask] = {}
        for key in (key for key in _OPEN if key in table.values):
            given = table.values[key]
            if isinstance(given, dict):
                self.masks[key] = Mask(table.table(key), folder, grid)
            elif is_number(given) or _are_numbers(given):
                self._given[key] = np.array(given, dtype=float)
            else:
                raise table.wrong(key, _FORMS)
        if self.masks and any(given.size == 2 for given in self._given.values()):
            raise ValueError(f"{table.place} has a slope and a file; give each a table of its own")

    def limits(self, grid: Array) -> list[Limit]:
        """Return the limits on this grid."""
        try:
            return self._pieces(grid) if self.masks else [Limit(**self._given, over=self._over)]
        except ValueError as error:
            raise ValueError(f"{self._table.place}: {error}") from None

    def _pieces(self, grid: Array) -> list[Limit]:
        first, last = sorted(self._over or (-math.inf, math.inf))
        first, last = max(first, grid.min()), min(last, grid.max())
        for mask in self.masks.values():
            if not max(first, mask.points[0]) < min(last, mask.points[-1]):
                raise ValueError(
                    f"{mask.path} covers {mask.points[0]:.10g} to {mask.points[-1]:.10g}, which is "
                    "outside the grid or over; check that all have the same unit"
                )
        breaks = [at for mask in self.masks.values() for at in mask.breaks if first < at < last]
        pieces = []
        for low, high in itertools.pairwise(sorted({first, *breaks, last})):
            fields = dict(self._given)
            for key, mask in self.masks.items():
                if run := mask.between(low, high):
                    # A limit takes two values for the ends of its range.
                    at = np.array([low, high]) if len(grid) == 2 else grid
                    values = np.interp(at, *run)
                    fields[key] = np.where(np.isnan(values), _OPEN[key], values)
                    _warn_if_unseen(mask.path, key, run, grid)
            if any(np.isfinite(fields.get(side, math.inf)).any() for side in ("lower", "upper")):
                pieces.append(Limit(**fields, over=(low, high)))
        if not pieces:
            raise ValueError("it has no lower or upper value within its range")
        return pieces


def _warn_if_unseen(path: Path, key: str, run: tuple[Array, Array], grid: Array) -> None:
    """Warn of a notch in a mask: a point much stricter than the grid points on both sides."""
    points, strictness = run[0], run[1] * (1 if key == "lower" else -1)
    ordered = np.sort(grid)
    seen = np.interp(ordered, points, strictness)
    after = ordered.searchsorted(points).clip(1, len(grid) - 1)
    excess = strictness - np.maximum(seen[after - 1], seen[after])
    # Less than a twentieth of the mask's range is the scatter of one drawn from a measurement.
    extent = np.fmax.reduce(strictness) - np.fmin.reduce(strictness)
    unseen = (excess > extent / 20) & (points > ordered[0]) & (points < ordered[-1])
    if unseen.any():
        warnings.warn(
            f"{path} is stricter at {points[unseen.argmax()]:.10g} than at the grid points on "
            "both sides, which are all that count; add a grid point there",
            stacklevel=2,
        )


def _are_numbers(given: object) -> bool:
    return isinstance(given, list) and bool(given) and all(map(is_number, given))
