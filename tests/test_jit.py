import copy
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import naive
import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from numpy.testing import assert_allclose, assert_array_equal

import mmfbo
from mmfbo import jit
from mmfbo._gp.basis import Expansion
from mmfbo._gp.fit import Covariance
from mmfbo._gp.model import Model
from mmfbo._kernels.numba.vector import LANES, decay, load, store, vlog
from mmfbo._problem.loss import Terms

ROOT = Path(__file__).parents[1]
BOUNDS = [(-2, 3), (4, 4), mmfbo.Real(1e-3, 10, log=True), mmfbo.Integer(1, 9)]


def designs(count, seed):
    a, c, d = np.random.default_rng(seed).random((3, count))
    return np.c_[5 * a - 2, np.full(count, 4.0), 10 ** (4 * c - 3), np.round(1 + 8 * d)]


def fitted(method="paper", n=21):
    """Two curves with tolerances and ignored points, and every kind of parameter."""
    X, t = designs(n, 0), np.linspace(0, 1, 19)
    Y = np.array([np.r_[np.sin(a * t) + np.log(c) * t, d * t[:6] ** 2] for a, _, c, d in X])
    target = {"wave": np.sin(t), "bowl": np.full(6, 0.1)}
    tolerance = {"wave": np.where(abs(t - 0.5) < 0.2, np.inf, 0.5 + t), "bowl": 0.2}
    return mmfbo.Surrogate.fit(X, Y, target, bounds=BOUNDS, tolerance=tolerance, method=method)


def specified(name, method="auto"):
    """A filter's complex gain and a real curve, under each kind of target that is not plain."""
    X, w = designs(14, 0), np.linspace(0.2, 2, 19)
    gain = np.array(
        [np.exp(1j * a * w) / (1 + 1j * w * c**0.2 + np.sin(d) / 2) for a, _, c, d in X]
    )
    level = np.sin(X[:, :1] * w) + np.sqrt(X[:, 3:]) * np.log(X[:, 2:3]) / 9
    band = [mmfbo.Limit(0.4, 0.9, over=(0.2, 1)), mmfbo.Limit(upper=0.5, over=(1.4, 2))]
    curves = {
        "limits": (level, band, None),
        "abs": (gain, band, "abs"),
        "power": (gain, abs(gain[3]) ** 2, "power"),
        "db": (gain, mmfbo.Limit(-9, -3, over=(0.5, 1.5)), "db"),
        "real db": (level, mmfbo.Limit(upper=-3), "db"),
        "complex": (gain, gain[3] * 1.1, None),
        "plain": (level, level[2], None),
    }
    chosen = curves if name == "mixed" else {name: curves[name]}
    Y, target, transform = ({key: row[i] for key, row in chosen.items()} for i in range(3))
    options = {"bounds": BOUNDS, "grid": w, "transform": transform, "method": method}
    return mmfbo.Surrogate.fit(X, Y, target, **options)


def everything(model, x, kappa, work=None):
    """Return mean, std, mu_d, sigma_d, α, α again and its gradient, from a dirty workspace."""
    work = np.full_like(jit.workspace(model), np.nan) if work is None else work
    curves, gradient = list(np.full((4, model.points), np.nan)), np.full(len(x), np.nan)
    curves[0] = curves[0] * (1j if model.is_complex else 1)
    jit.predict(model, x, curves[0], curves[1], work)
    jit.deviation(model, x, curves[2], curves[3], work)
    value = jit.acquisition(model, x, kappa, work)
    return *curves, value, jit.acquisition_gradient(model, x, kappa, gradient, work), gradient


def assert_agrees(surrogate, x, kappa, tolerance):
    expected = (
        *surrogate.predict(x),
        *surrogate.deviation(x),
        surrogate.acquisition(x, kappa=kappa),
        *surrogate.acquisition(x, kappa=kappa, gradient=True),
    )
    for ours, (theirs,) in zip(everything(jit.freeze(surrogate), x, kappa), expected, strict=True):
        assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance * np.abs(theirs).max())


