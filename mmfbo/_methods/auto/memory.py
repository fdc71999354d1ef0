"""All that ``method="auto"`` carries from one step to the next, as JSON values."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from mmfbo._methods.auto.descent import Descent, Request

MOST_EXPLORED = 64  # Older basins are forgotten, so that a step's cost does not grow.


@dataclass
class Memory:
    """The incumbent's descent holds the best design. A restart tries another basin."""

    incumbent: Descent | None = None
    restart: Descent | None = None
    requests: list[Request] = field(default_factory=list)  # not yet answered
    explored: list[list[float]] = field(default_factory=list)  # where descents have ended
    started: bool = False  # whether a first design has been proposed
    steps: int = 0
    restarts: int = 0
    global_steps: int = 0  # that the global phase has left
    floor: float = 0.0  # the deviation that merits are measured from
    least_squares: float | None = None  # the least merit at which that stage has ended
    units: list[float] | None = None  # of the profiles, where features move
    moving: bool = False  # whether they did when last judged
    judged: int = 0  # the evaluations at that time
    shape: list[float] | None = None  # the global model's log length scales, as a warm start
    noise_sought: int = 0  # the incumbent's `steps` when it last was
    noise: float = 0.0  # its root-mean-square deviation over the grid
    noise_certain: bool = False  # shown by close designs, so that it need not be white

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "incumbent": self.incumbent and vars(self.incumbent).copy(),
            "restart": self.restart and vars(self.restart).copy(),
            "requests": [list(request) for request in self.requests],
        }

    @classmethod
    def from_json(cls, state: dict[str, Any]) -> Memory:
        parts: dict[str, Any] = {
            "incumbent": state["incumbent"] and Descent(**state["incumbent"]),
            "restart": state["restart"] and Descent(**state["restart"]),
            "requests": [Request(*request) for request in state["requests"]],
        }
        return cls(**(state | parts))

    def descents(self) -> list[Descent]:
        return [descent for descent in (self.incumbent, self.restart) if descent is not None]

    def mark_explored(self, design: list[float] | None) -> None:
        if design is not None:
            self.explored = [*self.explored[1 - MOST_EXPLORED :], design]
