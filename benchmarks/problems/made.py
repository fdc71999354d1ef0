"""Two hard kinds of problem, with targets that can be reached: moving features, many parameters."""

from functools import partial

import numpy as np

from benchmarks.problems.task import simulated

T = np.linspace(0, 1, 401)


def lorentzian(t, centre, width):
    return 1 / (1 + ((t - centre) / width) ** 2)


def peak(x):
    """One narrow line on a sloping background."""
    line = lorentzian(T, 0.1 + 0.5 * x[0] + 0.3 * x[1] ** 2, 0.002 + 0.008 * x[1])
    return x[2] * line + 0.2 * x[3] * T


def dips(x):
    """Two narrow dips, whose positions share parameters."""
    first = lorentzian(T, 0.05 + 0.4 * x[0] + 0.1 * x[1], 0.004 + 0.004 * x[4])
    second = lorentzian(T, 0.5 + 0.35 * x[1] + 0.1 * x[0] * x[4], 0.006)
    return 1 - x[2] * first - x[3] * second


def front(x):
    """A sharp step on a ramp."""
    position = 0.1 + 0.8 * x[0] * np.exp(-0.3 * x[2])
    return x[1] * (1 + np.tanh((T - position) / 0.004)) / 2 + x[2] * T


def ring(x):
    """A damped oscillation of 3 to 30 periods."""
    return x[2] * np.exp(-x[0] * T) * np.sin(2 * np.pi * x[1] * T + x[3])


def fringes(x):
    """Reflectance of a transparent film on silicon: thickness in nm, and two Cauchy terms."""
    nm = 400 + 500 * T
    n = x[1] + x[2] * (500 / nm) ** 2
    top, bottom, trip = (
        (1 - n) / (1 + n),
        (n - 3.8) / (n + 3.8),
        np.exp(-4j * np.pi * n * x[0] / nm),
    )
    return abs((top + bottom * trip) / (1 + top * bottom * trip)) ** 2


def rod(d):
    """Steady temperatures under two loads, from d log conductivities along a rod."""
    s = np.linspace(0, 1, 400)

    def simulate(x):
        k = 400 * np.exp(np.interp(s, np.linspace(0, 1, d), x))
        r, q = np.cumsum(1 / k), np.cumsum(np.sin(9 * s) / k)
        return np.r_[r / r[-1], q - r * q[-1] / r[-1]][::2]

    return simulated(simulate, [(-1, 1)] * d, None, 0.7 * np.sin(np.arange(d) * 7 / d))


def lines(d, t=T):
    """A spectrum of d / 3 overlapping lines, each with a height, a shift and a log width."""
    k = d // 3

    def simulate(x):
        height, shift, width = x.reshape(k, 3).T[:, :, None]
        centre = (np.arange(k)[:, None] + 0.5 + shift) / k
        return (height * lorentzian(t, centre, 0.4 * np.exp(width) / k)).sum(axis=0)

    at = np.tile([0.9, 0, 0], k) + np.random.default_rng(d).uniform(-0.25, 0.25, d)
    return simulated(simulate, [(0.3, 1.5), (-0.3, 0.3), (-0.5, 0.5)] * k, t, at)


def _moving(simulate, bounds, at):
    return partial(simulated, simulate, bounds, T, at)


MOVING = {
    "peak": _moving(peak, [(0, 1), (0, 1), (0.5, 1.5), (0, 1)], [0.62, 0.4, 1, 0.5]),
    "dips": _moving(dips, [(0, 1), (0, 1), (0.3, 1), (0.3, 1), (0, 1)], [0.3, 0.7, 0.8, 0.6, 0.5]),
    "front": _moving(front, [(0, 1), (0.5, 1.5), (0, 1)], [0.6, 1.1, 0.4]),
    "ring": _moving(ring, [(0.2, 3), (3, 30), (0.5, 1.5), (-1, 1)], [1, 17.3, 1, 0.3]),
    "fringes": _moving(fringes, [(200, 3000), (1.4, 2.2), (0, 0.1)], [1730, 1.62, 0.03]),
}
MANY = {f"{build.__name__}{d}": partial(build, d) for d in (30, 90) for build in (rod, lines)}
