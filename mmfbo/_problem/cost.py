"""The cost: what is made least, among the designs that meet every limit."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array

_NO_CODE = (
    "the run's cost is a function, and a file holds no code; to go on with it, pass it again as "
    "cost="
)


def lost_function(x: Array) -> float:
    """Stand in for a cost function that a file or a pickle could not hold."""
    raise ValueError(_NO_CODE)


class Cost:
    """The argument `cost`, as `given`: a `function` of the design, or the `names` of measures.

    A name with a minus before it is maximised, and has -1 among the `signs`. Of several measures
    the largest cost counts. `curves` are the target's own names, which may begin with a minus too.
    """

    def __init__(self, given: Any, curves: Collection[str], *, named: bool) -> None:
        self.given = given
        self.function: Callable[[Array], Any] | None = given if callable(given) else None
        stated = () if self.function else given if isinstance(given, tuple) else (given,)
        are_names = all(isinstance(name, str) and name.lstrip("-") for name in stated)
        if not (self.function or (stated and are_names)):
            raise TypeError(
                "cost must be the name of a measure that simulate returns, with a minus before it "
                f"to maximise it, or a function of the design, not {given!r}"
            )
        negated = [name.startswith("-") and name not in curves for name in stated]
        self.names = tuple(name[minus:] for name, minus in zip(stated, negated, strict=True))
        self.signs: Array = np.where(negated, -1.0, 1.0)
        if self.names and not named:
            raise TypeError(
                f"cost names the measure {self.names[0]!r}, so simulate must return a dict by "
                "name, and target must be one too"
            )
        self.count = max(len(self.names), 1)

    @property
    def is_lost(self) -> bool:
        """Whether it is a function whose code is not at hand."""
        return self.function is lost_function

    def require_code(self) -> None:
        """Refuse to go on without the function."""
        if self.is_lost:
            raise ValueError(_NO_CODE)

    @property
    def without_code(self) -> Any:
        """The argument as a pickle can always hold it."""
        return lost_function if self.function else self.given

    def of_design(self, x: Array) -> float:
        """Return the function's value."""
        assert self.function is not None
        value = self.function(x.copy())
        number = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        if number is None:
            return math.nan
        if isinstance(number, bool) or not isinstance(number, numbers.Real):
            raise TypeError(f"the function cost must return one real number, but gave {value!r}")
        return float(number)
