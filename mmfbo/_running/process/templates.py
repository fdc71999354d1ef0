"""From a design to the simulator's input files and arguments."""

from __future__ import annotations

import codecs
import hashlib
import math
import os
import re
import shutil
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from mmfbo._base.arrays import Array
from mmfbo._base.suggest import suggest
from mmfbo._files.text import marked_encoding
from mmfbo._problem.corners import COLUMN, Corners
from mmfbo._problem.parameters import Choice, Integer, Parameter
from mmfbo._running.process.supervisor import RECEIPT, STDERR, STDOUT

# Doubled, because netlists, JSON and most languages have single braces of their own.
_PLACEHOLDER = re.compile(r"\{\{([^{}\n]+)\}\}")


class Recipe:
    """How to set up one run. Making it checks all that can be checked without running.

    `here` is the campaign's folder, and `files` are those in which a run leaves its curves. With
    `corners`, each x is a run: a design, and then its corner's key. `settings` fill further
    placeholders. `table` is where the campaign's file states all this. If the values that it
    `needs` are named, it may ignore the others, as a coarse model does.
    """

    def __init__(
        self,
        command: Sequence[str],
        templates: Sequence[Path],
        *,
        parameters: Mapping[str, Parameter],
        here: Path,
        files: Iterable[str],
        corners: Corners | None = None,
        settings: Mapping[str, object] | None = None,
        table: str = "simulator",
        needs: Collection[str] | None = None,
    ) -> None:
        self._settings, self._table = dict(settings or {}), table
        self._parameters, self._corners = parameters, corners
        # The placeholders that each corner fills in.
        self._at_corners = [{}] if corners is None else _placeholders_of(corners)
        self._here = here.absolute()
        self._templates = {path.name: path for path in templates}
        self._texts = {name: _read_template(path) for name, path in self._templates.items()}
        outputs = set(map(os.path.normpath, files))
        if len(self._templates) < len(templates) or self._templates.keys() & {
            *outputs,
            STDOUT,
            STDERR,
            RECEIPT,
        }:
            raise ValueError("each template needs a file name of its own, unlike any output's")
        self.outputs = [STDOUT, *outputs]
        self.environment = _environment()
        anchored = [self._anchor(word, outputs) for word in command]
        self._command = [path or word for path, word in zip(anchored, command, strict=True)]
        # The places of the words that are paths. Braces in those belong to a file's name.
        self._paths = {place for place, path in enumerate(anchored) if path}
        self._check_program(command[0])
        for corner in range(len(self._at_corners)):
            used = self._check_placeholders(corner)
        self._check_use(used, needs)

    def prepare(self, x: Array, folder: Path) -> list[str]:
        """Write a design's input files into its folder, and return its arguments."""
        corner = 0 if self._corners is None else int(self._corners.of_runs(x)[0])
        if corner < 0:
            raise ValueError(f"the corner of the run in {folder} is no longer stated; cancel it")
        values = self._values(x.tolist()[: len(self._parameters)], corner, folder)
        for name, (text, encoding) in self._texts.items():
            (folder / name).write_bytes(_fill(text, values).encode(encoding, _errors(encoding)))
            if os.access(self._templates[name], os.X_OK):
                (folder / name).chmod((folder / name).stat().st_mode | 0o100)
        command = [
            word if place in self._paths else _fill(word, values)
            for place, word in enumerate(self._command)
        ]
        if command[0] in self._templates:
            command[0] = str(folder.absolute() / command[0])
        return command

    def fingerprint(self, x: Array) -> bytes:
        """Return a digest that changes with anything the simulator would be given for x."""
        given = x.tolist(), list(self._parameters), self._command, self._texts
        text = ascii((*given, self._settings) if self._settings else given)
        return hashlib.sha256(text.encode()).hexdigest().encode()

    def _values(self, x: list[float], corner: int, folder: Path) -> dict[str, object]:
        values: dict[str, object] = {"here": self._here, "run": folder.absolute()}
        for (name, kind), value in zip(self._parameters.items(), x, strict=True):
            values[name] = int(value) if _is_whole(kind) else float(value)
        return values | self._settings | self._at_corners[corner]

    def _anchor(self, word: str, outputs: set[str]) -> str | None:
        """If a word names one of the campaign's files, return its name for a run's folder."""
        for name, path in self._templates.items():
            if os.path.normpath(word) == name or self._here / word == path.absolute():
                return name
        # A file such as out{{width}}.csv is left over from a trial of the command by hand.
        varying = {**self._parameters, **self._settings, **self._at_corners[0]}
        filled = any(
            _parse(inside, varying)[0] in varying
            for inside in _PLACEHOLDER.findall(os.path.basename(word))
        )
        if not filled and os.path.normpath(word) not in outputs and is_file(self._here / word):
            return str(self._here / word)
        return None

    def _check_program(self, given: str) -> None:
        program = self._command[0]
        if 0 not in self._paths:
            if "{{" in _fill(program, {"here": ""}):
                return
            program = _fill(program, {"here": self._here})
        if program in self._templates:
            return
        if os.path.isabs(program) and is_file(Path(program)):
            if shutil.which(program):
                return
            if not os.path.dirname(given) and (found := _on_path(given)):
                self._command[0] = found  # a file beside the campaign merely shares its name
                return
            advice = "it is not executable; use chmod +x, or put its interpreter first"
        elif not os.path.dirname(program) and (found := _on_path(program)):
            self._command[0] = found
            self._paths.add(0)
            return
        elif " " in given:
            advice = "there is no such program; give each argument as its own item of the list"
        else:
            advice = f"there is no such program on the PATH or in {self._here}"
        raise ValueError(f"cannot start the simulator {given!r}: {advice}")

    def _check_placeholders(self, corner: int) -> set[str]:
        """Return the names that the placeholders use, having tried each of them."""
        values = self._values([kind.low for kind in self._parameters.values()], corner, self._here)
        words = (word for place, word in enumerate(self._command) if place not in self._paths)
        texts = [(f"{self._table}.command", word) for word in words]
        texts += [(name, text) for name, (text, _) in self._texts.items()]
        used = set()
        for place, text in texts:
            for match in _PLACEHOLDER.finditer(text):
                name, _ = _parse(match[1], values)
                used.add(name)
                if name not in values and name.isidentifier():
                    raise ValueError(f"{place} has {match[0]}; {suggest(name, values)}")
                try:
                    _fill(match[0], values)
                except (TypeError, ValueError):
                    style = "" if isinstance(values[name], str) else ":.6g"
                    raise ValueError(
                        f"{place} has {match[0]}, whose format is unfit; try {{{{{name}{style}}}}}"
                    ) from None
        return used

    def _check_use(self, used: set[str], needs: Collection[str] | None) -> None:
        """Refuse a free parameter or a setting that would change nothing."""
        free = [name for name, kind in self._parameters.items() if kind.low < kind.high]
        needed = {name: f"the parameter {name}" for name in free}
        settings = [name for name in self._at_corners[0] if name != COLUMN]
        needed |= {name: f"the corners' setting {name}" for name in settings}
        if self._corners is not None and not settings:
            needed[COLUMN] = "the corner"
        needed |= {name: f"the setting {name}" for name in self._settings}
        for name, what in needed.items():
            if name not in used and (needs is None or name in needs):
                raise ValueError(
                    f"the simulator never gets {what}; write {{{{{name}}}}}, with double braces, "
                    f"in {self._table}.command or in one of {self._table}.templates"
                )


