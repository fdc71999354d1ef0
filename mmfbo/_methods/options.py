"""Checks on a method's options. Each stores the value as a plain type, ready for a checkpoint."""

from __future__ import annotations

from collections.abc import Collection
from math import inf, isfinite
from numbers import Integral, Real


def check_choice(options: object, name: str, choices: Collection[str]) -> None:
    value = getattr(options, name)
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}; choose from {', '.join(map(repr, choices))}")


def check_number(options: object, name: str, *, positive: bool = False, most: float = inf) -> None:
    value = getattr(options, name)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} is {value!r}; it must be a number")
    number = float(value)
    if not (isfinite(number) and 0 <= number <= most) or (positive and number == 0):
        low = "above 0" if positive else "at least 0"
        high = "finite" if most == inf else f"at most {most:g}"
        raise ValueError(f"{name} is {value!r}; it must be {low} and {high}")
    object.__setattr__(options, name, number)


def check_count(options: object, name: str, *, least: int) -> None:
    value = getattr(options, name)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} is {value!r}; it must be a whole number")
    if int(value) < least:
        raise ValueError(f"{name} is {value!r}; it must be at least {least}")
    object.__setattr__(options, name, int(value))
