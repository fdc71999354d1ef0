"""The checkpoint's SQLite file: its tables and what they hold.

The format is described in docs/checkpoint.md.
"""

from __future__ import annotations

import contextlib
import json
import pathlib
import sqlite3
import zlib
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array
from mmfbo._campaign.database import APPLICATION_ID, absolute, damaged, foreign, opened

__all__ = ["Store", "absolute", "damaged", "holds_run", "transaction"]

VERSION = 2

_TABLES = (
    "CREATE TABLE items (name TEXT PRIMARY KEY, value BLOB NOT NULL, crc INTEGER NOT NULL)",
    "CREATE TABLE evaluations "
    "(id INTEGER PRIMARY KEY, x BLOB NOT NULL, y BLOB, note TEXT, crc INTEGER NOT NULL)",
)
# Version 2 adds these columns to the evaluations. A NULL adds nothing to a row's checksum.
_ADDED = ("imag", "asked", "samples")


class Row(NamedTuple):
    """One stored evaluation."""

    x: Array
    y: Array | None
    note: str | None
    imag: Array | None
    asked: Array | None
    samples: Array | None


def _bytes(array: Array) -> bytes:
    return array.astype("<f8", copy=False).tobytes()


def _checksum(*fields: bytes | None) -> int:
    crc = 0
    for field in fields:
        crc = zlib.crc32(field or b"", crc)
    return crc


class Store:
    """One open transaction on the file."""

    def __init__(self, connection: sqlite3.Connection, path: pathlib.Path) -> None:
        self._connection, self._sql, self.path = connection, connection.execute, path
        self.empty = self._sql("SELECT count(*) FROM sqlite_master").fetchone()[0] == 0
        self._version = 1 if self.empty else _check_header(connection, path)

    def verify(self) -> None:
        """Check the structure of the whole file."""
        verdict = self._sql("PRAGMA integrity_check(1)").fetchone()[0]
        if verdict != "ok":
            raise damaged(self.path, " ".join(verdict.split()))

    def reset(self) -> None:
        """Make this a checkpoint that holds nothing."""
        if self.empty:
            self._sql(f"PRAGMA application_id = {APPLICATION_ID}")
            for table in _TABLES:
                self._sql(table)
        self._sql("DELETE FROM items")
        self._sql("DELETE FROM evaluations")

    def upgrade(self) -> None:
        """Bring the tables to the present version. Call it before a write, and never to read."""
        if self._version < VERSION:
            for column in _ADDED:
                self._sql(f"ALTER TABLE evaluations ADD COLUMN {column} BLOB")
            self._sql(f"PRAGMA user_version = {VERSION}")
            self._version = VERSION

    def _get(self, name: str) -> bytes:
        row = self._sql("SELECT value, crc FROM items WHERE name = ?", (name,)).fetchone()
        if row is None or not isinstance(row[0], bytes) or zlib.crc32(row[0]) != row[1]:
            raise damaged(self.path, f"its {name} is missing or fails its checksum")
        return row[0]

    def has(self, name: str) -> bool:
        """Return whether there is such an item."""
        return self._sql("SELECT 1 FROM items WHERE name = ?", (name,)).fetchone() is not None

    def copy_to(self, path: pathlib.Path) -> None:
        """Write the whole file anew at another path."""
        with contextlib.closing(sqlite3.connect(path)) as other:
            self._connection.backup(other)

    def get_json(self, name: str) -> Any:
        """Return a stored JSON document."""
        return json.loads(self._get(name))

    def get_array(self, name: str) -> Array:
        """Return a stored array, flat."""
        return np.frombuffer(self._get(name), "<f8").astype(np.float64)

    def put(self, name: str, value: Array | dict[str, Any]) -> None:
        """Store an array or a JSON document."""
        data = json.dumps(value).encode() if isinstance(value, dict) else _bytes(value)
        self._sql("INSERT OR REPLACE INTO items VALUES (?, ?, ?)", (name, data, zlib.crc32(data)))

    def drop(self, prefix: str) -> None:
        """Delete the items whose names begin so."""
        self._sql("DELETE FROM items WHERE substr(name, 1, ?) = ?", (len(prefix), prefix))

    def append(self, index: int, row: Row) -> None:
        """Store the evaluation with the given place in the history."""
        x, y, *added = (None if a is None else _bytes(a) for a in (row.x, row.y, *row[3:]))
        crc = _checksum(x, y, None if row.note is None else row.note.encode(), *added)
        self._sql(
            "INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (index, x, y, row.note, crc, *added),
        )

    def rewrite(self, index: int, row: Row) -> None:
        """Store an evaluation in place of itself."""
        self._sql("DELETE FROM evaluations WHERE id = ?", (index,))
        self.append(index, row)

    def evaluation(self, index: int) -> Row:
        """Return one evaluation."""
        with contextlib.closing(self.evaluations(index, index + 1)) as rows:
            return next(rows)

    def evaluations(self, start: int, stop: int) -> Generator[Row]:
        """Yield each evaluation from `start`; `stop` is the count."""
        columns = ", ".join(_ADDED if self._version > 1 else ["NULL"] * len(_ADDED))
        query = (
            f"SELECT id, crc, x, y, CAST(note AS BLOB), {columns} FROM evaluations "
            "WHERE id >= ? ORDER BY id"
        )
        expected = start
        with contextlib.closing(self._sql(query, (start,))) as rows:
            for index, crc, *fields in rows:
                x, y, note, *added = fields
                typed = x is not None and all(isinstance(field, bytes | None) for field in fields)
                if index != expected or not typed or _checksum(*fields) != crc:
                    raise damaged(
                        self.path, f"evaluation {expected} is missing or fails its checksum"
                    )
                y, *added = (None if a is None else np.frombuffer(a, "<f8") for a in (y, *added))
                yield Row(
                    np.frombuffer(x, "<f8"), y, None if note is None else note.decode(), *added
                )
                expected += 1
        if expected != stop:
            raise damaged(self.path, f"it holds {expected} evaluations and should hold {stop}")


def _check_header(connection: sqlite3.Connection, path: pathlib.Path) -> int:
    """Return the version of a file that this code can read."""
    if connection.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise foreign(path)
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > VERSION:
        raise ValueError(
            f"the checkpoint {path} has format version {version}, newer than the version "
            f"{VERSION} that this mmfbo reads; it was left as it is, so upgrade mmfbo"
        )
    if version < 1:
        raise damaged(path, f"its format version is {version}")
    return int(version)


@contextlib.contextmanager
def transaction(path: pathlib.Path, *, write: bool, create: bool = False) -> Iterator[Store]:
    """Yield the file under a lock. Changes are kept only if the block ends without an error."""
    with opened(path, write=write, create=create) as connection:
        yield Store(connection, path)


def holds_run(path: Any) -> bool:
    """Return whether a run is stored at `path`. A kill during the first write leaves none."""
    if not absolute(path).exists():
        return False
    with transaction(absolute(path), write=False) as store:
        return not store.empty
