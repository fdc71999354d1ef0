"""The compiled search, and what Python adds to it for lattices and for noise."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._base.checks import MAX_PARAMETERS
from mmfbo._gp.model import Model
from mmfbo._kernels import native
from mmfbo._methods.auto.doubt import score_interval
from mmfbo._methods.auto.global_model import first_on_slice, global_model
from mmfbo._methods.auto.lattice import round_to_lattice
from mmfbo._methods.auto.regression import Regression
from mmfbo._methods.auto.settings import Settings
from mmfbo._methods.auto.spread import next_design
from mmfbo._methods.evidence import Evidence
from mmfbo._methods.protocol import Answer, Domain, Lender
from mmfbo._problem.loss import Loss, squared


class AutoSearch:
    """One run of ``method="auto"``. Its `core` owns the state."""

    version: ClassVar[int] = 7

    def __init__(self, domain: Domain, loss: Loss, noisy: bool | None, settings: Settings) -> None:
        self.domain, self.loss, self.noisy, self.settings = domain, loss, noisy, settings
        rounding = partial(round_to_lattice, domain, settings)
        self.core = native.Search(settings.packed, noisy, domain, rounding)
        self.mark, self.rewind = self.core.mark, self.core.rewind
        self._fitted: tuple[object, Regression] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return AutoSearch, (self.domain, self.loss, self.noisy, self.settings), self.state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.state = state

    @property
    def state(self) -> dict[str, Any]:
        state, requests = self.core.export()
        return _trimmed(state) | {"requests": [_trimmed(request) for request in requests]}

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        vectors = dict.fromkeys(("design", "step"), [0.0] * MAX_PARAMETERS)
        requests = [_padded(request, vectors) for request in state["requests"]]
        self.core.restore(_padded(state | {"requests": 0}, self.core.export()[0]), requests)

    @property
    def has_found_noise(self) -> bool:
        return bool(self.noisy or self.core.last_noise[0])

    def propose(self, evidence: Evidence, lend: Lender) -> Array | None:
        ends_on_optimum = evidence.closing and self.has_found_noise and not self.loss.costs
        if ends_on_optimum and evidence.eligible.any():
            regression, unproven = self._regression_at_answer(evidence, evidence.eligible)
            if regression is not None and not unproven:
                return self._in_units(next_design(regression, evidence, lend(), closing=True))
        x, turn = self.core.propose(evidence.tables, evidence.requests, evidence.next_id, lend)
        if turn is None:
            return x
        if turn == "entry":
            u = first_on_slice(self.core, self.domain, self.settings, evidence, lend())
        else:
            best = evidence.incumbent(evidence.eligible)
            regression = self._regression(evidence, best, *self.core.last_noise)
            u = next_design(regression, evidence, lend(), closing=False)
        return self._in_units(u)

    def _in_units(self, u: Array | None) -> Array | None:
        return None if u is None else self.domain.from_unit(u)

    def answer(self, evidence: Evidence, allowed: Mask) -> Answer:
        regression, unproven = self._regression_at_answer(evidence, allowed)
        if regression is None:
            best = evidence.incumbent(allowed)
            return Answer(best, evidence.g_of(best))
        # Until a repeat proves the noise, the curves may only be rough, and the best one stands.
        row = regression.best if unproven else regression.answer(allowed)
        u, (low, high) = evidence.U[row], score_interval(regression, row)
        if unproven and self.noisy:
            low, high = -np.inf, np.inf  # The user vouches for noise whose size is not yet known.
        estimate = float(squared(min(max(regression.scores(u[None])[0], low), high)))
        stands = unproven or regression.is_as_good_as_the_optimum(u)
        better = None if stands else self.domain.from_unit(regression.optimum)
        return Answer(row, estimate, (float(squared(low)), float(squared(high))), better)

    def _regression_at_answer(
        self, evidence: Evidence, allowed: Mask
    ) -> tuple[Regression | None, bool]:
        """Return the regression if the curves seem noisy, and whether that is still unproven."""
        best = evidence.incumbent(allowed)
        noise, origin, unproven = self.core.noise(evidence.tables, evidence.rows[best])
        return self._regression(evidence, best, noise, origin) if noise else None, unproven

    def _regression(self, evidence: Evidence, best: int, noise: float, origin: float) -> Regression:
        key = evidence.tables, len(evidence.tables), best, noise, origin, self.core.phaseless
        if self._fitted is None or self._fitted[0] != key:
            problem = self.core, self.domain, self.loss, self.settings
            self._fitted = key, Regression(*problem, evidence, best, noise, origin)
        return self._fitted[1]

    def model(self, evidence: Evidence) -> Model:
        loss, best = self.loss, int(evidence.score.argmin())
        noise, origin, _ = self.core.noise(evidence.tables, evidence.rows[best])
        merit = 0.0 if loss.paired else float(evidence.score[best]) - origin
        weights = np.tile(loss.axis.weights, 1 + loss.paired)
        return global_model(
            self.settings, evidence.U, evidence.R, weights, loss.terms, noise,
            self.settings.local_resolution * merit**2,
        )  # fmt: skip


def _trimmed(value: Any) -> Any:
    """Drop the zeros that end each list, since a struct has room for the most parameters."""
    if isinstance(value, dict):
        return {key: _trimmed(item) for key, item in value.items()}
    while isinstance(value, list) and value and value[-1] == 0:
        value.pop()
    return value


def _padded(value: Any, like: Any) -> Any:
    if isinstance(value, dict):
        return {key: _padded(item, like.get(key)) for key, item in value.items()}
    return value + [0] * (len(like) - len(value)) if isinstance(value, list) else value
