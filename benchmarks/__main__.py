"""The benchmarks: ``python -m benchmarks COMMAND``. docs/protocol.md has their rules."""

from __future__ import annotations

import argparse
import importlib
import sys

# Each command's module, which is imported only when it is chosen, and what it does.
COMMANDS = {
    "count": ("harness.command", "count the evaluations to a good answer, beside the peers"),
    "speed": ("speed.table", "print the speed table"),
    "noise": ("checks.noise", "measure the true error and the false successes under noise"),
    "calibration": ("checks.calibration", "check the standard errors of a fit"),
    "ablation": ("checks.ablation", "take each ingredient out of the default method"),
    "sweep": ("checks.sweep", "look for cliffs in the count as a problem grows"),
    "explain": ("checks.explain", "check pass rates and sensitivities against the simulators"),
    "spoiled": ("checks.spoiled", "measure the harm of spoiled curves"),
    "patience": ("checks.patience", "measure how often patience stops a run too soon"),
    "kills": ("checks.kills", "kill runs at random, and check that nothing is lost"),
    "emulator": ("checks.emulator", "measure the emulator's error on the metasurface stand-in"),
    "least": ("checks.least", "search for the least error of a problem that is counted"),
    "best": ("checks.best_design", "search for the least g of a problem in mmfbo.problems"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (_, purpose) in COMMANDS.items():
        commands.add_parser(name, help=purpose)
    name = parser.parse_args(sys.argv[1:2]).command
    # The command has a parser of its own, which takes its name and its options from here.
    sys.argv[:2] = [f"{parser.prog} {name}"]
    importlib.import_module(f"benchmarks.{COMMANDS[name][0]}").main()


if __name__ == "__main__":
    main()
