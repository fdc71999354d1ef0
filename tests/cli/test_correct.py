import json

import numpy as np
import pytest
from cli_support import campaign, line, refuse, stored, succeed
from numpy.testing import assert_allclose

from mmfbo._cli.config import read_config


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "y.csv").write_text(line(0.5, 0.3))
    return campaign(tmp_path, top="budget = 3")


def ask(capsys, path, count):
    return [row.split()[0] for row in succeed(capsys, "ask", path, "-n", count).splitlines()]


def status(capsys, path):
    return json.loads(succeed(capsys, "status", path, "--json"))


def test_a_withdrawn_evaluation_stays_marked_and_frees_its_budget(path, capsys):
    first, second, third = ask(capsys, path, 3)
    for name, file in ((first, "y.csv"), (second, "target.csv"), (third, "y.csv")):
        succeed(capsys, "tell", path, name, file)
    assert status(capsys, path)["best"]["id"] == second
    assert f"evaluation 2, {second}, is withdrawn" in succeed(capsys, "withdraw", path, second)
    facts = status(capsys, path)
    assert facts["best"]["g"] == pytest.approx(100)
    assert ([row["id"] for row in facts["withdrawn"]], facts["failed"]) == ([second], [])
    assert "2 of 3, 1 more withdrawn" in succeed(capsys, "status", path)
    assert f"2,{second},withdrawn," in succeed(capsys, "export", path)
    assert f",{second} (withdrawn)," in succeed(capsys, "export", path, "--curves")
    assert len(ask(capsys, path, 2)) == 1


def test_a_wrong_curve_is_replaced(path, capsys):
    (name,) = ask(capsys, path, 1)
    succeed(capsys, "tell", path, name, "target.csv")
    assert "--replace" in refuse(capsys, "tell", path, name, "y.csv")
    assert "No such file" in refuse(capsys, "tell", path, name, "absent.csv", "--replace")
    assert "withdraw" in refuse(capsys, "tell", path, name, "y.csv", "--replace", "--set=a=0")
    succeed(capsys, "tell", path, name, "--replace", "y.csv", "--note", "the right one")
    succeed(capsys, "withdraw", path, 2)
    succeed(capsys, "tell", path, name, "--replace", "y.csv")
    result = stored(path).result()
    assert_allclose(result.g, [np.nan, np.nan, 100])
    assert (result.X[0] == result.X).all() and result.notes[1] == "the right one"


def test_failures_of_a_broken_set_up_are_withdrawn_together(tmp_path, capsys):
    before = "open(os.path.join(os.path.dirname(__file__), 'parts.lib'))"
    path = campaign(tmp_path, top="budget = 6", before=before)
    assert "5 failures in a row" in refuse(capsys, "run", path)
    (tmp_path / "parts.lib").touch()
    assert succeed(capsys, "withdraw", path, "--failed").count("is withdrawn") == 5
    assert "6 of 6, 5 more withdrawn" in succeed(capsys, "run", path)
    assert "nothing is withdrawn" in succeed(capsys, "withdraw", path, "--failed")


def test_designs_are_cancelled_all_or_nothing(path, capsys):
    assert "nothing is pending" in refuse(capsys, "cancel", path, "--all")
    assert not path.with_suffix(".db").exists()
    first, second, third = ask(capsys, path, 3)
    assert "no design 'zzz' is pending" in refuse(capsys, "cancel", path, first, "zzz")
    assert succeed(capsys, "cancel", path, first.upper()) == f"{first} is cancelled\n"
    assert succeed(capsys, "cancel", path, "--all").split()[::3] == [second, third]
    assert not len(stored(path).pending)


@pytest.mark.parametrize(
    ("words", "message"),
    [([], "--failed"), ([1, 9], "id or number '9'"), ([0], "'0'"), ([2, 1], "already withdrawn")],
)
def test_a_refused_withdrawal_changes_nothing(path, capsys, words, message):
    for name in ask(capsys, path, 2):
        succeed(capsys, "tell", path, name, "y.csv")
    succeed(capsys, "withdraw", path, 2)
    assert message in refuse(capsys, "withdraw", path, *words)
    assert stored(path).result().withdrawn.tolist() == [False, True]


def test_a_suspect_curve_is_marked_and_can_be_withdrawn(path, capsys):
    optimizer = read_config(path).optimizer(path.with_suffix(".db"))
    X = np.random.default_rng(0).uniform(0.3, 0.7, (14, 2))
    Y = X[:, :1] + X[:, 1:] * np.linspace(0, 1, 11)
    Y[9] = 0
    optimizer.tell(X, Y)
    (suspect,) = status(capsys, path)["suspect"]
    assert f"{suspect['id']}  evaluation 10 looks like a glitch" in succeed(capsys, "status", path)
    assert f"10,{suspect['id']},suspect," in succeed(capsys, "export", path)
    assert "evaluation 10," in succeed(capsys, "withdraw", path, "--suspect")
    facts = status(capsys, path)
    assert (facts["suspect"], facts["withdrawn"]) == ([], [suspect])


def test_a_file_in_place_of_the_id_is_told_what_an_id_is(path, capsys):
    ask(capsys, path, 1)
    assert "'y.csv' is not an id; an id is the six" in refuse(capsys, "tell", path, "y.csv")
