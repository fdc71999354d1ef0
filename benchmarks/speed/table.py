"""Print each speed goal beside what is measured here, on one thread unless the row says so."""

from __future__ import annotations

import argparse
import os
import platform
import sys
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from benchmarks.speed import embedded, kernels, own_time, sampling, scaling, sizes, steps
from mmfbo._kernels import BUILD
from mmfbo.experiments._tables import markdown

ROWS = {
    "step": own_time.step,
    "many": own_time.many,
    "fits": embedded.fits,
    "answer": embedded.good_answer,
    "auto": steps.auto,
    "paper": steps.paper,
    "limits": sizes.limits,
    "largest": sizes.largest,
    "explain": sampling.pass_rate,
    "rate": kernels.rate,
    "numpy": kernels.beside_numpy,
    "jit": kernels.embedded,
    "threads": kernels.threads,
    "blas": steps.blas,
    "evaluations": scaling.evaluations,
    "grid": scaling.grid,
    "memory": scaling.memory,
    "growth": scaling.growth,
    "import": scaling.importing,
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("--rows", nargs="+", choices=ROWS, default=list(ROWS), help="default: all")
    add("--smoke", action="store_true", help="run tiny versions, only to show that they work")
    add("--release", type=Path, metavar="DIR", help="a built checkout to time beside ours in many")
    args = parser.parse_args(argv)
    if args.release is not None:
        if "many" not in args.rows:
            parser.error("--release serves only the rows `many`; add them to --rows")
        if not all((args.release / part).is_dir() for part in ("mmfbo", "benchmarks/count")):
            parser.error(f"--release {args.release} is not a checkout of commit 00f5c27 or later")
    rows, table = ROWS | {"many": partial(own_time.many, release=args.release)}, []
    with threadpool_limits(1):
        for name in args.rows:
            start = time.perf_counter()
            table += [row.cells(judged=not args.smoke) for row in rows[name](args.smoke)]
            print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr, flush=True)
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, {BUILD} kernels, Python "
        f"{platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}\n"
    )
    print(markdown(["work", "ours", "peer", "measured", "goal", "verdict"], table))


if __name__ == "__main__":
    main()
