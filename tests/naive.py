"""Plain NumPy versions of the kernels, written straight from the equations."""

from dataclasses import dataclass

import numpy as np


def correlation(kind, U, V, lengths):
    r = np.linalg.norm((U[:, None] - V) / lengths, axis=2)
    if kind == 0:
        return (1 + np.sqrt(5) * r + 5 * r**2 / 3) * np.exp(-np.sqrt(5) * r)
    if kind == 1:
        return (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r)
    return np.exp(-(r**2) / 2)


def covariance(kind, bias, U, nugget, theta):
    return correlation(kind, U, U, np.exp(theta[:-1])) + bias + np.diag(np.exp(theta[-1]) + nugget)


def likelihood(kind, bias, U, A, nugget, weight, prior, theta):
    K = covariance(kind, bias, U, nugget, theta)
    variance = np.sum(A * np.linalg.solve(K, A), axis=0) / len(U)
    cost = weight @ (len(U) * np.log(variance) + np.linalg.slogdet(K)[1])
    centre, common, each = prior
    mean = theta[:-1].mean()
    return (cost + common * (mean - centre) ** 2 + each * np.sum((theta[:-1] - mean) ** 2)) / 2


@dataclass
class Posterior:
    kind: int
    bias: float
    U: np.ndarray
    A: np.ndarray
    nugget: np.ndarray
    theta: np.ndarray
    basis: np.ndarray
    offset: np.ndarray
    weights: np.ndarray
    terms: tuple | None = None

    def compiled(self, native):
        return native.Posterior(*vars(self).values())

    def coefficients(self, V):
        mean, variance = np.empty((2, len(V), self.A.shape[1]))
        for m, a in enumerate(self.A.T):
            theta = self.theta[m % len(self.theta)]
            K = covariance(self.kind, self.bias, self.U, self.nugget, theta)
            k = correlation(self.kind, self.U, V, np.exp(theta[:-1])) + self.bias
            alpha = np.linalg.solve(K, a)
            left = 1 + self.bias - np.sum(k * np.linalg.solve(K, k), axis=0)
            mean[:, m], variance[:, m] = alpha @ k, left * (a @ alpha) / len(a)
        return mean, variance

    def curves(self, V):
        mean, variance = self.coefficients(V)
        return self.offset + mean @ self.basis, np.sqrt(variance @ self.basis**2)

    def deviation(self, V):
        mu, sigma = self.curves(V)
        if self.terms is not None:
            return violation(self.terms, mu, sigma**2)
        return mu**2 + sigma**2, np.sqrt(2 * sigma**4 + 4 * mu**2 * sigma**2)

    def acquisition(self, V, kappa, blend=0.0):
        mu_d, sigma_d = self.deviation(V)
        weights = self.weights if self.terms is None else self.weights[self.terms[1]]
        return mu_d.max(axis=1) + (blend * mu_d - kappa * sigma_d) @ weights


def violation(terms, mu, var):
    """Return each term's mu_d and sigma_d, given the mean and variance (C, channels)."""
    transform, point, slope, intercept = terms
    T = len(transform)
    parts, variances = mu.reshape(len(mu), -1, T), var.reshape(len(mu), -1, T)
    power = (parts**2 + variances).sum(axis=1)
    spread = (4 * parts**2 * variances + 2 * variances**2).sum(axis=1)
    z = np.choose(transform, [mu[:, :T], np.sqrt(power), power, 10 * np.log10(power)])
    decibel = 10 / np.log(10) / power
    v = np.choose(transform, [var[:, :T], spread / (4 * power), spread, spread * decibel**2])
    m, v = slope * z[:, point] + intercept, slope**2 * v[:, point]
    q = np.sqrt(m**2 + 2 * v)
    return (q + m) ** 2 / 4, (q + m) ** 2 / 2 * np.sqrt(v) / q


def term_values(terms, R):
    """Return each term's value (C, K) at residuals (C, channels)."""
    transform, point, slope, intercept = terms
    T = len(transform)
    power = np.square(R.reshape(len(R), -1, T)).sum(axis=1)
    z = np.choose(transform, [R[:, :T], np.sqrt(power), power, 10 * np.log10(power + 1e-30)])
    return slope * z[:, point] + intercept


def random_terms(rng, T, transforms):
    """An upper limit at every point, and a lower one at a third of them."""
    point = np.sort(np.r_[np.arange(T), np.arange(0, T, 3)])
    upper = np.diff(point, prepend=-1) > 0
    transform = rng.choice(transforms, T).astype(np.intp)
    slope = np.where(upper, 1, -1) * rng.uniform(0.5, 2, len(point))
    slope *= np.where(transform[point] == 3, 0.05, 1)
    return transform, point, slope, rng.uniform(0, 0.5, len(point))


def random_posterior(rng, n, d, M, T, *, kind=0, shared=False):
    """Smooth coefficients on a cosine basis, with hyperparameters of a usual size."""
    U = rng.random((n, d))
    A = np.sin(U @ rng.normal(size=(d, M)) * 2 + rng.random(M)) / np.arange(1, M + 1)
    G = 1 if shared else M
    theta = np.log(np.c_[rng.uniform(0.4, 1.5, (G, d)), rng.uniform(1e-5, 1e-3, G)])
    basis = np.cos(np.pi * np.arange(M)[:, None] * np.linspace(0, 1, T))
    offset = 0.3 * np.sin(7 * np.linspace(0, 1, T) + rng.random())
    weights = rng.dirichlet(np.ones(T))
    return Posterior(kind, 0.5 * shared, U, A, 1e-4 * rng.random(n), theta, basis, offset, weights)


def central_difference(function, x, step=1e-5):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]) / (2 * step)
