"""Standard errors of a fit, against the textbook's formulae and against the truth."""

import pickle

import numpy as np
import pytest
from explain_support import T, decay, line, told_about
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.stats import t as student

import mmfbo
from benchmarks.checks.calibration import CASES, MODELS, misses
from mmfbo import explain
from mmfbo._explain.explanation import with_error

SIGMA = 0.01 * 4**T
Z = np.random.default_rng(2).standard_normal((2, len(T)))
NOISE = SIGMA * Z[0]
BOX = {"size": (0.2, 3), "rate": (0.1, 6)}
TRUTH = np.array([1.0, 2.0])


def fit(simulate=decay, bounds=BOX, target=None, **options):
    options = {"grid": T, "tolerance": SIGMA, "loss": "squares", "budget": 60, "rng": 0} | options
    return mmfbo.minimize(
        simulate, bounds, decay(TRUTH) + NOISE if target is None else target, **options
    )


def textbook(function, x, sigma=SIGMA):
    """Return the inverse of Jᵀ J, by central differences."""
    J = (
        np.array([(function(x + h) - function(x - h)) / 2e-6 for h in 1e-6 * np.eye(len(x))])
        / sigma
    )
    return np.linalg.inv(J @ J.T)


def errors_of(covariance):
    return np.sqrt(covariance.diagonal())


def words(told):
    return " ".join(str(told).split())


@pytest.mark.parametrize("further", [{}, {"simulate": decay}], ids=["history", "probes"])
@pytest.mark.parametrize("rate", [(0.1, 6), mmfbo.Real(1e-3, 1e3, log=True), (0, 1e5)])
def test_with_a_tolerance_the_errors_are_absolute_and_in_the_users_units(rate, further):
    result = fit(bounds={"size": (0.2, 3), "rate": rate}, x0=[0.5, 1])
    told = explain(result, **further)
    assert_allclose(told.covariance, textbook(decay, result.x), rtol=0.02)
    assert_allclose(told.stderr, errors_of(told.covariance))
    assert told.reduced_chi2 == pytest.approx(result.fun * 21 / 19)
    assert told.nfev == 4 * bool(further) and told.remarks == ()
    assert_allclose(
        told.ranges, result.x[:, None] + np.outer(told.stderr, [-1.96, 1.96]), rtol=2e-3
    )
    assert told.table()[1][1] == with_error(result.x[0], told.stderr[0])
    assert f"reduced chi-square {told.reduced_chi2:.3g}, on 19 degrees" in words(told)
    assert str(pickle.loads(pickle.dumps(told))) == str(told)


def test_without_a_tolerance_the_noise_comes_from_the_misfit():
    result = fit(target=decay(TRUTH) + 0.01 * Z[0], tolerance=None)
    told, variance = explain(result), result.fun * 21 / 19
    assert_allclose(told.covariance, variance * textbook(decay, result.x, 1), rtol=0.01)
    assert told.noise == pytest.approx(variance**0.5) and told.degrees_of_freedom == 19
    assert_allclose(np.ptp(told.ranges, axis=1), 2 * student.ppf(0.975, 19) * told.stderr)
    ones = explain(
        fit(target=100 * decay(TRUTH) + Z[0], simulate=lambda x: 100 * decay(x), tolerance=1)
    )
    assert_allclose(ones.covariance, textbook(decay, ones.x, 0.01), rtol=0.01)


@pytest.mark.parametrize(("factor", "said"), [(0.2, "errors are too small"), (5, "too good")])
def test_an_implausible_tolerance_is_used_and_remarked_on(factor, said):
    told = explain(fit(tolerance=factor * SIGMA))
    assert_allclose(told.covariance, textbook(decay, told.x, factor * SIGMA), rtol=0.02)
    assert said in words(told)


def test_a_misfit_that_is_not_noise_is_remarked_on():
    assert "neighbouring points correlate" in words(
        explain(fit(line, [(0, 2), (-2, 0)], decay(TRUTH), tolerance=None))
    )

    def both(x):
        return {"a": decay(x), "b": 100 * line(x)}

    target = {"a": decay(TRUTH) + 0.01 * Z[0], "b": 100 * line(TRUTH) + Z[1]}
    assert "but a has less" in words(explain(fit(both, target=target, tolerance=None)))
    told = explain(fit(both, target=target, tolerance={"a": 0.01, "b": 1}))
    true = textbook(lambda x: np.r_[100 * decay(x), 100 * line(x)], told.x, 1)
    assert_allclose(told.covariance, true, rtol=0.02)
    assert told.remarks == ()


