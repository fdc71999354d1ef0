"""`mmfbo status` and `mmfbo plot`, with measures, corners and a cost."""

import json

import pytest

from mmfbo import Limit, Optimizer
from tests.cli_support import amplifier, succeed


def test_status_gives_the_cost_and_each_limit_and_names_runs_by_corner(tmp_path, capsys):
    text = succeed(capsys, "status", amplifier(tmp_path)[0])
    lines = [" ".join(line.split()) for line in text.splitlines()]
    assert lines[0] == "evaluations 4 of 20 runs, on 2 designs, 1 failed"
    assert "cost idd = 24 µA, at corner fast" in lines
    assert "goal idd <= 30 µA within the limits, not reached" in lines
    assert "limits name limit over value at margin corner verdict" in lines
    assert "gain >= 20 dB 10 Hz to 1 kHz 24.08 dB 10 Hz +4.08 slow met" in lines
    assert "delay <= 45 ns 50 ns -1 slow not met" in lines
    assert any(line.startswith("failed ") and ".fast no convergence" in line for line in lines)


def test_the_json_has_the_same_rows_and_no_nan(tmp_path, capsys):
    path, result = amplifier(tmp_path)
    facts = json.loads(succeed(capsys, "status", path, "--json"), parse_constant=pytest.fail)
    assert (facts["evaluations"], facts["designs"], facts["cost"]) == (4, 2, result.cost)
    assert facts["specification"]["binding"]["corner"] == "slow"
    gain, delay = facts["limits"]
    assert (gain["met"], delay["met"], delay["at"]) == (True, False, None)
    assert (delay["value"], delay["margin"], delay["corner"]) == (50e-9, result.margin, "slow")
    assert list(delay["by_corner"]) == facts["corners"] and delay["by_corner"]["fast"]["met"]
    for run in facts["failed"] + facts["pending"]:
        assert run["id"].endswith(f".{run['corner']}") and list(run["parameters"]) == ["w"]


def test_a_campaign_with_corners_is_plotted(tmp_path, capsys):
    succeed(capsys, "plot", amplifier(tmp_path)[0], "-o", tmp_path / "amp.svg")
    drawing = (tmp_path / "amp.svg").read_text(encoding="utf-8")
    assert "slow (worst)" in drawing and "idd (A)" in drawing


def test_measures_alone_have_only_their_progress(tmp_path, capsys):
    optimizer = Optimizer({"a": (0, 1)}, {"pm": Limit(lower=60)}, checkpoint=tmp_path / "run.db")
    optimizer.tell([0.5], {"pm": 61})
    succeed(capsys, "plot", tmp_path / "run.db", "-o", tmp_path / "run.svg")
    assert (tmp_path / "run.svg").read_text(encoding="utf-8").count('id="axes_') == 1
    succeed(capsys, "report", tmp_path / "run.db")
    assert (tmp_path / "run.html").read_text(encoding="utf-8").count("<img") == 1
