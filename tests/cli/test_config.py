import numpy as np
import pytest
from cli_support import campaign, edit, refuse, succeed
from numpy.testing import assert_allclose, assert_array_equal

from mmfbo import Integer, Real
from mmfbo._cli.config import read_config


def test_every_kind_of_parameter(tmp_path):
    parameters = """[parameters]
    z = [0, 1]
    a = { low = 1e-3, high = 1, log = true }
    n = { low = 1, high = 9, integer = true }
    k = 4
    c = 0.5
    """
    assert list(read_config(campaign(tmp_path, parameters=parameters)).parameters.items()) == [
        ("z", Real(0, 1)),
        ("a", Real(1e-3, 1, log=True)),
        ("n", Integer(1, 9)),
        ("k", Integer(4, 4)),
        ("c", Real(0.5, 0.5)),
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_file_may_come_from_any_editor(tmp_path, encoding, end):
    path = campaign(tmp_path, top="budget = 7  # µs")
    path.write_bytes(path.read_text("utf-8").replace("\n", end).encode(encoding))
    assert read_config(path).budget == 7


def test_tolerance_from_a_column_and_ignored_gaps(tmp_path):
    target = """[target]
    file = "band.csv"
    column = "y"
    tolerance = { column = "band" }
    ignore = [[0.5, 1.5]]
    """
    path = campaign(tmp_path, target=target)
    (tmp_path / "band.csv").write_text("t;y;band\n0;1;0,5\n1;;0,5\n2;3;0,25\n")
    curve = read_config(path).curves["curve"]
    assert_array_equal(curve.tolerance, [0.5, np.inf, 0.25])
    assert_array_equal(curve.target, [1, 2, 3])
    edit(path, "[[0.5, 1.5]]", "[[5, 6]]")
    with pytest.raises(ValueError, match="no value at 1;"):
        read_config(path)


def test_a_grid_resamples_the_target(tmp_path):
    target = '[target]\nfile = "target.csv"\ngrid = {start=0.01, stop=1, points=3, log=true}'
    curve = read_config(campaign(tmp_path, target=target)).curves["curve"]
    assert_allclose([curve.grid, curve.target], [[0.01, 0.1, 1], [0.603, 0.63, 0.9]])


def test_a_missing_grid_is_never_guessed(tmp_path):
    path, bare = campaign(tmp_path), tmp_path / "bare.txt"
    bare.write_text("0.5\n0.25\n")
    (tmp_path / "target.csv").write_text("2 0.5\n1 0.25\n")
    with pytest.raises(ValueError, match="order is not clear"):
        read_config(path).curves["curve"].read(bare)
    edit(path, "target.csv", "bare.txt")
    with pytest.raises(ValueError, match="no grid"):
        read_config(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budjet", "did you mean 'budget'"),
        ("budget = 5", "", "--budget"),
        ("budget = 5", "budget = 0", "budget must be a whole number"),
        ("budget = 5", "budget = true", "budget must be a whole number"),
        ("budget = 5", "budget = 50000", "limit"),
        ("seed = 0", "method = 'best'", "method must be"),
        ("seed = 0", "goal = -1", "goal must be"),
        ("tolerance = 0.01", "tolerence = 0.01", "'target.tolerence'; did you mean"),
        ("tolerance = 0.01", "goal = 1", "above the first [table]"),
        ("tolerance = 0.01", "loss = 'squares'", "above the first [table]"),
        ("tolerance = 0.01", "noisy = true", "above the first [table]"),
        ("tolerance = 0.01", "checkpoint = 'a.db'", "above the first [table]"),
        ("tolerance = 0.01", "tolerance = 0,01", "like 0.5"),
        ("tolerance = 0.01", "tolerance = '0.01'", "target.tolerance must be a number"),
        ("tolerance = 0.01", "tolerance = -1", "tolerance must be positive"),
        ("tolerance = 0.01", "column = 1.5", "target.column must be"),
        ("tolerance = 0.01", "lines = 3", "lines must be"),
        ("tolerance = 0.01", "grid = [0, 2]", "never extrapolated"),
        ("tolerance = 0.01", "output = '../y.csv'", "own folder"),
        ('"target.csv"', '"absent.csv"', "absent.csv: No such file"),
        ('"target.csv"', r'"C:\data\y.csv"', "single quotes"),
        ('"target.csv"', r'"y\u0000.csv"', "target.file must be text without a NUL"),
        ('file = "target.csv"', "value = 1", "target.grid is missing"),
        ("a = [0, 1]", "a = [1, 0]", "parameters.a: bounds need low <= high"),
        ("a = [0, 1]", "a = [0, 1, 2]", "parameters.a must be"),
        ("a = [0, 1]", "a = {low = 0, high = 1, log = true}", "low > 0"),
        ("a = [0, 1]", "a = {low = 0, high = 1, step = 2}", "parameters.a: step=2 is longer"),
        ("a = [0, 1]", "a = {low = 0, high = 1, stepp = 2}", "did you mean 'step'"),
        ("[target]", "[[constraints]]\nsum = {c = 1}\nhigh = 1\n[target]", "not a parameter"),
        ("[target]", "[[constraints]]\nsum = {a = 1}\n[target]", "needs low, high"),
        ("{{a}}", "{a}", "double braces"),
        ("{{a}}", "{{A}}", "did you mean 'a'"),
        ("{{a}}", "{{a:d}}", "format"),
        ("command = [", "command = 'python3 model.py' #", "a list"),
        ("command = [", "command = ['python3 model.py', ", "its own item"),
        ("command = [", "command = ['no-such-simulator', ", "no such program"),
        ("command = [", "command = ['./model.py', ", "not executable"),
        ("command = [", "templates = ['absent.in']\ncommand = [", "absent.in"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_files(tmp_path, capsys, old, new, message):
    path = campaign(tmp_path, top="budget = 5")
    edit(path, old, new)
    before = set(tmp_path.iterdir())
    assert message in refuse(capsys, "run", path)
    assert set(tmp_path.iterdir()) == before


def test_looking_creates_nothing(tmp_path, capsys):
    path = campaign(tmp_path)
    assert "no evaluation" in succeed(capsys, "status", path)
    assert succeed(capsys, "export", path) == "evaluation,id,status,a,b,g,note\n"
    assert "nothing to plot" in refuse(capsys, "plot", path)
    assert not path.with_suffix(".db").exists()


def test_spreads_units_and_labels(tmp_path):
    parameters = """[parameters]
    a = { low = -9, high = 1, spread = "5%", unit = "mm" }
    b = { low = 0, high = 1, spread = 0.25 }
    c = [0, 1]
    """
    target = """[target]
    value = 0
    grid = { start = 1, stop = 1e3, points = 7, log = true }
    label = "gain"
    unit = "dB"
    grid_unit = "Hz"
    """
    config = read_config(
        campaign(tmp_path, top="patience = 9", parameters=parameters, target=target)
    )
    assert config.spreads == {"a": "5.0%", "b": 0.25}
    assert (config.patience, config.units) == (9, {"a": "mm"})
    curve = config.curves["curve"]
    assert (curve.x_label, curve.y_label, curve.log_grid) == ("Hz", "gain (dB)", True)
    assert not read_config(campaign(tmp_path)).curves["curve"].log_grid
