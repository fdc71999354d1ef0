"""The `mmfbo` command. Each module with commands has an `add_parser` that sets `run`."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence

import mmfbo


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the terminal cannot show is no reason to stop.
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    args, rest = parser.parse_known_args(argv)
    # Before Python 3.12, argparse leaves over the files that follow an option.
    if rest and args.command == "tell" and not any(word.startswith("-") for word in rest):
        args.files = [*args.files, *rest]
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except BrokenPipeError:
        # The reader, such as `head`, has had enough; Python must not flush again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("mmfbo: interrupted", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError, mmfbo.SpaceExhausted) as error:
        if args.traceback:
            raise
        print(f"mmfbo: error: {_one_line(error)}", file=sys.stderr)
        return 1
    return status


def _one_line(error: BaseException) -> str:
    text = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(text.splitlines())


def _parser() -> argparse.ArgumentParser:
    from mmfbo._cli import bench, demo, export, lab, picture, run, status

    parser = argparse.ArgumentParser(
        prog="mmfbo",
        description="Match a costly simulator's or experiment's curve to a target, at its worst "
        "point, in few evaluations.",
        epilog="Start with `mmfbo demo`. `mmfbo run --help` shows how to describe a campaign.",
    )
    parser.add_argument("--version", action="version", version=f"mmfbo {mmfbo.__version__}")
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for module in (demo, run, lab, status, picture, export, bench):
        module.add_parser(commands)
    return parser
