"""The ngspice examples and the lab's how-to, as a reader would run them.

The how-tos in Python carry their own assertions, and run with the other pages of the docs.
"""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from cli_support import stored, succeed

from mmfbo import Choice, read_curve
from mmfbo._cli.ledger import run_id

ROOT = Path(__file__).parents[2]


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_active_filter_meets_its_mask_with_e24_parts(tmp_path, capsys):
    for name in ("lowpass.toml", "lowpass.cir"):
        shutil.copy(ROOT / "examples/ngspice" / name, tmp_path)
    path = tmp_path / "lowpass.toml"
    succeed(capsys, "run", path)
    result = stored(path).result()
    assert result.margins[0] < -1 and result.met and result.nfev <= 60
    assert set(result.X.flat) <= set(Choice.series("E24", 1e-12, 1e6).values)
    # The mask is checked again on what ngspice itself wrote.
    best = json.loads(succeed(capsys, "status", path, "--json"))["best"]["id"]
    f, response = read_curve(tmp_path / "lowpass.runs" / best / "response.txt", column=(1, 2))
    gain = 20 * np.log10(abs(response))
    assert abs(gain[f <= 100e3]).max() <= 0.5 and gain[f >= 250e3].max() <= -39


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_op_amp_is_sized_at_five_corners_from_one_short_file(tmp_path, capsys):
    for name in ("opamp.toml", "opamp.cir"):
        shutil.copy(ROOT / "examples/ngspice" / name, tmp_path)
    path = tmp_path / "opamp.toml"
    assert len(path.read_text().splitlines()) <= 70
    # The guess draws 275 µA and misses the limits, and the best design known draws 25.4 µA.
    path.write_text("goal = 40e-6\n" + path.read_text())
    succeed(capsys, "run", path)
    result = stored(path).result()
    assert result.margins[:5].min() < -1 and result.met and len(result.at_corners) == 5
    # The limits are checked again on what ngspice itself printed.
    currents = []
    for row in result.at_corners.values():
        log = (tmp_path / "opamp.runs" / run_id(result, row) / "stdout.log").read_text()
        got = {name: float(value) for name, value in re.findall(r"(?m)^(\w+) += +(\S+)", log)}
        assert got["a0"] >= 72 and got["ugf"] >= 20e6 and got["pm"] >= 60 and got["ts"] <= 45e-9
        currents.append(got["idd"])
    assert max(currents) == result.cost <= 40e-6


def scan(path, heat, minutes):
    """Write the spectrum of a coating whose dip moves as it is baked, and fills in if too hot."""
    nm = np.arange(450, 651, 2)
    dip = 690 - 0.6 * heat - minutes
    np.savetxt(path, np.column_stack([nm, ((nm - dip) / 70) ** 2 + ((heat - 185) / 50) ** 2]))


def test_the_lab_how_to(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs/lab.md").read_text(encoding="utf-8")
    found = re.findall(r"^```(toml|csv|sh)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    blocks = {kind: "".join(code for k, code in found if k == kind) for kind, _ in found}
    monkeypatch.chdir(tmp_path)
    Path("coating.toml").write_text(blocks["toml"], encoding="utf-8")
    Path("earlier.csv").write_text(blocks["csv"])
    Path("scans").mkdir()
    bakes = {"may-1": (140, 20), "may-2": (200, 45), "june-1": (160, 30)}
    for name, bake in bakes.items():
        scan(f"scans/{name}.csv", *bake)
    for command in blocks["sh"].splitlines():
        succeed(capsys, *shlex.split(command, comments=True)[1:])
    assert stored(Path("coating.toml")).result().nfev == 3

    def status():
        return json.loads(succeed(capsys, "status", "coating.toml", "--json"))

    assert not status()["specification"]["met"]
    while not status()["specification"]["met"]:  # ask refuses once the budget is spent
        if not status()["pending"]:
            succeed(capsys, "ask", "coating.toml")
        design = status()["pending"][0]
        scan("scan.csv", **design["parameters"])
        succeed(capsys, "tell", "coating.toml", design["id"], "scan.csv")
