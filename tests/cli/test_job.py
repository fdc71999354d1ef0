"""The simulator's processes: what they are given, and what a kill leaves of them."""

import codecs
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from cli_support import campaign, edit, refuse, stored, succeed
from process_support import HANG, is_released, posix, wait_for

from mmfbo import Real
from mmfbo._cli import main
from mmfbo._running.process.templates import Recipe

# Stops `mmfbo run`, the supervisor's parent, so that it cannot record this run.
OUTLIVE = """
if os.path.exists("../../parent"):
    import signal
    while not (pid := open("../../parent").read()): time.sleep(0.01)
    os.remove("../../parent")
    os.kill(int(pid), signal.SIGSTOP)
"""


def started(path):
    code = "import mmfbo._cli, mmfbo._running.process.job as job; job._GRACE_SECONDS = 0.05; "
    code += "mmfbo._cli.main()"
    return subprocess.Popen([sys.executable, "-c", code, "run", path, "--quiet"])


@posix
def test_a_killed_run_takes_its_simulators_and_their_children_with_it(tmp_path, capsys):
    path = campaign(tmp_path, top="budget = 2", before=HANG)
    (tmp_path / "hang").touch()
    with started(path) as process:
        try:
            assert wait_for((tmp_path / "started").exists)
        finally:
            process.kill()
    assert wait_for(lambda: is_released(tmp_path / "hang"))
    (tmp_path / "hang").unlink()
    succeed(capsys, "run", path)
    assert stored(path).result().notes == (None, None)


@posix
@pytest.mark.parametrize(("changed", "runs"), [(False, 1), (True, 2)])
def test_a_result_that_a_kill_left_unrecorded_is_taken_up(tmp_path, capsys, changed, runs):
    path = campaign(tmp_path, top="budget = 1", before=OUTLIVE, args="'coarse'")
    (tmp_path / "parent").touch()
    with started(path) as process:
        try:
            (tmp_path / "parent").write_text(str(process.pid))
            assert wait_for(lambda: any(map(os.path.getsize, tmp_path.glob("*/*/.unrecorded"))))
        finally:
            process.kill()
    assert stored(path).result().nfev == 0
    if changed:
        edit(path, "coarse", "fine")
    succeed(capsys, "run", path)
    assert stored(path).result().notes == (None,)
    assert len(list(tmp_path.glob("fit.runs/*/stdout.log"))) == runs


@posix
def test_what_a_simulator_leaves_when_told_to_end_is_no_result(tmp_path):
    before = "import signal; signal.signal(signal.SIGTERM, lambda *_: None); signal.pause()"
    path = campaign(tmp_path, top="budget = 1", before=before, more="timeout = 0.5")
    assert main(["run", str(path)]) == 1
    result = stored(path).result()
    assert result.notes[0].startswith("timed out after 0.5 s") and np.isnan(result.Y).all()


@posix
@pytest.mark.parametrize("number", [signal.SIGTERM, getattr(signal, "SIGKILL", None)])
def test_a_supervisor_that_is_killed_costs_no_evaluation_and_leaves_no_orphan(
    tmp_path, capsys, monkeypatch, number
):
    monkeypatch.setattr("mmfbo._running.process.job._GRACE_SECONDS", 0.05)
    kill = f"""while not os.path.exists("../../started"): time.sleep(0.01)
    if os.getpid() == os.getpgid(0): time.sleep(0.2); os.kill(os.getppid(), {int(number)})
    time.sleep(30)"""
    before = HANG.replace("time.sleep(30)", kill)
    path = campaign(tmp_path, top="budget = 1", before=before)
    (tmp_path / "hang").touch()
    assert main(["run", str(path)]) == 1
    assert "ended from outside" in capsys.readouterr().err
    assert wait_for(lambda: is_released(tmp_path / "hang"))
    assert stored(path).result().nfev == 0


