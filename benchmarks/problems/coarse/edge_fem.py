"""An eleven-layer long-pass edge filter, by linear finite elements in one dimension.

The coarse model has 2 elements a layer, and the fine one 64.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo import Limit
from mmfbo._base.arrays import Array

INDEX = [2.35, 1.46] * 5 + [2.35]
BOUNDS = {f"d{k + 1}": (10, 130) for k in range(11)}
X0 = {f"d{k + 1}": 480 / 4 / n / (2 if k in (0, 10) else 1) for k, n in enumerate(INDEX)}
NM = np.r_[np.linspace(450, 510, 13), np.linspace(600, 800, 41)]
SPEC = {
    "r": [
        Limit(lower=0.95, over=(450, 510), tolerance=0.01),
        Limit(upper=0.02, over=(600, 800), tolerance=0.01),
    ]
}
GRID = {"r": NM}
TRANSFORM = {"r": "power"}


def simulate(x: Array, fine: bool = True) -> dict[str, Any]:
    """Return the complex reflection of layers with these thicknesses, in nm."""
    elements, k = (64 if fine else 2), 2 * np.pi / NM
    y: Any = 1.52 + 0j
    for n, d in zip(INDEX[::-1], np.asarray(x)[::-1], strict=True):
        q = n * k * d / elements  # the element matrix [[a, b], [b, a]], chained in closed form
        a, b = 1 - q**2 / 3, 1 + q**2 / 6
        step = np.arccos(a / b + 0j)
        eta = n * b * np.sin(step) / q
        c, s = np.cos(elements * step), 1j * np.sin(elements * step)
        y = (y * c + eta * s) / (c + y * s / eta)
    return {"r": (1 - y) / (1 + y)}


# Best known on the fine model (SLSQP from X0). The coarse model gives it a margin of -1.73.
BEST_MARGIN = 0.349
BEST = [25.51079, 77.93023, 57.52789, 89.3033, 48.18146, 70.90929,
        51.19413, 90.1225, 53.20783, 56.04195, 41.95867]  # fmt: skip
