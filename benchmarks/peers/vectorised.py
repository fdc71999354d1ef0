"""α in NumPy and SciPy, written to be fast: the peer of the compiled kernels.

It is given the same head start as they are: the factors are inverted, and the designs scaled.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.blas import dtrmm

from mmfbo._base.arrays import Array
from mmfbo._gp.model import Model


class Vectorised:
    """A model with one Matérn 5/2 kernel a mode."""

    def __init__(self, model: Model) -> None:
        self.inverse, self.alpha, variance = model.factors()
        self.offset, self.basis = model.expansion.offset, model.expansion.functions
        self.spread, self.weights = variance[:, None] * self.basis**2, model.weights
        self.scale = np.sqrt(5) * np.exp(-model.hyper[:, :-1])
        self.squares, self.U = self.scale**2, model.U
        Z = self.scale[:, None] * model.U
        # With two more columns, one matrix product gives the squared distances.
        self.Z = np.dstack([-2 * Z, np.sum(Z**2, axis=2), np.ones(Z.shape[:2])])

    def acquisition(self, V: Array, kappa: float) -> Array:
        """Return α (C,), a mode at a time and in place, so that the work stays in cache."""
        mean, left = np.empty((2, len(self.alpha), len(V)))
        z, (s, k) = np.ones((V.shape[1] + 2, len(V))), np.empty((2, len(self.U), len(V)))
        for m, scale in enumerate(self.scale):
            z[:-2] = scale[:, None] * V.T
            z[-1] = np.einsum("jc,jc->c", z[:-2], z[:-2])
            np.abs(np.matmul(self.Z[m], z, out=k), out=k)
            np.sqrt(k, out=s)
            k *= 1 / 3
            k += s
            k += 1
            k *= np.exp(np.negative(s, out=s), out=s)
            mean[m] = self.alpha[m] @ k
            v = dtrmm(1.0, self.inverse[m].T, k.T, side=1, overwrite_b=True)
            left[m] = 1 - np.einsum("ci,ci->c", v, v)
        mu = mean.T @ self.basis
        mu += self.offset
        mu *= mu
        var = np.maximum(left.T, 0) @ self.spread
        mu_d = mu + var
        mu += mu_d
        mu *= var
        return mu_d.max(axis=1) - kappa * np.sqrt(2) * (np.sqrt(mu, out=mu) @ self.weights)

    def acquisition_gradient(self, u: Array, kappa: float) -> tuple[float, Array]:
        """Return α and its gradient (d,) at one design, with all the modes in each operation."""
        step = self.U - u
        s = np.sqrt(self.squares @ (step * step).T)
        decay = np.exp(-s)
        slope = (1 + s) * decay
        k = slope + s * s * decay / 3
        v = self.inverse @ k[:, :, None]
        solved = (v.mT @ self.inverse)[:, 0]
        mu = self.offset + np.vecdot(self.alpha, k) @ self.basis
        var = np.maximum(1 - np.vecdot(solved, k), 0) @ self.spread
        square = mu * mu
        mu_d = square + var
        sigma_d = np.sqrt(2 * var * (square + mu_d))
        worst = mu_d.argmax()
        share = -2 * kappa * self.weights / np.maximum(sigma_d, 1e-140)
        by_mu, by_var = 2 * share * mu * var, share * mu_d
        by_mu[worst] += 2 * mu[worst]
        by_var[worst] += 1
        by_mean, by_left = self.basis @ by_mu, self.spread @ by_var
        by_k = by_mean[:, None] * self.alpha - 2 * by_left[:, None] * solved
        gradient = np.vecdot(self.squares, (by_k * slope) @ step, axis=0) / 3
        return mu_d[worst] - kappa * (sigma_d @ self.weights), gradient
