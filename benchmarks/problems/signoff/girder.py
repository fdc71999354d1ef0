"""A tapered steel box girder, clamped at one end and propped at the other, under six load cases.

The cost is its mass. The stress along it, its deflection and the slenderness of its webs are
limited. A load case moves a crane's wheel, lets the prop settle, or thins the walls by corrosion.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from mmfbo import Limit

CORNERS = {
    "near": dict(wheel=2.5, load=260e3, settled=0.0, rust=0.0),
    "middle": dict(wheel=6.0, load=220e3, settled=0.0, rust=0.0),
    "far": dict(wheel=9.5, load=260e3, settled=0.0, rust=0.0),
    "settled": dict(wheel=5.0, load=180e3, settled=0.02, rust=0.0),
    "jacked": dict(wheel=7.5, load=180e3, settled=-0.02, rust=0.0),
    "rusted": dict(wheel=7.0, load=190e3, settled=0.005, rust=1e-3),
}
LENGTH, STIFFNESS, DENSITY, DECK = 12.0, 210e9, 7850.0, 8e3  # in SI units
BOUNDS = {f"h{k}": (0.2, 1.2) for k in range(5)} | {
    "width": (0.15, 0.6),
    "flange": (0.006, 0.03),
    "web": (0.004, 0.02),
}
X0 = dict(h0=0.6, h1=0.5, h2=0.5, h3=0.5, h4=0.4, width=0.3, flange=0.014, web=0.008)
Z = np.linspace(0, LENGTH, 49)
SPEC = {
    "stress": [Limit(upper=190e6, tolerance=15e6)],
    "sag": [Limit(-0.016, 0.016, tolerance=0.002)],
    "web_ratio": [Limit(upper=110, tolerance=10)],
    "flange_ratio": [Limit(upper=30, tolerance=3)],
}
GRID = {"stress": Z, "sag": Z}
TRANSFORM: dict[str, str] = {}
COST = "mass"


def simulate(x: Any, corner: str) -> dict[str, Any]:
    """Return the von Mises stress and the sag from the chord, by the flexibility method."""
    c, depth = CORNERS[corner], np.interp(Z, np.linspace(0, LENGTH, 5), x[:5])
    width, flange, web = x[5], x[6] - c["rust"], x[7] - c["rust"]
    inertia = width * flange * depth**2 / 2 + web * depth**3 / 6
    mass = DENSITY * np.trapezoid(2 * (width * x[6] + x[7] * depth), Z)
    spread, arm = DECK + 9.81 * mass / LENGTH, LENGTH - Z

    def bent(moment: np.ndarray) -> np.ndarray:
        slope = cumulative_trapezoid(moment / (STIFFNESS * inertia), Z, initial=0)
        return cumulative_trapezoid(slope, Z, initial=0)

    free = spread * arm**2 / 2 + c["load"] * np.maximum(c["wheel"] - Z, 0)
    prop = (bent(free)[-1] - c["settled"]) / bent(arm)[-1]
    moment, shear = free - prop * arm, spread * arm + c["load"] * (c["wheel"] > Z) - prop
    return dict(
        stress=np.hypot(moment * depth / (2 * inertia), np.sqrt(3) * shear / (2 * web * depth)),
        sag=bent(moment) - c["settled"] * Z / LENGTH,
        web_ratio=np.linalg.norm(np.asarray(x[:5]), 20) / web,
        flange_ratio=width / flange,
        mass=mass,
    )


# The best that is known
BEST_COST = 1636.51
BEST = [0.9122256, 0.3727736, 0.9543902, 0.929672, 0.2596334, 0.1824577, 0.008728506, 0.009981514]
