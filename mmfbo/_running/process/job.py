"""One run of the simulator: a supervised process group in a folder of its own."""

from __future__ import annotations

import contextlib
import itertools
import marshal
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from mmfbo._base.arrays import Array
from mmfbo._running.process import supervisor
from mmfbo._running.process.supervisor import RECEIPT, STDERR, STDOUT
from mmfbo._running.process.templates import Recipe

_GRACE_SECONDS = 2.0
_TAIL_BYTES = 4000


class Attempt:
    """A design's folder, named after its id, and how the simulator ended there."""

    def __init__(self, x: Array, name: str, folder: Path) -> None:
        self.x, self.id, self.folder = x, name, folder
        self.status: int | None = None  # None unless it has ended by itself
        self.seconds = 0.0

    @property
    def failure(self) -> str | None:
        """How the finished run failed, or None if the simulator says that it did not."""
        if not (status := self.status):
            return None
        return f"killed by signal {-status}" if status < 0 else f"exit status {status}"

    def last_words(self) -> str:
        """Return the end of the error output, or of the standard output if there was none."""
        for name in (STDERR, STDOUT):
            with contextlib.suppress(OSError), open(self.folder / name, "rb") as file:
                file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
                if text := file.read(_TAIL_BYTES).decode("utf-8", "replace").strip():
                    return text.replace("\0", "")
        return ""

    def drop_receipt(self) -> None:
        """Mark the result as dealt with, so that it is never taken up again."""
        with contextlib.suppress(OSError):
            (self.folder / RECEIPT).unlink()


def unrecorded(x: Array, name: str, recipe: Recipe, runs: Path) -> Attempt | None:
    """Return a successful run of this design, from the same inputs, that a kill left unrecorded.

    This waits for a run that is still being ended, so that no design ever runs twice at once.
    """
    for folder in itertools.takewhile(os.path.lexists, _folders(runs, name)):
        with contextlib.suppress(OSError), open(folder / RECEIPT, "rb+") as receipt:
            supervisor.lock(receipt.fileno())
            if receipt.read() == recipe.fingerprint(x):
                attempt = Attempt(x, name, folder)
                attempt.status = 0
                return attempt
    return None


class Job(Attempt):
    """A simulator process, started at once."""

    def __init__(self, x: Array, name: str, recipe: Recipe, runs: Path, timeout: float) -> None:
        # An empty folder, so that what an interrupted attempt left is never read.
        folder = next(path for path in _folders(runs, name) if not os.path.lexists(path))
        folder.mkdir(parents=True)
        super().__init__(x, name, folder)
        self._timeout, self._timed_out = timeout, False
        command, place = recipe.prepare(x, folder), str(folder.absolute())
        environment = {**recipe.environment, "PWD": place}
        order: supervisor.Order
        order = command, place, environment, recipe.outputs, recipe.fingerprint(x), _GRACE_SECONDS
        script = Path(supervisor.__file__)
        # By its bare name, so that killing whatever is called mmfbo leaves it to clean up.
        self._supervisor = subprocess.Popen(
            [sys.executable, "-I", "-S", script.name],
            cwd=script.parent,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._supervisor.stdin and self._supervisor.stdout
        self._lifeline, self._reports = self._supervisor.stdin, self._supervisor.stdout
        with contextlib.suppress(OSError):
            self._lifeline.write(marshal.dumps(order))
            self._lifeline.flush()
        self._pid = int(self._reports.readline() or 0)
        self._start = time.monotonic()
        if self._pid <= 0:
            self.wait()
            if not self._pid:
                raise ValueError(f"cannot start the simulator in {folder}: its supervisor failed")
            raise ValueError(
                f"cannot start the simulator {command[0]}: {os.strerror(-self._pid)}; a script "
                "needs a first line like #!/bin/sh that names an installed program, and Unix line "
                "ends"
            )

    @property
    def was_stopped(self) -> bool:
        """Whether it was ended from outside, which says nothing about the design."""
        return self.status is None and not self._timed_out

    def is_over(self) -> bool:
        """Return whether the run has ended. If its time is up, it is told to."""
        self.seconds = time.monotonic() - self._start
        if self._supervisor.poll() is not None:
            self.wait()
            return True
        if self.seconds > self._timeout:
            self._timed_out = True
            self.stop()
        return False

    def stop(self) -> None:
        """Have the simulator and all its children ended, without waiting for that."""
        with contextlib.suppress(OSError):
            self._lifeline.close()

    def wait(self) -> None:
        """Wait for the end of the run, and take its exit status."""
        if self._reports.closed:
            return
        with self._reports:
            report = self._reports.read()
        self.stop()
        if self._supervisor.wait() and not report and self._pid > 0:
            supervisor.end_group(self._pid, _GRACE_SECONDS)
        self.status = int(report) if report else None

    @property
    def failure(self) -> str | None:
        return f"timed out after {self._timeout:g} s" if self.status is None else super().failure


def _folders(runs: Path, name: str) -> Iterator[Path]:
    """Yield the folder of each attempt at a design, the first one first."""
    yield runs / name
    yield from (runs / f"{name}-{attempt}" for attempt in itertools.count(2))
