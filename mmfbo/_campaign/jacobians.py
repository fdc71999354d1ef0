"""A history's Jacobians, and the slopes that the search gets of those which the curves bear out."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.audit import Audit, Run
from mmfbo._kernels import native
from mmfbo._problem.curves import Response
from mmfbo._problem.jacobian import slopes_in_cube
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target

if TYPE_CHECKING:
    from mmfbo._methods import Auto, Paper


class Jacobians:
    """Keeps the `tables` supplied with slopes. `test` is a design that the audit wants run."""

    def __init__(self, space: Space, target: Target, tables: native.Tables) -> None:
        self._space, self._target, self._tables = space, target, tables
        self._audit, self._slopes = Audit(space, target.loss), dict[int, Array]()

    @property
    def test(self) -> Array | None:
        return self._audit.test

    @property
    def wrong(self) -> list[str]:
        """The parameters whose derivatives the curves contradict, in the order found."""
        return [self._space.names[self._space.free[axis]] for axis in self._audit.wrong]

    def enter(
        self, row: int, x: Array, asked: Array, y: Response | None, jacobian: Response | None
    ) -> None:
        """Take the tables' latest row. Its curve y is None if the row plays no part."""
        target, audit, run = self._target, self._audit, None
        if y is not None and not target.loss.has_failed(y):
            slopes = None
            if jacobian is not None:
                self._slopes[row] = slopes_in_cube(self._space, target, x, y, jacobian)
                slopes = self._slopes[row][:, : target.loss.channels]
            run = Run(self._space.to_unit(x), target.residual(y), slopes)
        before = len(audit.wrong)
        with np.errstate(all="ignore"):
            audit.note(asked, run)
        for each in self._slopes if len(audit.wrong) > before else {row} & self._slopes.keys():
            believed = self._slopes[each].copy()
            believed[audit.wrong] = np.nan
            self._tables.set_slopes(each, believed.ravel())

    def believed(self, jacobian: Response) -> Response:
        """Return a copy of a Jacobian with NaN for the parameters that are set aside."""
        jacobian = jacobian.copy()
        jacobian[:, self._space.free[self._audit.wrong]] = np.nan
        return jacobian


def require_use(space: Space, options: Auto | Paper, *, has_corners: bool) -> None:
    """Refuse Jacobians where the search could do nothing with them."""
    if has_corners:
        raise ValueError("jac cannot be combined with corners; leave one of them out")
    if options.name == "paper":
        raise ValueError("method='paper' cannot use jac; leave one of them out")
    if getattr(options, "noisy", None):
        raise ValueError("the regression under noise cannot use jac; leave out jac or noisy=True")
    if space.discrete:
        name = space.names[space.free[space.spacing.argmax()]]
        raise ValueError(
            f"jac needs real parameters, but {name} takes only some values; fix it, or drop jac"
        )
