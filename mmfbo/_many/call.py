"""The one call that fits many targets."""

from __future__ import annotations

import copy
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.checks import whole_number
from mmfbo._embedding import needs_python
from mmfbo._many.fits import Fits, Table
from mmfbo._many.fitter import Fitter
from mmfbo._many.targets import Guesses, Targets
from mmfbo._many.threads import Ticker, run_on_threads
from mmfbo._minimize import check_goal
from mmfbo._optimizer import own_generator
from mmfbo._problem.loss import check_loss
from mmfbo._problem.space import Space
from mmfbo._running.arguments import check_catch, check_simulator

if TYPE_CHECKING:
    from mmfbo._methods import Auto, Paper

# A chunk of targets is copied, so it has at most so many. Each costs about 0.1 ms of Python.
LONGEST_CHUNK = 256
_REFUSED = {
    "executor": "it runs the targets on `workers` threads",
    "batch_size": "each fit evaluates one design at a time, and `workers` fits run side by side",
    "corners": "use minimize, which chooses the corners to run",
    "jac": "call minimize for each target",
    "cost": "call minimize for each target",
    "callback": "use progress=True, or call minimize for each target",
    "checkpoint": "fit the targets in slices, and save the fits of each",
}


def minimize_many(
    simulate: Callable[[Array], Any],
    bounds: Any,
    targets: Any,
    *,
    budget: int,
    workers: int = 1,
    grid: Any = None,
    tolerance: Any = None,
    loss: str = "max",
    transform: Any = None,
    x0: Any = None,
    weights: Any = "trapezoid",
    constraints: Any = (),
    n_init: int | None = None,
    method: str | Auto | Paper = "auto",
    rng: Any = None,
    goal: float | None = None,
    patience: int | None = None,
    catch: type[Exception] | Sequence[type[Exception]] = (),
    progress: bool | None = None,
    **refused: Any,
) -> Fits:
    """Fit one model to each of many targets, such as pixels, wafer sites or cells.

    Each fit is the one that `minimize` gives for that target with the same `rng`, whatever
    `workers` is. If `simulate` is compiled by ``numba.njit`` and returns one array, no Python runs
    between evaluations.

    Parameters
    ----------
    simulate, bounds
        As for `minimize`.
    targets : array_like, shape (k, T), or dict, or list
        Each row is a target. A dict gives such an array for each of several curves, and k numbers
        for a measure. A list may hold any k targets that `minimize` takes, limits too.
    budget : int
        The largest number of evaluations for each target.
    workers : int, optional
        The number of threads. With more than one, `simulate` must be safe to call from several at
        once, and one written in Python gains only while it releases the GIL.
    x0 : array_like, shape (d,) or (k, d), or dict by name, optional
        One first guess for all the targets or, with two dimensions, one for each. In a dict, each
        entry is one number or k.
    grid, tolerance, loss, transform, weights, constraints, n_init, method, goal, patience, catch
        As for `minimize`, and the same for every target.
    rng : int or numpy.random.Generator, optional
        It is drawn from once, and every target starts from that seed.
    progress : bool, optional
        Whether to print the count of finished fits to standard error. By default it is printed
        once the run has lasted 3 seconds.
    **refused
        The other options of `minimize`, such as `checkpoint`, are refused by name.

    Returns
    -------
    Fits

    Warns
    -----
    UserWarning
        If some targets have failed, by an exception or for want of an answer. The others are not
        affected. If all raise the same class of exception, the first target's is raised instead.

    Notes
    -----
    An exception that ends the run, KeyboardInterrupt included, carries the `Fits` so far as its
    attribute ``mmfbo_result``.

    Examples
    --------
    >>> import numpy as np
    >>> import mmfbo
    >>> t = np.linspace(0, 1, 32)
    >>> lines = [0.5 + t, 1.5 + 0.25 * t]
    >>> line = lambda x: x[0] + x[1] * t
    >>> fits = mmfbo.minimize_many(line, [(0, 2), (0, 2)], lines, budget=20, rng=0)
    >>> fits.x.round(2)
    array([[0.5 , 1.  ],
           [1.5 , 0.25]])
    """
    for name in refused:
        advice = _REFUSED.get(name, "its options are `workers` and those of minimize")
        raise TypeError(f"minimize_many does not take {name}; {advice}")
    check_simulator(simulate)
    budget, workers = whole_number(budget, "budget"), whole_number(workers, "workers")
    patience = None if patience is None else whole_number(patience, "patience")
    space, wanted = Space(bounds, constraints), Targets(targets)
    problem = {
        "bounds": bounds, "grid": grid, "tolerance": tolerance, "transform": transform,
        "weights": weights, "constraints": constraints, "n_init": n_init, "method": method,
        "loss": check_loss(loss),
    }  # fmt: skip
    table = Table(wanted.count, space.names, has_goal=goal is not None)
    ticker = Ticker(table, None if progress is None else bool(progress))
    fitter = Fitter(
        simulate, wanted, Guesses(x0, space, wanted.count), problem, _drawn_once(rng), budget,
        check_goal(goal), patience, check_catch(catch), table, ticker.tick,
    )  # fmt: skip
    compiled = _compiled_work(fitter)
    try:
        if compiled is None and workers == 1:
            fitter.fit_chunks([range(wanted.count)])
        else:
            work, longest = (compiled, LONGEST_CHUNK) if compiled else (fitter.fit_chunks, 1)
            run_on_threads(work, wanted.count, workers, longest, fitter.stop, ticker.tick)
        ticker.finish()
        _report_failures(table)
    except BaseException as error:
        _attach(error, table)
        raise
    return table.fits()


def _drawn_once(rng: Any) -> np.random.Generator:
    """Return the generator that `rng` stands for, and draw from the caller's as `minimize` does."""
    before = np.random.default_rng() if rng is None else copy.deepcopy(rng)
    own_generator(rng)
    return np.random.default_rng(before)


def _compiled_work(fitter: Fitter) -> Callable[[Iterable[range]], None] | None:
    """Check what the targets share, and return a thread's work if it can run as compiled code."""
    stand_in = fitter.targets.stand_in()
    shared = None if stand_in is None else fitter.campaign(stand_in, fitter.guesses.stand_in())
    if shared is not None:
        shared.target.require_room(fitter.budget, "budget")
    if "numba" not in sys.modules or not hasattr(fitter.simulate, "py_func"):
        return None
    if shared is not None and needs_python(shared):
        return None
    from mmfbo._many.compiled import CompiledFitter, signature_of

    signature = signature_of(fitter.simulate)
    return None if signature is None else CompiledFitter(fitter, signature, shared).fit_chunks


def _report_failures(table: Table) -> None:
    if table.first_error is not None and table.all_failed_alike():
        table.first_error.add_note(f"All {len(table.x):,} targets failed so; this is targets[0].")
        raise table.first_error
    if table.failures:
        row = min(table.failures)
        warnings.warn(
            f"{len(table.failures):,} of {len(table.x):,} targets failed, and fits.failures says "
            f"why. The first is targets[{row}]: {table.failures[row]}",
            stacklevel=3,
        )


def _attach(error: BaseException, table: Table) -> None:
    """Give an exception the fits so far, in place of one target's result and its note."""
    notes = getattr(error, "__notes__", [])
    notes[:] = [note for note in notes if "mmfbo_result" not in note]
    error.mmfbo_result = table.fits()  # type: ignore[attr-defined]
    error.add_note(
        f"mmfbo kept the {table.finished:,} finished fits in this exception's `mmfbo_result` (at a "
        "prompt: sys.last_value.mmfbo_result)."
    )
