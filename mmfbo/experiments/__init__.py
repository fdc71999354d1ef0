"""Paired studies of optimisers, by the protocol and the metrics of the paper's section 4."""

from mmfbo.experiments._results import Results
from mmfbo.experiments._study import study
from mmfbo.experiments._trial import Run, Trial

__all__ = ["Results", "Run", "Trial", "study"]
