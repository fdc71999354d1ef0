"""This package on a `Design`, with each kind of help, and its peer that runs every corner."""

from __future__ import annotations

from functools import partial
from typing import Any

import mmfbo
from benchmarks.problems.design import DESIGNS, Aim, Design, Effort
from mmfbo._base.arrays import Array


def _minimize(design: Design, seed: int, **options: Any) -> mmfbo.Result:
    module = design.module
    stated = {
        "simulate": module.simulate,
        "target": design.spec,
        "grid": module.GRID,
        "transform": module.TRANSFORM,
        "budget": design.budget,
    }
    return mmfbo.minimize(bounds=module.BOUNDS, x0=design.start(seed), rng=seed, **stated | options)


def _until_met(design: Design, seed: int, **options: Any) -> Effort:
    result = _minimize(design, seed, goal=1, **options)
    return Effort(result.nfev, bool(result.met), result.coarse_nfev)


def auto(design: Design, seed: int) -> Effort:
    """Search with no help. Under a cost, the search is not told what cost is good enough."""
    if design.aim is Aim.LIMITS:
        return _until_met(design, seed)
    cost = design.module.COST if design.aim is Aim.COST else None

    def stop_when_solved(result: mmfbo.Result) -> None:
        if result.met and (cost is None or result.cost <= design.good_cost):
            raise StopIteration

    corners = list(design.module.CORNERS)
    result = _minimize(design, seed, corners=corners, cost=cost, callback=stop_when_solved)
    return Effort(result.nfev, result.status is mmfbo.Status.CALLBACK)


def with_coarse(design: Design, seed: int) -> Effort:
    return _until_met(design, seed, coarse=partial(design.module.simulate, fine=False))


def with_useless(design: Design, seed: int) -> Effort:
    """Search with the coarse model at x₀ + 0.3 (x₀ - x), whose slopes have the wrong sign."""
    x0, simulate = design.start(seed), design.module.simulate
    return _until_met(design, seed, coarse=lambda x: simulate(x0 + 0.3 * (x0 - x), fine=False))


def with_jacobians(design: Design, seed: int) -> Effort:
    return _until_met(design, seed, simulate=design.with_jacobian, jac=True)


def every_corner(design: Design, seed: int) -> Effort:
    """Search with each design run at every corner, and the corners' outputs side by side."""
    module, corners = design.module, design.module.CORNERS

    def stack(entries: dict[str, Any]) -> dict[str, Any]:
        return {f"{name}@{c}": entry for c in corners for name, entry in entries.items()}

    def simulate(x: Array) -> dict[str, Any]:
        return {f"{name}@{c}": y for c in corners for name, y in module.simulate(x, c).items()}

    result = _minimize(
        design, seed, simulate=simulate, target=stack(design.spec), grid=stack(module.GRID),
        transform=stack(module.TRANSFORM), budget=DESIGNS, goal=1.0,
    )  # fmt: skip
    return Effort(result.nfev * len(corners), bool(result.success))
