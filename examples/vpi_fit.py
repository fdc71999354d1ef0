"""Calibrate the vapour-phase infiltration model to measured uptake, in the worst case.

    python examples/vpi_fit.py FOLDER --seeds 20

FOLDER holds three files from the BOFO repository of Huang, Ren, McGuinness, Losego, Lively and
Joseph (github.com/BillHuang01/BOFO, MIT): the sorption and desorption of TMA in a 483 nm PMMA film
at 130 °C and 8.7 Torr, and `best_design.txt`, their least-squares fit.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import mmfbo

PARAMETERS = ("log10 D0", "Cs", "B0", "K'", "log10 k")
EXPOSURE = 62_500.0  # s; the desorption file's clock starts then
START = 600.0  # s; earlier points are left out of the fit


def measured_problem(folder):
    """Return `vpi` from 600 s on, with the measured uptake as its target.

    Its `best` is left at 0, so regret on it is g itself.
    """
    model = mmfbo.problems.get("vpi")
    kept = model.grid >= START
    t = model.grid[kept]
    sorption = _measured(folder, "sorption", t[t <= EXPOSURE])
    desorption = _measured(folder, "desorption", t[t > EXPOSURE] - EXPOSURE)
    target = np.concatenate([sorption, desorption])
    simulate = partial(_part_of_curve, model, kept)
    return mmfbo.problems.Problem("vpi-measured", simulate, model.bounds, t, target)


def published_design(folder):
    """Return the authors' fit as the problem takes it, with D₀ and k as their logarithms."""
    x = np.loadtxt(Path(folder) / "best_design.txt")
    x[[0, 4]] = np.log10(x[[0, 4]])
    return x


def _measured(folder, phase, seconds):
    path = Path(folder) / f"exp_{phase}_130c_8.7torr_483nm.csv"
    root_time, uptake = mmfbo.read_curve(path)
    if root_time[-1] ** 2 < seconds[-1]:
        raise ValueError(f"{path} ends at {root_time[-1] ** 2:.0f} s; {seconds[-1]:.0f} are needed")
    return np.interp(np.sqrt(seconds), root_time, uptake)


def _part_of_curve(model, kept, x):
    return model(x)[kept]


def _report(label, problem, x):
    error = np.abs(problem(x) - problem.target).max()
    print(f"{label:<10}{error:>20,.0f}" + "".join(f"{value:>12.5g}" for value in x), flush=True)
    return error


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the uptake files and best_design.txt")
    parser.add_argument("--budget", type=int, default=62, help="evaluations a fit")
    parser.add_argument("--seeds", type=int, default=1, help="how many fits to run")
    parser.add_argument("--method", choices=("auto", "paper"), default="auto")
    args = parser.parse_args(argv)
    if min(args.budget, args.seeds) < 1:
        parser.error("--budget and --seeds must be at least 1")
    try:
        problem, published = measured_problem(args.folder), published_design(args.folder)
    except (OSError, ValueError) as error:
        parser.error(str(error))

    print(f"{'':<10}{'worst error, ng/cm2':>20}" + "".join(f"{name:>12}" for name in PARAMETERS))
    _report("published", problem, published)
    errors = []
    for seed in range(args.seeds):
        result = mmfbo.minimize(
            problem,
            problem.bounds,
            problem.target,
            grid=problem.grid,
            budget=args.budget,
            method=args.method,
            rng=seed,
        )
        errors.append(_report(f"seed {seed}", problem, result.x))
    print(f"{'median':<10}{np.median(errors):>20,.0f}  after {args.budget} evaluations")


if __name__ == "__main__":
    main()
