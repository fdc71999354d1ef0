"""A frozen surrogate, and what compiled code can ask of it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

# It comes first, to explain a missing Numba.
from mmfbo._kernels.numba.compile import compiled, internal

# isort: split
from numba import types
from numba.core.errors import TypingError
from numba.extending import overload

from mmfbo._base.arrays import Array, Indices
from mmfbo._kernels.numba import posterior as kernels
from mmfbo._kernels.numba import violation
from mmfbo._kernels.numba.arguments import is_output, is_real_row
from mmfbo._kernels.numba.posterior import Frozen, Scratch
from mmfbo._kernels.numba.vector import LANES
from mmfbo._problem.curves import Response
from mmfbo._problem.loss import DECIBELS, LEAST_POWER, Terms
from mmfbo._surrogate import Surrogate, parts_of

# With True and False, Numba would compile each kernel once for each.
_VALUE_ONLY, _WITH_GRADIENT = np.False_, np.True_
_LEAST_FOR_SLOPES = 1e-200  # added to a power, so that its root has a finite slope at a null
_NO_ALPHA = (
    "acquisition is a figure of the worst point, which loss='squares' and loss='soft_l1' do not "
    "minimise; average the result of deviation instead"
)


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
    inverse, alpha, variance = model.factors()
    offset, _, functions, _ = model.expansion
    active, weights, terms = target.active.copy(), model.weights, np.zeros((kernels.FACTORS, 0))
    if model.terms is not None:
        terms, channels = _lay_out(model.terms)
        offset, functions = offset[channels], functions[:, channels]
        active, weights = active[model.terms.point], weights[channels]
        weights[len(active) :] = 0.0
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
        active=active,
        basis=_padded(functions),
        spread=_padded(spread if len(scale) > 1 else spread.sum(axis=0, keepdims=True)),
        offset=_padded(offset),
        weights=_padded(-weights if target.loss.is_fit else weights),
        curve_basis=_padded(_real_then_imaginary(curve_functions)),
        curve_offset=_padded(_real_then_imaginary(curve_offset)),
        is_complex=np.iscomplexobj(curve_offset),
        terms=_padded(terms),
    )


def _lay_out(terms: Terms) -> tuple[Array, Indices]:
    """Return the terms' factors, and the channel of the residual that each column copies."""
    count = len(terms.point)
    # The last term fills the padding, where it changes no maximum.
    term = np.minimum(np.arange(count + -count % LANES), count - 1)
    point = terms.point[term]
    transform = terms.transform[point]
    in_decibels = transform == DECIBELS
    factors = np.zeros((kernels.FACTORS, len(term)))
    # A transform's code is the row of its factor.
    factors[transform, np.arange(len(term))] = terms.slope[term]
    factors[violation.LOGARITHM] *= 10 / math.log(10)
    factors[violation.INTERCEPT] = terms.intercept[term]
    factors[violation.LEAST] = np.where(in_decibels, LEAST_POWER, _LEAST_FOR_SLOPES)
    return factors, np.r_[point, point + len(terms.transform)] if terms.transform.any() else point


def _real_then_imaginary(curves: Response) -> Array:
    return np.concatenate([curves.real, curves.imag], -1) if np.iscomplexobj(curves) else curves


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
    if getattr(model, "instance_class", None) is not Frozen:
        raise TypingError(f"model must come from mmfbo.jit.freeze, but is {model}")
    if not is_real_row(x):
        raise TypingError(f"x must be one design, a 1-D array of real numbers, but is {x}")
    if not (is_output(work) and work.layout == "C"):
        raise TypingError(f"work must come from mmfbo.jit.workspace, but is {work}")
    for output in outputs:
        if not is_output(output):
            raise TypingError(f"an output must be a writable 1-D float64 array, but is {output}")

    def nothing(model: Any, x: Any, work: Any, outputs: tuple[Any, ...]) -> None:
        pass

    return nothing


def _set_curve(mean: Any, std: Array, is_complex: bool, mu: Array, sigma: Array) -> None:
    """Copy the curve's moments from those of its real parts, and any imaginary ones after them."""


@overload(_set_curve)
def _curve_setter(mean: Any, std: Any, is_complex: Any, mu: Any, sigma: Any) -> Any:
    def set_real(mean: Any, std: Any, is_complex: Any, mu: Any, sigma: Any) -> None:
        if is_complex:
            raise ValueError("the curve is complex, so mean must be too; give a complex128 array")
        for t in range(len(std)):
            mean[t], std[t] = mu[t], sigma[t]

    def set_complex(mean: Any, std: Any, is_complex: Any, mu: Any, sigma: Any) -> None:
        T = len(std)
        for t in range(T):
            if is_complex:
                mean[t] = complex(mu[t], mu[T + t])
                std[t] = math.sqrt(sigma[t] * sigma[t] + sigma[T + t] * sigma[T + t])
            else:
                mean[t], std[t] = mu[t], sigma[t]

    if is_output(mean):
        return set_real
    if is_output(mean, types.complex128):
        return set_complex
    raise TypingError(f"mean must be a writable 1-D float64 or complex128 array, but is {mean}")


@internal()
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


@internal()
def _alpha(
    model: Frozen, x: Array, kappa: float, work: Array, for_gradient: np.bool_
) -> tuple[float, Array]:
    if not 0 <= kappa < math.inf:
        raise ValueError("kappa must be finite and at least 0")
    w = _condition(model, x, work, for_gradient)
    if model.weights[0] < 0:
        raise ValueError(_NO_ALPHA)
    if model.terms.size:
        value = violation.reduce_terms(model, w, kappa, for_gradient)
    else:
        value = kernels.reduce_grid(model, w, kappa, for_gradient)
    if for_gradient:
        kernels.pull_back(model, w)
    return value, w.gradient


@compiled()
def workspace(model: Frozen) -> Array:
    """Return the scratch array that calls on this model need. Give each thread its own."""
    return np.empty(kernels.work_size(model))


@compiled()
def predict(model: Frozen, x: Array, mean: Response, std: Array, work: Array) -> None:
    """Set the posterior mean and standard deviation of the curve, as `Surrogate.predict`.

    Parameters
    ----------
    model : tuple
        From `freeze`.
    x : (d,) ndarray
    mean, std : (T,) ndarray
        Overwritten. For a complex curve, `mean` must be complex.
    work : ndarray
        From `workspace`.
    """
    _check_types(model, x, work, (std,))
    if not len(mean) == len(std) == model.points:
        raise ValueError("mean and std must each have one value a grid point")
    w = _condition(model, x, work, _VALUE_ONLY)
    kernels.curve(model, w)
    _set_curve(mean, std, model.is_complex, w.mu, w.var)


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
    first = len(model.offset) if model.terms.size else 0
    if first:
        violation.reduce_terms(model, w, 0.0, _VALUE_ONLY)
    else:
        kernels.moments(model, w)
    for t in range(model.points):
        mu_d[t] = sigma_d[t] = 0.0
    for t, point in enumerate(model.active):
        if not 0 <= point < model.points:
            raise ValueError("the model names a point that the grid lacks; make it with freeze")
        if first:
            # A point has the mean of its worst term, and the spread of them all.
            mu_d[point] = np.maximum(mu_d[point], w.mu[first + t])
            sigma_d[point] += w.var[first + t]
        else:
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
