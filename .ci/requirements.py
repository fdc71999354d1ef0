"""Print lists of requirements from pyproject.toml: "core", "build", or an extra's.

With --oldest, each that states a least version is pinned to it.
"""

import sys
import tomllib
from pathlib import Path

settings = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
lists = {
    "core": settings["project"]["dependencies"],
    "build": settings["build-system"]["requires"],
    **settings["project"]["optional-dependencies"],
}
needs = [need for name in sys.argv[1:] if name != "--oldest" for need in lists[name]]
if "--oldest" in sys.argv:
    needs = [need.replace(">=", "==") for need in needs]
print(*needs, sep="\n")
