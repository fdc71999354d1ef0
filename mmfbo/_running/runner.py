"""What the loop asks of whatever runs its evaluations, and the simplest such thing."""

from __future__ import annotations

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.ledger import Ledger
from mmfbo._problem.jacobian import split_outcome


class Outcome(NamedTuple):
    """A finished evaluation: a curve, a failure with its note, or an error that ends the run."""

    x: Array
    y: Any = None
    note: str | None = None
    error: BaseException | None = None
    label: str = ""  # what the user knows it by
    seconds: float | None = None  # how long it took


def in_words(error: BaseException) -> str:
    """Return an exception as the note of a failure."""
    return f"{type(error).__name__}: {error}"


class Runner(abc.ABC):
    """Runs designs, and appends each one's outcome to `finished`."""

    batch = 1
    """How many designs to choose at a time."""

    width = 1
    """How many designs run at once."""

    jac = False
    """Whether the simulator gives a pair of a curve and its Jacobian."""

    def __init__(self) -> None:
        self.finished: list[Outcome] = []

    @abc.abstractmethod
    def has_room(self) -> bool:
        """Return whether another design may start now."""

    @abc.abstractmethod
    def start(self, x: Array) -> None:
        """Start one evaluation."""

    def wait(self) -> bool:
        """Wait until an evaluation ends. Return False, at once, if none is in flight."""
        return False

    def wind_down(self, *, after_error: bool) -> None:  # noqa: B027
        """Give up what is not worth waiting for, now that the run ends. It stays pending."""

    def close(self) -> None:  # noqa: B027
        """Give up all that is still in flight, and collect what has finished."""

    def release(self, outcome: Outcome) -> None:  # noqa: B027
        """Let go of an outcome that has been kept by other means than `record`."""

    def record(self, ledger: Ledger, outcome: Outcome) -> bool:
        """Tell an outcome, and return whether it has become the last evaluation."""
        x, y, target = outcome.x, outcome.y, ledger.campaign.target
        if self.jac:
            y, jac = split_outcome(y)
            ledger.tell(x, y, outcome.note, jac=jac)
            return True
        # The ledger checks every curve. One that may be refused is checked here too, so that the
        # error names the simulator.
        if type(y) is not np.ndarray or y.shape != (target.size,) or y.dtype.kind != "f":
            y = target.check_curve(y, "the curve from simulate")
        ledger.tell(x, y, outcome.note)
        return True


class Serial(Runner):
    """Calls the simulator in this thread."""

    def __init__(
        self, simulate: Callable[[Array], Any], catch: tuple[type[BaseException], ...], batch: int
    ) -> None:
        super().__init__()
        self._simulate, self._catch, self.batch = simulate, catch, batch

    def has_room(self) -> bool:
        return not self.finished

    def start(self, x: Array) -> None:
        try:
            self.finished.append(Outcome(x, self._simulate(x.copy())))
        except self._catch as error:
            self.finished.append(Outcome(x, note=in_words(error)))
