"""A run that is played back is the run that was counted, and never calls the simulator."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import mmfbo
from benchmarks import harness, problems
from benchmarks.problems.task import Unavailable
from benchmarks.speed import compiled_playback, embedded, epidemics, peer_playback, playback

RECORDERS = {"ours": playback.ask_and_tell, "slsqp": peer_playback.by_slsqp}
FOR_PLAIN_TARGETS = {
    "jit": compiled_playback.search,
    "minpack": compiled_playback.minpack,
    "leastsq": peer_playback.by_leastsq,
    "bobyqa": peer_playback.by_bobyqa,
}


def recorded(name, *run):
    try:
        return (RECORDERS | FOR_PLAIN_TARGETS)[name](*run)
    except Unavailable as reason:
        pytest.skip(str(reason))


@pytest.fixture
def designs(monkeypatch):
    """Collect the designs that a problem's simulator is called with."""
    seen, get = [], problems.get

    def watched(name):
        task = get(name)
        return replace(task, simulate=lambda x: seen.append(x.copy()) or task.simulate(x))

    monkeypatch.setattr(problems, "get", watched)
    return seen


@pytest.mark.parametrize(
    ("name", "problem"),
    [(name, problem) for name in RECORDERS | FOR_PLAIN_TARGETS for problem in ("rat", "coat")]
    + [(name, "bandpass3") for name in RECORDERS],
)
def test_a_run_starts_in_the_middle_and_plays_without_the_simulator(name, problem, designs):
    run = recorded(name, problem, 0, 90)
    np.testing.assert_allclose(
        designs[0], np.mean(problems.get(problem).bounds, axis=1), atol=1e-12
    )
    assert run.evaluations == len(np.unique(designs, axis=0))
    assert run.solved or run.evaluations == 90
    designs.clear()
    assert run.play() > 0 and run.play() > 0
    assert designs == []


def test_our_recording_is_the_run_that_is_counted():
    assert playback.ask_and_tell("ladder", 3).evaluations == harness.run("ladder", seed=3).count


@pytest.mark.parametrize("problem", ["msd", "front"])
def test_minpack_from_c_makes_the_run_of_leastsq(problem):
    run = recorded("minpack", problem, 0)
    assert run.solved and run.evaluations == recorded("leastsq", problem, 0).evaluations


def test_a_peer_that_is_missing_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "nlopt", None)
    peers, reasons = embedded.installed_peers()
    assert "BOBYQA" not in peers and "SLSQP" in peers
    assert "without BOBYQA: NLopt is not installed" in reasons


def test_both_sides_of_the_many_fits_stop_at_good_answers():
    targets = epidemics.targets(6)
    for X, evaluations in (epidemics.by_leastsq(targets), epidemics.by_minimize_many(targets, 1)):
        assert epidemics.are_good(X, targets).all()
        assert not epidemics.are_good(X[::-1], targets).any()
        assert (evaluations > len(epidemics.BOUNDS)).all() and (evaluations < 40).all()


def test_a_playback_that_leaves_its_recording_is_refused(monkeypatch):
    seeds, optimizer = iter(range(2)), mmfbo.Optimizer
    monkeypatch.setattr(mmfbo, "Optimizer", lambda **o: optimizer(**o | {"rng": next(seeds)}))
    with pytest.raises(RuntimeError, match="the playback ended at"):
        playback.ask_and_tell("rat", 0).play()
