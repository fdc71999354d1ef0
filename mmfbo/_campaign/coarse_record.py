"""What a campaign keeps of its coarse model, and how the checkpoint's items hold that."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._problem.curves import Response

if TYPE_CHECKING:
    from mmfbo._campaign.store import Store


class CoarseRun(NamedTuple):
    """A design and its curve on the grid, or with None for the curve, why it failed."""

    x: Array
    y: Response | None
    note: str | None = None


class Memory(NamedTuple):
    """All that the guide's next design depends on, apart from the runs of both kinds."""

    withdrawn: int = 0  # how many fine runs were, when the guide began
    model: str = ""  # a digest of the coarse model, if it has one
    told: int = -1  # how many fine runs there were when the present step began,
    settled: int = 0  # and how many coarse ones
    first: int = 0  # Coarse runs before this one are of a model that has since changed.
    shift: tuple[float, ...] = ()
    radius: float = 1.0
    backoff: float = 0.0  # the margin that a step under a cost keeps, in tolerances
    misses: int = 0  # fine runs in a row that the model did not predict
    vain: int = 0  # fine runs in all that fell short of its promise
    helped: bool = False  # whether it has predicted a run that gained
    explored: bool = False  # whether other basins have been searched
    scouted: bool = False  # whether the first fine run was at the coarse optimum, before any guess
    trial: tuple[float, ...] = ()  # the design that was proposed last,
    centre: int = -1  # and the fine run that it set out from
    ending: str = ""  # the kind of cause for which the guide stopped,
    cause: str = ""  # and its words
    handed_over: bool = False  # whether the ordinary search has taken over since


class CoarseRecord(NamedTuple):
    """The coarse runs, the guide's memory, and the curve that it expects of its last design."""

    runs: tuple[CoarseRun, ...] = ()
    memory: Memory = Memory()
    expected: Response | None = None

    @property
    def is_used(self) -> bool:
        """Whether the campaign has had a coarse model."""
        return bool(self.runs) or self.memory != Memory()

    def write(self, store: Store, stored: dict[str, Any] | None) -> dict[str, Any]:
        """Store what the file lacks, whose state has `stored`, and return the new such entry."""
        for index in range(stored["runs"] if stored else 0, len(self.runs)):
            x, y, note = self.runs[index]
            store.put(f"coarse/{index}/x", x)
            store.put(f"coarse/{index}/y", _as_pairs(y))
            if y is None:
                store.put(f"coarse/{index}/note", {"note": note})
        if not stored or tuple(stored["memory"]["trial"]) != self.memory.trial:
            store.put("coarse/expected", _as_pairs(self.expected))
        return {"runs": len(self.runs), "memory": self.memory._asdict()}

    def caught_up(self, store: Store, stored: dict[str, Any] | None) -> CoarseRecord:
        """Return the record in a file, of whose runs this one has the first."""
        if not stored:
            return CoarseRecord()
        runs = list(self.runs)
        for index in range(len(runs), stored["runs"]):
            y = _from_pairs(store.get_array(f"coarse/{index}/y"))
            note = store.get_json(f"coarse/{index}/note")["note"] if y is None else None
            runs.append(CoarseRun(store.get_array(f"coarse/{index}/x"), y, note))
        memory = Memory(**{key: v for key, v in stored["memory"].items() if key in Memory._fields})
        memory = memory._replace(shift=tuple(memory.shift), trial=tuple(memory.trial))
        return CoarseRecord(tuple(runs), memory, _from_pairs(store.get_array("coarse/expected")))

    def afresh(self) -> CoarseRecord:
        """Return the record with its runs, and with a guide that has yet to begin."""
        return CoarseRecord(self.runs, Memory(model=self.memory.model, first=self.memory.first))


def _as_pairs(y: Response | None) -> Array:
    return np.empty(0) if y is None else y.astype(np.complex128).view(np.float64)


def _from_pairs(pairs: Array) -> Response | None:
    y = pairs.view(np.complex128)
    return None if not len(y) else y if y.imag.any() else y.real.copy()