@pytest.mark.parametrize("transform", [None, "abs", "power", "db"])
def test_a_complex_curve_has_errors_after_its_transform(transform):
    def simulate(x):
        return x[0] / (1 + 1j * x[1] * T)

    def after(x):
        size = abs(y := simulate(x))
        return {None: y, "abs": size, "power": size**2, "db": 20 * np.log10(size)}[transform]

    noise = NOISE if transform else SIGMA * (Z[0] + 1j * Z[1]) / np.sqrt(2)
    told = explain(
        fit(simulate, target=after(TRUTH) + noise, transform=transform), simulate=simulate
    )
    true = (
        textbook(after, told.x)
        if transform
        else textbook(
            lambda x: np.r_[after(x).real, after(x).imag], told.x, np.tile(SIGMA, 2) / np.sqrt(2)
        )
    )
    assert_allclose(told.covariance, true, rtol=0.02)
    assert 0.5 < told.reduced_chi2 < 1.5


def test_replicates_count_and_ignored_or_missing_points_do_not():
    def thrice(x):
        return np.tile(decay(x), 3)

    target, tolerance = np.tile(decay(TRUTH) + NOISE, 3), np.r_[SIGMA, SIGMA, SIGMA * np.inf]
    target[-1] = np.nan
    told = explain(fit(thrice, target=target, grid=np.tile(T, 3), tolerance=tolerance))
    assert_allclose(told.covariance, textbook(decay, told.x) / 2, rtol=0.02)

    optimizer = told_about(decay, BOX, decay(TRUTH) + NOISE, TRUTH, tolerance=SIGMA, loss="squares")
    optimizer.tell(told.x, np.where(T == 0.5, np.nan, decay(told.x)))
    assert_array_equal(optimizer.result().x, told.x)
    assert "on 18 degrees" in words(explain(optimizer.result()))


def test_strong_correlations_are_printed():
    def far(x):
        return x[0] + x[1] * (T + 3)

    told = explain(fit(far, {"a": (-9, 9), "b": (-9, 9)}, far(TRUTH) + NOISE))
    assert f"correlated a and b {told.covariance[0, 1] / told.stderr.prod():+.3f}" in words(told)
    assert "correlated" not in words(explain(fit()))


def offset_decay(x):
    return decay(x) + x[2]


@pytest.mark.parametrize(("beyond", "is_far"), [(0.5, False), (8, True)])
def test_a_parameter_at_a_bound_has_no_error_and_the_others_allow_for_it(beyond, is_far):
    free = explain(fit(offset_decay, BOX | {"offset": (-1, 1)}))
    low = free.x[2] + beyond * free.stderr[2]
    told = explain(fit(offset_decay, BOX | {"offset": (low, 1)}), simulate=offset_decay)
    assert told.x[2] == low and "no standard error for offset, at a bound" in words(told)
    assert np.isnan(told.covariance[2]).all() and np.isnan(told.covariance[:, 2]).all()
    assert_allclose(told.stderr[:2], errors_of(textbook(offset_decay, told.x))[:2], rtol=0.02)
    assert told.ranges[2, 0] == low < told.ranges[2, 1]
    assert ("beyond the bounds" in words(told)) == is_far


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noisy", [True, False], ids=["measured", "exact"])
@pytest.mark.parametrize(
    ("simulate", "undetermined"),
    [(lambda x: decay(x[::2]), ("b",)), (lambda x: decay([x[0] * x[1], x[2]]), ("a", "b"))],
    ids=["idle", "product"],
)
def test_undetermined_parameters_have_no_error_and_spoil_no_other(
    simulate, undetermined, noisy, seed
):
    bounds = {"a": (0.5, 2), "b": (0.5, 2), "rate": (0, 4)}
    exact = {} if noisy else {"target": decay(TRUTH), "tolerance": None}
    x0 = np.random.default_rng(seed).uniform(0.5, 2, 3)
    told = explain(fit(simulate, bounds, x0=x0, rng=seed, **exact), simulate=simulate)
    assert told.undetermined == undetermined
    assert np.isnan(told.stderr[np.isin(told.names, undetermined)]).all()
    if noisy:
        assert told.stderr[2] == pytest.approx(explain(fit()).stderr[1], rel=0.02)
        assert "on 19 degrees" in words(told)
    else:
        assert np.isnan(told.stderr).all() and "shows no noise" in words(told)


def test_a_parameter_too_weak_for_its_bounds_is_undetermined_and_still_allowed_for():
    def simulate(x):
        return decay(x) + 1e-3 * x[2]

    told = explain(fit(simulate, BOX | {"weak": (-1, 1)}), simulate=simulate)
    assert told.undetermined == ("weak",) and np.isnan(told.stderr[2])
    assert (told.stderr[:2] >= 0.99 * errors_of(textbook(decay, told.x[:2]))).all()


