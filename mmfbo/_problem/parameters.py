"""The kinds of parameter, and the forms in which bounds may be given."""

from __future__ import annotations

import dataclasses
import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.checks import MAX_PARAMETERS, real_array, require_finite
from mmfbo._problem.levels import SERIES, Levels, Steps, Table, preferred_values


@dataclasses.dataclass(frozen=True)
class Real:
    """A real parameter.

    Parameters
    ----------
    low, high : float
        The bounds, both included. If they are equal, the parameter is held fixed.
    log : bool, optional
        Search on a logarithmic scale. Needs ``low > 0``.
    step : float, optional
        Allow only ``low``, ``low + step`` and so on up to `high`, each exactly as one would type
        it.
    """

    low: float
    high: float
    log: bool = dataclasses.field(default=False, kw_only=True)
    step: float | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _check_range(self.low, self.high, self.log)
        if self.step is not None:
            _check_step(float(self.low), float(self.high), self.step)


@dataclasses.dataclass(frozen=True)
class Integer:
    """A parameter that takes whole values. It reaches the simulator as a float, such as 3.0.

    Parameters
    ----------
    low, high : int
        The bounds, both included. If they are equal, the parameter is held fixed.
    log : bool, optional
        Search on a logarithmic scale. Needs ``low > 0``.
    """

    low: int
    high: int
    log: bool = dataclasses.field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        _check_range(self.low, self.high, self.log)
        if any(bound != int(bound) or abs(bound) > 2**52 for bound in (self.low, self.high)):
            raise ValueError(
                f"the bounds of an Integer must be whole numbers within ±2**52, not "
                f"({self.low}, {self.high}); use Real for other values"
            )


@dataclasses.dataclass(frozen=True, init=False)
class Choice:
    """A parameter that takes one of some numbers, such as the values in which a part is sold.

    Parameters
    ----------
    values : sequence of float
        The allowed numbers, in any order. Close numbers should give similar curves.
    log : bool, optional
        Search on a logarithmic scale. By default it is chosen if the values are positive and lie
        more evenly on it.

    Examples
    --------
    >>> import mmfbo
    >>> mmfbo.Choice.series("E6", 1e-9, 5e-9).values
    (1e-09, 1.5e-09, 2.2e-09, 3.3e-09, 4.7e-09)
    """

    values: tuple[float, ...]
    log: bool

    def __init__(self, values: Iterable[float], *, log: bool | None = None) -> None:
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise TypeError(
                f"Choice needs a list of numbers, not {reprlib.repr(values)}; for preferred "
                'values use Choice.series("E24", low, high)'
            )
        array = real_array(list(values), "a Choice")
        if array.ndim != 1 or not array.size:
            raise ValueError(f"Choice needs a list of numbers, not one of shape {array.shape}")
        require_finite(array, "the values of a Choice")
        array = np.unique(array) + 0.0
        _check_range(array[0], array[-1], bool(log))
        object.__setattr__(self, "values", tuple(array.tolist()))
        object.__setattr__(self, "log", _is_geometric(array) if log is None else bool(log))

    @classmethod
    def series(cls, name: str, low: float, high: float) -> Choice:
        """Return the preferred values of IEC 60063 between two bounds.

        Parameters
        ----------
        name : {"E3", "E6", "E12", "E24", "E48", "E96", "E192"}
            The series, by its number of values in each decade.
        low, high : float
            Positive bounds, both included.

        Returns
        -------
        Choice
        """
        if not isinstance(name, str) or name.upper() not in SERIES:
            raise ValueError(f"there is no series {name!r}; choose from {', '.join(SERIES)}")
        _check_range(low, high, log=True)
        if not (values := preferred_values(name.upper(), float(low), float(high))):
            raise ValueError(f"the series {name} has no value from {low} to {high}; widen them")
        return cls(values, log=True)

    @property
    def low(self) -> float:
        """float: the least value."""
        return self.values[0]

    @property
    def high(self) -> float:
        """float: the greatest value."""
        return self.values[-1]


Parameter = Real | Integer | Choice


