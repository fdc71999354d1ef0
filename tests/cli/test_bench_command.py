import argparse
import sys

import pytest

from mmfbo._cli.commands import bench

OWN = """
import numpy as np
from mmfbo.problems import Problem

line = Problem("line", lambda x: x[0] * np.arange(3.0), [(0, 1)], [0, 1, 2], [0, 0.5, 1])

def middle(trial):
    trial.evaluate([0.5])
"""


def command(*words):
    parser = argparse.ArgumentParser()
    bench.add_parser(parser.add_subparsers())
    args = parser.parse_args(["bench", "--replications=1", "--workers=1", "--no-figures", *words])
    return args.run(args)


def test_the_defaults_cover_the_papers_problems_and_resume(tmp_path, capsys):
    words = "--out", str(tmp_path), "--methods", "space-filling"
    assert command(*words) == 0
    first = capsys.readouterr().out
    for name in ("msd", "sir", "lv", "heat", "vpi", "metasurface (stand-in)", "Budget 100"):
        assert name in first
    assert (tmp_path / "report-budget100" / "runs.csv").exists()
    assert command(*words) == 0
    again = capsys.readouterr()
    assert again.out == first
    assert "0 runs to make, 6 already stored" in again.err


def test_a_problem_and_a_method_from_the_users_module(tmp_path, monkeypatch, capsys):
    (tmp_path / "own_study.py").write_text(OWN)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert command("--problems", "own_study:line", "--methods", "own_study:middle") == 0
    assert "| line    | 1.00 (1) |" in capsys.readouterr().out
    with pytest.raises(ValueError, match="cannot load 'own_study:absent'"):
        command("--problems", "own_study:absent")
    with pytest.raises(ValueError, match="own_study:middle is a function"):
        command("--problems", "own_study:middle")
