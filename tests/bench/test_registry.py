"""One name means one thing, and designs go through the same harness as the other problems."""

import sys

import pytest

from benchmarks import __main__ as benchmarks
from benchmarks.harness import run, runs
from benchmarks.harness.command import main
from benchmarks.problems import BUILDERS, TAGS, get, register


def test_every_tag_names_registered_problems_and_every_problem_has_a_tag():
    assert {name for names in TAGS.values() for name in names} == set(BUILDERS)


@pytest.mark.parametrize(
    ("tag", "name"), [("new", "msd"), ("msd", "new"), ("new", "paper"), ("new", "new")]
)
def test_a_name_that_is_taken_is_refused(tag, name):
    with pytest.raises(ValueError, match="are taken"):
        register(tag, {name: None})


@pytest.mark.parametrize(
    ("problem", "methods"),
    [
        ("girder-corners", {"auto", "every_corner"}),
        ("girder-cost", {"auto", "slsqp"}),
        ("iris", {"auto", "with_coarse", "with_useless", "with_jacobians", "slsqp"}),
    ],
)
def test_a_design_is_run_by_its_own_methods_and_stored(problem, methods, tmp_path, capsys):
    main(["--out", str(tmp_path), "--problems", problem, "--seeds=1"])
    assert {folder.name for folder in (tmp_path / problem / "given").iterdir()} == methods
    (stored,) = runs.stored(tmp_path, problem, "given", "auto", 1)
    assert stored.solved and stored.count == run(problem, "given").count
    assert f" {stored.count} (100%) " in capsys.readouterr().out


def test_a_simulator_that_is_missing_is_skipped(tmp_path, capsys, monkeypatch):
    get.cache_clear()
    monkeypatch.setenv("PATH", "")
    main(["--out", str(tmp_path), "--problems", "opamp-cost"])
    assert "Skipped opamp-cost: the program ngspice is not installed" in capsys.readouterr().out


@pytest.mark.parametrize("command", benchmarks.COMMANDS)
def test_each_command_gives_its_own_help(command, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["benchmarks", command, "--help"])
    with pytest.raises(SystemExit, match="0"):
        benchmarks.main()
    assert "options:" in capsys.readouterr().out
