import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cli_support import PARAMETERS, TARGET, campaign, edit, refuse, stored, succeed
from numpy.testing import assert_allclose, assert_array_equal
from process_support import HANG, is_released, posix, wait_for

from mmfbo._cli import main


def test_it_reaches_the_goal_from_another_folder(tmp_path, capsys, monkeypatch):
    (tmp_path / "my fit").mkdir()
    path = campaign(tmp_path / "my fit", top="budget = 30\ngoal = 1")
    monkeypatch.chdir(tmp_path)
    assert "g <= 1, reached" in succeed(capsys, "run", "my fit/fit.toml")
    result = stored(path).result()
    assert result.nfev < 30
    assert_allclose(result.x, [0.6, 0.3], atol=0.02)
    assert len(list(path.with_suffix(".runs").glob("*/stdout.log"))) == result.nfev


def test_patience_ends_the_run_and_the_flag_overrides_the_file(tmp_path, capsys):
    path = campaign(tmp_path, top="budget = 30\npatience = 2\nn_init = 3", before="a = b = 0")
    assert "no gain that matters in 2 evaluations" in succeed(capsys, "run", path)
    assert stored(path).result().nfev == 5
    assert "in 3 evaluations" in succeed(capsys, "run", path, "--patience", 3)


def test_resuming_gives_the_same_designs(tmp_path, capsys):
    designs = []
    for name, budgets in (("whole", [9]), ("parts", [3, 7, 9, 9])):
        (tmp_path / name).mkdir()
        path = campaign(tmp_path / name)
        for budget in budgets:
            succeed(capsys, "run", path, "--budget", budget)
        designs.append(stored(path).result().X)
    assert_array_equal(*designs)


def test_workers_run_side_by_side_within_constraints(tmp_path, capsys):
    meet = "while len([n for n in os.listdir('..') if n[0] != '.']) < 3: time.sleep(0.01)"
    more = "timeout = 20\n[[constraints]]\nsum = { a = 1, b = 1 }\nhigh = 0.7"
    path = campaign(tmp_path, before=meet, more=more)
    succeed(capsys, "run", path, "--budget", 8, "--workers", 3)
    result = stored(path).result()
    assert np.isfinite(result.g).sum() == 8
    assert (result.X.sum(axis=1) <= 0.7 + 1e-9).all()
    assert not len(stored(path).pending)


def test_arguments_and_templates_arrive_as_written(tmp_path, capsys):
    parameters = "[parameters]\na = [0, 1]\nb = [0, 1]\nn = {low = 3, high = 4, integer = true}"
    path = campaign(
        tmp_path,
        parameters=parameters,
        before="open('seen', 'w').write('\\n'.join(sys.argv[3:]))",
        args="'$(touch x); * {a}', 'deck.in', '--mesh={{here}}/m'",
        more="templates = ['deck.in']",
    )
    (tmp_path / "deck.in").write_bytes(b"\xb5 {n} {{1,2}}\r\n{{ n }} {{a:.2f}} {x:{{b}}}\r\n")
    succeed(capsys, "run", path, "--budget", 1)
    a, b, n = stored(path).result().x.tolist()
    (seen,) = tmp_path.glob("fit.runs/*/seen")
    assert seen.read_text().split("\n") == ["$(touch x); * {a}", "deck.in", f"--mesh={tmp_path}/m"]
    filled = f"\xb5 {{n}} {{{{1,2}}}}\r\n{n:.0f} {a:.2f} {{x:{b}}}\r\n"
    assert seen.with_name("deck.in").read_bytes() == filled.encode("latin-1")


