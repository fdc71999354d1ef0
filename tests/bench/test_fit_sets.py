"""The count's least-squares problems, on a file of our own in NIST's layout."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

from benchmarks.harness import run
from benchmarks.problems import SETS, get, strd
from benchmarks.problems.task import Unavailable

X = np.linspace(50, 800, 14)
Y = 240 * (1 - np.exp(-5e-4 * X)) + np.random.default_rng(0).normal(0, 0.1, 14)


def rise(x, *b):
    return strd.MODELS["Misra1a"](b, x)


BEST, COVARIANCE = curve_fit(rise, X, Y, [240, 5e-4], ftol=1e-14, xtol=1e-14)


@pytest.fixture
def folder(tmp_path):
    columns = np.c_[[500, 1e-4], [250, 5e-4], BEST, np.sqrt(np.diag(COVARIANCE))]
    header = [f"  b{k + 1} =  " + "  ".join(map(str, row)) for k, row in enumerate(columns)]
    header.append(f"Residual Sum of Squares:   {np.sum((rise(X, *BEST) - Y) ** 2)}")
    header += ["text"] * (strd.HEADER_LINES - len(header))
    np.savetxt(tmp_path / "Misra1a.dat", np.c_[Y, X], header="\n".join(header), comments="")
    return tmp_path


def test_a_good_answer_is_within_a_tenth_of_a_standard_error(folder):
    task = get("Misra1a-2", folder)
    assert task.x0.tolist() == [250, 5e-4] and task.budget == 150
    assert_allclose(task.bounds[0], [BEST[0] / 3, 1500])
    move = COVARIANCE[0] / np.sqrt(COVARIANCE[0, 0])
    near, far = (task.error(task.simulate(BEST + share * move)) for share in (0.09, 0.11))
    assert task.least < near < task.threshold < far


@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_the_methods_solve_it(folder, method):
    assert run("Misra1a-1", "given", 0, method, data=folder).solved


def test_the_set_needs_its_files(tmp_path):
    assert len(SETS["nist"].problems) == 54
    for folder in (None, tmp_path):
        with pytest.raises(Unavailable, match="NIST"):
            get("ENSO-1", folder)


def test_more_and_wilds_squares_are_their_sums():
    pytest.importorskip("optimagic")
    task = get("rosenbrock_good_start-squares")
    assert task.threshold == pytest.approx(24.2e-5)
