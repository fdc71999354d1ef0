"""What the places on a grid are called: by their numbers, or by the index of a Series."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mmfbo._base.engineering import engineering
from mmfbo._problem.labels import labels_of


class GridLabels(NamedTuple):
    """The index of a target that was given as a Series with no grid.

    It is only shown. The search, the scores and the checkpoint keep an even grid from 0 to 1.
    """

    name: str
    values: np.ndarray  # floats, datetime64 or text, one for each point

    def point(self, at: float) -> int:
        """Return the point that lies at a place on the even grid."""
        return round(at * (len(self.values) - 1))

    def text(self, at: float, unit: str = "", digits: int = 6) -> str:
        """Return the label of a place on the even grid."""
        value = self.values[self.point(at)]
        if self.values.dtype.kind == "M":
            return str(np.datetime_as_string(value, unit="auto")).replace("T", " ")
        if self.values.dtype.kind != "f":
            return str(value)
        # A year or a serial number must keep all its digits.
        is_count = not unit and abs(value) < 1e6 and value.is_integer()
        return f"{value:.0f}" if is_count else engineering(value, unit, digits)


def grid_labels(target: Any) -> GridLabels | None:
    """Return the index of a Series, unless it has no name and only counts from 0."""
    if not hasattr(target, "iloc") or (labels_of(target) is None and target.index.name is None):
        return None
    index = target.index
    name = ", ".join(str(part) for part in index.names if part is not None)
    if index.nlevels > 1:
        values = np.array([", ".join(map(str, label)) for label in index])
    elif index.dtype.kind == "M" and not index.hasnans and hasattr(index, "tz_localize"):
        values = index.tz_localize(None).to_numpy()
    elif index.dtype.kind in "fiu" and not index.hasnans and np.isfinite(index).all():
        values = index.to_numpy(float)
    else:
        values = np.array([str(label) for label in index])
    return GridLabels(name, values)


def place_in_words(at: float, labels: GridLabels | None, unit: str = "", digits: int = 4) -> str:
    """Return a place on a grid, by its label and the index's name if it has them."""
    if labels is None:
        return engineering(at, unit, digits)
    return f"{labels.name} = " * bool(labels.name) + labels.text(at, unit, digits)
