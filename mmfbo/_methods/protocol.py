"""What passes between the optimiser, which owns the history, and a method, which searches."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._gp.model import Model
from mmfbo._methods.evidence import Evidence

Lender = Callable[[], np.random.Generator]
"""Returns the run's generator, for the length of one step."""


class Domain(Protocol):
    """Where in the unit cube a design may lie."""

    @property
    def d(self) -> int:
        """The number of free parameters."""

    @property
    def spacing(self) -> Array:
        """(d,) the largest distance between neighbouring allowed values; 0 if all are allowed."""

    @property
    def discrete(self) -> bool:
        """Whether any parameter has a spacing."""

    @property
    def constrained(self) -> bool:
        """Whether there are constraints beyond the bounds."""

    @property
    def held(self) -> Array | None:
        """(d,) the place of each held parameter, and NaN for the others; None if none is held."""

    def snap(self, U: Array) -> Array:
        """Return (k, d) designs clipped to the cube, with integers at their nearest value."""

    def adjacent(self, u: Array) -> Array:
        """Return (2, d) each parameter's allowed values next below and above the snapped u.

        At a bound, and for a parameter that takes any value, it is u's own.
        """

    def from_unit(self, U: Array) -> Array:
        """Return designs in the user's units, at allowed values."""

    def feasible(self, U: Array) -> Mask:
        """Return (k,) whether each snapped design meets every constraint."""

    def linearize(self, u: Array) -> tuple[Array, Array]:
        """Return (c, d) A and (c,) b: near u, the constraints read A (v - u) <= b."""

    def repair(self, u: Array, anchor: Array) -> Array:
        """Return a snapped, feasible design close to u; at worst `anchor`, which is feasible."""

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Return up to `count` snapped, feasible designs, spread over the domain."""


class Answer(NamedTuple):
    """A method's choice among the evaluations."""

    row: int  # of the evidence
    estimate: float  # the model's g there
    interval: tuple[float, float] | None = None  # of the true g there, if the curves are noisy
    recommended: Array | None = None  # a design that the model believes better, if there is one

    @property
    def noisy(self) -> bool:
        """Whether the method takes the curves to be noisy."""
        return self.interval is not None

    def most_g(self, observed: float) -> float:
        """Return the g that a verdict rests on. Under noise a low observation may be luck."""
        return observed if self.interval is None else self.interval[1]


class Search(Protocol):
    """One run of a method. All but `propose` need an eligible evaluation."""

    version: ClassVar[int]
    """Of the layout and meaning of `state`. A saved state of another version is not used."""

    state: dict[str, Any]
    """All that `propose` remembers, as JSON values. Assign it to resume bit for bit."""

    @property
    def mark(self) -> Callable[[], Any]:
        """A function that returns a copy of the state, more cheaply than `state` does."""

    @property
    def rewind(self) -> Callable[[Any], None]:
        """A function that takes the state back to such a copy."""

    @property
    def has_found_noise(self) -> bool:
        """Whether it took the curves to be noisy at its last step. It costs nothing to ask."""

    def propose(self, evidence: Evidence, lend: Lender) -> Array | None:
        """Return a feasible design in the user's units that is new and not pending, or None.

        The evidence may be empty. After None, the caller chooses a design away from all others.
        """

    def answer(self, evidence: Evidence, allowed: Mask) -> Answer:
        """Choose among the (n,) `allowed` evaluations. Leaves `state` as it is."""

    def model(self, evidence: Evidence) -> Model:
        """Fit the surrogate to all the evidence, on the whole axis. Leaves `state` as it is."""


def resume(search: Search, saved: Any, version: Any) -> None:
    """Give the method its saved state if it can use it. If not, it works from the history."""
    own = search.state
    if version == search.version and isinstance(saved, dict) and saved.keys() >= own.keys():
        try:
            search.state = saved
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            search.state = own
