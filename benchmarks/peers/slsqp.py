"""SciPy's SLSQP: on the worst error, on the same with Jacobians, and on a cost."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
from scipy import optimize

from benchmarks.peers.local import (
    Function,
    differences,
    restarted,
    scaled,
    settings,
)
from benchmarks.problems.design import ADJOINT_STEP, DESIGNS, Aim, Design, Effort
from benchmarks.problems.tally import Finished, Tally
from mmfbo._base.arrays import Array

# With Jacobians, the starting violation as SLSQP sees it, which sizes its first step. This is the
# best of six from 0.01 to 3. At 1, which is the usual choice, it needs twice the runs.
SCALE = 0.03
# Under a cost:
INSIDE = 0.02  # tolerances. Aimed at the limits themselves, it would near them from outside.
STEP = 1e-3  # of each range. A simulator that prints six digits shows little of a shorter one.
FAILED = -10.0  # the margin that stands for a measure that failed


def _lower(z: Array, span: Any, slack: Function, jacobian: Function, **options: float) -> None:
    """Minimise the level t from z = (u, t), keeping each slack positive and u within its span."""
    last = np.eye(len(z))[-1]
    optimize.minimize(
        lambda z: z[-1],
        z,
        jac=lambda z: last.copy(),
        method="SLSQP",
        bounds=[*zip(*span, strict=True), (None, None)],
        constraints={"type": "ineq", "fun": slack, "jac": jacobian},
        options=options,
    )


def epigraph(tally: Tally, start: Array, size: float = 1.0) -> tuple[Function, Function]:
    """Return how far each term of the error is below t, and the Jacobian, at z = (u, t)."""
    excess = scaled(tally, tally.task.excess, start, size)
    jacobian = differences(tally, excess)
    return (
        lambda z: z[-1] - excess(z[:-1]),
        lambda z: np.insert(-jacobian(z[:-1]), len(start), 1.0, axis=1),
    )


def lower_level(
    tally: Tally, start: Array, slack: Function, jacobian: Function, size: float = 1.0
) -> None:
    """Minimise the level t, given the functions of `epigraph` for that size."""
    z = np.append(start, size * np.sign(tally.task.error(tally.curve(start))))
    gain = settings(tally).slsqp_gain
    _lower(z, tally.task.span, slack, jacobian, maxiter=tally.budget, ftol=gain)


@restarted
def slsqp(tally: Tally, start: Array) -> None:
    """Minimise a level t over z = (u, t), with every term of the error at most t."""
    size = settings(tally).slsqp_size
    lower_level(tally, start, *epigraph(tally, start, size), size)


def on_a_design(design: Design, seed: int) -> Effort:
    """Lower the cost if there is one, and otherwise the worst violation, with free Jacobians."""
    return (_on_the_cost if design.aim is Aim.COST else _with_jacobians)(design, seed)


def _with_jacobians(design: Design, seed: int) -> Effort:
    known: dict[bytes, Array] = {}

    def excess(u: Array) -> Array:
        return design.excess(design.module.simulate(design.space.from_unit(u)))

    def counted(u: Array) -> Array:
        if u.tobytes() not in known:
            known[u.tobytes()] = values = excess(u)
            if values.max() <= 0 or len(known) == design.budget:
                raise Finished
        return known[u.tobytes()]

    def slack(z: Array) -> Array:
        return z[-1] - counted(z[:-1]) / unit

    def slopes(z: Array) -> Array:
        pairs = [np.clip([z[:-1] + h, z[:-1] - h], 0, 1) for h in ADJOINT_STEP * np.eye(design.d)]
        J = np.column_stack([(excess(a) - excess(b)) / (a - b).max() for a, b in pairs])
        return np.column_stack([-J / unit, np.ones(len(J))])

    with contextlib.suppress(Finished):
        unit = counted(u := design.space.to_unit(design.start(seed))).max() / SCALE
        cube = np.zeros(design.d), np.ones(design.d)
        _lower(np.append(u, SCALE), cube, slack, slopes, maxiter=design.budget, ftol=1e-10)
    return Effort(len(known), bool(min(values.max() for values in known.values()) <= 0))


def _on_the_cost(design: Design, seed: int) -> Effort:
    """Minimise the logarithm of the worst cost, with finite differences at every corner."""
    module, solved = design.module, False
    known: dict[bytes, tuple[float, Array]] = {}

    def outcome(u: Array) -> tuple[float, Array]:
        nonlocal solved
        if u.tobytes() not in known:
            x = design.space.from_unit(np.clip(u, 0, 1))
            runs = [module.simulate(x, corner) for corner in module.CORNERS]
            cost = max(run[module.COST] for run in runs)
            margins = -np.concatenate([design.excess(run) for run in runs])
            known[u.tobytes()] = math.log(cost), np.nan_to_num(margins, nan=FAILED) - INSIDE
            solved = bool((margins >= 0).all() and cost <= design.good_cost)
            if solved or len(known) == DESIGNS:
                raise Finished
        return known[u.tobytes()]

    with contextlib.suppress(Finished):
        optimize.minimize(
            lambda u: outcome(u)[0],
            design.space.to_unit(design.start(seed)),
            method="SLSQP",
            bounds=[(0, 1)] * design.d,
            constraints={"type": "ineq", "fun": lambda u: outcome(u)[1]},
            options={"eps": STEP, "maxiter": 1000, "ftol": 1e-9},
        )
    return Effort(len(known) * len(module.CORNERS), solved)
