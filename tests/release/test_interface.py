"""Programs and commands written for a release keep working."""

import runpy

import pytest
from release import interface
from release.campaigns import RELEASES, STORED, recorded

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def breaks(old, new):
    """Return the parameters for which a call of the `old` signature could fail or change."""
    names = [name for name, _, _ in new]
    broken = []
    for place, (name, kind, default) in enumerate(old):
        if name not in names:
            broken.append(name)
            continue
        _, new_kind, new_default = new[names.index(name)]
        moved = kind in POSITIONAL and names.index(name) != place
        narrowed = new_kind not in (kind, "POSITIONAL_OR_KEYWORD")
        if moved or narrowed or default not in (None, new_default):
            broken.append(name)
    known = [name for name, _, _ in old]
    required = [name for name, kind, default in new if default is None and "VAR" not in kind]
    return broken + [name for name in required if name not in known]


@each_release
def test_the_public_names_and_signatures_hold(release):
    then, now = recorded(release, "signatures"), interface.signatures()
    assert [name for name in then if name not in now] == []
    broken = {name: breaks(old, now[name] or []) for name, old in then.items() if old is not None}
    assert {name: which for name, which in broken.items() if which} == {}


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, z=0, *, c=2, d=3, **more: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, z=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b, *, c=3: 0, ["b", "c"]),
        (lambda a, b=1, *, d: 0, ["c", "d"]),
    ],
)
def test_the_check_tells_an_addition_from_a_break(new, broken):
    old = interface.parameters(lambda a, b=1, *, c=2: 0)
    assert breaks(old, interface.parameters(new)) == broken


@each_release
def test_the_commands_and_flags_hold(release):
    then, now = recorded(release, "arguments"), interface.arguments()
    assert [flag for flag in then if flag not in now] == []
    for flag, old in then.items():
        new = now[flag]
        wider = {None: ("?", "+", "*"), "+": ("*",), "?": ("*",)}.get(old["nargs"], ())
        assert new["nargs"] in (old["nargs"], *wider), flag
        assert old["required"] or not new["required"], flag
        assert not new["choices"] or set(old["choices"] or [None]) <= set(new["choices"]), flag
    commands = {flag.rpartition(" ")[0] for flag in then}
    added = [flag for flag in now if flag not in then and flag.rpartition(" ")[0] in commands]
    assert [flag for flag in added if now[flag]["required"]] == []


@pytest.mark.parametrize(
    "page", sorted(STORED.glob("*/examples/*.txt")), ids=lambda p: f"{p.parts[-3]}-{p.stem}"
)
def test_the_python_of_the_released_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    runpy.run_path(str(page), run_name="__main__")
