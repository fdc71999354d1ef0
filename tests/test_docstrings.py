"""Each docstring's example runs as a reader would paste it, and prints what it shows."""

import ast
import doctest
from pathlib import Path

import pytest

import mmfbo


def examples():
    for path in sorted(Path(mmfbo.__file__).parent.rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(source)) if ">>>" in source else ():
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and ">>> " in node.value:
                where = f"{path.stem}:{node.lineno}", str(path), node.lineno - 1
                yield doctest.DocTestParser().get_doctest(node.value, {}, *where)


@pytest.mark.parametrize("example", list(examples()), ids=lambda example: example.name)
def test_the_example_prints_what_it_shows(example):
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed
