"""The target: between the user's curves and the scaled residuals that methods see."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.axis import Axis
from mmfbo._base.checks import real_array, require_finite, require_room
from mmfbo._base.replicates import lists_the_same
from mmfbo._problem import excursions, phase
from mmfbo._problem.cost import Cost
from mmfbo._problem.curves import (
    Curve,
    Response,
    Sampled,
    has_own_grid,
    lift_dips,
    on_grid,
    read_measure,
    read_pair,
    read_values,
    resample,
)
from mmfbo._problem.grid import quadrature, require_within_limit, unit_interval
from mmfbo._problem.labels import in_grid_order, text_labels
from mmfbo._problem.loss import Loss, Scaling, Terms, check_loss
from mmfbo._problem.options import check_cost, check_fit, check_tolerance_is_used, only_a_cost
from mmfbo._problem.places import GridLabels
from mmfbo._problem.thinning import thinned
from mmfbo._problem.wanted import Wanted, as_given

UNNAMED = "curve"
# A plain target does not look at a run's own points, but limits that replace it later will. So they
# are kept, unless there are so many that they would be most of the memory and of the checkpoint.
_MOST_SPARE = 4096


class Target:
    """What is wanted of one curve, or of several by name, laid end to end.

    `values`, `grid`, `tolerance`, `lower` and `upper` have `size` entries, as `Wanted` describes
    them. `active` indexes those that count, `axis` describes them, and there the residual is
    ``(y - centre) / unit``. `weights` is the rule's name, or the `size` weights as given.
    `loss_name` is the argument `loss`, and `has_tolerance` whether any tolerance was given.
    `cost` is None without one. A measure that only the cost names comes last, and is ignored.
    """

    loss_name, has_tolerance = "max", True  # of a target that an earlier release pickled
    cost: Cost | None = None
    cost_only: Sequence[str] = ()
    has_phase = False

    def __init__(
        self,
        target: Any,
        grid: Any = None,
        tolerance: Any = None,
        weights: Any = "trapezoid",
        transform: Any = None,
        loss: Any = "max",
        cost: Any = None,
    ) -> None:
        self.named = isinstance(target, Mapping)
        targets = dict(target) if self.named else {UNNAMED: target}
        if not targets or not all(isinstance(name, str) and name for name in targets):
            raise ValueError(f"target needs at least one curve, named by text, not {list(targets)}")
        self.loss_name, fit = check_loss(loss), loss != "max"
        given = tolerance.values() if isinstance(tolerance, Mapping) else [tolerance]
        self.has_tolerance = any(entry is not None for entry in given)
        if fit:
            check_fit(loss, targets, tolerance if self.has_tolerance else None, weights)
        self.curves: dict[str, Wanted] = {}
        self.segments: dict[str, slice] = {}
        self.size = 0
        options = {"grid": grid, "tolerance": tolerance, "transform": transform}
        self.cost = None if cost is None else Cost(cost, targets, named=self.named)
        self.cost_only = [
            name
            for name in dict.fromkeys(self.cost.names if self.cost else ())
            if name not in targets
        ]
        known = [*targets, *self.cost_only]
        for name, entry in targets.items():
            own = {key: self._share(value, name, known, key) for key, value in options.items()}
            label = f"[{name!r}]" if self.named else ""
            self.curves[name] = Wanted(
                entry, **own, label=label, fit=fit, may_be_measure=self.named
            )
        for name in self.cost_only:
            self.curves[name] = only_a_cost(name, options)
        if self.cost is not None:
            check_cost(self.cost, self.curves, loss)
        for name, wanted in self.curves.items():
            self.segments[name] = slice(self.size, self.size + len(wanted.grid))
            self.size = self.segments[name].stop
        require_within_limit(self.size, "target")
        check_tolerance_is_used(tolerance, targets)
        parts = list(self.curves.values())
        self.values, self.grid, self.tolerance, self.lower, self.upper = (
            np.concatenate([getattr(part, field) for part in parts])
            for field in ("values", "grid", "tolerance", "lower", "upper")
        )
        self.active = np.flatnonzero(np.isfinite(self.tolerance))
        if not len(self.active):
            raise ValueError("tolerance is infinite everywhere, so no point is left to match")
        self.weights = self._read_weights(weights)
        self.axis = self._make_axis()
        self.may_be_complex = any(part.may_be_complex for part in parts)
        self.has_phase = any(part.turn for part in parts)
        everywhere = all(part.is_paired for part in parts)
        self._ready_types = (np.dtype(float), np.dtype(complex))[: 1 + everywhere]
        scalings = zip(*(part.scaling() for part in parts), strict=True)
        self.centre, self.unit = map(np.concatenate, scalings)
        scaling = Scaling(self.size, self.active, self.centre, self.unit)
        limited = any(part.limits for part in parts)
        self.loss = Loss(
            self.axis, scaling, self._terms(), limited=limited, name=loss,
            has_tolerance=self.has_tolerance, measured=self._measured(),
            costs=self.cost.count if self.cost else 0,
        )  # fmt: skip

    @property
    def indexes(self) -> dict[str, GridLabels]:
        """The labels of each curve whose target was a Series with no grid."""
        return {name: part.index for name, part in self.curves.items() if part.index}

    def _measured(self) -> list[int]:
        """Return the measures that count, by their places among the points that do."""
        starts = [
            self.segments[name].start for name, part in self.curves.items() if part.is_measure
        ]
        return np.flatnonzero(np.isin(self.active, starts)).tolist()

    def statement(self, *, with_code: bool = True) -> dict[str, Any]:
        """Return the arguments that make this target again; `with_code`, a cost function too."""
        parts = [item for item in self.curves.items() if item[0] not in self.cost_only]
        plain = {
            name: as_given(p.values, p.tolerance, self.has_tolerance, is_measure=p.is_measure)
            for name, p in parts
        }
        arguments: dict[str, Any] = {
            "target": {name: part.limits or plain[name][0] for name, part in parts},
            "grid": {name: part.grid if part.grid_given else None for name, part in parts},
            "tolerance": {name: None if part.limits else plain[name][1] for name, part in parts},
            "transform": {name: part.transform for name, part in self.curves.items()},
        }
        if not self.named:
            arguments = {key: value[UNNAMED] for key, value in arguments.items()}
        if self.cost is not None:
            arguments["cost"] = self.cost.given if with_code else self.cost.without_code
        return arguments | {"weights": self.weights, "loss": self.loss_name}

    def require_room(self, evaluations: int, name: str) -> None:
        """Refuse a number of evaluations that is past the limit, or whose curves cannot fit."""
        require_room(evaluations, self.size, name)
        if self.may_be_complex:
            require_room(evaluations, 2 * self.size, f"{name}, counting a complex point as two")

    def _terms(self) -> Terms | None:
        parts = [part for part in self.curves.values() if np.isfinite(part.tolerance).any()]
        if self.cost is None and not any(part.limits or part.is_paired for part in parts):
            return None
        own = [part.terms() for part in parts]
        shifted = [
            t._replace(point=t.point + at) for t, at in zip(own, self.axis.starts[:-1], strict=True)
        ]
        return Terms(*map(np.concatenate, zip(*shifted, strict=True)))

    def _share(self, option: Any, name: str, targets: list[str], argument: str) -> Any:
        """Return one curve's entry of an option that is given by name or is common to all."""
        if not isinstance(option, Mapping):
            return option
        if not self.named:
            raise TypeError(f"{argument} is a dict by curve name, so target must be one too")
        if unknown := [key for key in option if key not in targets]:
            raise ValueError(f"{argument} names {unknown}, but target has {targets}")
        return option.get(name)

    def _read_weights(self, weights: Any) -> str | Array:
        if isinstance(weights, str) or weights is None:
            if weights not in ("trapezoid", "simpson"):
                raise ValueError(
                    f"weights must be 'trapezoid', 'simpson' or an array, not {weights!r}"
                )
            return str(weights)
        if isinstance(weights, Mapping):
            given = self._by_name({**dict.fromkeys(self.cost_only, 1.0), **weights}, "weights")
            weights = np.concatenate(
                [read_values(y, len(self.curves[key].grid), name) for key, y, name in given]
            )
        elif len(self.curves) == 1:
            weights = in_grid_order(weights, next(iter(self.curves.values())).labels, "weights")
        array = real_array(weights, "weights").copy()
        if array.shape != (self.size,):
            raise ValueError(f"weights has shape {array.shape} but the grid has {self.size} points")
        require_finite(array, "weights")
        if (array[self.active] <= 0).any():
            raise ValueError(
                f"weights must be positive, but has {array[self.active].min()}; to ignore a "
                "point, give it an infinite tolerance"
            )
        return array

    def _make_axis(self) -> Axis:
        positions, weights, starts = [], [], [0]
        for segment in self.segments.values():
            counts = np.isfinite(self.tolerance[segment])
            if not counts.any():
                continue
            grid = self.grid[segment]
            positions.append(unit_interval(grid[counts]))
            starts.append(starts[-1] + len(positions[-1]))
            if self.loss_name != "max":
                weights.append(np.ones(len(positions[-1])))
            elif isinstance(self.weights, str):
                # On the whole grid, or the edges of an ignored band would inherit its weight.
                own = quadrature(unit_interval(grid), self.weights)[counts]
                weights.append(own / own.sum())
            else:
                weights.append(self.weights[segment][counts] / self.weights[self.active].max())
        joined = np.maximum(np.concatenate(weights), 1e-300)
        # Weights sum to 1 so that kappa does not depend on the grid's unit.
        chosen = not (isinstance(self.weights, str) and self.weights == "trapezoid")
        return Axis(
            np.concatenate(positions), joined / joined.sum(), np.array(starts, np.intp), chosen
        )

    def residual(self, y: Curve) -> Array:
        """Return the (channels,) residual of one checked curve, with NaN at its gaps."""
        residual = self.loss.residual(self.with_phases(on_grid(y)))
        for name, (t, values) in y.own.items() if isinstance(y, Sampled) else ():
            if self.curves[name].limits:
                first = int(self.active.searchsorted(self.segments[name].start))
                excursions.carry(self.loss, residual, self.curves[name], first, t, values)
        return residual

    def with_phases(self, Y: Response) -> Response:
        """Return (..., size) curves as the loss takes them, with each phase unwrapped."""
        if not self.has_phase:
            return Y
        Y = Y.copy()
        for name, wanted in self.curves.items():
            if wanted.turn:
                Y[..., self.segments[name]] = wanted.transformed(Y[..., self.segments[name]])
        return Y

    def costs(self, x: Array, y: Curve) -> Array:
        """Return the costs of a design and its curve. The largest counts; NaN is unknown."""
        assert self.cost is not None
        if self.cost.function is not None:
            return np.array([self.cost.of_design(x)])
        values = [self.curves[n].transformed(on_grid(y)[self.segments[n]]) for n in self.cost.names]
        return self.cost.signs * np.concatenate(values).real

    def transformed(self, Y: Response) -> Response:
        """Return a copy of (..., size) curves after their transforms."""
        parts = [
            wanted.transformed(Y[..., self.segments[name]]) for name, wanted in self.curves.items()
        ]
        joined = np.concatenate(parts, axis=-1)
        return joined.astype(complex) if np.iscomplexobj(self.values) else joined.real.copy()

    def _by_name(self, curves: Any, name: str) -> list[tuple[str, Any, str]]:
        """Return each curve's key, its entry, and what an error calls it."""
        if not self.named:
            raise TypeError(f"{name} is a dict by curve name, so target must be one too")
        if missing := [key for key in self.segments if key not in curves]:
            raise ValueError(f"{name} lacks {missing}: it has {list(curves.keys())}")
        return [(key, curves[key], f"{name}[{key!r}]") for key in self.segments]

    def check_curve(self, y: Any, name: str = "the curve y") -> Curve:
        """Return one told curve as (size,) numbers, all NaN for None. May share memory with y.

        If the points of a run's own grid are kept, the numbers come in a `Sampled`. Checking a
        curve twice changes nothing.
        """
        if type(y) is np.ndarray:
            if y.shape == (self.size,) and y.dtype in self._ready_types:
                return y
            if len(self.curves) == 1 and (self.has_phase or len(self.loss.measured)):
                return self._join([(next(iter(self.curves)), y, name)])
        else:
            if isinstance(y, Sampled):
                return y
            if isinstance(y, Mapping) or self._has_curve_names(y):
                return self._join(self._by_name(y, name))
            if len(self.curves) == 1:
                return self._join([(next(iter(self.curves)), y, name)])
        values = read_values(y, self.size, name)
        if values.dtype.kind == "c":
            for key, part in self.segments.items():
                if self.curves[key].may_be_complex:
                    continue
                if not self.may_be_complex or np.nan_to_num(values[part].imag).any():
                    _require_complex_allowed(self.curves[key], name)
        return values

    def _has_curve_names(self, y: Any) -> bool:
        labels = text_labels(y) if self.named else None
        if labels is None:
            return False
        # A lone row of a wide table has a label for each point, which need not name anything.
        return hasattr(y, "columns") or len(labels) != self.size or bool({*labels} & {*self.curves})

    def _join(self, entries: list[tuple[str, Any, str]]) -> Curve:
        parts, own = [], {}
        for key, y, name in entries:
            wanted = self.curves[key]
            if self.loss.is_fit and wanted.grid_given and has_own_grid(y):
                t = real_array(y[0], f"the grid t of {name}")
                y = y[1] if lists_the_same(t, wanted.grid) else y
            if wanted.is_measure:
                parts.append(read_measure(y, name, wanted.label))
            elif has_own_grid(y):
                if not wanted.grid_given:
                    raise ValueError(
                        f"{name} is a pair (t, y), so grid{wanted.label} must say where the "
                        "target's points lie"
                    )
                run = read_pair(y, name)
                if wanted.turn:
                    # A line between two values on either side of the cut would be no phase at all.
                    angles = phase.angles(phase.marked_complex(run[1]), wanted.turn)
                    run = run[0], phase.unwrapped(angles, wanted.turn)
                parts.append(resample(*run, wanted.grid, name))
                if wanted.limits and run[1].dtype.kind == "c":
                    lift_dips(*run, wanted.grid, parts[-1], np.isfinite(wanted.lower))
                more = len(run[0]) <= _MOST_SPARE and not np.array_equal(run[0], wanted.grid)
                if wanted.limits or more:
                    own[key] = thinned(wanted, *run, curves=len(entries))
                is_a_bound = not (wanted.limits or self.loss.is_fit)
                if is_a_bound and (wanted.may_be_complex or run[1].dtype.kind != "c"):
                    excursions.warn_if_unchecked(wanted, *run, parts[-1])
            else:
                if getattr(y, "ndim", 1) == 2 and hasattr(y, "iloc"):
                    y = y.squeeze()
                y = in_grid_order(y, wanted.labels, name)
                parts.append(read_values(y, len(wanted.grid), name))
            if parts[-1].dtype.kind == "c":
                _require_complex_allowed(wanted, name)
            if wanted.turn:
                parts[-1] = phase.marked_complex(parts[-1])
        values: Response = np.concatenate(parts)
        return Sampled(values, own) if own else values

    def check_curves(self, Y: Any, count: int, name: str = "y") -> list[Curve]:
        """Return the curves told for a stack of `count` designs."""
        if Y is None:
            return [self.check_curve(None)] * count
        try:
            if isinstance(Y, Mapping):
                tables = map(_rows, Y.values())
                Y = [dict(zip(Y, row, strict=True)) for row in zip(*tables, strict=True)]
            rows = _rows(Y)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must hold one curve for each of the {count} designs") from None
        if len(rows) != count:
            raise ValueError(
                f"{name} has {len(rows)} rows but there are {count} designs; give one curve a "
                f"design, in shape ({count}, {self.size})"
            )
        return [self.check_curve(y, f"the curve {name}[{row}]") for row, y in enumerate(rows)]


def _rows(table: Any) -> list[Any]:
    if not hasattr(table, "columns"):
        return list(table)
    if hasattr(table, "iloc"):
        return [table.iloc[row] for row in range(len(table))]
    return list(np.asarray(table))


def _require_complex_allowed(wanted: Wanted, name: str) -> None:
    if wanted.may_be_complex:
        return
    advice = "" if wanted.limits else ", or a complex target to match it in phase too"
    raise TypeError(
        f"{name} is complex, but {'limits hold' if wanted.limits else 'the target holds'} real "
        f"numbers; give transform='abs', 'power' or 'db'{advice}"
    )