def test_the_top_of_a_hump_has_no_error_and_is_not_undetermined():
    def simulate(x):
        return decay(x) + x[2] ** 2 * T

    told = explain(fit(simulate, BOX | {"root": (-1, 1)}, decay(TRUTH) + NOISE - 0.1 * T))
    assert told.undetermined == () and np.isnan(told.stderr[2])
    assert "root, which bends the curve" in words(told)


def test_a_fixed_parameter_has_no_error():
    told = explain(fit(offset_decay, BOX | {"offset": 0.0}), simulate=offset_decay)
    assert_allclose(told.stderr, [*errors_of(textbook(decay, told.x[:2])), np.nan], rtol=0.01)
    assert told.table()[3] == ["offset", "0", "fixed", ""] and told.nfev == 4


def test_a_coarse_parameter_is_taken_as_known_and_a_fine_one_as_continuous():
    coarse = explain(fit(bounds=BOX | {"rate": mmfbo.Integer(0, 6)}), simulate=decay)
    assert coarse.x[1] == 2 and "rate, with only certain values" in words(coarse)
    alone = errors_of(textbook(lambda x: decay([x[0], 2]), coarse.x[:1]))
    assert_allclose(coarse.stderr, [*alone, np.nan], rtol=0.02)
    assert (coarse.X[:, 1] % 1 == 0).all()
    fine = explain(fit(bounds=BOX | {"rate": mmfbo.Real(0, 6, step=0.01)}), simulate=decay)
    assert_allclose(fine.stderr, errors_of(textbook(decay, fine.x)), rtol=0.05)


@pytest.mark.parametrize(
    ("constraint", "rate"),
    [
        (LinearConstraint([[1, 1]], 3, 3), lambda size: 3 - size),
        (NonlinearConstraint(np.prod, 2, 2), lambda size: 2 / size),
    ],
)
def test_the_errors_keep_to_an_equality(constraint, rate):
    told = explain(fit(constraints=constraint), simulate=decay)
    (error,) = errors_of(textbook(lambda x: decay([x[0], rate(x[0])]), told.x[:1]))
    assert_allclose(told.stderr, [error, abs(rate(told.x[0] + error) - told.x[1])], rtol=0.02)
    assert_allclose(told.X[:, 1], rate(told.X[:, 0]), rtol=1e-6)
    assert "on 20 degrees" in words(told)


def test_a_parameter_that_an_equality_sets_has_no_error():
    told = explain(fit(constraints=LinearConstraint([[0, 1]], 2, 2)))
    assert np.isnan(told.stderr).tolist() == [False, True]
    assert "rate, which the constraints set" in words(told)


def test_an_active_inequality_does_not_shrink_the_errors():
    limit = fit().x.sum() - 0.03
    told = explain(fit(constraints=LinearConstraint([[1, 1]], ub=limit)), simulate=decay)
    assert_allclose(told.covariance, textbook(decay, told.x), rtol=0.03)
    assert "edge of a constraint" in words(told) and (told.X.sum(axis=1) <= limit + 1e-8).all()


@pytest.mark.parametrize("count", [1, 2])
def test_too_few_points_give_no_false_error(count):
    def simulate(x):
        return decay(x)[[8, 16][:count]]

    problem = {"target": simulate(TRUTH), "grid": None}
    told = explain(fit(simulate, **problem, tolerance=None), simulate=simulate)
    assert np.isnan(told.stderr).all() and told.reduced_chi2 is None
    assert "leave no misfit" in words(told)
    told = explain(fit(simulate, **problem, tolerance=0.01), simulate=simulate)
    if count == 1:
        assert told.undetermined == ("size", "rate") and np.isnan(told.stderr).all()
    else:
        assert_allclose(told.covariance, textbook(simulate, told.x, 0.01), rtol=0.02)


@pytest.mark.parametrize("tolerance", [SIGMA, None], ids=["stated", "estimated"])
@pytest.mark.parametrize("loss", ["squares", "soft_l1"])
def test_a_fit_that_has_not_converged_has_no_errors(tolerance, loss):
    options = {"tolerance": tolerance, "loss": loss, "radius": 0.003}
    told = explain(told_about(decay, BOX, decay(TRUTH) + NOISE, [1.3, 2], **options).result())
    assert np.isnan(told.stderr).all() and np.isnan(told.ranges).all()
    assert "has not converged" in words(told) and told.undetermined == ()


def test_the_last_step_to_the_best_fit_widens_the_errors():
    best = explain(fit())
    step = 0.8 * best.covariance[0] / best.stderr[0]
    options = {"tolerance": SIGMA, "loss": "squares", "count": 0}
    result = told_about(decay, BOX, decay(TRUTH) + NOISE, best.x + step, **options).result()
    told = explain(result, simulate=decay)
    assert_allclose(told.covariance, best.covariance + np.outer(step, step), rtol=0.03)
    assert "distance from the best fit" in words(told)


