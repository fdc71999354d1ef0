"""A frozen surrogate, and what compiled code can ask of it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

# It comes first, to explain a missing Numba.
from mmfbo._kernels.numba.compile import compiled

# isort: split
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from mmfbo._base.arrays import Array
from mmfbo._kernels.numba import posterior as kernels
from mmfbo._kernels.numba.posterior import Frozen, Scratch
from mmfbo._kernels.numba.vector import LANES
from mmfbo._surrogate import Surrogate, parts_of

# With True and False, Numba would compile each kernel once for each.
_VALUE_ONLY, _WITH_GRADIENT = np.False_, np.True_


def freeze(surrogate: Surrogate) -> Frozen:
    """Copy a surrogate into a named tuple of plain arrays, which Numba takes as an argument.

    Every frozen model has the same Numba type, so a new one needs no new compilation. Threads may
    share it, and it can be pickled.
    """
    if not isinstance(surrogate, Surrogate):
        raise TypeError(
            f"freeze needs a Surrogate, not a {type(surrogate).__name__}; take one from "
            "Optimizer.surrogate or Surrogate.fit"
        )
    model, space, target, (curve_offset, curve_functions) = parts_of(surrogate)
    for wanted in target.curves.values():
        if wanted.limits or wanted.may_be_complex:
            what = "limits" if wanted.limits else "complex values"
            if wanted.transform is not None:
                what = f"transform={wanted.transform!r}" + " and limits" * bool(wanted.limits)
            raise ValueError(
                f"freeze covers plain, real targets only, but target{wanted.label} has {what}; "
                "use the Surrogate's own methods, or fit one to a real target"
            )
    inverse, alpha, variance = model.factors()
    offset, _, functions, _ = model.expansion
    scale = np.ascontiguousarray(np.exp(-model.hyper[:, :-1]))
    spread = variance[:, None] * functions**2
    return Frozen(
        parameters=space.size,
        points=target.size,
        free=space.free.copy(),
        log=space.log[space.free],
        cube=np.array([space.origin, space.span]),
        n=len(model.U),
        kind=int(model.covariance.kind),
        bias=float(model.covariance.bias),
        scale=scale,
        Z=_padded(scale[:, :, None] * model.U.T),
        inverse=_padded(inverse, axes=2),
        alpha=_padded(alpha),
        variance=variance,
        active=target.active.copy(),
        basis=_padded(functions),
        spread=_padded(spread if len(scale) > 1 else spread.sum(axis=0, keepdims=True)),
        offset=_padded(offset),
        weights=_padded(model.weights),
        curve_basis=_padded(curve_functions),
        curve_offset=_padded(curve_offset),
    )


def _padded(array: Array, axes: int = 1) -> Array:
    """Copy to an aligned array whose last `axes` are filled with zeros to whole vectors."""
    shape = [*array.shape[:-axes], *(size + -size % LANES for size in array.shape[-axes:])]
    memory = np.zeros(math.prod(shape) + LANES)
    start = -(memory.ctypes.data // 8) % LANES
    padded = memory[start : start + math.prod(shape)].reshape(shape)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def _check_types(model: Any, x: Any, work: Any, outputs: tuple[Any, ...]) -> None:
    """Stop compilation with the cause, where Numba would name some line of a kernel."""


@overload(_check_types)
def _type_check(model: Any, x: Any, work: Any, outputs: tuple[Any, ...]) -> Any:
    def is_row(array: Any, *kinds: Any) -> bool:
        return isinstance(array, types.Array) and array.ndim == 1 and isinstance(array.dtype, kinds)

    def is_output(array: Any) -> bool:
        return is_row(array, types.Float) and array.dtype == types.float64 and array.mutable

    if getattr(model, "instance_class", None) is not Frozen:
        raise TypingError(f"model must come from mmfbo.jit.freeze, but is {model}")
    if not is_row(x, types.Float, types.Integer):
        raise TypingError(f"x must be one design, a 1-D array of real numbers, but is {x}")
    if not (is_output(work) and work.layout == "C"):
        raise TypingError(f"work must come from mmfbo.jit.workspace, but is {work}")
    for output in outputs:
        if not is_output(output):
            raise TypingError(f"an output must be a writable 1-D float64 array, but is {output}")

    def nothing(model: Any, x: Any, work: Any, outputs: tuple[Any, ...]) -> None:
        pass

    return nothing


@compiled()
def _condition(model: Frozen, x: Array, work: Array, for_gradient: np.bool_) -> Scratch:
    """Check the design, take it to the unit cube, and solve for the modes there."""
    w = kernels.carve(model, work)
    if len(x) != model.parameters:
        raise ValueError("x must have one value a parameter, the fixed ones included")
    for value in x:
        if not math.isfinite(value):
            raise ValueError("x must be finite, but has NaN or infinity")
    for j, column in enumerate(model.free):
        if not 0 <= column < len(x):
            raise ValueError("the model names a parameter that x lacks; make it with freeze")
        place, stretch = np.float64(x[column]), model.cube[1, j]
        if model.log[j]:
            if place <= 0:
                raise ValueError("a parameter of x on a log scale must be positive")
            place, stretch = np.log(place), stretch * place
        w.u[j] = (place - model.cube[0, j]) / model.cube[1, j]
        w.gradient[j] = 1 / stretch
    kernels.solve_modes(model, w, for_gradient)
    return w


@compiled()
def _alpha(
    model: Frozen, x: Array, kappa: float, work: Array, for_gradient: np.bool_
) -> tuple[float, Array]:
    if not 0 <= kappa < math.inf:
        raise ValueError("kappa must be finite and at least 0")
    w = _condition(model, x, work, for_gradient)
    value = kernels.reduce_grid(model, w, kappa, for_gradient)
    if for_gradient:
        kernels.pull_back(model, w)
    return value, w.gradient


@compiled()
def workspace(model: Frozen) -> Array:
    """Return the scratch array that calls on this model need. Give each thread its own."""
    return np.empty(kernels.work_size(model))


@compiled()
def predict(model: Frozen, x: Array, mean: Array, std: Array, work: Array) -> None:
    """Set the posterior mean and standard deviation of the curve, as `Surrogate.predict`.

    Parameters
    ----------
    model : tuple
        From `freeze`.
    x : (d,) ndarray
    mean, std : (T,) ndarray
        Overwritten.
    work : ndarray
        From `workspace`.
    """
    _check_types(model, x, work, (mean, std))
    if not len(mean) == len(std) == model.points:
        raise ValueError("mean and std must each have one value a grid point")
    w = _condition(model, x, work, _VALUE_ONLY)
    kernels.curve(model, w)
    for t in range(model.points):
        mean[t], std[t] = w.mu[t], w.var[t]


@compiled()
def deviation(model: Frozen, x: Array, mu_d: Array, sigma_d: Array, work: Array) -> None:
    """Set the moments of the squared deviation, as `Surrogate.deviation`.

    Parameters
    ----------
    model : tuple
        From `freeze`.
    x : (d,) ndarray
    mu_d, sigma_d : (T,) ndarray
        Overwritten, with 0 at a point that is ignored.
    work : ndarray
        From `workspace`.
    """
    _check_types(model, x, work, (mu_d, sigma_d))
    if not len(mu_d) == len(sigma_d) == model.points:
        raise ValueError("mu_d and sigma_d must each have one value a grid point")
    w = _condition(model, x, work, _VALUE_ONLY)
    kernels.moments(model, w)
    for t in range(model.points):
        mu_d[t] = sigma_d[t] = 0.0
    for t, point in enumerate(model.active):
        if not 0 <= point < model.points:
            raise ValueError("the model names a point that the grid lacks; make it with freeze")
        mu_d[point], sigma_d[point] = w.mu[t], w.var[t]


@compiled()
def acquisition(model: Frozen, x: Array, kappa: float, work: Array) -> float:
    """Return α at one design, as `Surrogate.acquisition`.

    Parameters
    ----------
    model : tuple
        From `freeze`.
    x : (d,) ndarray
    kappa : float
        The weight of exploration.
    work : ndarray
        From `workspace`.
    """
    _check_types(model, x, work, ())
    return _alpha(model, x, kappa * 1.0, work, _VALUE_ONLY)[0]


@compiled()
def acquisition_gradient(
    model: Frozen, x: Array, kappa: float, gradient: Array, work: Array
) -> float:
    """Return α at one design, and set ∂α/∂x.

    Parameters
    ----------
    model : tuple
        From `freeze`.
    x : (d,) ndarray
    kappa : float
        The weight of exploration.
    gradient : (d,) ndarray
        Overwritten, with 0 for a fixed parameter.
    work : ndarray
        From `workspace`.
    """
    _check_types(model, x, work, (gradient,))
    if len(gradient) != model.parameters:
        raise ValueError("gradient must have one value a parameter, the fixed ones included")
    value, slopes = _alpha(model, x, kappa * 1.0, work, _WITH_GRADIENT)
    gradient[:] = 0.0
    for j, column in enumerate(model.free):
        gradient[column] = slopes[j]
    return value
