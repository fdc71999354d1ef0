"""Runs on disk, one JSON file each, so that an interrupted study loses no finished run.

<out>/<problem>/problem.json
<out>/<problem>/budget50-noise0.0/<method>/method.json
<out>/<problem>/budget50-noise0.0/<method>/<seed>.json
"""

from __future__ import annotations

import dataclasses
import json
import os
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote

import numpy as np

from mmfbo.experiments._trial import Run, residual

if TYPE_CHECKING:
    from mmfbo.problems import Problem

_FORMAT = 1


class Case(NamedTuple):
    """A problem, by name, at one budget and one level of noise."""

    problem: str
    budget: int
    noise: float


class Folder:
    """An output folder. Several processes may add runs to it at once."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    def claim_problem(self, problem: Problem) -> None:
        """Note what the problem is, or refuse if the runs under its name are of another."""
        # Off centre, where symmetry cannot hide a change to the simulator.
        probe = np.linspace(0.37, 0.61, len(problem.bounds))
        now = {
            "bounds": np.asarray(problem.bounds, dtype=float),
            "grid": np.asarray(problem.grid, dtype=float),
            "target": np.asarray(problem.target, dtype=float),
            "simulator": residual(problem, probe) + problem.target,
        }
        file = self.path / _safe(problem.name) / "problem.json"
        if not (file.exists() and any(file.parent.glob("*/*/[0-9]*.json"))):
            _write(file, now)
            return
        before = _read(file)
        for key, value in now.items():
            if not _same(np.asarray(before.get(key, []), dtype=float), value):
                raise ValueError(
                    f"{file.parent} holds runs of a problem {problem.name!r} that differs in its "
                    f"{key}; use another folder or name, or delete that one"
                )

    def check_method(self, case: Case, name: str, settings: str) -> None:
        """Refuse if the runs under this method's name were made with other settings."""
        file = self._place(case, name) / "method.json"
        if file.exists() and self._files(case, name):
            before = _read(file).get("settings")
            if before != settings:
                raise ValueError(
                    f"{file.parent} holds runs of {before}, but {name!r} is now {settings}; "
                    "redo that method, give it another name, or use another folder"
                )

    def claim_method(self, case: Case, name: str, settings: str, *, redo: bool = False) -> None:
        """Note a method's settings, first dropping its runs if they are to be redone."""
        if redo:
            for file in self._files(case, name):
                file.unlink(missing_ok=True)
        self.check_method(case, name, settings)
        _write(self._place(case, name) / "method.json", {"settings": settings})

    def load(self, case: Case, name: str, seed: int) -> Run | None:
        """Return a stored run, or None if it has not been made."""
        file = self._place(case, name) / f"{seed}.json"
        if not file.exists():
            return None
        record = _read(file)
        try:
            values = [record[field.name] for field in dataclasses.fields(Run)]
        except KeyError as error:
            raise ValueError(f"{file} has no {error}; delete it to run it again") from None
        fields: list[Any] = [np.array(v, dtype=float) if isinstance(v, list) else v for v in values]
        return Run(*fields)

    def save(self, case: Case, name: str, run: Run) -> None:
        """Store a run, whole or not at all."""
        _write(self._place(case, name) / f"{run.seed}.json", dataclasses.asdict(run))

    def _place(self, case: Case, name: str) -> Path:
        conditions = f"budget{case.budget}-noise{case.noise}"
        return self.path / _safe(case.problem) / conditions / _safe(name)

    def _files(self, case: Case, name: str) -> list[Path]:
        return [file for file in self._place(case, name).glob("*.json") if file.stem.isdigit()]


def _safe(name: str) -> str:
    """Return a name as one component of a path, whatever it holds."""
    return quote(name, safe=" ").replace(".", "%2E")


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    # Not bit for bit: a study may resume on a machine that rounds differently.
    slack = 1e-9 * np.max(np.abs(b), initial=0.0, where=np.isfinite(b))
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-7, atol=slack, equal_nan=True)


def _read(file: Path) -> dict[str, Any]:
    try:
        record = json.loads(file.read_bytes())
    except ValueError as error:
        raise ValueError(f"{file} is damaged ({error}); delete it to make it again") from None
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        raise ValueError(f"{file} is not a study file of format {_FORMAT}; use another folder")
    return record


def _write(file: Path, record: dict[str, Any]) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as stream:
            json.dump({"format": _FORMAT, **record}, stream, default=lambda array: array.tolist())
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
