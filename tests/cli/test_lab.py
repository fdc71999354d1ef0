import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cli_support import TARGET, campaign, edit, line, refuse, stored, succeed
from numpy.testing import assert_allclose, assert_array_equal

from mmfbo._cli import main


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "y.csv").write_text(line(0.5, 0.3))
    return campaign(tmp_path, top="budget = 12")


def ask(capsys, path, count=1):
    return json.loads(succeed(capsys, "ask", path, "-n", count, "--json"))


def test_a_whole_campaign_told_out_of_order(path, capsys):
    for count in (4, 4, 2, 1, 5):
        for design in reversed(ask(capsys, path, count)):
            path.with_name("y.csv").write_text(line(**design["parameters"]))
            succeed(capsys, "tell", path, design["id"].upper(), "y.csv")
    facts = json.loads(succeed(capsys, "status", path, "--json"))
    assert (facts["evaluations"], facts["pending"]) == (12, [])
    assert facts["best"]["parameters"] == pytest.approx({"a": 0.6, "b": 0.3}, abs=0.02)
    assert "budget of 12" in refuse(capsys, "ask", path)


def test_terminals_get_distinct_designs_and_tell_each_once(path, capsys):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(main, [["ask", str(path)]] * 4)) == [0] * 4
        capsys.readouterr()
        pending = json.loads(succeed(capsys, "status", path, "--json"))["pending"]
        assert len({design["id"] for design in pending}) == 4
        statuses = pool.map(main, [["tell", str(path), pending[0]["id"], "y.csv"]] * 4)
        assert sorted(statuses) == [0, 1, 1, 1]
    assert "already told" in capsys.readouterr().err
    assert (stored(path).result().nfev, len(stored(path).pending)) == (1, 3)


def test_failed_cancelled_altered_and_new_designs(path, capsys):
    first, second, third = ask(capsys, path, 3)
    succeed(capsys, "tell", path, first["id"], "--failed", "--note", "cracked")
    succeed(capsys, "tell", path, second["id"], "--cancel")
    succeed(capsys, "tell", path, third["id"], "--set", "a=0.25", "y.csv")
    told = succeed(capsys, "tell", path, "new", "y.csv", "--set", "a=2", "--set", "b=0")
    assert "outside the bounds" in told
    result = stored(path).result()
    assert_array_equal(result.X[1:], [[0.25, third["parameters"]["b"]], [2, 0]])
    assert_allclose(result.g, [np.nan, 100, 100])
    assert not len(stored(path).pending)
    assert f"{first['id']}  cracked" in succeed(capsys, "status", path)


@pytest.mark.parametrize(
    ("words", "content", "message"),
    [
        (["ID"], "", "--failed"),
        (["zzz", "y.csv"], line(0, 0), "these are: "),
        (["ID", "absent.csv"], "", "No such file"),
        (["ID", "y.csv"], "0 1\n0.5 1\n", "never extrapolated"),
        (["ID", "y.csv"], "0 1 2\n1 1 2\n", "--column"),
        (["ID", "y.csv"], "0 1\n1 2\nnew sort=up\n2 3\n3 4\n", "'new sort=up' breaks"),
        (["ID", "y.csv"], "0 1\n1 2\n0.5 3\n2 4\n", "--lines FIRST LAST, or another"),
        (["ID", "y.csv"], "0 1\n1 inf\n", "infinite"),
        (["ID", "y.csv", "y.csv"], line(0, 0), "one file"),
        (["ID", "y.csv", "--set", "c=1"], line(0, 0), "no parameter 'c'"),
        (["ID", "y.csv", "--set", "a=0,5"], line(0, 0), "NAME=VALUE"),
        (["new", "y.csv", "--set", "a=1"], line(0, 0), "--set b=VALUE"),
    ],
)
def test_a_refused_tell_leaves_the_design_pending(path, capsys, words, content, message):
    (design,) = ask(capsys, path)
    path.with_name("y.csv").write_text(content)
    words = [word.replace("ID", design["id"]) for word in words]
    assert message in refuse(capsys, "tell", path, *words)
    assert (stored(path).result().nfev, len(stored(path).pending)) == (0, 1)


def test_several_curves_need_a_file_each(path, capsys):
    edit(path, TARGET, "".join(TARGET.replace("[target]", f"[targets.{name}]") for name in "uv"))
    (design,) = ask(capsys, path)
    assert "u=FILE v=FILE" in refuse(capsys, "tell", path, design["id"], "y.csv")
    succeed(capsys, "tell", path, design["id"], "v=y.csv", "u=target.csv")
    assert_allclose(stored(path).result().curve[[0, 11]], [0.6, 0.5])


def test_status_follows_an_edited_target_without_writing(path, capsys):
    succeed(capsys, "tell", path, ask(capsys, path)[0]["id"], "y.csv")
    before = path.with_suffix(".db").read_bytes()
    edit(path, "tolerance = 0.01", "tolerance = 0.2")
    for file, g in ((path, 0.25), (path.with_suffix(".db"), 100)):
        assert json.loads(succeed(capsys, "status", file, "--json"))["best"]["g"] == pytest.approx(
            g
        )
    edit(path, "b = [0, 1]", "c = [0, 1]")
    assert f"{path.with_suffix('.db')} has the parameters" in refuse(capsys, "status", path)
    assert path.with_suffix(".db").read_bytes() == before


def test_a_value_that_is_set_holds_while_the_others_are_chosen(path, capsys):
    for b in (0.1, 0.9, 0.5, 0.7, 0.2, 0.3):
        (design,) = json.loads(succeed(capsys, "ask", path, "--set", f"b={b}", "--json"))
        assert design["parameters"]["b"] == b
        path.with_name("y.csv").write_text(line(**design["parameters"]))
        succeed(capsys, "tell", path, design["id"], "y.csv")
    assert design["parameters"]["a"] == pytest.approx(0.6, abs=0.01)
    assert "outside the bounds" in refuse(capsys, "ask", path, "--set", "b=2")


def test_an_edited_file_says_in_one_line_what_is_kept(path, capsys):
    succeed(capsys, "tell", path, ask(capsys, path)[0]["id"], "y.csv")
    edit(path, "b = [0, 1]", "b = 0.25\nc = 7")
    assert main(["ask", str(path)]) == 0
    printed = capsys.readouterr()
    assert "a=0.5  b=0.25  c=7" in printed.out
    assert "kept, as runs with c = 7; 1 lie" in printed.err.splitlines()[0]


def test_a_parameter_can_be_fixed_while_x0_keeps_its_old_value(path, capsys):
    path.write_text(path.read_text() + "\n[x0]\na = 0.5\nb = 0.75\n")
    succeed(capsys, "tell", path, ask(capsys, path)[0]["id"], "y.csv")
    succeed(capsys, "export", path, "--wide", "-o", "all.csv")
    edit(path, "b = [0, 1]", "b = 0.25")
    for command, *rest in (["status"], ["import", "all.csv"], ["ask"]):
        assert main([command, str(path), *rest]) == 0
    assert "a=0.5  b=0.25" in capsys.readouterr().out
