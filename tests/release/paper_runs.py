"""Runs of ``method="paper"``. As a program, it prints the designs of each as JSON."""

import json

from release.campaigns import RING, STACK, ring, stack
from release.specifications import LIMITS, PARTS, lowpass, swept
from scipy.optimize import LinearConstraint, NonlinearConstraint

import mmfbo

EVALUATIONS = 18
CONSTRAINTS = [
    LinearConstraint([[2, 1]], ub=7),
    NonlinearConstraint(lambda x: x[0] * x[1], 0.5, 6),
]
OPTIONS = mmfbo.Paper(kernel="matern32", kappa=1.5, patience=2)
# Each run's simulator, the arguments of its `Optimizer`, and the size of its batches.
RUNS = {
    "plain": (ring, RING, 1),
    "options": (ring, {**RING, "method": OPTIONS, "weights": "simpson", "x0": [1, 5]}, 1),
    "limits": (lowpass, LIMITS, 1),
    "batches": (ring, RING, 3),
    "constraints": (ring, {**RING, "constraints": CONSTRAINTS}, 1),
    "log and integer": (stack, STACK, 1),
    "parts": (swept, PARTS, 2),
}


def designs(name, recorded=None):
    """Return the designs that a run asks for.

    With `recorded`, those designs are evaluated in their place, so that a difference in rounding
    does not grow from one step to the next.
    """
    simulate, problem, size = RUNS[name]
    optimizer, asked = mmfbo.Optimizer(**{"method": "paper", **problem}, rng=0), []
    for start in range(0, EVALUATIONS, size):
        asked += optimizer.ask(size).tolist()
        for x in (recorded or asked)[start : start + size]:
            optimizer.tell(x, simulate(x))
        if len(optimizer.pending):
            optimizer.cancel(optimizer.pending)
    return asked


if __name__ == "__main__":
    print(json.dumps({name: designs(name) for name in RUNS}))
