"""Numba kernels for one design: the solves over the modes, the moments, α and its gradient.

The symbols and equations are those of posterior.pxi and acquisition.pxi. Axes of length n and T
are padded with zeros to whole vectors. `carve` checks every shape, and the others trust it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._kernels.numba.compile import internal
from mmfbo._kernels.numba.vector import (
    LANES,
    Vec,
    decay,
    lane_max,
    lane_sum,
    load,
    splat,
    store,
    vmax,
    vsqrt,
)

MATERN52, MATERN32, SQUARED_EXPONENTIAL = range(3)
ROWS = 4  # rows of a factor that share one pass over k
FACTORS = 6  # numbers that describe a term


class Frozen(NamedTuple):
    """A surrogate as plain arrays and numbers. Make one with `freeze`; its fields are private."""

    parameters: int  # fixed ones too
    points: int  # ignored ones too
    free: Indices  # (d,) the parameters that vary
    log: Mask  # (d,)
    cube: Array  # (2, d) u = (x or log x - cube[0]) / cube[1]
    n: int
    kind: int
    bias: float
    scale: Array  # (G, d) inverse length scales
    Z: Array  # (G, d, n) designs times scale
    inverse: Array  # (G, n, n) L⁻¹
    alpha: Array  # (M, n)
    variance: Array  # (M,)
    active: Indices  # the grid point of each column, or of each term; not padded
    basis: Array  # (M, T)
    spread: Array  # (G, T)
    offset: Array  # (T,)
    weights: Array  # (T,), negative under a loss that has no α
    curve_basis: Array  # (M, points) in the user's units
    curve_offset: Array  # (points,)
    # Pickles of earlier releases lack these fields, so they come last and have defaults.
    is_complex: bool = False  # Then the curve's arrays go on with as many imaginary parts.
    terms: Array = np.zeros((FACTORS, 0))  # (FACTORS, K) under limits and transforms


class Scratch(NamedTuple):
    """The parts of a workspace."""

    k: Array  # (n,)
    slope: Array  # (G · n,) -k'(r) / r
    solved: Array  # (G · n,) K⁻¹ k
    mu: Array  # (grid_size,) mu_h, then ∂α/∂mu_h
    var: Array  # (grid_size,) sigma_h², then ∂α/∂sigma_h²
    mean: Array  # (M,), then ∂α/∂mean
    left: Array  # (G,)
    u: Array  # (d,) the design in the unit cube
    gradient: Array  # (d,) ∂u/∂x, then ∂α/∂x


@internal(forceinline=True)
def grid_size(p: Frozen) -> int:
    """Return the doubles that hold the whole curve, or else the columns and then the terms."""
    return max(len(p.curve_offset), len(p.offset) + p.terms.shape[1])


@internal()
def work_size(p: Frozen) -> int:
    """Return the doubles that `carve` needs, with room to align them."""
    G, d, ld = p.Z.shape
    return LANES + (1 + 2 * G) * ld + 2 * grid_size(p) + len(p.alpha) + G + 2 * d


@internal()
def carve(p: Frozen, work: Array) -> Scratch:
    """Check that the shapes agree, and divide the workspace."""
    G, d, ld = p.Z.shape
    M, ldt = p.basis.shape
    ldp, (factors, ldk) = len(p.curve_offset), p.terms.shape
    # Tuples of another length do not compile, so this also fixes each number of dimensions.
    if not (
        min(G, d, ld, M, ldt) > 0
        and (G == 1 or G == M)
        and ld % LANES == ldt % LANES == ldp % LANES == ldk % LANES == 0
        and p.n <= ld
        and factors == FACTORS
        and (ldk == 0 or ldk == ldt or 2 * ldk == ldt)
        and len(p.active) <= (ldk if ldk else ldt)
        and p.points * (1 + p.is_complex) <= ldp
        and len(p.free) == len(p.log) == d
        and (p.cube.shape + p.scale.shape + p.inverse.shape) == (2, d, G, d, G, ld, ld)
        and (p.alpha.shape + p.variance.shape + p.spread.shape) == (M, ld, M, G, ldt)
        and (p.offset.shape + p.weights.shape) == (ldt, ldt)
        and (p.curve_basis.shape + p.curve_offset.shape) == (M, ldp, ldp)
    ):
        raise ValueError("the model's arrays do not fit together; make it with mmfbo.jit.freeze")
    if len(work) < work_size(p):
        raise ValueError("work is too small for this model; make it with mmfbo.jit.workspace")
    k = -(np.intp(work.ctypes.data) // 8) % LANES
    slope = k + ld
    solved = slope + G * ld
    mu = solved + G * ld
    var = mu + grid_size(p)
    mean = var + grid_size(p)
    left = mean + M
    u = left + G
    return Scratch(
        work[k:slope],
        work[slope:solved],
        work[solved:mu],
        work[mu:var],
        work[var:mean],
        work[mean:left],
        work[left:u],
        work[u : u + d],
        work[u + d : u + 2 * d],
    )


@internal(forceinline=True)
def dot(a: Array, rows: Array, row: int) -> float:
    """Return a · rows[row]."""
    total, count = splat(0.0), rows.shape[1]
    for i in range(0, count, LANES):
        total += load(a, i) * load(rows, row * count + i)
    return lane_sum(total)


@internal(forceinline=True)
def mix(total: Vec, shares: Array, rows: Array, first: int, last: int, column: int) -> Vec:
    """Return total + Σ shares[m] rows[m, column:], over first <= m < last."""
    for m in range(first, last):
        total += shares[m] * load(rows, m * rows.shape[1] + column)
    return total


@internal(forceinline=True)
def correlate(kind: int, bias: float, k: Array, slope: Array, start: int) -> None:
    """Overwrite r² in k with the covariance, and set -k'(r) / r from slope[start]."""
    if kind == SQUARED_EXPONENTIAL:
        for i in range(0, len(k), LANES):
            e = decay(0.5 * load(k, i))
            store(k, i, e + bias)
            store(slope, start + i, e)
    else:
        order, square, flat = (5.0, 1 / 3, 5 / 3) if kind == MATERN52 else (3.0, 0.0, 3.0)
        # The roots get a pass of their own, so that the processor can overlap more of them.
        for i in range(0, len(k), LANES):
            store(k, i, -1.0 * vmax(-1.0 * vsqrt(order * load(k, i)), splat(-100.0)))
        for i in range(0, len(k), LANES):
            s = load(k, i)
            e = decay(s)
            store(k, i, (1.0 + s * (1.0 + square * s)) * e + bias)
            store(slope, start + i, (flat + 5 * square * s) * e)


