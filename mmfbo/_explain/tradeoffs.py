"""What is said of one limit: that it conflicts with others, or what it adds to the cost."""

from __future__ import annotations

import math
from typing import NamedTuple

from mmfbo._base.engineering import engineering
from mmfbo._problem.limits import Limit
from mmfbo._problem.places import GridLabels, place_in_words


class Conflict(NamedTuple):
    """One side of a limit that cannot hold with the others, and how far it would have to give.

    Attributes
    ----------
    curve : str
        The name of its curve or measure.
    limit : Limit or None
        The limit; None for a plain target, which gives by a wider tolerance.
    side : {"upper", "lower", "target"}
    bound : float or complex
        That side or target, at the place where it binds most.
    at : float
        That place on the grid; NaN for a measure.
    corner : str or None
        The corner at which it binds most.
    together : float
        How far it must give, in its own units, if every conflict gives by its own such amount.
    alone : float
        How far it must give if no other does. It is infinite if no amount is enough, and NaN if
        the evaluations cannot tell.
    """

    curve: str
    limit: Limit | None
    side: str
    bound: float | complex
    at: float
    corner: str | None
    together: float
    alone: float


class Price(NamedTuple):
    """One side of a limit that holds the cost up.

    Attributes
    ----------
    curve, limit, side, bound, at, corner
        As for a conflict.
    per_unit, per_tolerance : float
        The rate at which the least cost falls as the limit gives: for each of its own units, and
        for each of its tolerances.
    """

    curve: str
    limit: Limit | None
    side: str
    bound: float | complex
    at: float
    corner: str | None
    per_unit: float
    per_tolerance: float


def conflict_in_words(
    conflict: Conflict, *, is_alone: bool, labels: GridLabels | None = None
) -> str:
    """Return a conflict as it is printed; `is_alone` if it is the only one."""
    text = f"{_limit_in_words(conflict, labels)} must give {_rounded_up(conflict.together)}"
    if is_alone:
        return text
    if math.isfinite(conflict.alone):
        return f"{text} with the others, or {_rounded_up(conflict.alone)} alone"
    reason = "how far alone is unknown" if math.isnan(conflict.alone) else "alone is not enough"
    return f"{text} with the others; {reason}"


def price_in_words(price: Price, cost: float, labels: GridLabels | None = None) -> str:
    """Return a price as it is printed."""
    text = f"{_limit_in_words(price, labels)}: {engineering(price.per_unit, digits=3)} a unit"
    share = f", or {engineering(100 * price.per_tolerance / abs(cost or 1), digits=2)}% a tolerance"
    return text + share * bool(cost)


def _limit_in_words(found: Conflict | Price, labels: GridLabels | None) -> str:
    sign = {"upper": "≤", "lower": "≥", "target": "near"}[found.side]
    text = f"{found.curve} {sign} {engineering(found.bound)}"
    text += "" if math.isnan(found.at) else f" at {place_in_words(found.at, labels)}"
    return text + f" ({found.corner})" * (found.corner is not None)


def _rounded_up(amount: float) -> str:
    """Return three digits, of which the last is rounded up so that the amount is still enough."""
    last = 10.0 ** (math.floor(math.log10(amount)) - 2) if amount > 0 else 1.0
    return engineering(math.ceil(amount / last) * last, digits=3)
