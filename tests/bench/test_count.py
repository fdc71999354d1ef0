"""The count of evaluations: the protocol's rules, the peers, the stored runs and the tables."""

import sys
from dataclasses import asdict, replace

import numpy as np
import pytest

from benchmarks import peers
from benchmarks.checks import sweep
from benchmarks.harness import Outcome, profile, run, runs, tables
from benchmarks.harness.command import main
from benchmarks.problems import QUICK, get
from benchmarks.problems.task import Match, RandomTarget, Spec, Unavailable, simulated
from mmfbo.experiments._folder import _write

T = np.linspace(0, 1, 11)


def line(x):
    return x[0] + x[1] * T


LINE = simulated(line, [(0, 2), (0, 4)], T, [0.5, 1.0])
BAND = Spec(simulate=line, bounds=LINE.bounds, size=11, lower=0.48 + T, upper=0.52 + T)
SPIRAL = Spec(
    simulate=lambda x: line(x) * np.exp(3j * T),
    bounds=LINE.bounds,
    size=11,
    lower=20 * np.log10(0.5 + T) - 0.3,
    upper=20 * np.log10(0.5 + T) + 0.3,
    transform="db",
)


def scripted(*designs):
    return lambda tally: [tally.simulate(np.array(x)) for x in designs]


def needs(method):
    try:
        peers.require(method)
    except Unavailable as reason:
        pytest.skip(str(reason))


def test_a_run_ends_at_its_first_good_answer():
    outcome = run(LINE, method=scripted([0, 0], [0.5011, 1], [0.5009, 1], [0.5, 1]))
    assert outcome.count == 3
    np.testing.assert_allclose(outcome.errors, [1.5, 0.0011, 0.0009])


def test_a_target_out_of_reach_is_good_within_5_per_cent():
    task = replace(LINE, least=0.1)
    assert run(task, method=scripted([0.606, 1], [0.396, 1], [0.5, 1])).count == 2


def test_a_run_with_no_good_answer_counts_as_twice_its_budget():
    outcome = run(LINE, method=scripted(*[[0, 0]] * 90, [0.5, 1]))
    assert (outcome.solved, len(outcome.errors), outcome.count) == (False, 90, 180)
    budgets = [replace(LINE, bounds=[(0, 1)] * d).budget for d in (24, 25)]
    assert budgets == [750, 208]


def test_a_failed_run_counts_and_is_never_good():
    task = replace(BAND, simulate=lambda x: line(x) + (np.nan if x[0] > 1 else 0))
    outcome = run(task, method=scripted([2, 1], [0.5, 1]))
    assert outcome.errors == [np.inf, pytest.approx(-0.02)]


def test_a_peer_pays_once_for_a_design():
    outcome = run(LINE, method=lambda tally: [tally.curve(np.zeros(2)) for _ in range(3)])
    assert outcome.errors == [1.5]


def test_limits_are_judged_after_the_transform_in_tolerances():
    spec = Spec(
        simulate=None,
        bounds=[(0, 1)],
        size=3,
        lower=[-3, -np.inf, -np.inf],
        upper=[np.inf, -22, np.inf],
        tolerance=[60, 4, 1],
        transform="db",
    )
    y = np.array([1j, 0.06 + 0.08j, 1e6])
    np.testing.assert_allclose(spec.excess(y), [-0.05, 0.5])
    np.testing.assert_allclose(spec.residuals(y), [0.05, 0.6])


@pytest.mark.parametrize("method", ["auto", *peers.LOCAL])
def test_every_method_evaluates_the_protocols_start_first(method):
    needs(method)

    def first(start):
        seen = []
        run(replace(LINE, simulate=lambda x: seen.append(x) or line(x)), start, 7, method, budget=1)
        return seen[0] / [2, 4]

    r = np.random.default_rng([7, 3]).random(2)
    np.testing.assert_allclose(first("poor"), r)
    np.testing.assert_allclose(first("good"), 0.25 + 0.1 * (r - 0.5))
    np.testing.assert_allclose(first("none"), 0.5)
    middle = LINE.posed("shifted", 7).bounds.mean(axis=1) / [2, 4]
    np.testing.assert_allclose(first("shifted"), middle)
    assert abs(middle - 0.5).min() > 1e-3


def test_a_shifted_box_loses_up_to_half_of_one_side_and_keeps_the_best_design():
    boxes = np.array([LINE.posed("shifted", seed).bounds for seed in range(200)]) / [[2], [4]]
    low, high = boxes[..., 0], boxes[..., 1]
    assert ((low == 0) != (high == 1)).all()
    assert 0.24 < low.max() < 0.25 and 0.5 < high.min() < 0.51
    assert 0.4 < np.mean(low == 0) < 0.6


def test_a_random_target_is_reachable_and_another_for_each_seed():
    task = RandomTarget(**vars(LINE))
    first, again, other = (task.posed("none", seed) for seed in (0, 0, 1))
    assert first.error(line(first.best)) == 0 < other.error(line(first.best))
    np.testing.assert_array_equal(first.target, again.target)
    assert run(task, "none", 1, scripted(LINE.best, first.best, other.best)).count == 3


