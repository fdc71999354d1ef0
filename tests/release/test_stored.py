"""What users stored with a release opens whole and carries on. The releases' own code wrote it."""

import csv
import json
import pickle
import shutil

import numpy as np
import pytest
from cli_support import succeed
from numpy.testing import assert_allclose, assert_array_equal
from release.campaigns import (
    FIRST,
    PICKLED_RESULTS,
    RELEASES,
    SECOND,
    facts,
    recorded,
    stack,
    unpickled,
)
from release.specifications import CHECKPOINTS, MASK, SPREAD, figures, lowpass, measure

import mmfbo
from mmfbo import experiments, plot


def each_stored(names):
    cases = [(r, name) for r in RELEASES for name in names if (r / f"{name}.db").exists()]
    return pytest.mark.parametrize(("release", "name"), cases, ids=lambda v: getattr(v, "name", v))


each_checkpoint = each_stored(CHECKPOINTS)
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def assert_same_record(result, then):
    """Compare what was told and stated. The answer is left out: under noise a model picks it."""
    now = facts(result)
    for field in ("notes", "nfev", "success", "names", "segments"):
        assert now[field] == then[field], field
    for field in ("X", "Y"):
        assert_array_equal(now[field], then[field], err_msg=field)
    for field in ("grid", "target", "tolerance"):
        assert_allclose(now[field], then[field], rtol=1e-12, atol=1e-15, err_msg=field)
    # The g of a curve with gaps is an estimate.
    whole = np.isfinite(result.Y).all(axis=1)
    assert_allclose(result.g[whole], np.array(then["g"])[whole], rtol=1e-9)
    assert_array_equal(np.isnan(result.g), np.isnan(then["g"]))
    if "margins" in then:  # The first release has none of these.
        for field in ("withdrawn", "for_explain", "limits", "transform", "bounds"):
            assert now[field] == then[field], field
        for field in ("lower", "upper"):
            assert_allclose(now[field], then[field], rtol=1e-12, atol=1e-15, err_msg=field)
        assert_allclose(result.margins[whole], np.array(then["margins"])[whole], atol=1e-9)


def standing(then):
    """Return the designs that have not been withdrawn, and so must not be asked for again."""
    withdrawn = then.get("withdrawn", [False] * then["nfev"])
    return [x for x, gone in zip(then["X"], withdrawn, strict=True) if not gone]


@each_checkpoint
def test_a_checkpoint_loads_whole_and_is_left_as_it_was(release, name, tmp_path):
    path, then = shutil.copy(release / f"{name}.db", tmp_path / "run.db"), recorded(release, name)
    optimizer = mmfbo.Optimizer.load(path, constraints=CHECKPOINTS[name][1].get("constraints", ()))
    result = optimizer.result()
    assert_same_record(result, then)
    assert optimizer.pending.tolist() == then["pending"]
    if name == "noise":
        assert result.fun <= np.median(then["g"])
    else:
        assert result.x.tolist() == then["x"] and result.fun == pytest.approx(then["fun"])
        for field in then.keys() & {"met", "suspect", "binding"}:
            assert facts(result)[field] == then[field], field
    assert optimizer.ask().tolist() not in standing(then) + then["pending"]
    assert path.read_bytes() == (release / f"{name}.db").read_bytes()


@each_checkpoint
def test_a_checkpoint_carries_on(release, name, tmp_path):
    path, then = shutil.copy(release / f"{name}.db", tmp_path / "run.db"), recorded(release, name)
    (simulate, problem), told = CHECKPOINTS[name], then["nfev"]
    calls = []

    def counted(x):
        calls.append(x.tolist())
        return simulate(x)

    spent = len(standing(then)) - sum(then.get("for_explain", []))
    result = mmfbo.minimize(counted, **problem, budget=spent + 8, checkpoint=path)
    assert result.X.tolist() == then["X"] + calls and len(calls) == 8
    assert calls[: len(then["pending"])] == then["pending"]
    assert not any(x in standing(then) for x in calls)
    assert_array_equal(facts(result)["Y"][:told], then["Y"])
    assert list(result.notes[:told]) == then["notes"]
    assert result.fun <= then["fun"] * (1 + 1e-9)
    again = mmfbo.Optimizer.load(path, constraints=problem.get("constraints", ()))
    assert_same_record(again.result(), facts(result))


@each_release
def test_the_stored_linear_constraint_still_holds(release):
    nonlinear = CHECKPOINTS["mixed"][1]["constraints"][1]
    X = mmfbo.Optimizer.load(release / "mixed.db", constraints=nonlinear).ask(12)
    assert (X[:, 0] + 2 * X[:, 1] <= 2.5 + 1e-9).all() and (X[:, 0] * X[:, 2] <= 9 + 1e-9).all()
    assert (X[:, 2] == X[:, 2].round()).all() and (X[:, 3] == 0.22).all()


