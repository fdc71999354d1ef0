"""The many targets and their guesses: one at a time for `minimize`, or as rows of numbers."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.checks import real_array
from mmfbo._problem.curves import Response, number_array
from mmfbo._problem.space import Space


class Targets:
    """A (k, T) array, a dict of those by curve name, or a list of whatever `minimize` takes."""

    def __init__(self, targets: Any) -> None:
        self._named = isinstance(targets, Mapping)
        self._stacks: dict[str, Response] = {}
        self._listed: Sequence[Any] = ()
        if self._named:
            self._stacks = {
                name: _stack(y, f"targets[{name!r}]", may_be_measure=True)
                for name, y in targets.items()
            }
        elif hasattr(targets, "iloc") and targets.ndim == 2:
            # Its rows keep their labels, which may be in another order than the grid.
            self._listed = [targets.iloc[row] for row in range(len(targets))]
        elif isinstance(targets, list | tuple) and not _are_alike_rows(targets):
            self._listed = targets
        else:
            self._stacks = {"": _stack(targets, "targets")}
        counts = {len(stack) for stack in self._stacks.values()} or {len(self._listed)}
        if len(counts) > 1:
            raise ValueError(
                f"the curves of targets have {sorted(counts)} rows; give each one row a target"
            )
        (self.count,) = counts
        if not self.count:
            raise ValueError("targets is empty; give at least one target")

    def __getitem__(self, row: int) -> Any:
        if not self._stacks:
            return self._listed[row]
        return self._as_target({name: stack[row] for name, stack in self._stacks.items()})

    def _as_target(self, curves: dict[str, Response]) -> Any:
        return curves if self._named else curves[""]

    def stand_in(self) -> Any:
        """Return a sound target of the shape and type that all share, or None for a list."""
        curves = {
            name: np.ones(stack.shape[1:], stack.dtype) for name, stack in self._stacks.items()
        }
        return self._as_target(curves) if curves else None

    def rows(self, rows: slice) -> Response:
        """Return a copy of some targets that have a stand-in, with their curves end to end."""
        parts = [number_array(stack[rows], "targets") for stack in self._stacks.values()]
        return np.ascontiguousarray(np.column_stack(parts))


def _are_alike_rows(targets: Sequence[Any]) -> bool:
    """Return whether a list loses nothing as one array: not labels, masks, or being real."""
    if not all(type(y) in (list, tuple, np.ndarray) for y in targets):
        return all(isinstance(y, int | float | complex) for y in targets)
    try:
        kinds = {(y.shape, y.dtype.kind) for y in map(np.asarray, targets)}
    except ValueError:
        return False
    return len(kinds) == 1 and kinds.pop()[1] in "fiuc"


def _stack(value: Any, name: str, *, may_be_measure: bool = False) -> Response:
    """Return a (k, T) array, or (k,) for a measure, in its own type, as a copy may be large."""
    stack = value if isinstance(value, np.ndarray) else number_array(value, name)
    if stack.dtype.kind not in "fiuc":
        stack = number_array(stack, name)
    if stack.ndim != 2 and not (may_be_measure and stack.ndim == 1):
        advice = f"; for an image, use {name}.reshape(-1, T)" if stack.ndim > 2 else ""
        raise ValueError(
            f"{name} has shape {stack.shape}, but must have one row a target, in shape (k, T)"
            + advice
        )
    return stack


class Guesses:
    """The argument x0. `each` is None if one guess serves all, and else (k, size).

    A target's own guess is checked with that target, so that a bad one fails it alone.
    """

    def __init__(self, x0: Any, space: Space, count: int) -> None:
        self._shared, self._space = x0, space
        self.each: Array | None = None
        if isinstance(x0, Mapping) and any(map(np.ndim, x0.values())):
            self.each = self._by_name(x0, count)
        elif hasattr(x0, "columns") and set(x0.columns) & set(space.names):
            self.each = self._by_name({name: x0[name] for name in x0.columns}, count)
        elif x0 is not None and not isinstance(x0, Mapping) and real_array(x0, "x0").ndim > 1:
            self.each = real_array(x0, "x0")
        else:
            space.check_guesses(x0)
        if self.each is not None and self.each.shape != (count, space.size):
            raise ValueError(
                f"x0 has shape {self.each.shape}; give one guess for all the targets, in shape "
                f"({space.size},), or one for each, in shape ({count}, {space.size})"
            )

    def _by_name(self, x0: Mapping[str, Any], count: int) -> Array:
        space = self._space
        given = {space.names[j]: space.low[j] for j in space.fixed} | dict(x0)
        if set(given) != set(space.names):
            raise ValueError(f"x0 names {list(x0)}, but the parameters are {list(space.names)}")
        each = np.empty((count, space.size))
        for j, name in enumerate(space.names):
            values = real_array(given[name], f"x0[{name!r}]")
            if values.shape not in ((), (count,)):
                raise ValueError(
                    f"x0[{name!r}] is {reprlib.repr(given[name])}; give one number, or one for "
                    f"each of the {count} targets"
                )
            each[:, j] = values
        return each

    def __getitem__(self, row: int) -> Any:
        return self._shared if self.each is None else self.each[row]

    def stand_in(self) -> Any:
        """Return a sound x0 with as many guesses as each target has."""
        return self._shared if self.each is None else self._space.low
