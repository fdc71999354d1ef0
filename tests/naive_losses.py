"""The losses of a fit, in plain NumPy and SciPy."""

import numpy as np
from scipy import integrate, optimize, stats


def _normal_mean(function):
    return 2 * integrate.quad(lambda z: function(z) * stats.norm.pdf(z), 0, 40, epsabs=1e-14)[0]


PULL = _normal_mean(lambda z: 1 / np.hypot(1, z))
SCORE = _normal_mean(lambda z: z * z / np.hypot(1, z))


def knee(r):
    """Return the scale at which the mean of s / √(s² + r²) is that of a normal misfit."""
    size = np.abs(r).mean()
    return size * optimize.brentq(
        lambda s: np.mean(s / np.hypot(s, r / size)) - PULL, 1e-12, 10, xtol=1e-300
    )


def score(r, kind):
    """Return the root of g for residuals in tolerances. `kind` is a key of AVERAGES."""
    r = np.abs(r)
    if kind == "self_scaled":
        return (np.hypot(knee(r), r).mean() - PULL * knee(r)) / SCORE
    return np.sqrt(np.mean(r**2 if kind == "squares" else 2 * (np.hypot(1, r) - 1)))


def best_fit(residuals, x, bounds, kind):
    """Return SciPy's fit from x. A self-scaled loss is soft_l1 at the knee of its own answer."""
    loss, bounds = "linear" if kind == "squares" else "soft_l1", np.transpose(bounds)
    for _ in range(30 if kind == "self_scaled" else 1):
        scale = knee(residuals(x)) if kind == "self_scaled" else 1.0
        x = optimize.least_squares(
            residuals, x, bounds=bounds, loss=loss, f_scale=scale, ftol=1e-14, xtol=1e-14, gtol=None
        ).x
    return x
