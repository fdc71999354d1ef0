"""Corners: conditions under which the limits must all hold, each a run of its own.

A *run* is a design with one more column, which holds its corner's *key*. Requests, matching, the
checkpoint and the runners thus treat it as they do a design. The search itself sees each design
once, with the curves of all its corners laid end to end.
"""

from __future__ import annotations

import contextlib
import functools
import json
import reprlib
import types
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._base.suggest import suggest
from mmfbo._problem.constraints import from_rows
from mmfbo._problem.parameters import Choice
from mmfbo._problem.space import Space
from mmfbo._problem.target import UNNAMED, Target

COLUMN = "corner"


class Corners:
    """The argument `corners`: their `names`, the `values` that `simulate` gets, and their `keys`.

    A key follows from the name and, where JSON can hold it, the value. So runs stay with their
    corner when others come or go, and do not count for one whose settings have changed.
    """

    def __init__(self, given: Any, keys: Iterable[float] | None = None) -> None:
        if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
            raise TypeError(f"corners must be a list, or a dict by name, not {reprlib.repr(given)}")
        if isinstance(given, Mapping):
            self.names, self.values = tuple(map(str, given)), tuple(given.values())
        else:
            self.values = tuple(given)
            self.names = _names_of(self.values)
        if not self.names:
            raise ValueError("corners is empty; give at least one, or leave it out")
        if twice := [name for name in self.names if self.names.count(name) > 1]:
            raise ValueError(f"corners has {twice[0]!r} twice")
        texts = (json.dumps(entry, sort_keys=True).encode() for entry in self._plain().items())
        self.keys: Array = np.array(list(keys or map(zlib.crc32, texts)), dtype=float)

    def __len__(self) -> int:
        return len(self.names)

    def _plain(self) -> dict[str, Any]:
        return {name: _as_json(v, name) for name, v in zip(self.names, self.values, strict=True)}

    def stored(self) -> list[list[Any]]:
        """Return each name, key and value as JSON. A value that it cannot hold gives its name."""
        entries = zip(self._plain().items(), self.keys.tolist(), strict=True)
        return [[name, key, value] for (name, value), key in entries]

    @classmethod
    def restored(cls, stored: list[list[Any]]) -> Corners:
        """Undo `stored`."""
        return cls({name: value for name, _, value in stored}, [key for _, key, _ in stored])

    def index(self, corner: Any) -> int:
        """Return the place of a corner that is given by its value or by its name."""
        same = [i for i, value in enumerate(self.values) if value is corner]
        same = same or [i for i, value in enumerate(self.values) if _are_equal(value, corner)]
        if isinstance(corner, str) and len(same) != 1 and corner in self.names:
            return self.names.index(corner)
        if len(same) > 1:
            names = " and ".join(self.names[i] for i in same)
            raise ValueError(f"the corners {names} have the same value, so give the name")
        if not same:
            hint = suggest(str(corner), self.names)
            raise ValueError(f"there is no corner {reprlib.repr(corner)}; {hint}")
        return same[0]

    def of_runs(self, X: Array) -> Indices:
        """Return the place of each run's corner, or -1 for one that is no longer stated."""
        is_at = np.reshape(X[..., -1], (-1, 1)) == self.keys
        return np.where(is_at.any(axis=1), is_at.argmax(axis=1), -1)

    def name_of(self, run: Array) -> str | None:
        """Return the name of one run's corner, or None if that is no longer stated."""
        return (*self.names, None)[self.of_runs(run)[0]]

    def runs(self, X: Array, which: Any) -> Array:
        """Return designs (..., size) as runs at the corners in those places."""
        keys = np.broadcast_to(self.keys[which], X.shape[:-1])
        return np.concatenate([X, keys[..., None]], axis=-1)

    def told(self, X: Array, corner: Any, name: str) -> Array:
        """Return (k, size) designs as runs, at one corner or at one each; `name` is the method."""
        if corner is None and not any(value is None for value in self.values):
            raise TypeError(f"the problem has corners, so {name} needs corner=, as ask gave it")
        if len(X) == 1 and isinstance(corner, list) and len(corner) == 1:
            with contextlib.suppress(ValueError):
                return self.runs(X, self.index(corner[0]))
        if not len(X):
            return self.runs(X, 0)
        is_several = isinstance(corner, list | tuple | np.ndarray) and len(corner) == len(X) > 1
        # A corner may be a tuple itself, and then the entries decide what was meant.
        if is_several and any(_are_equal(value, corner) for value in self.values):
            is_several = False
        return self.runs(X, [self.index(c) for c in corner] if is_several else self.index(corner))

    def split(self, runs: Array) -> tuple[Array, list[Any]]:
        """Return (k, size + 1) runs as their designs, and their corners as `simulate` gets them."""
        return runs[:, :-1].copy(), [self.values[i] for i in self.of_runs(runs)]

    def run_space(self, space: Space) -> Space:
        """Return the space with the corner's column."""
        if COLUMN in space.names:
            raise ValueError(f"a parameter is called {COLUMN!r}, which corners need; rename it")
        rows, constraints = np.insert(space.linear_rows, -2, 0.0, axis=1), space.constraints
        nonlinear = [
            types.SimpleNamespace(fun=functools.partial(_of_design, function), lb=low, ub=high)
            for function, low, high in (constraints.nonlinear() if constraints else ())
        ]
        bounds = space.parameters | {COLUMN: Choice(self.keys, log=False)}
        return Space(bounds, from_rows(rows) + nonlinear, space.lost_constraints)

    def run_target(self, target: Target) -> Target:
        """Return the target for single runs, whose cost function must not see the corner."""
        if target.cost is None or target.cost.function is None or target.cost.is_lost:
            return target
        function = functools.partial(_of_design, target.cost.function)
        return Target(**target.statement() | {"cost": function})

    def stacked(self, target: Target) -> Target:
        """Return the target of a whole design: each corner's curves, one corner after another.

        A measure that only the cost names keeps its place, as one of which nothing is asked.
        """
        stated = target.statement()
        for key in ("target", "grid", "tolerance", "transform"):
            own = stated[key] if target.named else {UNNAMED: stated[key]}
            spare = {"target": np.nan, "tolerance": np.inf}.get(key)
            stated[key] = {
                self.curve_at(name, corner): own.get(name, spare)
                for corner in range(len(self))
                for name in target.curves
            }
        if not isinstance(target.weights, str):
            stated["weights"] = np.tile(target.weights, len(self))
        if target.cost is not None and target.cost.function is None:
            stated["cost"] = tuple(
                "-" * int(sign < 0) + self.curve_at(name, corner)
                for corner in range(len(self))
                for name, sign in zip(target.cost.names, target.cost.signs, strict=True)
            )
        return Target(**stated)

    def curve_at(self, name: str, corner: int) -> str:
        """Return what the stacked target calls one curve at one corner."""
        return f"{name} at {self.names[corner]}"


def read_corners(given: Any) -> Corners | None:
    """Return the argument `corners`, checked."""
    return given if given is None or isinstance(given, Corners) else Corners(given)


def _of_design(function: Callable[[Array], Any], run: Array) -> Any:
    return function(run[:-1])


def _names_of(entries: tuple[Any, ...]) -> tuple[str, ...]:
    """Return the entries as text where they are short and plain, and else their places."""
    names = tuple(map(str, entries))
    if all(np.isscalar(entry) for entry in entries):
        return names
    is_plain = all(_as_json(entry, None) is not None for entry in entries)
    return names if is_plain and max(map(len, names)) <= 24 else tuple(map(str, range(len(names))))


def _as_json(value: Any, otherwise: Any) -> Any:
    try:
        return json.loads(json.dumps(value, default=lambda item: item.tolist()))
    except (AttributeError, TypeError, ValueError):
        return otherwise


def _are_equal(one: Any, other: Any) -> bool:
    try:
        return np.shape(one) == np.shape(other) and bool(np.all(one == other))
    except (TypeError, ValueError):
        return False
