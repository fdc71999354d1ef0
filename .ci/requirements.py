"""Print one list of requirements from pyproject.toml: "core", "build", or an extra's."""

import sys
import tomllib
from pathlib import Path

settings = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))
lists = {
    "core": settings["project"]["dependencies"],
    "build": settings["build-system"]["requires"],
    **settings["project"]["optional-dependencies"],
}
print(*lists[sys.argv[1]], sep="\n")
