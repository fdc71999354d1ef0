"""The Matérn 5/2 correlation, for the small models that are built in NumPy."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array


def matern52(s: Array) -> Array:
    """Return the correlation at s, which is √5 times the distance in length scales."""
    return (1 + s + s * s / 3) * np.exp(-s)
