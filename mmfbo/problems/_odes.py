"""The epidemic and predator–prey models, compiled by Numba."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._kernels.numba.compile import compiled

# Fixed steps keep a curve smooth in its parameters; an adaptive solver's is smooth only to its
# tolerance, which an optimiser sees as noise.
_SUBSTEPS = 16


def sir(x: Array, t: Array) -> Array:
    """Return the infected share I(t) for x = (β, γ, I₀)."""
    beta, gamma, infected = x
    return _predation(0.0, beta, beta, gamma, 1 - infected, infected, t.copy())[1]


def lotka_volterra(x: Array, t: Array) -> Array:
    """Return the prey population for x = (α, β, δ, γ), both populations starting at 1."""
    alpha, beta, delta, gamma = x
    return _predation(alpha, beta, delta, gamma, 1.0, 1.0, t.copy())[0]


@compiled()
def _predation(
    alpha: float, beta: float, delta: float, gamma: float, u: float, v: float, t: Array
) -> Array:
    """Return (2, T): u' = (α - β v) u and v' = (δ u - γ) v from t[0], by classical Runge–Kutta."""

    def slope(u: float, v: float) -> tuple[float, float]:
        return (alpha - beta * v) * u, (delta * u - gamma) * v

    path = np.empty((2, t.size))
    path[0, 0], path[1, 0] = u, v
    for i in range(1, t.size):
        h = (t[i] - t[i - 1]) / _SUBSTEPS
        for _ in range(_SUBSTEPS):
            u1, v1 = slope(u, v)
            u2, v2 = slope(u + h / 2 * u1, v + h / 2 * v1)
            u3, v3 = slope(u + h / 2 * u2, v + h / 2 * v2)
            u4, v4 = slope(u + h * u3, v + h * v3)
            u += h / 6 * (u1 + 2 * (u2 + u3) + u4)
            v += h / 6 * (v1 + 2 * (v2 + v3) + v4)
        path[0, i], path[1, i] = u, v
    return path
