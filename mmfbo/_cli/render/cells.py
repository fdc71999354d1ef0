"""Text that is safe in a spreadsheet's cell."""

from __future__ import annotations

import re

from mmfbo._cli.render.text import printable

# Month names, as the commonest languages of spreadsheets abbreviate them.
_MONTHS = "jan|ene|gen|f[eé][bv]|m[aä]r|mrz|a[pbv]r|ma[yig]|ju[nli]|giu|lug|aug|ago|ao[uû]|se[pt]"
_MONTHS += "|o[ckut]t|nov|d[eéi][cz]"
_CONVERTED = re.compile(
    rf"[\W\d_]|(?:true|false|wahr|falsch|vrai|faux)\s*$|(?:{_MONTHS})[^\W\d_]{{0,6}}\W*\d[\d\W]*$",
    re.IGNORECASE,
)
# After a separator, only a signed number that fills its cell under either separator is harmless.
_HIDDEN_FORMULA = re.compile(
    r'([;,][\s"]*+)(?=[=@＝＠＋－−]|[+-](?![\d.]++(?:[;,] *+[+-]?[\d.]++)*+ *+$))'
)


def as_text(text: str) -> str:
    """Return text on one line, after an apostrophe if a spreadsheet would run or convert it."""
    text = " | ".join(line for line in text.splitlines() if line.strip())
    text = printable(text)
    # A spreadsheet that expects the other separator starts a new cell there, quotes or not.
    text = _HIDDEN_FORMULA.sub(r"\1'", text)
    return f"'{text}" if _CONVERTED.match(text) else text
