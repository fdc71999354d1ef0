"""The local peers. Each works in the unit cube, and restarts from a random design when it stops."""

from __future__ import annotations

import contextlib
import io
import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize

from benchmarks.count.tally import Tally
from benchmarks.count.task import Spec
from mmfbo._base.arrays import Array

# Their defaults polish a poor basin to eight digits, which a good answer does not need. Stopping
# here instead leaves them more restarts.
SMALLEST_RADIUS = 1e-5
SMALLEST_GAIN = 1e-4
FAILURE = 2.0  # A failed run is shown as this multiple of the start's misfit, so the step shrinks.

Function = Callable[[Array], Array]


def restarted(descend: Callable[[Tally, Array], None]) -> Callable[[Tally], None]:
    """Make a method of one descent, which the tally alone stops."""

    def method(tally: Tally) -> None:
        rng, u = np.random.default_rng([tally.seed, 1]), tally.guess
        np.random.seed(tally.seed)  # noqa: NPY002  (DFO-LS draws from the global generator)
        while True:
            if np.isfinite(tally.curve(u)).all():
                with warnings.catch_warnings(), contextlib.suppress(np.linalg.LinAlgError):
                    warnings.simplefilter("ignore")
                    descend(tally, u)
            u = rng.random(tally.task.d)

    return method


def scaled(tally: Tally, view: Function, start: Array) -> Function:
    """Return a view of the curve as a function of the design, of size 1 at the start.

    The solvers' tolerances and SLSQP's first Hessian are absolute, and suit that size.
    """
    first = view(tally.curve(start))
    unit = tally.task.error(tally.curve(start))

    def function(u: Array) -> Array:
        y = tally.curve(np.ravel(u))
        return (view(y) if np.isfinite(y).all() else FAILURE * first) / unit

    return function


def _jacobian(tally: Tally, function: Function) -> Function:
    """Return forward differences, with the step that suits the simulator's accuracy."""
    size = math.sqrt(tally.task.accuracy)

    def jacobian(u: Array) -> Array:
        steps, here = np.where(u + size <= 1, size, -size), function(u)
        return np.transpose([function(u + step) - here for step in np.diag(steps)]) / steps

    return jacobian


@restarted
def dfols(tally: Tally, start: Array) -> None:
    from dfols import solve

    solve(
        scaled(tally, tally.task.residuals, start),
        start,
        bounds=(np.zeros(len(start)), np.ones(len(start))),
        rhobeg=0.05 if tally.start == "good" and start is tally.guess else 0.1,
        rhoend=SMALLEST_RADIUS,
        maxfun=2 * tally.budget,
        do_logging=False,
    )


@restarted
def least_squares(tally: Tally, start: Array) -> None:
    residuals = scaled(tally, tally.task.residuals, start)
    jacobian = _jacobian(tally, residuals)
    optimize.least_squares(residuals, start, jacobian, bounds=(0, 1), ftol=SMALLEST_GAIN)


def epigraph(tally: Tally, start: Array) -> tuple[Function, Function]:
    """Return how far each term of the error is below t, and the Jacobian, at z = (u, t)."""
    excess = scaled(tally, tally.task.excess, start)
    jacobian = _jacobian(tally, excess)
    return (
        lambda z: z[-1] - excess(z[:-1]),
        lambda z: np.insert(-jacobian(z[:-1]), len(start), 1.0, axis=1),
    )


def lower_level(tally: Tally, start: Array, slack: Function, jacobian: Function) -> None:
    """Minimise the level t by SLSQP, given the functions of `epigraph`."""
    last = np.eye(len(start) + 1)[-1]
    optimize.minimize(
        lambda z: z[-1],
        np.append(start, 1.0),
        jac=lambda z: last.copy(),
        method="SLSQP",
        bounds=[(0, 1)] * len(start) + [(None, None)],
        constraints={"type": "ineq", "fun": slack, "jac": jacobian},
        options={"maxiter": tally.budget, "ftol": 1e-6},
    )


@restarted
def slsqp(tally: Tally, start: Array) -> None:
    """Minimise a level t over z = (u, t), with every term of the error at most t."""
    lower_level(tally, start, *epigraph(tally, start))


@restarted
def manifold(tally: Tally, start: Array) -> None:
    from ibcdfo import run_MSP
    from ibcdfo.manifold_sampling import h_pw_maximum, h_pw_maximum_squared

    task = tally.task
    limits = isinstance(task, Spec)
    with contextlib.redirect_stdout(io.StringIO()):
        run_MSP(
            h_pw_maximum if limits else h_pw_maximum_squared,
            scaled(tally, task.excess if limits else task.residuals, start),
            start,
            np.zeros(task.d),
            np.ones(task.d),
            2 * tally.budget,
            "linprog",
        )
