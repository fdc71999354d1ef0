"""Rows for α: beside dgemm, beside NumPy and SciPy, in Numba, and on two threads."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from numba import njit
from numpy.testing import assert_allclose

from benchmarks.peers.vectorised import Vectorised
from benchmarks.speed import workloads
from benchmarks.speed.measure import Row, duration, interleaved
from mmfbo import jit
from mmfbo._base.arrays import Array
from mmfbo._kernels import native

surrogate = cache(workloads.surrogate)


def _label(size: str) -> str:
    return "n={}, d={}, M={}".format(*workloads.SIZES[size])


def rate(smoke: bool) -> Iterator[Row]:
    A, B, product = np.random.default_rng(0).random((3, 1024, 1024))
    for size in ("small", "wide", "long"):
        alpha = partial(surrogate(size).acquisition, workloads.candidates(size, 1024))
        seconds = interleaved(smoke, alpha, lambda: np.matmul(A, B, out=product))
        ours, peer = np.array([workloads.operations(size, 1024), 2 * len(A) ** 3]) / seconds / 1e9
        work = f"α at 1,024 candidates, {_label(size)}"
        cells = f"{ours:.3g} GFLOP/s", f"dgemm {peer:.3g} GFLOP/s"
        yield Row(work, *cells, 100 * ours / peer, "% of its rate", least=80)


def beside_numpy(smoke: bool) -> Iterator[Row]:
    def row(work: str, ours: float, peer: float, least: float | None) -> Row:
        cells = duration(ours), f"NumPy and SciPy {duration(peer)}"
        return Row(work, *cells, peer / ours, " times as fast", least=least)

    for size, least in (("long", 1.5), ("small", 4)):
        model, X = surrogate(size), workloads.candidates(size, 1024)
        peer = Vectorised(model._model)
        calls = partial(model.acquisition, X), partial(peer.acquisition, X, 1.0)
        assert_allclose(calls[0](), calls[1](), atol=1e-5)
        yield row(f"α at 1,024 candidates, {_label(size)}", *interleaved(smoke, *calls), least)

    out = np.empty((1, 1 + X.shape[1]))
    kernel, public, theirs = interleaved(
        smoke,
        partial(native.acquisition_gradient, model._model.posterior, X[:1], 1.0, out),
        partial(model.acquisition, X[0], gradient=True),
        partial(peer.acquisition_gradient, X[0], 1.0),
    )
    yield row(f"one α with its gradient, {_label(size)}", kernel, theirs, None)
    cells = duration(public), f"the bare kernel {duration(kernel)}"
    work = "the same through `Surrogate`, with its checks"
    yield Row(work, *cells, public / kernel, " times the time", most=1.5)


@njit(nogil=True)
def gradients(model: Any, X: Array, out: Array, work: Array) -> None:
    for c in range(len(X)):
        out[c, 0] = jit.acquisition_gradient(model, X[c], 1.0, out[c, 1:], work)


def embedded(smoke: bool) -> Iterator[Row]:
    model, X = surrogate("small"), workloads.candidates("small", 100)
    frozen = jit.freeze(model)
    out, expected = np.empty((2, len(X), 1 + X.shape[1]))
    ours, peer = interleaved(
        smoke,
        partial(gradients, frozen, X, out, jit.workspace(frozen)),
        partial(native.acquisition_gradient, model._model.posterior, X, 1.0, expected),
    )
    assert_allclose(out, expected, atol=1e-7)
    cells = duration(ours / len(X)), f"Cython {duration(peer / len(X))}"
    yield Row("one α with its gradient in Numba", *cells, ours / peer, " times the time", most=2)


def threads(smoke: bool) -> Iterator[Row]:
    X = workloads.candidates("small", 10_000 if smoke else 100_000)
    calls = [partial(surrogate("small").acquisition, X, workers=count) for count in (2, 1)]
    assert calls[0]().tobytes() == calls[1]().tobytes()
    two, one = interleaved(smoke, *calls)
    cells = f"{duration(two)}, the same bits", f"one thread {duration(one)}"
    yield Row("100,000 candidates on two threads", *cells, one / two, " times as fast", least=1.7)