@pytest.fixture(scope="module")
def model():
    return jit.freeze(fitted())


@pytest.fixture(scope="module", params=["plain", "mixed"])
def any_model(request, model):
    return model if request.param == "plain" else jit.freeze(specified("mixed"))


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("kind", range(3))
@pytest.mark.parametrize(
    ("n", "d", "M", "T"), [(1, 1, 1, 1), (8, 2, 3, 16), (13, 5, 9, 7), (60, 4, 10, 201)]
)
def test_agrees_with_cython_and_numpy(kind, shared, n, d, M, T):
    rng = np.random.default_rng(n)
    p = naive.random_posterior(rng, n, d, M, T, kind=kind, shared=shared)
    surrogate = mmfbo.Surrogate.fit(p.U, np.ones((n, T)), np.zeros(T), bounds=[(0, 1)] * d)
    expansion = Expansion(p.offset, p.A, p.basis, 1.0)
    surrogate._model = Model(p.U, expansion, p.weights, Covariance(kind, p.bias, p.nugget), p.theta)
    surrogate.n_modes = M
    for x, kappa in zip(rng.random((3, d)), (0.0, 0.7, 2.0), strict=True):
        assert_agrees(surrogate, x, kappa, 1e-9)
        found = everything(jit.freeze(surrogate), x, kappa)
        assert_allclose(found[:4], np.vstack([*p.curves(x[None]), *p.deviation(x[None])]), 0, 1e-6)
        assert found[4] == pytest.approx(p.acquisition(x[None], kappa)[0], abs=1e-6)


@pytest.mark.parametrize("method", ["paper", "auto"])
def test_works_in_the_users_units(method):
    surrogate = fitted(method)
    for x in designs(5, 1):
        # These curves are so smooth that the variance is a difference in the eleventh digit.
        assert_agrees(surrogate, x, 1.3, 1e-3)
    *_, mu_d, _, _, _, gradient = everything(jit.freeze(surrogate), x, 1.3)
    assert mu_d[9] == gradient[1] == 0


@pytest.mark.parametrize("transforms", [[0], [1], [2], [3], [0, 1, 2, 3]])
@pytest.mark.parametrize(("T", "shared"), [(1, True), (6, False), (29, True)])
def test_terms_agree_with_cython_numpy_and_finite_differences(transforms, T, shared):
    rng = np.random.default_rng(T)
    terms = Terms(*naive.random_terms(rng, T, transforms))
    p = naive.random_posterior(rng, 13, 3, 5, T * (1 + terms.transform.any()), shared=shared)
    p.terms, transform = terms, "abs" if terms.transform.any() else None
    options = {"bounds": [(0, 1)] * 3, "grid": np.arange(T), "transform": transform}
    Y = np.full((13, T), 1j if transform else 1)
    surrogate = mmfbo.Surrogate.fit(p.U, Y, mmfbo.Limit(upper=1), **options)
    expansion, covariance = Expansion(p.offset, p.A, p.basis, 1.0), Covariance(0, p.bias, p.nugget)
    surrogate._model = Model(p.U, expansion, p.weights, covariance, p.theta, terms)
    surrogate.n_modes = 5
    for x, kappa in zip(rng.random((3, 3)), (0.0, 0.7, 2.0), strict=True):
        assert_agrees(surrogate, x, kappa, 1e-9)
        *_, value, gradient = everything(jit.freeze(surrogate), x, kappa)
        assert value == pytest.approx(p.acquisition(x[None], kappa)[0], rel=1e-6)
        slopes = naive.central_difference(lambda u, k=kappa: p.acquisition(u[None], k)[0], x)
        assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("method", ["paper", "auto"])
