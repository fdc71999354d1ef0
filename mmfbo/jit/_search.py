"""The default search as one array, and what compiled code can ask of it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

# It comes first, to explain a missing Numba.
from mmfbo._kernels.numba.compile import compiled, internal

# isort: split
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from mmfbo._base.arrays import Array
from mmfbo._base.checks import MAX_PARAMETERS, whole_number
from mmfbo._embedding import needs_python, pack
from mmfbo._kernels.numba import entries
from mmfbo._kernels.numba.arguments import is_output, is_real_row, is_row, unless_none
from mmfbo._kernels.numba.entries import ABSENT, address, c_string, room_for_a_design
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._problem.curves import Response

if TYPE_CHECKING:
    from mmfbo._methods import Auto

_IN_THE_LOOP = "your loop decides when to stop, and jit.best gives g after any tell"
_REFUSED = {
    "checkpoint": "a search is one array, which numpy.save can store",
    "corners": "use minimize, which chooses the corners to run",
    "jac": "use minimize or Optimizer for a simulator that gives derivatives",
    "cost": "use minimize or Optimizer for the least cost within limits",
    "goal": _IN_THE_LOOP,
    "patience": _IN_THE_LOOP,
    "callback": _IN_THE_LOOP,
}


def search(
    bounds: Any,
    target: Any,
    *,
    budget: int,
    grid: Any = None,
    tolerance: Any = None,
    loss: str = "max",
    transform: Any = None,
    x0: Any = None,
    weights: Any = "trapezoid",
    constraints: Any = (),
    n_init: int | None = None,
    method: str | Auto = "auto",
    rng: Any = None,
    **refused: Any,
) -> Array:
    """Check a problem, and return a new search of it for `ask`, `tell`, `best` and `reset`.

    Call it from Python. The search proposes the designs that `minimize` would, bit for bit. It
    takes the curves as exact, so the two differ only if `minimize` detects noise.

    Parameters
    ----------
    bounds, target, grid, tolerance, loss, transform, x0, weights, n_init, rng
        As for `Optimizer`, with real parameters only.
    budget : int
        The largest number of evaluations. The search has room for no more.
    constraints, method : optional
        Constraints, ``method="paper"`` and ``Auto(noisy=True)`` are refused.
    **refused
        Any other option of `minimize`, such as `checkpoint`, is refused by name.

    Returns
    -------
    ndarray
        The whole search as one float64 array, whose contents are private. A copy is an independent
        search, and each thread needs its own.
    """
    for name in refused:
        advice = _REFUSED.get(name, "it takes `budget` and the problem as Optimizer does")
        raise TypeError(f"jit.search does not take {name}; {advice}")
    budget = whole_number(budget, "budget")
    optimizer = Optimizer(
        bounds, target, grid=grid, tolerance=tolerance, loss=loss, transform=transform, x0=x0,
        weights=weights, constraints=constraints, n_init=n_init, method=method, rng=rng,
    )  # fmt: skip
    campaign = ledger_of(optimizer).campaign
    if (part := needs_python(campaign)) is not None:
        raise ValueError(f"jit.search does not cover {part}; use minimize or Optimizer")
    return pack(campaign, budget, exact=True)


def _fail(kind: type[Exception], message: str) -> None:
    """Raise an error. In a thread of a `prange`, where Numba would drop it, print it first."""


@overload(_fail, prefer_literal=True)
def _failure(kind: Any, message: Any) -> Any:
    error, text = kind.exc_class, message.literal_value

    def fail(kind: Any, message: Any) -> None:
        entries.announce(c_string(text))
        raise error(text)

    return fail


_NOT_A_SEARCH = "search must be a whole array from jit.search of this version of mmfbo, or a copy"
_WRONG_DESIGN_LENGTH = "x or x0 must have one value a parameter, the fixed ones included"
_WRONG_CURVE_LENGTH = "y or target must have one value a grid point, with several curves end to end"
_OUT_OF_BOUNDS = "x or x0 lies outside the bounds, or has NaN"
_HAS_GAPS = (
    "y has gaps, as NaN at some points, which jit.search does not cover; fill them, or tell a "
    "failure as all NaN"
)
_NO_ROOM = "the budget is taken, so there is no room for a design that was not asked for"
_COMPLEX_CURVE = (
    "y or target is complex where the search was made for real curves; make it with a transform "
    "or a complex target"
)
_FIXED_TARGET = "reset cannot change a target that has limits or a transform; make a new search"
_TARGET_NOT_FINITE = "target must be finite at every point that counts, but has NaN or infinity"


@internal()
def _checked(status: int) -> int:
    """Return a status of the core, or raise the error that it stands for."""
    if status >= 0:
        return status
    if status == entries.NOT_A_SEARCH:
        _fail(ValueError, _NOT_A_SEARCH)
    if status == entries.WRONG_DESIGN_LENGTH:
        _fail(ValueError, _WRONG_DESIGN_LENGTH)
    if status == entries.WRONG_CURVE_LENGTH:
        _fail(ValueError, _WRONG_CURVE_LENGTH)
    if status == entries.OUT_OF_BOUNDS:
        _fail(ValueError, _OUT_OF_BOUNDS)
    if status == entries.HAS_GAPS:
        _fail(ValueError, _HAS_GAPS)
    if status == entries.NO_ROOM:
        _fail(ValueError, _NO_ROOM)
    if status == entries.COMPLEX_CURVE:
        _fail(TypeError, _COMPLEX_CURVE)
    if status == entries.FIXED_TARGET:
        _fail(ValueError, _FIXED_TARGET)
    if status == entries.TARGET_NOT_FINITE:
        _fail(ValueError, _TARGET_NOT_FINITE)
    _fail(MemoryError, "the search has run out of memory")
    return status


def _is_none(kind: Any) -> bool:
    return kind is None or isinstance(kind, types.NoneType | types.Omitted)


def _check_types(search: Any, output: Any, design: Any, curve: Any) -> None:
    """Stop compilation with the cause. A design or a curve may be None, and `output` is a tuple."""


# These overloads are not `strict`, which would have their lambdas repeat the annotations.
@overload(_check_types, strict=False)
def _type_check(search: Any, output: Any, design: Any, curve: Any) -> Any:
    if not (is_output(search) and search.layout == "C"):
        raise TypingError(
            "search must come from mmfbo.jit.search, as a writable contiguous 1-D float64 array "
            f"that is passed as an argument, but is {search}"
        )
    for x in output:
        if not is_output(x):
            raise TypingError(f"x is set, so it must be a writable 1-D float64 array, but is {x}")
    if not (_is_none(design) or is_real_row(unless_none(design))):
        raise TypingError(f"x or x0 must be a 1-D array of real numbers, but is {design}")
    if not (_is_none(curve) or is_row(unless_none(curve))):
        raise TypingError(f"y or target must be a 1-D array of numbers, but is {curve}")
    return lambda search, output, design, curve: None


def _design(x: Any, room: Any) -> Any:
    """Copy a design of any real type to `room`, and return its length, or ABSENT for None."""


@overload(_design, strict=False)
def _design_reader(x: Any, room: Any) -> Any:
    def read(x: Any, room: Any) -> int:
        if x is None:
            return ABSENT
        for j in range(min(len(x), MAX_PARAMETERS)):
            room[j] = x[j]
        return len(x)

    return (lambda x, room: ABSENT) if _is_none(x) else read


def _curve(search: Array, y: Any) -> Any:
    """Return a curve's address, its length or ABSENT for None, and its numbers a point.

    One that the core cannot read where it lies is converted in the search's spare room.
    """


@overload(_curve, strict=False)
def _curve_reader(search: Any, y: Any) -> Any:
    if _is_none(y):
        return lambda search, y: (address(search), ABSENT, 1)
    kind = unless_none(y)
    if not is_row(kind):
        return None  # `_check_types` names the cause.
    parts = 2 if isinstance(kind.dtype, types.Complex) else 1

    def convert(search: Any, y: Any) -> Any:
        if y is None:
            return address(search), ABSENT, 1
        _checked(entries.spare(address(search), len(search), len(y)))
        room = search[len(search) - 2 * len(y) :]
        for t in range(len(y)):
            room[parts * t + parts - 1] = y[t].imag
            room[parts * t] = y[t].real
        return address(room), len(y), parts

    if y is kind and y.layout == "C" and y.aligned and y.dtype in (types.float64, types.complex128):
        return lambda search, y: (address(y), len(y), parts)
    return convert


@compiled()
def ask(search: Array, x: Array) -> bool:
    """Set x to the next design and return True, or return False once the budget is taken.

    The design is pending until it is told, and counts against the budget. Ask several times for a
    batch.

    Parameters
    ----------
    search : ndarray
        From `search`.
    x : (d,) ndarray
        Overwritten, unless the result is False.
    """
    _check_types(search, (x,), None, None)
    room = room_for_a_design()
    if _checked(entries.ask(address(search), len(search), room, len(x))) != entries.DONE:
        return False
    for j in range(len(x)):
        x[j] = room[j]
    return True


@compiled()
def tell(search: Array, x: Array, y: Response | None) -> None:
    """Record the curve of a design within the bounds, whether it was asked for or not.

    Parameters
    ----------
    search : ndarray
        From `search`.
    x : (d,) ndarray
        The design. It answers the nearest pending design, so it may be a rounded copy.
    y : (T,) ndarray or None
        Its curve on the grid, with several curves end to end. None, all NaN or an infinity marks a
        failure. NaN at only some points raises ValueError. Numba does not see a mask.
    """
    _check_types(search, (), x, y)
    room, (curve, points, parts) = room_for_a_design(), _curve(search, y)
    size = _design(x, room)
    _checked(entries.tell(address(search), len(search), room, size, curve, points, parts))


@compiled()
def best(search: Array, x: Array) -> float:
    """Set x to the best design so far, and return its g. Both are NaN if there is no answer.

    Parameters
    ----------
    search : ndarray
        From `search`.
    x : (d,) ndarray
        Overwritten.
    """
    _check_types(search, (x,), None, None)
    room, g = room_for_a_design(), room_for_a_design()
    _checked(entries.best(address(search), len(search), room, len(x), g))
    for j in range(len(x)):
        x[j] = room[j]
    return g[0]


@compiled()
def reset(search: Array, target: Response | None = None, x0: Array | None = None) -> None:
    """Forget every evaluation, and begin again with the same seed and the whole budget.

    Parameters
    ----------
    search : ndarray
        From `search`.
    target : (T,) ndarray, optional
        Another target, for a search that has no limits and no transform. By default the target
        stays as it is.
    x0 : (d,) ndarray, optional
        A first guess. By default the guesses are those that the search was made with.
    """
    _check_types(search, (), x0, target)
    room, (curve, points, parts) = room_for_a_design(), _curve(search, target)
    size = _design(x0, room)
    _checked(entries.reset(address(search), len(search), curve, points, parts, room, size))
