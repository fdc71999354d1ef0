"""Two tuned absorbers that quieten the tip of a stubby cantilever over its first two modes.

The coarse model has 2 slender beam elements. The fine one has 10, which also shear.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo import Limit, Real
from mmfbo._base.arrays import Array

BOUNDS = {
    "f1": Real(40, 200, log=True),  # Hz
    "zeta1": Real(0.03, 0.6, log=True),
    "f2": Real(250, 1200, log=True),
    "zeta2": Real(0.03, 0.6, log=True),
    "share": Real(0.3, 0.95),  # of the added mass, in the first absorber
}
X0 = {"f1": 100, "zeta1": 0.1, "f2": 640, "zeta2": 0.1, "share": 0.6}
HZ = np.r_[np.linspace(50, 160, 45), np.linspace(400, 850, 46)]
SPEC = {
    "tip": [
        Limit(upper=14.0, over=(50, 160), tolerance=1),
        Limit(upper=-14.0, over=(400, 850), tolerance=1),
    ]
}
GRID = {"tip": HZ}
TRANSFORM = {"tip": "db"}
# The beam has unit length, mass and bending stiffness, so that its first mode is at 3.516.
PER_HZ, ADDED_MASS, SHEAR, LOSS = 3.516 / 104, 0.04, 0.006, 0.01


def _beam(elements: int, shear: float) -> tuple[Array, Array]:
    """Return the stiffness and mass matrices, with a deflection and a slope at each free node."""
    h = 1 / elements
    phi, scale = 12 * shear / h**2, np.outer([1, h, 1, h], [1, h, 1, h])
    k = [[12, 6, -12, 6], [6, 4 + phi, -6, 2 - phi], [-12, -6, 12, -6], [6, 2 - phi, -6, 4 + phi]]
    m = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
    stiffness, mass = np.zeros((2, 2 * elements + 2, 2 * elements + 2))
    for first in range(0, 2 * elements, 2):
        block = np.s_[first : first + 4, first : first + 4]
        stiffness[block] += scale * k / (h**3 * (1 + phi))
        mass[block] += scale * m * h / 420
    return stiffness[2:, 2:], mass[2:, 2:]


def simulate(x: Array, fine: bool = True) -> dict[str, Any]:
    """Return the tip's complex deflection under a force there, over the static one."""
    f1, zeta1, f2, zeta2, share = x
    elements = 10 if fine else 2
    stiffness, mass = _beam(elements, SHEAR * fine)
    w, tip, middle = PER_HZ * HZ, 2 * elements - 2, elements - 2
    dynamic = stiffness * (1 + 1j * LOSS) - w[:, None, None] ** 2 * mass
    for node, part, f, zeta in ((tip, share, f1, zeta1), (middle, 1 - share, f2, zeta2)):
        spring = 1 + 2j * zeta * HZ / f
        dynamic[:, node, node] -= w**2 * ADDED_MASS * part * spring / (spring - (HZ / f) ** 2)
    return {"tip": 3 * np.linalg.solve(dynamic, np.eye(2 * elements)[tip])[:, tip]}


# Best known on the fine model (SLSQP from X0). The coarse model gives it a margin of -3.20.
BEST_MARGIN = 0.469
BEST = [94.0874, 0.1807, 572.4338, 0.1102, 0.5299]
