"""The problems of the stored fixtures, stated as a user of the release would have."""

from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmfbo

STORED = Path(__file__).parent / "stored" / "bf3f5e8"
T = np.linspace(0, 2, 17)
F = np.geomspace(1, 100, 7)
RESULT_FIELDS = (
    *("x", "fun", "estimate", "curve", "X", "Y", "g", "notes", "nfev", "success", "message"),
    *("names", "grid", "target", "tolerance"),
)


def ring(x):
    return np.exp(-x[0] * T) * np.cos(x[1] * T)


def stack(x):
    width, gap, layers, height = x
    return {
        "step": height + width * (1 - np.exp(-layers * T)),
        "gain": layers / np.hypot(1, gap * F),
    }


RING = {"bounds": [(0, 2), (1, 9)], "target": ring([0.7, 4.2]) + 0.02 * np.sin(9 * T), "grid": T}
STACK = {
    "bounds": {
        "width": (0.5, 2),
        "gap": mmfbo.Real(1e-3, 1, log=True),
        "layers": mmfbo.Integer(1, 8),
        "height": 0.22,
    },
    "target": stack([1.1, 0.05, 3, 0.22]),
    "grid": {"step": T, "gain": F},
    "tolerance": {"step": np.where(T < 0.2, np.inf, 0.02), "gain": 0.1},
    "constraints": [
        LinearConstraint([[1, 2, 0, 0]], -np.inf, 2.5),
        NonlinearConstraint(lambda x: x[0] * x[2], 0, 9),
    ],
}
# Each checkpoint's simulator, and the arguments of its `Optimizer`.
CHECKPOINTS = {
    "starting": (ring, RING),
    "descent": (ring, RING),
    "restart": (ring, {**RING, "weights": "simpson"}),
    "noise": (ring, {**RING, "method": mmfbo.Auto(noisy=True)}),
    "paper": (ring, {**RING, "method": mmfbo.Paper(kappa=0.7), "weights": 1 + T, "n_init": 5}),
    "mixed": (stack, STACK),
}


def facts(result):
    """Return what a result says, in the types of JSON."""
    values = {name: np.asarray(getattr(result, name)).tolist() for name in RESULT_FIELDS}
    return {**values, "segments": {k: [s.start, s.stop] for k, s in result.segments.items()}}
