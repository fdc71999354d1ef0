"""Curves from delimited text, as instruments and spreadsheets save it."""

from mmfbo._files.curve import read_curve

__all__ = ["read_curve"]
