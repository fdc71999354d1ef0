"""The top of a campaign's file, and the `Config` that holds all of it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mmfbo._cli.config.corners import read_corners_table
from mmfbo._cli.config.curves import Curve, read_target
from mmfbo._cli.config.measures import Measure, read_cost, read_measures_table
from mmfbo._cli.config.parameters import (
    read_coefficients,
    read_guesses,
    read_parameter,
    read_spreads,
    read_units,
)
from mmfbo._cli.config.reading import locate
from mmfbo._cli.config.simulator import CoarseLevel, Simulator, read_coarse, read_simulator
from mmfbo._cli.config.table import OPTIONS, Table
from mmfbo._methods import Auto
from mmfbo._optimizer import Optimizer, Resuming
from mmfbo._problem.corners import Corners
from mmfbo._problem.loss import LOSSES
from mmfbo._problem.parameters import Parameter
from mmfbo._problem.target import UNNAMED
from mmfbo._running.process.templates import is_file

_TABLES = ("parameters", "x0", "constraints", "target", "targets", "simulator", "coarse")
_SIGN_OFF = ("measures", "cost", "corners")


@dataclass(frozen=True)
class Config:
    """A campaign as its file describes it. Paths are usable from the working folder."""

    path: Path
    checkpoint: Path
    parameters: dict[str, Parameter]
    curves: dict[str, Curve]  # the measures among them, after the others
    corners: Corners | None
    simulator: Simulator | None
    coarse: CoarseLevel | None
    budget: int | None
    goal: float | None
    options: dict[str, Any]  # further arguments of Optimizer
    patience: int | None
    spreads: dict[str, float | str]  # of the parameters that state one
    units: dict[str, str]  # likewise

    @property
    def measures(self) -> dict[str, Measure]:
        """The curves that are one number each."""
        return {name: curve for name, curve in self.curves.items() if isinstance(curve, Measure)}

    @property
    def sweeps(self) -> dict[str, Curve]:
        """The curves that have a grid."""
        return {name: c for name, c in self.curves.items() if not isinstance(c, Measure)}

    def optimizer(self, checkpoint: Path | None) -> Optimizer:
        """Return the optimiser for this problem."""
        judged = {name: curve for name, curve in self.curves.items() if curve.target is not None}
        problem: dict[str, Any] = {
            "target": {name: curve.target for name, curve in judged.items()},
            "grid": {name: curve.grid for name, curve in self.sweeps.items()},
            "tolerance": {name: curve.tolerance for name, curve in judged.items()},
            "transform": {name: curve.transform for name, curve in self.curves.items()},
        }
        if list(self.curves) == list(self.sweeps) == [UNNAMED]:
            problem = {key: by_name[UNNAMED] for key, by_name in problem.items()}
        elif any(curve.banded for curve in judged.values()):
            # Left out, a plain target that lacks a tolerance beside the others earns a warning.
            given = problem["tolerance"].items()
            problem["tolerance"] = {name: band for name, band in given if band is not None}
        problem |= self.options | {"x0": Resuming(self.options["x0"], self.checkpoint)}
        problem["corners"] = self.corners
        try:
            # Without a checkpoint, every number comes from the file.
            with np.errstate(over=None if checkpoint else "raise"):
                return Optimizer(self.parameters, **problem, checkpoint=checkpoint)
        except FloatingPointError:
            raise ValueError(
                f"{self.path}: its numbers overflow; look for one near 1e308, or a tolerance near 0"
            ) from None
        except ValueError as error:
            raise _within(self.path, error) from None

    def own_files(self) -> list[Path]:
        """Return the files and folders that the campaign reads or keeps."""
        files = [self.path, *(Path(f"{self.checkpoint}{end}") for end in ("", "-journal", ".lock"))]
        files += [source for curve in self.curves.values() for source in curve.sources]
        coarse = self.coarse.of(self.simulator) if self.simulator and self.coarse else None
        for simulator in filter(None, (self.simulator, coarse)):
            folder = self.path.parent
            words = (word.replace("{{here}}/", "") for word in simulator.command)
            named = (folder / word.rpartition("=")[2] for word in words)
            files += [simulator.runs, *simulator.templates, *filter(is_file, named)]
        return files


def read_config(path: Path) -> Config:
    """Read and check a campaign's file, and the curves that it names."""
    try:
        return _read(Table.read(path), path)
    except ValueError as error:
        raise _within(path, error) from None


