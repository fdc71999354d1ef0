"""Whether one stray point of a measured target decides an answer that minimises the worst error.

Such an answer is pulled towards the stray point until others are as bad, so the size of a point's
misfit does not give it away. Its *jump* does: how far the misfit there lies from the line through
its two neighbours. A model that cannot follow the target misses it smoothly, and noise makes every
point jump.
"""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask
from mmfbo._problem.curves import Response
from mmfbo._problem.places import place_in_words
from mmfbo._problem.target import Target

FEWEST_POINTS = 8  # Fewer do not show how much an ordinary point jumps.
BINDING = 0.9  # of the worst error. A search that has not quite converged leaves such differences.
DECISIVE = 0.5  # of the worst error. A smaller jump only tips a misfit that has another cause.
ROUNDING = 1e-6  # of the target's range: a jump under this is no fault of a measurement
SHOWN = 0.1  # of the jump. A feature that the simulator shows so much of is real, however narrow.
FALSE_ALARMS = 1e-3  # the share of targets with normal noise in which some point may seem stray
# Noise may vary along the curve, and a cusp makes its neighbours jump too. So a stray point must
# jump this many times as far as any of the NEARBY points on each side.
STANDS_OUT, NEARBY = 5.0, 6
# At an end, a steep start like that of a square root looks much the same. This falls off inwards.
STANDS_OUT_AT_AN_END = 20.0


def lone_point(target: Target, curve: Response) -> str | None:
    """Return a sentence that names the point, or None if no lone point decides the answer.

    `curve` (size,) is the answer's, after its transform, as `Result.curve` is.
    """
    if target.loss.is_fit or target.loss.limited:
        return None
    with np.errstate(all="ignore"):
        error = np.abs(curve - target.values) / target.tolerance
        known = np.isfinite(error) & np.isfinite(target.tolerance)
        worst = float(error[known].max(initial=0.0))
        for name, part in target.segments.items():
            points = part.start + np.flatnonzero(known[part])
            point = _stray_point(target, curve, points, error[points] >= BINDING * worst, worst)
            if point is not None:
                at, labels = target.grid[point], target.curves[name].index
                where = place_in_words(at, labels, digits=6) if labels else f"{at:.6g}"
                where += f" of {name}" * (len(target.segments) > 1)
                return (
                    f"The target's point at {where} stands apart from its neighbours, and decides "
                    'the answer. If it is a fault of the measurement, fit with loss="soft_l1", or '
                    "give that point an infinite tolerance."
                )
    return None


def _stray_point(
    target: Target, curve: Response, points: Indices, binds: Mask, worst: float
) -> int | None:
    """Return the point of one curve that `binds` and jumps far more than the others, if any."""
    if len(points) < FEWEST_POINTS:
        return None
    grid, tolerance = target.grid[points], target.tolerance[points]
    values, simulated = target.values[points], curve[points]
    jumps, gains = _jumps(grid, simulated - values)
    extent = np.abs(values - np.median(values.real)).max()
    large = binds & (jumps > np.maximum(DECISIVE * worst * tolerance, ROUNDING * extent))
    sizes, shown = np.where(large, jumps / tolerance / gains, 0.0), _jumps(grid, simulated)[0]
    # A stray point makes its two neighbours jump too, and they may bind as well.
    for k in np.argsort(-sizes)[: min(3, np.count_nonzero(large))].tolist():
        rest, nearby = np.arange(len(points)) != k, slice(max(k - NEARBY, 0), k + NEARBY)
        bends = _jumps(grid[rest], simulated[rest])[0][nearby]
        is_simulated = shown[k] > max(SHOWN * jumps[k], 2 * bends.max())
        others = np.divide(*_jumps(grid[rest], (simulated - values)[rest])) / tolerance[rest]
        # The curve may round a cusp off, so beside the point the target's own bend counts too.
        cusp = (np.divide(*_jumps(grid[rest], values[rest])) / tolerance[rest])[
            max(k - 1, 0) : k + 1
        ]
        factor = max(STANDS_OUT, STANDS_OUT_AT_AN_END / min(k + 1, len(points) - k))
        limit = max(factor * max(others[nearby].max(), cusp.max()), _reach(others))
        if sizes[k] > limit and not is_simulated:
            return int(points[k])
    return None


def _jumps(grid: Array, values: Response) -> tuple[Array, Array]:
    """Return each point's distance from the line through two others, and its size for unit noise.

    Those are its neighbours, or at an end the next two.
    """
    left, right = np.arange(len(grid)) - 1, np.arange(len(grid)) + 1
    left[0], right[-1] = 2, len(grid) - 3
    share = (grid - grid[left]) / (grid[right] - grid[left])
    line = values[left] + share * (values[right] - values[left])
    return np.abs(values - line), np.sqrt(1 + share**2 + (1 - share) ** 2)


def _reach(jumps: Array) -> float:
    """Return the jump that normal noise like this exceeds in FALSE_ALARMS of all targets.

    It is a bound on the tail of Student's t. Adjacent jumps share their points, which halves the
    degrees of freedom. The largest tenth are left out, since they may be other stray points; that
    leaves normal noise 0.79 of its root mean square.
    """
    count, freedom = len(jumps), len(jumps) / 2
    typical = np.sqrt(np.square(np.sort(jumps)[: count - count // 10]).mean()) / 0.79
    return float(typical * np.sqrt(freedom * ((count / FALSE_ALARMS) ** (2 / freedom) - 1)))