def test_several_curves_from_files_and_standard_output(tmp_path, capsys):
    target = TARGET.replace("[target]", "[targets.line]")
    target += "[targets.level]\nvalue = 0.6\ngrid = [0, 1]\noutput = {file = 'y.txt', column = 2}"
    path = campaign(
        tmp_path, target=target, before="open('y.txt', 'w').write(f'0 9 {a}\\n1 9 {a}')"
    )
    succeed(capsys, "run", path, "--budget", 4)
    result = stored(path).result()
    assert_array_equal(result.Y[:, result.segments["level"]], result.X[:, [0, 0]])
    succeed(capsys, "plot", path)
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("failure", "note"),
    [
        ("sys.exit('mesh is tangled')", "exit status 1\nmesh is tangled"),
        ("os.write(2, b'x' * 10**6 + b'\\xff end'); sys.exit(3)", "\ufffd end"),
        ("sys.exit(0)", "printed nothing"),
        ("print('0.5 1\\n1 1'); sys.exit(0)", "never extrapolated"),
        ("print('0 nan\\n1 nan'); sys.exit(0)", "no rows of numbers"),
    ],
)
def test_a_failed_run_keeps_its_error_output(tmp_path, capsys, failure, note):
    path = campaign(tmp_path, before=f"if a > 0.62: {failure}")
    succeed(capsys, "run", path, "--budget", 6)
    failed = json.loads(succeed(capsys, "status", path, "--json"))["failed"]
    assert len(failed) == (stored(path).result().X[:, 0] > 0.62).sum() > 0
    assert all(note in run["note"] and len(run["note"]) < 5000 for run in failed)


@pytest.mark.parametrize(
    ("before", "message"),
    [
        ("print('solver: not found', file=sys.stderr); sys.exit(127)", "solver: not found"),
        ("print('0 1 2\\n1 3 4'); sys.exit(0)", "[target.output]"),
    ],
)
def test_a_faulty_set_up_costs_no_evaluation(tmp_path, capsys, before, message):
    path = campaign(tmp_path, top="budget = 3", before=before)
    assert message in refuse(capsys, "run", path)
    assert stored(path).result().nfev == 0
    campaign(tmp_path, top="budget = 3")
    succeed(capsys, "run", path)
    assert np.isfinite(stored(path).result().g).sum() == 3


@posix
def test_a_script_that_cannot_start_costs_no_evaluation(tmp_path, capsys):
    path = campaign(tmp_path, top="budget = 3")
    edit(path, "command = [", "command = ['./go.sh', ")
    (tmp_path / "go.sh").write_bytes(b"#!/bin/sh\r\n")
    (tmp_path / "go.sh").chmod(0o755)
    assert "Unix line ends" in refuse(capsys, "run", path)
    assert stored(path).result().nfev == 0


def test_it_gives_up_on_a_simulator_that_always_fails(tmp_path, capsys):
    path = campaign(tmp_path, top="budget = 50", before="import absent")
    assert "No module named 'absent'" in refuse(capsys, "run", path)
    assert stored(path).result().nfev == 5
    assert main(["run", str(path), "--budget", "6"]) == 1


def test_failures_of_a_faulty_set_up_are_withdrawn_as_advised(tmp_path, capsys):
    path = campaign(tmp_path, top="budget = 3", before="import absent", more="max_failures = 2")
    assert f"`mmfbo withdraw {path} --failed`" in refuse(capsys, "run", path)
    succeed(capsys, "withdraw", path, "--failed")
    campaign(tmp_path, top="budget = 3")
    succeed(capsys, "run", path)
    assert np.isfinite(stored(path).result().g).sum() == 3


