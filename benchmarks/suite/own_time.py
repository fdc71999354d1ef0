"""The optimiser's own time, from runs that are recorded and played back. Peers run beside it."""

from __future__ import annotations

from benchmarks.speed import embedded, peer_playback
from benchmarks.speed.own_time import an_evaluation
from benchmarks.speed.playback import ask_and_tell

SMOKE = False


class AskAndTell:
    """A step from Python on a few parameters, plain and under limits."""

    params = (["msd", "lv", "heat", "split", "bandpass5", "pid"],)
    param_names = ("problem",)
    timeout = 300

    def setup(self, problem: str) -> None:
        self.ours, self.peer = an_evaluation(SMOKE, problem, ask_and_tell, peer_playback.by_slsqp)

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


class GoodAnswer:
    """Own time to a good answer through `mmfbo.jit`, on a plain target."""

    params = (["msd", "lv", "heat", "peak"],)
    param_names = ("problem",)
    timeout = 300

    def setup(self, problem: str) -> None:
        peers, _ = embedded.installed_peers()
        self.seconds, _ = embedded.to_a_good_answer(SMOKE, problem, *peers.values())

    def track_time(self, _: str) -> float:
        return float(self.seconds[0])

    track_time.unit = "seconds"

    def track_beside_the_fastest_peer(self, _: str) -> float:
        return float(self.seconds[0] / self.seconds[1:].min())

    track_beside_the_fastest_peer.unit = "times the time of the fastest peer installed"