@internal(forceinline=True)
def solve(inverse: Array, g: int, n: int, k: Array, solved: Array, both: np.bool_) -> float:
    """Return |L_g⁻¹ k|², and if `both`, set group g of `solved` to K_g⁻¹ k."""
    ld, total = len(k), 0.0
    for j in range(0, ld, LANES):
        store(solved, g * ld + j, splat(0.0))
    for top in range(0, n, ROWS):
        row = (g * ld + top) * ld
        a = b = c = d = splat(0.0)
        for j in range(0, top + ROWS, LANES):
            x = load(k, j)
            a += x * load(inverse, row + j)
            b += x * load(inverse, row + ld + j)
            c += x * load(inverse, row + 2 * ld + j)
            d += x * load(inverse, row + 3 * ld + j)
        v0, v1, v2, v3 = lane_sum(a), lane_sum(b), lane_sum(c), lane_sum(d)
        total += (v0 * v0 + v1 * v1) + (v2 * v2 + v3 * v3)
        if both:
            for j in range(0, top + ROWS, LANES):
                x = load(solved, g * ld + j) + v0 * load(inverse, row + j)
                x += v1 * load(inverse, row + ld + j)
                x += v2 * load(inverse, row + 2 * ld + j)
                store(solved, g * ld + j, x + v3 * load(inverse, row + 3 * ld + j))
    return total


@internal()
def solve_modes(p: Frozen, w: Scratch, for_gradient: np.bool_) -> None:
    """Set w.mean and w.left at the design w.u, solving with each of the G factors."""
    G, d, ld = p.Z.shape
    size = len(p.alpha) // G
    for g in range(G):
        for i in range(0, ld, LANES):
            r2 = splat(0.0)
            for j in range(d):
                step = w.u[j] * p.scale[g, j] - load(p.Z, (g * d + j) * ld + i)
                r2 += step * step
            store(w.k, i, r2)
        correlate(p.kind, p.bias, w.k, w.slope, g * ld)
        for m in range(g * size, (g + 1) * size):
            w.mean[m] = dot(w.k, p.alpha, m)
        w.left[g] = max(1 + p.bias - solve(p.inverse, g, p.n, w.k, w.solved, for_gradient), 0.0)


