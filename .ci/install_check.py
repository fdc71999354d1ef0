"""Install as a user would, in a new environment, and run the demo outside the checkout.

The route "wheel" builds the sdist, and from it an abi3 manylinux wheel, which it leaves in `dist`
and installs with no compiler in reach. The route "git" compiles the last commit from its URL.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LARGEST_WHEEL = 1_500_000  # bytes
IS_WHOLE = """
import importlib, pathlib, sys, mmfbo, mmfbo.jit
home = pathlib.Path(mmfbo.__file__).parent
assert home.is_relative_to(sys.prefix), home
assert (home / "py.typed").exists() and (home / "_kernels" / "plain.pyi").exists()
for build in mmfbo._kernels.supported():
    importlib.import_module(f"mmfbo._kernels.{build}")
"""


def run(folder: Path, *command: object, **variables: str) -> None:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    subprocess.run(list(map(str, command)), cwd=folder, env=environment | variables, check=True)


def build_wheel(folder: Path) -> Path:
    """Return a wheel that auditwheel and abi3audit accept, and that is small enough."""
    python = [sys.executable, "-m"]
    switches = {"MMFBO_ABI3": "1", "MMFBO_LEAN": "1"}
    run(folder, *python, "build", "--quiet", "--outdir", folder, ROOT, **switches)
    # auditwheel looks for patchelf on the PATH.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    (plain,) = folder.glob("*.whl")
    run(folder, *python, "auditwheel", "repair", "--strip", "-w", "repaired", plain, PATH=path)
    (wheel,) = folder.glob("repaired/*-abi3-manylinux*.whl")
    run(folder, *python, "abi3audit", "--strict", wheel)
    size = wheel.stat().st_size
    if size >= LARGEST_WHEEL:
        sys.exit(f"the wheel has {size:,} bytes, and must stay under {LARGEST_WHEEL:,}")
    print(f"dist/{wheel.name} has {size:,} bytes.", flush=True)
    (ROOT / "dist").mkdir(exist_ok=True)
    shutil.copy(next(folder.glob("*.tar.gz")), ROOT / "dist")
    return Path(shutil.copy(wheel, ROOT / "dist"))


def check(route: str, folder: Path) -> None:
    venv.create(folder / "env", with_pip=True)
    programs = folder / "env" / "bin"
    if route == "wheel":
        source, path = ["--only-binary=:all:", build_wheel(folder)], str(programs)
    else:
        source, path = [f"git+{ROOT.as_uri()}"], os.environ["PATH"]
    install = ["-m", "pip", "install", "-q", "--disable-pip-version-check", "--no-compile"]
    run(folder, programs / "python", *install, *source, PATH=path)
    run(folder, programs / "python", "-c", IS_WHOLE, PATH=path)
    run(folder, programs / "mmfbo", "demo", PATH=path)
    print(f"The {route} install works.", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] not in (["wheel"], ["git"]):
        sys.exit("usage: install_check.py wheel|git")
    with tempfile.TemporaryDirectory() as folder:
        check(sys.argv[1], Path(folder))
