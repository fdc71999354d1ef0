"""Problems that the compiled core covers alone, and a loop over `mmfbo.jit`."""

import numpy as np

import mmfbo
from mmfbo import jit

t = np.linspace(0, 5, 61)
BOX = [(0.1, 1.0), (1.0, 3.0), (0.5, 2.0)]
TRUTH = np.array([0.3, 2.4, 1.1])


def ring(x):
    return x[2] * np.exp(-x[0] * t) * np.cos(x[1] * t)


def resonance(x):
    return x[2] / (1 + 1j * t * x[0] - (t / x[1]) ** 2)


def peak(x):
    return x[2] / (1 + ((t - 2 * x[1] + 1.5) / (0.1 * x[0])) ** 2)


def both(x):
    return np.r_[resonance(x), ring(x)]


def failing(x):
    return np.full(len(t), np.nan if x[0] > 0.6 else np.inf) if x[0] + x[2] > 1.75 else ring(x)


def spoiled(at):
    """Return a maker of simulators whose evaluations `at` have a spike, or are blank."""

    def make():
        calls = []

        def simulate(x):
            calls.append(x)
            y = ring(x)
            if len(calls) in at:
                y[17] += 300
            return 0 * y if len(calls) == 12 else y

        return simulate

    return make


def case(simulate, target=None, bounds=BOX, *, make=None, **options):
    target = simulate(TRUTH) + 0.01 * np.sin(t) if target is None else target
    return make or (lambda: simulate), bounds, target, options


MASK = [mmfbo.Limit(-1, 3, over=(0, 1)), mmfbo.Limit(upper=-12, over=(4, 5))]
CASES = {
    "plain": case(ring),
    "exact": case(ring, ring(TRUTH)),
    "moving": case(peak),
    "limits": case(ring, mmfbo.Limit(ring(TRUTH) - 0.02, ring(TRUTH) + 0.05), grid=t),
    "one side": case(ring, mmfbo.Limit(upper=0.9), grid=t),
    "decibels": case(resonance, MASK, grid=t, transform="db"),
    "magnitude": case(resonance, abs(resonance(TRUTH)) + 0.01, transform="abs"),
    "complex": case(resonance),
    "two curves": case(both, {"gain": resonance(TRUTH), "step": ring(TRUTH) + 0.01}),
    "log and fixed": case(ring, bounds=[mmfbo.Real(0.01, 1, log=True), (1, 3), (1.1, 1.1)]),
    "tolerance": case(ring, tolerance=np.where(abs(t - 2) < 0.5, np.inf, 0.01 + 0.01 * t)),
    "squares": case(ring, loss="squares"),
    "soft_l1": case(peak, loss="soft_l1"),
    "soft_l1, complex": case(resonance, loss="soft_l1", tolerance=0.005),
    "weights": case(ring, weights="simpson"),
    "guess": case(ring, x0=[0.4, 2.2, 1.0]),
    "guesses": case(ring, x0=[[0.4, 2.2, 1.0], [0.4, 2.2, 1.0], [0.9, 1.2, 2.0]]),
    "n_init": case(ring, n_init=7),
    "n_init and guesses": case(ring, n_init=7, x0=[[0.4, 2.2, 1.0]] * 2),
    "failures": case(failing, ring(TRUTH)),
    "spoiled": case(ring, make=spoiled({6, 20})),
    "spoiled guess": case(ring, make=spoiled({1}), x0=[0.4, 2.2, 1.0]),
}


def designs_of(search, simulate, size=3, batch=1):
    """Run a search to its end, and return its designs."""
    designs, x = [], np.empty(size)
    while asked := [x.copy() for _ in range(batch) if jit.ask(search, x)]:
        for design in asked:
            jit.tell(search, design, simulate(design))
        designs += asked
    return np.array(designs)
