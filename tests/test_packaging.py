"""What an import loads, and what a missing piece says. `make install-check` tests the wheel."""

import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import mmfbo
from mmfbo._kernels import native

ROOT = Path(__file__).parents[1]
RUN = """
import mmfbo
for method in ("auto", "paper"):
    result = mmfbo.minimize(lambda x: x**2, [(0, 1)] * 2, [0.2, 0.5], budget=12, method=method)
    print(result.nfev)
"""


def python(code, *options, folder=ROOT, **variables):
    environment = {**os.environ, "PYTHONPATH": str(folder), **variables}
    command = [sys.executable, *options, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_import_loads_nothing_heavy():
    loaded = python("import sys, mmfbo; print(*sys.modules)").stdout.split()
    assert "mmfbo" in loaded
    assert not {"numba", "llvmlite", "scipy.stats", "matplotlib", "sqlite3"} & set(loaded)


def test_without_numba_the_optimiser_runs_and_jit_says_what_to_install():
    done = python(f"import sys; sys.modules['numba'] = None\n{RUN}\nmmfbo.jit")
    assert done.stdout.split() == ["12", "12"], done.stderr
    assert "pip install numba" in done.stderr.splitlines()[-1]


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    unbuilt = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(ROOT / "mmfbo", tmp_path / "mmfbo", ignore=unbuilt)
    # Without `site`, an editable install of the real checkout cannot lend its kernels.
    path = os.pathsep.join([str(tmp_path), *sys.path])
    done = python(RUN, "-S", folder=tmp_path, PYTHONPATH=path)
    assert "make build" in done.stderr.splitlines()[-1]


def test_the_plain_build_can_be_chosen():
    done = python(f"{RUN}\nprint(mmfbo._kernels.native.__name__)", MMFBO_KERNELS="plain")
    assert done.stdout.split() == ["12", "12", "mmfbo._kernels.plain"], done.stderr


def test_the_kernels_leave_subnormal_numbers_alone():
    assert sys.float_info.min / 4 > 0


def test_the_stubs_name_every_kernel():
    stubs = (ROOT / "mmfbo" / "_kernels" / "plain.pyi").read_text(encoding="utf-8")
    names = [name for name, item in vars(native).items() if callable(item) and name[0] != "_"]
    assert [name for name in names if f" {name}(" not in stubs and f" {name}:" not in stubs] == []


def test_the_metadata_matches_the_package():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project, version = settings["project"], settings["tool"]["setuptools"]["dynamic"]["version"]
    assert pkgutil.resolve_name(version["attr"]) == mmfbo.__version__
    assert [need.split(">")[0] for need in project["dependencies"]] == ["numpy", "scipy", "numba"]


def test_make_oldest_pins_every_library_that_a_user_may_install():
    def listed(*words):
        command = [sys.executable, ".ci/requirements.py", *words]
        return set(subprocess.check_output(command, cwd=ROOT, text=True).split())

    pinned = listed("--oldest", "build", "core", "test")
    needs = listed("build", "core", "plot", "rf", "excel", "gest")
    assert {"{}=={}".format(*need.split(">=")) for need in needs} <= pinned
    # Earlier versions give wrong numbers without an error.
    least = dict(need.split(">=") for need in needs)
    for name, version in (("scikit-rf", (1, 5)), ("scipy", (1, 16))):
        assert tuple(map(int, least[name].split("."))) >= version


def test_the_citation_and_the_changelog_have_the_version():
    citation, changes = (
        (ROOT / name).read_text(encoding="utf-8") for name in ("CITATION.cff", "CHANGELOG.md")
    )
    assert f"\nversion: {mmfbo.__version__}\n" in citation
    assert f"\n## {mmfbo.__version__}\n" in changes


def test_nothing_advises_installing_the_package_by_name():
    # It is on no index, so whatever has that name there is someone else's.
    by_name = re.compile(r"\bmmfbo\[|\b(install|add)\s+(-\S+\s+)*['\"]?mmfbo(?![\w/.-]*[\w/])")
    assert all(map(by_name.search, ["pip install -U mmfbo.", "the extra 'mmfbo[rf]'"]))
    assert not by_name.search("pip install ./mmfbo, or pip install mmfbo/")
    paths = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("mmfbo/**/*.py")]
    assert [path for path in paths if by_name.search(path.read_text(encoding="utf-8"))] == []
