"""A coarse model in a campaign's file."""

import json

import pytest
from cli_support import campaign, edit, refuse, stored, succeed

from mmfbo._cli import main

TOP = "budget = 12\ngoal = 1"
MESHED = {"top": TOP, "args": "'{{mesh}}'", "before": "a += 0.1 / int(sys.argv[3]) ** 2"}
SETTINGS = "settings = { mesh = 64 }\n[coarse]\nsettings = { mesh = 1 }\n"


def test_the_same_command_with_other_settings_guides_the_run(tmp_path, capsys):
    path = campaign(tmp_path, **MESHED, more=SETTINGS + "workers = 2\nbudget = 30")
    printed = succeed(capsys, "run", path)
    result = stored(path).result()
    assert result.met and result.nfev <= 3
    assert len(list(tmp_path.glob("fit.runs/coarse/*"))) == result.coarse_nfev <= 30
    assert f"coarse runs    {result.coarse_nfev}\n" in printed
    assert (
        json.loads(succeed(capsys, "status", path, "--json"))["coarse_runs"] == result.coarse_nfev
    )
    succeed(capsys, "report", path)
    assert "coarse runs" in path.with_suffix(".html").read_text(encoding="utf-8").lower()
    assert main(["ask", str(path)]) == 0
    assert "only `mmfbo run` uses [coarse]" in capsys.readouterr().err


def test_a_second_command_that_fails_is_named_and_can_be_mended(tmp_path, capsys):
    path = campaign(tmp_path, top=TOP)
    (tmp_path / "rough.py").write_text("raise SystemExit('no licence')")
    command = path.read_text().rpartition("[simulator]")[2].replace("model.py", "rough.py")
    path.write_text(f"{path.read_text()}[coarse]{command}")
    assert "no licence" in succeed(capsys, "run", path, "--budget", 2)
    assert "1 failed; the model was set aside" in succeed(capsys, "status", path)
    (tmp_path / "rough.py").write_text((tmp_path / "model.py").read_text())
    assert "set aside" not in succeed(capsys, "run", path, "--budget", 3)
    assert stored(path).result().met


def test_the_runs_of_other_settings_are_not_used(tmp_path, capsys):
    path = campaign(tmp_path, **MESHED | {"top": "budget = 2"}, more=SETTINGS + "budget = 14")
    succeed(capsys, "run", path)
    edit(path, "mesh = 1 }\nbudget = 14", "mesh = 2 }\nbudget = 40")
    succeed(capsys, "withdraw", path, 2)
    succeed(capsys, "run", path)
    assert list(tmp_path.glob("fit.runs/coarse/*-2"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mesh = 1 }", "mesh = 64 }", "would run just what [simulator] does"),
        ("mesh = 1 }", "mseh = 1 }", "never gets the setting mseh"),
        ("mesh = 1 }", "a = 1 }", "coarse.settings.a needs another name"),
        ("mesh = 1 }", "mesh = 1 }\nbudget = 3", "coarse.budget is 3"),
        ("mesh = 1 }", "mesh = 1 }\ncommand = ['sh', '{{c}}']", "coarse.command has {{c}}"),
        ("mesh = 64 }", "mesh = 64, order = 2 }", "never gets the setting order"),
        ("goal = 1", "method = 'paper'", "coarse does not work with method='paper'"),
    ],
)
def test_a_mistake_is_refused_before_any_run(old, new, words, tmp_path, capsys):
    path = campaign(tmp_path, **MESHED, more=SETTINGS)
    edit(path, old, new)
    assert words in refuse(capsys, "run", path)
    assert not path.with_suffix(".db").exists()
