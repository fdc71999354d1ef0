"""The six zones of a reflow oven, set so that a solder joint follows its temperature window.

The joint lies under a thick package. The coarse model takes board and package for one lump in
moving air. The fine one conducts through twelve layers, and adds radiation from the heaters.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo import Limit
from mmfbo._base.arrays import Array

BOUNDS = {f"zone{k + 1}": (100, 320) for k in range(6)}  # degrees Celsius
X0 = dict(zip(BOUNDS, [150, 170, 190, 210, 250, 250], strict=True))
SECONDS = np.linspace(0, 300, 61)
SPEC = {
    "joint": [
        Limit(lower=150, upper=180, over=(90, 170), tolerance=5),
        Limit(lower=217, over=(220, 280), tolerance=5),
        Limit(upper=240, tolerance=5),
    ],
    "ramp": [Limit(upper=2.2, tolerance=0.2)],
    "peak": [Limit(lower=232, tolerance=5)],
}
GRID = {"joint": SECONDS, "ramp": SECONDS}
TRANSFORM: dict[str, str] = {}
CAPACITY, FILM, CONDUCTANCE = 4200.0, 60.0, 110.0  # of the whole thickness, per m² and kelvin
RADIATION, KELVIN, STEP = 0.6 * 5.67e-8, 273.15, 1.0


def simulate(x: Array, fine: bool = True) -> dict[str, Any]:
    """Return the joint's temperature, its rate of rise and its peak."""
    layers = 12 if fine else 1
    links = np.diff(np.eye(layers), axis=0)
    inertia = CAPACITY / layers / STEP
    advance = np.linalg.inv(inertia * np.eye(layers) + CONDUCTANCE * layers * links.T @ links)
    faces = np.bincount([0, layers - 1])
    times = np.arange(0, SECONDS[-1], STEP)
    board, joint = np.full(layers, 25.0), [25.0]
    for air in np.interp(times, [25, 75, 125, 175, 225, 275], x):
        flux = FILM * (air - board) + fine * RADIATION * (
            (air + KELVIN) ** 4 - (board + KELVIN) ** 4
        )
        board = advance @ (inertia * board + faces * flux / 2)
        joint.append(board[layers // 2])
    return {
        "joint": np.array(joint[::5]),
        "ramp": np.gradient(joint, STEP)[::5],
        "peak": max(joint),
    }


# Best known on the fine model (SLSQP from X0). The coarse model gives it a margin of -0.66.
BEST_MARGIN = 0.800
BEST = [169.0492, 217.6379, 134.961, 253.2871, 253.9111, 235.9994]
