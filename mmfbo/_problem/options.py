"""Which of a target's arguments go together."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from mmfbo._problem.cost import Cost
from mmfbo._problem.wanted import Wanted, limits_in


def only_a_cost(name: str, options: dict[str, Any]) -> Wanted:
    """Return a measure of which nothing is asked. Only its own transform applies to it."""
    own = {key: v.get(name) if isinstance(v, Mapping) else None for key, v in options.items()}
    if given := [key for key in ("grid", "tolerance") if own[key] is not None]:
        raise ValueError(
            f"{given[0]} names {name!r}, but that is only the cost: one number, with no limit"
        )
    return Wanted(np.nan, None, np.inf, own["transform"], f"[{name!r}]", may_be_measure=True)


def check_cost(cost: Cost, curves: dict[str, Wanted], loss: str) -> None:
    """Refuse a cost that is not one number, or that has no limits to keep."""
    if loss != "max":
        raise ValueError(
            f"cost is made least among the designs that meet every limit, but loss={loss!r} fits "
            "data and has none; drop one of the two"
        )
    for name in cost.names:
        if not curves[name].is_measure or curves[name].complex_target:
            raise ValueError(
                f"cost must be one real number, but {name!r} is a curve or is complex; have "
                "simulate return its cost as a measure of another name, with no grid"
            )


def check_fit(loss: str, targets: dict[str, Any], tolerance: Any, weights: Any) -> None:
    """Refuse what has no meaning under a loss that averages."""
    if any(map(limits_in, targets.values())):
        raise ValueError(
            f"loss={loss!r} fits a plain target, but the target has limits, which must hold at "
            "every point; give the measured values as the target, or use loss='max'"
        )
    if not (isinstance(weights, str) and weights == "trapezoid"):
        raise ValueError(
            f"weights does nothing under loss={loss!r}, where every point counts once; to trust a "
            "point less, give it a larger tolerance"
        )
    by_name = isinstance(tolerance, Mapping)
    if lacking := [name for name in targets if by_name and tolerance.get(name) is None]:
        raise ValueError(
            f"tolerance lacks {lacking}, but under loss={loss!r} it is the standard deviation "
            "that weighs the curves against each other; give one for every curve"
        )


def check_tolerance_is_used(tolerance: Any, targets: dict[str, Any]) -> None:
    """Warn of a plain curve with no tolerance, and refuse a tolerance that does nothing."""
    plain = [name for name, given in targets.items() if not limits_in(given)]
    if isinstance(tolerance, Mapping):
        if lacking := [name for name in plain if name not in tolerance]:
            warnings.warn(
                f"tolerance lacks {lacking}, so each gets a tolerance of 1 in its own units; give "
                "one for every curve, since the worst over all of them counts",
                stacklevel=4,
            )
        unused = any(tolerance.get(name) is not None for name in targets if name not in plain)
    else:
        unused = tolerance is not None and not plain
    if unused:
        raise ValueError(
            "tolerance is for plain targets, and does nothing to a curve under limits; give it to "
            "each of them, as in Limit(lower, upper, tolerance=...)"
        )
