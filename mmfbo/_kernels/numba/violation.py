"""Numba kernels for one design under limits and transforms: each term's moments, α and its slopes.

The symbols and equations are those of terms.pxi and violation.pxi. A model with terms has a column
of its basis for each: the real parts, padded, then the imaginary ones if any point has a transform.
"""

from __future__ import annotations

import numpy as np

from mmfbo._kernels.numba.compile import internal
from mmfbo._kernels.numba.posterior import FACTORS, Frozen, Scratch, mix
from mmfbo._kernels.numba.vector import LANES, lane_sum, load, splat, store, vlog, vmax, vsqrt

LINEAR, ROOT, SQUARE, LOGARITHM, INTERCEPT, LEAST = range(FACTORS)  # the rows of `Frozen.terms`


@internal()
def sweep(p: Frozen, w: Scratch, kappa: float, backward: np.bool_) -> float:
    """Return Σ weight sigma_d, from the columns' means in w.mu and their variances in w.var.

    Going forward, set each term's mu_d and sigma_d after those columns. Going `backward`, read
    ∂ max mu_d / ∂mu_d in mu_d's place, and overwrite the columns with α's slopes in them. One loop
    does both because both need the moments, which Numba would otherwise compile twice.
    """
    terms, means, variances = p.terms, w.mu, w.var
    width, columns = terms.shape[1], len(p.offset)
    paired = columns > width
    total = b = var_b = spread = slope = bend = splat(0.0)
    one, tiny = splat(1.0), splat(1e-140)
    for k in range(0, width, LANES):
        a, var_a = load(means, k), load(variances, k)
        linear, weight = load(terms, LINEAR * width + k), load(p.weights, k)
        m, v = linear * a + load(terms, INTERCEPT * width + k), linear * linear * var_a
        if paired:
            b, var_b = load(means, width + k), load(variances, width + k)
            power = a * a + b * b + var_a + var_b + load(terms, LEAST * width + k)
            spread = 2.0 * (var_a * (2.0 * a * a + var_a) + var_b * (2.0 * b * b + var_b))
            root, inverse = load(terms, ROOT * width + k) * vsqrt(power), one / power
            square, logarithm = load(terms, SQUARE * width + k), load(terms, LOGARITHM * width + k)
            slope = (0.5 * root + logarithm) * inverse + square
            bend = (-0.25 * root - logarithm) * inverse * inverse
            m += root + square * power + logarithm * vlog(power)
            v += slope * spread * slope
        sigma, q = vmax(vsqrt(v), tiny), vmax(vsqrt(m * m + 2.0 * v), tiny)
        part, inverse = 0.5 * (q + m), one / q
        mu_d = part * part
        sigma_d = 2.0 * mu_d * (sigma * inverse)
        total += weight * sigma_d
        if not backward:
            store(means, columns + k, mu_d)
            store(variances, columns + k, sigma_d)
            continue
        by_sigma = -kappa * weight
        by_mu = load(means, columns + k) + 2.0 * by_sigma * sigma * inverse
        by_m = (2.0 * by_mu * mu_d - by_sigma * sigma_d * m * inverse) * inverse
        by_v = (by_mu * part + by_sigma * (mu_d / sigma - sigma_d * inverse)) * inverse
        by_a, by_var = by_m * linear, by_v * linear * linear
        if paired:
            by_power = slope * (by_m + 2.0 * by_v * (bend * spread))
            # At an exact null the slope is huge, so its second factor meets the zeros first.
            by_spread = 4.0 * by_v * slope
            by_a += 2.0 * a * (by_power + by_spread * (slope * var_a))
            by_var += by_power + by_spread * (slope * (a * a + var_a))
            store(means, width + k, 2.0 * b * (by_power + by_spread * (slope * var_b)))
            store(variances, width + k, by_power + by_spread * (slope * (b * b + var_b)))
        store(means, k, by_a)
        store(variances, k, by_var)
    return lane_sum(total)


@internal()
def reduce_terms(p: Frozen, w: Scratch, kappa: float, for_gradient: np.bool_) -> float:
    """Return α, and if `for_gradient`, leave its derivatives in w.mu and w.var.

    Otherwise they hold each term's mu_d and sigma_d, after the columns.
    """
    columns = len(p.offset)
    for t in range(0, columns, LANES):
        store(w.mu, t, mix(load(p.offset, t), w.mean, p.basis, 0, len(w.mean), t))
        store(w.var, t, mix(splat(0.0), w.left, p.spread, 0, len(w.left), t))
    exploration = sweep(p, w, kappa, np.False_)
    at, worst = columns, w.mu[columns]
    for k in range(columns, columns + p.terms.shape[1]):
        if w.mu[k] > worst:
            at, worst = k, w.mu[k]
    if for_gradient:
        for k in range(columns, columns + p.terms.shape[1], LANES):
            store(w.mu, k, splat(0.0))
        w.mu[at] = 1.0
        sweep(p, w, kappa, for_gradient)
    return worst - kappa * exploration
