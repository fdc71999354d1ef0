"""What passes between the optimiser, which owns the history, and a method, which searches.

Sizes: ``n`` usable evaluations, ``d`` free parameters, ``T`` grid points that count, ``M`` modes.
On this side of the door a design ``u`` lives in the unit cube, and a curve is a residual, which
the `Loss` scores.
"""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._gp.model import Model
from mmfbo._problem.loss import squared


class Evidence(NamedTuple):
    """The history as a method sees it, in the order told. Methods never write to it.

    Arrays are C-contiguous and finite. Failed and diverged evaluations appear in `failed` alone.
    """

    U: Array  # (n, d); outside the cube for a design told from outside the bounds
    R: Array  # (n, channels), gaps filled
    score: Array  # (n,) each residual's worst deviation
    binding: Indices  # (n,) the point where it lies
    eligible: Mask  # (n,) within the bounds and constraints
    failed: Array  # (k, d) where the simulator failed or diverged
    pending: Array  # (p, d) asked for and not yet told

    @property
    def g(self) -> Array:
        """(n,) the squared scores."""
        return squared(self.score)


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

    def snap(self, U: Array) -> Array:
        """Return (k, d) designs clipped to the cube, with integers at their nearest value."""

    def adjacent(self, u: Array) -> Array:
        """Return (2, d) each parameter's allowed values next below and above the snapped u.

        At a bound, and for a parameter that takes any value, it is u's own.
        """

    def magnitude(self, u: Array) -> Array:
        """Return (d,) the size of u's own values, |x|, as distances in the cube.

        It is infinite where it says nothing of the parameter's scale: at 0, or on a log scale.
        """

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
    noisy: bool  # whether the method takes the curves to be noisy


class Search(Protocol):
    """One run of a method. All but `propose` need an eligible evaluation."""

    version: ClassVar[int]
    """Of the layout and meaning of `state`. A saved state of another version is not used."""

    state: dict[str, Any]
    """All that `propose` remembers, as JSON values. Assign it to resume bit for bit.

    A search replaces the lists in it and never changes them, so a state that was read stays valid.
    """

    def propose(self, evidence: Evidence, rng: np.random.Generator) -> Array | None:
        """Return a (d,) snapped, feasible design that is new and not pending, or None.

        The evidence may be empty. After None, the caller chooses a design away from all others.
        """

    def answer(self, evidence: Evidence, allowed: Mask) -> Answer:
        """Choose among the (n,) `allowed` evaluations. Leaves `state` as it is."""

    def model(self, evidence: Evidence) -> Model:
        """Fit the surrogate to all the evidence, on the whole axis. Leaves `state` as it is."""
