"""Fitting a checkpoint's rows to a problem with a parameter more or less, or a curve less.

The rows are written again, so that the file stays an ordinary one. A dropped curve's values move
to items of their own, from which they come back if the curve does.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign import records
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.store import Row, Store
from mmfbo._problem.parameters import are_unnamed, current_names
from mmfbo._problem.target import UNNAMED

_ADVICE = "state the problem as before, or choose another checkpoint"
_ON_GRID, _OWN = 0, 1  # the numbers of a dropped curve's two runs


class Layout:
    """How the stored columns and curves map to a campaign's. It refuses what cannot be mapped.

    `added` has the value that each new parameter had in the stored runs. `removed` names the
    parameters that are gone, and `dropped` and `restored` the curves that go and come back.
    `renamed` is the old name of a lone curve that now has another.
    """

    def __init__(
        self, store: Store, stored: dict[str, Any], count: int, campaign: Campaign
    ) -> None:
        self._store, self._count, self._campaign = store, count, campaign
        self.added: dict[str, float] = {}
        self.renamed: str | None = None
        self._match_corners(stored.get("corners", []))
        self.columns = self._match_parameters(stored["parameters"])
        self.removed = [name for name in self.columns if name not in campaign.space.names]
        self._parts = self._match_curves(stored["curves"])
        self.dropped = [name for name in self._parts if name not in campaign.target.curves]
        self.restored = [name for name in campaign.target.curves if name not in self._parts]
        moved = not _keeps_order(list(self._parts), list(campaign.target.curves))
        self.changes = bool(self.added or self.removed or self.dropped or self.restored or moved)

    def _match_corners(self, stored: list[Any]) -> None:
        """Only the user knows at which corner a run was made, if the file does not say."""
        corners, path = self._campaign.corners, self._store.path
        if self._count and not stored and corners is not None and len(corners) > 1:
            raise ValueError(
                f"the checkpoint {path} has runs with no corner; to keep them, resume once with "
                "the one corner at which they were made, and then add the others"
            )
        if self._count and len(stored) > 1 and corners is None:
            names = [entry[0] for entry in stored]
            raise ValueError(f"the checkpoint {path} has the corners {names}; state at least one")

    def _match_parameters(self, stored: list[dict[str, Any]]) -> list[str]:
        """Return the name that each stored column has now."""
        space, guesses = self._campaign.space, self._campaign.guesses
        old, new = current_names([entry["name"] for entry in stored], space.names), space.names
        if old == new:
            return list(new)
        unnamed = are_unnamed(old, new)
        refusal = (
            f"the checkpoint {self._store.path} has the parameters {list(old)}, but bounds has "
            f"{list(new)}"
        )
        # Without names, only its bounds show that a parameter has kept its place.
        ranges = zip(stored, space.parameters.values(), strict=False)
        shifted = unnamed and any((a["low"], a["high"]) != (b.low, b.high) for a, b in ranges)
        gone = [column for column, name in enumerate(old) if name not in new]
        if shifted or not _keeps_order(old, new) or (gone and not set(new) <= set(old)):
            raise ValueError(f"{refusal}; {_ADVICE}")
        rows = self._store.evaluations(0, self._count) if gone else ()
        if len({row.x[gone].tobytes() for row in rows}) > 1:
            raise ValueError(f"{refusal}; to stop varying a parameter, fix it at one value")
        for column, name in enumerate(new):
            if name not in old:
                values = set(guesses[:, column].tolist())
                if column in space.fixed or not self._count:
                    values = {float(space.low[column])}
                if len(values) != 1:
                    raise ValueError(
                        f"{refusal}; to keep its runs, say what value {name} had in them: give "
                        "that in x0, or resume once with the parameter fixed at it"
                    )
                self.added[name] = values.pop()
        return list(old)

    def _match_curves(self, stored: list[dict[str, Any]]) -> dict[str, slice]:
        """Return where each stored curve lies, by the name that it has now."""
        store, curves = self._store, self._campaign.target.curves
        names = [curve["name"] for curve in stored]
        if len(names) == len(curves) == 1 and not store.has(_spare(next(iter(curves)))):
            if UNNAMED not in (*names, *curves) and names != list(curves):
                self.renamed = names[0]
            names = list(curves)
        ends = np.cumsum([0, *(curve["points"] for curve in stored)]).tolist()
        parts = dict(zip(names, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))
        grid = store.get_array("grid")
        grids = {name: store.get_array(_spare(name)) for name in curves if store.has(_spare(name))}
        grids |= {name: grid[part] for name, part in parts.items()}
        now = [(name, len(wanted.grid)) for name, wanted in curves.items()]
        # A measure moves to the end once only the cost names it.
        placed = [name for name, wanted in curves.items() if not wanted.is_measure]
        if not self._count:
            # Before the first evaluation, a measure may be added or have its spelling mended.
            grids = {name: c.grid for name, c in curves.items() if c.is_measure} | grids
        if not _keeps_order(names, placed) or any(len(grids.get(n, ())) != k for n, k in now):
            raise ValueError(
                f"the checkpoint {store.path} has curves and grid points "
                f"{[(c['name'], c['points']) for c in stored]}, but target has {now}; {_ADVICE}"
            )
        for name, wanted in curves.items():
            if (moved := np.abs(grids[name] - wanted.grid) > 1e-9 * np.ptp(grids[name])).any():
                raise ValueError(
                    f"the curves in the checkpoint {store.path} are on another grid, which has "
                    f"{grids[name][moved][0]} where grid has {wanted.grid[moved][0]}; {_ADVICE}"
                )
        return parts

    def design(self, x: Sequence[float] | Array) -> Array:
        """Return a stored design with the campaign's columns."""
        values = dict(zip(self.columns, x, strict=True)) | self.added
        return np.array([values[name] for name in self._campaign.space.names])

    def rewrite(self) -> None:
        """Give every stored row the campaign's columns and curves."""
        store = self._store
        grid = store.get_array("grid")
        store.upgrade()
        for name in self.dropped:
            store.put(_spare(name), grid[self._parts[name]])
        for index in range(self._count):
            store.rewrite(index, self._refitted(index, store.evaluation(index), grid))

    def _refitted(self, index: int, row: Row, grid: Array) -> Row:
        store, target = self._store, self._campaign.target
        y, own = records.values_of(row, len(grid)), records.unpacked(row.samples)
        curves: dict[str, records.Runs] = {}
        for number, (name, part) in enumerate(self._parts.items()):
            curves[name] = {_ON_GRID: (grid[part], y[part])}
            if number in own:
                curves[name][_OWN] = own[number]
        for name in self.dropped:
            store.put(_spare(name, index), records.packed(curves[name]))
        for name in self.restored:
            # A run that was made without the curve has a gap in its place.
            points = target.curves[name].grid
            curves[name] = {_ON_GRID: (points, np.full(len(points), np.nan))}
            if store.has(item := _spare(name, index)):
                curves[name] = records.unpacked(store.get_array(item))
        kept = [curves[name] for name in target.curves]
        asked = None if row.asked is None else self.design(row.asked)
        return records.with_curve(
            row._replace(x=self.design(row.x), asked=asked),
            np.concatenate([runs[_ON_GRID][1] for runs in kept]),
            {number: runs[_OWN] for number, runs in enumerate(kept) if _OWN in runs},
        )


def _spare(curve: str, index: int | None = None) -> str:
    """Return the item that holds a dropped curve's grid, or its values in one evaluation."""
    return f"dropped/{'grid' if index is None else index}/{curve}"


def _keeps_order(old: Sequence[str], new: Sequence[str]) -> bool:
    return [name for name in old if name in new] == [name for name in new if name in old]