def _placeholders_of(corners: Corners) -> list[dict[str, object]]:
    """Return each corner's settings and name. In a plain list it is its entry, even a number."""
    return [
        {**value, COLUMN: name} if isinstance(value, dict) else {COLUMN: value}
        for name, value in zip(corners.names, corners.values, strict=True)
    ]


def is_file(path: Path) -> bool:
    """Whether a word of a command, which may be too long to be a path at all, names a file."""
    try:
        return path.is_file()
    except OSError:
        return False


def _is_whole(kind: Parameter) -> bool:
    """Return whether a parameter takes whole values alone, to be written without a point."""
    if isinstance(kind, Integer):
        return True
    values = kind.values if isinstance(kind, Choice) else (kind.low, kind.step or math.nan)
    return all(float(value).is_integer() and abs(value) < 2**53 for value in values)


def _on_path(program: str) -> str | None:
    """Return the program that a shell in this folder would run, by a name that holds in any."""
    found = shutil.which(program)
    return found and os.path.join(os.getcwd(), found)


def _environment() -> dict[str, str]:
    """Return this process's environment, with a PATH that finds the same in a run's folder."""
    environment = dict(os.environ)
    folders = os.get_exec_path()
    # They stay, last, for a script that builds a program in its folder and then calls it.
    if relative := [folder for folder in folders if not os.path.isabs(folder)]:
        anchored = [os.path.join(os.getcwd(), folder) for folder in folders]
        environment["PATH"] = os.pathsep.join(anchored + relative)
    return environment


def _read_template(path: Path) -> tuple[str, str]:
    """Return text and an encoding that gives back the same bytes, line ends included."""
    data = path.read_bytes()
    encoding = marked_encoding(data) or "utf-8"
    if encoding in ("utf-16", "utf-32"):
        # Without a byte order in its name, the codec would write this machine's.
        encoding += "-le" if data.startswith(codecs.BOM_LE) else "-be"
    try:
        return data.decode(encoding, _errors(encoding)), encoding
    except UnicodeDecodeError as error:
        raise ValueError(f"the template {path} is not valid {encoding}: {error.reason}") from None


def _errors(encoding: str) -> str:
    """Return the handler that carries what is not text through this encoding unchanged."""
    return "surrogateescape" if encoding == "utf-8" else "surrogatepass"


def _parse(inside: str, values: Mapping[str, object]) -> tuple[str, str]:
    inside = inside.strip()
    if inside in values or ":" not in inside:
        return inside, ""
    name, _, style = inside.rpartition(":")
    return name, style


def _fill(text: str, values: Mapping[str, object]) -> str:
    def replace(match: re.Match[str]) -> str:
        name, style = _parse(match[1], values)
        return format(values[name], style) if name in values else match[0]

    return _PLACEHOLDER.sub(replace, text)
