"""Limits, transforms, guesses and part values, from the campaign's file to status and export."""

import csv
import io
import json

import numpy as np
import pytest
from cli_support import campaign, edit, refuse, stored, succeed
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import NonlinearConstraint

from mmfbo import Choice, Limit, Optimizer, Real
from mmfbo._cli import main
from mmfbo._cli.config import read_config

INF = np.inf
LIMITS = """[target]
grid = { start = 0, stop = 4, points = 5 }
unit = "V"
grid_unit = "s"
[[target.limits]]
lower = -1
upper = 1
over = [0, 1]
[[target.limits]]
upper = [-2, -4]
over = [2, 4]
"""
PARTS = """[parameters]
a = { series = "E24", low = 1e-9, high = 1e-7 }
b = { low = 0.1, high = 1, step = 0.1 }
n = { choices = [8, 2, 4] }
k = 3
[x0]
a = 4.7e-9
b = 0.3
n = 4
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tell(capsys, path, content, *flags):
    path.with_name("y.csv").write_text(content, encoding="utf-8")
    name = succeed(capsys, "ask", path).split()[0]
    return succeed(capsys, "tell", path, name, "y.csv", *flags)


def status(capsys, path):
    return json.loads(succeed(capsys, "status", path, "--json"))


def exported(capsys, path, *flags):
    return list(csv.DictReader(io.StringIO(succeed(capsys, "export", path, *flags))))


def sides(path):
    result = read_config(path).optimizer(None).result()
    return [result.lower, result.upper]


def test_flat_and_sloped_limits(tmp_path):
    curve = read_config(campaign(tmp_path, target=LIMITS)).curves["curve"]
    assert curve.target == [Limit(-1, 1, over=(0, 1)), Limit(upper=(-2, -4), over=(2, 4))]


def test_a_mask_from_a_file_with_a_step_a_gap_and_an_early_end(tmp_path):
    (tmp_path / "mask.csv").write_text("t;min;max\n0;-1;1\n2;-1;3\n2;;-4\n4;;-6\n")
    target = """[[target.limits]]
    lower = { file = "mask.csv", column = "min" }
    upper = { file = "mask.csv", column = "max" }
    """
    path = campaign(tmp_path, target=f"[target]\ngrid = [0, 1, 1.5, 3, 4, 5]\n{target}")
    assert_allclose(sides(path), [[-1, -1, -1, -INF, -INF, -INF], [1, 2, 2.5, -5, -6, INF]])
    assert tmp_path / "mask.csv" in read_config(path).own_files()


def test_a_mask_may_give_the_grid_and_is_judged_between_its_points(tmp_path, capsys):
    (tmp_path / "mask.csv").write_text("0 1\n2 1\n2 -4\n4 -6\n")
    path = campaign(tmp_path, target='[[target.limits]]\nupper = { file = "mask.csv" }')
    assert "margin +0.5;" in tell(capsys, path, "0 0\n1 0.5\n2 -9\n4 -9\n")
    assert "margin -0.25;" in tell(capsys, path, "0 0\n2 -9\n3 -4.75\n4 -9\n")


def test_a_notch_that_the_grid_misses_earns_a_warning(tmp_path, capsys):
    (tmp_path / "mask.csv").write_text("0 1\n1.4 1\n1.5 -9\n1.6 1\n3 1\n")
    target = '[target]\ngrid = [0, 1, 2, 3]\nlimits = [{ upper = { file = "mask.csv" } }]'
    assert main(["status", str(campaign(tmp_path, target=target))]) == 0
    assert "mask.csv is stricter at 1.5" in capsys.readouterr().err


def test_limits_beside_a_plain_target_on_one_curve(tmp_path):
    target = "[target]\nvalue = 1\ntolerance = 2\ngrid = [0, 1, 2]\nignore = [[2, 2]]\n"
    path = campaign(tmp_path, target=target + "limits = [{ upper = 2, over = [1, 2] }]")
    assert_array_equal(sides(path), [[-1, -1, -INF], [3, 2, 2]])


def test_status_and_export_say_which_limit_binds_where(tmp_path, capsys):
    path = campaign(tmp_path, target=LIMITS)
    # Inside at every grid point, and outside between two; a solver repeats a time stamp.
    tell(capsys, path, "0 0\n1 0\n2 -9\n2.5 -2.25\n2.5 -9\n4 -9\n")
    binding = {"curve": "curve", "at": 2.5, "side": "upper", "bound": -2.5, "value": -2.25}
    expected = {"met": False, "margin": -0.25, "binding": {**binding, "limit": 2}}
    assert status(capsys, path)["specification"] == expected
    text = succeed(capsys, "status", path)
    assert "not met; margin -0.25" in text
    assert "-2.25 V against the upper limit -2.5 V at 2.5 s" in text
    for start in (0.5, 0.25):
        tell(capsys, path, f"{start}\n0\n-9\n-9\n-9\n")
    assert status(capsys, path.with_suffix(".db"))["specification"]["met"]
    rows = [(row["status"], row["g"], row["margin"]) for row in exported(capsys, path)]
    assert rows == [
        ("done", "1.5625", "-0.25"),
        ("done", "0.25", "0.5"),
        ("best", "0.0625", "0.75"),
    ]
    limits = [(row["lower"], row["upper"]) for row in exported(capsys, path, "--curves")]
    assert limits == [("-1", "1"), ("-1", "1"), ("", "-2"), ("", "-3"), ("", "-4")]


def test_a_curve_that_ends_early_never_meets_the_goal(tmp_path, capsys):
    path = campaign(tmp_path, top="goal = 1", target=LIMITS)
    (tmp_path / "y.csv").write_text("0 0\n1 0\n2 -9\n3 -9\n")
    name = succeed(capsys, "ask", path).split()[0]
    assert "--partial" in refuse(capsys, "tell", path, name, "y.csv")
    assert "reached" not in succeed(capsys, "tell", path, name, "y.csv", "--partial")
    assert not status(capsys, path)["specification"]["met"]


def test_a_run_that_ends_early_informs_the_search(tmp_path, capsys):
    path = campaign(tmp_path, before="print('0 1\\n0.5 1'); sys.exit(0)")
    assert main(["run", str(path), "--budget", "2", "--quiet"]) == 0
    assert capsys.readouterr().err.count("warning: a curve ends before the grid") == 1
    assert np.isfinite(stored(path).result().Y).sum(axis=1).tolist() == [6, 6]


def test_a_target_of_two_rows_earns_a_warning(tmp_path, capsys):
    path = campaign(tmp_path)
    (tmp_path / "target.csv").write_text("f,gain\n1e4,0\n1e6,0\n")
    f = np.linspace(1e4, 1e6, 200)
    np.savetxt("y.csv", np.column_stack([f, -np.sin(np.linspace(0, np.pi, 200))]))
    assert main(["tell", str(path), "new", "y.csv", "--set=a=0", "--set=b=0"]) == 0
    (warning,) = capsys.readouterr().err.splitlines()
    assert "only two points are checked" in warning and "[[target.limits]]" in warning


def test_complex_curves_under_limits_beside_a_plain_target(tmp_path, capsys):
    target = """[targets.gain]
    grid = [1, 2]
    output = { column = [1, 2] }
    limits = [{ upper = 0 }]
    [targets.delay]
    grid = [1, 2]
    value = 5
    tolerance = 4
    output = { column = 3 }
    """
    path = campaign(tmp_path, target=target)
    (tmp_path / "y.csv").write_text("1 0 0.1 5\n2 -0.01 0 6\n")
    words = "tell", path, "new", "y.csv", "--set=a=0", "--set=b=0"
    assert "set targets.gain.transform" in refuse(capsys, *words)
    edit(path, "limits =", 'transform = "db"\nlimits =')
    assert "margin +0.75" in succeed(capsys, *words)
    result = stored(path).result()
    assert_allclose([result.Y[0], result.curve], [[0.1j, -0.01, 5, 6], [-20, -40, 5, 6]])
    first = list(exported(capsys, path, "--curves")[0].items())
    assert first[-2:] == [(first[-2][0], "0"), (f"{first[-2][0]} (im)", "0.1")]


@pytest.mark.parametrize(("transform", "g"), [("", 4), ("transform = 'abs'", 0)])
def test_a_complex_target_from_a_file(tmp_path, capsys, transform, g):
    path = campaign(tmp_path, target=f"[target]\nfile = 'z.txt'\n{transform}")
    (tmp_path / "z.txt").write_text("1\t(0dB,90°)\n2\t(0dB,0°)\n", encoding="utf-8")
    tell(capsys, path, "1 0 -1\n2 1 0\n", "--column", "1,2")
    assert status(capsys, path)["best"]["g"] == pytest.approx(g)


def test_a_typed_column_that_is_also_a_name_is_refused(tmp_path, capsys):
    path = campaign(tmp_path)
    (tmp_path / "y.csv").write_text("x-axis,2,3\nsecond,Volt,Volt\n0,0.2,0.3\n1,0.2,0.3\n")
    words = "tell", path, "new", "y.csv", "--set=a=0", "--set=b=0", "--column"
    assert "--column 2 is ambiguous" in refuse(capsys, *words, 2)
    for column in ("name:2", "place:2"):
        succeed(capsys, *words, column)
    assert stored(path).result().Y[:, 0].tolist() == [0.2, 0.3]


def test_parts_and_the_guess_come_exactly_as_typed(tmp_path, capsys):
    path = campaign(tmp_path, parameters=PARTS, args="'{{n}}', '{{k}}'", more="templates = ['in']")
    (tmp_path / "in").write_text("{{a}} {{b}} {{n}} {{k}}")
    assert list(read_config(path).parameters.values())[:3] == [
        Choice.series("E24", 1e-9, 1e-7),
        Real(0.1, 1, step=0.1),
        Choice([2, 4, 8]),
    ]
    first, *others = json.loads(succeed(capsys, "ask", path, "-n", 4, "--json"))
    assert first["parameters"] == {"a": 4.7e-9, "b": 0.3, "n": 4, "k": 3}
    succeed(capsys, "run", path, "--budget", 4)
    assert (tmp_path / "fit.runs" / first["id"] / "in").read_text() == "4.7e-09 0.3 4 3"
    for design in others:
        a, b, n, _ = (tmp_path / "fit.runs" / design["id"] / "in").read_text().split()
        assert (a, b) == (f"{float(a):.2g}", f"{float(b):.1f}") and n in "248"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lower = -1", "lower = 2", "target.limits[1]: Limit(lower=2.0"),
        ("lower = -1", "low = -1", "did you mean 'lower'"),
        ("lower = -1", "lower = '-1'", "target.limits[1].lower must be a number"),
        ("over = [0, 1]", "over = [7, 9]", "lies outside the grid"),
        ("over = [0, 1]", "over = 1", "over must be a range"),
        ("upper = 1", "upper = { file = 'far.csv' }", "same unit"),
        ('unit = "V"', "transform = 'dB'", '"db", "phase" or "degrees"'),
        ('unit = "V"', "tolerance = 1", "in each limit's table"),
        ("grid = { start", "# { start", "target.grid is missing"),
        ('"E24"', '"E25"', "no series 'E25'"),
        ("[8, 2, 4]", "[8, 'a']", "choices must be a list of numbers"),
        ("[8, 2, 4]", "[8, 4], low = 1", "parameters.n.low does not go with choices"),
        ("step = 0.1", "step = 0.1, integer = true", "integer does not go with step"),
        ("a = 4.7e-9", "a = 4.8e-9", "the nearest is 4.7e-09"),
        ("b = 0.3", "b = 3", "outside the bounds"),
        ("b = 0.3", "", "x0.b is missing"),
        ("b = 0.3", "B = 0.3", "did you mean 'b'"),
        ("k = 3", "k = { low = 3, high = 3, spread = '5' }", "spread must be"),
        ("k = 3", f"k = {'[' * 2000}", "not valid TOML"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(tmp_path, capsys, old, new, message):
    path = campaign(tmp_path, parameters=PARTS, target=LIMITS)
    (tmp_path / "far.csv").write_text("100 1\n200 1\n")
    edit(path, old, new)
    assert message in refuse(capsys, "status", path)


def test_a_curve_without_a_tolerance_beside_one_with_earns_a_warning(tmp_path, capsys):
    target = "[targets.u]\nfile = 'target.csv'\ntolerance = 1\n[targets.v]\nfile = 'target.csv'"
    assert main(["status", str(campaign(tmp_path, target=target))]) == 0
    assert "warning: tolerance lacks ['v']" in capsys.readouterr().err


def test_status_says_whether_the_search_still_gains(tmp_path, capsys):
    path = campaign(tmp_path, top="patience = 2\nn_init = 3")
    optimizer = read_config(path).optimizer(path.with_suffix(".db"))
    for count, a in enumerate([0.2, 0.3, 0.5, 0.1, 0.0], 1):
        optimizer.tell([a, 0.3], a + 0.3 * np.linspace(0, 1, 11))
        assert status(capsys, path)["gaining"] == (count < 5)
    assert "no gain that matters in the last 2" in succeed(capsys, "status", path)


def test_a_checkpoint_with_a_nonlinear_constraint_can_be_looked_at(tmp_path, capsys):
    disc = NonlinearConstraint(lambda x: x @ x, 0, 0.5)
    optimizer = Optimizer([(0, 1)] * 2, [1, 1], constraints=disc, checkpoint="run.db")
    for x in ([0.1, 0.2], [0.4, 0.5], [0.9, 0.9]):
        optimizer.tell(x, x)
    assert status(capsys, "run.db")["best"]["parameters"] == {"x0": 0.4, "x1": 0.5}
    assert [row["status"] for row in exported(capsys, "run.db")] == ["done", "best", "done"]
    pytest.importorskip("matplotlib")
    succeed(capsys, "plot", "run.db", "-o", "run.svg")
    assert "<svg" in (tmp_path / "run.svg").read_text(encoding="utf-8")