def test_from_a_working_start_only_a_stated_limit_on_failures_ends_the_run(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("mmfbo._cli.runner._MAX_FAILURES", 1)
    top, before = "budget = 5\nx0 = { a = 0.5, b = 0.5 }", "assert a == b == 0.5"
    path = campaign(tmp_path, top=top, before=before)
    assert "5 of 5, 4 failed" in succeed(capsys, "run", path)
    campaign(tmp_path, top=top, before=before, more="max_failures = 1")
    assert "3 failures in a row" in refuse(capsys, "run", path, "--budget", 20)


def test_whole_choices_and_steps_are_written_without_a_point(tmp_path, capsys):
    kinds = {"k": "{ choices = [2, 4] }", "m": "{ low = 2, high = 4, step = 2 }"}
    kinds["r"] = "{ choices = [0.5, 2] }"
    path = campaign(
        tmp_path,
        top="budget = 1\nx0 = { a = 0, b = 0, k = 2, m = 2, r = 2 }",
        parameters=PARAMETERS + "".join(f"{name} = {kind}\n" for name, kind in kinds.items()),
        before="assert sys.argv[3:] == ['2', '2', '2.0'], sys.argv",
        args="'{{k}}', '{{m}}', '{{r}}'",
    )
    succeed(capsys, "run", path)
    assert stored(path).result().notes == (None,)


def test_a_small_space_is_exhausted(tmp_path, capsys):
    whole = "{low = 0, high = 1, integer = true}"
    path = campaign(tmp_path, parameters=f"[parameters]\na = {whole}\nb = {whole}")
    succeed(capsys, "run", path, "--budget", 9, "--workers", 2)
    assert stored(path).result().nfev == 4


@posix
def test_a_time_out_kills_the_children_too(tmp_path, monkeypatch):
    monkeypatch.setattr("mmfbo._running.process.job._GRACE_SECONDS", 0.05)
    path = campaign(tmp_path, top="budget = 1", before=HANG, more="timeout = 1")
    (tmp_path / "hang").touch()
    assert main(["run", str(path)]) == 1
    assert stored(path).result().notes == ("timed out after 1 s",)
    assert wait_for(lambda: is_released(tmp_path / "hang"))


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupted_run_kills_its_children_and_resumes(tmp_path, capsys, name):
    path = campaign(tmp_path, top="budget = 4", before=HANG)
    succeed(capsys, "run", path, "--budget", 2)
    (tmp_path / "hang").touch()
    with subprocess.Popen(
        [sys.executable, "-m", "mmfbo", "run", path],
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert wait_for((tmp_path / "started").exists)
            assert "another `mmfbo run`" in refuse(capsys, "run", path)
        finally:
            process.send_signal(getattr(signal, name))
        assert "2 evaluations are kept" in process.communicate(timeout=20)[1]
    assert process.returncode == 128 + getattr(signal, name)
    assert wait_for(lambda: is_released(tmp_path / "hang"))
    (pending,) = stored(path).pending
    (tmp_path / "hang").unlink()
    succeed(capsys, "run", path)
    assert_array_equal(stored(path).result().X[2], pending)


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_ngspice_example_meets_its_tolerance(tmp_path, capsys):
    for name in ("phono.toml", "phono.cir", "riaa.csv"):
        shutil.copy(Path(__file__).parents[2] / "examples" / "ngspice" / name, tmp_path)
    succeed(capsys, "run", tmp_path / "phono.toml")
    result = stored(tmp_path / "phono.toml").result()
    assert np.abs(result.curve - result.target).max() <= 0.05
    # The network's zero is R2 C1, which the standard puts at 318 µs.
    assert result.x[1] * result.x[2] == pytest.approx(318e-6, rel=0.03)


def test_the_demo_needs_neither_numba_nor_matplotlib():
    code = (
        "import sys; sys.modules.update(numba=None, matplotlib=None)\n"
        "from mmfbo._cli import main\n"
        "assert main(['demo']) == 0 and main(['plot', 'any.toml']) == 1"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert float(done.stdout.split("worst error")[1].split()[0]) < 1e-3
    assert "pip install matplotlib" in done.stderr


def test_a_missing_output_names_the_files_that_are_there(tmp_path, capsys):
    target = TARGET + 'output = "gian.txt"\n'
    path = campaign(tmp_path, top="budget = 9", target=target, before="open('gain.txt', 'w')")
    assert "gian.txt in its folder (which holds gain.txt)" in refuse(capsys, "run", path)
