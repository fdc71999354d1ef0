"""Each Cython kernel on its own."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numpy as np

from benchmarks.speed import workloads
from benchmarks.speed.measure import interleaved
from mmfbo._gp.basis import learned_basis
from mmfbo._gp.fit import fit_independent
from mmfbo._gp.model import Model
from mmfbo._kernels import native


def _tracked(work: Callable[[Any], None]) -> Callable[..., float]:
    """Make a method return the seconds that it takes."""

    @wraps(work)
    def track(self: Any, *_: object) -> float:
        return float(interleaved(False, partial(work, self), rounds=3)[0])

    track.unit = "seconds"
    return track


class _Fitted:
    params = (list(workloads.SIZES),)
    param_names = ("size",)
    timeout = 300

    def setup_cache(self) -> dict[str, Model]:
        return {size: workloads.surrogate(size)._model for size in workloads.SIZES}

    def setup(self, models: dict[str, Model], size: str) -> None:
        self.model, self.V = models[size], workloads.candidates(size, 1024)
        self.cube = np.repeat([[0.0], [1.0]], self.V.shape[1], axis=1)


class Acquisition(_Fitted):
    def setup(self, models: dict[str, Model], size: str) -> None:
        super().setup(models, size)
        self.one, self.out = self.V[:1], np.empty((1, 1 + self.V.shape[1]))

    @_tracked
    def track_1024_candidates(self) -> None:
        self.model.acquisition(self.V, 1.0)

    @_tracked
    def track_gradient(self) -> None:
        native.acquisition_gradient(self.model.posterior, self.one, 1.0, self.out)


class Posterior(_Fitted):
    @_tracked
    def track_condition(self) -> None:
        model = self.model
        Model(model.U, model.expansion, model.weights, model.covariance, model.hyper)

    @_tracked
    def track_coefficients(self) -> None:
        self.model.coefficients_at(self.V)

    @_tracked
    def track_moments(self) -> None:
        self.model.curves_at(self.V, squared=True)


class Searches(_Fitted):
    @_tracked
    def track_lbfgs(self) -> None:
        native.run_polish(self.model.posterior, self.V[:6], 1.0, self.cube, 40, 1e-4)

    @_tracked
    def track_minimax(self) -> None:
        u, cube = self.V[0], self.cube
        native.run_solver(self.model.posterior, True, u, cube, cube[:0], u[:0], 20, 1e-6)

    @_tracked
    def track_clearance(self) -> None:
        native.clearance(self.V, self.model.U, np.empty(len(self.V)))

    @_tracked
    def track_spread_out(self) -> None:
        native.spread_out(self.V, 0, 0.0, np.empty(64, np.intp))


class Fitting(_Fitted):
    def setup(self, models: dict[str, Model], size: str) -> None:
        super().setup(models, size)
        n, d, M = workloads.SIZES[size]
        self.curves = workloads.table(n, d)[1]
        self.matrices = np.tile(np.eye(n) + self.model.U @ self.model.U.T, (M, 1, 1))

    @_tracked
    def track_cholesky_and_solve(self) -> None:
        native.solve_batch(self.matrices.copy(), np.ones((*self.matrices.shape[:2], 1)))

    @_tracked
    def track_likelihood(self) -> None:
        model, theta = self.model, self.model.hyper[0]
        kind, bias, nugget = model.covariance
        data = (model.U, model.expansion.scores[:, :1].copy(), nugget, np.ones(1))
        native.likelihood(kind, bias, *data, (0.0, 0.0, 0.0), theta, np.empty_like(theta))

    @_tracked
    def track_warm_fit(self) -> None:
        fit_independent(self.model.U, self.model.expansion.scores, "matern52", self.model.hyper)

    @_tracked
    def track_learned_basis(self) -> None:
        learned_basis(self.curves, self.curves[0], self.model.weights, 1e-12, 20)
