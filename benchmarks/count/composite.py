"""BoTorch on the raw response, with the transform and the limits in its objective."""

from __future__ import annotations

import warnings

import numpy as np
from scipy.stats import qmc

from benchmarks.count.tally import Tally
from benchmarks.count.task import Spec

ALLOWANCE = 8  # times d + 1 evaluations, since a step takes a second or more


def botorch(tally: Tally) -> None:
    import torch

    from benchmarks.peers.composite_ei import propose

    task = tally.task
    torch.set_num_threads(1)
    torch.manual_seed(tally.seed)
    U = [tally.guess, *qmc.LatinHypercube(task.d, rng=tally.seed).random(task.d + 1)]
    Y = [tally.simulate(task.design(u)) for u in U]
    is_complex = np.iscomplexobj(Y[0])
    # A limit's error is 0 on the limit. Counted from a tolerance inside, it is a deviation.
    shift = 1.0 if isinstance(task, Spec) else 0.0

    def relative_error(curves: torch.Tensor) -> torch.Tensor:
        if is_complex:
            curves = torch.complex(*curves.chunk(2, dim=-1))
        return (task.excess(curves, torch).amax(-1) + shift) / (min(tally.errors) + shift)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while True:
            ran = np.isfinite(tally.errors)
            curves = np.c_[np.real(Y), np.imag(Y)] if is_complex else np.array(Y)
            U.append(propose(np.array(U)[ran], curves[ran], relative_error))
            Y.append(tally.simulate(task.design(U[-1])))