@each_release
def test_the_papers_method_goes_on_to_the_design_that_the_release_would_have(release):
    # Not bit for bit: another processor rounds differently.
    x = mmfbo.Optimizer.load(release / "paper.db").ask()
    assert_allclose(x, recorded(release, "paper")["next"], rtol=1e-3)


@pytest.fixture
def lab(release, tmp_path):
    return shutil.copytree(release / "lab", tmp_path / "lab") / "lab.toml"


@each_release
def test_a_lab_campaign_opens_whole(release, lab, capsys):
    now, then = json.loads(succeed(capsys, "status", lab, "--json")), recorded(release, "lab")
    assert now["evaluations"] == then["evaluations"] == 11
    for key in then.keys() & {"pending", "failed", "suspect", "withdrawn"}:
        for ours, theirs in zip(now[key], then[key], strict=True):
            assert {field: ours[field] for field in theirs} == theirs
    assert now["best"]["id"] == then["best"]["id"]
    assert now["best"]["g"] == pytest.approx(then["best"]["g"])
    if release == SECOND:
        ours, theirs = now["specification"], then["specification"]
        assert (now["spent"], ours["met"]) == (then["spent"], theirs["met"])
        assert ours["margin"] == pytest.approx(theirs["margin"])
        assert {key: ours["binding"][key] for key in theirs["binding"]} == pytest.approx(
            theirs["binding"]
        )

    succeed(
        capsys, "export", lab, *["--wide"] * (release == SECOND), "-o", lab.with_name("runs.csv")
    )
    tables = (lab.with_name("runs.csv"), release / "lab-export.csv")
    rows = [csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()) for path in tables]
    for ours, theirs in zip(*rows, strict=True):
        for column in theirs.keys() & {"g", "margin"}:
            assert float(ours[column] or 0) == pytest.approx(float(theirs.pop(column) or 0))
        assert {column: ours[column] for column in theirs} == theirs
    assert lab.with_suffix(".db").read_bytes() == (release / "lab" / "lab.db").read_bytes()


@pytest.mark.parametrize("release", [FIRST])
def test_a_lab_campaign_carries_on_under_its_old_ids(release, lab, capsys):
    first, second = recorded(release, "lab")["pending"]
    curves = stack(list(first["parameters"].values()))
    for name, curve in curves.items():
        np.savetxt(lab.with_name(f"{name}.txt"), curve)
    succeed(capsys, "tell", lab, first["id"], *(f"{n}={lab.with_name(n)}.txt" for n in curves))
    (new,) = json.loads(succeed(capsys, "ask", lab, "--json"))
    now = json.loads(succeed(capsys, "status", lab, "--json"))
    assert now["evaluations"] == 12
    assert [design["id"] for design in now["pending"]] == [second["id"], new["id"]]
    assert_allclose(
        mmfbo.Optimizer.load(lab.with_suffix(".db")).result().Y[-1], np.hstack([*curves.values()])
    )


@pytest.mark.parametrize("release", [SECOND])
def test_a_lab_campaign_under_limits_carries_on_under_its_old_ids(release, lab, capsys):
    first, second = recorded(release, "lab")["pending"]
    succeed(capsys, "tell", lab, first["id"], *measure(lab.parent, first))
    (new,) = json.loads(succeed(capsys, "ask", lab, "--json"))
    now = json.loads(succeed(capsys, "status", lab, "--json"))
    assert (now["evaluations"], now["spent"]) == (12, 10)
    assert [design["id"] for design in now["pending"]] == [second["id"], new["id"]]
    assert new["parameters"]["corner"] in mmfbo.Choice.series("E12", 0.3, 3).values


@pytest.mark.parametrize("release", [SECOND])
def test_an_export_imports_into_a_new_campaign(release, lab, capsys):
    then = mmfbo.Optimizer.load(lab.with_suffix(".db")).result()
    lab.with_suffix(".db").unlink()
    succeed(capsys, "import", lab, release / "lab-export.csv")
    now = mmfbo.Optimizer.load(lab.with_suffix(".db")).result()
    assert_array_equal(now.X, then.X[~then.withdrawn])
    assert_array_equal(now.Y, then.Y[~then.withdrawn])


@each_release
def test_a_study_folder_keeps_its_runs_and_takes_more(release, tmp_path):
    folder, then = (
        shutil.copytree(release / "study", tmp_path / "study"),
        recorded(release, "study"),
    )
    results = experiments.study("msd", list(then), replications=2, budget=3, workers=1, out=folder)
    for method, regret in then.items():
        assert_allclose(results.regret("msd", method)[:1], regret, rtol=1e-12)
        run = f"msd/budget3-noise0.0/{method}"
        assert (folder / run / "0.json").read_text() == (
            release / f"study/{run}/0.json"
        ).read_text()
        assert (folder / run / "1.json").exists()


