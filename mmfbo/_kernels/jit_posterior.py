"""Frozen models that earlier releases pickled name their type in this module."""

from mmfbo._kernels.numba.posterior import Frozen

__all__ = ["Frozen"]
