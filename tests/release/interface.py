"""Describe the public names, their signatures and the command line, in the types of JSON."""

import argparse
import dataclasses
import importlib
import importlib.util
import inspect

from mmfbo._cli import _parser

MODULES = ["mmfbo", "mmfbo.experiments", "mmfbo.jit", "mmfbo.plot", "mmfbo.problems"]
if importlib.util.find_spec("mmfbo.gest"):  # The first release has none.
    MODULES.append("mmfbo.gest")
# The optimiser calls these with private objects, which no program can have made.
HOOKS = ("mmfbo.Auto.start", "mmfbo.Paper.start")


def signatures():
    """Return each public name's parameters, or None for one that is not called."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(item)
            if isinstance(item, type) and not issubclass(item, Exception):
                fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
                members = {f.name: None for f in fields} | dict(inspect.getmembers(item))
                for member, value in members.items():
                    if member[0] != "_" or (member == "__call__" and inspect.isfunction(value)):
                        found[f"{path}.{member}"] = parameters(value)
    return {path: found[path] for path in found if path not in HOOKS}


def parameters(item):
    """Return the name, kind and default of each parameter; the default is None if it has none."""
    try:
        signature = inspect.signature(getattr(item, "py_func", item))
    except (TypeError, ValueError):
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in signature.parameters.values()
    ]


def arguments(parser=None, command="mmfbo"):
    """Return what each flag, and each positional argument by its place, takes."""
    found, place = {}, 0
    for action in (parser or _parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                found |= arguments(child, f"{command} {name}")
            continue
        place += not action.option_strings
        for flag in action.option_strings or [f"#{place}"]:
            found[f"{command} {flag}"] = {
                "nargs": action.nargs,
                "required": action.required and action.nargs != "*",
                "choices": action.choices and list(action.choices),
            }
    return found
