"""The one-call interface."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from mmfbo._base.arrays import Array
from mmfbo._base.checks import whole_number
from mmfbo._optimizer import Optimizer, Resuming, ledger_of
from mmfbo._problem.corners import read_corners
from mmfbo._result import Result

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from mmfbo._methods import Auto, Paper


def minimize(
    simulate: Callable[..., Any],
    bounds: Any,
    target: Any,
    *,
    budget: int,
    grid: Any = None,
    tolerance: Any = None,
    loss: str = "max",
    cost: str | Callable[[Array], float] | None = None,
    corners: Any = None,
    coarse: Callable[..., Any] | None = None,
    coarse_budget: int | None = None,
    jac: bool = False,
    transform: Any = None,
    x0: Any = None,
    weights: Any = "trapezoid",
    constraints: Any = (),
    n_init: int | None = None,
    method: str | Auto | Paper = "auto",
    rng: Any = None,
    goal: float | None = None,
    patience: int | None = None,
    callback: Callable[[Result], object] | None = None,
    catch: type[Exception] | Sequence[type[Exception]] = (),
    batch_size: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Result:
    """Find the design whose curve is best at its worst point, against a target or within limits.

    It maximises the curve's least margin. For a plain target, it minimises
    ``g(x) = max(((simulate(x) - target) / tolerance)**2)`` over the grid. With `loss` it fits
    measured data by least squares instead, and with `cost` it finds the cheapest design that meets
    every limit.

    Parameters
    ----------
    simulate : callable
        Takes a design of shape (d,) in the declared order, and returns its curve: an array of
        shape (T,), a pair ``(t, y)`` on a grid of its own, or a dict by name for several curves.
        It may be complex. None, all NaN or any infinity marks a failure. With `corners` it is
        called as ``simulate(x, corner)``, and each call is one evaluation.
    bounds : sequence, dict or scipy.optimize.Bounds
        For each parameter a ``(low, high)``, a `Real`, an `Integer` or a `Choice`. A dict names
        them.
    target : array_like, shape (T,), or float, or Limit, or list of Limit, or dict
        The curve to match, or the limits to keep. A number or a limit needs `grid`. For several
        curves, give a dict by name. In a dict, a number or a limit with no grid states a *measure*,
        which `simulate` returns as one number, or as None or NaN if it failed.
    budget : int
        The largest number of evaluations. Starting designs, failures and the evaluations in
        `checkpoint` all count, unless they have been withdrawn.
    grid, tolerance, loss, cost, corners, transform, x0, weights, constraints, n_init, method, rng
        As for `Optimizer`.
    coarse : callable, optional
        A cheap, rough simulator of the same curves, which is called as `simulate` is. The search
        explores on it, and corrects it by each run of `simulate`. Only those runs count against
        `budget`, and only they can be the answer. If it fails or does not help, the search warns
        and goes on without it. It does not work with `corners`, `jac`, discrete parameters or
        ``method="paper"``.
    coarse_budget : int, optional
        The limit on runs of `coarse`, counting those in `checkpoint`. By default ``150 * (d + 1)``.
    jac : bool, optional
        Whether `simulate` returns a pair ``(y, J)`` of its curve and that curve's derivatives, in
        any form that `Optimizer.tell` takes. They save the runs that find slopes. It excludes
        `corners`, `coarse`, discrete parameters, ``noisy=True`` or ``method="paper"``.
    goal : float, optional
        Stop once the answer has ``g <= goal``. A goal of 1 means that the whole curve is within its
        `tolerance` or its limits, or in a fit that the errors are within tolerance on average. If
        the curves are noisy, the upper end of ``estimate_interval`` must reach the goal. With a
        `cost`, the goal is a cost, which a design that meets every limit must reach.
    patience : int, optional
        Stop after this many evaluations without progress; ``3 * (d + 1)`` suits most problems.
        Starting designs and failures do not count. Progress is a gain of 1% in the worst error or
        the margin, if it is too large to be noise and is not negligible on the problem's scale. In
        a fit, it is the gain from moving a tenth of a standard error. With a `cost`, once a design
        meets the limits, it is a gain of 0.1% in the cost.
    callback : callable, optional
        Gets the `Result` so far after each evaluation. It may raise StopIteration to end the run.
    catch : exception class or tuple of them, optional
        Exceptions from `simulate` to record as failed evaluations. Others propagate, and so does
        every fault of the executor.
    batch_size : int, optional
        How many designs run at once. The default is 1, or the executor's number of workers.
    executor : concurrent.futures.Executor, optional
        Runs the evaluations. A new one starts whenever one ends. It is not shut down.
    checkpoint : str or path, optional
        A file that gets each evaluation as it finishes. The same call resumes from it. A second
        call is refused while one is at work on the file.
    progress : bool, optional
        Print a line for each evaluation to standard error.

    Returns
    -------
    Result

    Notes
    -----
    An exception that ends the run, KeyboardInterrupt included, carries the `Result` so far as
    its attribute ``mmfbo_result``.

    Examples
    --------
    >>> import numpy as np
    >>> import mmfbo
    >>> t = np.linspace(0, 1, 32)
    >>> line = lambda x: x[0] + x[1] * t
    >>> result = mmfbo.minimize(line, [(0, 2), (0, 2)], 0.5 + t, budget=20, rng=0)
    >>> result.x.round(2)
    array([0.5, 1. ])
    """
    from mmfbo._running.arguments import check_jac, coarse_for, runner_for
    from mmfbo._running.progress import Progress
    from mmfbo._running.searching import SearchLoop, sole_run

    corners = read_corners(corners)
    runner = runner_for(simulate, catch, executor, batch_size, corners)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, not {callback!r}")
    budget = whole_number(budget, "budget")
    if patience is not None:
        patience = whole_number(patience, "patience")
    goal = check_goal(goal, is_a_cost=cost is not None)
    optimizer = Optimizer(
        bounds,
        target,
        grid=grid,
        tolerance=tolerance,
        loss=loss,
        cost=cost,
        corners=corners,
        transform=transform,
        x0=Resuming(x0, checkpoint),
        weights=weights,
        constraints=constraints,
        n_init=n_init,
        method=method,
        rng=rng,
    )
    ledger = ledger_of(optimizer)
    if check_jac(jac):
        if coarse is not None:
            raise ValueError("jac cannot be combined with coarse; leave one of them out")
        ledger.require_jacobians(budget, "budget")
        runner.jac = True
    rough = coarse_for(ledger.campaign, coarse, coarse_budget, executor, batch_size)
    with sole_run(ledger, checkpoint, budget, "run"):
        loop = SearchLoop(
            ledger,
            runner,
            budget=budget,
            goal=goal,
            patience=patience,
            progress=Progress(budget, shown=bool(progress)),
            callback=callback,
            coarse=rough,
        )
        loop.run()
    return loop.result


def check_goal(goal: Any, *, is_a_cost: bool = False) -> float | None:
    """Return the g or the cost at which a run stops, or None."""
    if goal is None:
        return None
    if isinstance(goal, bool) or not isinstance(goal, numbers.Real):
        raise TypeError(f"goal must be a number, not {goal!r}")
    if is_a_cost and math.isnan(goal):
        raise ValueError("goal must be a cost to reach, not NaN")
    if not (is_a_cost or float(goal) >= 0):
        raise ValueError(f"goal must be at least 0, since g is a square, not {goal}")
    return float(goal)
