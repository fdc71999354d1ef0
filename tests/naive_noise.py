"""Decide from the curves themselves whether they are noisy, and by how much in each channel.

There are two kinds of evidence. *Along the grid*, white noise cannot be predicted from the points
beside it, as a smooth curve or a fringe can; three curves show that. *Across designs*, noise of
any colour does not shrink as two designs close in; that takes a tight cluster.
"""

from __future__ import annotations

from math import comb, sqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mmfbo._base.arrays import Array

NEGLIGIBLE = 0.003  # Noise under this share of the best worst deviation cannot mislead a step.

# A sixth difference, scaled to keep the variance of white noise. It all but removes a smooth curve.
HIGH_PASS = np.array([(-1) ** i * comb(6, i) for i in range(7)]) / sqrt(comb(12, 6))
SHORTEST = 20  # Fewer channels cannot show that they are independent.
WINDOW = 40  # Channels judged together: over so few, a fringe keeps about one frequency.
MOST_WINDOWS = 6
LAGS = 8  # The lower half of so many eigenvalues is free of a smooth curve and one fringe.
FLAT = 0.2  # The least of them over the fourth is 0.5 for noise, and under 0.1 for a signal.
DENSE = 16  # A step or a spike in each of two curves disturbs at most 14 sixth differences.
SMOOTHING = 11  # channels that share one estimate of the variance

CLUSTER = 0.05  # Within this distance in the unit cube a simulator is usually near to linear,
TWINS = 1e-3  # and within this one even a narrow peak has hardly moved.
FRINGES = 8  # A change that crosses 0 so often may be a fringe, and needs twins ten times closer.


def measure(
    U: Array, R: Array, least: float, certain: bool, *, stalled: bool
) -> tuple[Array | None, bool]:
    """Return the noise's deviation in each channel, or None, and whether noise is now certain.

    U (k, d) are designs, nearest to the first, and R (k, channels) their curves. Noise under
    `least` is ignored. If it is `certain` already, every channel gets at least that much;
    otherwise a channel that shows none gets 0. Noise that is not white is sought only once the
    descent has `stalled`.
    """
    deviation = white_noise(U[:8], R[:8], least)
    if deviation is None and certain:
        deviation = scatter_about_plane(U, R)[0]
    if deviation is not None:
        return (np.maximum(deviation, least) if certain else deviation), certain
    deviation = _scatter_in_cluster(U, R, least) if stalled else None
    return deviation, deviation is not None


def white_noise(U: Array, R: Array, least: float) -> Array | None:
    """Return the deviation of noise that is independent along the grid, or None.

    It works on differences between curves, which are free of any fixed pattern, such as the noise
    of a measured target. Most pairs of curves must show the noise, the closest designs among them.
    """
    if len(R) < 3 or R.shape[1] < SHORTEST:
        return None
    if not (_is_rough(R[0] - R[1], least) and _is_rough(R[1] - R[2], least)):
        return None
    changes = (R[1:] - R[:-1]) / sqrt(2)
    first, second, _ = _closest_pair(U)
    pairs = np.vstack([(R[first] - R[second]) / sqrt(2), changes[:4]])
    floors, power = _noise_floors(pairs, least)
    noisy = 2 * np.count_nonzero(floors[1:], axis=0) > len(floors) - 1
    # One window in many may pass by chance, but then it holds little of the roughness.
    if not (2 * noisy.sum() >= len(noisy) or power[:, noisy].sum() > 0.5 * power.sum()):
        return None
    levels = floors[:, noisy].sum(axis=1)
    if not levels[0] > 0.1 * _median(levels[1:]):
        return None
    rough = _high_pass(changes)
    # Noise is new in every curve. What close designs share has one pattern a parameter.
    patterns = np.linalg.eigvalsh(np.einsum("it,jt->ij", rough[:4], rough[:4]))
    if not patterns[0] > 0.003 * patterns[-2]:
        return None
    # The median over the pairs looks past a step or a spike in one curve.
    variance = _median(_running_mean(rough**2, R.shape[1]))
    # Fringes pass the filter too, but do not raise the floor.
    shown = floors > 0
    return np.sqrt(variance * min(1.0, 3 * float(_median(floors[shown] / power[shown]))))


def scatter_about_plane(U: Array, R: Array) -> tuple[Array, Array]:
    """Return each channel's deviation about its linear fit to the designs U, and about its mean.

    Among close designs the two are alike only if the curves are noisy. The first is 0 if the
    designs are too few to tell.
    """
    R, Z = R - R.mean(axis=0), U - U.mean(axis=0)
    spread = np.sqrt(np.einsum("it,it->t", R, R) / max(len(R) - 1, 1))
    directions, sizes, _ = np.linalg.svd(Z, full_matrices=False)
    directions = directions[:, sizes > 1e-8 * sizes.max(initial=0.0)]
    spare = len(R) - 1 - directions.shape[1]
    if spare < 2:
        return np.zeros(R.shape[1]), spread
    left = R - np.einsum("ij,jt->it", directions, np.einsum("ij,it->jt", directions, R))
    return np.sqrt(np.einsum("it,it->t", left, left) / spare), spread


