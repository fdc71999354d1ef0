"""Benchmark problems: ``p = get("sir")`` gives ``p(x)``, ``p.bounds``, ``p.grid``, ``p.target``."""

from mmfbo.problems._catalog import get, names
from mmfbo.problems._emulator import emulate
from mmfbo.problems._problem import Problem

__all__ = ["Problem", "emulate", "get", "names"]
