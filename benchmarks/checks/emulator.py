"""Train the low-rank emulator on the metasurface stand-in and report its held-out error.

python -m benchmarks emulator
"""

import argparse
import time

import numpy as np

from mmfbo import problems


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", type=int, default=4000, help="rows of the table")
    parser.add_argument("--steps", type=int, default=10_000, help="steps of training")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args(argv)

    stand_in = problems.get("metasurface")
    rng = np.random.default_rng(args.seed)
    start = time.process_time()
    X = rng.uniform(*stand_in.bounds.T, (args.designs, len(stand_in.bounds)))
    Y = np.array([stand_in(x) for x in X])
    simulated = time.process_time()
    emulated = problems.emulate(
        X, Y, stand_in.target, grid=stand_in.grid, bounds=stand_in.bounds, steps=args.steps, rng=rng
    )
    trained = time.process_time()

    model = emulated.simulate
    print(f"{args.designs} designs of the metasurface stand-in, a tenth held out")
    print(f"held-out RMS error  {model.rmse:.4f}")
    print(f"largest error       {model.max_error:.4f}")
    print(f"R²                  {model.r2:.4f}")
    print(f"least g             {emulated.best:.4f} emulated, {stand_in.best:.4f} on the stand-in")
    print(
        f"CPU seconds         {simulated - start:.0f} to simulate, {trained - simulated:.0f} to fit"
    )
