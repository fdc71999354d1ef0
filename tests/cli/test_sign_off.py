"""Measures, a cost, corners and phases, from the campaign's file to `export` and `import`."""

import csv
import io
import json
import shutil

import numpy as np
import pytest
from cli_support import campaign, edit, refuse, stored, succeed

from mmfbo._cli import main

# The strength a b / load must reach 0.1, so at a load of 2.5 the least mass a + 2 b is √2.
MEASURES = '[measures]\nstrength = { lower = 0.1, tolerance = 0.01, unit = "kN" }\n'
CORNERS = '[corners]\nlight = { load = 1, kind = "x" }\nHeavy = { load = 2.5, kind = "y" }\n'
CURVE = "[targets.gain]\ngrid = [0, 1]\ntransform = 'abs'\nlimits = [{ upper = 9 }]\n"
SETTINGS = "'{{load}}', '{{kind}}', '{{corner}}'"
PRINT = "print('strength =', a * b / float(sys.argv[3])); print('mass =', a + 2 * b); sys.exit()"


def sign_off(folder, *, top='cost = "mass"', target=MEASURES + CORNERS, before="", **more):
    options = {"args": SETTINGS, "before": f"{before}\n{PRINT}"} | more
    return campaign(folder, top=f"budget = 60\n{top}", target=target, **options)


def measures_only(folder, before, target=MEASURES, top=""):
    return sign_off(folder, top=top, target=target, before=before, args="'1'")


def ask(capsys, path, count=1):
    return [run["id"] for run in json.loads(succeed(capsys, "ask", path, "-n", count, "--json"))]


def exported(capsys, path, *flags):
    return list(csv.DictReader(io.StringIO(succeed(capsys, "export", path, *flags))))


def test_run_finds_the_least_cost_that_passes_every_corner(tmp_path, capsys):
    path = sign_off(tmp_path, top='cost = "mass"\ngoal = 1.44', before="print(*sys.argv[3:])")
    assert "cost <= 1.44" in succeed(capsys, "run", path)
    result = stored(path).result()
    assert result.met and 2**0.5 <= result.cost <= 1.44 and result.x.prod() >= 0.25
    assert result.corner.count("light") < result.corner.count("Heavy")
    log = next((tmp_path / "fit.runs").glob("*.Heavy")) / "stdout.log"
    assert log.read_text().startswith("2.5 y Heavy\n")


def test_workers_run_corners_side_by_side(tmp_path, capsys):
    meet = (
        "open('../' + sys.argv[5], 'w').close()\n"
        "while not (os.path.exists('../light') and os.path.exists('../Heavy')): time.sleep(0.01)"
    )
    path = sign_off(tmp_path, before=meet, more="timeout = 20")
    succeed(capsys, "run", path, "--budget", 2, "--workers", 2)
    result = stored(path).result()
    assert np.isfinite(result.g).all() and len(result.at_corners) == 2


def test_a_corner_that_fails_is_the_failure_of_that_run(tmp_path, capsys):
    crash = "if a == 1 and sys.argv[5] == 'Heavy': sys.exit('buckled')"
    path = sign_off(tmp_path, top="x0 = { a = 1, b = 1 }", before=crash)
    succeed(capsys, "run", path, "--budget", 6)
    result = stored(path).result()
    assert np.flatnonzero(np.isnan(result.g)).tolist() == [1] and "buckled" in result.notes[1]
    assert result.margins[0] > 0 and result.x[0] != 1


def test_a_list_of_corners_and_a_maximum_from_json(tmp_path, capsys):
    write = (
        "import json; k = float(sys.argv[3])\n"
        "json.dump({'out': {'size': k * (a + 2 * b)}, 'area': a * b}, open('m.json', 'w'))\n"
        "sys.exit()"
    )
    target = "[measures]\noutput = 'm.json'\n'out.size' = { upper = 2, tolerance = 0.1 }"
    top = 'cost = "-area"\ngoal = -0.12\ncorners = [1, 2]'
    path = sign_off(tmp_path, top=top, target=target, before=write, args="'{{corner:.1f}}'")
    succeed(capsys, "run", path)
    result = stored(path).result()
    assert result.met and result.x @ [1, 2] <= 1 and -0.125 <= result.cost <= -0.12


