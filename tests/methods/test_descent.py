import numpy as np
import pytest
from mmfbo._methods.auto.descent import MINIMAX, PROBE, SQUARES, STEP, Descent, Request


def step(length=0.1, before=1.0):
    """A step along the first of two axes that predicts it will halve the merit."""
    return Request([length, 0.0], 0, STEP, 0, before, before / 2, [length, 0.0])


@pytest.mark.parametrize(("merit", "radius"), [(0.5, 0.2), (0.8, 0.1), (1.2, 0.08), (np.inf, 0.08)])
def test_the_radius_follows_the_reduction_ratio(merit, radius):
    descent = Descent(0, SQUARES, 0.1)
    descent.update(step(), merit)
    assert descent.radius == pytest.approx(radius)


def test_a_short_step_that_fails_brings_the_radius_down_to_its_length():
    descent = Descent(0, SQUARES, 0.1)
    descent.update(step(0.01), 1.0)
    assert descent.radius == pytest.approx(0.012)


def test_a_failed_probe_shortens_the_next():
    descent = Descent(0, SQUARES, 0.15, probe=0.02)
    descent.update(Request([0.02, 0.0], 0, PROBE, 0), np.inf)
    assert descent.probe == pytest.approx(0.006)


def test_a_scale_grows_only_where_it_held_the_step_back():
    descent = Descent(0, SQUARES, 0.1, scale=[0.01, 0.01])
    descent.update(step(), 0.5)
    assert descent.scale == pytest.approx([0.03, 0.01])


def test_progress_is_judged_over_a_full_window_of_one_stage():
    descent = Descent(0, SQUARES, 0.1)
    for k in range(5):
        assert descent.recent_reduction(2) == 1
        descent.update(step(before=0.9**k), 0.9 ** (k + 1))
    assert descent.recent_reduction(2) == pytest.approx(1 - 0.9**4)
    descent.enter(MINIMAX)
    assert descent.recent_reduction(2) == 1