def levels_of(parameter: Parameter) -> Levels | None:
    """Return a parameter's allowed values, or None if it takes every one in its range."""
    if isinstance(parameter, Choice):
        return Table(parameter.values, parameter.log)
    step = 1 if isinstance(parameter, Integer) else parameter.step
    if step is None:
        return None
    return Steps(float(parameter.low), float(parameter.high), float(step))


def _is_geometric(values: Array) -> bool:
    """Return whether the widest gap between ascending values is a smaller share on a log scale."""
    if len(values) < 3 or values[0] <= 0:
        return False
    gaps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.max() * gaps.sum() < gaps.max() * ratios.sum())


def _check_step(low: float, high: float, step: Any) -> None:
    if isinstance(step, bool) or not isinstance(step, numbers.Real):
        raise TypeError(f"step must be a number, not {step!r}")
    if not 0 < float(step) < math.inf:
        raise ValueError(f"step must be positive and finite, not {step}")
    if float(step) < 1e-12 * max(abs(low), abs(high)):
        raise ValueError(f"step={step} is lost in the rounding of ({low}, {high}); leave it out")
    if low < high and Steps(low, high, float(step)).count < 2:
        raise ValueError(f"step={step} is longer than the range ({low}, {high}); shorten it")


def _check_range(low: Any, high: Any, log: bool) -> None:
    if not (isinstance(low, numbers.Real) and isinstance(high, numbers.Real)):
        raise TypeError(f"bounds must be two real numbers, not ({low!r}, {high!r})")
    low, high = float(low), float(high)
    if not math.isfinite(high - low):
        raise ValueError(f"bounds must be finite, and a finite way apart, not ({low}, {high})")
    if low > high:
        raise ValueError(f"bounds need low <= high, not ({low}, {high}); swap them")
    if log and low <= 0:
        raise ValueError(f"bounds on a log scale need low > 0, not {low}")


def default_names(count: int) -> tuple[str, ...]:
    """Return the names of parameters that were given none."""
    return tuple(f"x{index}" for index in range(count))


def current_names(stored: Sequence[str], names: tuple[str, ...]) -> tuple[str, ...]:
    """Return the stored parameters' names, or the present ones where they go by place alone."""
    return names if len(stored) == len(names) and are_unnamed(stored, names) else tuple(stored)


def are_unnamed(old: Sequence[str], new: Sequence[str]) -> bool:
    return any(default_names(len(names)) == tuple(names) for names in (old, new))


def read_bounds(bounds: Any) -> dict[str, Parameter]:
    """Return the parameters by name, in the declared order."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    if isinstance(bounds, Mapping):
        if not all(isinstance(name, str) and name for name in bounds):
            raise TypeError(f"the names in bounds must be non-empty text, not {list(bounds)}")
        names = tuple(bounds)
        entries = [(v, v) if isinstance(v, numbers.Real) else v for v in bounds.values()]
    elif isinstance(bounds, Iterable) and not isinstance(bounds, str | bytes | set):
        entries = list(bounds)
        names = default_names(len(entries))
    else:
        raise TypeError(
            "bounds must be a list of (low, high), a scipy.optimize.Bounds or a dict by name, "
            f"not {reprlib.repr(bounds)}"
        )
    if not entries:
        raise ValueError("bounds is empty; give one (low, high) a parameter")
    if len(entries) > MAX_PARAMETERS:
        raise ValueError(
            f"bounds has {len(entries)} parameters, past the limit of {MAX_PARAMETERS} parameters"
        )
    return {name: _read_entry(name, entry) for name, entry in zip(names, entries, strict=True)}


def _read_entry(name: str, entry: Any) -> Parameter:
    if isinstance(entry, Parameter):
        return entry
    try:
        low, high = entry
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds needs a (low, high), a Real, an Integer or a Choice for each parameter, as "
            f"in [(0, 1)], but has {reprlib.repr(entry)} for {name}"
        ) from None
    try:
        return Real(low, high)
    except (TypeError, ValueError) as error:
        raise type(error)(f"parameter {name}: {error}") from None
