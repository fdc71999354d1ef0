"""A charge-pump PLL with a third-order filter, at eight corners of VCO gain, divider and RC.

The cost is the capacitance, which sets the area. Phase noise, peaking, phase margin, bandwidth
and the reference spur are limited.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from mmfbo import Limit, Real

CORNERS = {
    f"kv{kv:g}_n{n}_rc{rc:g}": dict(kv=kv * 1e6, n=n, rc=rc)
    for kv, n, rc in itertools.product((40, 70), (58, 64), (0.9, 1.1))
}
BOUNDS = {
    "icp": Real(2e-5, 2e-3, log=True),
    "c1": Real(1e-12, 2e-10, log=True),
    "c2": Real(3e-11, 5e-9, log=True),
    "r2": Real(1e3, 1e5, log=True),
    "r3": Real(2e2, 5e4, log=True),
    "c3": Real(3e-13, 5e-11, log=True),
}
X0 = dict(icp=3e-4, c1=2e-11, c2=5e-10, r2=8e3, r3=3e3, c3=4e-12)
F = np.geomspace(1e3, 4e7, 93)
SPEC = {
    "closed": [Limit(upper=2.5, tolerance=0.5)],
    "noise": [Limit(upper=-100, over=(1e4, 1e6)), Limit(upper=-122, over=(3e6, 4e7))],
    "pm": [Limit(lower=52, tolerance=3)],
    "fc": [Limit(lower=1.5e5, tolerance=1.5e4)],
    "spur": [Limit(upper=-64)],
}
GRID = {"closed": F, "noise": F}
TRANSFORM = {"closed": "db"}
COST = "cap"


def simulate(x: Any, corner: str) -> dict[str, Any]:
    """Return the closed loop, the phase noise in dBc/Hz, and the measures."""
    c = CORNERS[corner]
    icp, c1, c2, r2, r3, c3 = x
    cap = c1 + c2 + c3
    r2, r3 = r2 * c["rc"], r3 * c["rc"]
    s = 2j * np.pi * F
    z2, z3, post = r2 + 1 / (s * c2), r3 + 1 / (s * c3), 1 / (1 + s * r3 * c3)
    z = post / (s * c1 + 1 / z2 + 1 / z3)
    loop = icp * z * c["kv"] / (s * c["n"]) * np.exp(-s * 12.5e-9)
    closed = loop / (1 + loop)
    thermal = 1.66e-20 * (
        r2 * abs(z / z2) ** 2 + r3 * abs(1 / (s * c3) / (z3 + 1 / (s * c1 + 1 / z2))) ** 2
    )
    vco = 10**-11.6 * (1e6 / F) ** 2 * (1 + 5e4 / F) + thermal * c["kv"] ** 2 / (2 * F**2)
    noise = c["n"] ** 2 * (2e-15 + 6e-19 / icp) * abs(closed) ** 2 + vco / abs(1 + loop) ** 2
    level = -np.log(abs(loop))
    return dict(
        closed=closed,
        noise=10 * np.log10(noise),
        cap=cap,
        spur=20 * np.log10(abs(closed[-1])),
        pm=np.interp(0, level, np.degrees(np.unwrap(np.angle(-loop)))),
        fc=np.exp(np.interp(0, level, np.log(F))),
    )


# The best that is known
BEST_COST = 3.83298e-11
BEST = [0.0001058531, 1.095581e-12, 3.535753e-11, 35392.26, 2122.74, 1.876654e-12]
