"""Design problems as engineers state them: limits on a response, which may be complex.

Each can be met: `answers.json` has a design that does.
"""

from functools import partial

import numpy as np
from numpy import inf, linspace

from benchmarks.problems.task import Spec


def chain(couplings, offsets, w):
    """Return S11 and S21 of resonators between inverters, at the low-pass frequencies w."""
    A, B, C, D = np.array([1, 0, 0, 1], complex)[:, None] * np.ones(len(w))
    for i, m in enumerate(couplings):
        A, B, C, D = 1j * m * B, 1j * A / m, 1j * m * D, 1j * C / m
        if i < len(offsets):
            Y = 1j * (w + offsets[i])
            A, C = A + B * Y, C + D * Y
    return (A + B - C - D) / (A + B + C + D), 2 / (A + B + C + D)


def bandpass(poles, rejection):
    """A symmetric filter of odd order: S11 under -20 dB in the band, then S21 outside it."""
    k = poles // 2 + 1
    inside, outside = linspace(-1, 1, 61), np.r_[linspace(-4, -2, 20), linspace(2, 4, 20)]

    def simulate(x):
        couplings, offsets = np.r_[x[:k], x[:k][::-1]], np.r_[x[k:], x[k:-1][::-1]]
        return np.r_[chain(couplings, offsets, inside)[0], chain(couplings, offsets, outside)[1]]

    bounds = [(0.8, 1.3)] + [(0.45, 1.1)] * (k - 1) + [(-0.5, 0.5)] * k
    upper = np.r_[[-20.0] * len(inside), [rejection] * len(outside)]
    return Spec(simulate=simulate, bounds=bounds, size=len(upper), upper=upper, transform="db")


def dualband():
    """The reflection of an antenna with two narrow resonances, in the two Wi-Fi bands."""
    ghz = linspace(1.5, 7, 221)

    def simulate(x):
        long, short, first, second, gap, feed = x
        low = 75 / long * (1 + 0.05 * gap)
        high = 75 / short * (1 - 0.03 * gap + 0.02 * long / 30)
        z = 0.2j * feed * ghz + first / (1 + 18j * (ghz / low - low / ghz))
        z += second * (1 + 0.3 * gap) / (1 + 14j * (ghz / high - high / ghz))
        return (z - 1) / (z + 1)

    bounds = [(20, 45), (10, 20), (0.3, 3), (0.3, 3), (0, 1), (0, 1)]
    wifi = ((ghz >= 2.4) & (ghz <= 2.48)) | ((ghz >= 5.15) & (ghz <= 5.35))
    upper = np.where(wifi, -10.0, inf)
    return Spec(simulate=simulate, bounds=bounds, size=len(ghz), upper=upper, transform="db")


def pid():
    """The step response of 1 / (s + 1)³ under a PID controller, by its log10 gains."""
    seconds = linspace(0, 20, 201)

    def simulate(x):
        kp, ki, kd = 10**x
        top = [kd + 0.05 * kp, kp + 0.05 * ki, ki]
        bottom = np.polyadd(np.polymul([0.05, 1, 0], [1, 3, 3, 1]), top)
        poles = np.roots(bottom)
        residues = np.polyval(top, poles) / np.polyval(np.polyder(bottom), poles) / poles
        return (1 + residues @ np.exp(poles[:, None] * seconds)).real

    return Spec(
        simulate=simulate,
        bounds=[(-1, 1), (-1.5, 0.7), (-1, 1)],
        size=len(seconds),
        lower=np.select([seconds >= 4, seconds >= 2], [0.98, 0.9], -inf),
        upper=np.where(seconds >= 4, 1.02, 1.08),
        tolerance=0.02,
    )


def edge():
    """A long-wave reflector of nine lossless layers on glass, listed from the air side."""
    nm, indices = np.r_[linspace(420, 520, 51), linspace(600, 700, 51)], [2.3, 1.46] * 4 + [2.3]

    def simulate(x):
        B, C = np.ones(len(nm), complex), np.full(len(nm), 1.52, complex)
        for thickness, n in zip(x[::-1], indices[::-1], strict=True):
            phase = 2 * np.pi * n * thickness / nm
            cos, isin = np.cos(phase), 1j * np.sin(phase)
            B, C = cos * B + isin / n * C, n * isin * B + cos * C
        return (B - C) / (B + C)

    return Spec(
        simulate=simulate,
        bounds=[(20, 140)] * len(indices),
        size=len(nm),
        lower=np.where(nm > 550, 0.85, -inf),
        upper=np.where(nm < 550, 0.05, inf),
        tolerance=0.01,
        transform="power",
    )


def ladder():
    """S21 of a low-pass ladder with lossy inductors."""
    omega = np.r_[linspace(0.02, 1, 50), np.geomspace(2, 6, 30)]

    def simulate(x):
        volts = amps = np.ones(len(omega), complex)
        for i, g in enumerate(x):
            if i % 2:
                volts = volts + amps * g * (1j * omega + 0.02)
            else:
                amps = amps + volts * g * 1j * omega
        return 2 / (volts + amps)

    return Spec(
        simulate=simulate,
        bounds=[(0.5, 3)] * 5,
        size=len(omega),
        lower=np.where(omega <= 1, -1.2, -inf),
        upper=np.where(omega <= 1, inf, -42.0),
        tolerance=np.where(omega <= 1, 0.1, 1.0),
        transform="db",
    )


SPECS = {
    "bandpass3": partial(bandpass, 3, -8.5),
    "bandpass5": partial(bandpass, 5, -30.0),
    **{build.__name__: build for build in (dualband, pid, edge, ladder)},
}
