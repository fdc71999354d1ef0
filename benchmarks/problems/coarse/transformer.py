"""A seven-section transformer from 100 to 50 ohms, for 1 to 7.7 GHz.

The coarse model has ideal lines. The fine one adds loss, and a capacitance at each junction.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo import Limit
from mmfbo._base.arrays import Array

BOUNDS = {f"l{k + 1}": (4, 24) for k in range(7)}  # mm
Z = np.array([91.9445, 85.5239, 78.1526, 70.7107, 63.9774, 58.4632, 54.3806])
X0 = dict.fromkeys(BOUNDS, 17.2)  # quarter waves
F = np.linspace(1e9, 7.7e9, 68)
SPEC = {"s11": [Limit(upper=0.062, tolerance=0.01)]}
GRID = {"s11": F}
TRANSFORM = {"s11": "abs"}


def simulate(x: Array, fine: bool = True) -> dict[str, Any]:
    """Return the complex reflection of sections with these lengths."""
    w = 2 * np.pi * F
    shunt = 1j * w * (0.025e-12 if fine else 0)
    gamma = 1j * w / 2.998e11 + (2e-5 * np.sqrt(F / 1e9) if fine else 0)
    y = 1 / 100 + shunt
    for z, length in zip(Z, x, strict=True):
        t = np.tanh(gamma * length)
        y = (y + t / z) / (1 + y * z * t) + shunt
    return {"s11": (1 - 50 * y) / (1 + 50 * y)}


# Best known on the fine model (SLSQP from X0). The coarse model gives it a margin of -0.01.
BEST_MARGIN = 0.213
BEST = [15.60036, 16.3837, 16.77861, 16.96337, 17.06887, 17.21697, 16.30131]
