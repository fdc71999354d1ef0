"""One target's fit by `minimize`, which defines what every other path must give."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._campaign.campaign import Campaign
from mmfbo._many.fits import Table
from mmfbo._many.targets import Guesses, Targets
from mmfbo._minimize import minimize
from mmfbo._optimizer import Optimizer, ledger_of


class Stopped(BaseException):
    """Ends a thread's work once the whole run is to stop. No `catch` can hold it."""


@dataclass
class Fitter:
    """The arguments of a call, and its fits so far. `problem` is what `Optimizer` takes."""

    simulate: Callable[[Array], Any]
    targets: Targets
    guesses: Guesses
    problem: dict[str, Any]
    rng: np.random.Generator  # Each target gets a copy.
    budget: int
    goal: float | None
    patience: int | None
    catch: tuple[Any, ...]
    table: Table
    tick: Callable[[], None]  # is called before each evaluation from Python
    stop: Mask = field(default_factory=lambda: np.zeros(1, bool))

    def campaign(self, target: Any, x0: Any) -> Campaign:
        """Return the campaign with which `minimize` would begin."""
        optimizer = Optimizer(target=target, x0=x0, rng=copy.deepcopy(self.rng), **self.problem)
        return ledger_of(optimizer).campaign

    def fit(self, row: int, known: Iterable[Any] = ()) -> None:
        """Fit one target. `known` are its first curves, or the exception that one raised."""
        replayed = list(known)[::-1]

        def simulate(x: Array) -> Any:
            self._go_on()
            if not replayed:
                return self.simulate(x)
            if isinstance(outcome := replayed.pop(), BaseException):
                raise outcome
            return outcome

        self._go_on()
        try:
            result = minimize(
                simulate, target=self.targets[row], x0=self.guesses[row], budget=self.budget,
                goal=self.goal, patience=self.patience, catch=self.catch,
                rng=copy.deepcopy(self.rng), **self.problem,
            )  # fmt: skip
        except Exception as error:
            self.table.record_error(row, error)
        else:
            self.table.record(row, result)

    def _go_on(self) -> None:
        if self.stop[0]:
            raise Stopped
        self.tick()

    def fit_chunks(self, chunks: Iterable[range]) -> None:
        for chunk in chunks:
            for row in chunk:
                self.fit(row)
