"""What the local peers share. Each restarts from a random design when it stops."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.problems.fits import Calibration, Fit
from benchmarks.problems.loose import Loose
from benchmarks.problems.tally import Tally
from mmfbo._base.arrays import Array

# Their defaults polish a poor basin to eight digits, which a good answer does not need. Stopping
# here instead leaves them more restarts.
SMALLEST_RADIUS = 1e-5
SMALLEST_GAIN = 1e-4
GOOD_GUESS_RADIUS = 0.05
HUGE = 1e50
FAILURE = 2.0  # A failed run is shown as this multiple of the start's misfit, so the step shrinks.

Function = Callable[[Array], Array]


class Settings(NamedTuple):
    """What the peers set by the kind of problem. docs/protocol.md lists the other values tried."""

    # The first radius of DFO-LS alone, of DFO-LS before a minimax method, and of Madsen's method.
    first_radius: dict[str, float]
    last_radius: float  # of DFO-LS alone
    madsen_gain: float  # It stops when a step promises under this share of the error.
    slsqp_gain: float  # It stops when a step gains less than this.
    slsqp_size: float  # The size of the starting error, as SLSQP alone sees it.
    squares_gain: float = SMALLEST_GAIN  # SciPy's least squares stops at a gain under this share.
    dfols_floor: float = 1e-12  # DFO-LS stops at this sum of squares, which is its default.


IN_A_BOX = Settings({"dfols": 0.1, "chained": 0.2, "madsen": 0.2}, SMALLEST_RADIUS, 1e-4, 1e-6, 1.0)
# Here a good answer needs five digits of the gain, so the tolerances are tighter.
LOOSE = Settings({"dfols": 1.0, "chained": 1.0, "madsen": 0.5}, 1e-8, 1e-8, 1e-9, 3.0)
FIT = LOOSE._replace(squares_gain=1e-12, dfols_floor=0.0)
CALIBRATION = FIT._replace(first_radius={"dfols": 0.1}, last_radius=1e-12)


def settings(tally: Tally) -> Settings:
    if isinstance(tally.task, Fit):
        return CALIBRATION if isinstance(tally.task, Calibration) else FIT
    return LOOSE if isinstance(tally.task, Loose) else IN_A_BOX


def first_radius(tally: Tally, start: Array, method: str) -> float:
    """Return the radius of a method's first trust region."""
    trusted = tally.start == "good" and start is tally.guess
    return GOOD_GUESS_RADIUS if trusted else settings(tally).first_radius[method]


def worked(y: Array) -> bool:
    """Return whether a curve is finite, and small enough for a solver to square."""
    return bool(np.all(abs(y) < HUGE))


def restarted(descend: Callable[[Tally, Array], None]) -> Callable[[Tally], None]:
    """Make a method of one descent, which the tally alone stops."""

    def method(tally: Tally) -> None:
        rng, u = np.random.default_rng([tally.seed, 1]), tally.guess
        np.random.seed(tally.seed)  # noqa: NPY002  (DFO-LS draws from the global generator)
        while True:
            if worked(tally.curve(u)):
                with warnings.catch_warnings(), contextlib.suppress(np.linalg.LinAlgError):
                    warnings.simplefilter("ignore")
                    descend(tally, u)
            u = tally.task.restart(rng)

    return method


def scaled(tally: Tally, view: Function, start: Array, size: float = 1.0) -> Function:
    """Return a view of the curve as a function of the design, with the error `size` at the start.

    The solvers' tolerances and SLSQP's first Hessian are absolute, and suit a size near 1.
    """
    error = tally.task.error(tally.curve(start))
    error = math.sqrt(error) if isinstance(tally.task, Fit) else error
    unit = (abs(error) or 1.0) / size
    failed = view(tally.curve(start)) * (FAILURE if error > 0 else 1 / FAILURE)

    def function(u: Array) -> Array:
        y = tally.curve(np.ravel(u))
        return (view(y) if worked(y) else failed) / unit

    return function


def differences(tally: Tally, function: Function) -> Function:
    """Return forward differences, with the step that suits the simulator's accuracy."""
    size, (_, high) = math.sqrt(tally.task.accuracy), tally.task.span

    def jacobian(u: Array) -> Array:
        steps, here = np.where(u + size <= high, size, -size), function(u)
        return np.transpose([function(u + step) - here for step in np.diag(steps)]) / steps

    return jacobian
