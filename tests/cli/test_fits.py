"""A campaign's file with `loss`, and measured files with replicates."""

import json

import naive_losses
import numpy as np
import pytest
from cli_support import campaign, edit, refuse, stored, succeed
from numpy.testing import assert_allclose, assert_array_equal

import mmfbo

TIMES = np.tile([0, 0.25, 0.5, 1], 3)
VALUES = (0.6 + 0.3 * TIMES + np.random.default_rng(0).normal(0, 0.01, 12)).round(2)
SIGMA = np.repeat([0.01, 0.02, 0.04], 4)
WITH_SIGMA = '[target]\nfile = "target.csv"\ncolumn = "y"\ntolerance = { column = "sigma" }\n'


def fit(folder, order=slice(None), *, loss="squares", target=WITH_SIGMA):
    path = campaign(folder, top=f'loss = "{loss}"\nbudget = 8', target=target)
    rows = np.c_[TIMES, VALUES, SIGMA][order]
    np.savetxt(folder / "target.csv", rows, "%g", ",", header="t,y,sigma", comments="")
    return path


@pytest.mark.parametrize("order", [slice(None), TIMES.argsort(kind="stable")])
def test_every_row_counts_with_its_own_deviation(tmp_path, capsys, order):
    path = fit(tmp_path, order)
    succeed(capsys, "run", path)
    result = stored(path).result()
    assert_array_equal(result.grid, TIMES[order])
    assert_allclose(result.x, np.polyfit(TIMES, VALUES, 1, w=1 / SIGMA)[::-1], atol=1e-5)
    text = succeed(capsys, "status", path)
    assert "the mean square" in text and "tolerance" not in text and "at worst" not in text
    assert json.loads(succeed(capsys, "status", path, "--json"))["loss"] == "squares"


def test_a_row_that_is_written_twice_is_a_replicate(tmp_path):
    (tmp_path / "y.csv").write_text("t,y\n0,1\n0,1\n1,2\n1,3\n")
    assert np.array(mmfbo.read_curve(tmp_path / "y.csv", replicates=True)).tolist() == [
        [0, 0, 1, 1], [1, 1, 2, 3]
    ]  # fmt: skip


def test_an_ignored_range_gives_no_tolerance(tmp_path, capsys):
    target = '[target]\nfile = "target.csv"\ncolumn = "y"\nignore = [[0.2, 0.3]]\n'
    path = fit(tmp_path, loss="soft_l1", target=target)
    succeed(capsys, "run", path)
    result = stored(path).result()
    misfit = (result.curve - VALUES)[TIMES != 0.25]
    assert result.fun == pytest.approx(naive_losses.score(misfit, "self_scaled") ** 2)


def test_a_measurement_may_have_the_targets_rows(tmp_path, capsys):
    path = fit(tmp_path)
    np.savetxt(tmp_path / "run.csv", np.c_[TIMES, VALUES + SIGMA], "%g", ",")
    design = json.loads(succeed(capsys, "ask", path, "--json"))[0]
    succeed(capsys, "tell", path, design["id"], tmp_path / "run.csv")
    assert stored(path).result().fun == pytest.approx(1)


@pytest.mark.parametrize("wide", [True, False])
def test_an_export_imports_again(tmp_path, capsys, wide):
    path, again = fit(tmp_path), tmp_path / "again.toml"
    succeed(capsys, "run", path)
    again.write_text(path.read_text())
    runs, curves = tmp_path / "runs.csv", tmp_path / "curves.csv"
    succeed(capsys, "export", path, "-o", runs, *["--wide"] * wide)
    succeed(capsys, "export", path, "-o", curves, "--curves")
    succeed(capsys, "import", again, runs, *["--curves", curves] * (not wide))
    assert_array_equal(stored(again).result().g, stored(path).result().g)


def test_mistakes_are_named(tmp_path, capsys):
    path = fit(tmp_path, TIMES.argsort(kind="stable"), loss="l2")
    assert '"max", "squares" or "soft_l1"' in refuse(capsys, "run", path)
    edit(path, '"l2"', '"max"')
    assert 'loss = "squares"' in refuse(capsys, "run", path)
    edit(path, '"max"', '"squares"\nmethod = "paper"')
    assert "method='paper'" in refuse(capsys, "run", path)
