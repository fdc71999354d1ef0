"""A problem as a checkpoint holds it: one JSON document and some arrays.

A key or an array that format 1 lacks is written only if the problem needs it, so a problem has
the same digest in both formats.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.store import Store
from mmfbo._problem.cost import lost_function
from mmfbo._problem.limits import Limit
from mmfbo._problem.parameters import Choice, Integer, Parameter, Real
from mmfbo._problem.target import Target
from mmfbo._problem.wanted import Wanted, as_given


def describe(campaign: Campaign) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return the problem as a JSON document and its arrays."""
    space, target = campaign.space, campaign.target
    problem = {
        "parameters": [_describe_parameter(*entry) for entry in space.parameters.items()],
        "curves": [_describe_curve(*entry) for entry in target.curves.items()],
        "named_curves": target.named,
        "weights": target.weights if isinstance(target.weights, str) else "given",
        "nonlinear_constraints": space.nonlinear_count,
        "n_init": campaign.n_init,
        "method": campaign.options.name,
        "options": dataclasses.asdict(campaign.options),
    }
    if campaign.corners is not None:
        problem["corners"] = campaign.corners.stored()
    if target.loss.is_fit:
        problem |= {"loss": target.loss_name, "has_tolerance": target.has_tolerance}
    if target.cost is not None:
        problem["cost"] = {"function": True} if target.cost.function else target.cost.given
        problem["cost_only"] = list(target.cost_only)
    arrays = {
        "target": target.values.real,
        "grid": target.grid,
        "tolerance": target.tolerance,
        "weights": np.empty(0) if isinstance(target.weights, str) else target.weights,
        "linear": space.linear_rows,
    }
    if np.iscomplexobj(target.values):
        arrays["target_imag"] = target.values.imag
    return problem, arrays


def _describe_parameter(name: str, parameter: Parameter) -> dict[str, Any]:
    entry = {
        "name": name,
        "low": float(parameter.low),
        "high": float(parameter.high),
        "log": bool(parameter.log),
        "integer": isinstance(parameter, Integer),
    }
    if isinstance(parameter, Choice):
        entry["values"] = parameter.values
    elif isinstance(parameter, Real) and parameter.step is not None:
        entry["step"] = float(parameter.step)
    return entry


def _describe_curve(name: str, wanted: Wanted) -> dict[str, Any]:
    optional = {
        "transform": wanted.transform,
        "measure": wanted.is_measure,
        "complex": wanted.complex_target,
        "limits": [dataclasses.asdict(limit) for limit in wanted.limits],
    }
    given = {key: value for key, value in optional.items() if value}
    return {"name": name, "points": len(wanted.grid), **given}


def digest(campaign: Campaign) -> str:
    """Return a name that changes whenever the problem does."""
    problem, arrays = describe(campaign)
    total = hashlib.sha256(json.dumps(problem, sort_keys=True).encode())
    for array in arrays.values():
        total.update(array.astype("<f8").tobytes())
    return total.hexdigest()


def write(store: Store, campaign: Campaign) -> None:
    """Store the problem."""
    problem, arrays = describe(campaign)
    store.put("problem", problem)
    for name, array in arrays.items():
        store.put(name, array)


def read_bounds(problem: dict[str, Any]) -> dict[str, Parameter]:
    """Return the stored parameters by name."""

    def parameter(entry: dict[str, Any]) -> Parameter:
        if "values" in entry:
            return Choice(entry["values"], log=entry["log"])
        if entry["integer"]:
            return Integer(entry["low"], entry["high"], log=entry["log"])
        return Real(entry["low"], entry["high"], log=entry["log"], step=entry.get("step"))

    return {entry["name"]: parameter(entry) for entry in problem["parameters"]}


def has_cost_function(problem: dict[str, Any]) -> bool:
    """Return whether the stored problem's cost is code, which the file does not hold."""
    return isinstance(problem.get("cost"), dict)


def read_target(
    store: Store, problem: dict[str, Any], without_grid: list[str], function: Any = None
) -> Target:
    """Return the stored target; `without_grid` names the curves that were given no grid.

    `function` is its cost, if that is code and is at hand.
    """
    values, grid, tolerance = (store.get_array(item) for item in ("target", "grid", "tolerance"))
    options: dict[str, Any] = {"target": {}, "grid": {}, "tolerance": {}, "transform": {}}
    part = slice(0, 0)
    for curve in problem["curves"]:
        name, part = curve["name"], slice(part.stop, part.stop + curve["points"])
        options["transform"][name] = curve.get("transform")
        if name in problem.get("cost_only", ()):
            continue
        limits = [Limit(**fields) for fields in curve.get("limits", ())]
        own: Any = values[part]
        if curve.get("complex"):
            own = own.astype(np.complex128)
            own.imag = store.get_array("target_imag")[part]
        has_tolerance = problem.get("has_tolerance", True)
        own, band = as_given(own, tolerance[part], has_tolerance, is_measure="measure" in curve)
        options["target"][name] = limits or own
        options["grid"][name] = None if name in without_grid else grid[part]
        options["tolerance"][name] = None if limits else band
    if not problem["named_curves"]:
        options = {key: by_name[name] for key, by_name in options.items()}
    rule = problem["weights"]
    weights = store.get_array("weights") if rule == "given" else rule
    cost = (function or lost_function) if has_cost_function(problem) else problem.get("cost")
    cost = tuple(cost) if isinstance(cost, list) else cost
    return Target(**options, weights=weights, loss=problem.get("loss", "max"), cost=cost)


def require_functions(store: Store, problem: dict[str, Any], given: int, cost: Any) -> None:
    """Refuse to go on without the stored problem's nonlinear constraints or its cost function."""
    if cost is None and has_cost_function(problem):
        raise ValueError(
            f"the run in {store.path} has a function as its cost, but none was given; a file "
            "holds no code, so pass it again as cost="
        )
    if given < problem["nonlinear_constraints"]:
        raise ValueError(
            f"the run in {store.path} has {problem['nonlinear_constraints']} nonlinear "
            f"constraints but {given} were given; a file holds no code, so pass them again as "
            "constraints="
        )
