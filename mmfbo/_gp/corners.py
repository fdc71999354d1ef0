"""What a design would give at the corners where it has not been run.

One process serves all corners. Its kernel is k(x, x') (1 + OWN δ) + APART δ, where k is Matérn 5/2
and δ is 1 within a corner. Corners thus lie far apart, but change with the design in much the same
way, so a run at one corner tells what has become of the others.
"""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._gp.matern import matern52

OWN, APART = 0.1, 10.0
JITTER = 1e-9  # A search's last designs all but coincide.


class CornerModel:
    """Runs of the designs U (n, d) at the corners `at`, and the designs V to predict at `count`.

    Each method takes the `runs` that have some values, and those (k, T) values.
    """

    def __init__(self, U: Array, at: Indices, V: Array, count: int) -> None:
        # Its own run pins a design down, so the length scale matters little and is not fitted.
        self._length = float(np.linalg.norm(np.ptp(np.vstack([U, V]), axis=0))) or 1.0
        self._K = self._between(U, at, U, at) + JITTER * np.eye(len(U))
        wanted = np.repeat(V, count, axis=0), np.tile(np.arange(count), len(V))
        self._k = self._between(*wanted, U, at).reshape(len(V), count, len(U))

    def _between(self, U: Array, at: Indices, V: Array, others: Indices) -> Array:
        from scipy.spatial.distance import cdist

        r, same = np.sqrt(5) * cdist(U, V) / self._length, at[:, None] == others
        return matern52(r) * (1 + OWN * same) + APART * same

    def predict(self, runs: Indices, values: Array) -> Array:
        """Return (designs, corners, T) the mean."""
        mean, K = values.mean(axis=0), self._K[np.ix_(runs, runs)]
        return mean + self._k[..., runs] @ np.linalg.solve(K, values - mean)

    def misses(self, runs: Indices, values: Array) -> Array:
        """Return (k, T) each run's values less their prediction from the others."""
        inverse = np.linalg.inv(self._K[np.ix_(runs, runs)])
        return inverse @ (values - values.mean(axis=0)) / inverse.diagonal()[:, None]