@each_stored(PICKLED_RESULTS)
def test_a_pickled_result_is_whole(release, name):
    result, then = unpickled(release, PICKLED_RESULTS[name]), recorded(release, name)
    del then["pending"], then["next"]
    assert isinstance(result, mmfbo.Result)
    for copy in (result, pickle.loads(pickle.dumps(result))):
        np.testing.assert_equal({field: facts(copy)[field] for field in then}, then)
    assert f"{result.fun:.6g}" in repr(result)
    assert result.status is mmfbo.Status.RUNNING
    assert all(row.met for row in result.table()) == result.met
    assert min(row.margin for row in result.table()) == result.margin
    for attribute in dir(result):
        if not attribute.startswith("_"):
            getattr(result, attribute)


@each_release
def test_a_pickled_result_can_be_plotted_and_told_to_a_new_run(release):
    result, then = unpickled(release, "result"), recorded(release, "mixed")
    step = result.curve[result.segments["step"]]
    lines = plot.curve(result, name="step").lines
    assert any(np.array_equal(line.get_ydata(), step) for line in lines)
    heights = [list(line.get_ydata()) for line in plot.convergence(result).lines]
    assert [result.fun] in heights

    problem = CHECKPOINTS["mixed"][1]
    optimizer = mmfbo.Optimizer(**problem)
    optimizer.tell(result.X, result.Y)
    assert optimizer.result().x.tolist() == then["x"]


def test_a_pickled_explanation_is_whole():
    told, then = unpickled(SECOND, "explanation"), recorded(SECOND, "explanation")
    assert isinstance(told, mmfbo.Explanation)
    for copy in (told, pickle.loads(pickle.dumps(told))):
        np.testing.assert_equal(figures(copy), then)
    assert [row[0] for row in told.table()[1:]] == then["names"]
    assert f"{told.pass_rate:.1%}" in repr(told)


@pytest.mark.parametrize("source", ["pickle", "checkpoint"])
def test_a_stored_result_is_explained_from_the_runs_that_explain_made(source):
    if source == "pickle":
        result = unpickled(SECOND, "limits")
    else:
        result = mmfbo.Optimizer.load(SECOND / "limits.db").result()
    told, then = mmfbo.explain(result, spread=SPREAD), recorded(SECOND, "explanation")
    assert result.X[result.for_explain].tolist() == then["X"]
    assert told.x.tolist() == then["x"] and told.nfev == 0
    assert told.pass_rate == pytest.approx(then["pass_rate"], abs=0.01)
    # Slopes come from a fitted model, which a later release may improve. They reach 16 dB a unit.
    assert_allclose(told.sensitivity, then["sensitivity"], atol=0.2)


def test_pickled_part_values_and_limits_equal_new_ones_and_run():
    stepped, series, *mask = unpickled(SECOND, "parts-and-limits")
    problem = CHECKPOINTS["parts"][1]
    assert (series, stepped) == (problem["bounds"]["corner"], problem["bounds"]["damping"])
    assert repr(mask) == repr(MASK)
    options = {"grid": problem["grid"]["gain"], "transform": "db", "budget": 8, "rng": 0}
    runs = [mmfbo.minimize(lowpass, [series, stepped, (1, 1)], m, **options) for m in (mask, MASK)]
    assert_array_equal(runs[0].margins, runs[1].margins)


@each_release
def test_pickled_parameters_and_options_equal_new_ones_and_run(release):
    real, integer, auto, paper = unpickled(release, "options")
    assert (real, integer) == (mmfbo.Real(1e-3, 1, log=True), mmfbo.Integer(1, 8))
    assert (auto, paper) == (mmfbo.Auto(noisy=True), mmfbo.Paper(kappa=0.7))
    for method in (auto, paper):
        result = mmfbo.minimize(lambda x: x, [real, integer], [0.1, 3], budget=8, method=method)
        assert result.nfev == 8 and result.success


@each_release
def test_pickled_results_of_a_study_give_their_metrics(release):
    results = unpickled(release, "results")
    for method, regret in recorded(release, "study").items():
        assert_allclose(results.regret("msd", method), regret, rtol=1e-12)
        assert method in results.tables()
    assert_allclose(results.problems["msd"].target, mmfbo.problems.get("msd").target, atol=1e-12)


def test_the_built_in_simulators_unpickle_and_give_the_same_curves():
    simulators = unpickled(FIRST, "simulators")
    for name, then in recorded(FIRST, "simulators").items():
        for simulate in (simulators[name], mmfbo.problems.get(name)):
            curve = simulate(np.array(then["x"]))
            assert_allclose(curve[::10], then["every_tenth"], rtol=1e-6, atol=1e-9, err_msg=name)


@each_release
def test_a_pickled_frozen_model_runs_in_jit(release):
    model, then = unpickled(release, "frozen"), recorded(release, "frozen")
    alpha = mmfbo.jit.acquisition(model, np.array(then["x"]), 1.0, mmfbo.jit.workspace(model))
    assert alpha == pytest.approx(then["alpha"], rel=1e-9)
