import copy
import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sine import TARGET, f, failing_at, minimize, optimizer, steps

import mmfbo
from mmfbo import Limit, Result, Status

PUBLIC = [field.name for field in dataclasses.fields(Result) if field.name[0] != "_"]
RELEASED = PUBLIC[: PUBLIC.index("status")]


def stop(result):
    if result.nfev == 3:
        raise StopIteration


def seen_by_a_callback():
    seen = []
    minimize(budget=2, callback=seen.append)
    return seen[-1]


def stopped_by_an_error():
    with pytest.raises(KeyError) as caught:
        minimize(failing_at(3, KeyError()))
    return caught.value.mmfbo_result


def under_limits():
    limit = Limit(upper=-3, tolerance=2)
    opt = steps(optimizer(target=limit, transform="db"), 5, lambda x: 0.01 * (f(x) + 5))
    opt.withdraw(1)
    return opt.result()


def facts(result):
    return {name: getattr(result, name) for name in [*PUBLIC, "lower", "upper", "transform"]}


@pytest.mark.parametrize(
    ("status", "code", "run"),
    [
        (Status.GOAL, 0, lambda: minimize(goal=1e3)),
        (Status.GOAL, 0, lambda: minimize(goal=1e3, budget=1)),
        (Status.BUDGET, 1, lambda: minimize(budget=3)),
        (Status.BUDGET, 1, lambda: minimize(budget=3, goal=0)),
        (Status.PATIENCE, 2, lambda: minimize(lambda x: TARGET + 1, patience=1, goal=0)),
        (Status.CALLBACK, 3, lambda: minimize(callback=stop, goal=0)),
        (Status.EXHAUSTED, 4, lambda: minimize(bounds=[mmfbo.Integer(0, 1)] * 2)),
        (Status.RUNNING, 5, seen_by_a_callback),
        (Status.RUNNING, 5, lambda: steps(optimizer(), 2).result()),
        (Status.ERROR, 6, stopped_by_an_error),
        (Status.NO_ANSWER, 7, lambda: minimize(lambda x: None, budget=2)),
        (Status.NO_ANSWER, 7, lambda: optimizer().result()),
    ],
)
def test_the_status_says_why_the_run_stopped(status, code, run):
    result = run()
    assert result.status is status and result.status == code
    assert pickle.loads(pickle.dumps(result)).status is status
    assert Result(**{name: getattr(result, name) for name in RELEASED}).status is status


def test_a_result_built_from_the_released_fields_works_out_the_rest():
    result = minimize(tolerance=0.5, budget=5)
    given = {name: getattr(result, name) for name in RELEASED} | {"message": "mine"}
    built = Result(**given)
    assert built.status is Status.UNKNOWN and Result(**given, status=2).status is Status.PATIENCE
    assert_allclose([built.margin, *built.margins], [result.margin, *result.margins])
    assert (built.met, built.binding, built.bounds) == (result.met, result.binding, None)
    assert_array_equal([built.suspect, built.withdrawn, built.for_explain], np.zeros((3, 5)))
    with pytest.raises(ValueError, match="99 is not a valid Status"):
        Result(**given, status=99)


@pytest.mark.parametrize(
    "twin",
    [
        lambda result: result,
        copy.deepcopy,
        lambda result: pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result)))),
        lambda result: Result(**dataclasses.asdict(result)),
    ],
)
def test_a_new_message_changes_nothing_else(twin):
    result = under_limits()
    changed = dataclasses.replace(twin(result), message="x")
    assert result.margin > 1 and result.withdrawn[1]
    assert_equal(facts(changed), facts(result) | {"message": "x"})
    assert (changed.binding, changed.bounds) == (result.binding, result.bounds)
    assert str(changed) == str(result).replace(result.message, "x")


def test_a_result_that_is_cut_short_by_replace_stays_consistent():
    result = minimize(budget=6)
    rows = {name: getattr(result, name)[:4] for name in ("X", "Y", "g", "notes")}
    short = dataclasses.replace(result, nfev=4, **rows)
    assert_allclose(short.margins, result.margins[:4])
    assert short.withdrawn.shape == (4,) and "nfev: 4" in str(short)


def test_a_pickle_names_no_class_of_the_inner_layers():
    data = pickle.dumps(under_limits())
    assert not [name for name in (b"Origin", b"Target", b"Space", b"Binding") if name in data]
