"""Problems on which none of the constants of `mmfbo.explain` were chosen."""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from benchmarks.problems.task import Match, Spec, simulated
from mmfbo._base.arrays import Array


def quarter_wave() -> Spec:
    """Three lines in a row match 50 to 200 ohms: each one's impedance and length in quarters."""
    f = np.linspace(0.6, 1.4, 81)

    def reflection(x: Array) -> Array:
        z = np.full(len(f), 200.0 + 0j)
        for impedance, length in zip(x[2::-1], x[:2:-1], strict=True):
            c, s = np.cos(np.pi / 2 * length * f), 1j * np.sin(np.pi / 2 * length * f)
            z = impedance * (z * c + impedance * s) / (impedance * c + z * s)
        return (z - 50) / (z + 50)

    bounds = [[50, 90], [70, 140], [110, 200]] + [[0.7, 1.3]] * 3
    return Spec(simulate=reflection, bounds=bounds, grid=f, size=len(f), upper=-22, transform="db")


def dampers() -> Spec:
    """Two tuned masses hold a structure's resonance down: their frequencies and damping."""
    w = np.linspace(0.6, 1.4, 161)

    def amplitude(x: Array) -> Array:
        stiffness = 1 - w**2 + 0.02j * w
        for tuning, damping in x.reshape(2, 2):
            spring = tuning**2 + 2j * damping * tuning * w
            stiffness = stiffness - 0.025 * w**2 * spring / (spring - w**2)
        return 1 / stiffness

    bounds = [[0.75, 1.0], [0.02, 0.3], [0.95, 1.2], [0.02, 0.3]]
    return Spec(simulate=amplitude, bounds=bounds, grid=w, size=len(w), upper=6.2, transform="abs")


def _concentration(x: Array, hours: Array) -> Array:
    fast, slow, release, lag, uptake = x
    late = np.logaddexp(0, 4 * (hours - lag)) / 4

    def dose(rate: float, t: Array) -> Array:
        return rate * t * np.exp(-0.2 * t) * exprel((0.2 - rate) * t)

    return fast * dose(uptake, hours) + slow * dose(release, late)


_DOSE_BOUNDS = [[0.5, 3], [1, 8], [0.03, 0.4], [0, 4], [1, 4]]


def two_doses() -> Spec:
    """A fast and a delayed slow dose keep a drug's level within its window for twelve hours."""
    hours = np.linspace(0, 16, 97)
    lower = np.where((hours >= 1) & (hours <= 12), 1.0, -np.inf)
    return Spec(
        simulate=lambda x: _concentration(x, hours), bounds=_DOSE_BOUNDS, grid=hours,
        size=len(hours), lower=lower, upper=1.6, tolerance=0.1,
    )  # fmt: skip


def level() -> Match:
    """The same doses, fitted to a level over time."""
    hours = np.linspace(0, 24, 121)
    return simulated(lambda x: _concentration(x, hours), _DOSE_BOUNDS, hours, [1.2, 4, 0.2, 2.5, 2])


def diode() -> Match:
    """The voltage of a diode against log current: saturation, ideality, resistance and knee."""
    decades = np.linspace(-7, 0, 71)

    def volts(x: Array) -> Array:
        current = 10**decades
        ideal = np.log1p(current / 10 ** x[0]) + np.log1p(current / 10 ** x[3]) / 2
        return 0.02585 * x[1] * ideal + x[2] * current

    bounds = [[-12, -7], [1, 2], [0.02, 1], [-4, -1]]
    return simulated(volts, bounds, decades, [-9.2, 1.4, 0.3, -2.2])


PROBLEMS = {build.__name__: build for build in (quarter_wave, dampers, two_doses, level, diode)}
