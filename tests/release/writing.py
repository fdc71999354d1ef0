"""What the writers of both releases' fixtures share. It runs on the code of either."""

import contextlib
import io
import json
import pickle
import re
import shutil
import sys
from pathlib import Path

import numpy as np
from release import interface
from release.campaigns import FIRST, PICKLED_RESULTS, STACK, STORED, T, facts, ring, stack

import mmfbo
from mmfbo import experiments, jit, problems
from mmfbo._cli import main

CHECKOUT = Path(mmfbo.__file__).parents[1]
LAB = """\
budget = 30
goal = 1
seed = 3

[parameters]
width = [0.5, 2.0]
gap = { low = 1e-3, high = 1, log = true }
layers = { low = 1, high = 8, integer = true }
height = 0.22

[[constraints]]
sum = { width = 1, gap = 2 }
high = 2.5

[targets.step]
file = "step.csv"
tolerance = { column = "band" }
column = "wanted"
ignore = [[0, 0.2]]

[targets.gain]
value = 2.5
grid = { start = 1, stop = 100, points = 7, log = true }
tolerance = 0.5
"""


def start(release):
    """Make the release's folder afresh."""
    if STORED.is_relative_to(CHECKOUT):
        sys.exit("this is today's mmfbo; put the release first on PYTHONPATH")
    shutil.rmtree(release, ignore_errors=True)
    release.mkdir()


def write_json(path, value):
    """Write a dict with one key a line, which keeps the files short."""
    lines = [f"{json.dumps(key)}: {json.dumps(item)}" for key, item in value.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def run(release, name, simulate, problem, has_reached):
    """Return an optimiser with a checkpoint, in the phase that it is named for."""
    rng = np.random.default_rng(1)
    optimizer = mmfbo.Optimizer(**problem, rng=0, checkpoint=release / f"{name}.db")
    while not has_reached(name, optimizer):
        x, count = optimizer.ask(), optimizer.result().nfev
        assert count < 80, f"{name} was never reached"
        y, note = simulate(x), None
        if name == "noise":
            y += 0.02 * rng.standard_normal(len(y))
        if name == "mixed" and count == 4:
            y, note = None, "the mesh failed: Δ < 0"
        if name == "mixed" and count in (2, 9):
            y["step"][5:8], note = np.nan, "the probe slipped"
        optimizer.tell(x, y, note=note)
    if name == "mixed":
        outside = [2.2, 0.4, 3, 0.22]
        optimizer.tell(outside, stack(outside), note="an old design")
        optimizer.ask(3)
    return optimizer


def record(release, name, optimizer, problem):
    """Write what a checkpoint holds, the design that it would go on to, and perhaps its result."""
    known = {**facts(optimizer.result()), "pending": optimizer.pending.tolist()}
    copy = mmfbo.Optimizer.load(release / f"{name}.db", constraints=problem.get("constraints", ()))
    if name in PICKLED_RESULTS:
        # The copy's result, since the original's names the checkpoint by its whole path.
        (release / f"{PICKLED_RESULTS[name]}.pickle").write_bytes(pickle.dumps(copy.result()))
    write_json(release / f"{name}.json", {**known, "next": copy.ask().tolist()})


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(list(map(str, words))) == 0
    return printed.getvalue()


def write_lab(release):
    folder = release / "lab"
    folder.mkdir()
    toml = folder / "lab.toml"
    toml.write_text(LAB)
    table = np.c_[T, STACK["target"]["step"], 0.02 + 0.01 * T]
    np.savetxt(folder / "step.csv", table, "%.6g", ",", header="t,wanted,band", comments="")
    for count in range(11):
        (design,) = json.loads(command("ask", toml, "--json"))
        words = ["--failed", "--note", "cracked"]
        if count != 3:
            curves = stack(list(design["parameters"].values()))
            for name, curve in curves.items():
                np.savetxt(folder / f"{name}.txt", curve)
            words = [f"{name}={folder / name}.txt" for name in curves]
        command("tell", toml, design["id"], *words, *(["--set", "width=1.25"] * (count == 5)))
    for path in folder.glob("*.txt"):
        path.unlink()
    command("ask", toml, "-n", 2)
    command("export", toml, "-o", release / "lab-export.csv")
    write_json(release / "lab.json", json.loads(command("status", toml, "--json")))


def write_study(release):
    methods = ["space-filling", "gp-ei", "paper", "auto"]
    results = experiments.study(
        "msd", methods, replications=1, budget=3, workers=1, out=release / "study"
    )
    write_json(
        release / "study.json", {name: results.regret("msd", name).tolist() for name in methods}
    )
    (release / "results.pickle").write_bytes(pickle.dumps(results))


def write_pickles(release):
    options = [
        mmfbo.Real(1e-3, 1, log=True),
        mmfbo.Integer(1, 8),
        mmfbo.Auto(noisy=True),
        mmfbo.Paper(kappa=0.7),
    ]
    (release / "options.pickle").write_bytes(pickle.dumps(options))

    X = np.random.default_rng(0).uniform((0, 1), (2, 9), (9, 2))
    surrogate = mmfbo.Surrogate.fit(X, [ring(x) for x in X], ring([0.7, 4.2]))
    (release / "frozen.pickle").write_bytes(pickle.dumps(jit.freeze(surrogate)))
    write_json(
        release / "frozen.json", {"x": [1.0, 5.0], "alpha": surrogate.acquisition([1, 5])[0]}
    )


def write_simulators(release):
    """Pickle the built-in simulators without their grids and targets, which only add bulk."""
    simulators, curves = {}, {}
    for problem in map(problems.get, problems.names()):
        low, high = problem.bounds.T
        x = low + np.linspace(0.3, 0.6, len(low)) * (high - low)
        simulators[problem.name] = problem.simulate
        curves[problem.name] = {"x": x.tolist(), "every_tenth": problem(x)[::10].tolist()}
    (release / "simulators.pickle").write_bytes(pickle.dumps(simulators))
    write_json(release / "simulators.json", curves)


def write_examples(release):
    """Keep each page's Python as one script, unless the first release's page has the same."""
    (release / "examples").mkdir()
    for page in [CHECKOUT / "README.md", *(CHECKOUT / "docs").glob("*.md")]:
        script = "\n".join(re.findall(r"^```python\n(.*?)^```$", page.read_text(), re.M | re.S))
        for name, rows in re.findall(r"`(\w+\.csv)`:\n\n```csv\n(.*?)```", page.read_text(), re.S):
            if name in script:  # a file that the page tells its reader to save
                script = f"import pathlib\npathlib.Path({name!r}).write_text({rows!r})\n{script}"
        first = FIRST / "examples" / f"{page.stem}.txt"
        if script and not (first.exists() and first.read_text() == script):
            (release / "examples" / first.name).write_text(script)


def write_common(release):
    write_study(release)
    write_pickles(release)
    write_examples(release)
    write_json(release / "signatures.json", interface.signatures())
    write_json(release / "arguments.json", interface.arguments())
