"""The fitted model, in the user's units."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from mmfbo._base.arrays import Array, Indices
from mmfbo._base.checks import real_array
from mmfbo._base.stacks import require_fits, run_in_threads
from mmfbo._campaign.history import History
from mmfbo._gp.basis import CHUNK
from mmfbo._gp.model import Model
from mmfbo._kernels import native
from mmfbo._methods import resolve
from mmfbo._methods.protocol import Search
from mmfbo._problem.curves import Response, number_array
from mmfbo._problem.labels import text_labels
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target

BATCH = 4096  # designs at a time, so that memory is the output plus a constant


class Surrogate:
    """A Gaussian-process model of the curve as a function of the design.

    Take one from `Optimizer.surrogate`, or fit one to a table with `Surrogate.fit`. It never
    changes, and threads may share it. Each `X` is a stack of designs, (C, d); a single design,
    (d,), counts as a stack of one. T is the number of grid points.

    Attributes
    ----------
    n_modes : int
        The number of basis functions, M.
    explained_variance : float
        The share of the variance that they carry: the grid kernel's for ``method="paper"``, and
        the observed curves' for ``method="auto"``.
    truncation_error : float
        The mean squared part of an observed curve that they miss, in tolerances.
    """

    def __init__(self) -> None:
        raise TypeError("make a Surrogate with Surrogate.fit(X, Y, target), or Optimizer.surrogate")

    @classmethod
    def fit(
        cls,
        X: Any,
        Y: Any,
        target: Any,
        *,
        bounds: Any = None,
        grid: Any = None,
        tolerance: Any = None,
        loss: str = "max",
        transform: Any = None,
        weights: Any = "trapezoid",
        method: Any = "auto",
    ) -> Surrogate:
        """Fit the model to a table of designs X (n, d) and their curves Y (n, T).

        Parameters
        ----------
        X : array_like, shape (n, d)
        Y : array_like, shape (n, T)
            Or any other form that `Optimizer.tell` takes for a stack.
        target, grid, tolerance, loss, transform, weights, method
            As for `Optimizer`.
        bounds : optional
            As for `Optimizer`. The default is the range of X, named by its columns if it has any.

        Returns
        -------
        Surrogate
        """
        options = resolve(method)
        if bounds is None:
            bounds = _range_of(X)
        if grid is None and np.isscalar(target) and (table := number_array(Y, "Y")).ndim == 2:
            grid = np.linspace(0, 1, table.shape[1])
        history = History(Space(bounds), Target(target, grid, tolerance, weights, transform, loss))
        history.add(X, Y)
        return cls._from_history(history, options.start(history.space, history.target.loss))

    @classmethod
    def _from_history(cls, history: History, search: Search) -> Surrogate:
        evidence = history.evidence()
        if not len(evidence.U):
            raise ValueError("a surrogate needs at least one evaluation that did not fail")
        self = cls.__new__(cls)
        self._space, self._target = history.space, history.target
        self._model = search.model(evidence)
        # Rows of the history never change once told, so this view is as good as a copy.
        self._told, self._rows = history.target.with_phases(history.Y), history.rows.copy()
        if np.iscomplexobj(self._told) and not (
            self._told.imag.any() or self._target.values.imag.any()
        ):
            self._told = self._told.real
        offset, scores, functions, self.explained_variance = self._model.expansion
        self.n_modes = len(functions)
        self.truncation_error = 0.0
        for start in range(0, len(offset), CHUNK):
            part = slice(start, start + CHUNK)
            missed = evidence.R[:, part] - offset[part] - scores @ functions[:, part]
            self.truncation_error += float(np.mean(missed**2 @ self._model.weights[part]))
        return self

    _space: Space
    _target: Target
    _model: Model
    _told: Response
    _rows: Indices
    n_modes: int
    explained_variance: float
    truncation_error: float

    def __repr__(self) -> str:
        return (
            f"<Surrogate of {len(self._rows)} evaluations: {self.n_modes} modes explain "
            f"{self.explained_variance:.4%} of the variance, truncation error "
            f"{self.truncation_error:.3g}>"
        )

    def predict(self, X: Any) -> tuple[Response, Array]:
        """Return the posterior of the curve as the simulator gives it, before any transform.

        If a curve is judged by its phase, the prediction is of the unwrapped phase.

        Parameters
        ----------
        X : array_like, shape (C, d)

        Returns
        -------
        mean : ndarray, shape (C, T)
            Complex if the curves are.
        std : ndarray, shape (C, T)
            The standard deviation: for a complex curve, the root mean square of ``|f - mean|``.
        """
        return self._on_grid(
            X, lambda V: self._curves(*self._model.coefficients_at(V)), self._told.dtype
        )

    def covariance(self, X: Any) -> Response:
        """Return the posterior covariance between grid points; Hermitian for a complex curve.

        Parameters
        ----------
        X : array_like, shape (C, d)

        Returns
        -------
        ndarray, shape (C, T, T)
        """
        V, functions = self._unit(X), self._basis[1]
        require_fits((len(V), functions.shape[1], functions.shape[1]), "the covariance")
        return (functions.T * self._model.coefficients_at(V)[1][:, None]) @ functions.conj()

    def deviation(self, X: Any) -> tuple[Array, Array]:
        """Return the posterior of the squared deviation at each point, whose maximum is g.

        For a plain target it is ``((f - target) / tolerance)**2``. Under ``loss="squares"``, g is
        its mean over the points that count.

        Parameters
        ----------
        X : array_like, shape (C, d)

        Returns
        -------
        mu_d, sigma_d : ndarray, shape (C, T)
            Its mean and standard deviation; 0 at a point that is ignored.
        """

        def moments(V: Array) -> tuple[Array, Array]:
            mu_d, sigma_d = np.zeros((2, len(V), self._target.size))
            active = self._target.active
            mu_d[:, active], sigma_d[:, active] = self._model.curves_at(V, squared=True)
            return mu_d, sigma_d

        return self._on_grid(X, moments)

    def density(self, X: Any, d: Any) -> Array:
        """Return the posterior density of the squared deviation at the values `d`.

        It is known in closed form for a plain, real target only, and refused for others.

        Parameters
        ----------
        X : array_like, shape (C, d)
        d : array_like
            It is broadcast against (C, T).

        Returns
        -------
        ndarray
            0 where the posterior is certain.
        """
        if self._target.loss.terms is not None:
            raise ValueError(
                "density covers plain, real targets only, but this one has limits, a transform or "
                "complex values; use deviation for its mean and standard deviation"
            )
        mean, std = self.predict(X)
        values = real_array(d, "d")
        try:
            np.broadcast_shapes(values.shape, mean.shape)
        except ValueError:
            raise ValueError(
                f"d has shape {values.shape}, which does not broadcast against {mean.shape}"
            ) from None
        tolerance = self._target.tolerance
        mu, sigma = np.abs(mean - self._target.values) / tolerance, std / tolerance
        with np.errstate(all="ignore"):
            root = np.sqrt(values)
            # The two branches of the cosh, in logarithms, where it would overflow.
            exponent = np.logaddexp(
                -0.5 * ((root - mu) / sigma) ** 2, -0.5 * ((root + mu) / sigma) ** 2
            )
            density = np.exp(exponent - np.log(2 * np.sqrt(2 * np.pi) * sigma * root))
        return np.where((values < 0) | ~(sigma > 0), 0.0, density)

    @overload
    def acquisition(
        self, X: Any, *, kappa: float = ..., gradient: Literal[False] = ..., workers: int = ...
    ) -> Array: ...

    @overload
    def acquisition(
        self, X: Any, *, kappa: float = ..., gradient: Literal[True], workers: int = ...
    ) -> tuple[Array, Array]: ...

    def acquisition(
        self, X: Any, *, kappa: float = 1.0, gradient: bool = False, workers: int = 1
    ) -> Array | tuple[Array, Array]:
        """Return α = max mu_d - kappa · Σ weight · sigma_d, with weights that sum to 1.

        It is a figure of the worst point, so it is refused under any `loss` but ``"max"``.

        Parameters
        ----------
        X : array_like, shape (C, d)
        kappa : float
            The weight of exploration.
        gradient : bool
            Also return ∂α/∂X.
        workers : int
            Threads to share a large stack, or -1 for all cores. The result does not depend on it.

        Returns
        -------
        value : ndarray, shape (C,)
        gradient : ndarray, shape (C, d)
            Only if asked for. It is 0 for a fixed parameter.
        """
        if self._target.loss.is_fit:
            raise ValueError(
                f"acquisition is a figure of the worst point, which loss={self._target.loss_name!r}"
                " does not minimise; average the result of deviation instead"
            )
        if gradient and workers == 1 and type(X) is np.ndarray and type(kappa) is float:
            # One design is a local solver's inner loop, so its checks are compiled too.
            evaluate, shapes = self._single
            if X.shape in shapes:
                value, slope = np.empty(1), np.empty(shapes[0])
                if evaluate(X, kappa, value, slope):
                    return value, slope
        space, posterior = self._space, self._model.posterior
        designs = space.check_designs(X, "X")
        if not isinstance(kappa, int | float | np.integer | np.floating):
            raise TypeError(f"kappa must be a number, not {kappa!r}")
        if not 0 <= kappa < np.inf:
            raise ValueError(f"kappa must be finite and at least 0, not {kappa!r}")
        values = np.empty(len(designs))
        slopes = np.zeros(designs.shape if gradient else 0)

        def score(start: int) -> None:
            part = slice(start, start + BATCH)
            V = np.ascontiguousarray(space.to_unit(designs[part]))
            if not gradient:
                native.acquisition(posterior, V, kappa, values[part])
                return
            both = np.empty((len(V), 1 + space.d))
            native.acquisition_gradient(posterior, V, kappa, both)
            values[part] = both[:, 0]
            slopes[part, space.free] = both[:, 1:] * space.unit_slope(designs[part])

        run_in_threads(score, range(0, len(designs), BATCH), workers)
        return (values, slopes) if gradient else values

    @cached_property
    def _single(self) -> tuple[Callable[..., bool], tuple[tuple[int, int], tuple[int]]]:
        """The compiled α and gradient of one design, and the shapes in which one may come."""
        space = self._space
        logarithmic = space.log[space.free].astype(np.intp)
        kernel = native.SingleAcquisition(
            self._model.posterior, space.size, space.free, logarithmic, space.origin, space.span
        )
        return kernel.evaluate, ((1, space.size), (space.size,))

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_single"}
        if self._target.cost is not None:
            state["_target"] = Target(**self._target.statement(with_code=False))
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # Another release may have pickled these, with other insides. Constraints do not affect a
        # surrogate, so the space needs only its parameters.
        self._space = Space(self._space.parameters)
        self._target = Target(**self._target.statement())

    def leave_one_out(self) -> tuple[Response, Response, Array]:
        """Predict each usable evaluation from all the others, with the basis and kernels as fitted.

        Returns
        -------
        observed, mean, std : ndarray, shape (n, T)
            `std` includes the fitted noise of the modes, and what the basis misses.
        """
        observed, (offset, functions) = self._told[self._rows], self._basis
        mean, std = self._curves(*self._model.leave_one_out())
        missed = np.nan_to_num(
            observed - offset - self._model.expansion.scores @ functions, posinf=0.0, neginf=0.0
        )
        return observed, mean, np.hypot(std, np.sqrt(np.mean(np.abs(missed) ** 2, axis=0)))

    @cached_property
    def _basis(self) -> tuple[Response, Response]:
        """The offset (T,) and functions (M, T), in the user's units and at every grid point."""
        target, active = self._target, self._target.active
        known, scores, known_functions, _ = self._model.expansion
        dtype = self._told.dtype
        offset, functions = (
            np.empty(target.size, dtype),
            np.empty((self.n_modes, target.size), dtype),
        )
        centre = target.centre if dtype.kind == "c" else target.centre.real
        offset[active] = centre + self._as_response(known) * target.unit
        functions[:, active] = self._as_response(known_functions) * target.unit
        ignored = np.flatnonzero(np.isinf(target.tolerance))
        if len(ignored):
            # The model never saw these points, so they follow its scores by least squares.
            curves = self._told[np.ix_(self._rows, ignored)]
            centre = scores.mean(axis=0)
            with np.errstate(all="ignore"):
                mean = curves.mean(axis=0)
                functions[:, ignored] = np.linalg.pinv(scores - centre) @ (curves - mean)
                offset[ignored] = mean - centre @ functions[:, ignored]
        return offset, functions

    def _as_response(self, channels: Array) -> Response:
        real, imaginary = np.split(channels, [self._target.loss.points], axis=-1)
        return real + 1j * imaginary if imaginary.size and self._told.dtype.kind == "c" else real

    def _curves(self, mean: Array, variance: Array) -> tuple[Response, Array]:
        offset, functions = self._basis
        return offset + mean @ functions, np.sqrt(variance @ np.abs(functions) ** 2)

    def _unit(self, X: Any) -> Array:
        return np.ascontiguousarray(self._space.to_unit(self._space.check_designs(X, "X")))

    def _on_grid(
        self, X: Any, compute: Callable[[Array], tuple[Response, Array]], dtype: Any = np.float64
    ) -> tuple[Response, Array]:
        designs, T = self._space.check_designs(X, "X"), self._target.size
        require_fits((2, len(designs), T), "the prediction")
        centre, width = np.empty((len(designs), T), dtype), np.empty((len(designs), T))
        rows = max(1, 32 * BATCH // max(T, self.n_modes, 32))
        for start in range(0, len(designs), rows):
            part = slice(start, start + rows)
            centre[part], width[part] = compute(self._unit(designs[part]))
        return centre, width


class Parts(NamedTuple):
    """What a surrogate is made of, for the layers that build on it. None of it may be changed."""

    model: Model
    space: Space
    target: Target
    basis: tuple[Response, Response]  # the curve's offset (T,) and functions (M, T)


def parts_of(surrogate: Surrogate) -> Parts:
    """Return the parts of a surrogate, which are not among its public attributes."""
    return Parts(surrogate._model, surrogate._space, surrogate._target, surrogate._basis)


def _range_of(X: Any) -> Any:
    """Return the bounds that just hold a table of designs."""
    table = real_array(X, "X")
    if (
        table.ndim != 2
        or len(table) < 2
        or not np.isfinite(table).all()
        or not np.ptp(table, 0).any()
    ):
        raise ValueError(
            f"X has shape {table.shape}; it must be a finite (n, d) table with at least two "
            "different designs"
        )
    ranges = list(zip(table.min(axis=0), table.max(axis=0), strict=True))
    names = text_labels(X) or []
    return dict(zip(names, ranges, strict=True)) if len({*names} - {""}) == len(ranges) else ranges
