import json
import sys

import numpy as np
import pytest
from cli_support import campaign, edit, refuse, stored, succeed
from numpy.testing import assert_allclose
from scipy.stats import norm

from mmfbo._cli import main

PARAMETERS = '[parameters]\na = { low = 0, high = 1, spread = "1%" }\nb = [0, 1]\n'


def test_it_spends_a_budget_of_its_own_and_the_checkpoint_keeps_it(tmp_path, capsys):
    path = campaign(tmp_path, top="budget = 12", parameters=PARAMETERS)
    assert "no answer to explain" in refuse(capsys, "explain", path)
    succeed(capsys, "run", path)
    table = succeed(capsys, "explain", path, "--budget", 6, "--workers", 2)
    assert "0.59 to 0.61" in table and "6 further evaluations" in table
    assert stored(path).result().for_explain.sum() == 6

    before = path.with_suffix(".db").read_bytes()
    facts = json.loads(succeed(capsys, "explain", path, "--json", "--spread", "a=0.01"))
    assert facts["pass_rate"] == pytest.approx(2 * norm.cdf(1) - 1, abs=0.02)
    assert facts["sensitivity"]["b"] == pytest.approx(facts["grid"], abs=0.01)
    assert facts["spread"] == {"a": 0.01, "b": 0} and facts["nfev"] == 0
    assert facts["stderr"] == {"a": None, "b": None} and facts["reduced_chi2"] is None
    assert path.with_suffix(".db").read_bytes() == before

    assert "pass rate" not in succeed(capsys, "explain", path.with_suffix(".db"))
    assert "[simulator]" in refuse(capsys, "explain", path.with_suffix(".db"), "--budget", 2)
    assert "add --budget" in refuse(capsys, "explain", path, "--workers", 2)
    assert "names ['c']" in refuse(capsys, "explain", path, "--spread", "c=1")


def test_a_fit_has_its_errors_in_the_table_the_json_and_the_report(tmp_path, capsys):
    path = campaign(tmp_path, top='budget = 12\nloss = "squares"')
    succeed(capsys, "run", path)
    table = succeed(capsys, "explain", path, "--budget", 4)
    assert "0.6000 ± 0.0056" in table and "on 9 degrees of freedom" in table
    facts = json.loads(succeed(capsys, "explain", path, "--json"))
    true = 0.01**2 * np.linalg.inv([[11, 5.5], [5.5, 3.85]])
    assert_allclose([facts["covariance"][name] for name in "ab"], true, rtol=0.01)
    assert facts["stderr"] == pytest.approx({"a": 0.00564, "b": 0.00953}, rel=0.01)
    assert facts["reduced_chi2"] < 1e-6 and facts["degrees_of_freedom"] == 9
    assert "drop the spread" in refuse(capsys, "explain", path, "--spread", "a=1%", "--budget", 2)
    succeed(capsys, "report", path)
    assert "0.6000 ± 0.0056" in path.with_suffix(".html").read_text(encoding="utf-8")
    succeed(capsys, "plot", path, "-o", tmp_path / "fit.png")


CONFLICTING = """
seed = 0
budget = 12
cost = "power"
[parameters]
w = [0.5, 2]
[corners]
slow = { k = 0.8 }
fast = { k = 1.25 }
[measures]
speed = { lower = 1.2, tolerance = 0.1 }
power = { upper = 1.5, tolerance = 0.1 }
[simulator]
command = ['PYTHON', '-S', '-c', 'y = {{w}} * {{k}}; print("speed =", y); print("power =", y)']
"""


def test_it_names_conflicts_over_corners_and_then_prices(tmp_path, capsys):
    path = tmp_path / "stage.toml"
    path.write_text(CONFLICTING.replace("PYTHON", sys.executable))
    main(["run", str(path), "--quiet"])
    capsys.readouterr()
    assert "speed ≥ 1.2 (slow) must give" in succeed(capsys, "explain", path, "--budget", 4)
    assert stored(path).result().for_explain.sum() == 4
    speed, power = json.loads(succeed(capsys, "explain", path, "--json"))["conflicts"]
    assert (speed["corner"], power["corner"], power["at"]) == ("slow", "fast", None)
    assert speed["alone_is_enough"] and power["alone_is_enough"]
    assert_allclose([speed["alone"], power["alone"]], [0.24, 0.375], rtol=0.02)

    edit(path, "upper = 1.5", f"upper = {1.5 + power['alone']}")
    succeed(capsys, "run", path, "--budget", 22)
    facts = json.loads(succeed(capsys, "explain", path, "--json"))
    assert facts["conflicts"] == [] and facts["cost_sensitivity"]["w"] == pytest.approx(1.25, 0.01)
    assert facts["prices"][0]["per_unit"] == pytest.approx(1.25 / 0.8, rel=0.01)