@posix
def test_a_relative_folder_on_the_path_means_what_it_does_to_the_shell(
    tmp_path, capsys, monkeypatch
):
    scripts = {
        "bin/solver": 'helper "$@"',
        "bin/helper": f'exec "{sys.executable}" "$@"',
        "other/solver": "exit 3",
        "other/helper": "exit 4",
    }
    for name, text in scripts.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    path = campaign(tmp_path, top="budget = 1")
    edit(path, f"'{sys.executable}'", "'solver'")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"bin{os.pathsep}{tmp_path / 'other'}")
    succeed(capsys, "run", path)
    assert stored(path).result().notes == (None,)


def test_a_template_keeps_its_encoding_and_byte_order(tmp_path, capsys):
    marks = {"utf-16-be": codecs.BOM_UTF16_BE, "utf-16-le": codecs.BOM_UTF16_LE}
    marks |= {"utf-32-be": codecs.BOM_UTF32_BE, "utf-32-le": codecs.BOM_UTF32_LE}
    marks |= {"utf-8": codecs.BOM_UTF8, "UTF-16BE": b""}
    names = {encoding: f"deck{number}.in" for number, encoding in enumerate(marks)}
    for encoding, mark in marks.items():
        (tmp_path / names[encoding]).write_bytes(mark + "R1 {{a:.3f}} Ω\r\n".encode(encoding))
    path = campaign(tmp_path, top="budget = 1", more=f"templates = {list(names.values())}")
    succeed(capsys, "run", path)
    text = f"R1 {stored(path).result().x[0]:.3f} Ω\r\n"
    for encoding, mark in marks.items():
        (filled,) = tmp_path.glob(f"fit.runs/*/{names[encoding]}")
        assert filled.read_bytes() == mark + text.encode(encoding)


@posix
@pytest.mark.parametrize("name", ["{{a}}", "{{ a }} {{run}}", "{{here}}", "{{unknown}}", "[{{]*"])
@pytest.mark.parametrize("program", ["model", "./model", "{{here}}/model", "on-path", "{{b}}.sh"])
def test_braces_in_a_path_are_no_placeholder(tmp_path, monkeypatch, name, program):
    here, run = tmp_path / name, tmp_path / name / "run"
    for folder in (run, here / "bin", here / "{{b}}"):
        folder.mkdir(parents=True)
    for file in ("model", "bin/on-path", "{{b}}/data", "out{{a}}"):
        (here / file).touch(0o755)
    (here / "{{b}}.sh").write_text("{{here}} {{run}} {{b}}")
    monkeypatch.setenv("PATH", str(here / "bin"))
    words = [program, "{{b}}/data", str(here / "model"), "-I{{here}}", "{{run}}/log", "out{{a}}"]
    parameters = {"a": Real(0, 1), "b": Real(0, 1)}
    recipe = Recipe(words, [here / "{{b}}.sh"], parameters=parameters, here=here, files=[])
    first, *rest = recipe.prepare(np.array([0.25, 0.5]), run)
    programs = {"on-path": here / "bin/on-path", "{{b}}.sh": run / "{{b}}.sh"}
    assert first == str(programs.get(program, here / "model"))
    assert rest == [f"{here}/{{{{b}}}}/data", f"{here}/model", f"-I{here}", f"{run}/log", "out0.25"]
    assert (run / "{{b}}.sh").read_text() == f"{here} {run} 0.5"


def test_a_campaign_runs_in_a_folder_that_is_named_like_a_placeholder(tmp_path, capsys):
    (tmp_path / "{{a}}").mkdir()
    path = campaign(tmp_path / "{{a}}", top="budget = 2")
    succeed(capsys, "run", path)
    assert stored(path).result().notes == (None, None)
    edit(path, sys.executable, "{{here}}/absent")
    assert "cannot start the simulator" in refuse(capsys, "run", path)
    edit(path, "{{here}}/absent", sys.executable)
    edit(path, "'{{a}}'", "'0.5'")
    assert "never gets the parameter a" in refuse(capsys, "run", path)