@pytest.mark.parametrize(("cost", "costs"), [('"a"', 0.25), ('"-b"', -0.5), ("{a = 2, b = 1}", 1)])
def test_a_cost_of_the_parameters(tmp_path, capsys, cost, costs):
    path = measures_only(tmp_path, "", top='cost = "b"')
    succeed(capsys, "tell", path, "new", "strength=1", "--set", "a=0.25", "--set", "b=0.5")
    edit(path, 'cost = "b"', f"cost = {cost}")
    assert float(exported(capsys, path)[0]["cost"]) == costs


@pytest.mark.parametrize(
    "failure",
    [
        "print('strength = failed')",
        "print(' .meas tran strength when v(b)=5 failed!', file=sys.stderr)",
    ],
)
def test_a_measure_that_fails_is_never_met(tmp_path, capsys, failure):
    before = f"{failure}; print('mass = 1'); sys.exit()"
    path = measures_only(tmp_path, before, MEASURES + "mass = { upper = 5 }", top="goal = 1")
    succeed(capsys, "run", path, "--budget", 3)
    result = stored(path).result()
    assert not result.met and result.notes == ("no value for strength",) * 3


def test_a_misspelt_measure_stops_the_run_and_costs_nothing(tmp_path, capsys):
    path = measures_only(tmp_path, "", MEASURES.replace("strength", "strenght"), 'cost = "mass"')
    message = refuse(capsys, "run", path)
    assert "strenght does not appear in" in message and "did you mean 'strength'?" in message
    edit(path, "strenght", "strength")
    succeed(capsys, "run", path, "--budget", 1)
    assert stored(path).result().nfev == len(list(tmp_path.glob("fit.runs/*/stdout.log"))) == 1


def test_a_measure_may_be_absent_if_it_says_so_or_has_appeared(tmp_path, capsys):
    before = "if a > 0.9: print('life = 7')"
    top = "x0 = [{ a = 0.5, b = 1 }, { a = 1, b = 1 }, { a = 0.6, b = 1 }]"
    path = measures_only(tmp_path, before, MEASURES + "life = { lower = 5 }", top=top)
    assert "measures.life.may_be_absent = true" in refuse(capsys, "run", path)
    edit(path, "lower = 5", "lower = 5, may_be_absent = true")
    succeed(capsys, "run", path, "--budget", 2)
    edit(path, ", may_be_absent = true", "")
    succeed(capsys, "run", path, "--budget", 3)
    result = stored(path).result()
    assert np.isnan(result.Y[:, 1]).tolist() == [True, False, True] and result.x[0] == 1


def test_a_phase_is_matched_across_the_cut(tmp_path, capsys):
    target = (
        "[target]\nvalue = 179\ngrid = [0, 1]\ntolerance = 1\ntransform = 'degrees'\n"
        "[measures]\nlag = { value = 3, tolerance = 0.1, transform = 'phase' }"
    )
    path = sign_off(tmp_path, top="", target=target)
    (tmp_path / "y.txt").write_text(f"lag = {3.1 - 2 * np.pi}\nt y\n0 178\n1 -179\n")
    succeed(capsys, "tell", path, ask(capsys, path)[0], tmp_path / "y.txt")
    assert stored(path).result().curve == pytest.approx([178, 181, 3.1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lower = 0.1, ", "", "measures.strength needs lower, upper or value"),
        ("lower = 0.1", "lower = 0.1, value = 1", "has a value and a limit"),
        ("lower = 0.1", "lower = 2, upper = 1", "measures.strength: Limit"),
        ("lower = 0.1", "lowr = 0.1", "did you mean 'lower'"),
        ("lower = 0.1", "lower = 0.1, output = '../a'", "must lie in the run's own folder"),
        ("strength = {", "strength = 3 # {", "must be its limits or its value"),
        ("strength = {", "mass = {} # {", "nothing is asked of a design"),
        ('"mass"', "3", "cost must be a name in quotes"),
        ('"mass"', "{ c = 1 }", "cost.c is not a parameter"),
        ('"mass"', f'"gain"\n{CURVE}', "gain is a curve"),
        ("load = 2.5", "lode = 2.5", "corners.light lacks lode, which corners.Heavy has"),
        ("load = 2.5", "load = true", "corners.Heavy.load must be a number, or text"),
        ("load =", "a =", "{{a}} is taken"),
        ("light =", "'../up' =", "needs a short name"),
        ("light =", "heavy =", "capitals do not count"),
        ("light = {", "light = 1 # {", "corners.light must be its settings"),
        ("'{{kind}}', ", "", "never gets the corners' setting kind"),
        ("{{kind}}", "{{kind:.2f}}", "whose format is unfit; try {{kind}}"),
        ("{{load}}", "{{lode}}", "did you mean 'load'"),
        (CORNERS, "corners = ['a']", "put it above the first [table]"),
    ],
    ids=lambda text: text[:16],
)
def test_a_mistake_is_named(tmp_path, capsys, old, new, message):
    path = sign_off(tmp_path)
    edit(path, old, new)
    assert message in refuse(capsys, "run", path)
    assert not path.with_suffix(".db").exists()


