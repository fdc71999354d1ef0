"""The README and the docs: their Python runs, and their commands, options and links exist."""

import functools
import json
import os
import pkgutil
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from cli_support import succeed

import mmfbo
from mmfbo._cli import _parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
SHELLS = ("sh", "bash", "shell")
OURS = ("make", "mmfbo", "python", "pip", "pytest")
OTHERS = ("asv", "cd", "git", "python3", "source", ".", "export", "sudo", "apt-get")
OUTPUTS = runpy.run_path(str(ROOT / "docs" / "outputs.py"))


def read(path):
    return path.read_text(encoding="utf-8")


def script(text):
    """Return a page's Python, on the same lines as in the page so that a traceback names them."""
    lines = [""] * (text.count("\n") + 1)
    for block in FENCE.finditer(text):
        if block[2] == "python":
            code = [line.removeprefix(block[1]) for line in block[3].splitlines()]
            first = text.count("\n", 0, block.start(3))
            lines[first : first + len(code)] = code
    return "\n".join(lines)


def commands(text):
    """Yield the words of each command in a shell block, and of each of ours in running text."""
    lines = [code for code in re.findall(r"`([^`]+)`", FENCE.sub("", text)) if " " in code]
    lines = [line for line in lines if line.split()[:1] in [[name] for name in OURS]]
    for _, language, code in FENCE.findall(text):
        if language in SHELLS:
            lines += re.split(r"\n|&&", code.replace("\\\n", " "))
    for line in lines:
        words = shlex.split(line, comments=True)
        while words and re.match(r"\w+=", words[0]):
            del words[0]
        if words:
            yield [words[0].removeprefix(".venv/bin/"), *words[1:]]


def python(*words, folder=ROOT):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "MPLBACKEND": "Agg"}
    command = [sys.executable, *words]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@functools.cache
def module_help(*command):
    return python("-m", *command, "--help")


def unknown_options(words, usage):
    options = [word.split("=")[0] for word in words if word.startswith("--")]
    return [option for option in options if option not in re.findall(r"--[\w-]+", usage)]


def missing(program, *words):
    """Return the parts of a command that do not exist."""
    if program == "make":
        targets = re.findall(r"^([a-z0-9-]+):", read(ROOT / "Makefile"), re.MULTILINE)
        return [word for word in words if word not in targets and "=" not in word]
    if program == "mmfbo":
        parser = _parser()
        parsers = parser._subparsers._group_actions[0].choices
        name = next((word for word in words if word.islower() and word[0] != "-"), None)
        if name and name not in parsers:
            return [name]
        return unknown_options(
            words, parser.format_help() + parsers.get(name, parser).format_help()
        )
    if program == "pip":
        project = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]
        extras = re.findall(r"\w+", " ".join(re.findall(r"\[(.*?)\]", " ".join(words))))
        return [extra for extra in extras if extra not in project["optional-dependencies"]]
    if program == "python" and words[0] == "-m" and words[1].startswith("benchmarks"):
        return unknown_options(words, module_help(*words[1:3]))
    if program in OURS + OTHERS or program.startswith(".ci/"):
        paths = [
            w for w in (program, *words) if re.match(r"(docs|examples|benchmarks|tests|\.ci)/", w)
        ]
        return [path for path in paths if not (ROOT / path).exists()]
    return [program]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if script(read(p)).strip()], ids=lambda p: p.name
)
def test_the_python_runs(page, tmp_path):
    path = tmp_path / f"{page.stem}_page.py"
    path.write_text(script(read(page)), encoding="utf-8")
    OUTPUTS["save_files"](read(page), tmp_path)
    python(path, folder=tmp_path)


@pytest.mark.parametrize("name", ["specification", "signoff", "calibrate", "coarse"])
def test_a_how_to_works_from_its_toml_file(name, tmp_path, monkeypatch, capsys):
    text = read(ROOT / "docs" / f"{name}.md")
    OUTPUTS["save_files"](text, tmp_path)
    monkeypatch.chdir(tmp_path)
    shell = "".join(block[0] + "\n" for block in FENCE.finditer(text) if block[2] == "sh")
    printed = [succeed(capsys, *words[1:]) for words in commands(shell)]
    (campaign,) = tmp_path.glob("*.toml")
    status = json.loads(succeed(capsys, "status", campaign, "--json"))
    if name == "calibrate":
        assert re.search(r"forms +0\.05\d+ ± 0\.00", printed[-1])
    else:
        assert status["specification"]["met"]
    assert bool(status.get("coarse_runs")) == (name == "coarse")


def test_a_page_shows_what_its_python_prints_and_draws(tmp_path):
    first = "```python\nimport matplotlib.pyplot as plt\nx = 6\nplt.plot([x])\n```"
    page = OUTPUTS["with_outputs"](f"{first}\n\n```python\nprint(7 * x)\n```\n", tmp_path)
    (picture,) = tmp_path.glob("*.png")
    assert page.index(picture.name) < page.index("print(") < page.index("\n42\n")


def test_the_picture_of_the_readme_can_be_drawn(tmp_path):
    OUTPUTS["draw_readme"](tmp_path / "example.png")
    assert (tmp_path / "example.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_exist(page):
    assert [(words, lack) for words in commands(read(page)) if (lack := missing(*words))] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!\w+:)([^)#]+)[^)]*\)", FENCE.sub("", read(page)))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_checks_catch_mistakes():
    page = "`make dmeo`\n```sh\nmmfbo demo --sede 1 && mmfbo rnu\npip install '.[plots]'\n```"
    assert [missing(*w) for w in commands(page)] == [["dmeo"], ["--sede"], ["rnu"], ["plots"]]
    assert script("text\n```python\nx = 1\n```\n").splitlines()[2] == "x = 1"


def test_the_reference_has_every_public_module():
    public = [m.name for m in pkgutil.iter_modules(mmfbo.__path__, "mmfbo.") if "._" not in m.name]
    listed = re.findall(r"automodule:: (\S+)", read(ROOT / "docs" / "api.md"))
    assert sorted(listed) == sorted(["mmfbo", *public])