def _within(path: Path, error: ValueError) -> ValueError:
    """Return an error that names the campaign's file, with any endless word of it cut short."""
    return ValueError(f"{path}: " + re.sub(r"(\S{500})\S+", r"\1...", str(error)))


def _read(top: Table, path: Path) -> Config:
    top.only(*OPTIONS, *_TABLES, *_SIGN_OFF)
    table = top.table("parameters")
    parameters = {name: read_parameter(table, name) for name in table.values}
    if not any(entry.low < entry.high for entry in parameters.values()):
        raise ValueError("[parameters] needs at least one that is free, like width = [1, 5]")
    if "" in parameters:
        raise ValueError("a parameter needs a name")
    if (loss := top.text("loss", "max")) not in LOSSES:
        raise top.wrong("loss", '"max", "squares" or "soft_l1"')
    cost = read_cost(top, parameters)
    curves = _curves(top, path.parent, fit=loss != "max")
    curves |= read_measures_table(top, cost, curves)
    if all(curve.target is None for curve in curves.values()):
        raise ValueError(
            "nothing is asked of a design; add a [target], or [measures] with limits, like "
            "pm = { lower = 60 }"
        )
    if top.number("goal", 0) < 0 and cost is None:
        raise top.wrong("goal", "at least 0, since g is a square")
    corners = read_corners_table(top, parameters)
    first = corners.values[0] if corners else None
    taken = [*parameters, *(first if isinstance(first, dict) else ())]
    simulator = read_simulator(top, path, taken)
    return Config(
        path=path,
        checkpoint=locate(path.parent, top.text("checkpoint", f"./{path.stem}.db")),
        parameters=parameters,
        curves=curves,
        corners=corners,
        simulator=simulator,
        coarse=read_coarse(top, path, taken, simulator),
        budget=top.whole("budget", None),
        goal=top.number("goal", None),
        options={
            "constraints": _constraints(top, parameters),
            "n_init": top.whole("n_init", None, least=0),
            "method": _method(top),
            "loss": loss,
            "cost": cost,
            "rng": top.whole("seed", None, least=0),
            "x0": read_guesses(top, parameters),
        },
        patience=top.whole("patience", None),
        spreads=read_spreads(table),
        units=read_units(table),
    )


def _curves(top: Table, folder: Path, *, fit: bool) -> dict[str, Curve]:
    if "target" in top.values and "targets" in top.values:
        raise ValueError("give either one [target] or several [targets.NAME], not both")
    if "targets" in top.values:
        named = top.table("targets")
        tables = {name: named.table(name) for name in named.values}
    elif "target" in top.values or not top.values.keys() & {"measures", "cost"}:
        tables = {UNNAMED: top.table("target")}
    else:
        tables = {}
    return {name: read_target(table, folder, fit=fit) for name, table in tables.items()}


def _constraints(top: Table, parameters: dict[str, Parameter]) -> list[Any]:
    constraints = []
    for table in top.tables("constraints"):
        from scipy.optimize import LinearConstraint

        table.only("sum", "low", "high")
        row = read_coefficients(table, "sum", parameters)
        low, high = table.number("low", -math.inf), table.number("high", math.inf)
        if low > high or (math.isinf(low) and math.isinf(high)):
            raise ValueError(f"{table.place} needs low, high or both, with low <= high")
        constraints.append(LinearConstraint([row], float(low), float(high)))
    return constraints


def _method(top: Table) -> str | Auto:
    if (name := top.text("method", "auto")) not in ("auto", "paper"):
        raise top.wrong("method", '"auto" or "paper"')
    if "noisy" not in top.values:
        return name
    if name != "auto":
        raise ValueError('noisy is an option of method = "auto", so leave one of them out')
    return Auto(noisy=top.flag("noisy"))
