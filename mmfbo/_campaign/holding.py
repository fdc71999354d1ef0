"""The search while some parameters are held at values that earlier runs did not all have."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mmfbo._campaign.history import History
from mmfbo._methods.protocol import resume
from mmfbo._problem.slice import Slice

if TYPE_CHECKING:
    from mmfbo._methods import Auto, Paper


class Holding:
    """The campaign's evaluations as they stand to a slice, and the method's run on that slice.

    It can be made again from the evaluations and its `memory`, so a campaign may drop it.
    """

    def __init__(self, space: Slice, told: History, options: Auto | Paper, memory: Any) -> None:
        self.space, self.history = space, History(space, told.target)
        self.search = options.start(space, told.target.loss)
        self.key = key_of(space)
        if memory is not None and memory["slice"] == self.key:
            resume(self.search, memory["search"], memory["version"])

    def catch_up(self, told: History) -> None:
        """Take up the evaluations that have been told since the last call."""
        self.history.set_marks(told.marks)
        for index in range(len(self.history), len(told)):
            self.history.append(*told.told(index))

    def memory(self) -> dict[str, Any]:
        """Return what the method remembers, and of which slice, as JSON values."""
        return {
            "slice": self.key,
            "search": dict(self.search.state),
            "version": self.search.version,
        }


def key_of(space: Slice) -> list[float]:
    """Return numbers that differ between any two slices of one space."""
    bounds = space.low, space.high, space.narrow.low, space.narrow.high
    return [float(bound) for bound in np.concatenate(bounds)]
