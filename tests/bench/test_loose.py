"""Problems from a guess in loose bounds, and the peers that solve minimax problems."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.harness import run
from benchmarks.peers import madsen
from benchmarks.problems.loose import OneSided, Residuals, box
from benchmarks.problems.tally import Finished
from benchmarks.problems.task import GIVEN, Match, Unavailable


def pyramid(x):
    return np.array([x[0] - 20, 20 - x[0], x[1] - 1, 1 - x[1]]) - 3


PYRAMID = OneSided(simulate=pyramid, bounds=box(2), size=4, x0=np.array([10.0, 0]), least=-3.0)

T = np.linspace(0, 1, 101)
# The best line through t³ in the worst case, which least squares misses, is parallel to the chord.
LINE = Residuals(
    simulate=lambda x: x[0] + x[1] * T,
    bounds=box(2),
    target=T**3,
    x0=np.ones(2),
    least=np.max(T - T**3) / 2,
)


def designs(task, method, seed=0, budget=None):
    seen = []
    watched = replace(task, simulate=lambda x: seen.append(x) or task.simulate(x))
    outcome = run(watched, GIVEN, seed, method, budget=budget)
    # The judge also runs the guess, for the threshold, after the first evaluation.
    return np.array(seen[:1] + seen[2:]), outcome


def test_a_good_answer_leaves_a_small_share_of_the_gain_even_when_the_limit_is_met():
    script = [[19, 1], [20, 1.00011], [20, 1.00009], [20, 1]]
    outcome = run(PYRAMID, GIVEN, method=lambda tally: [tally.simulate(x) for x in script])
    assert (outcome.count, outcome.budget) == (3, 150)
    assert (outcome.floor, outcome.threshold) == pytest.approx((-3.0001, -2.9999), abs=1e-12)


def test_a_seed_changes_the_guess_alike_for_all_and_keeps_its_zeros():
    task = replace(PYRAMID, jitter=0.1)
    firsts = np.array(
        [[designs(task, m, seed, 1)[0][0] for m in ("auto", "slsqp", "madsen")] for seed in (0, 1)]
    )
    np.testing.assert_allclose(firsts, firsts[:, [1, 1, 1]], atol=1e-12)
    np.testing.assert_allclose(firsts[:, 1], [[10, 0], [10, 0]], rtol=0.1)
    assert firsts[0, 1, 0] != firsts[1, 1, 0]


def test_a_peer_steps_and_restarts_in_units_of_the_guess():
    np.testing.assert_allclose(PYRAMID.design(PYRAMID.guess(GIVEN, 0) + 0.1), [11, 0.1])
    np.testing.assert_allclose(PYRAMID.design(np.array(PYRAMID.span)).T, PYRAMID.bounds)
    rng = np.random.default_rng(0)
    restarts = np.array([PYRAMID.design(PYRAMID.restart(rng)) for _ in range(500)])
    np.testing.assert_allclose(restarts.std(axis=0), [5, 0.5], rtol=0.1)


def test_a_start_that_a_problem_does_not_have_is_refused():
    with pytest.raises(Unavailable, match="its only start is 'given'"):
        run(PYRAMID, "none")
    with pytest.raises(Unavailable, match="no guess of its own"):
        run("msd", GIVEN)


@pytest.mark.parametrize("method", ["auto", "slsqp", "madsen"])
@pytest.mark.parametrize("first", [10.0, 17.0, 19.0], ids=["positive", "zero", "negative"])
def test_the_error_at_the_guess_may_have_any_sign(method, first):
    assert run(replace(PYRAMID, x0=np.array([first, 0])), GIVEN, method=method).solved


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
def test_the_linear_step_is_the_best_of_a_fine_grid(size):
    rng = np.random.default_rng(0)
    terms, slopes = size * rng.normal(size=30), 3 * size * rng.normal(size=(30, 2))
    low, high = np.array([-0.3, -0.05]), np.array([0.1, 0.3])
    grid = np.reshape(np.meshgrid(*np.linspace(low, high, 200).T), (2, -1))
    step = madsen.linear_step(terms, slopes, low, high)
    np.testing.assert_allclose(step, step.clip(low, high))
    assert np.max(terms + slopes @ step) <= (terms[:, None] + slopes @ grid).max(axis=0).min()


def test_madsens_method_takes_no_more_differences_while_its_steps_gain():
    seen, outcome = designs(replace(PYRAMID, x0=np.array([6.0, 1])), "madsen")
    # The guess, two differences, steps of half a unit and of one, and the rest of the way.
    assert outcome.count == 6
    np.testing.assert_allclose(seen[3:, 0], [9, 15, 20], rtol=1e-6)


@pytest.mark.parametrize("method", ["hybrid", "dfols_slsqp"])
def test_a_chained_peer_goes_on_where_least_squares_ends(method):
    pytest.importorskip("dfols")
    in_a_box = Match(simulate=LINE.simulate, bounds=[(-1, 2)] * 2, target=T**3, least=LINE.least)
    for task, start in (LINE, GIVEN), (in_a_box, "none"):
        assert run(task, start, method=method).count < 30
        assert not run(task, start, method="dfols", budget=30).solved


def test_the_hybrid_hands_over_the_jacobian_of_dfols(monkeypatch):
    pytest.importorskip("dfols")
    handed = []

    def descend(tally, excess, u, radius, *, patience, slopes):
        handed.append(slopes)
        raise Finished

    monkeypatch.setattr(madsen, "descend", descend)
    outcome = run(LINE, GIVEN, method="hybrid")
    exact = np.c_[np.ones_like(T), T] / outcome.errors[0]
    np.testing.assert_allclose(handed[0], np.r_[exact, -exact], atol=1e-8)


@pytest.mark.parametrize("method", ["hybrid", "dfols_slsqp"])
def test_a_peer_steps_back_from_values_too_large_to_square(method, capfd):
    pytest.importorskip("dfols")
    cliff = replace(LINE, simulate=lambda x: LINE.simulate(x) + 1e200 * (x[0] < -0.2 or x[1] > 1.5))
    outcome = run(cliff, GIVEN, method=method)
    assert outcome.solved and max(outcome.errors) > 1e199
    assert capfd.readouterr().out == ""
