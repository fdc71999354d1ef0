"""Share the targets among threads, while the caller's thread shows progress and hears Ctrl-C."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Iterator

from mmfbo._base.arrays import Mask
from mmfbo._many.fits import Table
from mmfbo._many.fitter import Stopped
from mmfbo._running.progress import Progress

POLL = 0.1  # seconds between looks at the threads; on Windows, Ctrl-C cannot interrupt a wait
GRACE = 1.0  # seconds that a run which is stopped waits for the evaluations in flight
QUIET = 3.0  # A run that is over in so many seconds needs no progress, unless it is asked for.
LONGEST_SILENCE = 30.0  # Lines come ever more seldom, up to so many seconds apart.


class Ticker:
    """Prints how many fits are done: always, never, or with None once the run proves long."""

    def __init__(self, table: Table, shown: bool | None) -> None:
        self._table, self._say = table, Progress(0, shown=shown is not False).say
        self._start, self._due = time.monotonic(), QUIET if shown is None else 1.0
        self._spoken, self._lock = bool(shown), threading.Lock()

    def tick(self) -> None:
        """Print a line if one is due. Any thread may call it."""
        with self._lock:
            seconds = time.monotonic() - self._start
            if seconds < self._due:
                return
            self._due, self._spoken = seconds + min(max(seconds / 2, 1), LONGEST_SILENCE), True
        self._report(seconds)

    def finish(self) -> None:
        if self._spoken:
            self._report(time.monotonic() - self._start)

    def _report(self, seconds: float) -> None:
        done, count, failed = self._table.finished, len(self._table.x), len(self._table.failures)
        line = f"{done:,}/{count:,} fits" + (f", {failed:,} failed" if failed else "")
        left = f", about {seconds * (count / done - 1):.0f} s left" if 0 < done < count else ""
        self._say(f"{line}  {seconds:.1f} s{left}")


def run_on_threads(
    work: Callable[[Iterable[range]], None], count: int, workers: int, longest: int, stop: Mask,
    tick: Callable[[], None],
) -> None:  # fmt: skip
    """Give each thread chunks of at most `longest` rows. An exception in any sets `stop`."""
    lock, errors, taken = threading.Lock(), [], 0

    def chunks() -> Iterator[range]:
        nonlocal taken
        while not stop[0]:
            with lock:
                # They shrink towards the end, so that the threads finish together.
                size = min(-((taken - count) // (2 * workers - 1)), longest)
                chunk, taken = range(taken, taken + size), taken + size
            if not chunk:
                return
            yield chunk

    def serve(ended: threading.Event) -> None:
        try:
            work(chunks())
        except Stopped:
            pass
        except BaseException as error:
            errors.append(error)
            stop[0] = True
        finally:
            ended.set()

    # A join that Ctrl-C interrupts can take a running thread for ended, and an event cannot.
    endings: list[threading.Event] = []
    try:
        for _ in range(min(workers, count)):
            endings.append(threading.Event())
            threading.Thread(target=serve, args=endings[-1:], name="mmfbo", daemon=True).start()
        for ended in endings:
            while not ended.wait(POLL):
                tick()
    finally:
        stop[0], deadline = True, time.monotonic() + GRACE
        for ended in endings:
            ended.wait(max(deadline - time.monotonic(), 0))
    if errors:
        raise errors[0]
