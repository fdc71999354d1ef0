"""A small process that stands between `mmfbo run` and one simulator, so that neither is orphaned.

It is run as a script, and imports only the standard library. Standard input brings an `Order`,
and then stays open as a lifeline: when it closes, on purpose or because the parent was killed,
the simulator and all its children are ended. Standard output takes two numbers, a line each: the
simulator's process id, or minus the errno if it cannot start; then its exit status, if it ended
by itself. After a success, the receipt in the run's folder lets a later run take the result up.
"""

from __future__ import annotations

import contextlib
import marshal
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable

STDOUT, STDERR, RECEIPT = "stdout.log", "stderr.log", ".unrecorded"

# The command, its folder and environment, the files that hold its curves, the text of the
# receipt, and the seconds between asking the simulator to end and forcing it to.
Order = tuple[list[str], str, dict[str, str], list[str], bytes, float]

# A simulator that is just exiting gets this long to do so, since its result is then kept.
_LAST_MOMENT_SECONDS = 0.2
_PR_SET_PDEATHSIG = 1


def end_group(leader: int, grace: float) -> None:
    """End a process group, with a moment to hand back a licence or cancel a cluster job."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True)
        return
    deadline = time.monotonic() + grace
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGTERM)
        while time.monotonic() < deadline:
            time.sleep(0.01)
            os.killpg(leader, 0)
        os.killpg(leader, signal.SIGKILL)


def lock(descriptor: int) -> None:
    """Wait for a receipt's lock, which its supervisor holds for as long as it lives."""
    if sys.platform != "win32":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.lockf(descriptor, fcntl.LOCK_EX)


def _death_pact() -> Callable[[], object] | None:
    """Return a call that has Linux kill the simulator if this process is killed as well."""
    if sys.platform != "linux":
        return None
    try:
        import ctypes

        prctl = ctypes.CDLL(None).prctl
    except (ImportError, OSError, AttributeError):
        return None
    return lambda: prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))


def _start(command: list[str], folder: str, environment: dict[str, str]) -> subprocess.Popen[bytes]:
    # Files, not pipes: any amount of output is kept, and no child can hold the run open.
    with open(STDOUT, "wb") as out, open(STDERR, "wb") as err:
        return subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            start_new_session=True,
            preexec_fn=_death_pact(),
        )


def _report(number: int) -> None:
    with contextlib.suppress(OSError):
        os.write(1, b"%d\n" % number)


def _sync(paths: list[str]) -> None:
    """Put the curves on disk, so that a receipt never outlasts them in a loss of power."""
    for path in paths:
        with contextlib.suppress(OSError), open(path, "rb+") as file:
            os.fsync(file.fileno())


def _supervise(order: Order) -> None:
    command, folder, environment, outputs, text, grace = order
    os.chdir(folder)
    receipt = os.open(RECEIPT, os.O_WRONLY | os.O_CREAT, 0o666)
    lock(receipt)
    woken = threading.Event()

    def wake_after(call: Callable[[], object]) -> threading.Thread:
        def run() -> None:
            call()
            woken.set()

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        return thread

    # A scheduler or a shutdown signals every process at once, and the parent may go first.
    signalled: list[int] = []
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, lambda number, _: signalled.append(number))
    try:
        simulator = _start(command, folder, environment)
    except OSError as error:
        _report(-(error.errno or 1))
        return
    _report(simulator.pid)
    reaper = wake_after(simulator.wait)
    wake_after(lambda: os.read(0, 1))
    while not woken.wait(_LAST_MOMENT_SECONDS) and not signalled:
        pass
    reaper.join(_LAST_MOMENT_SECONDS)
    # What a simulator leaves after being told to end is no result, whatever its exit status.
    if reaper.is_alive() or signalled:
        end_group(simulator.pid, grace)
        reaper.join()
        return
    if simulator.returncode == 0:
        _sync(outputs)
        with contextlib.suppress(OSError):
            os.write(receipt, text)
    _report(simulator.returncode)


if __name__ == "__main__":
    try:
        _order = marshal.load(sys.stdin.buffer)
    except EOFError:
        sys.exit()  # the parent was killed before it gave the order
    _supervise(_order)
