"""Training of the separable model a(x)ᵀ b(λ): two small networks, by Adam, in NumPy."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Network = list[Floats]  # a layer's (inputs, outputs) weights, then its bias, for each layer

_WIDTH = 128
_BATCH = 128  # designs a step
_POINTS = 256  # grid points a step, so that a step costs the same on any grid
_RATE = 1e-2
_DECAY = 0.1


def create(sizes: Sequence[int], rng: np.random.Generator) -> Network:
    """Return a network whose layers have these sizes, inputs first."""
    network: Network = []
    for inputs, outputs in itertools.pairwise(sizes):
        weights = rng.normal(0, inputs**-0.5, (inputs, outputs))
        network += [weights.astype(np.float32), np.zeros(outputs, np.float32)]
    return network


def forward(network: Network, inputs: Floats) -> list[Floats]:
    """Return the values of every layer: the inputs, the tanh layers, then the linear output."""
    values = [inputs]
    for i in range(0, len(network), 2):
        mixed = values[-1] @ network[i] + network[i + 1]
        values.append(np.tanh(mixed) if i + 2 < len(network) else mixed)
    return values


def gradient(a: Network, b: Network, X: Floats, features: Floats, Y: Floats) -> Network:
    """Return the gradient of mean((a(X) b(features)ᵀ - Y)²), in the order of ``a + b``."""
    left, right = forward(a, X), forward(b, features)
    error = (left[-1] @ right[-1].T - Y) * (2 / Y.size)
    return _backward(a, left, error @ right[-1]) + _backward(b, right, error.T @ left[-1])


def _backward(network: Network, values: list[Floats], slope: Floats) -> Network:
    slopes: Network = []
    for layer in reversed(range(len(network) // 2)):
        slopes[:0] = values[layer].T @ slope, slope.sum(axis=0)
        if layer:
            slope = (slope @ network[2 * layer].T) * (1 - values[layer] ** 2)
    return slopes


def train(
    X: Floats, features: Floats, Y: Floats, rank: int, steps: int, rng: np.random.Generator
) -> tuple[Network, Network]:
    """Fit a and b to standardised (n, d) designs, (T, f) grid features and (n, T) curves."""
    X, features, Y = (array.astype(np.float32) for array in (X, features, Y))
    a = create([X.shape[1], _WIDTH, _WIDTH, rank], rng)
    b = create([features.shape[1], _WIDTH, rank], rng)
    b[-2] /= math.sqrt(rank)  # the first predictions then have the curves' scale
    moments = [(np.zeros_like(p), np.zeros_like(p)) for p in a + b]
    n, T = Y.shape
    for step in range(1, steps + 1):
        rows = rng.choice(n, min(n, _BATCH), replace=False)
        if T > _POINTS:
            points = rng.choice(T, _POINTS, replace=False)
            slopes = gradient(a, b, X[rows], features[points], Y[np.ix_(rows, points)])
        else:
            slopes = gradient(a, b, X[rows], features, Y[rows])
        # A short warm-up, then a cosine down to nothing.
        rate = _RATE * min(1, 20 * step / steps) * math.cos(math.pi / 2 * (step - 1) / steps) ** 2
        unbias = math.sqrt(1 - 0.99**step) / (1 - 0.9**step)
        for value, slope, (mean, square) in zip(a + b, slopes, moments, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope**2 - square)
            value *= 1 - rate * _DECAY
            value -= rate * unbias * mean / (np.sqrt(square) + 1e-8)
    return [p.astype(float) for p in a], [p.astype(float) for p in b]
