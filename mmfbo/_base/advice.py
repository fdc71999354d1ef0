"""Warnings that advise another way to state the problem, which a TOML file spells otherwise."""

from __future__ import annotations

from typing import Self


class Advice(UserWarning):
    """`template` is the message with ``{how}`` for the advised statement, which names `facts`."""

    how = ""  # as it is written in Python
    template: str
    facts: dict[str, str]

    @classmethod
    def of(cls, template: str, **facts: str) -> Self:
        """Return the warning, worded for Python."""
        advice = cls()
        advice.template, advice.facts = template, facts
        advice.args = (advice.worded(cls.how),)
        return advice

    def worded(self, how: str) -> str:
        """Return the message with another spelling of the statement."""
        return self.template.replace("{how}", how.format(**self.facts))


class DeclareSettings(Advice):
    """Told designs are the asked ones, rounded to settings that the search does not know."""

    how = "Real(low, high, step=...) or Choice"


class StateALimit(Advice):
    """A curve strays between the few points of a plain target."""

    how = "Limit(lower, upper, over=({over}))"
