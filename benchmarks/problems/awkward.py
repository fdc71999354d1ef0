"""Eight problems, each with a feature that trips optimisers.

`PROBLEMS` maps each name to a `Problem`, and `BEST_DESIGNS` to the design that gives its `best`.
Keep them fixed, so that figures compare between releases.
"""

import numpy as np
from scipy.special import expit, wrightomega

from mmfbo.problems import Problem

STRAIN = np.linspace(0, 5, 201)  # per cent
DELAY = np.linspace(0, 10, 201)  # ns
DETUNING = np.linspace(-50, 50, 201)  # MHz
HOURS = np.linspace(2, 24, 201)
VOLTS = np.linspace(0, 0.6, 201)
OCTAVES = np.linspace(0, 10, 201)  # above 20 Hz
LOG_DOSE = np.log10([1, 3, 10, 20, 50, 100, 200, 500, 2_000, 10_000])  # nM
LOG_TIME = np.linspace(-1, 2, 201)


def tensile_test(x):
    """Stress in a bar that is elastic, then hardens, then softens: two kinks that move."""
    modulus, yield_stress, hardening, peak_strain, softening = x
    plastic = yield_stress + hardening * (np.minimum(STRAIN, peak_strain) - yield_stress / modulus)
    return np.minimum(modulus * STRAIN, plastic) - softening * np.maximum(STRAIN - peak_strain, 0)


def reflectometer(x):
    """First echoes from three joints in a 50 Ω cable: steps that move, about 4 samples wide."""
    impedance = np.concatenate([[50.0], x[:3]])
    reflected = np.diff(impedance) / (impedance[1:] + impedance[:-1])
    passed = np.cumprod(np.concatenate([[1.0], 1 - reflected[:-1] ** 2]))
    return expit((DELAY[:, None] - np.cumsum(x[3:])) / 0.05) @ (passed * reflected)


def notch_resonator(x):
    """Transmission past a side-coupled resonator: an asymmetric dip that moves many widths."""
    centre, width, depth, mismatch = x
    return np.abs(1 - depth * np.exp(1j * mismatch) / (1 + 2j * (DETUNING - centre) / width))


def dosing(x):
    """Plasma level from four capped doses, 6 hours apart, with a chosen rate of release."""
    doses, release, clearance = x[:4], x[4], 0.12
    since = np.maximum(HOURS[:, None] - 6.0 * np.arange(4), 0)
    response = np.exp(-clearance * since) - np.exp(-release * since)
    return release / (release - clearance) * response @ doses


def solar_cell(x):
    """Current of a one-diode cell. Six of the ten parameters never reach the model."""
    light, log_dark, ideality, series = x[[1, 4, 5, 8]]
    dark, thermal = 10.0**log_dark, 0.02585 * ideality
    exponent = np.log(series * dark / thermal) + (VOLTS + series * (light + dark)) / thermal
    return light + dark - thermal / series * wrightomega(exponent)


def equaliser(x):
    """Gain in dB of 24 overlapping peaking filters in series, each with its own gain in dB."""
    ratio = 2.0 ** (OCTAVES[:, None] - np.linspace(0.4, 9.6, 24))
    detuning, gain = (2.5 * (ratio - 1 / ratio)) ** 2, 10.0 ** (x / 20)
    return 10 * np.log10((detuning + gain) / (detuning + 1 / gain)).sum(axis=1)


def dose_response(x):
    """The five-parameter logistic curve of an assay, at ten uneven doses."""
    bottom, top, log_midpoint, slope, asymmetry = x
    return bottom + (top - bottom) / (1 + 10.0 ** (slope * (log_midpoint - LOG_DOSE))) ** asymmetry


def prony_series(x):
    """Relaxation of three Maxwell elements, which cannot follow a power law exactly."""
    return np.exp(-(10.0 ** (LOG_TIME[:, None] - x[3:]))) @ x[:3]


# Where the target is out of reach, the design is the best of 60 starts of SLSQP on the epigraph.
BEST_DESIGNS = {
    "kinked": (700.0, 310.0, 42.0, 3.3, 65.0),
    "stepped": (72.0, 41.0, 63.0, 2.2, 3.1, 1.7),
    "resonance": (11.0, 5.5, 0.72, 0.25),
    "bound": (
        1.5, 0.7211463096794113, 0.7456529195097451,
        0.7477472134699403, 0.5446345142548445,
    ),
    "idle": (0.5, 3.3, 0.5, 0.5, -7.4, 1.32, 0.5, 0.5, 0.035, 0.5),
    "equaliser": (
        6.1, 4.8, 5.5, 1.9, -2.4, -7.2, -3.0, 0.6, 2.2, -1.1, -4.5, 0.3,
        3.7, 8.4, 2.9, -0.8, -5.9, -6.6, -1.7, 1.4, 4.2, 0.9, -3.3, 7.0,
    ),
    "sparse": (6.0, 94.0, 1.85, 1.3, 0.7),
    "unreachable": (
        0.9772504886687448, 0.5899891307887334, 0.5372118507853746,
        -0.6196216028179775, 0.5439263162445165, 2.2162598794561807,
    ),
}  # fmt: skip


def _problem(name, simulate, bounds, grid, target=None):
    curve = simulate(np.array(BEST_DESIGNS[name]))
    target = curve if target is None else target
    return name, Problem(name, simulate, bounds, grid, target, np.max((curve - target) ** 2))


_ANY = (0, 1)
PROBLEMS = dict(
    [
        _problem(
            "kinked", tensile_test, [(300, 1200), (150, 450), (0, 100), (2, 4.5), (0, 120)], STRAIN
        ),
        _problem("stepped", reflectometer, [(30, 90)] * 3 + [(1, 3.3)] * 3, DELAY),
        _problem(
            "resonance", notch_resonator, [(-30, 30), (2, 12), (0.3, 0.95), (-0.6, 0.6)], DETUNING
        ),
        _problem("bound", dosing, [(0, 1.5)] * 4 + [(0.2, 2)], HOURS, 1.0),
        _problem(
            "idle",
            solar_cell,
            [_ANY, (2.5, 4), _ANY, _ANY, (-9, -6), (1.1, 1.7), _ANY, _ANY, (0.01, 0.08), _ANY],
            VOLTS,
        ),
        _problem("equaliser", equaliser, [(-12, 12)] * 24, OCTAVES),
        _problem(
            "sparse", dose_response, [(0, 20), (70, 120), (1, 3), (0.5, 3), (0.3, 2)], LOG_DOSE
        ),
        _problem(
            "unreachable",
            prony_series,
            [(0, 1.5)] * 3 + [(-1.5, 0), (-0.5, 1.5), (1, 3)],
            LOG_TIME,
            10.0 ** (-0.25 * LOG_TIME),
        ),
    ]
)
