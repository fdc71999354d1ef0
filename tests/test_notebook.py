"""Results in a notebook and in pandas: tables, the history, and the index of a Series."""

import pickle
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import mmfbo
from mmfbo import plot

T = np.linspace(0, 1, 9)
BOUNDS = {"a": (0, 2), "b": (0, 2)}
INDEXES = {
    "time = 1.25": pd.Index(2.5 * T**0.5, name="time"),
    "year = 2022": pd.Index(range(2020, 2029), name="year"),
    "site = <c>": pd.Index([f"<{letter}>" for letter in "abcdefghi"], name="site"),
    "day = 2024-03-03": pd.date_range("2024-03-01", periods=9, name="day", tz="Europe/Paris"),
}


def line(x):
    return x[0] + x[1] * T


def cells(shown):
    """Return the rows of all the tables that a notebook would show."""
    page = ElementTree.fromstring(f"<div>{shown._repr_html_()}</div>")
    return [[cell.text or "" for cell in row] for row in page.iter("tr")]


def missed_at_the_third_point(target):
    optimizer = mmfbo.Optimizer(BOUNDS, target, rng=0)
    y = np.where(np.arange(9) == 2, 0.5, 0.0)
    optimizer.tell([1, 1], {"u": y / 2, "v": y} if isinstance(target, dict) else y)
    return optimizer.result()


def test_a_result_and_its_limits_show_as_escaped_tables():
    optimizer = mmfbo.Optimizer({"<a>": (0, 2)}, {"p&q": mmfbo.Limit(upper=2)}, rng=0)
    assert ["nfev", "0"] in cells(optimizer.result())
    optimizer.tell([0.5], {"p&q": 1.0})
    result = optimizer.result()
    assert ["<a>", "0.5"] in cells(result)
    header, row, verdict = cells(result.table())
    assert header[:3] == ["name", "limit", "value"] and row[:3] == ["p&q", "<= 2", "1"]
    assert verdict == ["the specification is met"] and row in cells(result)


def test_the_answer_is_read_by_name():
    optimizer = mmfbo.Optimizer({"a": (0, 2), "n": mmfbo.Integer(1, 5)}, T, rng=0)
    assert np.isnan(list(optimizer.result().parameters.values())).all()
    optimizer.tell([1.0, 3], T)
    assert repr(optimizer.result().parameters) == "{'a': 1.0, 'n': 3}"


def test_the_history_is_a_frame_in_which_no_column_hides_another():
    target = {"margin": mmfbo.Limit(lower=1), "a": mmfbo.Limit(upper=9)}
    optimizer = mmfbo.Optimizer({"g": (0, 2), "a": (0, 2)}, target, cost="power", rng=0)
    assert optimizer.result().to_frame().empty
    optimizer.tell([1, 2], {"margin": 3.0, "a": 4.0, "power": 5.0})
    optimizer.tell([0, 1], None, note="no licence")
    result = optimizer.result()
    frame = result.to_frame()
    first = {"g (parameter)": 1, "a": 2, "margin (measure)": 3, "a (measure)": 4, "power": 5}
    first |= {"cost": 5, "g": result.g[0], "margin": result.margins[0]}
    assert frame.iloc[0, :8].to_dict() == first
    assert frame.failed.tolist() == [False, True] and frame.note[1] == "no licence"
    frame.loc[0, "a"] = 7
    assert result.X[0, 1] == 2


def test_the_frame_names_each_corner():
    corners = {"hot": 1.0, "cold": 0.0}
    result = mmfbo.minimize(lambda x, t: line(x) + t, BOUNDS, T, corners=corners, budget=4, rng=0)
    assert tuple(result.to_frame().corner) == result.corner


def test_a_frame_without_pandas_names_it(monkeypatch):
    result = missed_at_the_third_point(np.zeros(9))
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="to_frame needs pandas"):
        result.to_frame()


@pytest.mark.parametrize("words", INDEXES)
@pytest.mark.parametrize("named", [False, True])
def test_the_index_of_a_series_labels_messages_and_plots(words, named):
    series = pd.Series(0.0, INDEXES[words])
    result = missed_at_the_third_point({"u": np.zeros(9), "v": series} if named else series)
    name, label = words.split(" = ")
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert f"at {words}" in repr(each) and words in repr(each.table())
        for draw in (plot.curve, plot.margins):
            ax = draw(each, ax=Figure().subplots())
            (ring,) = (drawn for drawn in ax.lines if drawn.get_label().endswith(f"at {label}"))
            (curve,) = (drawn for drawn in ax.lines if drawn.get_linewidth() == 2)
            assert ax.get_xlabel() == name and ring.get_xdata()[0] == curve.get_xdata()[2]


def test_an_index_changes_no_design_and_reaches_the_explanation():
    series = pd.Series(line([0.7, 1.2]), INDEXES["site = <c>"])
    labelled, plain = (
        mmfbo.minimize(line, BOUNDS, target, budget=10, rng=0)
        for target in (series, series.to_numpy())
    )
    for name in ("X", "g", "grid"):
        np.testing.assert_array_equal(getattr(labelled, name), getattr(plain, name))
    told = pickle.loads(pickle.dumps(mmfbo.explain(labelled)))
    assert cells(told)[:3] == told.table() and told.table()[2][3].endswith("at site = <i>")
    ax = plot.sensitivity(told, ax=Figure().subplots())
    assert [tick.get_text() for tick in ax.get_xticklabels()] == list(series.index)


def test_the_index_outlasts_a_resumed_run_and_stays_out_of_the_checkpoint(tmp_path):
    series = pd.Series(line([0.7, 1.2]) + T**2, INDEXES["year = 2022"])
    options = {"checkpoint": tmp_path / "run.db", "rng": 0}
    first = mmfbo.minimize(line, BOUNDS, series.to_numpy(), budget=4, **options)
    resumed = mmfbo.minimize(line, BOUNDS, series, budget=6, **options)
    np.testing.assert_array_equal(resumed.X[:4], first.X)
    assert "at year = 202" in repr(resumed)
    np.testing.assert_array_equal(mmfbo.Optimizer.load(options["checkpoint"]).result().grid, T)
