"""Choose the columns of the grid and of the values, by place or by name."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

from mmfbo._files.dialect import Ambiguous, quoted
from mmfbo._files.spelling import option, spelling

Key = int | str
Choice = Key | tuple[Key, Key]  # a pair is a real and an imaginary part

_COUNTERS = {"", "#", "index", "idx", "id", "no", "no.", "nr", "nr.", "row", "unnamed: 0"}
# A name may follow a label such as "Data:", and precede its unit. Words that often stand on either
# axis, such as voltage or temperature, are in neither list.
_NAME = r"(?:.{{0,40}}[:=]\s*)?(?:{})(?:[ _-]?(?:axis|data|values?))?(?:\s*[(\[/_].*)?"
_OF_A_GRID = re.compile(
    _NAME.format("x|t|time|f|freq\\.?|frequency|wavelength|wavenumber|lambda"), re.IGNORECASE
)
_OF_VALUES = re.compile(
    _NAME.format(
        "y|values?|signal|response|output|intensity|counts|gain|s[0-9]{2}|absorbance|absorption|"
        "transmittance|transmission|reflectance|reflection"
    ),
    re.IGNORECASE,
)
_OF_AN_ANGLE = re.compile(r"(?<![a-z])(?:phase|ang|deg|rad\b|arg\b|ph\(|vp\()|°", re.IGNORECASE)
_OF_A_PART = re.compile(r"(?<![a-z])(?:im|quadrature|out.of.phase)", re.IGNORECASE)


class Typed(str):
    """A whole number from a command line, where no quotes tell a place from a name."""


@dataclass(frozen=True)
class Columns:
    """What a table's columns hold. They count from 0."""

    numeric: list[int]  # those that hold numbers
    labels: list[int]  # those that hold text
    headers: list[list[str]]  # rows of names or units above the data, nearest first
    even: frozenset[int] = frozenset()  # those whose first values rise or fall in equal steps

    def describe(self) -> str:
        """List the numeric columns, for a message."""
        shown = [f"{i} {quoted(name)}" if (name := self._name(i)) else str(i) for i in self.numeric]
        return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")

    def _name(self, column: int) -> str:
        return self.headers[-1][column] if self.headers else ""

    def choose(self, grid: Key | None, values: Choice | None) -> tuple[int | None, list[int]]:
        """Return the grid's column, or None if there is none, and the one or two of the values.

        A `grid` of False says that there is none.
        """
        keys = values if isinstance(values, tuple) else () if values is None else (values,)
        ys = [self._find("column", key) for key in keys]
        if len(ys) == 2:
            self._check_parts(*ys)
        if grid is None:
            x = self._usual_grid(ys)
        else:
            x = None if grid is False else self._find("grid_column", grid)
        others = [i for i in self.numeric if i != x]
        if x in ys or not others:
            raise Ambiguous(
                f"column {x} cannot be both the grid and the values; "
                f"the columns of numbers are {self.describe()}"
            )
        if not ys and len(others) > 1:
            raise Ambiguous(
                f"there are {len(others)} columns of values; pick one with {option('column')}, by "
                f"number or name, from {self.describe()}"
                + ("" if x is None else f" ({x} is the grid)")
            )
        return x, ys or others

    def _usual_grid(self, ys: list[int]) -> int | None:
        if len(self.numeric) == max(len(ys), 1) and not self.labels:
            return None
        x, *rest = self.numeric
        counter = bool(self.headers) and self._name(x).casefold() in _COUNTERS and len(rest) > 1
        swapped = any(
            self._is_likelier_grid(i, x, names)
            for names in self.headers
            for i in rest
            if i not in ys
        )
        if x in ys or counter or swapped or any(i < x for i in self.labels):
            raise Ambiguous(
                f"it is not clear which column is the grid; pick it with {option('grid_column')} "
                f"from {self.describe()}, or pass {spelling().no_grid} if none is"
            )
        return x

    def _is_likelier_grid(self, other: int, first: int, names: list[str]) -> bool:
        """Whether a column is named like a grid, while the first is named or spaced unlike one."""
        if not _OF_A_GRID.fullmatch(names[other]) or _OF_A_GRID.fullmatch(names[first]):
            return False
        return bool(_OF_VALUES.fullmatch(names[first])) or self.even & {first, other} == {other}

    def _check_parts(self, real: int, imaginary: int) -> None:
        if real == imaginary:
            raise Ambiguous(f"column {real} cannot be both the real and the imaginary part")
        for name in (names[imaginary] for names in self.headers):
            if _OF_AN_ANGLE.search(name) and not _OF_A_PART.search(name):
                raise Ambiguous(
                    f"a pair of columns is a real and an imaginary part, but {quoted(name)} is an "
                    "angle; export those parts, or pick the magnitude alone with "
                    + option("column")
                )

    def _find(self, name: str, key: Key) -> int:
        if isinstance(key, Typed):
            found = self._named(key, fold=False) | self._placed(int(key))
            if len(found) > 1:
                raise Ambiguous(
                    f"{option(name, key)} is ambiguous: it is the place of one column and the name "
                    f"of another, among {self.describe()}; write name:{key} or place:{key}"
                )
        elif isinstance(key, str):
            found = self._named(key, fold=False) or self._named(key, fold=True)
        else:
            found = self._placed(key)
        if len(found) == 1:
            return found.pop()
        trouble = "names several columns" if found else "is not a column of numbers"
        shown = key if isinstance(key, Typed) else repr(key)
        message = f"{option(name, shown)} {trouble}; pick one of {self.describe()}"
        if not all(cell.isascii() for names in self.headers for cell in names):
            message += f"; if these names look garbled, pass {option('encoding')}"
        raise Ambiguous(message)

    def _placed(self, place: int) -> set[int]:
        return {self.numeric[-1] + 1 + place if place < 0 else place} & set(self.numeric)

    def _named(self, name: str, *, fold: bool) -> set[int]:
        wanted = plain_name(name, fold=fold)
        rows = self.headers
        return {i for row in rows for i in self.numeric if plain_name(row[i], fold=fold) == wanted}


def plain_name(name: str, *, fold: bool = True) -> str:
    """Return a name without the differences that a reader would not see, or with `fold` mind."""
    name = " ".join(unicodedata.normalize("NFKC", name).split())
    return name.casefold() if fold else name
