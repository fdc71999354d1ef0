"""The little that is kept of each curve to judge whether it is spoiled."""

from __future__ import annotations

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._kernels import native

SKETCH = 256  # A longer curve is compared by the means of so many blocks.
REACH = 7  # points kept on each side of a curve's sharpest one
WIDEST_SPIKE = 3
ISOLATION = 8.0  # A spike is this many times higher than the scatter of the points beside it.
TAILS = 2.0  # A resonance lifts both its next points this many times more than those beyond.
PEAKED = 8.0  # The largest second difference of white noise is about 4 times the mean one.


class Traits(NamedTuple):
    """One curve, in the residual's units but with the target not subtracted."""

    extent: float  # the range of its sketch
    constant: bool  # whether each of the named curves has one value throughout
    sharpness: float  # the largest second difference along the grid
    sharpest: int  # its channel
    start: int  # the first channel of `window`
    window: Array  # the residual around the sharpest channel


class Describer:
    """Turns residuals into traits, and into sketches of `size` values.

    `blank` is the residual of a curve of zeros, `unit` what a curve of ones adds to it, and
    `starts` the channel at which each named curve, or imaginary part, begins.
    """

    def __init__(self, blank: Array, unit: Array | None, starts: Indices | None) -> None:
        channels = len(blank)
        unit = np.ones(channels) if unit is None else np.where(unit, unit, 1.0)
        self._ends = sorted({0, channels, *([] if starts is None else starts.tolist())})
        self._lasts = np.array(self._ends[1:], np.intp) - 1
        # A second difference counts for nothing where it spans two curves.
        weight = np.abs(unit)
        weight[self._lasts] = weight[self._ends[:-1]] = 0.0
        self._frame = np.array([blank, 1 / unit, weight])
        self._rounding = 1e-14 * float(np.abs(blank).max())
        self._block = -(-channels // SKETCH)
        self.size = -(-channels // self._block)

    def __call__(self, residual: Array, sketch: Array) -> Traits:
        """Return one curve's traits, and write its `sketch`."""
        low, high, sharpness, at = native.sketch_curve(residual, self._frame, self._block, sketch)
        rounding = self._rounding + 1e-14 * max(high, -low)
        constant = sharpness <= rounding and self._is_level(residual, rounding)
        part = bisect_right(self._ends, at)
        start, stop = max(at - REACH, self._ends[part - 1]), min(at + REACH + 1, self._ends[part])
        return Traits(high - low, constant, sharpness, at, start, residual[start:stop].copy())

    def _is_level(self, residual: Array, rounding: float) -> bool:
        blank, scale, weight = self._frame
        steps = np.abs(np.diff((residual - blank) * scale) / scale[1:])
        steps[self._lasts[:-1]] = 0.0
        return bool(weight.any() and steps.max() <= rounding)

    def has_spike(self, traits: Traits) -> bool:
        """Return whether the sharpest place is a few points that stand off a smooth curve.

        A step fails, since no parabola fits both its sides. So does a resonance narrower than the
        grid, by its tails.
        """
        window, first, middle = traits.window, traits.start, traits.sharpest - traits.start
        return native.has_spike(window, self._frame, first, middle, WIDEST_SPIKE, ISOLATION, TAILS)


def is_at_an_end(traits: Traits) -> bool:
    """Return whether the sharpest place has too few points on one side to tell its shape."""
    middle = traits.sharpest - traits.start
    return min(middle, len(traits.window) - 1 - middle) <= WIDEST_SPIKE


def is_peaked(traits: Traits, sketch: Array) -> bool:
    """Return whether the curve has a feature, such as a step or a null, too sharp for the grid."""
    bends = np.abs(sketch[2:] - 2 * sketch[1:-1] + sketch[:-2])
    return bool(traits.sharpness * len(bends) > PEAKED * bends.sum())
