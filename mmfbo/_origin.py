"""What a result keeps of the run that it came from, and how a pickle stores that."""

from __future__ import annotations

import functools
from typing import Any

from mmfbo._problem import verdict
from mmfbo._problem.constraints import from_rows
from mmfbo._problem.corners import Corners
from mmfbo._problem.curves import Curve
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target
from mmfbo._problem.verdict import Binding

STORED_KEYS = ("_target_stated", "_space_stated", "_binding", "_checkpoint", "_corners")
"""The entries that an origin has in a result's pickle."""


class Origin:
    """A run's problem and checkpoint, and the answer's curve as it was told.

    `space` is None for a result that holds no bounds, and `told` for one that has no answer. `gap`
    is the grid point that decides the margin, if the run did not give it.
    """

    def __init__(
        self, target: Target, space: Space | None, checkpoint: str | None, told: Curve | None,
        gap: int | None = None, corners: Corners | None = None,
    ) -> None:  # fmt: skip
        self.target, self.space, self.checkpoint = target, space, checkpoint
        self._told, self._gap, self.corners = told, gap, corners

    @functools.cached_property
    def binding(self) -> Binding | None:
        """The point that decides the margin. Few results are asked for it, so it waits."""
        if self._gap is not None:
            return verdict.binding_at_gap(self.target, self._gap)
        return None if self._told is None else verdict.binding(self.target, self._told)

    def stored(self) -> dict[str, Any]:
        """Return the entries of a pickle: the problem as stated, and no object of inner layers."""
        entries: dict[str, Any] = {
            "_target_stated": self.target.statement(with_code=False),
            "_binding": self.binding and tuple(self.binding),
            "_checkpoint": self.checkpoint,
        }
        if self.corners is not None:
            entries["_corners"] = self.corners.stored()
        if (space := self.space) is not None:
            entries["_space_stated"] = space.parameters, space.linear_rows, space.nonlinear_count
        return entries

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredOrigin, (self.stored(),)


class StoredOrigin(Origin):
    """An origin from a pickle. Its problem is checked and built only when it is needed."""

    def __init__(self, entries: dict[str, Any]) -> None:
        self._entries = entries
        self.checkpoint = entries.get("_checkpoint")
        self.corners = Corners.restored(entries["_corners"]) if "_corners" in entries else None
        self.binding = entries["_binding"] and Binding(*entries["_binding"])

    @functools.cached_property
    def target(self) -> Target:  # type: ignore[override]
        return Target(**self._entries["_target_stated"])

    @functools.cached_property
    def space(self) -> Space | None:  # type: ignore[override]
        if "_space_stated" not in self._entries:
            return None
        bounds, linear_rows, nonlinear_count = self._entries["_space_stated"]
        return Space(bounds, from_rows(linear_rows), nonlinear_count)

    def stored(self) -> dict[str, Any]:
        return self._entries
