"""Optuna's GPSampler on g."""

from __future__ import annotations

import warnings

import numpy as np
import optuna
import torch

from mmfbo.experiments import Trial


def run(trial: Trial) -> None:
    """Spend the budget."""
    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space = {f"u{i:03}": optuna.distributions.FloatDistribution(0, 1) for i in range(trial.d)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sampler = optuna.samplers.GPSampler(
            seed=trial.seed, n_startup_trials=0, deterministic_objective=not trial.noisy
        )
        study = optuna.create_study(sampler=sampler)
        for u, g in zip(trial.U, trial.g, strict=True):
            params = dict(zip(space, u.tolist(), strict=True))
            study.add_trial(optuna.trial.create_trial(params=params, distributions=space, value=g))
        # It may repeat a design, which is free; the limit keeps it from doing so for ever.
        for _ in range(2 * trial.remaining):
            if not trial.remaining:
                break
            asked = study.ask(space)
            r = trial.evaluate([asked.params[name] for name in space])
            study.tell(asked, float(np.max(r**2)))
