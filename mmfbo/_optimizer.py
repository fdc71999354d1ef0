"""Ask and tell."""

from __future__ import annotations

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmfbo._base.arrays import Array
from mmfbo._base.checks import whole_number
from mmfbo._campaign.campaign import Campaign
from mmfbo._campaign.corners.campaign import new_campaign
from mmfbo._campaign.ledger import Ledger
from mmfbo._problem.corners import read_corners
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target
from mmfbo._result import Result
from mmfbo._status import Status
from mmfbo._summary import summarize

if TYPE_CHECKING:
    from mmfbo._methods import Auto, Paper
    from mmfbo._surrogate import Surrogate


class Resuming(NamedTuple):
    """An `x0`, with the checkpoint that the caller will attach once the problem is checked."""

    x0: Any
    checkpoint: Any


class Optimizer:
    """Propose designs whose curve fits a target or limits, while you run the evaluations.

    It maximises the curve's least margin. For a plain target, it minimises
    ``g(x) = max(((f(x) - target) / tolerance)**2)`` over the grid, unless `loss` asks for a fit.
    A call that raises leaves the optimiser and its checkpoint as they were.

    Parameters
    ----------
    bounds : sequence, dict or scipy.optimize.Bounds
        For each of the ``d`` parameters a ``(low, high)``, a `Real`, an `Integer` or a `Choice`. A
        dict names them, and keeps its order. Equal bounds, or a lone number in a dict, hold one
        fixed.
    target : array_like, shape (T,), or float, or Limit, or list of Limit, or dict
        The curve to match, which may be complex, or the limits to keep. A number or a limit needs
        `grid`. For several curves, give a dict by name. In a dict, a number or a limit with no grid
        states a *measure*: one number, such as a phase margin. If you give a pandas Series and no
        `grid`, its index labels the points in plots and messages.
    grid : array_like, shape (T,), or dict, optional
        The points of the curve, ascending or descending. By default they are evenly spaced.
        In a fit they may repeat, as replicates do, and be in any order.
    tolerance : float or array_like, shape (T,), or dict, optional
        The error that counts as 1 at each point of a plain target. Infinity ignores a point. In a
        fit it is each point's standard deviation, and a masked point of the target is ignored too.
    loss : {"max", "squares", "soft_l1"}, optional
        How the errors ``r = (y - target) / tolerance`` give g. The default is the largest ``r**2``.
        The others *fit* measured data, and take no limits and no `weights`. Under ``"squares"`` g
        is the mean of ``r**2``, and under ``"soft_l1"``, which withstands outliers, the mean of
        ``2 * (sqrt(1 + r**2) - 1)``. With no `tolerance`, ``"soft_l1"`` estimates the standard
        deviation from the misfit, and g is the square of a robust mean error in the curve's units.
    cost : str or callable, optional
        What to minimise among the designs that meet every limit: the name of a measure, which
        need not be in the target, or a cheap function of the design. A minus before a name, as in
        ``"-gain"``, maximises it. Until a design meets the limits, the best margin is the answer.
    corners : list, or dict by name, optional
        Conditions under which the limits must all hold, each a separate run. The worst corner
        decides the margin and the cost. `ask` then gives a design and a corner, which is an entry
        of the list or a value of the dict. The search runs only the corners that it needs, but a
        design counts as met only after it has been run at all of them.
    transform : {"abs", "power", "db", "phase", "degrees"} or dict, optional
        Judge the curve y, which may then be complex, by ``|y|``, ``|y|**2`` or ``20 log10 |y|``.
        The target and the limits are in those units. The last two judge its phase, in radians or
        degrees; a real y is then a phase, which may be wrapped. A target is matched modulo a turn,
        and limits apply to the phase unwrapped along the grid.
    x0 : array_like, shape (d,) or (k, d), or dict by name, optional
        First guesses, within the bounds and constraints. They are asked for first, unless they
        have been evaluated, and the search starts from them.
    weights : {"trapezoid", "simpson"} or array_like, shape (T,), optional
        How the search averages along the grid. It leaves g as it is. Left at its default,
        ``method="auto"`` weighs every point alike, since any can be the worst.
    constraints : LinearConstraint or NonlinearConstraint, or a list of them, optional
        SciPy's constraints, on the whole design in its own units.
    n_init : int, optional
        The number of space-filling designs to start with; designs told beforehand and `x0` count.
        By default the method decides.
    method : {"auto", "paper"} or Auto or Paper, optional
        The method, by name or with its options.
    rng : int or numpy.random.Generator, optional
        Anything `numpy.random.default_rng` takes. It is drawn from once, to seed the run.
    checkpoint : str or path, optional
        A file to create, or to resume from. Each `ask` and `tell` is written to it at once, and
        first reads what other processes have written.

    Examples
    --------
    >>> import numpy as np
    >>> import mmfbo
    >>> t = np.linspace(0, 1, 32)
    >>> optimizer = mmfbo.Optimizer([(0, 2), (0, 2)], 0.5 + t, grid=t, rng=0)
    >>> for _ in range(20):
    ...     x = optimizer.ask()
    ...     optimizer.tell(x, x[0] + x[1] * t)
    >>> optimizer.result().x.round(2)
    array([0.5, 1. ])
    """

    def __init__(
        self,
        bounds: Any,
        target: Any,
        *,
        grid: Any = None,
        tolerance: Any = None,
        loss: str = "max",
        cost: str | Callable[[Array], float] | None = None,
        corners: Any = None,
        transform: Any = None,
        x0: Any = None,
        weights: Any = "trapezoid",
        constraints: Any = (),
        n_init: int | None = None,
        method: str | Auto | Paper = "auto",
        rng: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        from mmfbo._methods import resolve

        space = Space(bounds, constraints)
        curves = Target(target, grid, tolerance, weights, transform, loss, cost)
        x0, earlier = x0 if isinstance(x0, Resuming) else (x0, checkpoint)
        guesses = space.check_guesses(x0, lambda x: _has_run(earlier, space, x))
        options = resolve(method)
        if n_init is None:
            n_init = options.default_n_init(space.d)
        n_init = whole_number(n_init, "n_init", least=0)
        curves.require_room(n_init, "n_init")
        problem = space, curves, n_init, options, own_generator(rng), guesses
        self._begin(new_campaign(read_corners(corners), *problem))
        if checkpoint is not None:
            self._ledger.attach(checkpoint)

    def _begin(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._ledger = Ledger(campaign)
        self._surrogate: tuple[object, Surrogate] | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> Optimizer:
        """Return a copy that goes its own way, and so does not write to the checkpoint."""
        twin = memo[id(self)] = copy.copy(self)
        own = {k: v for k, v in vars(self).items() if k not in ("_ledger", "_surrogate")}
        vars(twin).update(copy.deepcopy(own, memo))
        twin._begin(twin._campaign)
        twin._ledger.detach()
        return twin

    def __repr__(self) -> str:
        campaign, size = self._campaign, self._campaign.stated[0].size
        return (
            f"<mmfbo.Optimizer, method {campaign.options.name!r}: {size} parameters,"
            f" {len(campaign.history)} evaluations, {len(campaign.pending)} pending>"
        )

    def ask(self, k: int | None = None, *, fixed: Mapping[str, float] | None = None) -> Any:
        """Return the next design to evaluate, or `k` to evaluate side by side.

        Each is feasible, differs from every earlier one, and is pending until it is told or
        cancelled. Only a design whose curve was withdrawn or is suspect may come again.

        Parameters
        ----------
        k : int, optional
            The number of designs. Fewer come back only if the space has no more.
        fixed : dict, optional
            Values by name for parameters that you cannot choose this time, such as the day's
            humidity. The others are chosen for those values, from all the runs so far.

        Returns
        -------
        ndarray, shape (d,) or (k, d)
            With `corners` it is a pair: the design and its corner, or the designs and a list of
            theirs. A design may then come again, at another corner.

        Raises
        ------
        SpaceExhausted
            If every feasible design has been evaluated or is pending, or no other can be found.
        """
        designs = self._ledger.ask(1 if k is None else whole_number(k, "k"), fixed=fixed)
        if (corners := self._campaign.corners) is not None:
            X, at = corners.split(np.array(designs))
            return (X[0], at[0]) if k is None else (X, at)
        return designs[0].copy() if k is None else np.array(designs)

    def tell(
        self,
        x: ArrayLike | dict[str, Any],
        y: Any,
        *,
        corner: Any = None,
        jac: Any = None,
        note: str | Sequence[str | None] | None = None,
    ) -> None:
        """Record one evaluation or a stack of them, asked for or not.

        Parameters
        ----------
        x : array_like, shape (d,) or (k, d), or dict by name
            The design. One outside the bounds or constraints informs the model, but cannot be
            the answer. A rounded copy of a pending design is recognised.
        y : array_like, shape (T,) or (k, T), or (t, y), or dict by curve name, or None
            Its curve: on the grid, or as a pair on a grid of the run's own. None, all NaN or an
            infinity marks a failure. NaN at only some points marks a gap. A measure is a number, or
            None or NaN if it failed.
        corner : optional
            The run's corner, as `ask` gave it or by name. For a stack, give one corner or a list.
        jac : array_like, shape (T, d), or dict by curve name, optional
            The derivatives of y as it is told, before any transform, by each parameter in its own
            units. NaN, or a curve that the dict lacks, marks what is not known. A stack takes a
            list, with None for a run that has none.
        note : str or sequence of str, optional
            Text to keep with the evaluation, such as the simulator's error output.
        """
        self._ledger.tell(x, y, note, corner=corner, jac=jac)

    def cancel(self, x: ArrayLike | dict[str, Any], corner: Any = None) -> None:
        """Forget pending designs that will not be run. They cost no evaluation.

        Parameters
        ----------
        x : array_like, shape (d,) or (k, d), or dict by name
            As `ask` gave it, or a rounded copy. ``cancel(optimizer.pending)`` forgets them all.
        corner : optional
            As for `tell`. With `corners`, ``cancel(*optimizer.pending)`` forgets them all.

        Raises
        ------
        ValueError
            If one of the designs is not pending. None is then cancelled.
        """
        self._ledger.cancel(x, corner)

    def withdraw(self, index: int | ArrayLike) -> None:
        """Take back evaluations that were wrong. The search goes on as if they had not been told.

        Their rows stay in the result, marked in ``withdrawn``, and no longer count against a
        budget. Their designs may be asked for again.

        Parameters
        ----------
        index : int or sequence of int, or a mask of shape (nfev,)
            Their rows in ``result().X``. The last one is -1.

        Raises
        ------
        ValueError
            If there is no such row, or it was already withdrawn. None is then withdrawn.
        """
        self._ledger.withdraw(index)

    def replace(self, index: int, y: Any, *, jac: Any = None, note: str | None = None) -> None:
        """Withdraw an evaluation, and record its design again with the right curve, in one step.

        Parameters
        ----------
        index : int
            Its row in ``result().X``. The correction becomes the last row.
        y : array_like, shape (T,), or (t, y), or dict by curve name, or None
            The right curve, as for `tell`.
        jac : optional
            Its Jacobian, as for `tell`. That of the withdrawn evaluation is not kept.
        note : str, optional
            Text to keep with the correction.
        """
        self._ledger.replace(index, y, note, jac)

    @property
    def pending(self) -> Any:
        """ndarray, shape (p, d): the designs asked for and not yet told, oldest first.

        With `corners` it is a pair, as from ``ask(p)``.
        """
        campaign = self._ledger.current()
        X = np.array(campaign.pending).reshape(-1, campaign.space.size)
        return X if campaign.corners is None else campaign.corners.split(X)

    @property
    def surrogate(self) -> Surrogate:
        """Surrogate: the model of all evaluations so far, in the user's units."""
        from mmfbo._surrogate import Surrogate

        campaign = self._ledger.current()
        history = campaign.history
        told = len(history), history.marks.withdrawn
        if self._surrogate is None or self._surrogate[0] != told:
            history, search = campaign.modelled()
            if not len(history.rows):
                raise ValueError("the surrogate needs an evaluation that did not fail; tell one")
            self._surrogate = told, Surrogate._from_history(history, search)
        return self._surrogate[1]

    def result(self) -> Result:
        """Return the best design so far, and every evaluation. Later designs are unaffected.

        Returns
        -------
        Result
        """
        campaign = self._ledger.current()
        return summarize(
            campaign, Status.RUNNING, f"the best of {len(campaign.history)} evaluations so far"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one SQLite file.

        Parameters
        ----------
        path : str or path
            A new file, or an earlier checkpoint to replace. Any other file is refused.
        """
        from mmfbo._campaign.checkpoint import save

        campaign = self._ledger.current()
        checkpoint = self._ledger.checkpoint
        if checkpoint is None or not checkpoint.is_at(path):
            save(path, campaign)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        constraints: Any = (),
        cost: Callable[[Array], float] | None = None,
    ) -> Optimizer:
        """Return the optimiser in a file, as a copy that does not write to it.

        Parameters
        ----------
        path : str or path
            A file written by `save` or through ``checkpoint=``.
        constraints : NonlinearConstraint or list, optional
            The run's constraints, if any are nonlinear: a file holds no code.
        cost : callable, optional
            The run's cost, if that is a function.

        Returns
        -------
        Optimizer
            It proposes the designs that the saved one would have, bit for bit.
        """
        return _loaded(cls, path, constraints, cost, only_to_look=False)


def _has_run(path: Any, space: Space, x: Array) -> bool:
    from mmfbo._campaign.checkpoint import has_run

    return path is not None and has_run(path, space, x)


def view_of(path: str | os.PathLike[str]) -> Optimizer:
    """Return the optimiser in a file without the functions that it had, to look at and not ask."""
    return _loaded(Optimizer, path, (), None, only_to_look=True)


def _loaded(
    cls: type[Optimizer], path: Any, constraints: Any, cost: Any, *, only_to_look: bool
) -> Optimizer:
    from mmfbo._campaign.checkpoint import load

    optimizer = cls.__new__(cls)
    optimizer._begin(load(path, constraints, cost, only_to_look=only_to_look))
    return optimizer


def ledger_of(optimizer: Optimizer) -> Ledger:
    """Return the ledger that an optimiser is the public face of, for the layers that drive it."""
    return optimizer._ledger


def own_generator(rng: Any) -> np.random.Generator:
    """Return a generator that is seeded by one draw from the argument `rng`."""
    # A generator shared with the simulator could be neither saved nor rewound.
    try:
        return np.random.Generator(
            np.random.PCG64(np.random.default_rng(rng).integers(2**63, size=2))
        )
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be a seed or a numpy Generator, not {rng!r}") from error
