"""Evaluations in flight on an executor, and what to do when a worker dies."""

from __future__ import annotations

import concurrent.futures as futures
import contextlib
import functools
import queue
import warnings
from collections.abc import Callable
from typing import Any

from mmfbo._base.arrays import Array
from mmfbo._running import executors
from mmfbo._running.runner import Outcome, Runner
from mmfbo._running.task import DEATHS, GAVE_UP, POOL_BROKEN, SOCKET_LOST, task

# If this many designs kill their worker before any returns, the fault lies in the set-up.
_MOST_DEATHS = 3
# How often to look at jobs that take no callback, and at whether the executor is still there.
_POLL_SECONDS = 0.2
# A broken pool fails all its futures, but one submitted just as it broke may never end.
_BREAKING_SECONDS = 5.0


class Workers(Runner):
    """Runs designs on an executor, at most `width` at a time.

    One dead worker breaks a whole process pool and every evaluation on it. The pool is then
    replaced, and those designs run again one at a time, to find the one at fault if any is.
    """

    def __init__(
        self,
        executor: Any,
        simulate: Callable[..., Any],
        catch: tuple[type[BaseException], ...],
        width: int | None,
        corners: dict[float, Any] | None = None,
    ) -> None:
        super().__init__()
        self._executor, self._catch = executor, catch
        self.width = width or executors.worker_count(executor)
        pickled = not isinstance(executor, futures.ThreadPoolExecutor)
        as_code = executors.sends_code(executor)
        self._task = functools.partial(
            task, simulate, corners, catch, pickled=pickled, as_code=as_code
        )
        self._new_pool = executors.pool_maker(executor)
        self._owned = False
        self._running: dict[Any, Array] = {}
        self._suspects: list[Array] = []
        self._on_trial: Array | None = None
        self._deaths: list[tuple[Array, BaseException]] = []
        self._broken: BaseException | None = None
        self._proven = False  # whether a worker has run the simulator and lived
        self._ending = False
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()

    def has_room(self) -> bool:
        return len(self._running) < self.width and not self._suspects and self._on_trial is None

    def start(self, x: Array) -> None:
        self._running[self._submit(x.copy())] = x

    def _submit(self, x: Array | None) -> Any:
        try:
            future = executors.submit(self._executor, self._task(), x)
        except futures.BrokenExecutor as error:
            future = futures.Future()
            future.set_exception(error)
        if not all(hasattr(future, name) for name in ("done", "result", "exception")):
            raise TypeError(
                f"executor is a {type(self._executor).__name__}, whose submit returned "
                f"{future!r} and not a future"
            )
        if hasattr(future, "add_done_callback"):
            future.add_done_callback(lambda _: self._wake.put(None))
        return future

    def wait(self) -> bool:
        if not self._running and self._suspects and not self._ending:
            self._on_trial = self._suspects.pop(0)
            self.start(self._on_trial)
        if self._running:
            self._wait_for_any(list(self._running))
            self._collect()
        elif self._deaths and not self._ending:
            # Nothing is left to run that could show whether the workers are sound.
            self._wait_for_any([probe := self._submit(None)])
            probe.result()
            self._proven = True
        else:
            return False
        if self._broken is not None and not self._ending:
            self._replace_pool(self._broken)
        if not self._running:
            self._on_trial = None
        self._judge_deaths()
        return True

    def _wait_for_any(self, awaited: list[Any]) -> None:
        # Not futures.wait, which takes only the standard library's own futures.
        while not any(future.done() for future in awaited):
            executors.require_alive(self._executor)
            with contextlib.suppress(queue.Empty):
                self._wake.get(timeout=_POLL_SECONDS)

    def _collect(self) -> None:
        for future, x in list(self._running.items()):
            if future.done():
                error = executors.error_of(future)
                if error is None:
                    self._proven = True
                    self.finished.append(Outcome(x, *future.result()))
                else:
                    self._take_error(x, error)
                del self._running[future]

    def _take_error(self, x: Array, error: BaseException) -> None:
        """Sort an error that the task did not report itself, and that `catch` does not cover."""
        death = DEATHS.intersection(kind.__name__ for kind in type(error).__mro__)
        # A pool of executorlib's hands a design on until it has killed the last worker.
        if POOL_BROKEN in death or (SOCKET_LOST in death and self._new_pool is not None):
            self._broken = error
        # Dask gives up only after it has tried the design on several workers.
        if GAVE_UP in death or (death and x is self._on_trial):
            self._deaths.append((x, error))
        elif death:
            self._suspects.append(x)
        else:
            if isinstance(error, self._catch):
                error.add_note(
                    "This came from the executor and not from simulate, so `catch` does not "
                    "cover it and no failure was recorded."
                )
            self.finished.append(Outcome(x, error=error))

    def _judge_deaths(self) -> None:
        """Record designs that killed their worker as failures, once the set-up is known to work."""
        if self._proven:
            for x, error in self._deaths:
                self.finished.append(Outcome(x, note=f"the worker died ({type(error).__name__})"))
            self._deaths.clear()
        elif len(self._deaths) >= _MOST_DEATHS and not self._ending:
            error = self._deaths[-1][1]
            error.add_note("Every evaluation killed its worker: can the workers import simulate?")
            raise error

    def _replace_pool(self, error: BaseException) -> None:
        futures.wait(self._running, timeout=_BREAKING_SECONDS)
        self._collect()
        self._suspects.extend(self._running.values())
        self._running.clear()
        if self._new_pool is None:
            raise error
        if self._owned:
            self._executor.shutdown()
        else:
            warnings.warn(
                "a worker died and broke the process pool; the run goes on in a new pool like it",
                stacklevel=6,
            )
        self._executor, self._owned, self._broken = self._new_pool(), True, None

    def wind_down(self, *, after_error: bool) -> None:
        # Those that have started are as costly after an error as ever, and are waited for.
        self._cancel(even_running=False)

    def close(self) -> None:
        self._cancel(even_running=True)
        # The caller's executor is the caller's to shut down.
        if self._owned:
            self._executor.shutdown(wait=not self._running)

    def _cancel(self, *, even_running: bool) -> None:
        self._ending = True
        self._collect()
        for future in list(self._running):
            if executors.cancel(self._executor, future, even_running=even_running):
                del self._running[future]
