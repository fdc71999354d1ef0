"""A basis and its coefficient processes, in the unit cube and on scaled residuals."""

from __future__ import annotations

from math import log
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._gp.basis import Expansion
from mmfbo._gp.fit import KERNELS, Covariance, Hyper, fit_independent
from mmfbo._kernels import native
from mmfbo._problem.loss import Terms


class Model:
    """The posterior given designs U (n, d) and their expanded curves. It never changes.

    Every `V` is a C-contiguous (C, d) array of designs. `terms` are the loss's, which turn
    the channels into deviations; without them the target is plain.
    """

    def __init__(
        self, U: Array, expansion: Expansion, weights: Array, covariance: Covariance, hyper: Hyper,
        terms: Terms | None = None,
    ) -> None:  # fmt: skip
        self.terms = terms
        self.U, self.expansion, self.weights, self.covariance = U, expansion, weights, covariance
        offset, scores, functions, _ = expansion
        while True:
            try:
                self.posterior = native.Posterior(
                    covariance.kind,
                    covariance.bias,
                    U,
                    scores,
                    covariance.nugget,
                    hyper,
                    functions,
                    offset,
                    weights,
                    terms,
                )
                break
            except ArithmeticError:
                # Designs that all but coincide need more noise than the fit saw reason for.
                if not hyper[:, -1].min() < 0:
                    raise
                hyper = hyper.copy()
                hyper[:, -1] = np.maximum(hyper[:, -1], hyper[:, -1].min() + log(100))
        self.hyper = hyper

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (
            self.U,
            self.expansion,
            self.weights,
            self.covariance,
            self.hyper,
            self.terms,
        )

    @classmethod
    def independent(
        cls, U: Array, expansion: Expansion, weights: Array, kernel: str, start: Hyper | None,
        terms: Terms | None = None,
    ) -> Model:  # fmt: skip
        """Fit one process a mode, each with its own hyperparameters."""
        hyper = fit_independent(U, expansion.scores, kernel, start)
        covariance = Covariance(KERNELS[kernel], 0.0, np.zeros(len(U)))
        return cls(U, expansion, weights, covariance, hyper, terms)

    @classmethod
    def scalar(cls, U: Array, y: Array, start: Hyper | None = None) -> Model:
        """Fit a Matérn 5/2 process with zero mean to (n,) values."""
        expansion = Expansion(np.zeros(1), np.array(y).reshape(-1, 1), np.ones((1, 1)), 1.0)
        return cls.independent(U, expansion, np.ones(1), "matern52", start)

    def coefficients_at(self, V: Array) -> tuple[Array, Array]:
        """Return the coefficients' mean and variance, each (C, M)."""
        mean, variance = np.empty((2, len(V), len(self.expansion.functions)))
        native.predict_coefficients(self.posterior, V, mean, variance)
        return mean, variance

    def curves_at(self, V: Array, *, squared: bool = False) -> tuple[Array, Array]:
        """Return mu_h and sigma_h, or mu_d and sigma_d if `squared`, each (C, T).

        With terms, the first two are by channel and the others by grid point.
        """
        if self.terms is None:
            centre, width = np.empty((2, len(V), len(self.weights)))
            native.predict_curves(self.posterior, V, squared, centre, width)
            return centre, width
        if not squared:
            (mean, variance), (offset, _, functions, _) = self.coefficients_at(V), self.expansion
            return offset + mean @ functions, np.sqrt(variance @ functions**2)
        mu_d, sigma_d = np.empty((2, len(V), len(self.terms.point)))
        native.predict_terms(self.posterior, V, mu_d, sigma_d)
        first = self.terms.first
        return np.maximum.reduceat(mu_d, first, axis=1), np.add.reduceat(sigma_d, first, axis=1)

    def acquisition(self, V: Array, kappa: float) -> Array:
        """Return α, (C,)."""
        values = np.empty(len(V))
        native.acquisition(self.posterior, V, kappa, values)
        return values

    def factors(self) -> tuple[Array, Array, Array]:
        """Return L⁻¹ (G, n, n), K⁻¹a (M, n) and the modes' prior variances (M,)."""
        n, M = self.expansion.scores.shape
        inverse, alpha, variance = np.empty((len(self.hyper), n, n)), np.empty((M, n)), np.empty(M)
        self.posterior.export(inverse, alpha, variance)
        return inverse, alpha, variance

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and variance (n, M) of each design's scores, given all the others."""
        inverse, alpha, variance = self.factors()
        precision = np.einsum("gij,gij->gj", inverse, inverse)
        return self.expansion.scores - (alpha / precision).T, (variance[:, None] / precision).T

    def believing(self, V: Array) -> Model:
        """Return the model as if designs V had been evaluated and had matched its mean.

        Only the latest of a large batch count, so that a step's cost does not grow with it.
        """
        if not len(V):
            return self
        V = V[-native.BELIEVED :]
        scores = np.concatenate([self.expansion.scores, self.coefficients_at(V)[0]])
        nugget = np.concatenate([self.covariance.nugget, np.full(len(V), 1e-10)])
        return Model(
            np.concatenate([self.U, V]),
            self.expansion._replace(scores=scores),
            self.weights,
            self.covariance._replace(nugget=nugget),
            self.hyper,
            self.terms,
        )
