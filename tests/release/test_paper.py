"""``method="paper"`` proposes the designs that it did in the second release."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from release.campaigns import SECOND, recorded
from release.paper_runs import RUNS, designs


@pytest.mark.parametrize("name", RUNS)
def test_each_step_leads_to_the_recorded_design(name):
    then = recorded(SECOND, "paper-runs")[name]
    sizes = np.abs(then).max(axis=0)
    # Other builds of the kernels and of BLAS round differently, and moved a design by up to 4e-9.
    np.testing.assert_allclose(designs(name, then) / sizes, then / sizes, rtol=0, atol=1e-5)


@pytest.mark.skipif("MMFBO_RELEASE" not in os.environ, reason="MMFBO_RELEASE names no checkout")
def test_whole_runs_equal_those_of_a_built_release_bit_for_bit():
    environment = {**os.environ, "PYTHONPATH": str(Path(os.environ["MMFBO_RELEASE"]).resolve())}
    command = [sys.executable, "-m", "release.paper_runs"]
    printed = subprocess.check_output(command, cwd=Path(__file__).parents[1], env=environment)
    assert {name: designs(name) for name in RUNS} == json.loads(printed)
