"""A four-pole WR-90 iris filter for 9.85 to 10.15 GHz, by mode matching.

The coarse model has 1 mode in each aperture, and the fine one 10.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo import Limit
from mmfbo._base.arrays import Array

A, THICK = 22.86, 2.0  # mm
BOUNDS = {"w1": (9, 14), "w2": (6, 10), "w3": (6, 10), "l1": (15, 19), "l2": (16, 20)}
X0 = {"w1": 11.8, "w2": 7.9, "w3": 7.3, "l1": 16.3, "l2": 18.0}
F = np.r_[9.5, 9.55, 9.6, np.linspace(9.85, 10.15, 25), 10.45, 10.5, 10.55]
SPEC = {
    "s11": [Limit(upper=0.1, over=(9.84, 10.16), tolerance=0.03)],
    "s21": [
        Limit(upper=-25, over=(9.5, 9.6), tolerance=3),
        Limit(upper=-22, over=(10.45, 10.55), tolerance=3),
    ],
}
GRID = {"s11": F, "s21": F}
TRANSFORM = {"s11": "abs", "s21": "db"}
K = 2 * np.pi * F[:, None] / 299.79


def _iris(w: float, inner: int, outer: int) -> Any:
    """Return the ABCD matrix of a thick iris, normalised to the TE10 mode."""
    m, n = (2 * np.arange(outer) + 1) * np.pi / A, (2 * np.arange(inner) + 1) * np.pi / w
    overlap = np.sqrt(w / A) * sum(np.sinc((m[:, None] + s * n) * w / (2 * np.pi)) for s in (1, -1))
    guide, slot = np.sqrt(m**2 - K**2 + 0j), np.sqrt(n**2 - K**2 + 0j)
    stored = np.einsum("fm,mi,mj->fij", guide[:, 1:], overlap[1:], overlap[1:], optimize=True)
    t, v = np.tanh(slot * THICK / 2), overlap[0]
    even, odd = (
        guide[:, 0] * (np.linalg.inv(stored + y[:, :, None] * np.eye(inner)) @ v @ v)
        for y in (slot * t, slot / t)
    )
    z11, z21 = (even + odd) / 2, (even - odd) / 2
    return np.array([[z11 / z21, even * odd / z21], [1 / z21, z11 / z21]]).transpose(2, 0, 1)


def simulate(x: Array, fine: bool = True) -> dict[str, Any]:
    """Return the complex reflection and transmission of irises and cavities of these sizes."""
    w1, w2, w3, l1, l2 = x
    i1, i2, i3 = (_iris(w, *((10, 30) if fine else (1, 3))) for w in (w1, w2, w3))
    beta = np.sqrt(K[:, 0] ** 2 - (np.pi / A) ** 2)
    c1, c2 = (
        np.array([[np.cos(p), 1j * np.sin(p)], [1j * np.sin(p), np.cos(p)]]).transpose(2, 0, 1)
        for p in (beta * l1, beta * l2)
    )
    a, b, c, d = (i1 @ c1 @ i2 @ c2 @ i3 @ c2 @ i2 @ c1 @ i1).reshape(-1, 4).T
    return {"s11": (a + b - c - d) / (a + b + c + d), "s21": 2 / (a + b + c + d)}


# Best known on the fine model (SLSQP from X0). The coarse model gives it a margin of -5.43.
BEST_MARGIN = 1.395
BEST = [11.5693, 7.590419, 6.951502, 16.15503, 18.07294]
