"""The test for noise in plain NumPy. The kernels' sources give the reason for each number.

U (k, d) are designs, nearest to the first, and R (k, channels) their curves.
"""

from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.distance import pdist

HIGH_PASS = np.array([(-1) ** i * comb(6, i) for i in range(7)]) / np.sqrt(comb(12, 6))


def measure(U, R, least, certain, stalled):
    """Return the noise's deviation in each channel, or None, and whether noise is now certain."""
    deviation = white_noise(U[:8], R[:8], least)
    if deviation is None and certain:
        deviation = scatter_about_plane(U, R)
    if deviation is not None:
        return (np.maximum(deviation, least) if certain else deviation), certain
    deviation = scatter_in_cluster(U, R, least) if stalled else None
    return deviation, deviation is not None


def white_noise(U, R, least):
    T = R.shape[1]
    if len(R) < 3 or T < 20:
        return None
    passed = np.abs(high_pass(np.diff(R[:3], axis=0))) > 0.5 * least
    if passed.sum(axis=1).min() < min(16, (T - 6) // 2):
        return None
    changes = np.diff(R, axis=0) / np.sqrt(2)
    first, second = closest_pair(U)
    pairs = np.vstack([(R[first] - R[second]) / np.sqrt(2), changes[:4]])
    floors, power = noise_floors(pairs, least)
    noisy = 2 * np.count_nonzero(floors[1:], axis=0) > len(floors) - 1
    if not (2 * noisy.sum() >= len(noisy) or power[:, noisy].sum() > 0.5 * power.sum()):
        return None
    levels, rough = floors[:, noisy].sum(axis=1), high_pass(changes)
    patterns = np.linalg.eigvalsh(rough[:4] @ rough[:4].T)
    if not (levels[0] > 0.1 * np.median(levels[1:]) and patterns[0] > 0.003 * patterns[-2]):
        return None
    variance = np.median(sliding_window_view(rough**2, 11, axis=1).mean(axis=2), axis=0)
    share = np.median(floors[floors > 0] / power[floors > 0])
    return np.sqrt(np.pad(variance, 8, "edge") * min(1.0, 3 * share))


def noise_floors(changes, least):
    """Return (pairs, windows) the variance of white noise, or 0, and the power that is filtered."""
    T = changes.shape[1]
    width = min(40, T)
    count = -(-2 * T // width) - 1
    starts = np.arange(count) * (T - width) // max(count - 1, 1)
    windows = changes[:, starts[:, None] + np.arange(width)]
    typical = np.median(np.square(high_pass(windows)).mean(axis=2), axis=0)
    order = (-typical).argsort(kind="stable")[: max(1, np.sum(typical > (0.5 * least) ** 2))]
    windows = windows[:, order[:: -(-len(order) // 6)]]
    rough, lagged = high_pass(windows) ** 2, sliding_window_view(windows, 8, axis=2)
    covariance = lagged.mT @ lagged / lagged.shape[2]
    values = np.linalg.eigvalsh(covariance + covariance[..., ::-1, ::-1]) / 2
    dense = np.minimum(disturbed(rough), disturbed(np.diff(windows) ** 2) + 4)
    white = values[..., 0] > np.maximum(0.2 * values[..., 3], 1e-14 * values[..., -1])
    white &= (dense >= min(16, 0.75 * (width - 6))) & (values[..., 3] > least**2)
    return values[..., 3] * white, rough.mean(axis=2)


def scatter_about_plane(U, R):
    R, Z = R - R.mean(axis=0), U - U.mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(Z, R, rcond=1e-8)
    spare = len(R) - 1 - rank
    return np.sqrt(np.square(R - Z @ slopes).sum(axis=0) / spare) if spare >= 2 else 0 * R[0]


def scatter_in_cluster(U, R, least):
    near = np.linalg.norm(U - U[0], axis=1) < 0.05
    if near.sum() < 5:
        return None
    U, R = U[near], R[near]
    first, second = closest_pair(U)
    change = R[first] - R[second]
    if pdist(U).min() > (1e-3 if np.sum(change[1:] * change[:-1] < 0) < 8 else 1e-4):
        return None
    scatter, spread = scatter_about_plane(U, R), R.std(axis=0, ddof=1)
    noisy = scatter > np.maximum(least, 0.5 * spread)
    if not 2 * noisy.sum() > np.sum(spread > 1e-6 * spread.max()):
        return None
    return scatter if np.mean(np.abs(change[noisy]) > 0.5 * scatter[noisy]) > 0.3 else None


def disturbed(power):
    return (power > 1e-3 * power.max(axis=-1, keepdims=True)).sum(axis=-1)


def high_pass(curves):
    return sliding_window_view(curves, 7, axis=-1) @ HIGH_PASS


def closest_pair(U):
    return np.transpose(np.triu_indices(len(U), 1))[pdist(U).argmin()]
