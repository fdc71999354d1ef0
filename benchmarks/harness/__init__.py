"""Evaluations to a good answer, with every evaluation counted. See docs/protocol.md.

``python -m benchmarks.count --out DIR`` runs it all, and ``run("sir", "good", seed=3)`` one run.
"""

from benchmarks.count.runs import Outcome, run
from benchmarks.count.sets import SETS, get
from benchmarks.count.task import Task

__all__ = ["SETS", "Outcome", "Task", "get", "run"]
