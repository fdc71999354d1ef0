"""Sphinx's settings for the manual, which `make docs` builds in build/site."""

import inspect
import re
import sys
from pathlib import Path

from pygments.lexers.special import TextLexer

DOCS = Path(__file__).parent
sys.path[:0] = [str(DOCS.parent), str(DOCS)]

import mmfbo  # noqa: E402

project = "mmfbo"
release = mmfbo.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "outputs"]

# With an anchor for each heading, a link to one that does not exist is a warning.
myst_heading_anchors = 4
highlight_language = "text"
default_role = "code"

autodoc_default_options = {
    "members": True,
    "special-members": "__call__",
    # Members that come from our own base classes are shown, and those from these are not.
    "inherited-members": "object,tuple,int,BaseException,Enum",
}
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types, in the user's terms.
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"mmfbo {release}"
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
html_css_files = ["site.css"]
html_static_path = ["site.css"]

# The optimiser calls these on a method's options; a user never does.
HOOKS = ("start", "default_n_init")


def skip_hooks(app, what, name, item, skip, options):
    return True if name in HOOKS else None


def hide_private_arguments(app, what, name, item, options, signature, returns):
    """Leave out of a signature the arguments that only the package passes."""
    if not signature or not re.search(r"[( ]_\w", signature):
        return None
    parameters = inspect.signature(item).parameters.values()
    public = [p.replace(annotation=p.empty) for p in parameters if not re.match("self$|_", p.name)]
    return str(inspect.Signature(public)), returns


def setup(app):
    app.add_lexer("csv", TextLexer)
    app.connect("autodoc-skip-member", skip_hooks)
    app.connect("autodoc-process-signature", hide_private_arguments)
