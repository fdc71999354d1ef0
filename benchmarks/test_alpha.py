"""α beside NumPy and SciPy, at n=60, d=4, M=10, T=201: ``pytest benchmarks``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from benchmarks.suite import workloads
from benchmarks.suite.reference import Vectorised
from mmfbo._kernels import native

X = workloads.candidates("small", 1024)


@pytest.fixture(scope="module")
def surrogate():
    with threadpool_limits(1):
        yield workloads.surrogate("small")


@pytest.fixture(scope="module")
def peer(surrogate):
    return Vectorised(surrogate._model)


@pytest.mark.benchmark(group="1,024 candidates")
def test_candidates(benchmark, surrogate, peer):
    assert_allclose(benchmark(surrogate.acquisition, X), peer.acquisition(X, 1.0), atol=1e-6)


@pytest.mark.benchmark(group="1,024 candidates")
def test_candidates_numpy(benchmark, surrogate, peer):
    assert_allclose(benchmark(peer.acquisition, X, 1.0), surrogate.acquisition(X), atol=1e-6)


@pytest.mark.benchmark(group="one value with its gradient")
def test_gradient(benchmark, surrogate, peer):
    out = np.empty((1, 5))
    benchmark(native.acquisition_gradient, surrogate._model.posterior, X[:1], 1.0, out)
    assert_allclose(out[0], np.hstack(peer.acquisition_gradient(X[0], 1.0)), atol=1e-6)


@pytest.mark.benchmark(group="one value with its gradient")
def test_gradient_numpy(benchmark, surrogate, peer):
    found = benchmark(peer.acquisition_gradient, X[0], 1.0)
    value, gradient = surrogate.acquisition(X[0], gradient=True)
    assert_allclose(np.hstack(found), np.r_[value, gradient[0]], atol=1e-6)
