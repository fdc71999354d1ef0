"""The command line and the loop go through the same door as every other caller."""

import ast
from pathlib import Path

import pytest
from cli_support import campaign, refuse, stored, succeed
from sine import optimizer

import mmfbo

PACKAGE = Path(mmfbo.__file__).parent
DRIVERS = sorted([*PACKAGE.glob("_cli/**/*.py"), *PACKAGE.glob("_running/**/*.py")])


def foreign_attributes(path):
    """Yield each attribute that a module takes from anything but `self`."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self":
            yield node


def test_no_driver_uses_a_private_attribute_of_the_optimizer_or_writes_past_the_ledger():
    private = {name for name in dir(optimizer()) if is_private(name)}
    assert private and DRIVERS
    offences = [
        f"{path.name}:{node.lineno} {ast.unparse(node)}"
        for path in DRIVERS
        for node in foreign_attributes(path)
        if node.attr in private
        or ast.unparse(node).endswith(("history.append", "history.add", "campaign.tell"))
        or (node.attr == "pending" and isinstance(node.ctx, ast.Store))
    ]
    assert not offences


def is_private(name):
    return name[0] == "_" and name[1] != "_"


def test_the_upper_layers_take_no_private_name_from_another_module():
    folders = ("_cli", "_explain", "plot")
    paths = [path for folder in folders for path in PACKAGE.glob(f"{folder}/**/*.py")]
    # A named tuple's methods, and argparse's only name for the type of its commands.
    allowed = {"_replace", "_asdict", "_SubParsersAction"}
    offences = []
    for path in [*paths, PACKAGE / "gest.py", PACKAGE / "_minimize.py"]:
        names = [node.attr for node in foreign_attributes(path)]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module != f"mmfbo.{path.parent.name}":
                names += [alias.name for alias in node.names]
        offences += [(path.name, n) for n in set(names) - allowed if len(n) > 1 and is_private(n)]
    assert paths and not offences


@pytest.mark.parametrize("by_id", [True, False])
def test_tell_keeps_to_the_limit_on_evaluations(by_id, tmp_path, capsys, monkeypatch):
    path = campaign(tmp_path)
    first, second = (row.split()[0] for row in succeed(capsys, "ask", path, "-n", 2).splitlines())
    succeed(capsys, "tell", path, first, "--failed")
    monkeypatch.setattr("mmfbo._base.checks.MAX_EVALUATIONS", 1)
    words = [second] if by_id else ["new", "--set", "a=0.1", "--set", "b=0.2"]
    assert "past the limit" in refuse(capsys, "tell", path, *words, "--failed")
    assert stored(path).result().nfev == 1
