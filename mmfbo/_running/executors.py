"""Where real executors depart from `concurrent.futures`, or go beyond it.

None of these libraries is imported: an executor is known by the modules of its classes.
"""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import functools
from collections.abc import Callable
from typing import Any

from mmfbo._base.machine import cores

# They pickle with cloudpickle or dill.
_SEND_CODE = frozenset({"distributed", "parsl", "submitit", "executorlib"})
_CALLED_OFF = ("CANCELLED", "INTERRUPTED")  # the states of a submitit job that someone ended


class WorkerLost(RuntimeError):
    """A job of submitit's has ended without a result. It is treated as Parsl's of this name."""


def _libraries(executor: Any) -> set[str]:
    return {kind.__module__.partition(".")[0] for kind in type(executor).__mro__}


def _dask_client(executor: Any) -> Any:
    return getattr(executor, "_client", None) if "distributed" in _libraries(executor) else None


def check_executor(executor: Any) -> Any:
    """Return the executor to submit to, or refuse one that cannot serve."""
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures.Executor object, not {executor!r}")
    libraries = _libraries(executor)
    if "parsl" in libraries and not isinstance(executor, futures.Executor):
        raise TypeError(
            f"executor is Parsl's {type(executor).__name__}, whose submit takes other arguments; "
            "give parsl.concurrent.ParslPoolExecutor(config), or ParslPoolExecutor(dfk=dfk)"
        )
    if "distributed" in libraries and hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if (client := _dask_client(executor)) is not None:
        if client.asynchronous:
            raise TypeError("executor is an asynchronous Dask Client; give a blocking one")
        require_alive(executor)
    return executor


def require_alive(executor: Any) -> None:
    """Raise if the executor has gone without failing its futures, as a Dask Client can."""
    client = _dask_client(executor)
    if client is not None and client.status in ("closing", "closed"):
        raise RuntimeError("the executor's Dask Client is closed, or has lost its scheduler")


def sends_code(executor: Any) -> bool:
    """Return whether the executor can send a function that its workers cannot import."""
    return not _SEND_CODE.isdisjoint(_libraries(executor))


def worker_count(executor: Any) -> int:
    """Return how many evaluations an executor runs at once, or the cores if it does not tell."""
    libraries = _libraries(executor)
    count: Any
    if (client := _dask_client(executor)) is not None:
        count = sum(client.nthreads().values())
    elif "parsl" in libraries:
        count = _parsl_workers(executor)
    elif "executorlib" in libraries:
        count = _executorlib_workers(executor.info or {})
    elif _is_lazy(executor):
        count = 1
    else:
        names = ("_max_workers", "max_workers", "num_workers")
        count = next(filter(None, (getattr(executor, name, None) for name in names)), None)
    return count if isinstance(count, int) and count > 0 else cores()


def _executorlib_workers(settings: dict[str, Any]) -> int | None:
    counts = [settings.get("max_workers")]
    if settings.get("max_cores"):
        each = (settings.get("cores") or 1) * (settings.get("threads_per_core") or 1)
        counts.append(max(settings["max_cores"] // each, 1))
    return min(filter(None, counts), default=None)


def _parsl_workers(pool: Any) -> int | None:
    count = 0
    try:
        for label, executor in pool._dfk.executors.items():
            if label == "_parsl_internal" or (
                pool.executors != "all" and label not in pool.executors
            ):
                continue
            if hasattr(executor, "max_threads"):
                count += executor.max_threads
            else:
                nodes = executor.provider.max_blocks * executor.provider.nodes_per_block
                count += nodes * int(executor.workers_per_node)
    except (AttributeError, TypeError):
        return None
    return count


def _is_lazy(executor: Any) -> bool:
    """Return whether this is submitit's DebugExecutor, or an AutoExecutor that holds one."""
    kinds = type(getattr(executor, "_executor", executor)).__mro__
    return any(kind.__module__ == "submitit.local.debug" for kind in kinds)


def submit(executor: Any, function: Callable[[Any], Any], x: Any) -> Any:
    """Start an evaluation, and return its future."""
    future = executor.submit(function, x)
    if not _is_lazy(executor):
        return future
    # Such a job runs when it is looked at, and after an error it runs again at every look.
    ended: futures.Future[Any] = futures.Future()
    try:
        ended.set_result(future.result())
    except Exception as error:
        ended.set_exception(error)
    return ended


def error_of(future: Any) -> BaseException | None:
    """Return what a finished future raised, if anything. submitit's jobs have no `cancelled`."""
    if hasattr(future, "cancelled") and future.cancelled():
        return futures.CancelledError("the executor cancelled an evaluation")
    error: BaseException | None = future.exception()
    # Not its subclass, which submitit raises for an error of the function's own.
    if type(error).__name__ == "UncompletedJobError" and not future.state.startswith(_CALLED_OFF):
        return WorkerLost(str(error))
    return error


def cancel(executor: Any, future: Any, *, even_running: bool) -> bool:
    """Try to cancel an evaluation, and return whether there is no more need to wait for it."""
    # Dask and submitit cancel running evaluations too, and so throw their results away.
    if not even_running and not isinstance(future, futures.Future):
        return False
    client = _dask_client(executor)
    with contextlib.suppress(Exception):  # Parsl cannot cancel, and raises
        if even_running or client is None or not client.nthreads():
            return bool(future.cancel())
    return False


def pool_maker(executor: Any) -> Callable[[], Any] | None:
    """Return a maker of process pools with this one's settings, or None if they are not known."""
    with contextlib.suppress(AttributeError):
        pool: Any = executor
        if type(executor) is futures.ProcessPoolExecutor:
            settings = pool._max_workers, pool._mp_context, pool._initializer, pool._initargs
            return functools.partial(
                futures.ProcessPoolExecutor,
                *settings,
                max_tasks_per_child=pool._max_tasks_per_child,
            )
        if "executorlib" in _libraries(executor):
            return _block_maker(pool._task_scheduler)
        # loky's own class, or its reusable subclass; joblib carries a copy of both.
        for kind in type(executor).__mro__[:2]:
            if kind.__module__.endswith("loky.process_executor"):
                return functools.partial(
                    kind,
                    pool._max_workers,
                    job_reducers=pool._call_queue._reducers,
                    result_reducers=pool._result_queue._reducers,
                    timeout=pool._timeout,
                    context=pool._context,
                    initializer=pool._initializer,
                    initargs=pool._initargs,
                    env=pool._env,
                )
    return None


def _block_maker(scheduler: Any) -> Callable[[], Any] | None:
    """Return a maker of executorlib's lasting workers, or None if each task gets a new one."""
    scheduler = scheduler._process_kwargs.get("executor", scheduler)
    if type(scheduler).__name__ != "BlockAllocationTaskScheduler":
        return None
    settings = scheduler._process_kwargs
    own = {name: settings[name] for name in ("spawner", "restart_limit") if name in settings}
    return lambda: type(scheduler)(scheduler.max_workers, dict(settings), **own)
