"""A model's curve at one step from the answer, with the slopes that a solver needs."""

from __future__ import annotations

from math import sqrt

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._explain.band import Band
from mmfbo._explain.local import LocalModel


class Prediction:
    """The sizes at a band's P points, whose standard deviations are `doubt` (P,) times an error.

    It is taken from the answer's own curve, so that neither mean nor doubt has an error there.
    """

    def __init__(self, model: LocalModel, band: Band) -> None:
        self.model, self._paired = model, band.paired
        channels = np.array([band.real, band.imaginary])
        counts = np.array([np.ones(len(band.real)), band.paired])
        self._offset = model.offset[channels] * counts
        self._functions = model.functions[:, channels] * counts
        surprises = np.tensordot(model.surprises, self._functions, 1)
        self.doubt: Array = np.sqrt(np.square(surprises).sum((0, 1)))
        self._at_answer = model.correlation(model.steps, model.steps[:1])[:, 0]

    def at(self, v: Array) -> tuple[Array, float]:
        """Return (P,) the sizes at the step v, and the error."""
        pair, _, error = self._state(v)
        return self._sizes(pair), error

    def slopes(self, v: Array) -> tuple[Array, Array]:
        """Return the slopes of both at the step v: (P, d) and (d,)."""
        model, (pair, explained, error) = self.model, self._state(v)
        gradients, z = model.gradients(v), model.metric @ v
        along = np.where(self._paired, pair / np.maximum(self._sizes(pair), 1e-100), [[1.0], [0.0]])
        J = (np.tensordot(gradients.T @ model.alpha, self._functions, 1) * along).sum(axis=1).T
        if not error:
            return J, np.zeros(len(v))
        growth = np.exp(-z @ z / 2) * z @ model.metric - model.unwhiten(explained) @ gradients
        return J, growth / error

    def _sizes(self, pair: Array) -> Array:
        return np.where(self._paired, np.hypot(*pair), pair[0])

    def _state(self, v: Array) -> tuple[Array, Array, float]:
        model = self.model
        z = model.metric @ v
        # k(v) - k(0), without the cancellation that would swamp a short step.
        exponent = model.Z @ z - z @ z / 2
        change = self._at_answer * np.expm1(np.minimum(exponent, 1.0))
        if (far := exponent > 1).any():
            change[far] = np.exp(-np.square(model.Z[far] - z).sum(axis=1) / 2)
            change[far] -= self._at_answer[far]
        explained = model.whiten(change)
        error = sqrt(max(-2 * np.expm1(-z @ z / 2) - explained @ explained, 0.0))
        pair = self._offset + np.tensordot(change @ model.alpha, self._functions, 1)
        return pair, explained, error
