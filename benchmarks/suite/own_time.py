"""The optimiser's own time, from runs that are recorded and played back. Peers run beside it."""

from __future__ import annotations

import sys
from pathlib import Path

# Last on the path, so that the package under test is still the one that asv installed.
sys.path.append(str(Path(__file__).parents[2]))

from benchmarks.speed import peer_playback
from benchmarks.speed.own_time import an_evaluation
from benchmarks.speed.playback import ask_and_tell

SMOKE = False


class AskAndTell:
    """A step from Python on a few parameters, plain and under limits."""

    params = (["msd", "lv", "heat", "split", "bandpass5", "pid"],)
    param_names = ("problem",)
    timeout = 300

    def setup(self, problem: str) -> None:
        self.ours, self.peer = an_evaluation(SMOKE, problem, ask_and_tell, peer_playback.slsqp)

    def track_step(self, _: str) -> float:
        return float(self.ours)

    track_step.unit = "seconds"

    def track_beside_slsqp(self, _: str) -> float:
        return float(self.ours / self.peer)

    track_beside_slsqp.unit = "times SLSQP's time"


class ManyParameters:
    """A step from Python at 30 and 90 parameters. `asv continuous` compares two commits."""

    params = (["rod30", "lines30", "rod90", "lines90"],)
    param_names = ("problem",)
    timeout = 300

    def track_step(self, problem: str) -> float:
        return float(an_evaluation(SMOKE, problem, ask_and_tell)[0])

    track_step.unit = "seconds"