@pytest.mark.parametrize("task", [LINE, BAND, SPIRAL, SPIRAL.real_valued()])
@pytest.mark.parametrize("method", ["auto", *peers.LOCAL])
def test_each_method_solves_an_easy_problem_of_each_kind(method, task):
    needs(method)
    outcome = run(task, method=method)
    assert outcome.solved and outcome.count > 1


def test_botorch_models_the_raw_response_and_judges_it_after_the_transform(monkeypatch):
    needs("botorch")
    import torch

    calls = []

    def propose(U, curves, error):
        calls.append((U, curves, error(torch.tensor(curves)).numpy()))
        return np.ones(2)

    monkeypatch.setattr("benchmarks.peers.composite_ei.propose", propose)
    outcome = run(SPIRAL, method="botorch")
    assert len(outcome.errors) == 8 * 3
    U, curves, judged = calls[0]
    assert U[0].tolist() == [0.5, 0.5]
    assert np.sort(np.floor(3 * U[1:]), axis=0).tolist() == [[0, 0], [1, 1], [2, 2]]
    raw = np.array([SPIRAL.simulate(x) for x in SPIRAL.design(U)])
    np.testing.assert_array_equal(curves, np.c_[raw.real, raw.imag])
    deviations = 1 + np.array(outcome.errors[:4])
    np.testing.assert_allclose(judged, deviations / deviations.min())


@pytest.mark.parametrize("method", QUICK)
def test_a_local_peer_restarts_after_a_failure_and_a_poor_basin(method):
    def simulate(x):
        bottom = min((x[0] - 0.1) ** 2, 0.01 + (x[0] - 0.6) ** 2)
        return np.array([bottom if x[0] < 0.85 else np.nan, 1.0])

    needs(method)
    task = Match(simulate=simulate, bounds=[(0, 1)], target=np.array([0.0, 1.0]))
    assert task.guess("poor", 0) > 0.85 and 0.4 < task.guess("poor", 4) < 0.85
    assert all(run(task, "poor", seed, method, budget=200).solved for seed in (0, 4))


def outcome(count, budget=50):
    errors = [1.0] * (count or budget)
    return Outcome(d=4, budget=budget, solved=bool(count), errors=errors, threshold=1, seconds=0)


def store(out, problem, method, counts, budget=50):
    for seed, count in enumerate(counts):
        _write(runs.Key(problem, "none", method, seed).file(out), asdict(outcome(count, budget)))


def rows(text):
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    return {line[0]: line[1:] for line in lines if line}


def test_a_table_compares_with_the_best_peer_on_each_problem(tmp_path, capsys):
    store(tmp_path, "msd", "auto", [10, 5, None])
    store(tmp_path, "msd", "dfols", [20, 20])
    store(tmp_path, "msd", "slsqp", [40, 40, 40])
    store(tmp_path, "msd", "botorch", [8], budget=20)
    store(tmp_path, "sir", "auto", [5, 5, 5])
    store(tmp_path, "sir", "dfols", [None, None, 3])
    store(tmp_path, "sir", "slsqp", [40, 40, None])
    store(tmp_path, "sir", "botorch", [None], budget=20)
    main(["--out", str(tmp_path), "--stored", "--sets", "paper", "--starts", "none"])
    table = rows(capsys.readouterr().out)
    assert table["msd"][:3] == ["10 (67%)", "20 (100%)", "40 (100%)"]
    assert table["msd"][3:] == ["8 (100%)", "0.50 (67% / 100%)", "1.25"]
    assert table["sir"][:3] == ["5 (100%)", "100* (33%)", "40 (67%)"]
    assert table["sir"][3:] == [">20 (0%)", "0.12 (100% / 67%)", "<0.25"]
    assert table["geometric mean"][4] == "0.25 (83% / 83%)"
    assert table["seeds"][:4] == ["3", "2 to 3", "3", "1"]


def test_the_pooled_mean_weighs_problems_alike_and_not_sets(tmp_path, capsys):
    for problem, own in {"msd": [10], "sir": [10], "peak": [10], "pid": [None]}.items():
        store(tmp_path, problem, "auto", own, budget=80)
        store(tmp_path, problem, "hybrid", [10])
    main(["--out", str(tmp_path), "--stored"])
    _, pooled = capsys.readouterr().out.split("### paper, moving, specs together")
    assert rows(pooled)["geometric mean of 4"] == ["20.0 (75%)", "10.0 (100%)", "2.00 (75% / 100%)"]


def test_a_set_is_compared_with_its_own_peers_from_its_own_start(tmp_path, capsys):
    words = "--problems mast --starts none given --methods slsqp least_squares --seeds 1"
    main(["--out", str(tmp_path), *words.split()])
    made = [file.relative_to(tmp_path).as_posix() for file in tmp_path.rglob("*.json")]
    assert made == ["mast/given/slsqp/0.json"]
    assert capsys.readouterr().out.count("###") == 1


