"""BoTorch's composite LogEI: a GP on each principal component, and the worst error on top.

It models the raw response, and applies the transform and the limits in its objective.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable

import numpy as np
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.acquisition.objective import GenericMCObjective
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.stats import qmc

from benchmarks.problems.tally import Tally
from benchmarks.problems.task import Spec
from mmfbo._base.arrays import Array

COMPONENTS = 12
SAMPLES = 64
RESTARTS = 4


def search(tally: Tally) -> None:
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


def propose(U: Array, R: Array, error: Callable[[torch.Tensor], torch.Tensor]) -> Array:
    """Return the next design in the unit cube, given (n, d) designs and their (n, T) curves.

    `error` gives the worst deviation of (..., T) curves in units of the best so far, since LogEI
    smooths over an absolute width.
    """
    mean = R.mean(axis=0)
    left, values, right = np.linalg.svd(R - mean, full_matrices=False)
    M = min(COMPONENTS, int(np.sum(values > 1e-8 * values[0])))
    spread = np.sqrt(len(R) - 1)
    scores = torch.tensor(left[:, :M] * spread)
    # Told that the curves are exact, it interpolates them; 1e-6 is the least GPyTorch allows.
    variance = torch.full_like(scores, 1e-6)
    model = SingleTaskGP(torch.tensor(U), scores, variance)
    with contextlib.suppress(ModelFittingError):
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    offset = torch.tensor(mean)
    basis = torch.tensor(values[:M, None] * right[:M] / spread)
    acquisition = qLogExpectedImprovement(
        model.eval(),
        best_f=-1.0,
        sampler=SobolQMCNormalSampler(torch.Size([SAMPLES])),
        objective=GenericMCObjective(
            lambda Z, X=None: -(error(offset + Z @ basis).clamp(min=0) ** 2)
        ),
    )
    cube = torch.tensor([[0.0] * U.shape[1], [1.0] * U.shape[1]], dtype=torch.float64)
    u, _ = optimize_acqf(acquisition, cube, q=1, num_restarts=RESTARTS, raw_samples=256)
    return u[0].numpy()
