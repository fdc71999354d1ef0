"""The fits of many targets: as they are gathered, and as the user gets them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._result import Result
from mmfbo._running.runner import in_words
from mmfbo._status import Status

_STATUSES = np.array(list(Status), dtype=object)


@dataclass(frozen=True, eq=False, repr=False)
class Fits:
    """What `minimize_many` found. Row i holds the fields of the `Result` for ``targets[i]``.

    Attributes
    ----------
    x : ndarray, shape (k, d)
        Each target's best design, or NaN if it has none.
    fun : ndarray, shape (k,)
        Its g, or NaN.
    nfev : ndarray of int, shape (k,)
        The evaluations that each fit took.
    success : ndarray of bool, shape (k,)
        Whether the fit ended with an answer, and reached the goal if there was one.
    status : ndarray of Status, shape (k,)
        Why each fit ended. One that Ctrl-C left unfinished is ``Status.RUNNING``.
    failures : dict of int to str
        By row, the message of each target whose status is ``ERROR`` or ``NO_ANSWER``.
    names : tuple of str
        The parameters' names.
    """

    x: Array
    fun: Array
    nfev: Indices
    success: Mask
    status: NDArray[Any]
    failures: dict[int, str]
    names: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.x)

    def __repr__(self) -> str:
        reasons = ", ".join(f"{n:,} {why.name}" for why, n in Counter(self.status).most_common())
        g = self.fun[~np.isnan(self.fun)]
        quality = f"; median g {np.median(g):.3g}, worst {g.max():.3g}" if len(g) else ""
        return (
            f"<mmfbo fits: {self.success.sum():,} of {len(self):,} succeeded ({reasons}) in "
            f"{self.nfev.sum():,} evaluations{quality}>"
        )


class Table:
    """The fits so far. Each thread writes its own rows, and a row's code last of all."""

    def __init__(self, count: int, names: tuple[str, ...], *, has_goal: bool) -> None:
        self.names, self._has_goal = names, has_goal
        self.x, self.fun = np.full((count, len(names)), np.nan), np.full(count, np.nan)
        self.nfev = np.zeros(count, np.intp)
        self.codes = np.full(count, Status.RUNNING, np.intp)
        self.failures: dict[int, str] = {}
        # Only the first exception is kept, since each holds its run's frames and curves.
        self.first_error: Exception | None = None
        self._kinds_of_error: list[type] = []

    @property
    def finished(self) -> int:
        return int(np.count_nonzero(self.codes != Status.RUNNING))

    def record(self, row: int, result: Result) -> None:
        self.x[row], self.fun[row], self.nfev[row] = result.x, result.fun, result.nfev
        if result.status is Status.NO_ANSWER:
            self.failures[row] = result.message
        self.codes[row] = result.status

    def record_error(self, row: int, error: Exception) -> None:
        if (kept := getattr(error, "mmfbo_result", None)) is not None:
            self.x[row], self.fun[row], self.nfev[row] = kept.x, kept.fun, kept.nfev
        if row == 0:
            self.first_error = error
        self._kinds_of_error.append(type(error))
        self.failures[row] = in_words(error)
        self.codes[row] = Status.ERROR

    def all_failed_alike(self) -> bool:
        """Return whether every target ended in an exception of one class."""
        return len(self._kinds_of_error) == len(self.x) and len(set(self._kinds_of_error)) == 1

    def fits(self) -> Fits:
        """Return a copy of the rows that are finished."""
        codes = self.codes.copy()
        done = codes != Status.RUNNING
        answered = done & (codes != Status.ERROR) & (codes != Status.NO_ANSWER)
        return Fits(
            x=np.where(done[:, None], self.x, np.nan),
            fun=np.where(done, self.fun, np.nan),
            nfev=np.where(done, self.nfev, 0),
            success=codes == Status.GOAL if self._has_goal else answered,
            status=_STATUSES[codes],
            failures={row: why for row, why in sorted(self.failures.copy().items()) if done[row]},
            names=self.names,
        )
