"""Further problems, of the kinds in the other sets but from other fields.

A record that stands in for a measurement is made by a richer model than the one fitted, with
seeded noise.
"""

import numpy as np
from numpy import inf, linspace
from scipy.special import erfc, exp1

from benchmarks.problems.task import Match, Spec, simulated


def aquifer():
    """Hydrogeology, a misfit: drawdown in m at two wells near a barrier, by Theis and an image.

    The parameters are log10 of transmissivity, storativity and each well's distance to the image.
    The record has a delayed yield, which the model lacks.
    """
    days = np.geomspace(2e-3, 10, 40)

    def drawdown(transmissivity, storativity, images):
        distances = np.array([[30.0, 90.0], images])[..., None]
        wells = exp1(distances**2 * storativity / (4 * transmissivity * days)).sum(axis=0)
        return (800 / (4 * np.pi * transmissivity) * wells).ravel()

    record = drawdown(140, 3e-4 * (1 + 0.5 * days / (days + 0.05)), [900, 620])
    record += np.random.default_rng(11).normal(0, 0.012, len(record))
    return Match(
        simulate=lambda x: drawdown(10 ** x[0], 10 ** x[1], 10 ** x[2:]),
        bounds=[(1, 3.5), (-5.5, -2), (2, 4), (2, 4)],
        target=record,
    )


def rheometer():
    """Rheology, a misfit: log10 storage and loss moduli of a melt, by three Maxwell modes.

    The parameters are log10 of each mode's modulus and time, and of a viscosity. The record has a
    continuous spectrum.
    """
    omega = np.geomspace(0.03, 100, 36)[:, None]

    def moduli(strengths, times, viscosity):
        modulus = (1j * omega * times / (1 + 1j * omega * times)) @ strengths
        return np.log10(np.r_[modulus.real, modulus.imag + viscosity * omega[:, 0]])

    times = np.geomspace(1e-4, 30, 60)
    record = moduli(2e3 * times**-0.35 * np.exp(-times / 4), times, 0)
    record += np.random.default_rng(12).normal(0, 0.006, len(record))
    return Match(
        simulate=lambda x: moduli(10 ** x[:3], 10 ** x[3:6], 10 ** x[6]),
        bounds=[(2, 6)] * 3 + [(-3, 2)] * 3 + [(0, 4)],
        target=record,
    )


def column():
    """Chromatography, moving features: three tailing peaks, whose retention sets their width."""
    minutes = linspace(0, 20, 500)

    def simulate(x):
        first, second, third, plates, tail, load = x
        centre = 1.2 * (1 + np.cumprod([first, second, third]))[:, None]
        width = centre / np.sqrt(10**plates)
        z = (minutes - centre) / width
        shape = np.exp(np.minimum(0.5 / tail**2 - z / tail, 200)) * erfc((1 / tail - z) / 2**0.5)
        return load * np.array([1.0, 0.6, 1.4]) @ (shape / (2 * tail * width))

    bounds = [(1.5, 5), (1.1, 1.8), (1.1, 1.7), (3, 4), (0.4, 2), (0.5, 2)]
    return simulated(simulate, bounds, minutes, [3.6, 1.32, 1.48, 3.45, 0.9, 1.2])


def seismogram():
    """Seismology, moving features: wavelets from two reflectors, at three offsets end to end."""
    seconds, offsets = linspace(0.2, 1.6, 175), np.array([0.1, 0.6, 1.1])[:, None, None]

    def simulate(x):
        thickness, speed = x[:2], x[2:4]
        vertical = np.cumsum(2 * thickness / speed)
        mean_square = np.cumsum(2 * thickness * speed) / vertical
        arrival = np.sqrt(vertical**2 + offsets**2 / mean_square)
        reflection = np.diff(x[2:]) / (x[3:] + speed)
        phase = (np.pi * 9 * (seconds[:, None] - arrival)) ** 2
        return ((1 - 2 * phase) * np.exp(-phase) * reflection / arrival).sum(axis=-1).ravel()

    bounds = [(0.25, 0.55), (0.3, 0.7), (1.5, 2.1), (2.2, 3.0), (3.1, 4.2)]
    return simulated(simulate, bounds, None, [0.34, 0.58, 1.92, 2.45, 3.8])


def duct():
    """Acoustics, many parameters: the echo of a duct of 40 sections, from their log areas."""
    d = 40
    delay = np.exp(-0.03 - 1j * np.pi * linspace(0.02, 0.98, 120))

    def simulate(x):
        echo = np.zeros(len(delay), complex)
        for r in np.tanh(-np.diff(x, prepend=0) / 2)[::-1]:
            echo = delay * (r + echo) / (1 + r * echo)
        return np.r_[echo.real, echo.imag]

    s = linspace(0, 1, d)
    at = 0.5 * np.sin(5 * s) - 0.6 * np.exp(-(((s - 0.35) / 0.08) ** 2))
    at += np.random.default_rng(13).uniform(-0.1, 0.1, d)
    return simulated(simulate, [(-0.9, 0.9)] * d, None, at)


def linkage():
    """Mechanisms, many basins: a four-bar's coupler point is to trace an egg, x then y.

    The parameters are three links, the point's place on the coupler and the crank's phase. A
    linkage whose crank cannot turn fully is a failed run.
    """
    angle = linspace(0, 2 * np.pi, 48, endpoint=False)

    def simulate(x):
        crank, coupler, rocker, reach, bearing, phase = x
        pin = crank * np.exp(1j * (angle + phase))
        span = 1 - pin
        cosine = (coupler**2 + abs(span) ** 2 - rocker**2) / (2 * coupler * abs(span))
        if np.abs(cosine).max() > 1:
            return np.full(2 * len(angle), np.nan)
        path = pin + reach * span / abs(span) * np.exp(1j * (np.arccos(cosine) + bearing))
        path -= path.mean()
        return np.r_[path.real, path.imag]

    egg = 0.3 * np.exp(1j * angle) + 0.14 * np.exp(0.8j - 1j * angle) + 0.04j * np.exp(2j * angle)
    bounds = [(0.15, 0.5), (0.6, 1.6), (0.6, 1.6), (0.2, 1.6), (-np.pi, np.pi), (-np.pi, np.pi)]
    return Match(simulate=simulate, bounds=bounds, target=np.r_[egg.real, egg.imag])


