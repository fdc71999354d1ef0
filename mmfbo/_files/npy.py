"""A curve from a NumPy .npy file. Nothing in it is ever unpickled."""

from __future__ import annotations

import io
import math
import tokenize
import warnings

import numpy as np

from mmfbo._files.columns import Columns
from mmfbo._files.options import Options
from mmfbo._files.points import Points, Values
from mmfbo._files.traces import chosen_points

MAGIC = b"\x93NUMPY"


def read_npy(data: bytes, options: Options) -> Points:
    """Return the points of a vector, a table or a structured array. A row counts as a line."""
    options.refuse("a .npy file", "separator", "decimal", "encoding", "sheet", "sweep")
    array = _load(data)
    names = list(array.dtype.names or ())
    if array.ndim not in ((1,) if names else (1, 2)):
        raise ValueError(f"the array has shape {array.shape}; save a grid and values as columns")
    if not names and array.dtype.kind not in "iufc":
        raise ValueError(f"the array holds {array.dtype}, not numbers")
    columns = [array[name] for name in names] or _columns(array)
    numeric = [i for i, c in enumerate(columns) if c.dtype.kind in "iufc" and c.ndim == 1]
    if not numeric:
        raise ValueError("no field of the array holds one number a row")
    labels = [i for i in range(len(names)) if i not in numeric]
    first, last = options.lines or (1, None)
    columns = [column[first - 1 : last] for column in columns]
    lines = np.arange(len(columns[0]), dtype=float) + first
    return chosen_points(
        columns, Columns(numeric, labels, [names] if names else []), lines, options
    )


def _load(data: bytes) -> Values:
    """Return a view of the data, so that a header which promises terabytes allocates nothing."""
    file, npy = io.BytesIO(data), np.lib.format
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about files from Python 2
            old = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError):
        raise ValueError("the header of the .npy file is damaged") from None
    shape, fortran_order, dtype = header
    if dtype.hasobject:
        raise ValueError("the array holds pickled objects, which are never loaded; save numbers")
    size = math.prod(shape)
    if size < 1 or min(shape, default=1) < 1 or not dtype.itemsize:
        raise ValueError("there is no data")
    if size * dtype.itemsize != len(data) - file.tell():
        raise ValueError(f"the .npy file is cut short, or holds more than its array of {shape}")
    flat = np.frombuffer(data, dtype, size, file.tell())
    return flat.reshape(shape, order="F" if fortran_order else "C")


def _columns(array: Values) -> list[Values]:
    """Return the columns, or the rows of an array that was saved like ``[t, y]``."""
    if array.ndim == 1 or 1 in array.shape:
        return [array.ravel()]
    if len(array) >= array.shape[1]:
        return list(array.T)
    # Two values always run one way, so they are no sign of a grid.
    down, along = len(array) > 2 and _runs_one_way(array[:, 0]), _runs_one_way(array[0])
    if down == along and len(array) > 2:
        raise ValueError(
            f"it is not clear whether the grid is a row or a column of shape {array.shape}; "
            "save the grid and the values alone"
        )
    return list(array.T if down else array)


def _runs_one_way(values: Values) -> bool:
    real = values.real
    return bool((real[1:] > real[:-1]).all() or (real[1:] < real[:-1]).all())
