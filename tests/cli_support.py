"""A small campaign for the tests of the command line."""

import sys
from pathlib import Path

import numpy as np

from mmfbo import Optimizer
from mmfbo._cli import main
from mmfbo._cli.config import read_config

GRID = [i / 10 for i in range(11)]
PARAMETERS = "[parameters]\na = [0, 1]\nb = [0, 1]\n"
TARGET = '[target]\nfile = "target.csv"\ntolerance = 0.01\n'
MODEL = """
import os, sys, time
a, b = map(float, sys.argv[1:3])
{before}
for i in range(21):
    print(i / 20, a + b * i / 20)
"""


def line(a, b):
    return "t,y\n" + "".join(f"{t},{a + b * t}\n" for t in GRID)


def campaign(folder, *, top="", parameters=PARAMETERS, target=TARGET, before="", more="", args=""):
    """Write a campaign that fits a + b t to 0.6 + 0.3 t; the model runs `before` first."""
    folder = Path(folder)
    (folder / "target.csv").write_text(line(0.6, 0.3))
    (folder / "model.py").write_text(MODEL.format(before=before))
    command = f"['{sys.executable}', '-S', 'model.py', '{{{{a}}}}', '{{{{b}}}}', {args}]"
    text = f"seed = 0\n{top}\n{parameters}\n{target}\n[simulator]\ncommand = {command}\n{more}\n"
    (folder / "fit.toml").write_text(text, encoding="utf-8")
    return folder / "fit.toml"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def succeed(capsys, *words):
    status = main(list(map(str, words)))
    printed = capsys.readouterr()
    assert status == 0, printed
    return printed.out


def refuse(capsys, *words):
    """Return the one line of a command's error."""
    assert main(list(map(str, words))) == 1
    error = capsys.readouterr().err
    message = error[error.index("mmfbo: error: ") :]
    assert message.count("\n") == 1
    return message


def stored(path):
    return Optimizer.load(path.with_suffix(".db"))


AMPLIFIER = """
budget = 20
goal = 30e-6
cost = "idd"
[parameters]
w = { low = 1, high = 9, spread = "1%" }
[corners]
typical = { speed = 1.0 }
slow = { speed = 0.8 }
fast = { speed = 1.2 }
[measures]
delay = { upper = 45e-9, tolerance = 5e-9, unit = "s" }
idd = { unit = "A" }
[targets.gain]
grid = { start = 10, stop = 1e4, points = 7, log = true }
grid_unit = "Hz"
transform = "db"
limits = [{ lower = 20, over = [10, 1000] }]
"""


def amplifier(folder):
    """Return the file and result of a campaign with corners, a failed run and a pending one."""
    path = folder / "amp.toml"
    path.write_text(AMPLIFIER)
    config = read_config(path)
    optimizer = config.optimizer(config.checkpoint)
    for corner, speed in (("typical", 1.0), ("slow", 0.8), ("fast", 1.2)):
        run = {"gain": np.full(7, 20 * speed), "delay": 40e-9 / speed, "idd": 20e-6 * speed}
        optimizer.tell([4], run, corner=corner)
    optimizer.tell([8], None, corner="fast", note="no convergence")
    optimizer.ask()
    return path, optimizer.result()