@pytest.mark.parametrize("name", ["limits", "abs", "power", "db", "real db", "complex", "mixed"])
def test_covers_limits_transforms_and_complex_targets(name, method):
    surrogate = specified(name, method)
    model = jit.freeze(surrogate)
    work = jit.workspace(model)
    for x in designs(3, 1):
        assert_agrees(surrogate, x, 1.3, 1e-7)
        # Relative steps suit the log scale.
        slopes = naive.central_difference(
            lambda share, x=x: jit.acquisition(model, x * share, 1.3, work), np.ones(4)
        )
        gradient = everything(model, x, 1.3)[-1]
        assert_allclose(gradient * x, slopes, atol=1e-4 * abs(slopes).max())


def test_freezes_the_readmes_example():
    example = {}
    exec((ROOT / "README.md").read_text("utf-8").split("```python")[1].split("```")[0], example)
    result, options = example["result"], {"grid": example["w"], "transform": "db"}
    surrogate = mmfbo.Surrogate.fit(result.X, result.Y, example["spec"], **options)
    assert_agrees(surrogate, result.X[:5].mean(axis=0), 1.0, 1e-6)


@pytest.mark.parametrize("transform", ["abs", "power", "db"])
def test_an_exact_null_has_a_finite_value_and_gradient(transform):
    X, options = np.random.default_rng(0).random((6, 2)), {"grid": [0, 1], "transform": transform}
    surrogate = mmfbo.Surrogate.fit(X, X * [1j, 0], mmfbo.Limit(lower=0.5), **options)
    found = everything(jit.freeze(surrogate), X.mean(axis=0), 1.0)
    assert np.isfinite(np.hstack(found)).all()
    assert found[4] == pytest.approx(surrogate.acquisition(X.mean(axis=0))[0])


def test_a_complex_curve_needs_a_complex_mean_and_a_real_one_may_have_it(model):
    x, complex_model = designs(1, 9)[0], jit.freeze(specified("complex"))
    outputs = np.full((2, 19), 7.0)
    with pytest.raises(ValueError, match="the curve is complex, so mean must be too"):
        jit.predict(complex_model, x, *outputs, jit.workspace(complex_model))
    assert (outputs == 7).all()
    mean, std, work = np.full(25, 1j), np.empty(25), jit.workspace(model)
    jit.predict(model, x, mean, std, work)
    assert_array_equal((mean, std), everything(model, x, 1.0)[:2])
    with pytest.raises(TypingError, match="mean must be a writable 1-D float64 or complex128"):
        jit.predict(model, x, mean.astype(np.complex64), std, work)


def test_the_exponential_and_the_logarithm_are_right_to_rounding():
    @numba.njit
    def apply(x, logarithm):
        for i in range(0, len(x), LANES):
            store(x, i, vlog(load(x, i)) if logarithm else decay(load(x, i)))
        return x

    x = np.r_[np.linspace(0, 100, 8 * 999), np.geomspace(101, 1e300, 7), np.inf]
    assert_allclose(apply(x.copy(), False), np.exp(-np.minimum(x, 100)), rtol=1e-15)
    x = np.r_[np.geomspace(1e-300, 1e300, 8 * 99), np.linspace(0.5, 2, 8 * 999)]
    assert_allclose(apply(x.copy(), True), np.log(x), rtol=1e-15)


def test_every_model_has_one_numba_type_and_survives_pickling(model):
    copied = pickle.loads(pickle.dumps(model))
    line = mmfbo.Surrogate.fit([[0], [1]], [[0], [1]], [0.5])
    others = copied, jit.freeze(fitted("auto")), jit.freeze(fitted(n=1)), jit.freeze(line)
    others += tuple(jit.freeze(specified(name)) for name in ("limits", "real db", "mixed"))
    assert {numba.typeof(other) for other in others} == {numba.typeof(model)}
    x = designs(1, 2)[0]
    assert_array_equal(np.hstack(everything(copied, x, 1.0)), np.hstack(everything(model, x, 1.0)))


