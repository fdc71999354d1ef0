"""An array that grows by rows in constant amortised time."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Rows:
    """Rows of one length and type."""

    def __init__(self, length: int, dtype: DTypeLike = np.float64) -> None:
        self._data = np.empty((16, length), dtype)
        self._numbers = self._data.view(np.float64)
        self.count = 0

    def append(self, row: Any) -> NDArray[np.float64]:
        """Store a row, and return a view of it in which a complex number is a pair."""
        count = self.count
        if count == len(self._data):
            grown = np.empty((2 * count, self._data.shape[1]), self._data.dtype)
            grown[:count] = self._data
            self._data, self._numbers = grown, grown.view(np.float64)
        self._data[count] = row
        self.count = count + 1
        return self._numbers[count]

    def view(self) -> NDArray[Any]:
        return self._data[: self.count]
