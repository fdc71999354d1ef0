"""Vapour-phase infiltration of a polymer film, in cm, s and mol, compiled by Numba.

The model is that of Ren, McGuinness, Huang, Joseph, Lively and Losego (2021). With free precursor
C, unreacted groups B and product P = B₀ - B:

    C_t = (D C_z)_z - k C B,    B_t = -k C B,    D = D₀ exp(-K' P).
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._kernels.numba.compile import compiled

THICKNESS = 483e-7
EXPOSURE = 62_500.0  # the surface is saturated until then
PURGE = 60.0  # and then falls linearly to 0 over this long
END = 120_000.0
MASS = 72e9  # ng/mol of precursor


def times() -> Array:
    """Return the (201,) grid: even in the root of the time since each phase began."""
    sorption = EXPOSURE * np.linspace(0, 1, 121) ** 2
    desorption = EXPOSURE + (END - EXPOSURE) * np.linspace(0, 1, 81)[1:] ** 2
    return np.concatenate([sorption, desorption])


class Uptake:
    """Maps x = (log₁₀ D₀, Cs, B₀, K', log₁₀ k) to the uptake in ng/cm² at `times()`.

    Finite volumes in depth and semi-implicit Euler steps in time, which keep C and B positive
    at any step size. Two step sizes are extrapolated to second order. Nothing adapts to x, so
    the curve is smooth in it.
    """

    def __init__(self, cells: int = 48, refinement: int = 1) -> None:
        # Product hinders diffusion by up to e¹⁵, which seals the film with a thin skin.
        depth = np.linspace(0, 1, cells + 1)
        self._faces = THICKNESS * depth**2
        grid = times()
        knots = np.union1d(grid, [EXPOSURE + PURGE])
        self._meshes = []
        for level in (refinement, 2 * refinement):
            steps = _subdivide(knots, level)
            self._meshes.append((steps, np.searchsorted(steps, grid)))

    def __call__(self, x: Array) -> Array:
        parameters = 10.0 ** x[0], x[1], x[2], x[3], 10.0 ** x[4]
        coarse, fine = (_march(*parameters, self._faces, t)[kept] for t, kept in self._meshes)
        return 2 * fine - coarse


def _subdivide(knots: Array, level: int) -> Array:
    """Return times that hold every knot, closest where a phase has just begun."""
    pieces = [knots[:1]]
    for start, stop in itertools.pairwise(knots):
        origin = EXPOSURE if start >= EXPOSURE else 0.0
        low, high = math.sqrt(start - origin), math.sqrt(stop - origin)
        count = level * max(3, round(48 * (high - low) / high))
        pieces += [origin + np.linspace(low, high, count + 1)[1:-1] ** 2, np.array([stop])]
    return np.concatenate(pieces)


@compiled()
def _march(
    fresh: float, surface: float, sites: float, hindrance: float, k: float, faces: Array, t: Array
) -> Array:
    """Return the uptake at each of the times t, which are also the steps."""
    n = faces.size - 1
    width = faces[1:] - faces[:-1]
    free, groups = np.zeros(n), np.full(n, sites)
    resistance = np.empty(n)  # of half a cell
    link = np.zeros(n + 1)  # step times conductance of each face; the substrate's stays 0
    ratio = np.empty(n)
    uptake = np.zeros(t.size)
    for step in range(1, t.size):
        h = t[step] - t[step - 1]
        for i in range(n):
            resistance[i] = width[i] / (2 * fresh) * math.exp(hindrance * (sites - groups[i]))
        link[0] = h / resistance[0]
        for i in range(1, n):
            link[i] = h / (resistance[i - 1] + resistance[i])

        # The Thomas algorithm from the substrate up, as C[i] = free[i] + ratio[i] C[i - 1].
        # `drain` is the pivot less link[i], kept as a sum of positive terms: no cancellation.
        leak, below = 0.0, 0.0
        for i in range(n - 1, -1, -1):
            drain = width[i] * (1 + h * k * groups[i]) + leak
            inverse = 1 / (drain + link[i])
            ratio[i] = link[i] * inverse
            below = free[i] = (width[i] * free[i] + link[i + 1] * below) * inverse
            leak = drain * ratio[i]
        above = surface * min(1.0, max(0.0, 1 - (t[step] - EXPOSURE) / PURGE))
        total = 0.0
        for i in range(n):
            above = free[i] = free[i] + ratio[i] * above
            groups[i] /= 1 + h * k * above
            total += width[i] * (above + sites - groups[i])
        uptake[step] = MASS * total
    return uptake
