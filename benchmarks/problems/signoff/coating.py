"""A six-layer anti-reflection coating on glass, from 450 to 650 nm.

The cost is its total thickness in nm, and the reflectance is limited at every angle. Each angle
and polarisation is one run.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo import Limit

CORNERS = {"0": (0, "s")} | {f"{a}{p}": (a, p) for a in (15, 30, 40) for p in "sp"}
# From the air: MgF2, then TiO2 and SiO2 in turn.
INDICES = (1.38, 2.35, 1.46, 2.35, 1.46, 2.35)
GLASS = 1.52
BOUNDS = {f"d{k + 1}": (5, 160) for k in range(6)}
X0 = dict(d1=105, d2=45, d3=12, d4=70, d5=35, d6=15)
NM = np.linspace(450, 650, 41)
SPEC = {"r": [Limit(upper=0.006, tolerance=0.001)]}
GRID = {"r": NM}
TRANSFORM = {"r": "power"}
COST = "thickness"
# The best that is known. Other basins do not meet the limit.
BEST_COST = 259.911
BEST = [101.9018, 31.79945, 9.209012, 70.28134, 32.00341, 14.71641]


def simulate(x: Any, corner: str) -> dict[str, Any]:
    """Return the complex reflection, by the recursion on each layer's admittance."""
    angle, polarisation = CORNERS[corner]
    sine = np.sin(np.radians(angle))

    def cosine(index: float) -> float:
        return np.sqrt(1 - (sine / index) ** 2)

    def admittance(index: float) -> float:
        return index * cosine(index) if polarisation == "s" else index / cosine(index)

    y = admittance(GLASS) + 0j
    for thickness, index in zip(x[::-1], INDICES[::-1], strict=True):
        phase = 2 * np.pi * index * cosine(index) * thickness / NM
        c, s = np.cos(phase), 1j * np.sin(phase)
        y = (y * c + admittance(index) * s) / (c + y * s / admittance(index))
    return {"r": (admittance(1) - y) / (admittance(1) + y), "thickness": float(np.sum(x))}
