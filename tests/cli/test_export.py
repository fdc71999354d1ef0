import csv
import io

import numpy as np
import pytest
from cli_support import campaign, line, refuse, stored, succeed
from numpy.testing import assert_array_equal

import mmfbo
from mmfbo import read_curve
from mmfbo._cli import main
from mmfbo._cli.render.cells import as_text


@pytest.fixture
def path(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = campaign(tmp_path, parameters='[parameters]\nMAR1 = [-1, 0]\n"µ" = [0, 1]\ng = 2')
    (tmp_path / "y.csv").write_text(line(0.5, 1 / 3))
    succeed(capsys, "tell", path, "new", "y.csv", "--set", "MAR1=-0.1", "--set", "µ=0.25")
    failed = succeed(capsys, "ask", path, "-n", 2).split()[0]
    succeed(capsys, "tell", path, failed, "--failed", "--note", '=1+1\n"two", lines')
    return path


@pytest.mark.parametrize(
    "text",
    ["=A1", "+x", "-x", "@x", " =x", "＝x", "007", "1e5", "1-2", "SEPT2", "Dec-1", "Mär 3", "TRUE"],
)
def test_what_a_spreadsheet_would_convert_is_marked_as_text(text):
    assert as_text(text) == f"'{text}"


@pytest.mark.parametrize("text", ["R1", "width (nm)", "margin", "µ", "from -1, -2", ""])
def test_other_text_is_left_alone(text):
    assert as_text(text) == text


def test_no_formula_hides_behind_another_separator():
    assert as_text("a;=1+1\t=2\n=3") == "a;'=1+1 =2 | =3"


@pytest.mark.parametrize("flags", [[], ["--decimal-comma"]])
@pytest.mark.parametrize(
    "note",
    ["a;-1 +SUM(A1:A9);b", "a,-1 +SUM(A1:A9),b", "a;-1,+A1", "a,+2;-A1", 'a;"\u00a0=A1', "a,＝A1"],
)
def test_a_note_is_text_under_either_separator(path, capsys, note, flags):
    succeed(capsys, "tell", path, "new", "--failed", "--set=MAR1=0", "--set=µ=0", f"--note={note}")
    row = succeed(capsys, "export", path, *flags).splitlines()[3]
    for separator in ",;":
        cells = [cell.strip('" \u00a0') for cell in row.split(separator) if "A1" in cell]
        assert cells and not any(cell.startswith(tuple("=＝+-@")) for cell in cells)


def test_the_evaluations(path, capsys):
    header, best, failed, pending = csv.reader(io.StringIO(succeed(capsys, "export", path)))
    assert header == ["evaluation", "id", "status", "'MAR1", "µ", "g (parameter)", "g", "note"]
    assert best[2:6] == ["best", "-0.1", "0.25", "2"]
    assert float(best[6]) == stored(path).result().fun
    assert (failed[2], *failed[6:]) == ("failed", "", '\'=1+1 | "two", lines')
    assert pending[2] == "pending"


@pytest.mark.parametrize("flags", [[], ["--decimal-comma"]])
def test_the_curves_read_back_exactly(path, capsys, flags):
    for _ in range(2):
        succeed(capsys, "export", path, "--curves", "-o", "out.csv", *flags)
    result = stored(path).result()
    curve = read_curve("out.csv", grid_column="grid", column="best")
    assert_array_equal(curve, [result.grid, result.curve])


@pytest.mark.parametrize(
    "name", ["fit.toml", "fit.db", "target.csv", "model.py", "link.csv", "fit.runs/a.csv"]
)
def test_the_campaigns_own_files_are_never_replaced(path, capsys, name):
    path.with_name("link.csv").hardlink_to("target.csv")
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    assert "belongs to the campaign" in refuse(capsys, "export", path, "-o", name, "--force")
    assert "belongs to the campaign" in refuse(capsys, "plot", path, "-o", name)
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before


def test_another_file_is_replaced_only_by_force(path, capsys):
    assert "--force" in refuse(capsys, "export", path, "-o", "y.csv")
    succeed(capsys, "export", path, "-o", "y.csv", "--force")
    assert path.with_name("y.csv").read_bytes().startswith(b"\xef\xbb\xbfevaluation")


def test_an_export_names_the_runs_that_only_seem_to_pass(tmp_path, capsys):
    path, t = tmp_path / "run.db", np.linspace(0, 1, 101)
    opt = mmfbo.Optimizer([(0, 1)], mmfbo.Limit(upper=1), grid=t[::10], checkpoint=path)
    peak = 5 * np.exp(-(((t - 0.55) / 0.015) ** 2))
    runs = [(t, 0.1 * t), (t, peak), (t[:-5], 0.2 * t[:-5]), (t, 2 + t)]
    opt.tell([[0.1], [0.4], [0.7], [0.9]], runs)
    assert main(["export", str(path)]) == 0
    assert "seem to pass in the export, but do not: 2, 3;" in capsys.readouterr().err