@pytest.mark.parametrize("plain", [True, False])
def test_writing_to_a_frozen_model_leaves_the_surrogate_alone(plain):
    surrogate, X = fitted() if plain else specified("mixed"), designs(2, 3)
    before = surrogate.deviation(X), surrogate.predict(X)
    for field in jit.freeze(surrogate):
        if isinstance(field, np.ndarray):
            field[...] = 0
    assert_array_equal((surrogate.deviation(X), surrogate.predict(X)), before)


def test_threads_share_a_model(model):
    def score(X):
        work = jit.workspace(model)
        return [jit.acquisition(model, x, 1.0, work) for x in X]

    X = designs(200, 4)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(score, [X] * 4)) == [score(X)] * 4


@pytest.mark.parametrize("shift", range(LANES))
def test_stays_inside_its_workspace_at_any_alignment(any_model, shift):
    model = any_model
    size, x = len(jit.workspace(model)), designs(1, 5)[0]
    memory = np.full(size + 4 * LANES, np.nan)
    found = everything(model, x, 1.0, memory[LANES + shift :][:size])
    assert_array_equal(np.hstack(found), np.hstack(everything(model, x, 1.0)))
    assert np.isnan(np.r_[memory[: LANES + shift], memory[LANES + shift + size :]]).all()


def test_takes_strided_read_only_and_integer_arrays(model):
    x, gradient = np.array([2, 0, 4, 0, 1, 0, 3, 0])[::2], np.zeros(8)
    x.flags.writeable = False
    value = jit.acquisition_gradient(model, x, 1, gradient[::-2], jit.workspace(model))
    assert_array_equal([value, *gradient[::-2]], np.hstack(everything(model, x * 1.0, 1.0)[-2:]))
    assert not gradient[::2].any()


@pytest.mark.parametrize(
    ("x", "kappa", "message"),
    [
        ([], 1.0, "one value a parameter"),
        ([0, 4, 1], 1.0, "one value a parameter"),
        ([0, 4, 1, 2, 2], 1.0, "one value a parameter"),
        ([np.nan, 4, 1, 2], 1.0, "x must be finite"),
        ([0, np.inf, 1, 2], 1.0, "x must be finite"),
        ([0, 4, 0, 2], 1.0, "log scale"),
        ([0, 4, 1, 2], -1.0, "kappa"),
        ([0, 4, 1, 2], np.nan, "kappa"),
    ],
)
def test_refuses_a_bad_design_or_kappa(model, x, kappa, message):
    with pytest.raises(ValueError, match=message):
        jit.acquisition(model, np.array(x, dtype=float), kappa, jit.workspace(model))


@pytest.mark.parametrize("size", [0, 3, 26])
def test_refuses_outputs_and_workspaces_of_the_wrong_size(model, size):
    x, work, wrong, right = designs(1, 6)[0], jit.workspace(model), np.empty(size), np.empty(25)
    for function in (jit.predict, jit.deviation):
        for outputs in ((wrong, right), (right, wrong)):
            with pytest.raises(ValueError, match="one value a grid point"):
                function(model, x, *outputs, work)
    with pytest.raises(ValueError, match="gradient must have"):
        jit.acquisition_gradient(model, x, 1.0, wrong, work)
    with pytest.raises(ValueError, match="work is too small"):
        jit.acquisition(model, x, 1.0, work[: -size or 0])


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("model", np.zeros(3), "model must come from"),
        ("x", np.ones((1, 4)), "x must be one design"),
        ("x", np.ones(4, complex), "x must be one design"),
        ("gradient", np.ones(4, np.float32), "writable 1-D float64"),
        ("gradient", np.frombuffer(bytes(32)), "writable 1-D float64"),
        ("work", np.empty(20_000)[::2], "work must come from"),
        ("work", np.frombuffer(bytes(80_000)), "work must come from"),
    ],
)
def test_does_not_compile_for_the_wrong_type(model, name, value, message):
    good = {"x": np.ones(4), "kappa": 1.0, "gradient": np.ones(4), "work": jit.workspace(model)}
    with pytest.raises(TypingError, match=message):
        jit.acquisition_gradient(**{"model": model, **good, name: value})


