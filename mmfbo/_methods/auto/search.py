"""The compiled search, and what Python adds to it for lattices and for noise."""

from __future__ import annotations

from functools import partial
from typing import Any, ClassVar

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._base.checks import MAX_PARAMETERS
from mmfbo._gp.model import Model
from mmfbo._kernels import native
from mmfbo._methods.auto.lattice import round_to_lattice
from mmfbo._methods.auto.regression import Regression, smoothing_model
from mmfbo._methods.auto.settings import Settings
from mmfbo._methods.evidence import Evidence
from mmfbo._methods.protocol import Answer, Domain, Lender
from mmfbo._problem.loss import Loss


class AutoSearch:
    """One run of ``method="auto"``. Its `core` owns the state."""

    version: ClassVar[int] = 6

    def __init__(self, domain: Domain, loss: Loss, noisy: bool | None, settings: Settings) -> None:
        self.domain, self.loss, self.noisy, self.settings = domain, loss, noisy, settings
        rounding = partial(round_to_lattice, domain, settings)
        self.core = native.Search(settings.packed, noisy, domain, rounding)
        self.mark, self.rewind = self.core.mark, self.core.rewind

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

    def propose(self, evidence: Evidence, lend: Lender) -> Array | None:
        x, turn = self.core.propose(evidence.tables, evidence.requests, evidence.next_id, lend)
        if turn is None:
            return x
        if entering := turn == "entry":
            best = int(evidence.score.argmin())
            noise = self.core.noise(evidence.tables, evidence.rows[best])[:2]
        else:
            best, noise = evidence.incumbent(evidence.eligible), self.core.last_noise
        regression = Regression(self.core, self.settings, evidence, best, *noise, entering=entering)
        u = regression.step(self.domain, lend())
        return None if u is None else self.domain.from_unit(u)

    def answer(self, evidence: Evidence, allowed: Mask) -> Answer:
        best = evidence.incumbent(allowed)
        noise, origin, unproven = self.core.noise(evidence.tables, evidence.rows[best])
        if not noise:
            return Answer(best, evidence.g_of(best), noisy=False)
        if unproven:
            allowed = np.arange(len(allowed)) == best
        return Regression(self.core, self.settings, evidence, best, noise, origin).answer(allowed)

    def model(self, evidence: Evidence) -> Model:
        loss, best = self.loss, int(evidence.score.argmin())
        noise, origin, _ = self.core.noise(evidence.tables, evidence.rows[best])
        merit = 0.0 if loss.paired else float(evidence.score[best]) - origin
        weights = np.tile(loss.axis.weights, 1 + loss.paired)
        return smoothing_model(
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
