"""Runs, stores and tabulates each (problem, start, method, seed). See docs/protocol.md.

``python -m benchmarks count --out DIR`` makes every run, and ``run("sir", "good", seed=3)`` one.
"""

from benchmarks.harness.runs import Outcome, run

__all__ = ["Outcome", "run"]