@pytest.mark.parametrize(("floor", "warned"), [(None, False), (0.9, False), (1.1, True)])
def test_the_report_tells_of_a_run_below_the_least_error(floor, warned):
    stored = {"slsqp": {"mast": [outcome(5), replace(outcome(5), floor=floor)]}}
    text = tables.table("one-sided", ["mast"], stored, [])
    assert ("On mast, slsqp reached 1, which is below" in text) == warned


def test_runs_that_cannot_differ_are_shared_and_no_others(tmp_path):
    for method in ("auto", "slsqp", "botorch"):
        store(tmp_path, "edge", method, [10])
    methods = ["auto", "slsqp", "botorch"]
    assert list(tables.load(tmp_path, ["edge-real"], "none", methods, 1)) == ["slsqp"]
    for start in ("shifted", "poor", "good"):
        assert not tables.load(tmp_path, ["edge"], start, methods, 1)
    first = run("bandpass3", "none", 1, "slsqp").errors
    assert run("bandpass3-real", "none", 1, "slsqp").errors == first


def test_the_profile_weighs_problems_alike():
    stored = {"a": [outcome(10)], "b": [outcome(5), outcome(20), outcome(None), outcome(None)]}
    shares = profile.shares(stored, np.array([0.9, 1, 2, 4, 1000]))
    np.testing.assert_allclose(shares, [0, 0.125, 0.625, 0.75, 0.75])


def test_the_command_resumes_and_redoes(tmp_path, capsys):
    def made(*words):
        common = "--problems", "msd", "--starts", "good", "--methods", "auto@a", "slsqp"
        main(["--out", str(tmp_path), *common, *words])
        return capsys.readouterr().err.splitlines()[0]

    assert made("--seeds=1") == "2 runs to make, 0 already stored"
    assert made("--seeds=2", "--workers=2") == "2 runs to make, 2 already stored"
    picture = tmp_path / "profile.png"
    words = "--seeds=2", "--redo=auto@a", f"--profile={picture}"
    assert made(*words) == "2 runs to make, 2 already stored"
    assert picture.read_bytes().startswith(b"\x89PNG")
    stored = runs.stored(tmp_path, "msd", "good", "slsqp", 2)[1]
    np.testing.assert_allclose(stored.errors, run("msd", "good", 1, "slsqp").errors, rtol=1e-4)


def test_what_is_missing_is_skipped_with_the_reason(tmp_path, capsys, monkeypatch):
    get.cache_clear()
    monkeypatch.setitem(sys.modules, "PyNEC", None)
    monkeypatch.setitem(peers.PACKAGES, "dfols", "absent_package")
    words = ["--out", str(tmp_path), "--problems", "thurber", "logperiodic"]
    main([*words, "--methods", "slsqp", "dfols"])
    main([*words, "--methods", "slsqp", "--data", str(tmp_path)])
    out = capsys.readouterr().out
    assert "Skipped thurber: it needs Thurber.dat; name its folder with --data" in out
    assert f"Skipped thurber: Thurber.dat is not in {tmp_path}" in out
    assert "Skipped logperiodic: PyNEC is not installed; run `make simulators`" in out
    assert "Skipped dfols: absent_package is not installed; run `make peers`" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--methods dfo", "--methods got 'dfo'"),
        ("--methods auto@../x", "--methods got"),
        ("--methods slsqp --redo auto", "--redo got ['auto']"),
        ("--stored --redo auto", "give one of them"),
        ("--sets specs --problems msd", "--problems got ['msd']"),
        ("--seeds 0", "at least 1"),
        ("--data nowhere", "not a folder"),
    ],
)
def test_a_bad_option_is_named(words, message, tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--out", str(tmp_path), *words.split()])
    assert message in capsys.readouterr().err


def test_the_sweep_runs_each_family_and_leaves_out_what_was_told(monkeypatch, capsys):
    parts = {
        "parameters": [family._replace(sizes=[3]) for family in sweep.PARTS["parameters"]],
        "points": [family._replace(sizes=[16]) for family in sweep.PARTS["points"]],
        "told": [sweep.PARTS["told"][0]._replace(sizes=[60])],
    }
    monkeypatch.setattr(sweep, "PARTS", parts)
    sweep.main(["--seeds=1"])
    out = capsys.readouterr().out
    assert out.count("###") == 5
    assert 0 < float(rows(out)["60"][0]) < 60


def test_the_sweep_shows_a_cliff():
    family = sweep.Family("f", [1, 2, 3], lambda size, seed: outcome([10, 11, None][size - 1]))
    table = rows(sweep.table("points", family, 2))
    assert table["2"][:4] == ["11", "100%", "2.20", "1.10"]
    assert table["3"][:4] == ["100", "0%", "20.00", "9.09"]
