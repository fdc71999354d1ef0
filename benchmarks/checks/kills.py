"""Kill a parallel `mmfbo run` at random moments, and check what is left.

    python -m benchmarks kills [--kills 100] [--seed 0]

Each kill is a SIGKILL to the one process that was started here. After it, no simulator,
simulator's child or supervisor may be left, and the checkpoint must open with all it held before.
When a campaign has been resumed to its end, each run that had finished before a kill must be in
the checkpoint once, with its curve, and must never have been started again.
"""

import argparse
import collections
import contextlib
import fcntl
import io
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import mmfbo
from mmfbo._campaign.store import holds_run
from mmfbo._cli import main as command_line

WORKERS = 4
KILLS_A_CAMPAIGN = 15
FIRST_WRITE_SHARE = 0.25
# So many that the first write spills to the file long before it commits.
FIRST_WRITE_POINTS = 100_000
# Far beyond the time that a run needs to start, or its processes to be ended.
DEADLINE_SECONDS = 60.0

CAMPAIGN = """
seed = {seed}
[parameters]
a = [0, 1]
b = [0, 1]
c = [0, 1]
[target]
value = 0.5
grid = {{ start = 0, stop = 1, points = {points} }}
[simulator]
command = ['{python}', '-S', 'model.py', '{{{{a}}}}', '{{{{b}}}}', '{{{{c}}}}']
workers = {workers}
"""

# It shares a lock with its child, which shows whether either lives. Once mmfbo has been killed it
# hangs, so that it can end only by being ended.
MODEL = """
import fcntl, os, random, signal, sys, time
fcntl.flock(alive := open("../../alive"), fcntl.LOCK_SH)
log = os.open("../../log", os.O_WRONLY | os.O_APPEND)
def note(event):
    os.write(log, f"{event} {time.time()} {' '.join(sys.argv[1:])}\\n".encode())
note("start")
if not (child := os.fork()):
    if random.random() < 0.05:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    time.sleep(random.uniform(0, 0.2))
    time.sleep(120 if os.path.exists("../../killed") else 0)
    os._exit(0)
os.waitpid(child, 0)
a, b, c = map(float, sys.argv[1:])
os.write(1, f"0 {a + c}\\n1 {b + c}\\n".encode())
note("finish")
os._exit(0)
"""


def require(condition, fault):
    if not condition:
        raise SystemExit(f"FAILED: {fault}")


def wait_for(condition, what):
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not condition():
        require(time.monotonic() < deadline, f"waited in vain for {what}")
        time.sleep(0.001)


class Campaign:
    """One campaign in a folder, and what has been seen of it."""

    def __init__(self, folder, seed, points, counts):
        self.folder, self.counts = Path(folder), counts
        self.path, self.checkpoint = self.folder / "fit.toml", self.folder / "fit.db"
        self.path.write_text(
            CAMPAIGN.format(seed=seed, points=points, python=sys.executable, workers=WORKERS)
        )
        (self.folder / "model.py").write_text(MODEL)
        (self.folder / "alive").touch()
        (self.folder / "log").touch()
        self.recorded, self.pending = [], 0
        self.finished = {}  # each design that finished before a kill, and when

    def events(self, kind):
        """Return the time and design of each of the simulator's events of one kind."""
        rows = (line.split() for line in (self.folder / "log").read_text().splitlines())
        return [(float(row[1]), tuple(map(float, row[2:]))) for row in rows if row[0] == kind]

    def start(self, budget):
        (self.folder / "killed").unlink(missing_ok=True)
        command = [sys.executable, "-m", "mmfbo", "run", self.path, "--quiet", f"--budget={budget}"]
        return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)

    def kill(self, cue, delay):
        """Start a run, and kill it `delay` seconds after a file that is its `cue` has grown."""

        def size():
            return cue.stat().st_size if cue.exists() else 0

        before = size()
        with self.start(5000 if cue.name == "log" else 20) as process:
            try:
                wait_for(lambda: size() > before or process.poll() is not None, "the run to start")
                time.sleep(delay)
                require(process.poll() is None, "the run ended before it was killed")
            finally:
                moment = time.time()
                process.kill()
            (self.folder / "killed").touch()
            # The supervisors share this pipe, so it ends when the last of them has gone.
            errors = process.communicate(timeout=DEADLINE_SECONDS)[1]
        require(not errors, errors.decode())
        wait_for(self._no_simulator_lives, "the simulators to end")
        self.counts["kills"] += 1
        self.counts["kills within a transaction"] += Path(f"{self.checkpoint}-journal").exists()
        self._inspect()
        finished = {x: when for when, x in self.events("finish") if when < moment}
        unrecorded = finished.keys() - self.finished.keys() - set(self.recorded)
        self.counts["runs finished but not yet recorded at a kill"] += len(unrecorded)
        self.finished = {**finished, **self.finished}

    def _no_simulator_lives(self):
        with open(self.folder / "alive") as file, contextlib.suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        return False

    def _inspect(self):
        with contextlib.redirect_stdout(io.StringIO()):
            require(command_line(["status", str(self.path)]) == 0, "the checkpoint does not open")
        if not holds_run(self.checkpoint):
            require(not self.recorded, "the checkpoint has lost its run")
            self.counts["kills before the first write was complete"] += 1
            return None
        optimizer = mmfbo.Optimizer.load(self.checkpoint)
        result = optimizer.result()
        designs = [tuple(x) for x in result.X.tolist()]
        require(designs[: len(self.recorded)] == self.recorded, "a recorded evaluation is gone")
        self.recorded, self.pending = designs, len(optimizer.pending)
        return result

    def conclude(self):
        """Resume until nothing is pending, and check every evaluation."""
        with self.start(max(len(self.recorded) + self.pending, 1)) as process:
            errors = process.communicate(timeout=DEADLINE_SECONDS)[1]
        require(process.returncode == 0, errors.decode())
        result = self._inspect()
        a, b, c = result.X.T[:, :, None]
        curves = a + c + (b - a) * result.grid
        require(np.allclose(result.Y, curves), "an evaluation failed, or has the wrong curve")
        require(len(set(self.recorded)) == result.nfev, "a design was recorded twice")
        require(self.finished.keys() <= set(self.recorded), "a finished evaluation was lost")
        for when, x in self.events("start"):
            require(when < self.finished.get(x, np.inf), "a finished design was run again")
        self.counts["evaluations"] += result.nfev


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng, counts = random.Random(args.seed), collections.Counter()
    while counts["kills"] < args.kills:
        first_write = counts["kills"] < FIRST_WRITE_SHARE * args.kills
        with tempfile.TemporaryDirectory() as folder:
            points = FIRST_WRITE_POINTS if first_write else 11
            campaign = Campaign(folder, rng.randrange(2**31), points, counts)
            if first_write:
                campaign.kill(campaign.checkpoint, rng.uniform(0, 0.05))
            else:
                for _ in range(min(KILLS_A_CAMPAIGN, args.kills - counts["kills"])):
                    campaign.kill(campaign.folder / "log", rng.uniform(0, 1.5))
            campaign.conclude()
    for name, count in counts.items():
        print(f"{count:>6}  {name}")
    print("no finished evaluation was lost or run again, and no process was left")
