"""A checkpoint that cannot be written is refused before it costs an evaluation."""

import contextlib
import ctypes
import os
import sys

import pytest
from cli_support import campaign, refuse, succeed
from sine import minimize, optimizer

import mmfbo

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's permissions"),
    pytest.mark.parametrize("locked", ["file", "folder"]),
]
CAPABILITIES_VERSION, WRITES_ANYTHING = 0x20080522, 1 << 1  # the latter is CAP_DAC_OVERRIDE


@contextlib.contextmanager
def read_only(checkpoint, locked):
    """Forbid writes to the file or its folder. For the block, even root is held to that."""
    path = checkpoint if locked == "file" else checkpoint.parent
    libc, mode, before = ctypes.CDLL(None), path.stat().st_mode, checkpoint.read_bytes()
    header, held = (ctypes.c_uint32 * 2)(CAPABILITIES_VERSION, 0), (ctypes.c_uint32 * 6)()
    assert libc.capget(header, held) == 0
    fewer = (ctypes.c_uint32 * 6)(held[0] & ~WRITES_ANYTHING, *held[1:])
    path.chmod(mode & ~0o222)
    try:
        assert libc.capset(header, fewer) == 0
        assert not os.access(path, os.W_OK, effective_ids=True)
        yield
    finally:
        assert libc.capset(header, held) == 0
        path.chmod(mode)
    assert checkpoint.read_bytes() == before


def never(x):
    pytest.fail("an evaluation was made that could not be kept")


@pytest.mark.parametrize("named", [False, True])
def test_explain(tmp_path, locked, named):
    path = tmp_path / "run.db"
    result, options = minimize(checkpoint=path), {"checkpoint": path} if named else {}
    with read_only(path, locked):
        with pytest.raises(PermissionError if named else ValueError, match="must be writable"):
            mmfbo.explain(result, simulate=never, budget=4, **options)
        assert mmfbo.explain(result, **options).nfev == 0


@pytest.mark.parametrize("pending", [0, 2])
def test_minimize(tmp_path, locked, pending):
    path = tmp_path / "run.db"
    minimize(checkpoint=path, budget=4)
    for _ in range(pending):
        optimizer(checkpoint=path).ask()
    with read_only(path, locked), pytest.raises(PermissionError, match="must be writable"):
        minimize(never, checkpoint=path)


@pytest.mark.parametrize("words", [["run"], ["explain", "--budget", 2]])
def test_the_commands(tmp_path, capsys, locked, words):
    (tmp_path / "kept").mkdir()
    path = campaign(tmp_path, top="budget = 8\ncheckpoint = 'kept/fit.db'")
    succeed(capsys, "run", path, "--budget", 4)
    succeed(capsys, "ask", path)
    with read_only(tmp_path / "kept" / "fit.db", locked):
        assert "must be writable" in refuse(capsys, words[0], path, *words[1:])
        assert "4 of 8" in succeed(capsys, "status", path)
    assert len(list(tmp_path.glob("fit.runs/*/stdout.log"))) == 4
