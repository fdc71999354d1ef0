"""A run's curves and measures, read from the files that hold them."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmfbo._cli.config import Config
from mmfbo._cli.config.curves import Told
from mmfbo._files.dialect import Ambiguous
from mmfbo._files.measures import read_measures

_MOST_LISTED = 12


class Absence(NamedTuple):
    """A measure that its file does not mention, with what the file has instead."""

    name: str
    path: Path
    others: list[str]

    @property
    def likely(self) -> str | None:
        """The name in the file that it may be a misspelling of."""
        by_case = {other.lower(): other for other in self.others}
        close = difflib.get_close_matches(self.name.lower(), by_case, n=1)
        return by_case[close[0]] if close else None

    def __str__(self) -> str:
        if likely := self.likely:
            hint = f"did you mean {likely!r}?"
        elif self.others:
            hint = f"its other names are {', '.join(self.others[:_MOST_LISTED])}."
        else:
            hint = f"it needs a line like `{self.name} = 1.5`, or JSON."
        return f"the measure {self.name} does not appear in {self.path}; {hint}"


def measures_in(config: Config, files: Mapping[str, Path]) -> tuple[dict[str, Told], list[Absence]]:
    """Return the measures that have `files`, NaN if failed or absent, and the unexpected absences.

    Each file is read once.
    """
    told, absences, measures = {}, [], config.measures
    for path in dict.fromkeys(files[name] for name in measures if name in files):
        own = {name: measure for name, measure in measures.items() if files.get(name) == path}
        found = read_measures(path, {name: measure.unit for name, measure in own.items()})
        others = [name for name in found.others if name not in measures]
        for name, measure in own.items():
            try:
                told[name] = measure.of(found.values.get(name, math.nan))
            except Ambiguous as error:
                raise Ambiguous(f"{path}: {error}") from None
            if name not in found.values and not measure.may_be_absent:
                absences.append(Absence(name, path, others))
    return told, absences


def without_value(config: Config, told: Mapping[str, Told]) -> list[str]:
    """Return the measures that failed, or were absent."""
    return [name for name in config.measures if np.isnan(told[name]).all()]
