"""The transforms that turn a response, which may be complex, into the units of its target."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._problem import phase
from mmfbo._problem.curves import Response
from mmfbo._problem.loss import DECIBELS, IDENTITY, MAGNITUDE, POWER

CODES = {None: IDENTITY, "abs": MAGNITUDE, "power": POWER, "db": DECIBELS}
# A phase is taken before the curve becomes a residual, so the loss sees plain real numbers.
CODES |= dict.fromkeys(phase.TURNS, IDENTITY)
UNITS: dict[str | None, str] = {"db": "dB", "phase": "rad", "degrees": "deg"}
# Levels beyond this many decibels either way would overflow a squared residual.
_MOST_DECIBELS = 1000.0


def apply(transform: str | None, y: Response) -> Response:
    """Return the response after its transform. An exact null is -inf in decibels.

    A phase is on any branch; `Wanted.transformed` chooses one.
    """
    if transform is None:
        return y
    if transform in phase.TURNS:
        return phase.angles(y, phase.TURNS[transform])
    with np.errstate(over="ignore", divide="ignore"):
        size = np.abs(y)
        if transform == "db":
            return 20 * np.log10(size)
        return size**2 if transform == "power" else size


def unit(transform: str | None, level: Array, tolerance: Array) -> Array:
    """Return the rise of |y| that takes the transformed curve from `level` up one tolerance."""
    if transform == "db":
        level = np.clip(level, -_MOST_DECIBELS, _MOST_DECIBELS)
        return 10 ** (level / 20) * np.expm1(np.minimum(tolerance, 200.0) * np.log(10) / 20)
    if transform == "power":
        level = np.maximum(level, 0.0)
        return tolerance / (np.sqrt(level + tolerance) + np.sqrt(level))
    return tolerance


def line(transform: str | None, centre: Array, unit: Array) -> tuple[Array, Array]:
    """Return a and b: the transformed curve is a z + b, for z that of (y - centre) / unit."""
    if transform == "db":
        return np.ones_like(unit), 20 * np.log10(unit)
    return (unit**2 if transform == "power" else unit), centre


def magnitude(code: int, z: Array) -> Array:
    """Return the magnitude of a residual whose transform, by its code, is z or nearest to z."""
    if code == DECIBELS:
        return 10 ** (np.minimum(z, 2 * _MOST_DECIBELS) / 20)
    return np.sqrt(np.maximum(z, 0.0)) if code == POWER else np.maximum(z, 0.0)
