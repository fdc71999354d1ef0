import runpy
from pathlib import Path

import numpy as np
import pytest

from mmfbo import problems

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data" / "vpi"
example = runpy.run_path(str(ROOT / "examples" / "vpi_fit.py"))
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason=f"no measured uptake in {DATA}")


def write_uptake(folder, phase, seconds, uptake):
    np.savetxt(
        folder / f"exp_{phase}_130c_8.7torr_483nm.csv",
        np.column_stack([np.sqrt(seconds), uptake]),
        delimiter=",",
        header="root_time,mass_uptake",
        comments="",
        encoding="utf-8-sig",
    )


@pytest.fixture
def folder(tmp_path):
    """Files laid out as the authors' are, holding the model's own curve."""
    vpi = problems.get("vpi")
    write_uptake(tmp_path, "sorption", vpi.grid[:121], vpi.target[:121])
    write_uptake(tmp_path, "desorption", vpi.grid[120:] - 62_500, vpi.target[120:])
    np.savetxt(tmp_path / "best_design.txt", [1.65e-10, 4.436e-3, 5.656e-3, 1150, 1])
    return tmp_path


def printed_errors(capsys):
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    return {row[0]: float(row[1].replace(",", "")) for row in rows if row[0] != "seed"}


def test_the_two_phases_join_on_the_problems_grid(folder):
    problem = example["measured_problem"](folder)
    assert problem.grid[0] == pytest.approx(625) and problem.grid[-1] == 120_000
    np.testing.assert_allclose(problem(example["published_design"](folder)), problem.target)


def test_a_missing_or_short_file_is_named(folder, capsys):
    with pytest.raises(SystemExit):
        example["main"]([str(folder / "absent")])
    assert "exp_sorption" in capsys.readouterr().err
    write_uptake(folder, "desorption", [0, 25, 100], [3, 2, 1])
    with pytest.raises(SystemExit):
        example["main"]([str(folder)])
    assert "ends at 100 s" in capsys.readouterr().err


def test_the_fit_recovers_a_curve_of_the_model(folder, capsys):
    example["main"]([str(folder), "--seeds", "2"])
    errors = printed_errors(capsys)
    assert errors["published"] == 0
    assert errors["median"] < 300


@needs_data
def test_the_published_fit_has_its_known_worst_error():
    problem = example["measured_problem"](DATA)
    error = np.abs(problem(example["published_design"](DATA)) - problem.target).max()
    assert error == pytest.approx(3730, rel=0.02)


@needs_data
def test_the_measured_fit_more_than_halves_it(capsys):
    example["main"]([str(DATA), "--seeds", "5"])
    assert printed_errors(capsys)["median"] <= 1700
