"""Search a built-in problem for its least g, and compare with the `best` that it states.

python -m benchmarks best metasurface
"""

import argparse

import numpy as np

from mmfbo import problems
from mmfbo.problems._minimax import search


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", choices=problems.names())
    parser.add_argument("--designs", type=int, default=4000, help="uniform designs to screen")
    parser.add_argument("--starts", type=int, default=100, help="how many of them start SLSQP")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(argv)

    problem = problems.get(args.name)
    low, high = problem.bounds.T
    candidates = np.random.default_rng(args.seed).uniform(low, high, (args.designs, low.size))
    x = search(lambda x: problem(x) - problem.target, problem.bounds, candidates, args.starts)
    print(f"stated best {problem.best:.15g}")
    print(f"found       {np.max((problem(x) - problem.target) ** 2):.15g} at {x.tolist()}")
