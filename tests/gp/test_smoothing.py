"""The regression finds the noise's shape, and a valley that lies along no axis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mmfbo._gp.kernel import first_kernel
from mmfbo._gp.noise import estimate_noise
from mmfbo._gp.smoothing import smooth

t = np.linspace(0, 1, 40)


def test_whitening_removes_a_shared_pattern_and_can_be_undone():
    rng = np.random.default_rng(0)
    E = 0.1 * rng.normal(size=(400, 40)) + rng.normal(size=(400, 1)) * (1 + t)
    noise = estimate_noise(E / 20, 400, 1e-9)
    assert len(noise.patterns) == 1
    assert 0.3 < np.linalg.eigvalsh(np.cov(noise.whiten(E).T)).min() < 1
    assert np.linalg.eigvalsh(np.cov(noise.whiten(E).T)).max() < 3
    assert_allclose(noise.colour(noise.whiten(E)), E, atol=1e-12)


def test_white_noise_has_no_pattern():
    noise = estimate_noise(np.random.default_rng(0).normal(size=(100, 40)) / 10, 100, 1e-9)
    assert len(noise.patterns) == 0 and noise.scale == pytest.approx(1, rel=0.1)


def test_the_kernel_turns_along_the_slopes_that_finite_differences_find():
    rng = np.random.default_rng(1)
    U, across = rng.random((60, 3)), np.array([0.8, 0.6, 0])
    scores = np.sin(9 * U @ across)[:, None] + 0.01 * rng.normal(size=(60, 1))
    straight = first_kernel(U).fitted(U, scores, may_turn=False)
    alpha = np.linalg.solve(straight.between(U, U) + straight.share * np.eye(60), scores)
    slopes = np.hstack(
        [
            (straight.between(U + h, U) - straight.between(U - h, U)) @ alpha
            for h in 1e-6 * np.eye(3)
        ]
    )
    turned = first_kernel(U).fitted(U, scores, may_turn=True)
    assert abs(turned.axes[:, -1] @ np.linalg.svd(slopes)[2][0]) == pytest.approx(1, abs=1e-6)
    assert abs(turned.axes[:, -1] @ across) > 0.999
    metric, lengths = turned.as_metric()
    assert_allclose(metric / lengths**2 @ metric, turned.frame @ turned.frame.T, atol=1e-9)


@pytest.mark.parametrize("count", [1, 2, 5, 80])
def test_the_mean_is_closer_than_any_curve(count):
    rng = np.random.default_rng(2)
    U = rng.random((count, 2))
    true = U[:, :1] * np.sin(5 * t) + U[:, 1:] ** 2 * t
    R = true + 0.05 * rng.normal(size=true.shape) + 0.05 * rng.normal(size=(count, 1))
    fit = smooth(U, R, np.full(40, 1 / 40), None, level=0.07, most_modes=9, may_turn=True)
    mean = fit.model.curves_at(U @ fit.metric)[0]
    assert np.std(mean - true) < (0.3 if count == 80 else 1.1) * np.std(R - true)
