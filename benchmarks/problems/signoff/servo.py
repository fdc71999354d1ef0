"""A PID loop with a filter, for six plants that differ in gain, delay and resonance.

The cost is the root-mean-square gain from sensor noise to the actuator. The sensitivity, the
complementary sensitivity, the rejection of slow disturbances and the phase margin are limited.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo import Limit, Real

CORNERS = {
    "nominal": dict(gain=1.0, lag=1.0, delay=0.05, mode=30.0),
    "light": dict(gain=1.3, lag=0.8, delay=0.05, mode=38.0),
    "heavy": dict(gain=0.8, lag=1.3, delay=0.05, mode=24.0),
    "late": dict(gain=1.1, lag=1.0, delay=0.09, mode=30.0),
    "light_late": dict(gain=1.25, lag=0.85, delay=0.08, mode=35.0),
    "heavy_soft": dict(gain=0.75, lag=1.2, delay=0.07, mode=20.0),
}
BOUNDS = {
    "kp": Real(0.3, 20, log=True),
    "ti": Real(0.2, 10, log=True),
    "td": Real(0.02, 1, log=True),
    "tf": Real(0.005, 0.5, log=True),
    "damping": Real(0.3, 2, log=True),
}
X0 = dict(kp=2.0, ti=1.5, td=0.2, tf=0.03, damping=0.7)
W = np.geomspace(0.03, 300, 121)
SPEC = {
    "s": [Limit(upper=4.5, tolerance=0.5), Limit(upper=-17, over=(0.03, 0.3), tolerance=1)],
    "t": [Limit(upper=1.5, tolerance=0.5), Limit(upper=-16, over=(18, 300), tolerance=2)],
    "pm": [Limit(lower=50, tolerance=4)],
}
GRID = {"s": W, "t": W}
TRANSFORM = {"s": "db", "t": "db"}
COST = "noise"


def simulate(x: Any, corner: str) -> dict[str, Any]:
    """Return both sensitivities, the phase margin in degrees, and the noise gain."""
    kp, ti, td, tf, damping = x
    c, s = CORNERS[corner], 1j * W
    plant = c["gain"] * np.exp(-s * c["delay"]) / ((1 + s * c["lag"]) * (1 + 0.25 * s))
    plant /= 1 + 0.3 * s / c["mode"] + (s / c["mode"]) ** 2
    control = kp * (1 + 1 / (s * ti) + s * td) / (1 + 2 * damping * s * tf + (s * tf) ** 2)
    loop = plant * control
    level = np.maximum.accumulate(-np.log(abs(loop)))
    return dict(
        s=1 / (1 + loop),
        t=loop / (1 + loop),
        pm=180 + np.interp(0, level, np.degrees(np.unwrap(np.angle(loop)))),
        noise=np.sqrt(np.trapezoid(abs(control / (1 + loop)) ** 2, W) / W[-1]),
    )


# The best that is known
BEST_COST = 1.62713
BEST = [2.425573, 0.7979749, 0.178931, 0.07527923, 0.5916409]
