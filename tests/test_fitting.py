"""Fits by least squares and by soft_l1, held to SciPy's."""

import pickle

import naive_losses
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import mmfbo

t = np.linspace(0, 5, 60)
BOX = [(0.1, 1.0), (1.0, 3.0), (0.5, 2.0)]
TRUTH = np.array([0.3, 2.4, 1.1])
SIGMA = 0.01 + 0.004 * t
LOSSES = ["squares", "soft_l1"]


def ring(x, t=t):
    return x[2] * np.exp(-x[0] * t) * np.cos(x[1] * t)


def resonance(x):
    return x[2] / (1 + 1j * t * x[0] - (t / x[1]) ** 2)


def measured(y, sigma=SIGMA, outliers=()):
    y = y + sigma * np.random.default_rng(0).normal(size=len(y))
    y[list(outliers)] += 2
    return y


DATA = measured(ring(TRUTH), outliers=[7, 30, 31])


def fit(simulate=ring, target=DATA, bounds=BOX, **options):
    return mmfbo.minimize(simulate, bounds, target, **{"budget": 60, "rng": 0} | options)


def assert_is_scipys(result, residuals, kind, bounds=BOX):
    """Hold g to its definition, and the answer to about a hundredth of a standard error."""
    best = naive_losses.best_fit(residuals, np.clip(TRUTH, *np.transpose(bounds)), bounds, kind)
    own, least = (naive_losses.score(residuals(x), kind) for x in (result.x, best))
    assert result.fun == pytest.approx(own**2, rel=1e-8)
    assert own == pytest.approx(least, rel=1e-4 / len(residuals(best)))


@pytest.mark.parametrize("tolerance", [None, SIGMA], ids=["no tolerance", "tolerance"])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_answer_is_scipys(loss, tolerance):
    result = fit(loss=loss, tolerance=tolerance)
    unit = 1 if tolerance is None else tolerance
    kind = "self_scaled" if loss == "soft_l1" and tolerance is None else loss
    assert_is_scipys(result, lambda x: (ring(x) - DATA) / unit, kind)
    assert result.estimate == result.fun == np.nanmin(result.g)
    assert result.margin == pytest.approx(1 - np.sqrt(result.fun))
    assert result.met == (result.fun <= 1)
    assert result.binding.index == np.abs((result.curve - DATA) / unit).argmax()


def test_soft_l1_withstands_outliers_in_any_unit():
    answers = [fit(lambda x, k=k: k * ring(x), k * DATA, loss="soft_l1").x for k in (1, 1e-9, 1e9)]
    assert_allclose(answers, [answers[0]] * 3, rtol=1e-4)
    assert abs(answers[0] - TRUTH).max() < 0.2 * abs(fit(loss="squares").x - TRUTH).max()


@pytest.mark.parametrize("tolerance", [None, SIGMA], ids=["no tolerance", "tolerance"])
def test_the_size_of_an_outlier_does_not_matter(tolerance):
    answers = [
        fit(target=np.r_[DATA[:40], size, DATA[41:]], loss="soft_l1", tolerance=tolerance).x
        for size in (-9, -9999)
    ]
    assert_allclose(*answers, rtol=3e-4)


@pytest.mark.parametrize("loss", LOSSES)
def test_every_point_of_a_long_and_uneven_grid_counts_once(loss):
    grid = 5 * np.linspace(0, 1, 5000) ** 3
    data = measured(ring(TRUTH, grid), 0.05, outliers=range(100, 5000, 97))
    result = fit(lambda x: ring(x, grid), data, grid=grid, tolerance=0.05, loss=loss, budget=40)
    assert_is_scipys(result, lambda x: (ring(x, grid) - data) / 0.05, loss)


@pytest.mark.parametrize("form", ["values", "its grid", "a sweep"])
@pytest.mark.parametrize("arrange", [np.repeat, np.tile])
def test_replicates_each_count(arrange, form):
    grid = arrange(t[::4], 3)
    data = measured(ring(TRUTH, grid), 0.02)
    simulate = {
        "values": lambda x: ring(x, grid),
        "its grid": lambda x: (grid, ring(x, grid)),
        "a sweep": lambda x: (t, ring(x)),
    }[form]
    result = fit(simulate, data, grid=grid, loss="squares")
    assert_is_scipys(result, lambda x: ring(x, grid) - data, "squares")


