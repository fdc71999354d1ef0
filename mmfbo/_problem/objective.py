"""Where a `Surrogate` that an earlier release pickled looks for the types of its loss."""

from mmfbo._problem.loss import Loss as Objective
from mmfbo._problem.loss import Terms

__all__ = ["Objective", "Terms"]
