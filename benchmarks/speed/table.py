"""Print each speed goal beside what is measured here, on one thread unless the row says so."""

from __future__ import annotations

import argparse
import os
import platform
import sys
import time
from collections.abc import Sequence

import numpy as np
import scipy
from threadpoolctl import threadpool_limits

from benchmarks.speed import embedded, kernels, own_time, sampling, scaling, sizes
from mmfbo._kernels import BUILD
from mmfbo.experiments._tables import markdown

ROWS = {
    "step": own_time.step,
    "many": own_time.many,
    "fits": embedded.fits,
    "answer": embedded.good_answer,
    "botorch": own_time.botorch,
    "limits": sizes.limits,
    "largest": sizes.largest,
    "explain": sampling.pass_rate,
    "rate": kernels.rate,
    "numpy": kernels.beside_numpy,
    "jit": kernels.embedded,
    "threads": kernels.threads,
    "blas": scaling.blas,
    "evaluations": scaling.evaluations,
    "grid": scaling.grid,
    "memory": scaling.memory,
    "growth": scaling.growth,
    "import": scaling.importing,
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--rows", nargs="+", choices=ROWS, default=list(ROWS), help="default: all")
    add("--smoke", action="store_true", help="run tiny versions, only to show that they work")
    args = parser.parse_args(argv)
    table = []
    with threadpool_limits(1):
        for name in args.rows:
            start = time.perf_counter()
            table += [row.cells(judged=not args.smoke) for row in ROWS[name](args.smoke)]
            print(f"{name}: {time.perf_counter() - start:.0f} s", file=sys.stderr, flush=True)
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, {BUILD} kernels, Python "
        f"{platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}\n"
    )
    print(markdown(["work", "ours", "peer", "measured", "goal", "verdict"], table))
