"""What a command needs before it starts simulators: their settings, the locks and the signals."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import signal
import threading
from collections.abc import Collection, Iterator

from mmfbo._cli.config import Config, Simulator
from mmfbo._optimizer import Optimizer, ledger_of
from mmfbo._running.process.templates import Recipe
from mmfbo._running.searching import sole_run


def simulator_of(config: Config, args: argparse.Namespace) -> tuple[Simulator, Recipe]:
    """Return the campaign's simulator, as --workers and --timeout change it, and its recipe."""
    if config.simulator is None:
        raise ValueError(
            f"{config.path} has no [simulator] table with a command; add one, or evaluate by hand "
            "with `mmfbo ask` and `mmfbo tell`"
        )
    if args.timeout is not None and not args.timeout > 0:
        raise ValueError(f"--timeout must be a positive number of seconds, not {args.timeout:g}")
    simulator = dataclasses.replace(
        config.simulator,
        workers=args.workers or config.simulator.workers,
        timeout=args.timeout or config.simulator.timeout,
    )
    return simulator, recipe_of(config, simulator)


def recipe_of(
    config: Config,
    simulator: Simulator,
    table: str = "simulator",
    needs: Collection[str] | None = None,
) -> Recipe:
    """Return how to set up a simulator's runs. `Recipe` describes the last two arguments."""
    try:
        return Recipe(
            simulator.command,
            simulator.templates,
            parameters=config.parameters,
            here=config.path.parent,
            files=[curve.output for curve in config.curves.values() if curve.output],
            corners=config.corners,
            settings=simulator.settings,
            table=table,
            needs=needs,
        )
    except ValueError as error:
        raise ValueError(f"{config.path}: {error}") from None


@contextlib.contextmanager
def sole_use(
    config: Config, simulator: Simulator, optimizer: Optimizer, budget: int
) -> Iterator[None]:
    """Resume from the checkpoint, and keep other runs off it and out of the folder of runs."""
    from mmfbo._campaign.database import claimed

    with contextlib.ExitStack() as stack:
        try:
            ledger = ledger_of(optimizer)
            stack.enter_context(sole_run(ledger, config.checkpoint, budget, "`mmfbo run`"))
        except ValueError as error:
            raise ValueError(f"{config.path}: {error}") from None
        simulator.runs.mkdir(parents=True, exist_ok=True)
        refusal = f"another `mmfbo run` is at work in {simulator.runs}; set simulator.runs apart"
        stack.enter_context(claimed(simulator.runs / ".lock", refusal))
        yield


@contextlib.contextmanager
def noted_signals(received: list[int] | None = None) -> Iterator[list[int]]:
    """Note Ctrl-C and its kin in a list, so that none lands between a start and its record."""
    received = [] if received is None else received
    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"):
                number = getattr(signal, name, None)
                # One that is ignored, as under nohup, stays ignored.
                if number and signal.getsignal(number) not in (signal.SIG_IGN, None):
                    before = signal.signal(number, lambda number, _: received.append(number))
                    stack.callback(signal.signal, number, before)
        yield received