def _scatter_in_cluster(U: Array, R: Array, least: float) -> Array | None:
    """Return the scatter of the designs around the first, if it can only be noise."""
    near = ((U - U[0]) ** 2).sum(axis=1) < CLUSTER**2
    if near.sum() < 5:
        return None
    U, R = U[near], R[near]
    first, second, distance = _closest_pair(U)
    change = R[first] - R[second]
    crossings = np.count_nonzero(change[1:] * change[:-1] < 0)
    if distance > (TWINS if crossings < FRINGES else TWINS / 10):
        return None
    scatter, spread = scatter_about_plane(U, R)
    noisy = scatter > np.maximum(least, 0.5 * spread)
    # A step that crosses a grid point upsets the plane too, but in few of the channels that vary.
    if not 2 * noisy.sum() > np.count_nonzero(spread > 1e-6 * spread.max()):
        return None
    # Twins must differ as much as any two, in many channels.
    apart = np.abs(change[noisy]) > 0.5 * scatter[noisy]
    return scatter if apart.mean() > 0.3 else None


def _is_rough(change: Array, least: float) -> bool:
    """Return whether enough channels pass the filter. This spares smooth curves all other work."""
    rough = np.abs(np.correlate(change, HIGH_PASS))
    return bool(np.count_nonzero(rough > 0.5 * least) >= min(DENSE, len(rough) // 2))


def _noise_floors(changes: Array, least: float) -> tuple[Array, Array]:
    """Return (pairs, windows) the variance of white noise, or 0, and the power that is filtered.

    The covariance of a signal with its own lags has a few large eigenvalues and a tail that falls
    steeply. White noise puts a flat floor under that tail (Pisarenko's decomposition).
    """
    width = min(WINDOW, changes.shape[1])
    count = -(-2 * changes.shape[1] // width) - 1
    starts = np.arange(count) * (changes.shape[1] - width) // max(count - 1, 1)
    reach = np.arange(width)
    rough = _high_pass(changes)[:, starts[:, None] + reach[:-6]] ** 2
    typical = _median(rough.sum(axis=2))
    # Of the windows that are rough at all, take an even choice from the most rough to the least.
    order = (-typical).argsort(kind="stable")
    order = order[: max(1, np.count_nonzero(typical > (width - 6) * (0.5 * least) ** 2))]
    order = order[:: -(-len(order) // MOST_WINDOWS)]
    rough, windows = rough[:, order], changes[:, starts[order, None] + reach]
    scale = np.abs(windows).max() or 1.0
    lagged = sliding_window_view(windows / scale, LAGS, axis=2)
    covariance = lagged.swapaxes(2, 3) @ lagged
    # Running backwards as well doubles the samples, and keeps a sinusoid's rank at 2.
    values = np.linalg.eigvalsh(covariance + covariance[..., ::-1, ::-1]) / (2 * lagged.shape[2])
    floors = values[..., 3] * scale**2
    # The filter smears the edges of a square wave together; the slope keeps them apart.
    disturbed = np.minimum(_disturbed(rough), _disturbed(np.diff(windows) ** 2) + 4)
    white = (values[..., 0] > FLAT * values[..., 3]) & (values[..., 0] > 1e-14 * values[..., -1])
    white &= (disturbed >= min(DENSE, 0.75 * (width - 6))) & (floors > least**2)
    return floors * white, rough.mean(axis=2)


def _disturbed(power: Array) -> Array:
    """Return how many values along the last axis are not negligible beside the largest."""
    return (power > 1e-3 * power.max(axis=-1, keepdims=True)).sum(axis=-1)


def _high_pass(curves: Array) -> Array:
    """Return (k, channels - 6) the filtered curves."""
    filtered = np.correlate(curves.ravel(), HIGH_PASS, "same").reshape(curves.shape)
    return filtered[:, 3:-3]


def _running_mean(rough: Array, channels: int) -> Array:
    """Return (k, channels) local means of filtered values, continued to both ends."""
    sums = np.correlate(rough.ravel(), np.full(SMOOTHING, 1 / SMOOTHING), "same")
    half = SMOOTHING // 2
    centres = np.clip(np.arange(channels) - 3, half, rough.shape[1] - 1 - half)
    return sums.reshape(rough.shape)[:, centres]


def _closest_pair(U: Array) -> tuple[int, int, float]:
    """Return the rows of the two closest designs, and their distance."""
    Z = U - U[0]
    lengths = np.einsum("ij,ij->i", Z, Z)
    squares = lengths[:, None] + lengths - 2 * np.einsum("ij,kj->ik", Z, Z)
    np.fill_diagonal(squares, np.inf)
    first, second = divmod(int(squares.argmin()), len(U))
    return first, second, sqrt(max(squares[first, second], 0.0))


def _median(values: Array) -> Array:
    """Return the median along the first axis, without the overhead of NumPy's."""
    ordered = np.sort(values, axis=0)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