def test_a_simulator_must_get_the_corner(tmp_path, capsys):
    path = measures_only(tmp_path, "", top="corners = ['tt', 'ss']")
    assert "never gets the corner; write {{corner}}" in refuse(capsys, "run", path)


def test_a_lab_tells_measures_at_each_corner(tmp_path, capsys):
    path = sign_off(tmp_path)
    path.write_text(path.read_text().partition("[simulator]")[0])
    line = succeed(capsys, "ask", path)
    name, design = line.split()[0], line[:6]
    assert name == f"{design}.light" and line.endswith("  at  load=1  kind=x\n")
    for words, message in [
        ((design, "strength=1", "mass=2"), f"one of {design}.light, {design}.Heavy"),
        ((f"{design}.ligt", "strength=1", "mass=2"), "did you mean 'light'"),
        ((name, "strength=1"), "give strength=VALUE mass=VALUE"),
        ((name, "strength=1", "mas=2"), "did you mean 'mass'"),
        ((name, "strength=1N", "mass=2"), "its unit is kN"),
        ((name, "strength=error.log", "mass=2"), "names no file"),
        ((name, "strength=failed", "mass=nan"), "tell --failed"),
        ((name, "strength=1", "mass=2", "--column", 1), "--column is for a curve's file"),
        ((name, tmp_path / "target.csv"), "If it failed, add strength=failed"),
    ]:
        assert message in refuse(capsys, "tell", path, *words)
    said = succeed(capsys, "tell", path, name.upper(), "strength=0,2kN", "mass=2")
    assert f"{name}: margin +10, cost 2;" in said and "has yet to be run at Heavy" in said
    assert "already told" in refuse(capsys, "tell", path, name, "strength=1", "mass=2")
    # The other corner was measured too, without being asked for.
    (tmp_path / "bench.log").write_text("strength = 0.15\n")
    said = succeed(capsys, "tell", path, f"{design}.heavy", tmp_path / "bench.log", "mass=3")
    assert "meets the limits and costs 3" in said
    succeed(capsys, "tell", path, f"{design}.Heavy", "strength=0.05", "mass=3", "--replace")
    assert stored(path).result().margin == pytest.approx(-5)


def test_withdraw_and_cancel_take_a_run_or_a_whole_design(tmp_path, capsys):
    path = sign_off(tmp_path)
    light, heavy, third, fourth = ask(capsys, path, 4)
    assert succeed(capsys, "cancel", path, third, fourth.lower()).count("cancelled") == 2
    for name in (light, heavy):
        succeed(capsys, "tell", path, name, "strength=1", "mass=2")
    assert succeed(capsys, "withdraw", path, heavy) == f"evaluation 2, {heavy}, is withdrawn\n"
    assert not stored(path).result().met
    succeed(capsys, "tell", path, heavy, "strength=2", "mass=2", "--replace")
    assert stored(path).result().met
    assert succeed(capsys, "withdraw", path, light[:6]).count("withdrawn") == 2
    assert "already withdrawn" in refuse(capsys, "withdraw", path, light[:6])
    first, second = ask(capsys, path, 2)
    assert succeed(capsys, "cancel", path, first[:6]).split()[::3] == [first, second]


