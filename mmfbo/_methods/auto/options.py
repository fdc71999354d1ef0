"""The options of ``method="auto"``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from mmfbo._methods.auto.search import AutoSearch
from mmfbo._methods.auto.settings import Settings
from mmfbo._methods.protocol import Domain
from mmfbo._problem.loss import Loss


@dataclass(frozen=True, kw_only=True)
class Auto:
    """Options of ``method="auto"``, which needs none.

    Parameters
    ----------
    noisy : bool, optional
        Whether evaluating a design twice would give different curves. By default the method
        decides from the curves, and may be fooled by a lucky one in its first few evaluations.
    """

    name: ClassVar[str] = "auto"
    _settings: ClassVar[Settings] = Settings()

    noisy: bool | None = None

    def __post_init__(self) -> None:
        if self.noisy is not None and not isinstance(self.noisy, bool):
            raise TypeError(f"noisy is {self.noisy!r}; it must be True, False or None")

    def default_n_init(self, d: int) -> int:
        """Return how many space-filling designs come first: none, as the method has its own."""
        return 0

    def start(self, domain: Domain, loss: Loss) -> AutoSearch:
        """Return a new run of this method."""
        return AutoSearch(domain, loss, self.noisy, self._settings)
