"""Write docs/api.md from the docstrings of the public names. Run it with `make api`."""

import enum
import functools
import importlib
import inspect
import pkgutil
import re
import sys
import textwrap
from pathlib import Path

import mmfbo

PAGE = Path(__file__).with_name("api.md")
HEADER = """\
# Reference

Every public name, from its docstring. `make api` writes this page, so edit the docstring instead.
Shapes use `d` for the parameters, `T` for the grid points and `n` for the evaluations."""
WIDTH = 100
# The sections of a numpydoc docstring that are lists of `name : type`, each with indented text.
LISTS = ("Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns")
# The optimiser calls these on a method's options; a user never does.
HOOKS = ("start", "default_n_init")


def modules():
    """Return the package and its public modules."""
    names = [item.name for item in pkgutil.iter_modules(mmfbo.__path__) if item.name[0] != "_"]
    return [mmfbo, *(importlib.import_module(f"mmfbo.{name}") for name in sorted(names))]


def paragraphs(text):
    """Return prose as it is, and each paragraph of prompts as a block of code."""
    parts = text.strip("\n").split("\n\n")
    return [f"```pycon\n{part}\n```" if part.startswith(">>>") else part for part in parts if part]


def bullets(text):
    lines = []
    for head, body in re.findall(r"^(\S.*)\n?((?:^(?: .*)?\n?)*)", text, re.MULTILINE):
        name, _, kind = head.partition(" : ")
        label = f"`{name}` ({kind})" if kind else name
        line = f"{label}: {' '.join(body.split())}" if body.strip() else label
        lines.append(f"- {line}")
    return "\n".join(lines)


def markdown(docstring):
    """Return the blocks of a numpydoc docstring."""
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    blocks = paragraphs(summary)
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        blocks += [f"**{title}**", *([bullets(text)] if title in LISTS else paragraphs(text))]
    return blocks


def call(name, item):
    """Return how `item` is called. The docstring gives the types, in the user's terms."""
    parameters = inspect.signature(item).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if not re.match(r"self$|_", p.name)]
    line = textwrap.fill(f"{name}{inspect.Signature(bare)}", WIDTH, subsequent_indent="    ")
    return f"```text\n{line}\n```"


def members(owner):
    """Yield the methods and properties that the package gives a class, in the source's order."""
    for base in owner.__mro__:
        for name, value in vars(base).items() if base.__module__.startswith("mmfbo") else ():
            routine = inspect.isfunction(value) or isinstance(value, classmethod | staticmethod)
            shown = (name[0] != "_" or name == "__call__") and name not in HOOKS
            if shown and (routine or isinstance(value, property | functools.cached_property)):
                yield name, getattr(owner, name)


def entry(path, item, level=3, *, called=True):
    item = getattr(item, "py_func", item)  # the function that Numba compiles
    docstring = inspect.getdoc(item)
    if not docstring:
        raise ValueError(f"{path} is public, so it needs a docstring")
    blocks = [f"{'#' * level} `{path}`"]
    if (
        called
        and callable(item)
        and not (isinstance(item, type) and issubclass(item, Exception | enum.Enum))
    ):
        blocks.append(call(path.rpartition(".")[2], item))
    blocks += markdown(docstring)
    if isinstance(item, type):
        for name, member in members(item):
            # A property may be described among the class's attributes instead.
            if inspect.getdoc(member) or not re.search(rf"^(\w+, )*{name}\b.* : ", docstring, re.M):
                blocks += entry(f"{item.__name__}.{name}", member, level + 1)
    return blocks


def returned_class(item):
    """Return the class of ours that a function returns, or None."""
    item = getattr(item, "py_func", item)
    if not inspect.isfunction(item):
        return None
    found = vars(sys.modules[item.__module__]).get(item.__annotations__.get("return"))
    return found if isinstance(found, type) and found.__module__.startswith("mmfbo") else None


def page():
    """Return the whole reference."""
    public = {m: {name: getattr(m, name) for name in sorted(m.__all__)} for m in modules()}
    shown = [item for names in public.values() for item in names.values()]
    index, blocks = ["| module | names |", "|---|---|"], []
    for module, names in public.items():
        prefix = module.__name__
        links = [f"[`{name}`](#{prefix.replace('.', '')}{name.lower()})" for name in names]
        index.append(f"| `{prefix}` | {', '.join(links)} |")
        blocks += [f"## `{prefix}`", *markdown(inspect.getdoc(module))]
        for name, item in names.items():
            blocks += entry(f"{prefix}.{name}", item)
            # What only a function makes has no name to import, but its fields are public.
            if (made := returned_class(item)) and made not in shown:
                shown.append(made)
                blocks += entry(made.__name__, made, called=False)
    return "\n\n".join([HEADER, "\n".join(index), *blocks]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