@pytest.mark.parametrize("loss", LOSSES)
def test_several_curves_of_every_kind_share_one_mean(loss):
    def decibels(x):
        return 20 * np.log10(abs(resonance(x)))

    targets = {
        "step": DATA[:45],
        "gain": measured(decibels(TRUTH), 0.3, outliers=[3]),
        "both": measured(resonance(TRUTH), 0.05 + 0.02j, outliers=[9]),
    }
    sigma = np.where(t[:45] < 0.5, np.inf, 0.02)

    def residuals(x):
        step = ((ring(x)[:45] - targets["step"]) / sigma)[np.isfinite(sigma)]
        gain, both = decibels(x) - targets["gain"], abs(resonance(x) - targets["both"])
        return np.r_[step, gain / 0.3, both / 0.05]

    result = fit(
        lambda x: {"step": ring(x)[:45], "gain": resonance(x), "both": resonance(x)}, targets,
        tolerance={"step": sigma, "gain": 0.3, "both": 0.05}, transform={"gain": "db"}, loss=loss,
    )  # fmt: skip
    assert_is_scipys(result, residuals, loss)


def test_a_mask_ignores_points_and_gives_no_tolerance(tmp_path):
    kept = t > 0.4
    target = np.ma.masked_array(DATA, ~kept)
    result = fit(target=target, loss="soft_l1", checkpoint=tmp_path / "run.db")
    assert_is_scipys(result, lambda x: (ring(x) - DATA)[kept], "self_scaled")
    assert_array_equal(mmfbo.Optimizer.load(tmp_path / "run.db").result().g, result.g)
    assert_array_equal(pickle.loads(pickle.dumps(result)).lower, result.lower)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("trouble", ["bound", "batch", "starts", "failures", "gaps"])
def test_the_rest_of_the_search_still_works(loss, trouble):
    calls = []

    def simulate(x):
        calls.append(x)
        if trouble == "failures" and x[0] + x[2] > 1.75:
            return None
        return np.where((trouble == "gaps" and len(calls) % 3 == 0) & (t > 4), np.nan, ring(x))

    bounds = [(0.4, 1.0), *BOX[1:]] if trouble == "bound" else BOX
    options = {"batch": {"batch_size": 4}, "starts": {"n_init": 10}}.get(trouble, {})
    result = fit(simulate, bounds=bounds, tolerance=SIGMA, loss=loss, budget=100, **options)
    if trouble == "gaps":
        whole = [naive_losses.score((ring(x) - DATA) / SIGMA, loss) ** 2 for x in result.X]
        assert (result.g[8::3] >= 0.999 * np.array(whole)[8::3]).all()
    assert_is_scipys(result, lambda x: (ring(x) - DATA) / SIGMA, loss, bounds)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_constraint_and_a_lattice_are_kept(loss):
    def score(x):
        return naive_losses.score((ring(x) - DATA) / SIGMA, loss)

    limit = optimize.LinearConstraint([1, 0, 1], ub=1.3)
    result = fit(tolerance=SIGMA, loss=loss, constraints=limit)
    peer = optimize.minimize(score, [0.25, 2.4, 1], bounds=BOX, constraints=limit, tol=1e-12)
    assert score(result.x) == pytest.approx(peer.fun, rel=1e-6)

    levels = np.linspace(1, 3, 29)
    result = fit(bounds=[BOX[0], mmfbo.Choice(levels), BOX[2]], tolerance=SIGMA, loss=loss)
    least = min(
        optimize.minimize(score, TRUTH, bounds=[BOX[0], (w, w), BOX[2]], tol=1e-12).fun
        for w in levels[17:23]
    )
    assert score(result.x) == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_narrow_peak_is_found_among_outliers(loss):
    grid = np.linspace(0, 1, 200)

    def peak(x):
        return x[2] / (1 + ((grid - x[0]) / x[1]) ** 2)

    data = measured(peak([0.82, 0.015, 1.0]), 0.005, range(5, 200, 23) if loss == "soft_l1" else ())
    for seed in range(3):
        result = fit(peak, data, [(0, 1), (0.005, 0.05), (0.5, 2)], loss=loss, rng=seed, budget=120)
        assert result.x[0] == pytest.approx(0.82, abs=1e-3)


