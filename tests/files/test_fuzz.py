import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_damaged_files_give_a_result_or_a_clear_error():
    pytest.importorskip("resource", reason="the caps on time and memory need a Unix system")
    command = [sys.executable, ROOT / "tests/fuzz.py", "--cases", "660"]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    # Damage that left every file sound, or none, would test little.
    counts = [int(line.split()[0]) for line in done.stdout.splitlines()]
    assert len(counts) == 8 and min(counts) >= 10, done.stdout