@pytest.fixture
def told(tmp_path, capsys):
    """A campaign with a complex curve, a failed measure, a failed run and a pending one."""
    path = sign_off(tmp_path, top='cost = "-g"', target=MEASURES + CORNERS + CURVE)
    (tmp_path / "y.txt").write_text("0 1+2j\n1 0.5-1j\n")
    for corner, a, words in [
        ("light", 0.5, ["strength=0.25", "g=1.5", tmp_path / "y.txt"]),
        ("Heavy", 0.5, ["strength=0.125", "g=1.25", tmp_path / "y.txt"]),
        ("Heavy", 0.75, ["strength=failed", "g=9", tmp_path / "y.txt"]),
        ("light", 1, ["--failed"]),
        ("Heavy", 1, ["--failed"]),
    ]:
        succeed(capsys, "tell", path, f"new.{corner}", *words, "--set", f"a={a}", "--set", "b=1")
    ask(capsys, path)
    return path


def test_export_has_the_corner_the_cost_and_each_measure(told, capsys):
    rows = exported(capsys, told)
    assert list(rows[0])[5:] == [
        "corner", "load", "kind", "g", "note", "margin", "cost", "strength", "g (measure)",
    ]  # fmt: skip
    assert [row["status"] for row in rows] == [*["best"] * 2, "done", *["failed"] * 2, "pending"]
    keys = "corner", "load", "cost", "strength"
    assert [rows[1][key] for key in keys] == ["Heavy", "2.5", "-1.25", "0.125"]
    assert rows[2]["strength"] == "" and rows[5]["id"].endswith("." + rows[5]["corner"])


@pytest.mark.parametrize("flags", [["--wide"], ["--wide", "--decimal-comma"], []])
def test_an_export_comes_back_whole(told, capsys, flags):
    new, table, curves = (told.with_name(name) for name in ("new.toml", "all.csv", "curves.csv"))
    shutil.copy(told, new)
    succeed(capsys, "export", told, "-o", table, *flags)
    succeed(capsys, "export", told, "-o", curves, "--curves")
    words = ["import", new, table, *([] if flags else ["--curves", curves])]
    assert main(list(map(str, words))) == 0 and "ignored" not in capsys.readouterr().err
    before, after = stored(told).result(), stored(new).result()
    for field in ("X", "Y", "costs", "corner"):
        np.testing.assert_array_equal(getattr(after, field), getattr(before, field))
    assert after.met and after.cost == before.cost == -1.25
    assert "imported 0 " in succeed(capsys, *words)


def test_runs_do_not_count_for_a_corner_that_has_changed(told, capsys):
    new, table = told.with_name("new.toml"), told.with_name("all.csv")
    succeed(capsys, "export", told, "-o", table, "--wide")
    edit(told, "load = 2.5", "load = 3")
    shutil.copy(told, new)
    assert "row 3: load is '2.5', but the corner Heavy has 3" in refuse(
        capsys, "import", new, table
    )
    succeed(capsys, "export", told, "-o", table, "--wide")
    assert "imported 2 " in succeed(capsys, "import", new, table)
    assert stored(new).result().corner == ("light", "light") and not stored(new).result().met


def test_import_takes_measures_from_columns_and_from_files(tmp_path, capsys):
    path = sign_off(tmp_path, target=MEASURES + "mass = { upper = 9 }\n" + CORNERS)
    table = tmp_path / "old.csv"
    (tmp_path / "one.log").write_text("mass = 4\n")
    rows = "1,1,heavy,0.2,one.log\n1,1,light,failed,one.log\n"
    for header, message in [
        ("a,b,site,strength,file", "no column is headed 'corner'"),
        ("a,b,corner,strength,log", "no column holds the measure mass"),
        ("a,b,corner,strength (N),file", "the measure strength does not appear"),
    ]:
        table.write_text(f"{header}\n{rows}")
        assert message in refuse(capsys, "import", path, table)
    table.write_text(f"a,b,corner,strength (kN),file\n{rows}")
    succeed(capsys, "import", path, table)
    result = stored(path).result()
    assert result.corner == ("Heavy", "light") and result.Y[0].tolist() == [0.2, 4]
    assert not result.met