@pytest.mark.parametrize("loss", LOSSES)
def test_patience_waits_for_a_tenth_of_a_standard_error(loss):
    result = fit(tolerance=SIGMA, loss=loss, patience=8, budget=200)
    assert result.nfev < 50
    assert result.fun == pytest.approx(fit(tolerance=SIGMA, loss=loss).fun, rel=0.01 / len(t))


def test_a_goal_is_on_the_mean_square():
    result = fit(target=measured(ring(TRUTH)), tolerance=SIGMA, loss="squares", goal=1)
    assert result.success and result.met and result.nfev < 30
    assert abs(result.binding.value - result.binding.bound) > SIGMA[result.binding.index]


@pytest.mark.parametrize("tolerance", [None, SIGMA], ids=["no tolerance", "tolerance"])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_fit_resumes_bit_for_bit(tmp_path, loss, tolerance):
    options = {"loss": loss, "tolerance": tolerance, "checkpoint": tmp_path / "run.db"}
    whole = fit(loss=loss, tolerance=tolerance, budget=20)
    fit(**options, budget=9)
    loaded = mmfbo.Optimizer.load(options["checkpoint"])
    for optimizer in (pickle.loads(pickle.dumps(loaded)), loaded):
        assert_array_equal(optimizer.result().g, whole.g[:9])
        assert_array_equal(optimizer.ask(), whole.X[9])
    assert_array_equal(fit(**options, budget=20).X, whole.X)


def test_another_loss_keeps_the_runs(tmp_path):
    first = fit(tolerance=SIGMA, budget=15, checkpoint=tmp_path / "run.db")
    result = fit(tolerance=SIGMA, loss="soft_l1", checkpoint=tmp_path / "run.db")
    assert_array_equal(result.X[:15], first.X)
    assert_is_scipys(result, lambda x: (ring(x) - DATA) / SIGMA, "soft_l1")
    assert mmfbo.Optimizer.load(tmp_path / "run.db").result().fun == result.fun


def test_the_surrogate_predicts_but_has_no_acquisition():
    result = fit(tolerance=SIGMA, loss="squares", budget=25)
    model = mmfbo.Surrogate.fit(result.X, result.Y, DATA, tolerance=SIGMA, loss="squares")
    model = pickle.loads(pickle.dumps(model))
    assert model.deviation(result.x)[0].mean() == pytest.approx(result.fun, rel=1e-2)
    with pytest.raises(ValueError, match="loss='squares'"):
        model.acquisition(result.x)
    jit = pytest.importorskip("mmfbo.jit")
    frozen, (mu, sigma) = jit.freeze(model), np.empty((2, len(t)))
    jit.deviation(frozen, result.x, mu, sigma, jit.workspace(frozen))
    assert mu.mean() == pytest.approx(result.fun, rel=1e-2)
    with pytest.raises(ValueError, match="loss='squares'"):
        jit.acquisition(frozen, result.x, 1.0, jit.workspace(frozen))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "square"}, "did you mean 'squares'"),
        ({"loss": None}, "loss must be"),
        ({"target": mmfbo.Limit(upper=1), "grid": t}, "loss='squares'.* limits"),
        ({"weights": "simpson"}, "weights does nothing under loss='squares'"),
        ({"weights": np.ones(60)}, "weights does nothing"),
        ({"method": "paper"}, "method='paper'.*loss='squares'"),
        ({"target": {"a": DATA, "b": DATA}, "tolerance": {"a": 1}}, r"tolerance lacks \['b'\]"),
        ({"target": np.r_[np.nan, DATA[1:]]}, "numpy.ma"),
        ({"loss": "max", "grid": np.repeat(t[:30], 2)}, "replicates give loss='squares'"),
    ],
)
def test_what_a_fit_cannot_take_is_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(**{"loss": "squares"} | options)
