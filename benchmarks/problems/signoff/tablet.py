"""A daily tablet that releases a drug at once, slowly and in a late pulse, for five patients.

The cost is the dose. At steady state the level in the plasma must stay within its therapeutic
window, and its swing and the peak in the gut are limited.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo import Limit, Real

CORNERS = {
    "typical": dict(clearance=6.0, volume=45.0, uptake=1.2, transit=20.0),
    "heavy": dict(clearance=7.2, volume=62.0, uptake=1.0, transit=22.0),
    "elderly": dict(clearance=4.6, volume=38.0, uptake=0.7, transit=26.0),
    "fasted": dict(clearance=6.0, volume=42.0, uptake=2.2, transit=15.0),
    "induced": dict(clearance=7.6, volume=44.0, uptake=1.3, transit=19.0),
}
BOUNDS = {
    "immediate": Real(10, 400, log=True),
    "sustained": Real(50, 2000, log=True),
    "pulse": Real(20, 1000, log=True),
    "release": Real(2, 20, log=True),
    "shape": (1.0, 2.5),
    "lag": (6.0, 18.0),
}
X0 = dict(immediate=100, sustained=400, pulse=150, release=8, shape=1.3, lag=11)
HOURS = np.arange(96) / 4
SPEC = {
    "level": [Limit(2.0, 8.5, tolerance=0.25)],
    "swing": [Limit(upper=0.9, tolerance=0.05)],
    "gut": [Limit(upper=110, tolerance=10)],
}
GRID = {"level": HOURS}
TRANSFORM: dict[str, str] = {}
COST = "dose"


def simulate(x: Any, corner: str) -> dict[str, Any]:
    """Return the level in mg/L over one day. The steady state is periodic, so an FFT solves it."""
    immediate, sustained, pulse, release, shape, lag = x
    c, t = CORNERS[corner], np.arange(2 * len(HOURS) + 1) / 4
    freed = immediate * -np.expm1(-t / 0.3) + sustained * -np.expm1(-((t / release) ** shape))
    freed += pulse / (1 + np.exp((lag - t) / 1.2))
    absorbable = np.diff(freed) / (1 + np.exp((t[:-1] - c["transit"]) / 2.5))
    rate = np.fft.rfft(4 * absorbable.reshape(2, -1).sum(axis=0))
    s = 2j * np.pi * np.arange(len(rate)) / 24
    gut = rate / (s + c["uptake"])
    level = np.fft.irfft(gut * c["uptake"] / (s * c["volume"] + c["clearance"]))
    return dict(
        level=level,
        swing=np.ptp(level) / level.mean(),
        gut=np.fft.irfft(gut).max(),
        dose=immediate + sustained + pulse,
    )


# The best that is known
BEST_COST = 708.618
BEST = [36.42228, 508.4944, 163.7016, 12.44678, 2.5, 15.88167]
