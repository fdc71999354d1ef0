"""Bases along the grid: the paper's fixed Mercer basis, and one learned from the curves."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.axis import Axis
from mmfbo._gp.matern import matern52
from mmfbo._kernels import native

SUBGRID = 400  # A longer curve's eigenproblem is solved on this many bins, then extended.
CHUNK = 4096  # grid points at a time, where a temporary would otherwise grow with the grid
COSINE = 1e-10  # Learned modes are orthogonal to within this.


class Expansion(NamedTuple):
    """Curves written as ``offset + scores @ functions``."""

    offset: Array  # (T,)
    scores: Array  # (n, M)
    functions: Array  # (M, T), orthonormal under the weights
    explained_variance: float


class Mercer(NamedTuple):
    """The leading eigenpairs of the kernel along the grid."""

    functions: Array  # (M, T)
    eigenvalues: Array  # (M,); all of them together sum to 1, as the weights do

    def expand(self, R: Array, weights: Array, best: int) -> Expansion:
        """Project (n, T) curves, less their mean: A = Y W Φ.

        What the basis cannot express is the same in every prediction. It is taken from row
        `best`, since the mean curve's share of it would be a floor under every predicted g.
        """
        offset = R.mean(axis=0)
        scores = np.zeros((len(R), len(self.functions)))
        for start in range(0, len(offset), CHUNK):
            part = slice(start, start + CHUNK)
            # einsum keeps BLAS, and so its threads, out of the step.
            scores += np.einsum(
                "nt,mt->nm", R[:, part] - offset[part], self.functions[:, part] * weights[part]
            )
        offset = R[best] - np.einsum("m,mt->t", scores[best], self.functions)
        return Expansion(offset, scores, self.functions, float(self.eigenvalues.sum()))


def grid_correlation(kernel: str, a: Array, b: Array, length: float) -> Array:
    """Return k_λ between two sets of grid positions."""
    r = np.abs(a[:, None] - b) / length
    if kernel == "squared_exponential":
        return np.exp(-0.5 * r * r)
    s = r * np.sqrt(5 if kernel == "matern52" else 3)
    return matern52(s) if kernel == "matern52" else (1 + s) * np.exp(-s)


def mercer_basis(axis: Axis, kernel: str, length: float, tau: float) -> Mercer:
    """Keep the fewest eigenpairs of W^½ K_λ W^½ that explain the share `tau` of the variance.

    Several curves are uncorrelated, so each has its own eigenproblem and they compete for modes.
    """
    curves = [slice(*ends) for ends in pairwise(axis.starts) if ends[1] > ends[0]]
    nodes = [_subgrid(axis.position[curve], axis.weights[curve]) for curve in curves]
    spectra = []
    for position, weights in nodes:
        root = np.sqrt(weights)
        matrix = root[:, None] * grid_correlation(kernel, position, position, length) * root
        values, vectors = np.linalg.eigh(matrix)
        spectra.append((values[::-1], vectors[:, ::-1] / root[:, None]))
    values = np.concatenate([spectrum[0] for spectrum in spectra])
    owners = np.repeat(np.arange(len(curves)), [len(spectrum[0]) for spectrum in spectra])
    order = np.argsort(-values, kind="stable")
    order = order[values[order] > 1e-13 * values.max()]
    order = order[: np.searchsorted(np.cumsum(values[order]), tau) + 1]

    functions = np.zeros((len(order), len(axis.position)))
    for owner, curve in enumerate(curves):
        rows = np.flatnonzero(owners[order] == owner)
        phi = spectra[owner][1][:, : len(rows)].T
        if len(rows) and curve.stop - curve.start > SUBGRID:
            position, weights = nodes[owner]
            mix = phi * weights / values[order[rows], None]
            phi = _extend(mix, position, axis.position[curve], axis.weights[curve], kernel, length)
        functions[rows, curve] = phi
    return Mercer(functions, values[order])


def _subgrid(position: Array, weights: Array) -> tuple[Array, Array]:
    """Gather a long grid's weight into even bins, each at its centre of mass."""
    if len(position) <= SUBGRID:
        return position, weights
    bins = np.minimum((position * SUBGRID).astype(np.intp), SUBGRID - 1)
    mass, moment = np.bincount(bins, weights), np.bincount(bins, weights * position)
    return moment[mass > 0] / mass[mass > 0], mass[mass > 0].astype(float)


def _extend(
    mix: Array, nodes: Array, position: Array, weights: Array, kernel: str, length: float
) -> Array:
    """Carry eigenfunctions to the whole grid (Nyström), and make them orthonormal on it."""
    phi = np.empty((len(mix), len(position)))
    for start in range(0, len(position), CHUNK):
        part = slice(start, start + CHUNK)
        phi[:, part] = mix @ grid_correlation(kernel, nodes, position[part], length)
    return np.linalg.solve(np.linalg.cholesky((phi * weights) @ phi.T), phi)


def learned_basis(
    R: Array, offset: Array, weights: Array, floor: float, most: int
) -> tuple[Expansion, Array]:
    """Return the weighted SVD of (n, T) curves about `offset`, and each mode's energy.

    Modes are kept until each curve's mean squared remainder is under `floor`, up to `most`. Where
    the curves all equal the offset there is one flat mode with zero scores.
    """
    n, T = R.shape
    most = min(most, n, T)
    scores, functions, energy = np.zeros((most, n)), np.empty((most, T)), np.zeros(most)
    M, total = native.principal_modes(R, offset, weights, floor, COSINE, scores, functions, energy)
    if M == 0:
        return Expansion(offset, np.zeros((n, 1)), np.ones((1, T)), 1.0), np.zeros(1)
    explained = min(1.0, sum(energy[:M].tolist()) / total)
    return Expansion(offset, scores[:M].T.copy(), functions[:M], explained), energy[:M]
