"""The optimiser behind the `gest-api` standard, which libEnsemble, Optimas and Xopt share."""

from __future__ import annotations

import copy
import itertools
import math
import reprlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral, Number
from numbers import Real as RealNumber
from typing import Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._base.checks import whole_number
from mmfbo._base.libraries import needs
from mmfbo._campaign.exhaustion import SpaceExhausted
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._problem.parameters import Choice, Integer, Parameter, Real, levels_of
from mmfbo._result import Result

try:
    import gest_api
    from gest_api import vocs as standard
except ImportError as error:
    raise ImportError(needs("mmfbo.gest", "gest-api")) from error

__all__ = ["Generator"]


class _Row(NamedTuple):
    """One result as it came."""

    design: list[Any]
    curves: list[Any]
    note: str | None
    runtime: Any  # Xopt's, which tells two runs of one design apart


class Generator(gest_api.Generator):
    """Suggest designs whose curve fits a target or limits.

    Parameters
    ----------
    vocs : gest_api.vocs.VOCS
        Its variables are the parameters, in their order; if all have a ``default_value``, that
        design comes first. Each curve must be one of its outputs. It may have one objective to
        minimise, as your own record of the mismatch, and no constraints.
    target : array_like, or float, or Limit, or list of Limit, or dict
        As for `Optimizer`. The keys of a dict name the outputs that hold the curves.
    curve : str, optional
        The output that holds the curve, if `target` is not a dict.
    **optimizer_options
        Those of `Optimizer`. `bounds` is a dict that restates some variables within their domains,
        as a `Real` on a log scale, say. A discrete one keeps to its declared values.

    Attributes
    ----------
    vocs : gest_api.vocs.VOCS
    optimizer : Optimizer
        For its `surrogate`, or to `withdraw` an evaluation.
    """

    returns_id = False  # A result is matched to its suggestion by the variables' values.
    _rows_a_curve = 1  # more, once Xopt has spread one

    def __init__(self, vocs: Any, target: Any, curve: str = "y", **optimizer_options: Any) -> None:
        self._named = isinstance(target, Mapping)
        if self._named and curve != "y":
            raise ValueError(f"target names its curves, {list(target)}; leave out curve={curve!r}")
        self._curves = list(target) if self._named else [curve]
        super().__init__(vocs)
        self.vocs = vocs
        bounds = {name: _parameter(name, variable) for name, variable in vocs.variables.items()}
        restated = optimizer_options.pop("bounds", {})
        if not isinstance(restated, Mapping) or not restated.keys() <= bounds.keys():
            raise ValueError(f"bounds must be a dict that restates some of {list(bounds)}")
        bounds |= {name: _restated(name, given, bounds[name]) for name, given in restated.items()}
        defaults = {name: variable.default_value for name, variable in vocs.variables.items()}
        if None not in defaults.values():
            optimizer_options.setdefault("x0", defaults)
        if optimizer_options.get("corners") is not None:
            raise ValueError(
                "corners are not supported by this generator; have the evaluator run them all and "
                "return each as a curve of its own, or use Optimizer"
            )
        self.optimizer = Optimizer(bounds, target, **optimizer_options)
        self._whole = {name for name, variable in vocs.variables.items() if _is_whole(variable)}
        # What a checkpoint holds as pending was lost with the run that asked for it.
        self._unfinished = list(self.optimizer.pending)

    def __deepcopy__(self, memo: dict[int, Any]) -> Generator:
        """Return a copy, as Xopt makes one. Like an optimiser's, it writes to no checkpoint."""
        if (path := ledger_of(self.optimizer).campaign.path) is not None:
            warnings.warn(
                f"a copy of the generator, such as Xopt works on, does not write to {path}; to "
                "keep its evaluations, call X.generator.optimizer.save(path)",
                stacklevel=2,
            )
        twin = memo[id(self)] = copy.copy(self)
        twin.__dict__.update(copy.deepcopy(self.__dict__, memo))
        return twin

    def _validate_vocs(self, vocs: Any) -> None:
        if not isinstance(vocs, standard.VOCS):
            raise TypeError(f"vocs must be a gest_api.vocs.VOCS, not {type(vocs).__name__}")
        if missing := [name for name in self._curves if name not in vocs.output_names]:
            raise ValueError(
                f"the curve {missing[0]!r} is not among the outputs of vocs, {vocs.output_names}; "
                f"declare it, as in observables={{{missing[0]!r}: (float, (points,))}}"
            )
        if vocs.constraints:
            raise ValueError(
                f"vocs has the constraints {vocs.constraint_names}; state a limit on an output as "
                "an mmfbo.Limit in target, and one on the variables in constraints="
            )
        objectives = list(vocs.objectives.values())
        if len(objectives) > 1 or not all(
            isinstance(objective, standard.MinimizeObjective) for objective in objectives
        ):
            raise ValueError(
                f"vocs has the objectives {vocs.objective_names}, but this generator minimises the "
                "curve's mismatch alone; keep at most one, to MINIMIZE, and observe the rest"
            )

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Return designs to evaluate, each a dict of the variables and constants.

        Parameters
        ----------
        num_points : int, optional
            How many; by default one.

        Returns
        -------
        list of dict

        Raises
        ------
        ValueError
            If the space has fewer designs left. None is then pending.
        """
        count = 1 if num_points is None else whole_number(num_points, "num_points", least=0)
        campaign = ledger_of(self.optimizer).current()
        unfinished = [x for x in self._unfinished if campaign.is_pending(x)]
        designs = unfinished[:count]
        if wanted := count - len(designs):
            try:
                fresh = list(self.optimizer.ask(wanted))
            except SpaceExhausted:
                fresh = []
            if len(fresh) < wanted:
                if fresh:
                    self.optimizer.cancel(fresh)
                left = len(designs) + len(fresh)
                raise ValueError(f"{count} designs were asked for, but the space has {left} left")
            designs += fresh
        self._unfinished = unfinished[count:]
        return [self._point(x) for x in designs]

    def ingest(self, results: Sequence[Mapping[str, Any]]) -> None:
        """Record evaluations, suggested or not: all of them, or none if one is at fault.

        Parameters
        ----------
        results : list of dict
            Each has the variables and the curves. A curve that is None or NaN marks a failure, and
            so does a true ``xopt_error``, whose ``xopt_error_str`` is kept as the note. A curve may
            also come as Xopt spreads it: one result a grid point, each with the same variables.
        """
        if isinstance(results, Mapping):
            raise TypeError("results must be a list of dicts; wrap a lone result in a list")
        rows = [self._read(result, f"results[{i}]") for i, result in enumerate(results)]
        designs, curves, notes = [], [], []
        for design, values, note, _ in self._gathered(rows):
            # A table fills the cell of a curve that is missing with one NaN.
            values = [None if isinstance(y, float) and np.isnan(y) else y for y in values]
            designs.append(design)
            curves.append(
                dict(zip(self._curves, values, strict=True)) if self._named else values[0]
            )
            notes.append(note)
        if designs:
            self.optimizer.tell(designs, curves, note=notes)

    def _gathered(self, rows: list[_Row]) -> Iterator[_Row]:
        """Yield each evaluation as one row, though Xopt has spread it over a row a point."""
        size = ledger_of(self.optimizer).campaign.target.size // len(self._curves)

        def run_of(row: _Row) -> tuple[list[Any], Any, bool]:
            return row.design, row.runtime, all(isinstance(y, Number) for y in row.curves)

        for (_, runtime, numbers), group in itertools.groupby(rows, run_of):
            alike = list(group)
            # Without a runtime, only the count can say where a repeat of a design begins.
            length = len(alike) if runtime is not None else size
            while numbers and len(alike) >= length > 1:
                spread, alike, self._rows_a_curve = alike[:length], alike[length:], length
                yield spread[0]._replace(curves=list(np.array([row.curves for row in spread]).T))
            yield from alike

    def generate(self, n_candidates: int) -> list[dict[str, Any]]:
        """Do as `suggest`, by the name that ``AsynchronousXopt`` calls."""
        return self.suggest(n_candidates)

    def add_data(self, new_data: Any) -> None:
        """Do as `ingest` for a table or None, by the name that ``Xopt(data=...)`` calls."""
        if new_data is not None:
            self.ingest(new_data.to_dict(orient="records"))

    def __setattr__(self, name: str, value: Any) -> None:
        # This is all that Xopt's remove_data and reset_data say to a generator.
        if name == "data" and hasattr(value, "columns"):
            warnings.warn(
                "rows that are removed from Xopt's table still guide the search; take "
                "evaluations back with X.generator.optimizer.withdraw",
                stacklevel=3,
            )
        super().__setattr__(name, value)

    def finalize(self) -> None:
        """Cancel the suggestions that were never evaluated. Results may still be ingested."""
        if len(pending := self.optimizer.pending):
            self.optimizer.cancel(pending)
        if self._rows_a_curve > 1:
            warnings.warn(
                f"Xopt spread each curve over {self._rows_a_curve} rows, and its stopping "
                "conditions, such as max_evaluations, count rows; to have one row an evaluation, "
                f"return a tuple, as in {{{self._curves[0]!r}: tuple(curve)}}",
                stacklevel=2,
            )

    def result(self) -> Result:
        """Return the best design so far, and every evaluation.

        Returns
        -------
        Result
        """
        return self.optimizer.result()

    def _point(self, x: Array) -> dict[str, Any]:
        values = zip(self.vocs.variables, x.tolist(), strict=True)
        point = {name: round(value) if name in self._whole else value for name, value in values}
        return point | {name: constant.value for name, constant in self.vocs.constants.items()}

    def _read(self, result: Mapping[str, Any], label: str) -> _Row:
        if not isinstance(result, Mapping):
            raise TypeError(f"{label} must be a dict, not {type(result).__name__}")
        failed = result.get("xopt_error") in (True,)
        needed = [*self.vocs.variables, *([] if failed else self._curves)]
        if missing := [name for name in needed if name not in result]:
            raise ValueError(f"{label} lacks {missing}; it has {list(result)}")
        design = [result[name] for name in self.vocs.variables]
        if failed:
            note = str(result.get("xopt_error_str") or "") or None
            return _Row(design, [None] * len(self._curves), note, None)
        runtime = result.get("xopt_runtime")
        timed = isinstance(runtime, float) and not math.isnan(runtime)
        curves = [result[name] for name in self._curves]
        return _Row(design, curves, None, runtime if timed else None)


def _is_whole(variable: Any) -> bool:
    if isinstance(variable, standard.DiscreteVariable):
        return all(isinstance(value, Integral) for value in variable.values)
    return variable.dtype is not None and np.issubdtype(variable.dtype, np.integer)


def _parameter(name: str, variable: Any) -> Parameter:
    if isinstance(variable.dtype, tuple):
        raise ValueError(f"the variable {name!r} is an array; declare each element as a variable")
    if isinstance(variable, standard.DiscreteVariable):
        if not all(isinstance(value, RealNumber) for value in variable.values):
            raise ValueError(
                f"the variable {name!r} has values that are not numbers, and so no order; "
                "run one search for each"
            )
        return Choice(sorted(variable.values))
    contextual = isinstance(variable, standard.ContextualVariable)
    if contextual or not np.isfinite(getattr(variable, "domain", np.inf)).all():
        raise ValueError(f"the variable {name!r} is contextual or unbounded; give it a domain")
    low, high = variable.domain
    if _is_whole(variable):
        return Integer(int(np.ceil(low)), int(np.floor(high)))
    return Real(low, high)


def _restated(name: str, given: Any, declared: Parameter) -> Parameter:
    """Return a restated variable, which keeps to the values that the VOCS allows."""
    if not isinstance(given, Parameter):
        raise TypeError(f"bounds[{name!r}] must be a Real, an Integer or a Choice")
    if given.low < declared.low or given.high > declared.high:
        raise ValueError(
            f"bounds[{name!r}] reaches outside its domain, {declared.low} to {declared.high}"
        )
    if isinstance(declared, Real):
        return given
    allowed = reprlib.repr(declared.values) if isinstance(declared, Choice) else "whole numbers"
    refusal = f"the variable {name!r} takes only {allowed}, but bounds[{name!r}]"
    if isinstance(given, Choice):
        if strange := [value for value in given.values if not _allows(declared, value)]:
            raise ValueError(f"{refusal} has {strange[0]}; leave that out, or add it to vocs")
        return given
    if isinstance(declared, Choice):
        if values := [value for value in declared.values if _allows(given, value)]:
            # An Integer that lists the same values stays one, as its checkpoint knows it.
            same = (levels := levels_of(given)) is not None and levels.count == len(values)
            return given if same else Choice(values, log=given.log)
    elif levels_of(given) is not None:
        if isinstance(given, Real) and (given.low % 1 or (given.step or 1) % 1):
            raise ValueError(f"{refusal} steps between them; give it a whole low and step")
        return given
    elif (low := math.ceil(given.low)) <= (high := math.floor(given.high)):
        return Integer(low, high, log=given.log)
    raise ValueError(f"{refusal} holds none of them; widen it")


def _allows(parameter: Parameter, value: float) -> bool:
    if (levels := levels_of(parameter)) is None:
        return parameter.low <= value <= parameter.high
    return bool(levels.at(levels.rank(np.array([value])))[0] == value)