def test_the_noise_of_a_simulator_widens_the_errors():
    rng = np.random.default_rng(0)

    def simulate(x):
        return decay(x) + SIGMA * rng.standard_normal(len(T))

    best, options = explain(fit()), {"tolerance": SIGMA, "loss": "squares", "count": 60}
    result = told_about(simulate, BOX, decay(TRUTH) + NOISE, best.x, **options).result()
    told = explain(result, simulate=simulate)
    assert (told.stderr > 1.2 * best.stderr).all() and (abs(told.x - TRUTH) < 2 * told.stderr).all()
    assert "too small" not in words(told)


@pytest.mark.parametrize("count", [0, 1, 2])
def test_a_thin_history_says_what_to_do(count):
    options = {"tolerance": SIGMA, "loss": "squares", "count": count}
    result = told_about(decay, BOX, decay(TRUTH) + NOISE, fit().x, **options).result()
    told = explain(result)
    assert np.isnan(told.stderr).all() and told.undetermined == ()
    assert "Let explain make 4 more" in words(told)
    assert_allclose(explain(result, simulate=decay).covariance, textbook(decay, told.x), rtol=0.03)


def test_a_parameter_that_never_moved_withholds_the_errors_of_the_others():
    x = fit().x
    optimizer = mmfbo.Optimizer(BOX, decay(TRUTH) + NOISE, tolerance=SIGMA, loss="squares")
    for size in x[0] + np.linspace(-0.2, 0.2, 9):
        optimizer.tell([size, x[1]], decay([size, x[1]]))
    told = explain(optimizer.result())
    assert np.isnan(told.stderr).all() and told.undetermined == ()


def test_failures_beside_the_answer_and_printed_digits_do_no_harm():
    result = fit(lambda x: decay(x).round(5))

    def simulate(x):
        return None if x[0] > result.x[0] else decay(x).round(5)

    told = explain(result, simulate=simulate, budget=9)
    assert told.nfev == 9
    assert_allclose(told.covariance, textbook(decay, told.x), rtol=0.05)


@pytest.mark.parametrize("tolerance", [SIGMA, None], ids=["stated", "estimated"])
def test_an_outlier_hardly_widens_the_errors_of_soft_l1(tolerance):
    target = decay(TRUTH) + NOISE
    clean = explain(fit(target=target, tolerance=tolerance))
    target[7] += 5
    told = explain(fit(target=target, tolerance=tolerance, loss="soft_l1"))
    assert (abs(told.x - TRUTH) < 3 * told.stderr).all()
    assert_allclose(told.stderr, 1.2 * clean.stderr, rtol=0.4)
    assert told.noise == (clean.noise and pytest.approx(clean.noise, rel=0.3))


@pytest.mark.parametrize("case", ["uneven error bars", "soft_l1, noise estimated, 5% outliers"])
def test_two_standard_errors_cover_the_truth(case):
    distances = np.array([misses(MODELS["decay"], CASES[case], seed) for seed in range(100)])
    assert 0.92 <= np.mean(distances <= 2) <= 0.98


def test_the_default_loss_gives_no_errors_and_names_the_one_that_does():
    told = explain(fit(loss="max"))
    assert told.stderr.shape == (2,) and told.covariance.shape == (2, 2)
    assert np.isnan(told.stderr).all() and np.isnan(told.covariance).all()
    assert told.reduced_chi2 is None and 'loss="squares"' in told.remarks[-1]
    assert "stands apart" not in words(told)
    stray = explain(fit(target=decay(TRUTH) + NOISE + (T == 0.5), loss="max"))
    assert "point at 0.5 stands apart" in words(stray)


def test_an_explanation_pickled_without_errors_has_none():
    state = vars(explain(fit(loss="max"))).copy()
    for name in ("stderr", "covariance", "reduced_chi2", "degrees_of_freedom", "noise"):
        del state[name]
    told = object.__new__(mmfbo.Explanation)
    told.__setstate__(state)
    assert np.isnan(told.stderr).all() and told.reduced_chi2 is None and "±" not in str(told)


def test_a_fit_has_no_pass_rate():
    result = fit()
    told = explain(result, spread=0.01)
    assert told.pass_rate is None and 'loss="squares" sets none' in words(told)
    with pytest.raises(ValueError, match='drop the spread, or use loss="max"'):
        explain(result, spread=0.01, simulate=decay)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (238.94213, 2.707, "238.9 ± 2.7"),
        (-1.23456, 0.0996, "-1.23 ± 0.10"),
        (0.0, 0.5, "0.00 ± 0.50"),
        (5.50156e-9, 7.27e-11, "(5.502 ± 0.073)e-09"),
        (-2523.5, 297.2, "(-2.52 ± 0.30)e+03"),
    ],
)
def test_a_value_is_printed_to_the_digits_of_its_error(value, error, text):
    assert with_error(value, error) == text
