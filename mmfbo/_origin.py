"""What a result keeps of the run that it came from, and how a pickle stores that."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from mmfbo._problem import verdict
from mmfbo._problem.constraints import from_rows
from mmfbo._problem.corners import Corners
from mmfbo._problem.curves import Curve, Response
from mmfbo._problem.places import GridLabels
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target
from mmfbo._problem.verdict import Binding, Reading

STORED_KEYS = (
    "_target_stated", "_space_stated", "_binding", "_checkpoint", "_corners", "_readings",
    "_disqualified", "_jacobian", "_indexes",
)  # fmt: skip
"""The entries that an origin has in a result's pickle."""


class Run(NamedTuple):
    """One of the answer's runs."""

    told: Curve
    gap: int | None = None  # the grid point that decides its margin, if it did not give that


class Judged(NamedTuple):
    """One of the answer's runs, against each limit."""

    readings: list[Reading]
    binding: Binding | None


class Origin:
    """A run's problem and checkpoint, and the answer's curves as they were told.

    `space` is None for a result that holds no bounds. `runs` are by corner, or under None without
    corners, and the worst comes first. With a cost or corners, `disqualified` are the evaluations
    that cannot be met whatever their margin, for lack of points or for their design. `jacobian` is
    the answer's if it has one, less what the curves contradict.
    """

    def __init__(
        self, target: Target, space: Space | None, checkpoint: str | None,
        runs: dict[str | None, Run], corners: Corners | None = None,
        disqualified: Sequence[int] = (), jacobian: Response | None = None,
    ) -> None:  # fmt: skip
        self.target, self.space, self.checkpoint = target, space, checkpoint
        self._runs, self.corners, self.disqualified = runs, corners, disqualified
        self.jacobian = jacobian

    @functools.cached_property
    def binding(self) -> Binding | None:
        """The point that decides the margin. Few results are asked for it, so it waits."""
        return next(map(self._binding_of, self._runs.values()), None)

    def _binding_of(self, run: Run) -> Binding | None:
        if run.gap is not None:
            return verdict.binding_at_gap(self.target, run.gap)
        return verdict.binding(self.target, run.told)

    @functools.cached_property
    def judged(self) -> dict[str | None, Judged] | None:
        """The answer's runs by corner; None if an earlier release pickled it without them."""
        return {
            corner: Judged(verdict.readings(self.target, run.told), self._binding_of(run))
            for corner, run in self._runs.items()
        }

    def stored(self) -> dict[str, Any]:
        """Return the entries of a pickle: the problem as stated, and no object of inner layers."""
        entries: dict[str, Any] = {
            "_target_stated": self.target.statement(with_code=False),
            "_binding": self.binding and tuple(self.binding),
            "_checkpoint": self.checkpoint,
            "_readings": {
                corner: (
                    [(tuple(point), *rest) for point, *rest in readings],
                    worst and tuple(worst),
                )
                for corner, (readings, worst) in (self.judged or {}).items()
            },
            "_disqualified": list(self.disqualified),
        }
        if self.jacobian is not None:
            entries["_jacobian"] = self.jacobian
        if indexes := self.target.indexes:
            entries["_indexes"] = {name: tuple(labels) for name, labels in indexes.items()}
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
        self.disqualified = entries.get("_disqualified", ())
        self.jacobian = entries.get("_jacobian")

    @functools.cached_property
    def judged(self) -> dict[str | None, Judged] | None:
        if "_readings" not in self._entries:
            return None
        return {
            corner: Judged(
                [Reading(Binding(*point), *rest) for point, *rest in readings],
                worst and Binding(*worst),
            )
            for corner, (readings, worst) in self._entries["_readings"].items()
        }

    @functools.cached_property
    def target(self) -> Target:  # type: ignore[override]
        target = Target(**self._entries["_target_stated"])
        for name, labels in self._entries.get("_indexes", {}).items():
            target.curves[name].index = GridLabels(*labels)
        return target

    @functools.cached_property
    def space(self) -> Space | None:  # type: ignore[override]
        if "_space_stated" not in self._entries:
            return None
        bounds, linear_rows, nonlinear_count = self._entries["_space_stated"]
        return Space(bounds, from_rows(linear_rows), nonlinear_count)

    def stored(self) -> dict[str, Any]:
        return self._entries
