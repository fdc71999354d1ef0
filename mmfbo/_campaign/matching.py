"""Which pending design a told one answers, though it was printed, weighed or dialled in."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from mmfbo._base.advice import DeclareSettings
from mmfbo._base.arrays import Array, Mask
from mmfbo._problem.space import Space

# As shares of a parameter's reach, which is mostly its range.
_NEAR = 1e-2  # within this, a told value is the asked one
_PRINTED = 1e-3  # within this, it differs only by its printed digits
_COARSEST = 0.05  # half the step of a dial with 11 settings; a coarser one looks like other data
_HABIT = 3  # So many small roundings to the same coarse settings are no chance.
RECENT = 32  # The habit is sought in so many designs, so that a tell's cost does not grow.


def match(
    space: Space, pending: Sequence[Array], x: Array, *, settings: bool = True
) -> tuple[int | None, Array]:
    """Return which pending design a told x answers, if any, and the design to record.

    x answers the nearest one within 1% of each range, or within six printed digits. With
    `settings` a value may lie farther off if it is the asked one rounded, which earns a warning.
    """
    key = x.tobytes()
    for index, asked in enumerate(pending):
        if asked.tobytes() == key:
            return index, asked
    x = space.tidy(x)
    if not pending:
        return None, x
    P = np.array(pending)
    with np.errstate(over="ignore"):
        shares = np.abs(P - x) / np.maximum(_reach(space, P, x), 1e-300)
    distance = shares.max(axis=1)
    for index in distance.argsort(kind="stable").tolist():
        if distance[index] > _COARSEST * (1 + 1e-9):
            break
        far = shares[index] > _NEAR
        if far.any():
            if not (settings and _is_rounded(space, P[index][None], x[None])[far].all()):
                continue
            _suggest_step(space, far)
        # Rounding may carry a design over a bound, which would bar it from being the answer.
        rounded_out = distance[index] <= _PRINTED and not space.place(x, P[index])[1]
        return index, pending[index] if rounded_out else x
    return None, x


def _reach(space: Space, P: Array, x: Array) -> Array:
    """Return (p, size) the distance from each pending design that counts as 1."""
    reach = np.abs(P)
    reach[:, space.free] = np.maximum(1 / space.unit_slope(P), _PRINTED * reach[:, space.free])
    rows = space.linear_rows
    for row in rows[rows[:, -2] == rows[:, -1]]:
        # The parts of a fixed total are weighed to a share of that total, however small they are.
        parts = np.flatnonzero(row[:-2])
        reach[:, parts] = np.maximum(reach[:, parts], np.abs(row[-1] / row[parts]))
    if discrete := list(space.levels):
        # The next allowed value is another design, so stop a quarter of the way to it.
        gaps = space.gaps(x)[discrete]
        gaps[gaps == 0] = np.inf
        reach[:, discrete] = np.minimum(reach[:, discrete], 0.25 * gaps / _NEAR)
        reach[:, space.integer] = 1.0
    return reach


def notice_settings(space: Space, asked: Array, told: Array) -> None:
    """Warn if (k, size) designs were all rounded to coarse settings, though none by much."""
    shares = np.abs(told - asked) / np.where(space.high > space.low, space.high - space.low, np.inf)
    habit = (np.count_nonzero(shares, axis=0) >= _HABIT) & (shares.max(axis=0) > _PRINTED)
    habit &= shares.max(axis=0) <= _NEAR
    if habit.any() and (habit := habit & _is_rounded(space, asked, told)).any():
        _suggest_step(space, habit)


def _is_rounded(space: Space, asked: Array, told: Array) -> Mask:
    """Return (size,) where (k, size) told reals are the asked ones, rounded to the same settings.

    Settings are an even division of the range, or multiples of a round number. They are too
    coarse to be printed digits.
    """
    span = np.where(space.high > space.low, space.high - space.low, 1.0)
    decade = 10.0 ** np.floor(np.log10(np.where(space.log, np.abs(told[-1]) + 1e-300, span)))
    divisions = span / np.arange(10, 51)[:, None]
    round_steps = decade * np.array([0.02, 0.025, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 5])[:, None]
    rounded = np.zeros(space.size, dtype=bool)
    for origin, steps in ((space.low, divisions), (0.0, round_steps)):
        setting = origin + steps * np.rint((asked[:, None] - origin) / steps)
        rounded |= (np.abs(told[:, None] - setting) <= 1e-5 * steps).all(axis=0).any(axis=0)
    rounded[list(space.levels)] = False
    return rounded


def _suggest_step(space: Space, rounded: Mask) -> None:
    names = ", ".join(name for name, yes in zip(space.names, rounded, strict=True) if yes)
    advice = DeclareSettings.of(
        f"the told design answers a pending one, with {names} rounded to a setting; declare the "
        "settings with {how}, so that the search chooses among them"
    )
    warnings.warn(advice, stacklevel=2)
