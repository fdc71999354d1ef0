import csv
import json
import multiprocessing
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from scipy.stats import qmc

from mmfbo.experiments import Results, Run, _trial, study
from mmfbo.experiments._figures import KINDS
from mmfbo.problems import Problem, get

T = np.linspace(0, 1, 32)
SMALL = {"replications": 2, "budget": 4, "workers": 1}


def wave(x):
    return x[0] * np.sin(6 * T) + x[1]


def make(simulate=wave, name="wave", bounds=((0, 2), (0, 1))):
    return Problem(name, simulate, bounds, T, wave([0.6, 0.3]))


def scatter(trial, scale=1.0):
    while True:
        trial.evaluate(scale * trial.rng.random(trial.d))


def only_run(method, problem=None, **options):
    results = study(problem or make(), {"m": method}, **{**SMALL, "replications": 1, **options})
    return results, next(iter(results.runs.values()))[0]


def test_methods_share_starting_designs_and_spend_the_budget():
    results = study(make(), [scatter, "space-filling"], **SMALL)
    assert results.methods == ("scatter", "space-filling")
    for group in results.runs.values():
        for seed, run in enumerate(group):
            np.testing.assert_array_equal(run.U[:6], qmc.LatinHypercube(2, rng=seed).random(6))
            g = [np.max((wave(u * [2, 1]) - wave([0.6, 0.3])) ** 2) for u in run.U]
            np.testing.assert_allclose(run.g, g)
            assert (len(run.g), len(run.seconds), run.returned) == (10, 4, run.g.min())


def test_metrics_follow_their_definitions():
    def run(*g):
        return Run(0, 2, np.zeros((len(g), 2)), np.array(g), 3.0, np.ones(1), np.ones(1))

    problem = Problem("p", wave, [(0, 1)] * 2, T, 0.0, best=1.0)
    runs = [run(20, 11, np.nan, 6, 8, 1.5), run(5, 9, 3), run(1, 2, 3, 3, 3, 3)]
    results = Results({"p": problem}, {("p", "m"): runs}, 4, 0.0)
    np.testing.assert_allclose(results.regret("p", "m")[0], [10, 10, 5, 5, 0.5])
    np.testing.assert_allclose(results.auoc("p", "m"), [2.05 / 4, 0.5, 0])
    np.testing.assert_allclose(results.final_regret("p", "m"), [0.5, 2, 0])
    np.testing.assert_allclose(results.returned_regret("p", "m", normalized=True)[:2], [0.2, 0.5])
    np.testing.assert_array_equal(results.time_to_threshold("p", "m", 0.05), [4, np.inf, 0])
    assert "0.67 (2)" in str(results)
    with pytest.raises(ValueError, match="no runs of 'other'"):
        results.auoc("p", "other")


def test_regret_is_never_negative_when_the_known_best_is_beaten():
    results, _ = only_run(scatter, Problem("p", wave, [(0, 1)] * 2, T, 0.0, best=50.0))
    assert results.final_regret("p", "m")[0] == 0


def test_known_designs_are_free_but_cannot_loop_for_ever():
    def repeat(trial):
        np.testing.assert_array_equal(trial.evaluate(trial.U[0]), trial.R[0])
        assert trial.remaining == 4
        while True:
            trial.evaluate([0.5, 0.5])

    with pytest.raises(RuntimeError, match="known designs in a row") as caught:
        only_run(repeat)
    assert any("'m' on 'wave' with seed 0" in note for note in caught.value.__notes__)


def test_the_simulator_is_off_the_clock(monkeypatch):
    clock = np.zeros(2)
    monkeypatch.setattr(_trial, "_clocks", clock.copy)

    def slow(x):
        clock[:] += 100
        return wave(x)

    def think(trial):
        while True:
            clock[:] += 1
            trial.evaluate(trial.rng.random(2))

    np.testing.assert_array_equal(only_run(think, make(slow))[1].seconds, [1, 1, 1, 1])


def test_noise_is_seen_by_the_method_and_not_by_the_metrics():
    seen = []

    def stay(trial):
        while trial.remaining:
            seen.append(trial.evaluate([0.3, 0.3]))
        return [0.3, 0.4]

    results, run = only_run(stay, budget=60, noise=0.01)
    assert np.std(seen) == pytest.approx(0.01 * np.ptp(make().target), rel=0.05)
    assert run.g[-1] < 1e-28
    assert results.returned_regret("wave", "m")[0] == pytest.approx(0.01)


def test_failed_curves_are_skipped():
    results, run = only_run(scatter, make(lambda x: wave(x) + (np.inf if x[0] > 1 else 0)))
    assert np.isnan(run.g).any()
    assert np.isfinite(results.regret("wave", "m")).all()


