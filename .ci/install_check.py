"""Install as a user would, each time in a new environment, and run the demo outside the checkout.

The routes are "wheel", built from the sdist, and "git", from the last commit. The default is both.
"""

import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
IS_WHOLE = """
import pathlib, sys, mmfbo, mmfbo.jit
home = pathlib.Path(mmfbo.__file__).parent
assert home.is_relative_to(sys.prefix), home
assert (home / "py.typed").exists() and (home / "_kernels" / "plain.pyi").exists()
"""


def check(route: str, folder: Path) -> None:
    def run(*command: object) -> None:
        subprocess.run([str(word) for word in command], cwd=folder, env=ENVIRONMENT, check=True)

    if route == "wheel":
        run(sys.executable, "-m", "build", "--quiet", "--outdir", folder, ROOT)
        (source,) = map(str, folder.glob("*.whl"))
    else:
        source = f"git+{ROOT.as_uri()}"
    venv.create(folder / "env", with_pip=True)
    python = folder / "env" / "bin" / "python"
    run(python, "-m", "pip", "install", "-q", "--disable-pip-version-check", "--no-compile", source)
    run(python, "-c", IS_WHOLE)
    run(python.with_name("mmfbo"), "demo")
    print(f"The {route} install works.", flush=True)


if __name__ == "__main__":
    for route in sys.argv[1:] or ("wheel", "git"):
        if route not in ("wheel", "git"):
            sys.exit(f"there is no route {route!r}; choose wheel or git")
        with tempfile.TemporaryDirectory() as folder:
            check(route, Path(folder))
