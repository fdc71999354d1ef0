"""What to say of a word that is not known."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or all of them."""
    by_case = {choice.casefold(): choice for choice in choices}
    if close := difflib.get_close_matches(word.casefold(), by_case, n=1, cutoff=0.7):
        return f"did you mean {by_case[close[0]]!r}?"
    return f"choose from {', '.join(by_case.values())}"
