"""The generator under the real Xopt, which `make xopt` installs."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sine import BEST, TARGET, T, f

import mmfbo

xopt = pytest.importorskip("xopt")
import pandas  # noqa: E402
from gest_api.vocs import VOCS  # noqa: E402
from xopt.stopping_conditions import MaxEvaluationsCondition  # noqa: E402

from mmfbo.gest import Generator  # noqa: E402

FORMS = {
    "array": lambda y: y,
    "list": list,
    "tuple": tuple,
    "pair": lambda y: (T, y),
}


def workflow(form="tuple", kind=xopt.Xopt, workers=1, fails=False, checkpoint=None, **options):
    def simulate(point):
        if fails and point["a"] > 0.7:
            raise OSError("no licence")
        return {"y": FORMS[form](f([point["a"], point["b"]]))}

    vocs = VOCS(variables={"a": [0, 1], "b": [0, 1]}, constants={"rig": 2}, observables={"y"})
    generator = Generator(vocs, TARGET, grid=T, rng=0, checkpoint=checkpoint)
    pool = ThreadPoolExecutor(workers)
    evaluator = xopt.Evaluator(function=simulate, max_workers=workers, executor=pool)
    return kind(generator=generator, evaluator=evaluator, strict=not fails, **options)


def until(count):
    return {"stopping_condition": MaxEvaluationsCondition(max_evaluations=count)}


def assert_solved(X, count):
    result = X.generator.result()
    assert result.nfev == len(X.data) == count
    assert_array_equal(result.X, X.data[["a", "b"]])
    assert_allclose(result.x, BEST, atol=1e-3)
    assert not len(X.generator.optimizer.pending)


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("form", ["tuple", "pair"])
def test_run_counts_evaluations_when_the_curve_is_a_tuple(form, workers):
    X = workflow(form, workers=workers, **until(20))
    with warnings.catch_warnings(action="error", category=UserWarning):
        X.run()
    assert_solved(X, 20)


@pytest.mark.parametrize("form", ["array", "list"])
def test_a_run_that_counted_grid_points_says_so(form):
    with pytest.warns(DeprecationWarning, match="max_evaluations"):
        X = workflow(form, max_evaluations=20)
    with pytest.warns(UserWarning, match=r"over 32 rows.*max_evaluations.*tuple\(curve\)"):
        X.run()
    assert X.generator.result().nfev == 1


@pytest.mark.parametrize("form", FORMS)
def test_steps_with_failures(form):
    X = workflow(form, workers=3, fails=True)
    X.evaluate_data([{"a": 0.5, "b": 0.1}, {"a": 0.9, "b": 0.1}, {"a": 0.5, "b": 0.1}])
    X.evaluate_data([{"a": 0.8, "b": 0.2}, {"a": 0.4, "b": 0.2}])
    for _ in range(10):
        X.step()
    result = X.generator.result()
    assert result.nfev == 35
    assert_array_equal(np.isnan(result.g), result.X[:, 0] > 0.7)
    assert "no licence" in result.notes[1]
    assert_allclose(result.x, BEST, atol=1e-3)


@pytest.mark.parametrize("kind", [xopt.Xopt, xopt.AsynchronousXopt])
@pytest.mark.parametrize("form", FORMS)
def test_earlier_data_is_told_once(form, kind):
    first = workflow(form)
    first.random_evaluate(4, seed=0)
    X = workflow(form, kind, data=first.data)
    assert_array_equal(X.generator.result().Y, first.generator.result().Y)
    X.step()
    assert X.generator.result().nfev == 5
    assert workflow(form, kind, data=None).generator.result().nfev == 0


@pytest.mark.parametrize("form", ["array", "tuple"])
def test_the_files_that_xopt_dumps_give_the_data_back(form, tmp_path):
    import yaml

    dumps = {"xopt_dump_file": str(tmp_path / "x.yaml"), "data_dump_file": str(tmp_path / "x.csv")}
    first = workflow(form, **dumps)
    first.random_evaluate(4, seed=0)
    assert "Generator" in repr(first)
    tables = [yaml.safe_load((tmp_path / "x.yaml").read_text())["data"]]
    if form == "array":
        tables.append(pandas.read_csv(tmp_path / "x.csv", index_col=0))
    for table in tables:
        X = workflow(form, data=table)
        assert_allclose(X.generator.result().Y, first.generator.result().Y, atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_asynchronous_xopt(form):
    X = workflow(form, xopt.AsynchronousXopt, workers=3, **until(40))
    X.run()
    assert 40 <= len(X.data) < 43
    assert_solved(X, len(X.data))


def test_what_does_not_reach_the_search_earns_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"does not write to .*run.db.*optimizer.save"):
        X = workflow(checkpoint=tmp_path / "run.db")
    X.random_evaluate(3, seed=0)
    with pytest.warns(UserWarning, match="optimizer.withdraw"):
        X.remove_data([0])
    X.generator.optimizer.save(tmp_path / "run.db")
    assert mmfbo.Optimizer.load(tmp_path / "run.db").result().nfev == 3
