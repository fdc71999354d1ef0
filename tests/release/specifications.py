"""The problems that need what the second release added: limits, complex curves and part values."""

import numpy as np
from release import campaigns
from release.campaigns import RING, T, in_json, ring

import mmfbo

W = np.geomspace(0.2, 5, 9)
EXPLANATION_FIELDS = (
    *("names", "x", "sensitivity", "ranges", "open_ends", "criterion", "undetermined", "spread"),
    *("pass_rate", "pass_rate_interval", "centre", "centre_pass_rate"),
    *("centre_pass_rate_interval", "remarks", "X", "Y", "grid", "nfev"),
)
SPREAD = {"corner": "2%", "damping": 0.02, "gain": 0.01}


def lowpass(x, w=W):
    corner, damping, gain = x
    s = 1j * w / corner
    return gain / (1 + 2 * damping * s + s**2)


def swept(x):
    """Return two curves, one of them on a grid that depends on the design."""
    own = np.geomspace(0.2, 5, 12 + int(4 * x[0]))
    return {"gain": (own, lowpass(x, own)), "step": x[2] * (1 - np.exp(-4 * x[0] * T[::4]))}


def peak(x):
    return x[1] * np.exp(-(((np.linspace(0, 1, 33) - x[0]) / 0.04) ** 2))


FILTER = {"corner": mmfbo.Real(0.3, 3, log=True), "damping": (0.2, 1.5), "gain": (0.5, 2)}
MASK = [
    mmfbo.Limit(-1, 1, over=(0.2, 0.8)),
    mmfbo.Limit(upper=(-9, -24), over=(2, 5), tolerance=2),
]
LIMITS = {"bounds": FILTER, "target": MASK, "grid": W, "transform": "db"}
PARTS = {
    "bounds": {
        "corner": mmfbo.Choice.series("E12", 0.3, 3),
        "damping": mmfbo.Real(0.2, 1.5, step=0.05),
        "gain": mmfbo.Choice([0.5, 0.9, 1, 1.1, 2]),
    },
    "target": {"gain": MASK, "step": 1 - np.exp(-4 * T[::4])},
    "grid": {"gain": W, "step": T[::4]},
    "tolerance": {"step": 0.1},
    "transform": {"gain": "db"},
    "x0": {"corner": 1.5, "damping": 0.5, "gain": 1.1},
}
# Each checkpoint's simulator, and the arguments of its `Optimizer`.
CHECKPOINTS = campaigns.CHECKPOINTS | {
    "guess": (ring, {**RING, "x0": [0.9, 4.6]}),
    "moving": (peak, {"bounds": [(0, 1), (0.5, 2)], "target": peak([0.83, 1.3])}),
    "complex": (lowpass, {"bounds": FILTER, "target": lowpass([1.2, 0.4, 0.9]) + 0.01, "grid": W}),
    "limits": (lowpass, LIMITS),
    "parts": (swept, PARTS),
}


def figures(explanation):
    """Return what an explanation says, in the types of JSON."""
    return {name: in_json(getattr(explanation, name)) for name in EXPLANATION_FIELDS}


def measure(folder, design):
    """Write the curves of a lab's design to files, and return the words that tell them."""
    curves = swept(list(design["parameters"].values()))
    own, gain = curves["gain"]
    np.savetxt(folder / "gain.txt", np.c_[own, gain.real, gain.imag])
    np.savetxt(folder / "step.txt", curves["step"])
    return [f"{name}={folder / name}.txt" for name in curves]
