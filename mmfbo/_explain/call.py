"""The one call, and the checks of its arguments."""

from __future__ import annotations

import contextlib
import os
import reprlib
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.checks import require_room, whole_number
from mmfbo._explain.explanation import Explanation
from mmfbo._explain.figures import gather
from mmfbo._explain.record import Record
from mmfbo._explain.spending import spend
from mmfbo._explain.spread import Spread
from mmfbo._optimizer import own_generator
from mmfbo._problem.corners import Corners
from mmfbo._result import Result, origin_of
from mmfbo._running.arguments import check_catch, check_jac, runner_for
from mmfbo._running.runner import Runner

if TYPE_CHECKING:
    from concurrent.futures import Executor


def explain(
    result: Result,
    *,
    spread: Any = None,
    simulate: Callable[..., Any] | None = None,
    budget: int | None = None,
    catch: type[Exception] | Sequence[type[Exception]] = (),
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | Literal[False] | None = None,
    constraints: Any = (),
    cost: Callable[[Array], float] | None = None,
    jac: bool | None = None,
    rng: Any = 0,
) -> Explanation:
    """Say which parameters matter, how exactly they must be made, and how many parts will pass.

    For a fit under ``loss="squares"`` or ``"soft_l1"``, give each parameter's standard error. If
    the limits cannot be met, name those that conflict. With a cost, name the limits that keep it
    from falling. No new evaluations are needed, but a figure is left out if there are too few.

    Parameters
    ----------
    result : Result
        A run, finished or not.
    spread : dict or sequence, optional
        How each parameter varies in manufacture, independently of the others: a standard deviation
        in its own units, a relative one such as ``"2%"``, or a SciPy distribution of the error.
        The first two are for normal errors. A single entry applies to every free parameter that is
        not an `Integer`. A pass rate needs the default loss.
    simulate : callable, optional
        As for `minimize`. Its designs keep to the bounds and constraints, but a discrete parameter
        that has a spread lies between its allowed values, as a made part's does. With corners it
        is called as ``simulate(x, corner)``, and each call is one evaluation.
    budget : int, optional
        The number of further evaluations. With `spread` they go to the pass rate and the centre,
        and without it to conflicts, prices, slopes and ranges. For a fit under ``loss="squares"``
        or ``"soft_l1"`` they go to the standard errors, by default two for each free parameter.
    catch, executor : optional
        As for `minimize`.
    checkpoint : str or path or False, optional
        The file that keeps the further evaluations, and gives those of earlier calls. By default
        it is the run's own, if it had one. A new file gets the whole run. False uses none.
    constraints : NonlinearConstraint or list, optional
        The run's constraints, if any are nonlinear and the result was pickled.
    cost : callable, optional
        The run's cost, if that is a function and the result was pickled.
    jac : bool, optional
        Whether `simulate` returns a pair ``(y, J)``. By default it does if the answer had a
        Jacobian. That Jacobian gives the slopes in either case.
    rng : int or numpy.random.Generator, optional
        Seeds the Monte Carlo sample. By default the same call gives the same figures.

    Returns
    -------
    Explanation

    Notes
    -----
    An exception from an evaluation carries all those so far as its attribute ``mmfbo_result``.

    Examples
    --------
    >>> import numpy as np
    >>> import mmfbo
    >>> t = np.linspace(0, 1, 32)
    >>> line = lambda x: x[0] + x[1] * t
    >>> result = mmfbo.minimize(line, [(0, 2), (0, 2)], 0.5 + t, tolerance=0.1, budget=20, rng=0)
    >>> told = mmfbo.explain(result, spread=[0.05, 0], simulate=line, budget=10)
    >>> told.ranges.round(2)
    array([[0.4, 0.6],
           [0.8, 1.2]])
    >>> round(told.pass_rate, 2)
    0.95
    """
    if not isinstance(result, Result):
        raise TypeError(
            f"result must come from minimize or Optimizer.result, not {reprlib.repr(result)}"
        )
    if simulate is not None and budget is None and origin_of(result).target.loss.is_fit:
        budget = 2 * sum(entry.low < entry.high for entry in (result.bounds or {}).values())
        budget *= max(len(result.corners), 1)
    runner = _runner(simulate, budget, check_catch(catch), executor, origin_of(result).corners)
    if runner is not None:
        runner.jac = origin_of(result).jacobian is not None if jac is None else check_jac(jac)
    elif jac is not None:
        raise ValueError("jac is for further evaluations, so it needs simulate")
    budget = 0 if budget is None else whole_number(budget, "budget")
    return explain_with(result, spread, runner, budget, checkpoint, constraints, rng, cost)


def explain_with(
    result: Result,
    spread: Any,
    runner: Runner | None,
    budget: int,
    checkpoint: Any = None,
    constraints: Any = (),
    rng: Any = 0,
    cost: Any = None,
) -> Explanation:
    """Explain a result, with further evaluations by any runner."""
    if np.isnan(result.x).any():
        raise ValueError(f"the result has no answer to explain: {result.message}")
    generator, record = own_generator(rng), Record(result, constraints, cost)
    space, remarks = record.space, []
    scatter = None if spread is None else Spread(spread, space, result.x, generator)
    if runner is not None:
        if scatter is not None and (obstacle := scatter.obstacle(space, record.target.loss)):
            raise ValueError(obstacle)
        if space.lost_constraints:
            raise ValueError(
                "further evaluations must keep to the run's nonlinear constraints, and a stored "
                "result holds no code; pass them again as constraints="
            )
        if record.target.cost is not None:
            record.target.cost.require_code()
    _open(record, checkpoint, budget)
    if runner is not None:
        spend(record, runner, budget, scatter, generator)
        if (spent := record.spent) < budget:
            remarks.append(
                f"Only {spent} of the {budget} evaluations were made: no other design that would "
                "help keeps to the bounds and constraints."
            )
    return gather(record, scatter, generator, remarks)


def _runner(
    simulate: Any, budget: Any, catch: tuple[type[BaseException], ...], executor: Any,
    corners: Corners | None,
) -> Runner | None:  # fmt: skip
    if simulate is None:
        given = {"budget": budget is not None, "catch": catch, "executor": executor is not None}
        if idle := [name for name, is_given in given.items() if is_given]:
            raise ValueError(f"{idle[0]} is for further evaluations, so it needs simulate")
        return None
    runner = runner_for(simulate, catch, executor, corners=corners)
    if budget is None:
        raise ValueError(
            "simulate needs a budget; five evaluations a parameter usually suffice"
            + (", at each corner" if corners else "")
        )
    return runner


def _open(record: Record, checkpoint: Any, budget: int) -> None:
    """Read the checkpoint, and with a `budget` make sure of it before anything is spent."""
    own = checkpoint is None
    path = origin_of(record.result).checkpoint if own else checkpoint
    if path is not None and path is not False:
        if budget:
            try:
                record.keep_in(path, create=not own)
            except (OSError, ValueError) as error:
                if not own:
                    raise
                raise ValueError(
                    f"the run's checkpoint cannot keep further evaluations: {error}; give another "
                    "path as checkpoint=, or False to keep none"
                ) from error
        else:
            # A result that has outlived its file still holds all that it was made from.
            with contextlib.suppress(*((OSError, ValueError) if own else ())):
                record.read(path)
    require_room(record.known + budget, record.campaign.target.size, "budget")
