"""Each Cython kernel on its own, and α beside NumPy and SciPy."""

from __future__ import annotations

import numpy as np

from mmfbo._gp.basis import learned_basis
from mmfbo._gp.fit import fit_independent
from mmfbo._gp.model import Model
from mmfbo._kernels import native

from . import workloads
from .reference import Vectorised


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
        self.peer = Vectorised(self.model)
        self.one, self.out = self.V[:1], np.empty((1, 1 + self.V.shape[1]))

    def time_1024_candidates(self, *_: object) -> None:
        self.model.acquisition(self.V, 1.0)

    def time_1024_candidates_numpy(self, *_: object) -> None:
        self.peer.acquisition(self.V, 1.0)

    def time_gradient(self, *_: object) -> None:
        native.acquisition_gradient(self.model.posterior, self.one, 1.0, self.out)

    def time_gradient_numpy(self, *_: object) -> None:
        self.peer.acquisition_gradient(self.V[0], 1.0)


class Posterior(_Fitted):
    def time_condition(self, *_: object) -> None:
        model = self.model
        Model(model.U, model.expansion, model.weights, model.covariance, model.hyper)

    def time_coefficients(self, *_: object) -> None:
        self.model.coefficients_at(self.V)

    def time_moments(self, *_: object) -> None:
        self.model.curves_at(self.V, squared=True)


class Searches(_Fitted):
    def time_lbfgs(self, *_: object) -> None:
        native.run_polish(self.model.posterior, self.V[:6], 1.0, self.cube, 40, 1e-4)

    def time_minimax(self, *_: object) -> None:
        u, cube = self.V[0], self.cube
        native.run_solver(self.model.posterior, True, u, cube, cube[:0], u[:0], 20, 1e-6)

    def time_clearance(self, *_: object) -> None:
        native.clearance(self.V, self.model.U, np.empty(len(self.V)))

    def time_spread_out(self, *_: object) -> None:
        native.spread_out(self.V, 0, 0.0, np.empty(64, np.intp))


class Fitting(_Fitted):
    def setup(self, models: dict[str, Model], size: str) -> None:
        super().setup(models, size)
        n, d, M = workloads.SIZES[size]
        self.curves = workloads.table(n, d)[1]
        self.matrices = np.tile(np.eye(n) + self.model.U @ self.model.U.T, (M, 1, 1))

    def time_cholesky_and_solve(self, *_: object) -> None:
        native.solve_batch(self.matrices.copy(), np.ones((*self.matrices.shape[:2], 1)))

    def time_likelihood(self, *_: object) -> None:
        model, theta = self.model, self.model.hyper[0]
        kind, bias, nugget = model.covariance
        data = (model.U, model.expansion.scores[:, :1].copy(), nugget, np.ones(1))
        native.likelihood(kind, bias, *data, (0.0, 0.0, 0.0), theta, np.empty_like(theta))

    def time_warm_fit(self, *_: object) -> None:
        fit_independent(self.model.U, self.model.expansion.scores, "matern52", self.model.hyper)

    def time_learned_basis(self, *_: object) -> None:
        learned_basis(self.curves, self.curves[0], self.model.weights, 1e-12, 20)
