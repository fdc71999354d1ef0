"""The mistakes of a real lab, and how they are put right."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from sine import BEST, TARGET, T, both_methods, f, minimize, optimizer, steps

import mmfbo
from mmfbo._optimizer import ledger_of, view_of


@both_methods
@pytest.mark.parametrize("before", [2, 8])
def test_a_mistake_withdrawn_at_once_leaves_no_trace_in_the_search(method, before):
    opt = steps(optimizer(method=method), before)
    opt.tell([0.1, 0.9], TARGET, note="the wrong file")
    opt.withdraw(-1)
    result = steps(opt, 5).result()
    clean = steps(optimizer(method=method), before + 5).result()
    assert_array_equal(result.X[~result.withdrawn], clean.X)
    assert_array_equal(result.x, clean.x)
    assert np.flatnonzero(result.withdrawn).tolist() == [before]
    assert_array_equal(result.Y[before], TARGET)
    assert result.notes[before] == "the wrong file" and np.isnan(result.g[before])
    assert "(1 withdrawn)" in repr(result)


def test_the_search_recovers_from_a_mistake_that_it_had_followed():
    errors = []
    for seed in range(20):
        opt = steps(optimizer(rng=seed), 3)
        opt.tell([0.1, 0.9], TARGET)
        misled = steps(opt, 4).surrogate
        opt.withdraw(3)
        errors.append(np.abs(opt.surrogate.predict([0.1, 0.9])[0] - f([0.1, 0.9])).max())
        assert opt.surrogate is not misled
        assert_allclose(steps(opt, 12).result().x, BEST, atol=1e-5)
    assert max(errors) < 0.06 and np.median(errors) < 0.01


def spoiling(call, spoil, noise=0.0, seed=0):
    rng, calls = np.random.default_rng(seed), []

    def run(x):
        calls.append(x)
        y = f(x) + noise * rng.normal(size=32)
        return spoil(y) if len(calls) == call else y

    return run


def test_one_spike_under_noise_is_marked_and_does_not_mislead():
    def error(call, seed):
        result = minimize(spoiling(call, lambda y: y + 100 * (T[9] == T), 0.01, seed), budget=60)
        assert np.flatnonzero(result.suspect).tolist() == ([call - 1] if call else [])
        return np.abs(f(result.x) - TARGET).max()

    assert sum(error(20, seed) for seed in range(3)) <= 3 * sum(error(0, seed) for seed in range(3))


@pytest.mark.parametrize("call", [2, 6, 9])
def test_a_blank_curve_is_marked_kept_and_not_followed(call, tmp_path):
    result = minimize(spoiling(call, np.zeros_like), budget=25, checkpoint=tmp_path / "run.db")
    assert_allclose(result.x, BEST, atol=1e-6)
    assert not result.Y[call - 1].any() and "(1 suspect)" in repr(result)
    for seen in (result, mmfbo.Optimizer.load(tmp_path / "run.db").result()):
        assert np.flatnonzero(seen.suspect).tolist() == [call - 1]


def test_a_blank_is_not_the_answer_though_it_lies_deep_inside_the_limit():
    opt = optimizer(target=mmfbo.Limit(upper=-20), transform="db")
    X = np.random.default_rng(0).random((12, 2))
    Y = np.array([(2 + f(x)) * np.exp(1j * T) for x in X])
    Y[7] = 0
    opt.tell(X, Y)
    result = opt.result()
    assert result.suspect[7] and result.margins[7] > 0 and not result.met


def marked_share(sharp, seeds):
    runs = [minimize(sharp, target=sharp(BEST), budget=30, rng=seed) for seed in range(seeds)]
    return np.mean([result.suspect for result in runs])


def test_a_true_step_is_not_marked():
    assert marked_share(lambda x: f(x) + (x[0] < T), 40) == 0


def test_a_resonance_narrower_than_the_grid_is_seldom_marked():
    # Its height depends on where the grid samples it, so one curve in 200 does look like a spike.
    assert marked_share(lambda x: f(x) + 1 / (1 + ((T - x[0]) / 0.01) ** 2), 200) < 0.01


def test_a_design_whose_curve_is_suspect_is_tried_once_more():
    bounds = [mmfbo.Real(0.5, 0.7, step=0.1), mmfbo.Real(0.2, 0.4, step=0.1)]
    opt = optimizer(bounds)
    for x in ([a, b] for a in (0.5, 0.6, 0.7) for b in (0.2, 0.3, 0.4)):
        opt.tell(x, f(x) + 100 * (T[9] == T) * (x == [0.6, 0.3]))
    assert steps(opt, 1).result().fun == 0
    with pytest.raises(mmfbo.SpaceExhausted):
        opt.ask()


def test_a_replaced_curve_is_as_if_told_rightly():
    opt = steps(optimizer(), 7)
    x = opt.ask()
    opt.tell(x, -f(x))
    opt.replace(7, f(x), note="the leads were swapped")
    result = steps(opt, 3).result()
    assert_array_equal(result.X[~result.withdrawn], steps(optimizer(), 11).result().X)
    assert_array_equal(result.Y[7:9], [-f(x), f(x)])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda opt: opt.withdraw(3), "there are 3 evaluations"),
        (lambda opt: opt.withdraw([1, -4]), "there are 3 evaluations"),
        (lambda opt: opt.withdraw([1, 0]), "evaluation 0 was already withdrawn"),
        (lambda opt: opt.withdraw(BEST), "index must be a row"),
        (lambda opt: opt.withdraw(True), "index must be a row"),
        (lambda opt: opt.replace(0, TARGET), "already withdrawn"),
        (lambda opt: opt.replace([1, 2], TARGET), "one row"),
        (lambda opt: opt.replace(1, TARGET[1:]), "has 31 points"),
    ],
)
def test_a_bad_correction_changes_nothing(change, message):
    opt = steps(optimizer(), 3)
    opt.withdraw(0)
    with pytest.raises((ValueError, TypeError), match=message):
        change(opt)
    assert opt.result().withdrawn.tolist() == [True, False, False]


def test_early_failures_can_be_withdrawn_and_the_budget_is_whole(tmp_path):
    def broken(x):
        raise FileNotFoundError("models.inc")

    options = {"checkpoint": tmp_path / "run.db", "x0": [0.5, 0.5]}
    failed = minimize(broken, catch=OSError, budget=5, **options)
    opt = optimizer(**options)
    opt.withdraw(np.isnan(failed.g))
    assert opt.result().message == "every evaluation has been withdrawn"
    result = minimize(budget=15, **options)
    assert (result.nfev, result.withdrawn.sum()) == (20, 5)
    assert_array_equal(result.X[5], [0.5, 0.5])
    assert_allclose(result.x, BEST, atol=1e-4)


def test_a_withdrawal_reaches_another_user_of_the_checkpoint(tmp_path):
    one = steps(optimizer(checkpoint=tmp_path / "run.db"), 7)
    other = optimizer(checkpoint=tmp_path / "run.db")
    best = int(one.result().g.argmin())
    other.withdraw(best)
    assert one.result().withdrawn[best] and (one.result().x != one.result().X[best]).any()
    assert_array_equal(copy.deepcopy(other).ask(), one.ask())


def test_evaluations_for_explain_spend_no_budget(tmp_path):
    opt = steps(optimizer(checkpoint=tmp_path / "run.db"), 3)
    ledger_of(opt).tell([[0.1, 0.1], [0.2, 0.2]], [f([0.1, 0.1]), None], for_explain=True)
    result = minimize(budget=4, checkpoint=tmp_path / "run.db")
    assert result.for_explain.tolist() == [False] * 3 + [True, True, False]


def test_designs_cancelled_during_a_descent_cost_nothing():
    def curved(x):
        return np.sin(3 * x[0] * T + x[1]) + x[1] ** 2

    def needed(cancel, seed):
        opt = steps(optimizer(target=curved(BEST), rng=seed), 6, curved)
        if cancel:
            opt.cancel(opt.ask(4))
        return (steps(opt, 20, curved).result().g < 1e-10).tolist().index(True)

    assert sum(needed(True, seed) - needed(False, seed) for seed in range(3)) <= 3


@pytest.mark.parametrize("smallest", [(0.05, 0.9), (0.08, 0.12)])
def test_weighed_fractions_answer_their_designs_and_can_be_the_answer(smallest, tmp_path):
    rng = np.random.default_rng(0)
    bounds, total = [(0.05, 0.9), (0.05, 0.9), smallest], LinearConstraint([1, 1, 1], 1, 1)
    opt = optimizer(bounds, constraints=total, checkpoint=tmp_path / "run.db")
    for _ in range(9):
        for x in opt.ask(3)[::-1] + rng.uniform(-0.002, 0.002, (3, 3)):
            opt.tell(x, f(x))
        assert not len(opt.pending)
    # Nobody asked for this one, so nothing excuses its sum.
    opt.tell([0.6, 0.3, 0.11], TARGET)
    for result in (opt.result(), mmfbo.Optimizer.load(tmp_path / "run.db").result()):
        assert result.fun < 1e-4 and 0 < abs(result.x.sum() - 1) <= 0.006


@pytest.mark.parametrize("best", [BEST, [0.327, 0.3]])
def test_a_parameter_rounded_to_settings_answers_its_design_and_suggests_a_step(best):
    opt = optimizer(target=f(best))
    with pytest.warns(UserWarning, match=r"x0 rounded.*step="):
        for _ in range(15):
            x = opt.ask()
            x[0] = round(x[0] * 20) / 20
            opt.tell(x, f(x))
            assert not len(opt.pending)


@pytest.mark.filterwarnings("error")
def test_printed_digits_earn_no_warning():
    opt = optimizer(n_init=12)
    for x in opt.ask(12).round(3):
        opt.tell(x, f(x))
    assert not len(opt.pending)


def test_other_data_near_a_pending_design_does_not_answer_it():
    opt = optimizer(x0=[0.43, 0.77])
    x = opt.ask()
    opt.tell(x - [0.0234, 0], TARGET)
    opt.tell([[a / 10, b / 10] for a in range(11) for b in range(11)], None)
    assert_array_equal(opt.pending, [x])


def test_a_deep_copy_does_not_write_to_the_checkpoint(tmp_path):
    opt = steps(optimizer(checkpoint=tmp_path / "run.db"), 7)
    before = (tmp_path / "run.db").read_bytes()
    twin = steps(copy.deepcopy(opt), 3)
    assert (tmp_path / "run.db").read_bytes() == before and opt.result().nfev == 7
    assert_array_equal(steps(opt, 3).result().X, twin.result().X)
    assert mmfbo.Optimizer.load(tmp_path / "run.db").result().nfev == 10


def test_a_checkpoint_with_a_nonlinear_constraint_can_be_looked_at(tmp_path):
    opt = optimizer(constraints=NonlinearConstraint(np.prod, 0, 0.1), checkpoint=tmp_path / "a.db")
    steps(opt, 5).tell(BEST, TARGET)
    view = view_of(tmp_path / "a.db")
    view.save(tmp_path / "b.db")
    for seen in (view, view_of(tmp_path / "b.db")):
        assert_array_equal(seen.result().x, opt.result().x)
        with pytest.raises(ValueError, match="nonlinear constraints"):
            seen.ask()
    assert np.prod(opt.result().x) <= 0.1
