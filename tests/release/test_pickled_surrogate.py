"""Surrogates that 00f5c27 pickled still give the answers that they gave then.

To write the fixture, run this file with a built checkout of that commit first on PYTHONPATH.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numba import typeof
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

import mmfbo
from mmfbo import jit

FIXTURE = Path(__file__).parents[1] / "data" / "surrogates-00f5c27.pickle"
DESIGN = np.array([0.3, 2.0, 3.0, 4.7])


def answers(surrogate):
    return (
        *surrogate.predict(DESIGN),
        *surrogate.deviation(DESIGN),
        *surrogate.acquisition(DESIGN, gradient=True),
        surrogate.covariance(DESIGN)[:, 0],
        surrogate.leave_one_out()[1][:1],
    )


def write():
    w = np.linspace(0.5, 2, 4)
    bounds = {
        "a": mmfbo.Real(0.1, 1, log=True),
        "b": (2, 2),
        "c": mmfbo.Integer(1, 5),
        "d": mmfbo.Choice([2.2, 3.3, 4.7]),
    }
    plain = mmfbo.Optimizer(bounds, w, tolerance=[1, np.inf, 2, 1], method="paper", rng=0)
    limited = mmfbo.Optimizer(
        bounds,
        {"gain": mmfbo.Limit(upper=-6, over=(1, 2)), "echo": 0.5j},
        grid=w,
        transform={"gain": "db"},
        constraints=LinearConstraint([1, 0, 1, 0], ub=5),
        rng=0,
    )
    for x in limited.ask(7):
        gain = 1 / (x[3] / 3 + 1j * w * x[0] * x[2])
        plain.tell(x, abs(gain))
        limited.tell(x, {"gain": gain, "echo": 1 - gain})
    surrogates = {"plain": plain.surrogate, "limited": limited.surrogate}
    stored = {name: (pickle.dumps(item), answers(item)) for name, item in surrogates.items()}
    FIXTURE.write_bytes(
        pickle.dumps(stored | {"frozen": pickle.dumps(jit.freeze(plain.surrogate))})
    )


def assert_same(found, then):
    for ours, (theirs,) in zip(found, then, strict=True):
        assert_allclose(np.squeeze(ours), theirs, rtol=1e-6, atol=1e-7 * np.abs(theirs).max())


def frozen_answers(model, dtype):
    mean, (std, mu_d, sigma_d) = np.empty(model.points, dtype), np.empty((3, model.points))
    gradient, work = np.empty(4), jit.workspace(model)
    jit.predict(model, DESIGN, mean, std, work)
    jit.deviation(model, DESIGN, mu_d, sigma_d, work)
    value = jit.acquisition_gradient(model, DESIGN, 1.0, gradient, work)
    return mean, std, mu_d, sigma_d, value, gradient


@pytest.mark.parametrize("name", ["plain", "limited"])
def test_a_pickled_surrogate_answers_as_it_did_and_can_be_frozen(name):
    pickled, then = pickle.loads(FIXTURE.read_bytes())[name]
    surrogate = pickle.loads(pickled)
    assert_same(answers(surrogate), then)
    assert_same(answers(pickle.loads(pickle.dumps(surrogate))), then)
    assert_same(frozen_answers(jit.freeze(surrogate), then[0].dtype), then[:6])


def test_a_pickled_frozen_model_has_todays_type_and_runs_in_every_function():
    stored = pickle.loads(FIXTURE.read_bytes())
    model = pickle.loads(stored["frozen"])
    assert typeof(model) == typeof(jit.freeze(pickle.loads(stored["limited"][0])))
    assert_same(frozen_answers(model, float), stored["plain"][1][:6])


if __name__ == "__main__":
    write()