@internal()
def curve(p: Frozen, w: Scratch) -> None:
    """Set w.mu to the curve's mean and w.var to its standard deviation, in the user's units."""
    M, ldp = p.curve_basis.shape
    for t in range(0, ldp, LANES):
        mu, var = load(p.curve_offset, t), splat(0.0)
        for m in range(M):
            phi = load(p.curve_basis, m * ldp + t)
            mu += w.mean[m] * phi
            var += p.variance[m] * w.left[m if len(w.left) > 1 else 0] * phi * phi
        store(w.mu, t, mu)
        store(w.var, t, vsqrt(var))


@internal()
def moments(p: Frozen, w: Scratch) -> None:
    """Set w.mu to mu_d and w.var to sigma_d."""
    for t in range(0, len(p.offset), LANES):
        mu = mix(load(p.offset, t), w.mean, p.basis, 0, len(w.mean), t)
        var = mix(splat(0.0), w.left, p.spread, 0, len(w.left), t)
        store(w.mu, t, mu * mu + var)
        store(w.var, t, vsqrt(var * (2.0 * var + 4.0 * mu * mu)))


@internal(forceinline=True)
def worst_point(p: Frozen, w: Scratch) -> int:
    """Set w.mu to mu_h and w.var to sigma_h², and return where mu_d is largest."""
    worst, start = -1.0, 0
    for t in range(0, len(p.offset), LANES):
        mu = mix(load(p.offset, t), w.mean, p.basis, 0, len(w.mean), t)
        var = mix(splat(0.0), w.left, p.spread, 0, len(w.left), t)
        store(w.mu, t, mu)
        store(w.var, t, var)
        top = lane_max(mu * mu + var)
        if top > worst:
            worst, start = top, t
    at = start
    for i in range(start + 1, start + LANES):
        if w.mu[i] * w.mu[i] + w.var[i] > w.mu[at] * w.mu[at] + w.var[at]:
            at = i
    return at


@internal()
def reduce_grid(p: Frozen, w: Scratch, kappa: float, for_gradient: np.bool_) -> float:
    """Return α, and if `for_gradient`, leave its derivatives in w.mu and w.var."""
    at = worst_point(p, w)
    worst = w.mu[at] * w.mu[at] + w.var[at]
    peak, total = w.mu[at], splat(0.0)
    for t in range(0, len(p.offset), LANES):
        mu, var, weight = load(w.mu, t), load(w.var, t), load(p.weights, t)
        sigma = vsqrt(var * (2.0 * var + 4.0 * mu * mu))
        total += weight * sigma
        if for_gradient:
            # Where the variance is zero, sigma_d has no derivative and `left` is clamped.
            share = -2.0 * kappa * weight / vmax(sigma, splat(1e-140))
            store(w.mu, t, share * 2.0 * mu * var)
            store(w.var, t, share * (var + mu * mu))
    w.mu[at] += 2 * peak
    w.var[at] += 1
    return worst - kappa * lane_sum(total)


@internal()
def pull_back(p: Frozen, w: Scratch) -> None:
    """Carry α's derivatives from the grid to the design: multiply w.gradient by ∂α/∂u."""
    G, d, ld = p.Z.shape
    size = len(p.alpha) // G
    for m in range(len(p.alpha)):
        w.mean[m] = dot(w.mu, p.basis, m)
    for g in range(G):
        through_left = -2 * dot(w.var, p.spread, g) if w.left[g] > 0 else 0.0
        for i in range(0, ld, LANES):
            total = through_left * load(w.solved, g * ld + i)
            total = mix(total, w.mean, p.alpha, g * size, (g + 1) * size, i)
            store(w.slope, g * ld + i, total * load(w.slope, g * ld + i))
    for j in range(d):
        total = splat(0.0)
        for g in range(G):
            z, part = w.u[j] * p.scale[g, j], splat(0.0)
            for i in range(0, ld, LANES):
                part += load(w.slope, g * ld + i) * (load(p.Z, (g * d + j) * ld + i) - z)
            total += p.scale[g, j] * part
        w.gradient[j] *= lane_sum(total)
