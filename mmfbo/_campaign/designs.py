"""Designs chosen without a model."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._problem.space import Space

_MOST_ENUMERATED = 200_000
_CHUNK = 4096
_NEARBY_TRIES = 2000


def starting_plan(space: Space, count: int, seed: int) -> Array:
    """Return (count, size) designs: of a few Latin hypercubes, the one best spread."""
    rng = np.random.default_rng(seed)
    if not 1 < count <= 256:
        return space.from_unit(space.latin(count, rng))
    plans = [space.latin(count, rng) for _ in range(6)]
    pairs = np.triu_indices(count, 1)
    closest = [((U[pairs[0]] - U[pairs[1]]) ** 2).sum(axis=1).min() for U in plans]
    return space.from_unit(plans[int(np.argmax(closest))])


def unseen(
    space: Space, taken: Array, is_new: Callable[[Array], bool], rng: np.random.Generator
) -> Array | None:
    """Return a new feasible design away from the (k, d) `taken` ones, or None if none is found."""
    # Few candidates at first: the farthest of many would always be a corner.
    for count in (12, 256, 4096):
        fresh = [x for x in space.from_unit(space.sample(count, rng)) if is_new(x)][:12]
        if fresh:
            break
    else:
        fresh = _search_lattice(space, taken, is_new) or _search_nearby(space, taken, is_new, rng)
    if not fresh:
        return None
    room = [
        ((taken - u) ** 2).sum(axis=1).min(initial=np.inf) for u in space.to_unit(np.array(fresh))
    ]
    return fresh[int(np.argmax(room))]


def is_searched_in_full(space: Space) -> bool:
    """Return whether no design is left once `unseen` finds none."""
    if not space.spacing.all():
        return space.pinned or not space.constrained
    return _lattice_size(space) <= _MOST_ENUMERATED


def _lattice_size(space: Space) -> int:
    return math.prod(space.levels[column].count for column in space.free.tolist())


def _search_nearby(
    space: Space, taken: Array, is_new: Callable[[Array], bool], rng: np.random.Generator
) -> list[Array]:
    """Return some new feasible designs near known ones, in a region that sampling cannot hit.

    Each move changes as few reals as keep the linear equalities, since a rule on how many
    parameters may be in use, as of a recipe's ingredients, forbids any wider one.
    """
    real, rows = space.free[space.spacing == 0], space.linear_rows
    equalities = rows[rows[:, -2] == rows[:, -1], :-2]
    if space.constraints is None or space.pinned or not len(taken) or not len(real):
        return []
    X = space.from_unit(taken[rng.integers(len(taken), size=_NEARBY_TRIES)])
    for x in X:
        moving = rng.permutation(real)[: len(equalities) + 1]
        span = (space.high - space.low)[moving]
        system = np.vstack([equalities[:, moving] * span, np.zeros(len(moving))])
        move = rng.choice([-1.0, 1.0]) * np.linalg.svd(system)[2][-1] * span
        edge = np.where(move > 0, space.high[moving], space.low[moving])
        room = np.min((edge - x[moving])[move != 0] / move[move != 0])
        # A move all the way to a bound takes a parameter out of use.
        x[moving] += move * room * min(1.0, 10.0 ** rng.uniform(-2.0, 0.5))
    X = np.clip(X, space.low, space.high) + 0.0
    return list(itertools.islice(filter(is_new, X[space.constraints.met(X)]), 12))


def _search_lattice(space: Space, taken: Array, is_new: Callable[[Array], bool]) -> list[Array]:
    """Return some new feasible designs of a discrete space, where sampling found none."""
    for X in _lattice(space, taken) if space.spacing.all() else ():
        if space.constraints is not None:
            X = X[space.constraints.met(X)]
        if fresh := [x for x in X + 0.0 if is_new(x)]:
            return fresh[:12]
    return []


def _lattice(space: Space, taken: Array) -> Iterator[Array]:
    """Yield, in stacks, all of a small lattice, or else the neighbours of the `taken` designs."""
    shape = [space.levels[column].count for column in space.free.tolist()]
    total = _lattice_size(space)
    if total <= _MOST_ENUMERATED:
        for start in range(0, total, _CHUNK):
            indices = np.arange(start, min(start + _CHUNK, total))
            ranks = np.zeros((len(indices), space.size))
            ranks[:, space.free] = np.column_stack(np.unravel_index(indices, shape))
            yield space.moved(space.low, ranks)
        return
    # One parameter up, one down, or both: the last keeps a sum as it is.
    steps = np.vstack([np.zeros(space.size), np.eye(space.size)[space.free]])
    moves = (steps[:, None] - steps).reshape(-1, space.size)
    for x in space.from_unit(taken[::-1]):
        yield space.moved(x, moves)


def repeats(space: Space, taken: Sequence[Array], x: Array) -> bool:
    """Return whether x is one of the `taken` designs but for the slack in an equality."""
    reach = np.zeros(space.size)
    reach[space.free] = 1e-6 / space.unit_slope(x)
    reach[list(space.levels)] = 0.0
    return bool((np.abs(np.vstack(taken) - x) <= reach).all(axis=1).any())
