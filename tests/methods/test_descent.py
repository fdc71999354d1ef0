import dataclasses
import itertools

import numpy as np
import pytest

from mmfbo._kernels import native
from mmfbo._methods.auto.settings import MINIMAX, Settings


def step(merit, length=0.1, before=1.0):
    """A step along the first of two axes that predicts it will halve the merit."""
    return before, before / 2, merit, [length, 0.0]


def after(*events, radius=0.1, probe=0.0, scale=(1.0, 1.0)):
    """Return the fields of a descent that has seen these events, and its recent reduction."""
    descent, reduction = native.run_descent(vars(Settings()), radius, probe, scale, events)
    return descent | {"recent_reduction": reduction}


@pytest.mark.parametrize(
    ("merit", "radius"), [(0.5, 0.2), (0.8, 0.1), (1.2, 0.085), (np.inf, 0.085)]
)
def test_the_radius_follows_the_reduction_ratio(merit, radius):
    assert after(step(merit))["radius"] == pytest.approx(radius)


def test_a_short_step_that_fails_brings_the_radius_down_to_its_length():
    assert after(step(1.0, length=0.01))["radius"] == pytest.approx(0.01275)


def test_a_failed_probe_shortens_the_next():
    assert after((0, 0, np.inf, None), radius=0.15, probe=0.02)["probe"] == pytest.approx(0.006)


def test_a_scale_grows_only_where_it_held_the_step_back():
    assert after(step(0.5), scale=[0.01, 0.01])["scale"][:2] == pytest.approx([0.02, 0.01])


def test_progress_is_judged_over_a_full_window_of_one_stage():
    steps = [step(0.9 ** (k + 1), before=0.9**k) for k in range(9)]
    for k in range(5):
        assert after(*steps[:k])["recent_reduction"] == 1
    for k in (5, 9):
        assert after(*steps[:k])["recent_reduction"] == pytest.approx(1 - 0.9**4)
    assert after(*steps[:5], MINIMAX)["recent_reduction"] == 1


def test_the_core_reads_each_setting_under_its_own_name():
    # Values that all differ, so that two fields in the wrong order cannot agree by chance.
    numbers, distinct = itertools.count(1), {}
    for field in dataclasses.fields(Settings):
        value = getattr(Settings(), field.name)
        if isinstance(value, dict):
            distinct[field.name] = {key: next(numbers) for key in value}
        else:
            many = isinstance(value, tuple)
            distinct[field.name] = [next(numbers) for _ in value] if many else next(numbers)
    read = native.unpacked_settings(Settings(**distinct).packed)
    assert list(read.items()) == list(distinct.items())[: len(read)]
    assert list(distinct)[len(read)] == "alike"
