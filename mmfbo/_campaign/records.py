"""An evaluation as a checkpoint's row holds it."""

from __future__ import annotations

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.history import History
from mmfbo._campaign.store import Row, Store
from mmfbo._problem.curves import Curve, Response, Sampled, on_grid, own_grids
from mmfbo._problem.parameters import current_names
from mmfbo._problem.target import Target
from mmfbo._problem.thinning import thinned

Runs = dict[int, tuple[Array, Response]]
"""Curves on grids of their own, by their numbers."""


def as_row(history: History, index: int) -> Row:
    """Return one evaluation as it is stored."""
    curve, names = history.curve(index), list(history.target.curves)
    own = own_grids(curve)
    row = Row(history.X[index], None, history.notes[index], None, history.asked.get(index), None)
    return with_curve(row, on_grid(curve), {names.index(name): run for name, run in own.items()})


def as_curve(row: Row, target: Target, name: str) -> Curve:
    """Return a stored row's curve; `name` is what an error calls it."""
    values, names = on_grid(target.check_curve(values_of(row, target.size), name)), [*target.curves]
    # The file may have been written with more memory at hand.
    own = {
        names[number]: thinned(target.curves[names[number]], *run, curves=len(names))
        for number, run in unpacked(row.samples).items()
    }
    return Sampled(values, own) if own else values


def put_jacobian(store: Store, history: History, index: int) -> None:
    """Store an evaluation's Jacobian if it has one, with the names of its rows and columns."""
    if isinstance(curve := history.curve(index), Sampled) and (J := curve.jacobian) is not None:
        parts = {name: [part.start, part.stop] for name, part in history.target.segments.items()}
        names = {"parameters": history.space.names, "curves": parts, "complex": J.dtype.kind == "c"}
        store.put(f"jacobian/{index}/names", names)
        store.put(f"jacobian/{index}", np.ascontiguousarray(J).view(np.float64))


def with_stored_jacobian(store: Store, history: History, curve: Curve) -> Curve:
    """Return the next evaluation's curve with its Jacobian, laid out for the present problem."""
    item, target = f"jacobian/{len(history)}", history.target
    if not store.has(item):
        return curve
    names, flat = store.get_json(f"{item}/names"), store.get_array(item)
    stored = (flat.view(np.complex128) if names["complex"] else flat).reshape(
        -1, len(names["parameters"])
    )
    parameters, parts = current_names(names["parameters"], history.space.names), names["curves"]
    if len(parts) == len(target.curves) == 1:
        parts = dict(zip(target.curves, parts.values(), strict=True))
    J = np.full((target.size, history.space.size), np.nan, history.Y.dtype)
    for name in parts.keys() & target.curves.keys():
        for column, parameter in enumerate(history.space.names):
            if parameter in parameters:
                values = stored[slice(*parts[name]), parameters.index(parameter)]
                J[target.segments[name], column] = values if J.dtype.kind == "c" else values.real
    return Sampled(on_grid(curve), own_grids(curve), J)


def values_of(row: Row, size: int) -> Response:
    """Return a row's (size,) values on the grid."""
    return _joined(np.full(size, np.nan) if row.y is None else row.y, row.imag)


def with_curve(row: Row, y: Response, own: Runs) -> Row:
    """Return the row with these values on the grid, and these runs on their own."""
    real = None if np.isnan(y.real).all() else y.real
    imag = y.imag if np.iscomplexobj(y) and y.imag.any() else None
    return row._replace(y=real, imag=imag, samples=packed(own) if own else None)


def packed(runs: Runs) -> Array:
    """Return runs as one array."""
    parts: list[Array] = [np.empty(0)]
    for number, (t, values) in runs.items():
        columns = [t, values.real, *([values.imag] if np.iscomplexobj(values) else [])]
        parts += [np.array([number, len(columns), len(t)], float), *columns]
    return np.concatenate(parts)


def unpacked(rest: Array | None) -> Runs:
    """Undo `packed`."""
    runs = {}
    while rest is not None and len(rest):
        number, count, points = map(int, rest[:3])
        t, *parts = rest[3 : 3 + count * points].reshape(count, points)
        runs[number], rest = (t, _joined(*parts)), rest[3 + count * points :]
    return runs


def _joined(real: Array, imag: Array | None = None) -> Response:
    # Not real + 1j * imag, which would spread a NaN or an infinity to the other part.
    return real if imag is None else np.column_stack([real, imag]).view(np.complex128)[:, 0]
