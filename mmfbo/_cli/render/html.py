"""The parts of an HTML page that needs no other file. Every string is escaped on its way in."""

from __future__ import annotations

import base64
import html
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from mmfbo._cli.render.panels import Panel, make_room_for_legends

# Past so many points, a plot's shapes are smaller as pixels.
_MOST_VECTOR_POINTS = 2500
# The page has no script and fetches nothing; the browser is told to allow neither.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1d2329; background: #fff;
  max-width: 70rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin: .5rem 0 }
h2 { font-size: 1.2rem; margin: 2rem 0 .5rem; border-bottom: 1px solid #d5dae0 }
h3 { font-size: 1rem; margin: 1rem 0 0 }
.verdict { font-size: 1.2rem; font-weight: 600; padding: .6rem .9rem; background: #eef1f4;
  border-left: .3rem solid #78838f }
.verdict.met { background: #e8f5ea; border-color: #2c8a3e }
.verdict.unmet { background: #fdeeee; border-color: #c62f2f }
.caution { padding: .6rem .9rem; background: #fff4df; border-left: .3rem solid #c98a12 }
.aside { color: #57616c }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .15rem 1rem }
dt { color: #57616c } dd { margin: 0 }
.plots { display: grid; gap: .5rem;
  grid-template-columns: repeat(auto-fill, minmax(min(100%, 26rem), 1fr)) }
img { width: 100%; height: auto }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .2rem .6rem; white-space: nowrap;
  border-bottom: 1px solid #e4e8ec }
tr.answer { background: #e8f5ea } tr.failed { background: #fdeeee }
tr.suspect { background: #fff4df } tr.withdrawn { color: #6b7580; background: #f3f0f7 }
.note { white-space: pre-wrap; width: max-content; max-width: min(28rem, 75vw) }
summary { cursor: pointer }
section > details { margin-top: 1rem }
.opening { display: flex; flex-wrap: wrap; gap: 0 2.5rem; align-items: flex-start }
.opening > dl { flex: 1 1 22rem; margin: .5rem 0 }
.opening > section { flex: 1 1 24rem; min-width: 0 }
#verdict > p { margin: .6rem 0 } #verdict h2 { font-size: 1rem; margin: .5rem 0 0; border: 0 }
#verdict .aside { font-size: .85rem; margin: .3rem 0 }
#best-design td, #best-design th { padding-block: .05rem }
#best-design .table { max-height: 17rem } #evaluations .table { max-height: 30rem }
thead th { position: sticky; top: 0; background: #fff; vertical-align: bottom }
#limits td, #limits th { padding: .1rem .3rem; vertical-align: middle; line-height: 1.25 }
#limits tr > :first-child, #limits tr > :nth-child(2) { padding-right: .6rem }
#limits tr > :first-child { position: sticky; left: 0; z-index: 1; background: #fff }
#limits small { display: block; color: #57616c; font-size: .78rem }
.cell, .state { padding: .1rem .35rem; border-radius: .2rem }
.corner { padding: 0 .35rem; white-space: normal } .corner span { display: inline-block;
  white-space: pre }
.state, .worst { font-weight: 700 } .state.met { color: #1f6f30; background: #e8f5ea }
.cell.unmet, .state.unmet { color: #a82020; background: #fdeeee }
.cell.doubt, .state.doubt, .state.unrun { color: #7a5205; background: #fff4df }
.cell.unrun { color: #6b7580 }
@media (min-width: 60rem) { #limits tr > :has(.narrow) { display: none } }
@media (max-width: 30rem) { body { font-size: 15px; padding: .7rem }
  #limits tr > :first-child { position: static; white-space: normal; min-width: 7rem }
  .verdict { font-size: 1.05rem } }
@media print { .table { overflow: visible; max-height: none !important }
  img { break-inside: avoid } }
"""


class Html(str):
    """Markup, as opposed to text that has yet to be escaped."""

    __slots__ = ()


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """Return an element. An attribute may end in an underscore, as `class_` must."""
    opening = name + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{_escaped(value)}"'
        for key, value in attributes.items()
        if value
    )
    if name in ("img", "meta", "link"):
        return Html(f"<{opening}>")
    inner = "".join(child if isinstance(child, Html) else _escaped(child) for child in children)
    return Html(f"<{opening}>{inner}</{name}>" + "\n" * (name in ("tr", "section", "head")))


def page(title: str, *body: str) -> bytes:
    """Return the whole file."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", Html(_STYLE)),
    )
    text = "<!doctype html>\n" + tag("html", head, tag("body", *body), lang="en")
    return text.encode("utf-8", "replace")


def section(heading: str, *children: str) -> Html:
    """Return a part of the page, which a link can name by its heading."""
    return tag("section", tag("h2", heading), *children, id=heading.lower().replace(" ", "-"))


def facts(pairs: Iterable[tuple[str, str]]) -> Html:
    """Return a list of terms, each with its text."""
    return tag("dl", *(part for term, text in pairs for part in (tag("dt", term), tag("dd", text))))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], kinds: Sequence[str] = ()) -> Html:
    """Return a table that scrolls sideways on a narrow screen. `kinds` colour its rows."""
    body = (
        tag("tr", *(tag("td", cell) for cell in row), class_=kinds[i] if kinds else "")
        for i, row in enumerate(rows)
    )
    top = tag("thead", tag("tr", *(tag("th", cell, scope="col") for cell in header)))
    return tag("div", tag("table", top, tag("tbody", *body)), class_="table", tabindex="0")


def folded(summary: str, text: str) -> Html:
    """Return a text that opens from its summary, if that is not all of it."""
    if text.strip() == summary:
        return tag("div", summary, class_="note")
    return tag("details", tag("summary", summary), text, class_="note")


def more(summary: str, *children: str) -> Html:
    """Return a part of the page that is closed until it is asked for."""
    return tag("details", tag("summary", summary), *children)


def plots(panels: Iterable[tuple[str, Panel]], headings: Sequence[str] = ()) -> Html:
    """Return plots side by side, each with the words that stand in for it and any heading."""
    images = [tag("img", src=_drawn(panel), alt=words) for words, panel in panels]
    if headings:
        images = [tag("div", tag("h3", h), i) for h, i in zip(headings, images, strict=True)]
    return tag("div", *images, class_="plots")


def _drawn(panel: Panel) -> str:
    """Return a plot as the address of an SVG image, in which nothing can run or reach the page."""
    import matplotlib
    from matplotlib.figure import Figure

    figure, stream = Figure(figsize=(5.4, 3.7), layout="constrained"), io.StringIO()
    ax = figure.add_subplot()
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "mmfbo", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # The browser draws the letters, and has fonts that Matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        panel(ax=ax)
        make_room_for_legends(figure)
        points = sum(len(line.get_path()) for line in ax.lines)
        if points + sum(len(c.get_paths()) for c in ax.collections) > _MOST_VECTOR_POINTS:
            for artist in (*ax.lines, *ax.collections):
                artist.set_rasterized(True)
        figure.savefig(stream, format="svg", dpi=200, metadata={"Date": None})
    image = _printable(stream.getvalue()).encode("utf-8", "replace")
    return "data:image/svg+xml;base64," + base64.b64encode(image).decode()


def _escaped(text: str) -> str:
    return html.escape(_printable(text))


def _printable(text: str) -> str:
    """Drop a terminal's colours, and replace the control codes that HTML and XML refuse."""
    return re.sub("[\0-\b\v\f\x0e-\x1f\x7f]", "\ufffd", re.sub(r"\x1b\[[0-9;]*m", "", text))
