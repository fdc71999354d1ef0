"""A coupled-dipole stand-in for the paper's metasurface, whose FDTD data is not public.

Lengths are in nm. A supercell of 16 × 16 rods repeats in air, lit at normal incidence. The radius
of rod (i, j) depends on (i + j) mod 16 alone, so the rods form 16 diagonal stripes. Light
polarised along the stripes drives in each rod an electric dipole along them and a magnetic one
across them. Mirror symmetry keeps the two kinds apart: a wavelength costs two 16 × 16 solves.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import circulant
from scipy.special import erfc, erfi

from mmfbo._base.arrays import Array
from mmfbo._kernels.numba.compile import compiled

Complex = NDArray[np.complex128]

RODS = 16
PITCH = 125.0
SMALLEST, LARGEST = 20.0, 60.0  # radii: what can be made, and what keeps the rods apart
INDEX = 4.0
DAMPING = 0.05  # of each resonance, by absorption, as a share of its frequency
HARMONICS = 6
BAND = (450.0, 750.0)


class Power(NamedTuple):
    """Shares of the incident power, each (T,). They sum to 1."""

    scattered: Array  # reflected or diffracted
    direct: Array  # transmitted straight on
    absorbed: Array


def wavelengths() -> Array:
    """Return the (201,) grid."""
    return np.linspace(*BAND, 201)


def bounds() -> list[tuple[float, float]]:
    """Return the box of (r₀, height, A₁, ..., A₁₂); harmonic h has amplitudes within ±0.5 / h."""
    limits = 0.5 / np.repeat(np.arange(1, HARMONICS + 1), 2)
    return [(30, 55), (100, 300), *zip(-limits, limits, strict=True)]


def scattering(x: Array) -> Array:
    """Return H at `wavelengths()` for x = (r₀, height, A₁, ..., A₁₂)."""
    wavelength = wavelengths()
    alpha = polarisabilities(radii(x[0], x[2:]), x[1], wavelength)
    return power(alpha, wavelength, _band_coupling()).scattered


def radii(base: float, amplitudes: Array) -> Array:
    """Return the (16,) radii r₀ (1 + A₁ sin θ + A₂ cos θ + A₃ sin 2θ + ...), within limits."""
    theta = np.outer(2 * np.pi * np.arange(RODS) / RODS, np.arange(1, HARMONICS + 1))
    radius = base * (1 + np.sin(theta) @ amplitudes[::2] + np.cos(theta) @ amplitudes[1::2])
    # A clip whose corners are rounded over 1 nm, so that H stays smooth in the design.
    return SMALLEST + np.logaddexp(0, radius - SMALLEST) - np.logaddexp(0, radius - LARGEST)


def polarisabilities(radius: Array, height: float, wavelength: Array) -> Complex:
    """Return (2, T, 16) electric and magnetic polarisabilities, before radiation damping.

    Each is one Lorentz line, at a mode of a closed cylindrical cavity of the rod's size.
    """
    volume = np.pi * radius**2 * height
    # The first zeros of the Bessel function J₀ and of J₁'.
    cavity = np.hypot(np.array([[2.405], [1.841]]) / radius, np.pi / height)
    frequency = 2 * np.pi * INDEX / wavelength[:, None] / cavity[:, None, :]
    alpha = volume / (1 - frequency**2 - 1j * DAMPING * frequency)
    alpha[0] *= 2 * (INDEX**2 - 1) / (INDEX**2 + 1)  # a long cylinder across a static field
    alpha[1] *= frequency[1] ** 2  # a dielectric has no static magnetic response
    return alpha


def coupling(wavelength: Array, split: float = 4.5) -> Complex:
    """Return (2, T, 16, 16): the field at a stripe of each stripe's unit dipoles, over the plane.

    It includes a dipole's own radiation reaction. Ewald's sum is cut at `split` / `PITCH`, where
    its real-space part, of order exp(-split²), can be left out.
    """
    eta, k = split / PITCH, 2 * np.pi / wavelength
    reach = int(np.ceil(split**2 / np.pi)) + 1
    gx, gy = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1) * 2 * np.pi / PITCH
    along = (gx - gy) ** 2 / 2
    sums = np.empty((2, k.size, RODS), dtype=complex)
    k2 = k[:, None] ** 2
    for order, bloch in enumerate(_orders()):
        across = (bloch + (gx + gy) / np.sqrt(2)) ** 2
        gamma = -1j * np.sqrt(k2 - along - across + 0j)
        wave = erfc(gamma / (2 * eta)) / (2 * gamma * PITCH**2)
        sums[:, :, order] = ((k2 - along) * wave).sum(axis=1), ((k2 - across) * wave).sum(axis=1)

    # The same summand integrated over the plane is a dipole's own field: drop its real part.
    nodes, weights = np.polynomial.legendre.leggauss(12)
    kz = np.outer(k, (nodes + 1) / 2)
    travelling = ((k2 + kz**2) * erfi(kz / (2 * eta))) @ weights * k / 2
    evanescent = (2 * eta * k**2 - (2 * eta) ** 3 / 3) / np.sqrt(np.pi)
    sums -= ((evanescent - travelling) / (8 * np.pi))[:, None]
    return np.ascontiguousarray(circulant(np.fft.ifft(sums)))


def power(alpha: Complex, wavelength: Array, field: Complex) -> Power:
    """Solve for the dipoles of (2, T, 16) polarisabilities under the `coupling` given."""
    dipoles = _solve(alpha.reshape(-1, RODS), field.reshape(-1, RODS, RODS)).reshape(alpha.shape)
    k = 2 * np.pi / wavelength[:, None]
    cosine = np.sqrt(1 - (_orders() / k) ** 2 + 0j)
    electric, magnetic = 0.5j * k / PITCH**2 * np.fft.fft(dipoles) / RODS
    forward, backward = electric / cosine + magnetic, electric / cosine - magnetic
    direct = np.abs(1 + forward[:, 0]) ** 2
    forward[:, 0] = 0
    scattered = (cosine.real * (np.abs(forward) ** 2 + np.abs(backward) ** 2)).sum(axis=1)
    heating = (alpha.imag * np.abs(dipoles / alpha) ** 2).mean(axis=2).sum(axis=0)
    return Power(scattered, direct, k[:, 0] / PITCH**2 * heating)


@compiled()
def _solve(alpha: Complex, field: Complex) -> Complex:
    """Return (m, n) dipoles p with p / alpha - field p = 1, for m symmetric (n, n) fields.

    Loss makes the system's imaginary part definite, so elimination needs no pivoting.
    """
    m, n = alpha.shape
    dipoles = np.ones((m, n), dtype=np.complex128)
    upper = np.empty((n, n), dtype=np.complex128)
    for system in range(m):
        p = dipoles[system]
        for i in range(n):
            for j in range(i, n):
                upper[i, j] = -field[system, i, j]
            upper[i, i] += 1 / alpha[system, i]
        for i in range(n):
            upper[i, i] = 1 / upper[i, i]
            for row in range(i + 1, n):
                factor = upper[i, row] * upper[i, i]
                p[row] -= factor * p[i]
                for j in range(row, n):
                    upper[row, j] -= factor * upper[i, j]
        for i in range(n - 1, -1, -1):
            total = p[i]
            for j in range(i + 1, n):
                total -= upper[i, j] * p[j]
            p[i] = total * upper[i, i]
    return dipoles


def _orders() -> Array:
    """Return the (16,) wave numbers, across the stripes, of the diffraction orders."""
    return 2 * np.pi * np.sqrt(2) * np.fft.fftfreq(RODS, PITCH)


@cache
def _band_coupling() -> Complex:
    return coupling(wavelengths())
