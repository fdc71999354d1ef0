"""Draw the README's picture, by running its example: ``python -m benchmarks picture``."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mmfbo

README = Path(__file__).parents[1] / "README.md"


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/example.png"), metavar="FILE")
    out = parser.parse_args(argv).out
    from matplotlib.figure import Figure

    example: dict[str, Any] = {}
    exec(README.read_text(encoding="utf-8").split("```python\n")[1].split("```")[0], example)
    figure = Figure(figsize=(10, 3), layout="constrained")
    left, right = figure.subplots(1, 2)
    mmfbo.plot.curve(example["result"], ax=left)
    left.set(xlabel="frequency", ylabel="gain (dB)", ylim=(-60, 5))
    mmfbo.plot.convergence(example["result"], ax=right)
    figure.savefig(out, dpi=90)
