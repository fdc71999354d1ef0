"""Write the fixtures of the second release, with its code and never with today's.

With a built checkout of commit 00f5c27 in RELEASE, from the folder `tests`:

    PYTHONPATH=RELEASE python -m release.write_second
"""

import json
import pickle

from release import paper_runs, writing
from release.campaigns import SECOND
from release.specifications import CHECKPOINTS, MASK, SPREAD, figures, lowpass, measure
from release.writing import command, write_json

import mmfbo

COUNTS = {
    "starting": 3,
    "paper": 12,
    "mixed": 14,
    "guess": 2,
    "complex": 9,
    "limits": 16,
    "parts": 9,
}
LAB = """\
budget = 30
goal = 1
patience = 20
seed = 3

[parameters]
corner = { series = "E12", low = 0.3, high = 3, unit = "kHz", spread = "2%" }
damping = { low = 0.2, high = 1.5, step = 0.05, spread = 0.02 }
gain = { choices = [0.5, 0.9, 1, 1.1, 2] }

[x0]
corner = 1.5
damping = 0.5
gain = 1.1

[targets.gain]
grid = { start = 0.2, stop = 5, points = 9, log = true }
transform = "db"
unit = "dB"
output = { column = [1, 2] }

[[targets.gain.limits]]
lower = -1
upper = 1
over = [0.2, 0.8]

[[targets.gain.limits]]
upper = { file = "mask.csv" }
tolerance = 2

[targets.step]
value = 1
grid = [0, 0.5, 1, 1.5, 2]
tolerance = 0.1
ignore = [[0, 0.7]]
"""


def has_reached(name, optimizer):
    """Return whether the run is in the phase that its checkpoint is named for."""
    count, state = optimizer.result().nfev, optimizer._campaign.search.state
    if name == "descent":
        return count >= 9 and state["incumbent"] and not state["restart"]
    if name == "restart":
        return count and state.get("restart") and state["restart"]["steps"] >= 2
    if name == "moving":
        return count >= 7 and state["moving"] and state["units"]
    if name == "noise":
        return count >= 20 and state["noise"] > 0
    return count == COUNTS[name]


def write_checkpoint(name):
    simulate, problem = CHECKPOINTS[name]
    optimizer = writing.run(SECOND, name, simulate, problem, has_reached)
    if name in ("limits", "parts"):
        X = optimizer.result().X
        optimizer.withdraw(2)
        optimizer.replace(4, simulate(X[4]), note="measured again")
    if name == "limits":
        told = mmfbo.explain(optimizer.result(), spread=SPREAD, simulate=lowpass, budget=8)
        (SECOND / "explanation.pickle").write_bytes(pickle.dumps(told))
        write_json(SECOND / "explanation.json", figures(told))
        optimizer = mmfbo.Optimizer(**problem, rng=0, checkpoint=SECOND / "limits.db")
    if name in ("guess", "parts"):
        optimizer.ask(2)
    writing.record(SECOND, name, optimizer, problem)


def write_lab():
    folder = SECOND / "lab"
    folder.mkdir()
    toml = folder / "lab.toml"
    toml.write_text(LAB)
    (folder / "mask.csv").write_text("f,max\n2,-9\n5,-24\n")
    for count in range(10):
        (design,) = json.loads(command("ask", toml, "--json"))
        words = ["--failed", "--note", "cracked"] if count == 3 else measure(folder, design)
        command("tell", toml, design["id"], *words)
        if count == 5:
            command("withdraw", toml, design["id"])
        if count == 6:
            command("tell", toml, design["id"], *words, "--replace")
    for path in folder.glob("*.txt"):
        path.unlink()
    command("ask", toml, "-n", 2)
    command("export", toml, "--wide", "-o", SECOND / "lab-export.csv")
    write_json(SECOND / "lab.json", json.loads(command("status", toml, "--json")))


if __name__ == "__main__":
    writing.start(SECOND)
    for name in CHECKPOINTS:
        write_checkpoint(name)
    write_lab()
    writing.write_common(SECOND)
    parts = [mmfbo.Real(0.2, 1.5, step=0.05), mmfbo.Choice.series("E12", 0.3, 3), *MASK]
    (SECOND / "parts-and-limits.pickle").write_bytes(pickle.dumps(parts))
    write_json(SECOND / "paper-runs.json", {n: paper_runs.designs(n) for n in paper_runs.RUNS})
