"""The function that runs on a worker. It keeps the simulator's errors apart from the executor's."""

from __future__ import annotations

import functools
import types
import uuid
from collections.abc import Callable
from typing import Any

# What executors raise when a worker dies.
POOL_BROKEN = "BrokenExecutor"  # the standard library and loky
GAVE_UP = "KilledWorker"  # Dask
WORKER_LOST = "WorkerLost"  # Parsl
SOCKET_LOST = "ExecutorlibSocketError"
DEATHS = frozenset({POOL_BROKEN, GAVE_UP, WORKER_LOST, SOCKET_LOST})

Report = tuple[Any, str | None, BaseException | None]
"""A curve, the note of a failure, and an error that ends the run."""


def evaluate(
    simulate: Callable[..., Any],
    corners: dict[float, Any] | None,
    catch: tuple[type[BaseException], ...],
    deaths: frozenset[str],
    pickled: bool,
    ticket: str,
    x: Any,
) -> Report:
    """Run the simulator at x, or with None only show that this worker could.

    With `corners`, which are by their keys, x ends in one of those.

    `ticket` is never repeated, so that an executor which remembers calls, as Dask does by
    default, runs each one. This function uses no global name, so that it can be sent as code.
    """
    import copy
    import traceback

    try:
        arguments = (x,) if corners is None or x is None else (x[:-1], corners[x[-1]])
        y = None if x is None else simulate(*arguments)
    except catch as error:
        return None, f"{type(error).__name__}: {error}", None
    except Exception as error:
        try:
            copy.copy(error)
        except Exception:
            if pickled:
                # Unpickling it would fail as copying did, and break the whole pool. It must not
                # be the cause of its stand-in either, since tblib has causes pickled too.
                stand_in = RuntimeError(f"simulate raised {type(error).__name__}: {error}")
                stand_in.add_note("".join(traceback.format_exception(error)))
                return None, None, stand_in
        if deaths.intersection(kind.__name__ for kind in type(error).__mro__):
            # A pool of the simulator's own has broken. Raised, it would pass for this one.
            return None, None, error
        raise
    try:
        # The worker may start on its next design, and reuse its buffer, before this one is told.
        return copy.deepcopy(y), None, None
    except Exception:
        return y, None, None


def task(
    simulate: Callable[..., Any],
    corners: dict[float, Any] | None,
    catch: tuple[type[BaseException], ...],
    *,
    pickled: bool,
    as_code: bool,
) -> Callable[[Any], Report]:
    """Return the function to submit with one design.

    `pickled` says that the workers are other processes. `as_code` is for executors that can send
    a function's code, whose workers then need no mmfbo.
    """
    function = types.FunctionType(evaluate.__code__, {}) if as_code else evaluate
    ticket = uuid.uuid4().hex
    bound: Any = functools.partial(function, simulate, corners, catch, DEATHS, pickled, ticket)
    bound.__name__ = "evaluate"  # Parsl asks for it
    return bound
