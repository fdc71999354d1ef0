"""Which curves are spoiled: by a spike, as a blank, or by being another design's.

A curve is *suspect* when the curves of the nearest designs contradict it and agree with each other.
A verdict is revised as neighbours arrive. If a design near a suspect gives a curve like it, then
that is what the simulator does there, and both are trusted: a true jump costs one evaluation.

Most curves pass a screen against their four nearest neighbours, and need no fit.
"""

from __future__ import annotations

from math import sqrt
from operator import mul
from typing import NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._campaign.traits import Describer, Traits, is_at_an_end, is_peaked
from mmfbo._gp.noise import white_noise
from mmfbo._kernels import native

SPIKE, BLANK, SWAPPED = "spike", "blank", "swapped"

SCREENED = 4  # neighbours that each new curve is compared with
SHARPER = 4.0  # A spike is this many times sharper than most of its neighbours are anywhere.
ODD = 2.5  # A curve is looked into if it is this many times farther from the rest than is usual.
CLIFF = 10.0  # So is one that changes this many times more steeply than is usual, however little.
SURPRISE = 4.0  # A swapped curve misses its prediction by this many times the neighbours' spread,
MATTERS = 0.02  # and by this share of the curve's range, which a solver's own jitter does not.
MISFIT = 10.0  # A curve that is odd already need only miss by so many errors of a linear fit.
KINK = 2.0  # A kink changes the slope by at most this many times the steepest one beside it.
DISTINCT = 0.1  # Neighbours closer to each other than this share of their distance count as one.
LOCAL = 0.25  # Designs farther apart than this in the unit cube say little about each other.
FLAT = 0.15  # Beyond this from a design, its neighbours may lie on a plane and it may not.
COARSEST = 0.1  # Designs farther apart than this are not one setting, rounded.
ALIKE = 0.3  # Two curves are alike if they differ by this share of what sets them off the rest.
LARGEST = 1e100  # Squares of larger values overflow. Such a curve has diverged in any case.


class _Prediction(NamedTuple):
    """A sketch as a weighted sum of its neighbours', exact if the simulator is linear.

    Each list has an entry for each neighbour, and then one for the curve itself.
    """

    neighbours: list[int]
    sketch: Array
    weights: list[float]  # their magnitudes
    distances: list[float]  # from the design
    norms: list[float]  # of the sketch less the prediction
    peaks: list[float]  # the largest magnitude of the same