def absorber():
    """Vibration: two tuned masses are to hold down a structure's resonance, within their stroke.

    The parameters are each one's tuning and damping, and the first's share of the added mass.
    The curves are the structure's motion, then each stroke, over the static deflection.
    """
    w = linspace(0.6, 1.4, 81)

    def simulate(x):
        tuning, damping, mass = x[:2, None], x[2:4, None], 0.05 * np.array([x[4], 1 - x[4]])
        spring = tuning**2 + 2j * damping * tuning * w
        motion = 1 / (1 - w**2 + 0.02j * w - w**2 * (mass @ (spring / (spring - w**2))))
        return np.r_[motion, (motion * w**2 / (spring - w**2)).ravel()]

    upper = np.repeat([5.35, 26.0, 26.0], len(w))
    return Spec(
        simulate=simulate,
        bounds=[(0.7, 1.3)] * 2 + [(0.01, 0.3)] * 2 + [(0.2, 0.8)],
        size=len(upper),
        upper=upper,
        tolerance=0.05 * upper,
        transform="abs",
    )


def sonar():
    """Beamforming: a line of 12 hydrophones is to have low side lobes and one deep sector.

    The parameters are five symmetric weights, two terms that correct the phase errors of its
    cables, and the spacing in wavelengths.
    """
    sine, place = linspace(-1, 1, 201), np.arange(12) - 5.5
    s = place / 5.5
    cables = 0.3 * np.sin(2.5 * s) + 0.08 * s**2

    def simulate(x):
        half = np.r_[x[:5], 1.0]
        weights = np.r_[half, half[::-1]] * np.exp(1j * (x[5] * s + x[6] * s**3 + cables))
        return np.exp(2j * np.pi * x[7] * sine[:, None] * place) @ weights / abs(weights).sum()

    upper = np.select([(sine > 0.495) & (sine < 0.655), abs(sine) > 0.215], [-43.0, -30.5], inf)
    return Spec(
        simulate=simulate,
        bounds=[(0.1, 1.2)] * 5 + [(-1, 1)] * 2 + [(0.35, 0.6)],
        size=len(sine),
        lower=np.where(abs(sine) < 0.045, -1.5, -inf),
        upper=upper,
        tolerance=np.where(abs(sine) < 0.045, 0.2, 1.0),
        transform="db",
    )


def crossover():
    """Audio: two drivers behind second-order networks are to sum flat, within 0.35 dB.

    The parameters are log10 of two coils in mH, two capacitors in µF and two resistors in Ω.
    """
    hz = np.geomspace(200, 16_000, 120)
    s = 2j * np.pi * hz

    def resonance(centre, q):
        return 1 / (1 + s / (2 * np.pi * centre * q) + (s / (2 * np.pi * centre)) ** 2)

    def simulate(x):
        low_coil, high_coil, low_cap, high_cap, pad, damper = 10**x * np.repeat([1e-3, 1e-6, 1], 2)
        load = 1 / (6 + 4e-4 * s) + 1 / (damper + 1 / (s * low_cap))
        woofer = resonance(4200, 1.6) / (1 + s * low_coil * load)
        coil = 5.5 + 4e-5 * s
        load = 1 / (coil + pad) + 1 / (s * high_coil)
        tweeter = 1.7 * resonance(900, 0.9) * (s / (2 * np.pi * 900)) ** 2 * coil / (coil + pad)
        return woofer * np.exp(-4e-5 * s) - tweeter / (1 + load / (s * high_cap))

    bounds = [(-0.7, 0.5), (-1, 0.3), (0.3, 1.5), (0.3, 1.3), (-0.3, 1), (-0.5, 1)]
    return Spec(
        simulate=simulate,
        bounds=bounds,
        size=len(hz),
        lower=-0.35,
        upper=0.35,
        tolerance=0.35,
        transform="db",
    )


def reflow():
    """Manufacturing: a light and a heavy part are to stay in a solder's window through an oven.

    The parameters are the air temperatures of six zones in °C, and the seconds spent in each.
    """
    seconds = linspace(0, 360, 121)

    def simulate(x):
        steps = np.diff(np.r_[25, x[:6], 40])
        since = np.maximum(seconds[:, None] - x[6] * np.arange(7), 0)
        return np.concatenate([25 + (1 - np.exp(-since / lag)) @ steps for lag in (24, 40)])

    soak, liquid = (seconds >= 99) & (seconds <= 180), (seconds >= 234) & (seconds <= 276)
    top = (seconds >= 258) & (seconds <= 264)
    lower = np.select([top, liquid, soak], [235, 217, 150], -inf)
    upper = np.select(
        [seconds <= 57, seconds <= 180, seconds >= 315], [32 + 2.2 * seconds, 190, 150], 250
    )
    return Spec(
        simulate=simulate,
        bounds=[(100, 320)] * 6 + [(35, 60)],
        size=2 * len(seconds),
        lower=np.tile(lower, 2),
        upper=np.tile(upper, 2),
        tolerance=5.0,
    )


MATCHES = {b.__name__: b for b in (aquifer, rheometer, column, seismogram, duct, linkage)}
SPECS = {build.__name__: build for build in (absorber, sonar, crossover, reflow)}
