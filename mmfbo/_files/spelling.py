"""How the readers' messages name an option, which depends on where the user would write it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple


def _as_keyword(name: str, value: str) -> str:
    return f"{name}={value}"


class Spelling(NamedTuple):
    """The options as a user writes them: by default, as the arguments of `read_curve`."""

    option: Callable[[str, str], str] = _as_keyword  # takes a name, and a value or ""
    sort: str = "sort=True"
    no_grid: str = "grid_column=False"
    line_range: str = "lines=[first, last]"
    keep_gap: str = "pass gaps=True to keep it as a gap"
    keep_repeats: str = "replicates=True to keep them for a fit"


# Messages arise deep in the readers, in functions that need no options but to name them.
_CURRENT = ContextVar("spelling", default=Spelling())  # noqa: B039  (it is immutable)


@contextlib.contextmanager
def spelt_as(spelling: Spelling) -> Iterator[None]:
    """Have the messages that arise within the block use this spelling."""
    token = _CURRENT.set(spelling)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def spelling() -> Spelling:
    """Return the spelling that is in force."""
    return _CURRENT.get()


def option(name: str, value: str = "") -> str:
    """Return an option as the user would write it, with a value as it is to be shown."""
    return spelling().option(name, value)


def text_option(name: str, text: str) -> str:
    """Return an option that is set to a text, in quotes."""
    return option(name, f'"{text}"')
