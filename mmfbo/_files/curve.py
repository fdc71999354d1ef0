"""Read one curve from a file, put it in order and resample it."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmfbo._base.arrays import Array
from mmfbo._base.replicates import is_one_sweep, lists_the_same
from mmfbo._files import npy, qucs, spice_print, spice_raw, touchstone, workbook
from mmfbo._files.delimited import read_delimited
from mmfbo._files.dialect import Ambiguous
from mmfbo._files.foreign import refuse_foreign
from mmfbo._files.options import Options
from mmfbo._files.points import Points, Values, ascending, require_cover, without_grid
from mmfbo._files.spelling import spelling, text_option
from mmfbo._files.text import decode, read_bytes


class Loaded(NamedTuple):
    """A curve, and how the file's own grid ran."""

    grid: Array
    values: Values
    order: Literal["ascending", "descending", "absent", "listed"]  # The last is for replicates.


def read_curve(
    path: str | os.PathLike[str],
    *,
    column: int | str | tuple[int | str, int | str] | None = None,
    grid_column: int | str | None = None,
    grid: ArrayLike | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    lines: Sequence[int] | None = None,
    gaps: bool = False,
    sort: bool = False,
    sheet: str | None = None,
    pair: str | None = None,
    sweep: int | str | None = None,
    replicates: bool = False,
) -> tuple[Array, Values]:
    """Read a curve from delimited text, a simulator's output, a workbook or a ``.npy`` file.

    The preamble, footer, separator, decimal mark and encoding are detected. Where a file can be
    read in two ways, the error gives the line and the option that settles it.

    Parameters
    ----------
    path : str or path-like
        A file of at most 256 MB, with one point on each line or row.
    column : int or str, or a pair of them, optional
        The column of values, by its place in the file (the first is 0) or its name in the header.
        Needed when there are several. A pair is the two parts of a complex value, which their
        names or `pair` describe. In a Touchstone file, a name like ``"S21"`` gives complex values
        on a grid in Hz. In the output of SPICE or Qucs, it is a trace's name, like ``"v(out)"``.
    grid_column : int or str or False, optional
        The column of the grid; by default the first. With False, or one column, the file has no
        grid of its own: it takes `grid`, whose length must match, or else 0, 1, 2, ...
    grid : array_like, shape (T,), optional
        Interpolate linearly onto these points, which must lie within the file's range.
    separator : str, optional
        The character between cells. ``" "`` stands for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then group thousands.
    encoding : str, optional
        Needed only to pick a column by a name that is written in a legacy code page.
    lines : (int, int), optional
        Read only from the first of these lines to the second, counted from 1 as in an editor.
    gaps : bool, default False
        Return NaN for an empty or NaN value, instead of raising. Gaps are not interpolated over.
    sort : bool, default False
        Sort a grid that is out of order and average its repeated points, instead of raising.
    sheet : str, optional
        The sheet of a workbook, needed when several hold numbers.
    pair : {"re,im", "mag,deg", "mag,rad", "db,deg", "db,rad"}, optional
        What the two columns of `column` are, where their names do not say. A minus, as in
        ``"re,-im"``, says that the second is negated. Unnamed columns are ``"re,im"`` by default.
    sweep : int or str, optional
        Which sweep to read from the output of SPICE or Qucs, if several have the trace: its
        number from 1, or the start of its analysis's name, like ``"ac"`` or ``"tran"``.
    replicates : bool, default False
        Keep every row of a grid that repeats or is out of order, as it stands, instead of raising.
        Only a fit, such as ``loss="squares"``, takes such a grid.

    Returns
    -------
    grid : ndarray, shape (T,)
        Ascending unless it holds `replicates`, or a copy of `grid` if that was given.
    values : ndarray, shape (T,)
        Complex if the file's are, or if `column` is a pair.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or too large, or does not cover `grid`.
    ImportError
        If the file needs scikit-rf or openpyxl, and that library is missing.
    """
    options = Options(
        column, grid_column, separator, decimal, encoding, lines, sheet, gaps, sort, pair, sweep,
        replicates,
    )  # fmt: skip
    return load_curve(path, options, grid)[:2]


