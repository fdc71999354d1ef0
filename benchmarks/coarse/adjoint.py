"""Central differences that stand for an adjoint, and the peer that gets the same Jacobians."""

from __future__ import annotations

import contextlib
from types import ModuleType
from typing import Any

import numpy as np
from scipy.optimize import minimize

from mmfbo._base.arrays import Array
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target

STEP = 1e-4  # of each range. An ODE solver's own error would show in a shorter one.
# The starting violation as SLSQP sees it, which sizes its first step. This is the best of six
# from 0.01 to 3. At 1, which is the usual choice, it needs twice the runs.
SCALE = 0.03


def with_jacobian(problem: ModuleType, x: Array) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a run's curves and their Jacobians. The runs for the differences are not counted."""
    steps = np.diag(STEP / Space(problem.BOUNDS).unit_slope(x))
    y, sides = (
        problem.simulate(x),
        [(problem.simulate(x + h), problem.simulate(x - h)) for h in steps],
    )
    changes = {name: np.column_stack([np.ravel(a[name] - b[name]) for a, b in sides]) for name in y}
    return y, {name: change / (2 * steps.diagonal()) for name, change in changes.items()}


class _Ended(Exception):
    pass


def slsqp_runs(problem: ModuleType, x0: Array, budget: int) -> int | None:
    """Return the designs that SLSQP needs on the epigraph form to meet every limit, or None."""
    space, target = (
        Space(problem.BOUNDS),
        Target(problem.SPEC, problem.GRID, None, "trapezoid", problem.TRANSFORM),
    )
    known: dict[bytes, Array] = {}

    def excess(u: Array) -> Array:
        y = problem.simulate(space.from_unit(u))
        return target.loss.term_values(target.residual(target.check_curve(y))) - 1

    def counted(u: Array) -> Array:
        if u.tobytes() not in known:
            known[u.tobytes()] = values = excess(u)
            if values.max() <= 0 or len(known) == budget:
                raise _Ended
        return known[u.tobytes()]

    def room(z: Array) -> Array:
        return z[-1] - counted(z[:-1]) / unit

    def slopes(z: Array) -> Array:
        pairs = [np.clip([z[:-1] + h, z[:-1] - h], 0, 1) for h in STEP * np.eye(space.d)]
        J = np.column_stack([(excess(a) - excess(b)) / (a - b).max() for a, b in pairs])
        return np.column_stack([-J / unit, np.ones(len(J))])

    with contextlib.suppress(_Ended):
        unit = counted(u := space.to_unit(x0)).max() / SCALE
        minimize(
            lambda z: z[-1], np.append(u, SCALE), jac=lambda z: np.eye(len(z))[-1], method="SLSQP",
            bounds=[(0, 1)] * space.d + [(None, None)], options={"maxiter": budget, "ftol": 1e-10},
            constraints={"type": "ineq", "fun": room, "jac": slopes},
        )  # fmt: skip
    return len(known) if min(values.max() for values in known.values()) <= 0 else None
