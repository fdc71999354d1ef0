"""Choose the columns of the grid and of the values, by place or by name."""

from __future__ import annotations

import itertools
import re
import unicodedata
from dataclasses import dataclass, field

from mmfbo._files.dialect import Ambiguous, is_quantity, listed, quoted
from mmfbo._files.spelling import option, spelling

Key = int | str

FIRST_ROWS = 20  # that show how a column runs

# These are never a grid beside two other columns.
_ROW_NUMBERS = {"", "#", "index", "idx", "id", "no", "no.", "nr", "nr.", "row", "unnamed: 0"}
UNNAMED = "(row)"  # stands for the name of an index that the header leaves out
# These are a grid only where no other column could be one.
_OF_A_COUNTER = re.compile(
    r"(?:(?:data|meas\w*\.?)[ _]?)?"
    r"(?:#|№|n[°º]|points?|pts?|pnt|samples?|seq|sequence|index|idx|id|no|nr|num|number|row|"
    r"\(row\)|counter|record|rec|reading|item|obs|unnamed: 0)\.?"
    r"(?:[ _]?(?:#|no\.?|nr\.?|num|number|index|id|\(#?\)|\[#?\]))?",
    re.IGNORECASE,
)
# A name may follow a label such as "Data:", and precede its unit. Words that often stand on either
# axis, such as voltage or temperature, are in neither list.
_NAME = r"(?:.{{0,40}}[:=]\s*)?(?:{})(?:[ _-]?(?:axis|data|values?))?(?:\s*[(\[/_].*)?"
_OF_A_GRID = re.compile(
    _NAME.format(
        r"x[0-9]?|t|(?:elapsed |test |total )?time|f(?!\([xt]\))|freq\.?|frequency|wavelength|"
        r"wavenumber|lambda|zeit|temps|frequenz|wellenlänge|2[ -]?(?:theta|θ)|[nµμ]m|[kmg]?hz"
    ),
    re.IGNORECASE,
)
_OF_VALUES = re.compile(
    _NAME.format(
        "y[0-9]?|values?|signal|response|output|intensity|counts|gain|s[0-9]{2}|absorbance|absorption|"
        r"transmittance|transmission|reflectance|reflection|abs|mag|magnitude|db|\w{1,3}\([xt]\)"
    ),
    re.IGNORECASE,
)


class Typed(str):
    """A whole number from a command line, where no quotes tell a place from a name."""