def load_curve(
    path: str | os.PathLike[str],
    options: Options,
    grid: ArrayLike | None = None,
    *,
    resample: bool = True,
) -> Loaded:
    """Do the work of `read_curve`.

    Without `resample`, a file keeps a grid of its own, repeated points included, and `grid` serves
    only a file that has none.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a file name, not {type(path).__name__}")
    wanted = None if grid is None else _check_grid(grid)
    try:
        # Numbers near the largest float may overflow to infinity, which is a value like any other.
        with np.errstate(all="ignore"):
            found = _read(path, options)
            if found.grid is None and (wanted is None or len(wanted) != len(found.values)):
                found = found._replace(grid=found.implied)
            lines, own, values, _ = _checked(found, gaps=options.gaps)
            if own is None:
                return Loaded(*without_grid(values, wanted), "absent")
            if _is_taken_as_listed(own, wanted, options):
                return Loaded(own.copy() if wanted is None else wanted, values.copy(), "listed")
            points, values = ascending(lines, own, values, sort=options.sort, repeats=not resample)
            if wanted is not None and resample:
                require_cover(points, wanted)
                points, values = wanted, np.interp(wanted, points, values)
        return Loaded(points, values, "descending" if own[0] > own[-1] else "ascending")
    except ValueError as error:
        joint = ", " if str(error).startswith(("line ", "sheet '")) else ": "
        kind = Ambiguous if isinstance(error, Ambiguous) else ValueError
        raise kind(f"{os.fspath(path)}{joint}{error}") from None


def _is_taken_as_listed(own: Array, wanted: Array | None, options: Options) -> bool:
    """Return whether a file's rows are replicates to keep. A constant column is no grid."""
    if options.sort or not options.replicates or is_one_sweep(own):
        return False
    return bool(np.ptp(own) > 0) if wanted is None else lists_the_same(own, wanted)


def _read(path: str | os.PathLike[str], options: Options) -> Points:
    """Return a file's points. Its content tells its format, whatever its name."""
    data = read_bytes(path)
    if data.startswith(npy.MAGIC):
        return npy.read_npy(data, options)
    if data.startswith(workbook.MAGIC):
        return workbook.read_workbook(data, options)
    if spice_raw.is_raw(data):
        return spice_raw.read_raw(data, options)
    options.refuse("a text file", "sheet")
    # Digits are the same in every legacy code page, so a wrong guess garbles only names.
    text = decode(data, options.encoding, fallback="cp1252")
    del data
    refuse_foreign(text)
    if qucs.is_dataset(text):
        return qucs.read_dataset(text, options)
    if spice_print.is_printed(text):
        return _read_printed(text, options)
    options.refuse("this file, which is no output of SPICE or Qucs", "sweep")
    name = os.fsdecode(path)
    if not touchstone.is_touchstone(name, text):
        return read_delimited(text, options)
    if touchstone.names_a_parameter(options.column):
        return touchstone.read_touchstone(name, text, options)
    try:
        if isinstance(options.column, tuple) and not options.pair:
            touchstone.require_cartesian(text)
            options = dataclasses.replace(options, pair="re,im")
        return read_delimited(text, options)
    except ValueError as error:
        raise type(error)(f"{error}; {touchstone.hint()}") from None


def _read_printed(text: str, options: Options) -> Points:
    """Read ngspice's tables by name, or as other text if the options count cells or lines."""
    by_name = len(options.names) == len(options.keys)
    if by_name and not (options.lines or options.separator or options.decimal):
        return spice_print.read_printed(text, options)
    options.refuse("a table that is read by its cells or lines", "sweep")
    if options.grid_column is None and spice_print.has_scale(text):
        options = dataclasses.replace(options, grid_column=1)
    try:
        return read_delimited(text, options)
    except ValueError as error:
        hint = f"a trace's name alone, like {text_option('column', 'v(out)')}, reads all its pages"
        raise type(error)(f"{error}; {hint}") from None


def _checked(points: Points, *, gaps: bool) -> Points:
    if points.grid is not None and (wrong := ~np.isfinite(points.grid)).any():
        raise ValueError(f"line {points.lines[wrong.argmax()]:.0f}: the grid is not finite")
    if not gaps and (wrong := np.isnan(points.values)).any():
        raise ValueError(
            f"line {points.lines[wrong.argmax()]:.0f}: the value is NaN; "
            f"fill it in, or {spelling().keep_gap}"
        )
    return points


def _check_grid(grid: ArrayLike) -> Array:
    points = np.asarray(grid)
    if points.dtype.kind not in "iuf" or points.ndim != 1 or not points.size:
        raise ValueError(
            f"grid must be a 1-D array of real numbers, not {points.dtype} of shape {points.shape}"
        )
    if not np.isfinite(points).all():
        raise ValueError("grid must be finite, but it holds NaN or infinity")
    return points.astype(float)