class Outliers:
    """Keeps `suspect`, the kind of each spoiled curve by its index among the evaluations.

    The verdicts are a function of the sequence observed. `Describer` explains the arguments.
    """

    def __init__(
        self, d: int, blank: Array, unit: Array | None = None, starts: Indices | None = None
    ) -> None:
        self.suspect: dict[int, str] = {}
        self._describer = Describer(blank, unit, starts)
        self._d, self._most = d, 2 * d + 6
        self._U, self._sketches = np.empty((16, d)), np.empty((16, self._describer.size))
        self._indices: list[int] = []
        self._traits: list[Traits] = []
        self._kinds: dict[int, str] = {}  # `suspect`, by row
        self._vouched: set[int] = set()  # rows that looked odd until another bore them out
        self._waiting: set[int] = set()  # rows that looked odd before a fit was possible
        self._misses: dict[int, float] = {}  # by how much a row missed its prediction when marked
        self._spiked: dict[int, bool] = {}
        self._first_with: dict[tuple[float, float], int] = {}
        self._copies: dict[int, int] = {}  # a row, and the earlier one whose curve it repeats

    def observe(self, index: int, u: Array, residual: Array, worst: float) -> bool:
        """Judge one more complete curve, and return whether an earlier verdict has changed."""
        new, kinds = len(self._traits), self._kinds
        if not (worst < LARGEST and self._d and self._append(index, u, residual) and new):
            return False
        rows = self._nearest(new, SCREENED + min(len(kinds), SCREENED))
        trusted = [row for row in rows if row not in kinds][:SCREENED] if kinds else rows
        doubtful = self._screen([new, *trusted])
        if kinds:
            doubtful += [row for row in rows[:SCREENED] if row in kinds]
        if new in self._copies:
            doubtful += [new, *(self._copies.keys() & kinds.keys())]
        if self._waiting and new > self._d:
            doubtful += self._waiting
            self._waiting = set()
        if not doubtful:
            return False
        before = dict(kinds)
        for row in sorted(set(doubtful), reverse=True):
            if kind := self._judge(row):
                kinds[row] = kind
            else:
                kinds.pop(row, None)
        if kinds == before:
            return False
        self.suspect = {self._indices[row]: kind for row, kind in sorted(kinds.items())}
        return before.keys() != kinds.keys() - {new}

    def _append(self, index: int, u: Array, residual: Array) -> bool:
        """Keep a curve's traits, unless it is too large to compute with."""
        row = len(self._traits)
        if row == len(self._U):
            self._U = np.concatenate([self._U, np.empty_like(self._U)])
            self._sketches = np.concatenate([self._sketches, np.empty_like(self._sketches)])
        traits = self._describer(residual, self._sketches[row])
        if not traits.extent + traits.sharpness + abs(self._sketches.item(row, 0)) < LARGEST:
            return False
        self._U[row] = u
        self._indices.append(index)
        self._traits.append(traits)
        first = self._first_with.setdefault((traits.extent, traits.sharpness), row)
        varied_again = first < row and not traits.constant
        if varied_again and np.array_equal(self._sketches[first], self._sketches[row]):
            self._copies[row] = first
        return True

    def _nearest(self, row: int, count: int) -> list[int]:
        return native.nearest_rows(self._U[: len(self._traits)], row, count)

    def _screen(self, rows: list[int]) -> list[int]:
        """Return which of a few neighbours stand out from the others."""
        traits = self._traits
        sharp = SHARPER * _lower_median([traits[row].sharpness for row in rows])
        odd = [
            row
            for row in rows
            if traits[row].constant or (traits[row].sharpness > sharp and self._has_spike(row))
        ]
        if len(rows) < 3:
            return odd
        least = MATTERS * traits[rows[0]].extent
        # A design that lies apart may differ in proportion, and a close one should.
        return odd + native.odd_curves(self._U, self._sketches, rows, least, ODD, CLIFF, LOCAL)

    def _has_spike(self, row: int) -> bool:
        if row not in self._spiked:
            self._spiked[row] = self._describer.has_spike(self._traits[row])
        return self._spiked[row]

    def _judge(self, row: int) -> str | None:
        """Return what is wrong with one curve, given all the others."""
        others = self._nearest(row, self._most + 2)
        if self._traits[row].constant:
            return BLANK if self._is_blank(row, others) else None
        if row in self._vouched:
            return None
        if self._is_spike(row, others):
            return SPIKE
        original = self._copies.get(row)
        trusted = [other for other in others if other not in self._kinds and other != original]
        prediction = self._predict(row, trusted)
        if original is not None and self._is_stale(row, original, trusted, prediction):
            return SWAPPED
        if row in self._kinds and row in self._misses:
            # The witnesses may have been crowded out by later designs, which is no acquittal.
            if prediction is not None and prediction.norms[-1] < self._misses[row] / 2:
                return None
        elif prediction is None or not self._is_swapped(row, prediction):
            return None
        else:
            self._misses[row] = prediction.norms[-1]
        # Where curves repeat, the simulator rounds its settings, and jumps between them.
        if sum(other in self._copies for other in trusted) > 1:
            return None
        for other in others:
            if self._bears_out(row, other, trusted):
                self._vouch(row, other)
                return None
        return self._kinds.get(row) or (SPIKE if prediction and _is_narrow(prediction) else SWAPPED)

    def _bears_out(self, row: int, other: int, trusted: list[int]) -> bool:
        """Return whether another odd curve is like this one, with no ordinary design between."""
        if not (other in self._kinds or other in self._vouched) or self._traits[other].constant:
            return False
        if np.linalg.norm(self._sketches[other] - self._sketches[row]) > ALIKE * self._misses[row]:
            return False
        U, u, theirs = (
            self._U[[r for r in trusted if r not in self._vouched]],
            *self._U[[row, other]],
        )
        farther = np.maximum(_norms(U - u), _norms(U - theirs))
        return not (farther < np.linalg.norm(u - theirs)).any()

    def _is_swapped(self, row: int, prediction: _Prediction) -> bool:
        if prediction.distances[0] > LOCAL:
            return False
        odd = self._surprises(prediction) or self._leaves_a_plane(row, prediction)
        return odd and not self._nearest_is_worse(row, prediction.neighbours)

    def _is_spike(self, row: int, others: list[int]) -> bool:
        """A spike stands off its own curve, and far more sharply than the neighbours' features."""
        if not self._has_spike(row):
            return False
        own = self._traits[row]
        varied = [other for other in others[:7] if not self._traits[other].constant]
        usual = [self._traits[other] for other in varied]
        if not (usual and own.sharpness > SHARPER * _lower_median([o.sharpness for o in usual])):
            return False
        extent = _lower_median([one.extent for one in usual])
        # A fast transient is one point at an end.
        if is_at_an_end(own) and own.sharpness < SHARPER / 2 * extent:
            return False
        if own.sharpness < SHARPER * extent and self._peaked(varied):
            return False
        for other, theirs in zip(varied[:2], usual, strict=False):
            alike = ALIKE * own.sharpness < theirs.sharpness < own.sharpness / ALIKE
            if alike and abs(theirs.sharpest - own.sharpest) <= 1:
                self._vouch(row, other)
                return False
        return True

    def _peaked(self, rows: list[int]) -> bool:
        """Return whether most have a feature whose height depends on where the grid samples it."""
        return 2 * sum(is_peaked(self._traits[r], self._sketches[r]) for r in rows) >= len(rows)

    def _is_blank(self, row: int, others: list[int]) -> bool:
        """A constant is spoiled unless the curves are constant around it, or fade towards it."""
        constant = [self._traits[other].constant for other in others]
        varied = [o for o in others if not (self._traits[o].constant or o in self._kinds)]
        if len(varied) < 2:
            return False
        if sum(constant[:3]) >= 2:
            # Where curves are noisy, a run of constants is a run of blanks.
            prediction = self._predict(row, varied)
            return bool(prediction and self._surprises(prediction) and self._are_noisy(varied[:5]))
        # An amplitude is 0 at a bound or at the middle, unless other designs there show otherwise.
        u = self._U[row]
        special = (u == 0) | (u == 0.5) | (u == 1)
        switches = special & ~(self._U[varied] == u).any(axis=0)
        if (self._U[others][constant] == u)[:, switches].any():
            return False
        if prediction := self._predict(row, varied):
            if self._surprises(prediction) or self._misses_the_fit(row, prediction):
                return True
            expected = np.ptp(prediction.sketch - self._sketches[row])
            if expected < ALIKE * min(self._traits[other].extent for other in varied[:3]):
                return False
        if constant[0] or (switches & ((u != 0.5) | (prediction is None))).any():
            return False
        # Curves that grow out of a true constant along different axes have little in common.
        changes = self._sketches[varied[:3]] - self._sketches[row]
        size, spread = _norms(changes).min(), _norms(changes - changes[0]).max()
        if special.all() and size < spread:
            return False
        shapes = changes - changes.mean(axis=1, keepdims=True)
        return len(varied) > self._d or bool(_norms(shapes).min() > SURPRISE * spread)

    def _is_stale(
        self, row: int, original: int, trusted: list[int], prediction: _Prediction | None
    ) -> bool:
        """Return whether a curve that repeats another to the last bit has no good reason to.

        The good reasons are an idle parameter, a symmetry, and a plateau, which gives many copies.
        """
        u, theirs = self._U[row], self._U[original]
        if not trusted or len(self._copies) > 1 + len(self._traits) // 10:
            return False
        if list(self._copies.values()).count(original) > 1:
            return False
        if np.allclose(np.sort(np.abs(u - 0.5)), np.sort(np.abs(theirs - 0.5)), 0, 1e-6):
            return False
        if prediction is not None and self._misses_the_fit(row, prediction):
            return True
        # Noise never repeats.
        if self._are_noisy([row, *trusted[:4]]):
            return True
        # Rounded settings make close designs equal, but not across a design that differs.
        apart = float(np.linalg.norm(u - theirs))
        between = _norms(self._U[trusted] - (u + theirs) / 2) < apart / 2
        return bool((u != theirs).all() and between.any() and apart > COARSEST)

    def _are_noisy(self, rows: list[int]) -> bool:
        least = 1e-9 * self._traits[rows[0]].extent
        return white_noise(self._U[rows], self._sketches[rows], least) is not None

    def _vouch(self, row: int, other: int) -> None:
        self._vouched |= {row, other}
        self._kinds.pop(other, None)

    def _predict(self, row: int, neighbours: list[int]) -> _Prediction | None:
        """Interpolate linearly. If the neighbours do not yet span the design, return None."""
        sketch = np.empty(self._describer.size)
        if len(neighbours) >= 3 and (
            found := native.interpolate_curve(self._U, self._sketches, row, neighbours, sketch)
        ):
            return _Prediction(neighbours, sketch, *found)
        if len(self._traits) <= self._most:
            self._waiting.add(row)
        return None

    def _surprises(self, prediction: _Prediction) -> bool:
        """Return whether the curve misses its prediction by far more than the neighbours change."""
        neighbours, _, weights, distances, norms, peaks = prediction
        for sizes in (norms, peaks):
            bar = sizes[-1] / SURPRISE
            # It takes two neighbours to outvote a curve, however close one of them is.
            if bar <= sum(map(mul, weights, sizes)) or bar <= sorted(sizes[:-1])[1]:
                continue
            # Aliased fringes can agree by chance, but then others change as steeply.
            if any(sizes[j] * distances[0] > bar * distances[j] for j in range(len(neighbours))):
                continue
            nearest = [self._traits[other] for other in neighbours[:3]]
            extent = _lower_median([one.extent for one in nearest])
            # A step that crosses one grid point changes the curve there by its whole height.
            jump = _lower_median([one.sharpness for one in nearest])
            if _is_narrow(prediction) and self._peaked(neighbours[:3]):
                jump = max(jump, extent)
            if bar > jump and peaks[-1] > MATTERS * extent:
                return True
        return False

    def _leaves_a_plane(self, row: int, prediction: _Prediction) -> bool:
        """Return whether a smaller surprise stands out, because the neighbours are so near linear.

        The miss must still be more than the curve changes nearby, or a kink would explain it.
        """
        neighbours, _, _, distances, norms, peaks = prediction
        extent = self._traits[neighbours[0]].extent
        if distances[0] > FLAT or _is_narrow(prediction) or peaks[-1] < MATTERS * extent:
            return False
        # The triangle inequality settles most cases from the distances that are known already.
        miss, kink = norms[-1], KINK * distances[0]
        for j in range(1, len(neighbours)):
            if miss * (distances[j] + distances[0]) < kink * abs(norms[j] - norms[0]):
                return False
        steps = native.gaps_from(self._U, neighbours[0], neighbours[1:])
        changes = native.gaps_from(self._sketches, neighbours[0], neighbours[1:])
        if not all(
            miss * step > kink * change for step, change in zip(steps, changes, strict=True)
        ):
            return False
        closest = self._predict(row, neighbours[: self._d + 4])
        return any(self._misses_the_fit(row, one) for one in (closest, prediction) if one)

    def _nearest_is_worse(self, row: int, trusted: list[int]) -> bool:
        """Return whether the others contradict the nearest neighbour more than this curve."""
        own, theirs = (self._predict(one, trusted[1:]) for one in (row, trusted[0]))
        return own is not None and theirs is not None and theirs.norms[-1] > own.norms[-1]

    def _misses_the_fit(self, row: int, prediction: _Prediction) -> bool:
        """Return whether the miss is far more than the neighbours' own departure from linear."""
        neighbours = np.array(prediction.neighbours)
        plane = np.ones((len(neighbours), 1 + self._d))
        plane[:, 1:] = self._U.take(neighbours, axis=0) - self._U[row]
        distinct = _distinct(plane[:, 1:])
        left, values, _ = np.linalg.svd(plane[distinct])
        # The combinations of the neighbours in which every linear function cancels.
        contrasts = left.T[np.count_nonzero(values > 1e-10 * values[0]) :]
        if len(contrasts) < 2:
            return False
        spread = self._sketches.take(neighbours[distinct], axis=0) - prediction.sketch
        error = np.linalg.norm(contrasts @ spread) / sqrt(len(contrasts))
        rounding = 1e-9 * np.linalg.norm(self._sketches[prediction.neighbours[0]])
        # The error of extrapolating grows as the square of the weights.
        allowed = MISFIT * (error + rounding) * sum(prediction.weights) ** 2
        return bool(prediction.norms[-1] > allowed)


def _distinct(steps: Array) -> Mask:
    """Return which neighbours do not nearly repeat a nearer one, as seen from the design.

    A converged cluster fits any plane, and must not count as many witnesses to it.
    """
    products = np.einsum("ij,kj->ik", steps, steps)
    lengths = products.diagonal()
    repeats = lengths[:, None] + lengths - 2 * products < DISTINCT**2 * lengths[:, None]
    # Each repeats itself, so it is distinct if that is the first that it repeats.
    np.fill_diagonal(repeats, True)
    return repeats.argmax(axis=1) == np.arange(len(steps))


def _is_narrow(prediction: _Prediction) -> bool:
    """Return whether the miss lies in about three points or fewer."""
    return prediction.norms[-1] < 2 * prediction.peaks[-1]


def _lower_median(values: list[float]) -> float:
    return sorted(values)[(len(values) - 1) // 2]


def _norms(rows: Array) -> Array:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
