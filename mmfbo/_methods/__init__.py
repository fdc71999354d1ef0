"""The methods: history in, next design out."""

from __future__ import annotations

from typing import Any

from mmfbo._methods.auto import Auto
from mmfbo._methods.paper import Paper

METHODS: dict[str, type[Auto] | type[Paper]] = {Auto.name: Auto, Paper.name: Paper}

__all__ = ["Auto", "Paper", "resolve", "restore"]


def resolve(method: object) -> Auto | Paper:
    """Return the options that a `method` argument stands for."""
    if isinstance(method, Auto | Paper):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    error = ValueError if isinstance(method, str) else TypeError
    raise error(f"method is {method!r}; give 'auto', 'paper', mmfbo.Auto(...) or mmfbo.Paper(...)")


def restore(name: str, options: dict[str, Any]) -> Auto | Paper:
    """Rebuild stored options."""
    return type(resolve(name))(**options)
