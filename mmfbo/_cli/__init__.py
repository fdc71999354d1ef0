"""The `mmfbo` command."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

import mmfbo
from mmfbo._base.advice import Advice, DeclareSettings, StateALimit

# The commands that end in a list of words, and its name.
_LISTS = {"tell": "files", "withdraw": "ids", "cancel": "ids"}
_IN_TOML = {
    StateALimit: "[[target.limits]] with lower, upper and over = [{over}]",
    DeclareSettings: "step or choices in [parameters]",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the terminal cannot show is no reason to stop.
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    args, rest = parser.parse_known_args(argv)
    # Before Python 3.12, argparse leaves over the words that follow an option.
    if rest and args.command in _LISTS and not any(word.startswith("-") for word in rest):
        getattr(args, _LISTS[args.command]).extend(rest)
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2
    try:
        with _plain_warnings():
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


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each warning once, on one line, with its advice spelt as in a campaign's file."""
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if isinstance(message, Advice):
            message = message.worded(_IN_TOML[type(message)])
        text = " ".join(str(message).splitlines())
        if text not in shown:
            shown.add(text)
            with contextlib.suppress(OSError):  # a closed terminal must not cost a run
                print(f"mmfbo: warning: {text}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _one_line(error: BaseException) -> str:
    text = str(error) or type(error).__name__
    if isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return " ".join(text.splitlines())


def _parser() -> argparse.ArgumentParser:
    from mmfbo._cli.commands import (
        ask,
        bench,
        cancel,
        demo,
        explain,
        export,
        import_,
        plot,
        report,
        run,
        status,
        tell,
        withdraw,
    )

    parser = argparse.ArgumentParser(
        prog="mmfbo",
        description="Match a costly simulator's or experiment's curve to a target, at its worst "
        "point or by least squares, in few evaluations.",
        epilog="Start with `mmfbo demo`. `mmfbo run --help` shows how to describe a campaign.",
    )
    parser.add_argument("--version", action="version", version=f"mmfbo {mmfbo.__version__}")
    parser.add_argument("--traceback", action="store_true", help="show where an error arose")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for module in (
        demo,
        run,
        ask,
        tell,
        withdraw,
        cancel,
        import_,
        status,
        explain,
        plot,
        report,
        export,
        bench,
    ):
        module.add_parser(commands)
    return parser
