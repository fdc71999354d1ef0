"""Rows for `explain`'s Monte Carlo: the kernel beside the same arithmetic in NumPy."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

import mmfbo
from benchmarks.speed.measure import Row, duration, interleaved
from mmfbo._base.arrays import Array
from mmfbo._explain.passing import Production
from mmfbo._explain.record import Record
from mmfbo._explain.spread import PARTS, Spread

D, T = 8, 201
CHUNKS = (128, 256, 1024)  # parts at a time; NumPy is given the one that suits the cache best


def _production(transform: str | None) -> Production:
    """Return the model of four resonances from 10 d parts, of which most meet the limits."""
    t, x, rng = np.linspace(0, 1, T), np.r_[0.2:0.8:4j, np.ones(4)], np.random.default_rng(0)

    def simulate(x: Array) -> Array:
        y = (x[4:, None] / (1 + 8j * (t - x[:4, None]))).sum(axis=0)
        return y if transform else y.real

    level = 20 * np.log10(np.abs(simulate(x))) if transform else simulate(x)
    width = 0.7 if transform else 0.12
    limit = mmfbo.Limit(level - width, level + width)
    optimizer = mmfbo.Optimizer([(0, 1)] * 4 + [(0, 2)] * 4, limit, grid=t, transform=transform)
    deviation = np.repeat([0.01, 0.02], 4)
    for design in [x, *(x + deviation * rng.standard_normal((10 * D, D)))]:
        optimizer.tell(design, simulate(design))
    record = Record(optimizer.result(), ())
    return Production(record.sites(), Spread(deviation, record.space, x, rng))


def in_numpy(arguments: tuple[Array, ...], V: Array, chunk: int) -> float:
    """Return the pass rate by three matrix products a chunk, in place, and with no logarithm."""
    Z, metric, alpha, values, value_lines, powers, power_lines = arguments
    lines = power_lines if len(powers) else value_lines
    basis = np.vstack([powers[::2], powers[1::2]]) if len(powers) else values
    upper, lower = -lines[:, 1:2] / lines[:, :1], -lines[:, 3:] / lines[:, 2:3]
    if not len(powers):
        # Both limits in one test, |q| <= 1.
        basis = basis - np.pad((upper + lower) / 2, ((0, 0), (len(alpha), 0)))
        basis /= (upper - lower) / 2
    designs = np.column_stack([Z, -0.5 * np.square(Z).sum(axis=1), np.ones(len(Z))])
    z, c, passed = np.ones((Z.shape[1] + 2, chunk)), np.ones((len(alpha) + 1, chunk)), 0
    for start in range(0, len(V), chunk):
        count = min(chunk, len(V) - start)
        z[:-2, :count] = metric @ V[start : start + chunk].T
        z[-1] = -0.5 * np.einsum("jc,jc->c", z[:-2], z[:-2])
        k = designs @ z
        np.matmul(alpha, np.exp(k, out=k), out=c[:-1])
        q = basis @ c
        if len(powers):
            np.square(q, out=q)
            q = np.add(q[: len(lines)], q[len(lines) :], out=q[: len(lines)])
            passes = (q <= upper).all(axis=0) & (q >= lower).all(axis=0)
        else:
            passes = np.abs(q, out=q).max(axis=0) <= 1
        passed += np.count_nonzero(passes[:count])
    return passed / len(V)


def pass_rate(smoke: bool) -> Iterator[Row]:
    for transform, kind in ((None, "a real curve"), ("db", "a complex curve in dB")):
        production = _production(transform)
        sampler, V = (
            production.sampler(production.site.x).samplers[0],
            production.parts(production.site.x, PARTS),
        )
        V = V[:2000] if smoke else V

        def ours(sampler=sampler, V=V) -> float:
            return float((sampler.excess(V) <= 0).mean())

        peers = [partial(in_numpy, sampler.arguments(), V, chunk) for chunk in CHUNKS]
        assert 0.5 < ours() < 0.99 and abs(ours() - peers[0]()) < 1e-4
        seconds, *theirs = interleaved(smoke, ours, *peers, rounds=7)
        work = f"the pass rate of {PARTS:,} parts, d={D}, T={T}, {kind}"
        cells = duration(seconds), f"NumPy {duration(min(theirs))}"
        yield Row(work, *cells, min(theirs) / seconds, " times as fast", least=3)
