"""NIST's 27 reference data sets for nonlinear regression (StRD), each from both of its starts.

The files are not in the repository. They are NIST's own, named as ``Misra1a.dat`` is.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin

from benchmarks.problems.fits import Calibration
from benchmarks.problems.task import Unavailable
from mmfbo._base.arrays import Array

SPARE = 3  # NIST gives no bounds. Ours hold both starts and the answer, with this factor to spare.
HEADER_LINES = 60
PARAMETER = re.compile(r"^\s*b\d+ *= +(\S+) +(\S+) +(\S+) +(\S+) *$", re.MULTILINE)
SUM_OF_SQUARES = re.compile(r"Residual Sum of Squares: +(\S+)")


def _gauss(b, x):
    peaks = (b[k] * exp(-(((x - b[k + 1]) / b[k + 2]) ** 2)) for k in (2, 5))
    return b[0] * exp(-b[1] * x) + sum(peaks)


def _lanczos(b, x):
    return sum(b[k] * exp(-b[k + 1] * x) for k in (0, 2, 4))


def _cubics(b, x):
    return (b[0] + x * (b[1] + x * (b[2] + x * b[3]))) / (1 + x * (b[4] + x * (b[5] + x * b[6])))


def _enso(b, x):
    cycles = ((12, *b[1:3]), b[3:6], b[6:9])
    return b[0] + sum(c * cos(2 * pi * x / p) + s * sin(2 * pi * x / p) for p, c, s in cycles)


def _chwirut(b, x):
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _rise(b, x):
    return b[0] * (1 - exp(-b[1] * x))


MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "BoxBOD": _rise,
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": _enso,
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Gauss1": _gauss,
    "Gauss2": _gauss,
    "Gauss3": _gauss,
    "Hahn1": _cubics,
    "Kirby2": lambda b, x: (b[0] + b[1] * x + b[2] * x**2) / (1 + b[3] * x + b[4] * x**2),
    "Lanczos1": _lanczos,
    "Lanczos2": _lanczos,
    "Lanczos3": _lanczos,
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": _rise,
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "Thurber": _cubics,
}


@dataclass(frozen=True, eq=False)
class Reference:
    """One data set, with its certified answer. Calling it gives the model's curve."""

    name: str
    x: Array  # (T,), or (2, T) for Nelson's two predictors
    y: Array  # (T,)
    starts: Array  # (2, d)
    certified: Array  # (d,)
    stderr: Array  # (d,)
    sum_of_squares: float

    def __call__(self, b: Array) -> Array:
        with np.errstate(all="ignore"):
            return MODELS[self.name](b, self.x)

    @property
    def bounds(self) -> Array:
        """(d, 2) the box of the benchmark."""
        values = np.vstack([self.starts, self.certified])
        low, high = values.min(axis=0), values.max(axis=0)
        return np.c_[np.minimum(low / SPARE, low * SPARE), np.maximum(high / SPARE, high * SPARE)]


def load(name: str, folder: str | Path | None) -> Reference:
    """Read a data set from `folder`, or from its subfolder ``nist``."""
    if folder is None:
        raise Unavailable("it needs NIST's files; name their folder with --data")
    paths = [Path(folder, within, f"{name}.dat") for within in ("", "nist")]
    path = next(filter(Path.is_file, paths), None)
    if path is None:
        raise Unavailable(f"NIST's file of this name is not in {folder}")
    text = path.read_text()
    *starts, certified, stderr = np.array(PARAMETER.findall(text), dtype=float).T
    y, *x = np.loadtxt(path, skiprows=HEADER_LINES).T
    if name == "Nelson":
        y = np.log(y)  # NIST's model is of the logarithm.
    least = float(SUM_OF_SQUARES.search(text)[1])
    return Reference(name, np.squeeze(x), y, np.array(starts), certified, stderr, least)


def _build(name: str, start: int, folder: str | Path | None) -> Calibration:
    data = load(name, folder)
    return Calibration(
        simulate=data, bounds=data.bounds, target=data.y, x0=data.starts[start],
        best=data.certified, least=data.sum_of_squares,
    )  # fmt: skip


PROBLEMS = {f"{name}-{k + 1}": partial(_build, name, k) for name in MODELS for k in range(2)}