def test_refuses_a_model_whose_arrays_were_cut(any_model):
    model = any_model
    x, work = designs(1, 7)[0], jit.workspace(model)
    changes = [("n", 99), ("points", 999), ("free", model.free + 9), ("active", model.active - 1)]
    for name, field in model._asdict().items():
        for axis in range(np.ndim(field) * (name != "active" and np.size(field) > 0)):
            changes += [(name, np.delete(field, cut, axis).copy()) for cut in (0, slice(None))]
    for name, value in changes:
        if name == "terms" and value.shape == (len(model.terms), 0):
            continue  # That is how a plain model looks.
        with pytest.raises(ValueError, match="freeze"):
            everything(model._replace(**{name: value}), x, 1.0, work)


def test_survives_nan_in_the_model_and_designs_far_away(model):
    x = designs(1, 8)[0]
    sound = everything(model, x, 1.0)
    for name, field in copy.deepcopy(model)._asdict().items():
        if isinstance(field, np.ndarray) and field.dtype == float and field.size:
            spoiled = everything(model._replace(**{name: field * np.nan}), x, 1.0)
            assert not np.array_equal(np.hstack(spoiled), np.hstack(sound)), name
            # The curve in the user's units and α have a basis each, and neither reads the other's.
            if name.startswith("curve_"):
                assert np.isnan(spoiled[0]).all() and spoiled[4] == sound[4]
            elif name in ("basis", "offset", "weights"):
                assert np.array_equal(spoiled[0], sound[0])
    assert np.isfinite(np.hstack(everything(model, np.array([1e200, 4, 1e-300, 2]), 1.0))).all()


def test_freeze_names_what_it_needs():
    with pytest.raises(TypeError, match=r"Optimizer\.surrogate"):
        jit.freeze(mmfbo.Optimizer([(0, 1)], [0.0]))


USER = """
import numba, numpy as np, mmfbo
from numba.core.runtime import rtsys
from mmfbo import jit

@numba.njit(nogil=True, cache=True)
def loop(model, X, mean, curves, gradient, work):
    for c in range(len(X)):
        jit.predict(model, X[c], mean, curves[1], work)
        jit.deviation(model, X[c], curves[0], curves[1], work)
        jit.acquisition(model, X[c], 1.0, work)
        jit.acquisition_gradient(model, X[c], 1.0, gradient, work)

X = np.random.default_rng(0).random((100, 2))
Y, counts = np.sin(X[:9] @ X[:5].T), []
plain = jit.freeze(mmfbo.Surrogate.fit(X[:9], Y, 0.0))
limited = jit.freeze(mmfbo.Surrogate.fit(X[:9], Y + 1j, [0.0] * 5, transform="db"))
for calls in (1, 1, 100):
    for model in (plain, limited):
        outputs = np.empty(5, complex), np.empty((2, 5)), np.empty(2)
        loop(model, X[:calls], *outputs, jit.workspace(model))
    counts.append(rtsys.get_allocation_stats().alloc)
once, hundred = np.diff(counts)
print(once > 0, hundred - once, sum(loop.stats.cache_hits.values()))
"""


def run(script):
    environment = {**os.environ, "NUMBA_NRT_STATS": "1", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-W", "error::UserWarning", script]
    return subprocess.check_output(command, env=environment, text=True)


def test_a_users_loop_is_cached_and_allocates_nothing_a_call(tmp_path):
    (script := tmp_path / "user.py").write_text(USER)
    # Passing arrays in from Python allocates, which shows that the counter is on.
    assert run(script).split() == ["True", "0", "0"]
    assert run(script).split() == ["True", "0", "1"]


def test_the_example_closes_in_on_the_target(tmp_path):
    lines = run(shutil.copy(ROOT / "examples" / "jit_loop.py", tmp_path)).splitlines()
    assert float(lines[-1].split()[-1]) < 0.01 * float(lines[0].split()[-1])
