"""Noisy experiments on the unit cube, whose true errors are known."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numba import njit

from mmfbo._base.arrays import Array

T = np.linspace(0, 1, 80)
CELLS = 40  # that one run of the gene's simulation averages


def release(u: Array) -> Array:
    """A tablet's dissolution: a burst and a Weibull tail."""
    burst, tau = 0.05 + 0.4 * u[0], 0.15 * 6 ** u[1]
    shape, total = 0.8 + 2.2 * u[2], 0.6 + 0.6 * u[3]
    return total * (burst * -np.expm1(-T / 0.04) + (1 - burst) * -np.expm1(-((T / tau) ** shape)))


def peak(u: Array) -> Array:
    """A line about 3% of the axis wide, which two settings move."""
    centre, width = 0.1 + 0.6 * u[0] + 0.2 * u[1], 0.01 + 0.015 * u[1]
    return (0.5 + u[2]) * np.exp(-0.5 * ((T - centre) / width) ** 2) + 0.1 * u[3]


def beats(u: Array) -> Array:
    """Two tones, which make many basins."""
    slow = np.exp(-(0.5 + 2 * u[2]) * T) * np.cos(2 * np.pi * (1 + 4 * u[0]) * T)
    return slow + (0.3 + 0.5 * u[3]) * np.sin(2 * np.pi * (5 + 4 * u[1]) * T)


def step_response(u: Array) -> Array:
    """A second-order loop behind a delay."""
    zeta, omega, s = 0.2 + 0.6 * u[0], 10 + 15 * u[1], np.maximum(T - 0.1 * u[2], 0)
    damped = omega * np.sqrt(1 - zeta**2)
    ringing = np.cos(damped * s) + zeta * omega / damped * np.sin(damped * s)
    return 1 - np.exp(-zeta * omega * s) * ringing


def bands(u: Array) -> Array:
    """Two broad absorption bands on a sloping baseline."""
    first = (0.5 + u[0]) / (1 + ((T - 0.2 - 0.2 * u[1]) / (0.08 + 0.08 * u[2])) ** 2)
    second = (0.3 + u[3]) / (1 + ((T - 0.6 - 0.2 * u[4]) / (0.08 + 0.08 * u[5])) ** 2)
    return first + second + 0.3 * u[6] * T


def growth(u: Array) -> Array:
    """Gompertz's curve of a culture, with its lag fixed."""
    return (0.5 + u[0]) * np.exp(-np.exp(1 + (3 + 12 * u[1]) * (0.15 - T)))


def _rates(u: Array) -> tuple[float, float, float, float]:
    return 20 * 4 ** u[0], 4 * 4 ** u[1], 10 * 4 ** u[2], 0.8 * 4 ** u[3]


def gene(u: Array) -> Array:
    """The exact mean of `_cells`: mRNA over 5, and then protein over 30."""
    (k, a, p, b), s = _rates(u), T[1::2]
    protein = k * p / a * (-np.expm1(-b * s) / b - (np.exp(-b * s) - np.exp(-a * s)) / (a - b))
    return np.r_[k / a * -np.expm1(-a * s) / 5, protein / 30]


@njit
def _cells(k: float, a: float, p: float, b: float, s: Array, rng: np.random.Generator) -> Array:
    """Gillespie's algorithm for transcription, translation and the decay of both."""
    out = np.zeros((2, len(s)))
    for _ in range(CELLS):
        now, m, n, i = 0.0, 0, 0, 0
        while i < len(s):
            total = k + (a + p) * m + b * n
            now += rng.exponential() / total
            while i < len(s) and s[i] < now:
                out[0, i] += m / 5
                out[1, i] += n / 30
                i += 1
            event = rng.random() * total
            if event < k:
                m += 1
            elif event < k + a * m:
                m -= 1
            elif event < k + (a + p) * m:
                n += 1
            else:
                n -= 1
    return out.ravel() / CELLS


@cache
def _smooth_noise() -> Array:
    near = np.exp(-0.5 * ((T[:, None] - T) / 0.15) ** 2)
    return np.linalg.cholesky(near + 1e-10 * np.eye(len(T)))


class Case(NamedTuple):
    """A curve of `d` parameters, and its noise: the first two are shares of the target's peak."""

    curve: Callable[[Array], Array]
    white: float = 0.0
    correlated: float = 0.0
    gain: float = 0.0
    d: int = 4


CASES = {
    "white 1%": Case(release, white=0.01),
    "white 10%": Case(release, white=0.1),
    "correlated 5%": Case(release, correlated=0.05),
    "gain 5%": Case(release, white=0.003, gain=0.05),
    "gillespie": Case(gene),
    "peak 5%": Case(peak, white=0.05),
    "basins 5%": Case(beats, white=0.05),
    "step, white 3%": Case(step_response, white=0.03, d=3),
    "step, gain 3%": Case(step_response, white=0.01, gain=0.03, d=3),
    "bands, correlated 2%": Case(bands, white=0.01, correlated=0.02, d=7),
    "bands, white 5%": Case(bands, white=0.05, d=7),
    "growth, all three": Case(growth, white=0.03, correlated=0.03, gain=0.03, d=2),
    "growth, correlated 3%": Case(growth, correlated=0.03, d=2),
}
BASINS = ("peak 5%", "basins 5%")
HELD_OUT = tuple(name for name in CASES if "," in name)
SET = ("white 10%", "correlated 5%", "gain 5%", "gillespie")


class Lab:
    """One experiment, whose target is the true curve of a random design."""

    def __init__(self, case: Case, seed: int) -> None:
        self.case, self.seed, self.rng = case, seed, np.random.default_rng([seed, 1])
        self.bounds = [(0.0, 1.0)] * case.d
        self.target = case.curve(np.random.default_rng([seed, 2]).uniform(0.15, 0.85, case.d))
        self.peak = float(np.abs(self.target).max())

    def __call__(self, u: Array) -> Array:
        """Return one noisy curve."""
        case, normal = self.case, self.rng.standard_normal
        if case.curve is gene:
            return _cells(*_rates(u), T[1::2].copy(), self.rng)
        gain, white = 1 + case.gain * normal(), case.white * normal(len(T))
        smooth = case.correlated * _smooth_noise() @ normal(len(T))
        return gain * case.curve(u) + self.peak * (white + smooth)

    def error(self, u: Array) -> float:
        """Return a design's true worst error, in percent of the target's peak."""
        return float(100 * np.abs(self.case.curve(u) - self.target).max() / self.peak)