@dataclass(frozen=True)
class Columns:
    """What a table's columns hold. They count from 0."""

    numeric: list[int]  # those that hold numbers
    labels: list[int]  # those that hold text
    headers: list[list[str]]  # rows of names or units above the data, nearest first
    starts: dict[int, list[float]] = field(default_factory=dict)  # the first values of each
    clocks: frozenset[int] = frozenset()  # those of `numeric` that hold times like 0:17:24
    unread: dict[int, str] = field(default_factory=dict)  # a cell of each that is like 4k7, or NaN
    unmatched: tuple[str, ...] = ()  # lines just above the data that have not one name a column

    def describe(self) -> str:
        """List the numeric columns, for a message."""
        shown = [f"{i} {quoted(name)}" if (name := self._name(i)) else str(i) for i in self.numeric]
        return listed(shown)

    def _name(self, column: int) -> str:
        return self.headers[-1][column] if self.headers else ""

    def names(self, column: int) -> list[str]:
        """Return what the header says of a column, nearest row first."""
        return [row[column] for row in self.headers]

    def is_counter(self, column: int) -> bool:
        """Whether a column is named like the number of a row, and could be one."""
        values = self.starts.get(column, [])
        names = self.names(column)
        if not names and counts(values):
            wordy = (words for words in map(str.split, self.unmatched) if len(words) > 2)
            names = [words[0] for words in wordy if words[0] != "#"]
        named = any(map(_OF_A_COUNTER.fullmatch, names)) and all(map(float.is_integer, values))
        return named or self._is_row_number(column)

    def _is_row_number(self, column: int) -> bool:
        return bool(self.headers) and self._name(column).casefold() in _ROW_NUMBERS

    def _is_named_grid(self, column: int) -> bool:
        return any(map(_OF_A_GRID.fullmatch, self.names(column)))

    def _steps(self, column: int) -> list[float]:
        return [b - a for a, b in itertools.pairwise(self.starts.get(column, []))]

    def _is_even(self, column: int) -> bool:
        steps = self._steps(column)
        return len(steps) > 1 and all(abs(step - steps[0]) < 1e-3 * abs(steps[0]) for step in steps)

    def _runs_one_way(self, column: int) -> bool:
        return len({step > 0 for step in self._steps(column) if step}) == 1

    def choose(self, grid: Key | None, keys: tuple[Key, ...]) -> tuple[int | None, list[int]]:
        """Return the grid's column, or None if there is none, and the one or two of the values.

        A `grid` of False says that there is none.
        """
        ys = [self._find("column", key) for key in keys]
        if len(ys) > len(set(ys)):
            raise Ambiguous(f"column {ys[0]} cannot be both the real and the imaginary part")
        if grid is None:
            x = self._usual_grid(ys, by_place=any(type(key) is not str for key in keys))
        else:
            x = None if grid is False else self._find("grid_column", grid)
        others = [i for i in self.numeric if i != x]
        others = [i for i in others if i not in self.clocks] or others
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
        passed = [
            i for i, cell in self.unread.items() if (x or 0) <= i < others[0] and is_quantity(cell)
        ]
        if passed and not ys:
            raise Ambiguous(
                f"{self._describe_unread(passed[0])}; mend it, or pick the values with "
                f"{option('column')} from {self.describe()}"
            )
        return x, ys or others

    def _describe_unread(self, column: int) -> str:
        return f"column {column} has {quoted(self.unread[column])} where a plain number is needed"

    def _usual_grid(self, ys: list[int], *, by_place: bool) -> int | None:
        if len(self.numeric) == max(len(ys), 1) and not self.labels:
            return None
        x, *rest = self.numeric
        spare = [i for i in rest if i not in ys]
        # Under "y x", the values are asked for as column 1 by habit, but as "x" on purpose.
        swapped = any(map(self._is_named_grid, ys)) and any(
            map(_OF_VALUES.fullmatch, self.names(x))
        )
        lost = [i for i in self.unread if i < x and not self._is_named_grid(x)]
        if (
            x in ys
            or lost
            or (by_place and swapped)
            or any(i < x for i in self.labels)
            or (not ys and self.clocks == set(rest) and not self._is_named_grid(x))
            or (len(rest) > 1 and self._counts_beside_a_grid(x, spare))
            or any(self._is_likelier_grid(i, x, names) for names in self.headers for i in spare)
        ):
            raise Ambiguous(
                (f"{self._describe_unread(lost[0])}, so " if lost else "")
                + f"it is not clear which column is the grid; pick it with {option('grid_column')} "
                f"from {self.describe()}, or pass {spelling().no_grid} if none is"
            )
        return x

    def _counts_beside_a_grid(self, first: int, spare: list[int]) -> bool:
        """Whether the first column only numbers the rows, while a spare one may be the grid."""
        if self._is_row_number(first):
            return True
        signs = [(self._is_named_grid(i), self._runs_one_way(i)) for i in spare]
        if self.is_counter(first):
            return any(map(any, signs))
        unknown = counts(self.starts.get(first, [])) and not self._is_named_grid(first)
        return unknown and any(map(all, signs))

    def _is_likelier_grid(self, other: int, first: int, names: list[str]) -> bool:
        """Whether a column is named like a grid, while the first is named or spaced unlike one."""
        if not _OF_A_GRID.fullmatch(names[other]) or _OF_A_GRID.fullmatch(names[first]):
            return False
        uneven = self._is_even(other) and not self._is_even(first)
        return uneven or bool(_OF_VALUES.fullmatch(names[first]))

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


def counts(values: list[float]) -> bool:
    """Whether values go up in ones from 0 or 1."""
    return len(values) > 1 and any(
        values == list(range(start, start + len(values))) for start in (0, 1)
    )


def plain_name(name: str, *, fold: bool = True) -> str:
    """Return a name without the differences that a reader would not see, or with `fold` mind."""
    name = " ".join(unicodedata.normalize("NFKC", name).split())
    return name.casefold() if fold else name
