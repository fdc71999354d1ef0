"""Write a command's output file without harming any other."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from mmfbo._cli.config import Config


def require_not_own(path: Path, campaign: Path, config: Config | None) -> None:
    """Refuse a path that is, or leads to, one of the campaign's own files."""
    real = Path(os.path.realpath(path))
    for own in config.own_files() if config else [campaign]:
        linked = path.exists() and own.exists() and path.samefile(own)
        if linked or real.is_relative_to(os.path.realpath(own)):
            raise ValueError(f"{path} belongs to the campaign; choose another name with --output")
    if path.is_dir():
        raise ValueError(f"{path} is a folder; --output needs the name of a file")
    if not real.parent.is_dir():
        raise ValueError(f"there is no folder {path.parent} to write {path.name} in")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is complete."""
    if path.exists() and not path.is_file():
        with open(path, "wb") as stream:
            yield stream
        return
    real = Path(os.path.realpath(path))
    partial = real.with_name(f".{real.name}.{os.getpid()}.part")
    try:
        with open(partial, "wb") as file:
            yield file
        partial.replace(real)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
