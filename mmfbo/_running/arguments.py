"""The arguments with which `minimize` and `explain` are told how to run a simulator."""

from __future__ import annotations

from typing import Any

import numpy as np

from mmfbo._base.checks import whole_number
from mmfbo._campaign.campaign import Campaign
from mmfbo._problem.corners import Corners
from mmfbo._running.coarse.steering import Coarse, coarse_budget_for
from mmfbo._running.runner import Runner, Serial


def runner_for(
    simulate: Any, catch: Any, executor: Any, batch_size: Any = None, corners: Corners | None = None
) -> Runner:
    """Return the runner that these arguments describe, or say which of them is wrong."""
    check_simulator(simulate)
    if batch_size is not None:
        batch_size = whole_number(batch_size, "batch_size")
    caught = check_catch(catch)
    by_key = corners and dict(zip(corners.keys.tolist(), corners.values, strict=True))
    if executor is None and by_key:
        return Serial(lambda run: simulate(run[:-1], by_key[run[-1]]), caught, batch_size or 1)
    if executor is None:
        return Serial(simulate, caught, batch_size or 1)
    from mmfbo._running.executors import check_executor
    from mmfbo._running.workers import Workers

    return Workers(check_executor(executor), simulate, caught, batch_size, by_key or None)


def coarse_for(
    campaign: Campaign, coarse: Any, budget: Any, executor: Any, batch_size: Any
) -> Coarse | None:
    """Return the coarse model that these arguments describe, or say which of them is wrong."""
    if coarse is None:
        if budget is not None:
            raise ValueError("coarse_budget is given, but no coarse model is; pass one as coarse=")
        return None
    if not callable(coarse):
        raise TypeError(f"coarse must be a function of the design, like simulate, not {coarse!r}")
    given = None if budget is None else whole_number(budget, "coarse_budget")
    budget = coarse_budget_for(campaign, given)
    return Coarse(runner_for(coarse, Exception, executor, batch_size), budget)


def check_jac(jac: Any) -> bool:
    """Return whether the simulator gives a Jacobian with each curve."""
    if not isinstance(jac, bool | np.bool_):
        raise TypeError(
            f"jac must be True or False, not {jac!r}; one run gives both, so have simulate return "
            "the pair (y, J)"
        )
    return bool(jac)


def check_simulator(simulate: Any) -> None:
    if not callable(simulate):
        raise TypeError(f"simulate must be a function of the design, not {simulate!r}")


def check_catch(catch: Any) -> tuple[type[BaseException], ...]:
    """Return the classes of the exceptions that count as failed evaluations."""
    kinds = tuple(catch) if isinstance(catch, list | tuple | set) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, BaseException) for kind in kinds):
        raise TypeError(f"catch must be an exception class or a tuple of them, not {catch!r}")
    if any(issubclass(KeyboardInterrupt, kind) for kind in kinds):
        raise ValueError("catch would record Ctrl-C as a failed evaluation; use Exception instead")
    return kinds