def test_an_interrupted_study_resumes_where_it_stopped(tmp_path):
    seeds, stop = [], [2]

    def method(trial):
        if trial.seed in stop:
            raise KeyboardInterrupt
        seeds.append(trial.seed)
        scatter(trial)

    options = {**SMALL, "replications": 4}
    with pytest.raises(KeyboardInterrupt):
        study(make(), method, out=tmp_path, **options)
    stop.clear()
    resumed = study(make(), method, out=tmp_path, **options)
    assert seeds == [0, 1, 2, 3]
    whole = study(make(), method, **options)
    np.testing.assert_array_equal(resumed.regret("wave", "method"), whole.regret("wave", "method"))


def test_other_settings_are_refused_until_that_method_is_redone(tmp_path):
    go = partial(study, out=tmp_path, **SMALL)
    first = go(make(), {"a": scatter, "b": scatter})
    changed = {"a": scatter, "b": partial(scatter, scale=0.1)}
    with pytest.raises(ValueError, match="redo that method"):
        go(make(), changed, redo="a")
    assert len(list(tmp_path.rglob("[01].json"))) == 4
    second = go(make(), changed, redo="b")
    assert second.runs["wave", "b"][0].U[6:].max() <= 0.1
    np.testing.assert_array_equal(*(r.runs["wave", "a"][0].seconds for r in (first, second)))
    with pytest.raises(ValueError, match="differs in its bounds"):
        go(make(bounds=[(0, 3), (0, 1)]), changed)
    with pytest.raises(ValueError, match="differs in its simulator"):
        go(make(lambda x: 2 * wave(x)), changed)


@pytest.mark.parametrize("text", ["{", "[]", json.dumps({"format": 1}), json.dumps({"format": 2})])
def test_a_damaged_run_is_named_and_left_alone(tmp_path, text):
    only_run(scatter, out=tmp_path)
    (file,) = tmp_path.rglob("0.json")
    file.write_text(text)
    with pytest.raises(ValueError, match=r"0\.json"):
        only_run(scatter, out=tmp_path)
    assert file.read_text() == text


def test_names_stay_inside_the_folder(tmp_path):
    study(make(name=".."), {"../../m": scatter}, out=tmp_path / "out", **SMALL)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_processes_and_executors_give_the_serial_results(capsys):
    methods = {"sent": "space-filling", "kept": lambda trial: scatter(trial)}
    go = partial(study, get("msd"), methods, replications=3, budget=4)
    environment = dict(os.environ)
    children = set(multiprocessing.active_children())
    with ThreadPoolExecutor(2) as pool:
        serial, *others = go(workers=1), go(executor=pool), go(workers=2, progress=True)
    for other in others:
        for name in methods:
            np.testing.assert_array_equal(other.regret("msd", name), serial.regret("msd", name))
    assert "6/6 runs" in capsys.readouterr().err
    assert dict(os.environ) == environment
    assert set(multiprocessing.active_children()) <= children


def test_the_report_holds_the_metrics(tmp_path):
    results = study("msd", ["space-filling", scatter], **{**SMALL, "budget": 50})
    results.write(tmp_path, published=True)
    with (tmp_path / "runs.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["method"] == "scatter"]
    assert [float(row["auoc"]) for row in rows] == list(results.auoc("msd", "scatter"))
    assert len((tmp_path / "steps.csv").read_text().splitlines()) == 1 + 4 * 51
    assert "published MM-FBO" in (tmp_path / "tables.md").read_text()
    assert {path.stem for path in tmp_path.glob("*.png")} == set(KINDS)
    line = results.figure("regret").axes[0].lines[1]
    np.testing.assert_allclose(line.get_ydata(), np.median(results.regret("msd", "scatter"), 0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"problems": []}, "problems is empty"),
        ({"problems": [wave]}, "problems holds"),
        ({"problems": ["msd", "msd"]}, "repeated"),
        ({"problems": "coat", "noise": 0.01}, "flat"),
        ({"methods": []}, "methods is empty"),
        ({"methods": "sobol"}, "no method 'sobol'"),
        ({"methods": [scatter, scatter]}, "two methods"),
        ({"methods": lambda trial: trial.evaluate([0.5])}, "2 finite numbers"),
        ({"budget": 0}, "budget"),
        ({"replications": 1.5}, "replications"),
        ({"noise": -1}, "noise"),
        ({"redo": "other"}, "redo names"),
        ({"executor": ThreadPoolExecutor(1)}, "both given"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study(**{"problems": make(), "methods": scatter, **SMALL, **options})
