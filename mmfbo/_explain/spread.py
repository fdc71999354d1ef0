"""How made parts scatter about their design, in the forms that a caller may state it."""

from __future__ import annotations

import contextlib
import numbers
import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._problem.loss import Loss
from mmfbo._problem.space import Space

PARTS = 100_000  # in the Monte Carlo sample


class Spread:
    """One sample of errors in manufacture, which every design shares so that they compare closely.

    `deviation` (size,) is their standard deviation at the answer x, in the user's units.
    """

    def __init__(self, spread: Any, space: Space, x: Array, rng: np.random.Generator) -> None:
        names = space.names
        self._errors = np.zeros((PARTS, len(x)))
        self._relative = np.zeros(len(x), dtype=bool)
        self.deviation: Array = np.zeros(len(x))
        for column, entry in _by_column(spread, space).items():
            label = f"the spread of {names[column]}"
            if hasattr(entry, "rvs") or hasattr(entry, "icdf"):
                self._errors[:, column] = errors = _draw(entry, label, x[column], rng)
                self.deviation[column] = errors.std()
                continue
            self._relative[column] = isinstance(entry, str)
            size = _read_size(entry, label)
            self._errors[:, column] = size * rng.standard_normal(PARTS)
            self.deviation[column] = size * (abs(x[column]) if self._relative[column] else 1)
            if size and not self.deviation[column]:
                raise ValueError(f"{label} is {entry}, but its value is 0; give it in its units")
        if not self.deviation.any():
            raise ValueError("spread is 0 for every parameter; give at least one that varies")

    def obstacle(self, space: Space, loss: Loss) -> str | None:
        """Return why no model of this problem can give a pass rate, if that is so."""
        if loss.is_fit:
            return (
                f'spread asks how many parts keep within limits, but loss="{loss.name}" sets none, '
                'since its tolerance is a standard deviation; drop the spread, or use loss="max"'
            )
        held = [space.names[column] for column in space.fixed if self.deviation[column]]
        if not held:
            return None
        return (
            f"{held[0]} has a spread but was held fixed, so its effect is unknown; give it bounds "
            "that cover its spread, and run again"
        )

    def parts(self, x: Array, rows: slice) -> Array:
        """Return (k, size) some of the parts that are made to the design x."""
        return x + self._errors[rows] * np.where(self._relative, x, 1.0)


def _by_column(spread: Any, space: Space) -> dict[int, Any]:
    names = space.names
    if hasattr(spread, "keys"):
        spread = dict(spread)
    if isinstance(spread, Mapping):
        if unknown := [name for name in spread if name not in names]:
            raise ValueError(f"spread names {unknown}, but the parameters are {list(names)}")
        return {column: spread[name] for column, name in enumerate(names) if name in spread}
    if isinstance(spread, np.ndarray):
        spread = spread.tolist()
    if not isinstance(spread, list | tuple):
        return dict.fromkeys(space.free[~space.integer[space.free]].tolist(), spread)
    if len(spread) != len(names):
        raise ValueError(
            f"spread has {len(spread)} entries but there are {len(names)} parameters; give one a "
            "parameter, or a dict by name"
        )
    return dict(enumerate(spread))


def _read_size(entry: Any, label: str) -> float:
    size = None
    if isinstance(entry, str) and entry.endswith("%"):
        with contextlib.suppress(ValueError):
            size = float(entry[:-1]) / 100
    elif isinstance(entry, numbers.Real) and not isinstance(entry, bool):
        size = float(entry)
    if size is None:
        raise TypeError(
            f"{label} must be a standard deviation, a share like '2%' or a SciPy distribution, "
            f"not {reprlib.repr(entry)}"
        )
    if not 0 <= size < np.inf:
        raise ValueError(f"{label} must be finite and at least 0, not {entry}")
    return size


def _draw(distribution: Any, label: str, value: float, rng: np.random.Generator) -> Array:
    if hasattr(distribution, "freeze"):
        raise TypeError(f"{label} needs its scale, as in scipy.stats.norm(0, 0.1)")
    if hasattr(distribution, "rvs"):
        errors = np.asarray(distribution.rvs(size=PARTS, random_state=rng), dtype=float)
    else:
        errors = np.asarray(distribution.sample(PARTS, rng=rng), dtype=float)
    if errors.shape != (PARTS,) or not np.isfinite(errors).all():
        raise ValueError(f"{label} must be the distribution of one finite number")
    middle = float(np.median(errors))
    if abs(middle) > max(3 * errors.std(), abs(middle - value)):
        raise ValueError(
            f"{label} lies about {middle:.6g}, near the parameter's value; give the distribution "
            "of its error, which is added to the value, as in scipy.stats.norm(0, 0.1)"
        )
    return errors
