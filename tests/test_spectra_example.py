"""The example of `minimize_many`, on a few pixels."""

import runpy
from pathlib import Path

import numpy as np


def test_it_finds_the_lines_and_names_the_dead_pixel(capsys):
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "spectra.py"))
    fits, errors = example["main"](side=4)
    assert list(fits.failures) == [1] and fits.success.sum() == 15
    # The grid's step is 0.25.
    assert np.nanmax(errors[..., 0]) < 0.1
    assert "pixel (0, 1) failed" in capsys.readouterr().out
