"""Choose each design with a search of your own, compiled together with the acquisition.

Here the search is simulated annealing, one chain a thread, and the simulator an epidemic.

    python examples/jit_loop.py
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numba import njit

import mmfbo
from mmfbo import jit


@njit(nogil=True, cache=True)
def anneal(model, start, low, high, kappa, moves, seed):
    """Return the least α that a cooling random walk from `start` meets, and its design."""
    np.random.seed(seed)  # noqa: NPY002  (in compiled code, each thread has its own generator)
    work = jit.workspace(model)
    x, trial, best = start.copy(), start.copy(), start.copy()
    value = least = jit.acquisition(model, x, kappa, work)
    for move in range(moves):
        heat = 1e-3 ** (move / moves)
        for j in range(len(x)):
            step = 0.3 * heat * (high[j] - low[j]) * np.random.randn()  # noqa: NPY002
            trial[j] = min(max(x[j] + step, low[j]), high[j])
        found = jit.acquisition(model, trial, kappa, work)
        if found < value + heat * abs(value) * np.random.exponential():  # noqa: NPY002
            x, trial, value = trial, x, found
        if value < least:
            least = value
            for j in range(len(x)):
                best[j] = x[j]
    return least, best


def main(steps=12, moves=5_000):
    problem = mmfbo.problems.get("sir")
    low, high = problem.bounds.T.copy()
    optimizer = mmfbo.Optimizer(problem.bounds, problem.target, grid=problem.grid, rng=0)
    for x in optimizer.ask(8):
        optimizer.tell(x, problem(x))
    print(f"start    g = {optimizer.result().fun:.3e}")
    with ThreadPoolExecutor(2) as pool:
        for step in range(1, steps + 1):
            model, start = jit.freeze(optimizer.surrogate), optimizer.result().x.copy()
            chains = [
                pool.submit(anneal, model, start, low, high, 0.5, moves, 2 * step + chain)
                for chain in range(2)
            ]
            _, x = min((chain.result() for chain in chains), key=lambda found: found[0])
            optimizer.tell(x, problem(x))
            print(f"step {step:2}  g = {optimizer.result().fun:.3e}")


if __name__ == "__main__":
    main()
