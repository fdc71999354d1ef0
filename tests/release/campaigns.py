"""The problems of the stored fixtures, stated as a user of either release would have."""

import json
import pickle
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmfbo

STORED = Path(__file__).parent / "stored"
RELEASES = FIRST, SECOND = STORED / "bf3f5e8", STORED / "00f5c27"
T = np.linspace(0, 2, 17)
F = np.geomspace(1, 100, 7)
RESULT_FIELDS = (
    *("x", "fun", "estimate", "curve", "X", "Y", "g", "notes", "nfev", "success", "message"),
    *("names", "grid", "target", "tolerance"),
)
SECOND_RESULT_FIELDS = (
    *("margin", "margins", "met", "suspect", "withdrawn", "for_explain", "lower", "upper"),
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
# The checkpoints whose result is pickled too, where a release has them, and the pickles' names.
PICKLED_RESULTS = {"mixed": "result", "complex": "complex", "limits": "limits", "parts": "parts"}


def in_json(value):
    """Return an array or a number in the types of JSON; a complex number becomes a pair."""
    value = np.asarray(value)
    return (np.stack([value.real, value.imag], -1) if np.iscomplexobj(value) else value).tolist()


def facts(result):
    """Return what a result says, in the types of JSON."""
    values = {name: in_json(getattr(result, name)) for name in RESULT_FIELDS}
    values["segments"] = {name: [part.start, part.stop] for name, part in result.segments.items()}
    if hasattr(mmfbo, "Limit"):  # The first release has none of these.
        values |= {name: in_json(getattr(result, name)) for name in SECOND_RESULT_FIELDS}
        values |= {name: repr(getattr(result, name)) for name in ("limits", "transform")}
        values["bounds"] = result.bounds and {
            name: [
                type(p).__name__,
                p.low,
                p.high,
                p.log,
                getattr(p, "step", None),
                *getattr(p, "values", ()),
            ]
            for name, p in result.bounds.items()
        }
        point = result.binding
        values["binding"] = [point.curve, int(point.index), point.side, repr(point.limit)]
    return values


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def unpickled(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())
