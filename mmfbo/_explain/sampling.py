"""Monte Carlo over made parts, on the model's mean curve and on curves drawn from its posterior."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import sqrt

import numpy as np
from scipy.linalg import solve_triangular

from mmfbo._base.arrays import Array
from mmfbo._explain.band import Band
from mmfbo._explain.local import BIAS, KIND, LocalModel
from mmfbo._kernels import native

PILOT = 256  # parts that show which points and modes matter
MOST_POINTS = 2_000
SAFE_SCATTERS = 8.0  # A point with this many standard deviations of room never decides a verdict.
NEGLIGIBLE = 1e-4  # of a point's scatter: a mode that moves every point by less is left out
MOST_PIVOTS = 128


def lines(band: Band) -> Array:
    """Return (P, 4) the kernel's two lines a point, in the value or the power of its channels.

    Each crosses 0 at its bound, as fast as the deviation does.
    """
    closed = np.isfinite(band.bounds)
    bounds = np.where(closed, band.bounds, 1.0)
    slopes = band.rates / np.where(band.paired, 2 * np.maximum(np.abs(bounds), 1e-8), 1.0)
    slopes *= [[-1.0], [1.0]]
    intercepts = -slopes * np.where(band.paired, bounds * np.abs(bounds), bounds)
    intercepts[~closed] = -np.inf
    return np.column_stack([slopes[1], intercepts[1], slopes[0], intercepts[0]])


class Sampler:
    """Judges parts against a band by a model. `pilot` (C, d) shows where the parts will lie.

    A part's *excess* is about minus its margin, and exactly so in sign: it passes at 0 or less.
    """

    def __init__(self, model: LocalModel, band: Band, pilot: Array) -> None:
        self.model = model
        pilot = pilot[:: max(1, len(pilot) // PILOT)]
        coefficients = model.coefficients(pilot)
        mean = coefficients.mean(axis=0)
        left = max(1 + BIAS - float(np.square(model.explained(pilot)).sum()) / len(pilot), 0.0)
        # Triangular factors have the same sums of squares, in fewer rows.
        varied = np.linalg.qr((coefficients - mean) / sqrt(len(pilot)), mode="r")
        doubted = np.linalg.qr(sqrt(left) * model.surprises, mode="r")
        self.doubt_share = float(np.linalg.norm(doubted) / (np.linalg.norm(varied) or 1e-100))
        changes = np.linalg.qr(np.vstack([varied, doubted]), mode="r") @ model.functions
        centre = model.offset + mean @ model.functions
        scatter = band.scatter(changes) + 1e-100
        tightness = band.room(band.sizes(centre)) / scatter
        points = np.flatnonzero(tightness <= max(SAFE_SCATTERS, tightness.min()))
        points = points[band.take(points).tightest(tightness[points], MOST_POINTS)]
        band, scatter = band.take(points), scatter[points]

        # Over a narrow spread far fewer modes matter than in the whole neighbourhood.
        paired = band.paired
        pairs = np.column_stack([band.real, band.imaginary])[paired].ravel()
        channels = np.r_[band.real[~paired], pairs]
        scatter = np.r_[scatter[~paired], scatter[paired].repeat(2)]
        _, sizes, modes = np.linalg.svd(changes[:, channels] / scatter, full_matrices=False)
        modes = modes[: max(1, np.count_nonzero(sizes * np.abs(modes).max(axis=1) > NEGLIGIBLE))]
        self._reduce = (model.functions[:, channels] / scatter) @ modes.T
        self._mean = mean @ self._reduce
        self._alpha = model.alpha @ self._reduce
        self._basis = np.column_stack([modes.T * scatter[:, None], centre[channels]])
        self._values = np.count_nonzero(~paired)
        self._lines = lines(band)[~paired], lines(band)[paired]

    def arguments(self, Z: Array | None = None, alpha: Array | None = None) -> tuple[Array, ...]:
        """Return the kernel's arrays for the mean, or for a sum of kernels at Z with weights."""
        if Z is None or alpha is None:
            Z, alpha = self.model.Z, self._alpha
        basis = self._basis.copy()
        basis[:, -1] += basis[:, :-1] @ (BIAS * alpha.sum(axis=0) - self._mean)
        values, powers = np.split(np.ascontiguousarray(basis), [self._values])
        return (
            Z, self.model.metric, np.ascontiguousarray(alpha.T),
            values, self._lines[0], powers, self._lines[1],
        )  # fmt: skip

    def excess(self, V: Array) -> Array:
        """Return (C,) the excess of parts V (C, d), by the mean."""
        return _excess(self.arguments(), V)

    def drawn_excess(self, V: Array, draws: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield (C,) the excess of parts V, by one function after another from the posterior.

        The error is drawn at a few pivots and interpolated between them. So it is correlated from
        part to part, and does not average out of a pass rate as independent errors would.
        """
        model = self.model
        pivots, factor, gain = _pivots(model, V[:: max(1, len(V) // (4 * PILOT))])
        at_pivots = solve_triangular(factor, gain * np.eye(len(pivots)), lower=True, trans=1)
        at_designs = -model.unwhiten(model.explained(pivots) @ at_pivots)
        Z = np.vstack([model.Z, pivots @ model.metric.T])
        surprises = model.surprises @ self._reduce
        for _ in range(draws):
            error = rng.standard_normal((len(pivots), len(surprises))) @ surprises
            alpha = np.vstack([self._alpha + at_designs @ error, at_pivots @ error])
            yield _excess(self.arguments(Z, alpha), V)


class Judge:
    """Judges parts by their worst corner, with a `Sampler` for each."""

    def __init__(self, samplers: Sequence[Sampler]) -> None:
        self.samplers = samplers

    def excess(self, V: Array) -> Array:
        """Return (C,) the excess of parts V (C, d), by the means."""
        return np.asarray(np.max([sampler.excess(V) for sampler in self.samplers], axis=0))

    def drawn_excess(self, V: Array, draws: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield (C,) the excess of parts V, by one drawn function at each corner at a time."""
        for each in zip(*(one.drawn_excess(V, draws, rng) for one in self.samplers), strict=True):
            yield np.max(each, axis=0)


def _excess(arguments: tuple[Array, ...], V: Array) -> Array:
    Z, metric, alpha, values, value_lines, powers, power_lines = arguments
    out = np.empty(len(V))
    native.worst_excess(
        KIND, Z, metric, alpha, values, value_lines, powers, power_lines,
        np.ascontiguousarray(V), out,
    )  # fmt: skip
    return out


def _pivots(model: LocalModel, V: Array) -> tuple[Array, Array, float]:
    """Factor the posterior covariance of V by pivoted Cholesky, until little of it is left.

    Returns the pivots, their factor, and the gain that makes up for the variance left out.
    """
    explained = model.explained(V)
    # The jitter is well above the rounding in the covariance, which is a difference.
    left = np.maximum(1 + BIAS - np.square(explained).sum(axis=0), 0.0) + 1e-14
    total, rows = float(left.sum()), []
    columns = np.zeros((MOST_PIVOTS, len(V)))
    for rank in range(min(MOST_PIVOTS, len(V))):
        row = int(left.argmax())
        column = model.correlation(V[[row]], V)[0] + BIAS - explained[:, row] @ explained
        column -= columns[:rank, row] @ columns[:rank]
        column[row] = left[row]
        columns[rank] = column / sqrt(left[row])
        left = np.maximum(left - np.square(columns[rank]), 0.0)
        rows.append(row)
        if left.sum() < 0.02 * total or left.max() < 1e-13:
            break
    gain = sqrt(total / (total - float(left.sum())))
    return V[rows], np.tril(columns[: len(rows), rows].T), gain
