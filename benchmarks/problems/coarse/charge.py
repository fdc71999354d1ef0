"""A twenty-minute charge of an LG M50 cell that plates no lithium, by PyBaMM.

The coarse model is the single-particle model, and the fine one Doyle, Fuller and Newman's. The
current runs in straight lines between five values.
"""

from __future__ import annotations

import functools
import importlib.util
import os
from typing import Any

import numpy as np

from benchmarks.problems.task import Unavailable
from mmfbo import Limit
from mmfbo._base.arrays import Array

BOUNDS = {f"i{k + 1}": (2, 14) for k in range(5)}  # amperes
X0 = dict.fromkeys(BOUNDS, 7.0)
SECONDS = np.linspace(0, 1200, 41)
SPEC = {
    "voltage": [Limit(upper=4.1, tolerance=0.02)],
    "plating": [Limit(lower=0.0, tolerance=0.005)],
    "charge": [Limit(lower=2.27, tolerance=0.05)],  # ampere hours
}
GRID = {"voltage": SECONDS, "plating": SECONDS}
TRANSFORM: dict[str, str] = {}
_OUTPUTS = {
    "voltage": "Voltage [V]",
    "plating": "Negative electrode surface potential difference at separator interface [V]",
    "charge": "Discharge capacity [A.h]",
}


def require() -> None:
    if importlib.util.find_spec("pybamm") is None:
        raise Unavailable("pybamm is not installed; run `make simulators`")


@functools.cache
def _simulation(*, fine: bool) -> Any:
    """Return a model that is built once, with the currents as its inputs."""
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    import pybamm

    def current(t: Any) -> Any:
        place = t / SECONDS[-1] * (len(BOUNDS) - 1)
        hats = (pybamm.maximum(1 - abs(place - k), 0) for k in range(len(BOUNDS)))
        return -sum(
            pybamm.InputParameter(name) * hat for name, hat in zip(BOUNDS, hats, strict=True)
        )

    values = pybamm.ParameterValues("Chen2020")
    values.set_initial_state(0.1)
    values.update({"Current function [A]": current, "Upper voltage cut-off [V]": 5.0})
    model = pybamm.lithium_ion.DFN() if fine else pybamm.lithium_ion.SPM()
    solver = pybamm.IDAKLUSolver(rtol=1e-7, atol=1e-8)
    return pybamm.Simulation(model, parameter_values=values, solver=solver)


def simulate(x: Array, fine: bool = True) -> dict[str, Any] | None:
    """Return the voltage, the anode's potential against lithium, and the charge that went in."""
    knots = np.linspace(0, SECONDS[-1], len(BOUNDS))
    inputs = dict(zip(BOUNDS, x, strict=True))
    solution = _simulation(fine=fine).solve(knots, t_interp=SECONDS, inputs=inputs)
    if solution.t[-1] < SECONDS[-1]:
        return None
    curves = {name: solution[output](SECONDS) for name, output in _OUTPUTS.items()}
    return curves | {"charge": -curves["charge"][-1]}


# Best known on the fine model (SLSQP from X0). The coarse model gives it a margin of 0.21.
BEST_MARGIN = 0.214
BEST = [10.9546, 7.4875, 6.4282, 5.5067, 4.9377]
