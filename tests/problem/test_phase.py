"""The transforms "phase" and "degrees"."""

import pickle

import numpy as np
import pytest

from mmfbo import Limit, Optimizer, Surrogate, minimize, minimize_many
from mmfbo._problem import phase

F = np.linspace(0.05, 3, 80)
BOX = [(0.2, 3), (0.5, 6)]
TRUTH = np.array([0.8, 4.3])


def response(x, f=F):
    return np.exp(-1j * x[1] * f) / (1 + 1j * f / x[0])


def lag(x, f=F):
    return -x[1] * f - np.arctan(f / x[0])


def verdict(limits, y, grid=F):
    optimizer = Optimizer(BOX, limits, grid=grid, transform="degrees")
    optimizer.tell(TRUTH, y)
    return optimizer.result()


def test_unwrapping_is_numpys_but_for_gaps_and_lone_outliers():
    walk = np.cumsum(np.random.default_rng(0).uniform(-1.5, 1.5, 300))
    wrapped = np.angle(np.exp(1j * walk))
    assert np.allclose(phase.unwrapped(wrapped, 2 * np.pi), np.unwrap(wrapped))
    found = phase.unwrapped(np.array([0, 5, 178, -10, np.nan, -170, 170.0]), 360)
    assert np.array_equal(found, [0, 5, 178, -10, np.nan, -170, -190], equal_nan=True)
    assert phase.unwrapped(np.array([0, 10, 185, 0, 0.0]), 360)[-1] == 0


@pytest.mark.parametrize("loss", ["max", "squares", "soft_l1"])
@pytest.mark.parametrize("simulate", [response, lambda x: np.angle(response(x))])
def test_a_wrapped_phase_is_solved_as_fast_as_the_unwrapped_one(simulate, loss):
    options = {"budget": 40, "goal": 1, "tolerance": 0.01, "loss": loss, "rng": 0}
    plain = minimize(lag, BOX, lag(TRUTH), **options)
    wrapped = minimize(simulate, BOX, np.angle(response(TRUTH)), transform="phase", **options)
    assert wrapped.success and wrapped.nfev <= plain.nfev + 2
    assert np.abs(wrapped.curve - wrapped.target).max() < 0.05


def test_a_target_is_matched_modulo_a_turn():
    target = np.degrees(lag(TRUTH)) + 360 * np.random.default_rng(0).integers(-3, 4, len(F))
    result = verdict(target, response(TRUTH))
    assert result.fun < 1e-20 and np.allclose(result.transformed(result.Y), target)


def test_limits_see_the_turns_that_a_phase_has_made():
    result = verdict(Limit(lower=-180, over=(2, 3)), response(TRUTH))
    assert not result.met and np.allclose(result.curve, np.degrees(lag(TRUTH)))
    assert result.binding.value == pytest.approx(np.degrees(lag(TRUTH))[-1])


@pytest.mark.parametrize("start", [-179.5, 179.5])
def test_a_curve_that_begins_near_the_cut_is_judged_alike_on_both_sides(start):
    y = np.exp(1j * np.radians(start + 15 * (F - F[0])))
    assert verdict(Limit(lower=-160, over=(2, 3)), y).margin == pytest.approx(9.7, abs=0.6)
    assert verdict(Limit(170, 230), y).met


def test_a_complex_curve_on_the_real_axis_is_not_taken_for_a_phase():
    assert verdict(Limit(170, 190), np.full(len(F), -3 + 0j)).met


@pytest.mark.parametrize("wrap", [lambda y: y, lambda y: np.degrees(np.angle(y))])
def test_a_run_on_its_own_grid_is_unwrapped_before_it_is_resampled(wrap):
    f = np.linspace(0, 3.1, 333)
    result = verdict(Limit(lower=-900), (f, wrap(response(TRUTH, f))))
    assert result.met and np.allclose(result.curve, np.degrees(lag(TRUTH)), atol=0.01)


def test_a_gap_does_not_lose_the_turns():
    y = response(TRUTH)
    y[[20, 41, 42]] = np.nan
    assert verdict(Limit(lower=-900), y).curve[-1] == pytest.approx(np.degrees(lag(TRUTH))[-1])


def test_a_phase_beside_a_magnitude_resumes_from_a_checkpoint(tmp_path):
    def both(x):
        return {"gain": response(x), "lag": np.angle(response(x))}

    target = {"gain": np.abs(response(TRUTH)), "lag": lag(TRUTH)}
    options = {"transform": {"gain": "abs", "lag": "phase"}, "tolerance": 0.01, "rng": 0}
    whole = minimize(both, BOX, target, budget=16, **options)
    minimize(both, BOX, target, budget=6, checkpoint=tmp_path / "run.db", **options)
    assert whole.met and np.array_equal(Optimizer.load(tmp_path / "run.db").ask(), whole.X[6])
    assert pickle.loads(pickle.dumps(whole)).transform["lag"] == "phase"


def test_the_surrogate_predicts_the_unwrapped_phase():
    X = np.random.default_rng(0).uniform(*np.transpose(BOX), (30, 2))
    model = Surrogate.fit(X, [response(x) for x in X], lag(TRUTH), transform="phase")
    assert np.allclose(model.predict([TRUTH])[0][0], lag(TRUTH), atol=0.05)


def test_many_targets_take_a_phase_and_jit_refuses_it():
    options = {"budget": 25, "transform": "phase"}
    fits = minimize_many(response, BOX, [np.angle(response(TRUTH))], rng=0, **options)
    assert np.allclose(fits.x[0], TRUTH, atol=1e-3)
    pytest.importorskip("numba")
    from mmfbo import jit

    with pytest.raises(ValueError, match="does not cover transform='phase'"):
        jit.search(BOX, lag(TRUTH), **options)
