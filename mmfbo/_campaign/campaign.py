"""The state of a run in memory, and the steps that change it. It knows nothing of files."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._campaign import designs as _designs
from mmfbo._campaign.cheapest import as_observed, cheapest
from mmfbo._campaign.coarse_record import CoarseRecord
from mmfbo._campaign.exhaustion import why_no_design
from mmfbo._campaign.history import UNASKED, History
from mmfbo._campaign.holding import Holding, key_of
from mmfbo._campaign.matching import RECENT, match, notice_settings
from mmfbo._methods.evidence import Request
from mmfbo._methods.protocol import Answer, Search
from mmfbo._problem.curves import Curve
from mmfbo._problem.slice import Slice
from mmfbo._problem.space import Space
from mmfbo._problem.target import Target

if TYPE_CHECKING:
    from mmfbo._methods import Auto, Paper
    from mmfbo._problem.corners import Corners


class Ending(NamedTuple):
    """What ends a run: the `room` that its budget has left, and its goal."""

    room: float = math.inf
    goal: float | None = None


UNENDING = Ending()


class Campaign:
    """A problem, its evaluations, the pending designs, and all that the next design depends on."""

    corners: Corners | None = None
    coarse = CoarseRecord()  # It is replaced whole, and never changed.

    def __init__(
        self,
        space: Space,
        target: Target,
        n_init: int,
        options: Auto | Paper,
        rng: np.random.Generator,
        guesses: Array | None = None,
    ) -> None:
        self.space, self.target, self.n_init, self.options = space, target, n_init, options
        self.history = History(space, target)
        self.search = options.start(space, target.loss)
        # The generator, and its state unless it has been lent since that was read.
        self._rng = rng
        self._rng_state: Any = None
        # The requests that await a curve, oldest first, and the id that the next one gets.
        self.requests: tuple[Request, ...] = ()
        self.next_id = 0
        # The user's first guesses, and the cancelled designs, which no guess may repeat.
        self.guesses = np.empty((0, space.size)) if guesses is None else guesses
        self.declined: tuple[Array, ...] = ()
        # The best design of an earlier problem, moved inside this one. It comes before the guesses.
        self.carried: tuple[Array, ...] = ()
        # What the method remembers of its last step on a slice, and that run while it is at hand.
        self.held: dict[str, Any] | None = None
        self._holding: Holding | None = None
        # How many evaluations there were when the method last saw them.
        self.searched = 0
        # The seed and size of the starting designs, and how many of them have been handed out.
        self.plan = (0, 0, 0)
        # Counts the writes to the checkpoint that this state includes.
        self.revision = 0
        # The checkpoint that is kept in step with it, for results to name.
        self.path: str | None = None
        self._planned: tuple[tuple[int, int], Array] | None = None

    @property
    def stated(self) -> tuple[Space, Target]:
        """The space and the target as the user stated them."""
        return self.space, self.target

    @property
    def spent(self) -> int:
        """The number of evaluations that count against a budget."""
        return self.history.spent

    @property
    def pending(self) -> list[Array]:
        """The designs that have been asked for and not yet told, oldest first."""
        return [request.x for request in self.requests]

    def rng(self) -> np.random.Generator:
        """Lend the generator. Most steps do without, and are spared the saving of its state."""
        self._rng_state = None
        return self._rng

    @property
    def rng_state(self) -> Any:
        """The generator's state, as JSON values."""
        if self._rng_state is None:
            self._rng_state = self._rng.bit_generator.state
        return self._rng_state

    @rng_state.setter
    def rng_state(self, state: Any) -> None:
        self.rng().bit_generator.state = state

    def mark(self, *, search: bool = True) -> tuple[Any, ...]:
        """Return what `rewind` needs to undo later steps; `search` if they may move the search."""
        memory = (self.rng_state, self.search.mark()) if search else None
        own = self.requests, self.next_id, self.declined, self.plan, self.searched, self.revision
        return len(self.history), self.history.marks, own, self.held, self.coarse, memory

    def rewind(self, mark: tuple[Any, ...]) -> None:
        """Return to the state at `mark`."""
        count, marks, own, self.held, self.coarse, memory = mark
        self._holding = None
        self.requests, self.next_id, self.declined, self.plan, self.searched, self.revision = own
        if memory is not None:
            self.rng_state = memory[0]
            self.search.rewind(memory[1])
        self.history.truncate(count)
        self.history.set_marks(marks)

    def require_code(self) -> None:
        """Refuse to go on without the functions that a file could not hold."""
        if self.space.lost_constraints:
            raise ValueError(
                "the run has nonlinear constraints, and a file holds no code; to go on with it, "
                "pass them again as constraints="
            )
        if self.target.cost is not None:
            self.target.cost.require_code()

    def ask(self, count: int, part: Space | None = None, ending: Ending = UNENDING) -> list[Array]:
        """Return `count` new designs of the space or a `part` of it, or as many as are left."""
        self.require_code()
        designs: list[Array] = []
        holding = self._hold(part)
        while len(designs) < count:
            if (x := self._next(holding, len(designs) + 1 == ending.room)) is None:
                break
            designs.append(self.request(x))
        self.held = holding.memory() if holding else None
        if not designs:
            raise why_no_design(part or self.space, self.history, self.pending)
        return designs

    def request(self, x: Array) -> Array:
        """Make a design pending, and return it."""
        self.requests += (Request(self.next_id, x),)
        self.next_id += 1
        return x

    def is_opening(self) -> bool:
        """Return whether a guess or a starting design is still to be asked for."""
        return self._starts_lacking(self.history) > 0 or self._next_guess(None) is not None

    def _starts_lacking(self, history: History) -> int:
        return self.n_init - len(history) + len(history.marks.withdrawn) - len(self.requests)

    def judged(self) -> History:
        """Return the history in which each design has one score."""
        return self.history

    def suspect(self) -> list[int]:
        """Return the evaluations that look spoiled, and are not used."""
        return list(self.history.suspect)

    def modelled(self) -> tuple[History, Search]:
        """Return the evaluations and the search that give a model of every run."""
        if (space := self._slice(None)) is None:
            return self.history, self.search
        holding = Holding(space, self.history, self.options, None)
        holding.catch_up(self.history)
        return holding.history, holding.search

    def _slice(self, part: Space | None) -> Slice | None:
        """Return the slice to search, if a parameter that is now held has had other values."""
        if part is None and not self.history.has_strays:
            return None
        X = self.history.standing()
        if part is None and self.space.holds(X).all():
            return None
        return Slice(part or self.space, self.space, X)

    def _hold(self, part: Space | None) -> Holding | None:
        if (space := self._slice(part)) is None:
            return None
        if self._holding is None or self.held is None or self._holding.key != key_of(space):
            self._holding = Holding(space, self.history, self.options, self.held)
        self._holding.catch_up(self.history)
        return self._holding

    def tell(
        self, X: Array, Y: Sequence[Curve], notes: Sequence[str | None], asked: Array | None = None
    ) -> None:
        """Record checked evaluations, and release the pending designs that they answer.

        `asked` is the design that a single evaluation answers, where the caller knows it.
        """
        # More rows than were asked for are earlier data, whose round values answer nothing.
        settings = len(Y) <= len(self.requests)
        for row, y in enumerate(Y):
            if asked is None:
                index, x = match(self.space, self.pending, X[row], settings=settings)
            else:
                index, x = self._place_in_pending(asked), self.space.tidy(X[row])
            request, design = (UNASKED, None) if index is None else self._release(index)
            self.history.append(x, y, notes[row], design, request)
        if (answered := self.history.asked) and len(self.history) - 1 in answered:
            rows = list(itertools.islice(reversed(answered), RECENT))[::-1]
            notice_settings(self.space, np.array([answered[r] for r in rows]), self.history.X[rows])

    def answer_request(self, request: Request, y: Curve, note: str | None) -> None:
        """Record the curve of a pending request's own design."""
        self.requests = tuple([other for other in self.requests if other is not request])
        self.history.append(request.x, y, note, request.x, request.id)

    def cancel(self, X: Array) -> None:
        """Release pending designs without an evaluation."""
        for x in X:
            design = self._release(self._place_in_pending(x)).x
            if len(self.guesses) or self.carried:
                self.declined += (design,)

    def withdraw(self, indices: Sequence[int]) -> None:
        """Mark evaluations as wrong, and go on as if they had not been told."""
        marks = self.history.marks
        if again := sorted(marks.withdrawn.intersection(indices)):
            raise ValueError(f"evaluation {again[0]} was already withdrawn")
        self.history.set_marks(marks._replace(withdrawn=marks.withdrawn.union(indices)))
        self.held = None if indices else self.held
        if indices and min(indices) < self.searched:
            self.restart_search()

    def replace(self, index: int, y: Curve, note: str | None) -> None:
        """Withdraw an evaluation, and record its design again with the right curve."""
        history = self.history
        self.withdraw([index])
        if index in history.marks.for_explain:
            self.mark_for_explain(1)
        history.append(*history.told(index)._replace(y=y, note=note))

    def mark_for_explain(self, count: int) -> None:
        """Keep the next `count` evaluations out of the budget of the search."""
        marks, first = self.history.marks, len(self.history)
        self.history.set_marks(
            marks._replace(for_explain=marks.for_explain.union(range(first, first + count)))
        )

    def resume_holding(self, memory: dict[str, Any] | None) -> None:
        """Take what the method remembers of a slice from another process."""
        self.held, self._holding = memory, None

    def restart_search(self) -> None:
        """Drop what the method remembers, so that it works from the history alone."""
        self.search, self.searched = self.options.start(self.space, self.target.loss), 0

    def _place_in_pending(self, x: Array) -> int:
        index, _ = match(self.space, self.pending, x)
        if index is None:
            why = "was already told" if self.history.is_done(x) else "is not pending"
            raise ValueError(
                f"the design {x.tolist()} {why}; `pending` lists the {len(self.requests)} that "
                "are waiting for a curve"
            )
        return index

    def _release(self, index: int) -> Request:
        requests = self.requests
        self.requests = requests[:index] + requests[index + 1 :]
        return requests[index]

    def request_for(self, x: Any) -> Request | None:
        """Return the pending request for exactly this design, if it is an array as `ask` gave."""
        if type(x) is np.ndarray and x.ndim == 1 and x.dtype.char == "d":
            key = x.tobytes()
            for request in self.requests:
                if request.x.tobytes() == key:
                    return request
        return None

    def is_pending(self, x: Array) -> bool:
        """Return whether exactly this design has been asked for and not told."""
        return self.request_for(x) is not None

    def answer(self, g: Array, allowed: Mask, *, observed: bool = False) -> Answer | None:
        """Return the method's choice, or the best `observed` curve, as a row of all evaluations."""
        if not allowed.any():
            return None
        if self.target.cost and (met := cheapest(self.history, self.search, g, observed=observed)):
            return met
        rows = self.history.rows
        if observed or len(rows) == 1:
            row = int(rows[allowed][self.history.signed_scores()[0][rows[allowed]].argmin()])
            return as_observed(g, row, noisy=self.search.has_found_noise)
        answer = self.search.answer(self.history.evidence(), allowed)
        return answer._replace(row=int(rows[answer.row]), estimate=float(answer.estimate))

    def meets(self, goal: float | None) -> bool:
        """Return whether there is a goal, and the answer is whole and has g <= goal.

        Under a cost, it must meet every limit at a cost <= goal.
        """
        if goal is None:
            return False
        g, allowed = self.history.scores()
        answer = self.answer(g, allowed)
        if answer is None:
            return False
        if self.target.cost is None:
            return self.reaches(answer, float(g[answer.row]), goal)
        is_cheap = bool(self.cost_of(answer) <= goal)
        return is_cheap and self.reaches(answer, float(g[answer.row]), 1.0)

    def cost_of(self, answer: Answer) -> float:
        """Return an answer's cost, or NaN if it has none."""
        return float(self.history.costs()[answer.row])

    def runs_of(self, answer: Answer) -> dict[str, int]:
        """Return an answer's evaluation at each corner where it has been run."""
        return {}

    def reaches(self, answer: Answer, observed: float, goal: float) -> bool:
        """Return whether an answer is whole, and beyond doubt has g <= goal."""
        return self.history.is_whole(answer.row) and answer.most_g(observed) <= goal

    def is_new(self, x: Array) -> bool:
        """Return whether a design has been neither evaluated nor asked for."""
        if self.history.is_done(x) or (self.requests and self.is_pending(x)):
            return False
        if not self.space.pinned:
            return True
        return not _designs.repeats(self.space, [self.history.standing(), *self.pending], x)

    def _next(self, holding: Holding | None, closing: bool) -> Array | None:
        """Return the next design, on the slice of `holding` if there is one."""
        history, search, space = self.history, self.search, self.space
        if holding is not None:
            history, search, space = holding.history, holding.search, holding.space.narrow
        if (self.carried or len(self.guesses)) and (x := self._next_guess(holding)) is not None:
            return x
        if history.jacobians and (x := history.jacobians.test) is not None and self.is_new(x):
            return x.copy()
        if (lacking := self._starts_lacking(history)) > 0:
            if not space.constrained:
                x = np.clip(self._starting_design(lacking), space.low, space.high)
                if self.is_new(x):
                    return x
        else:
            self.searched = self.searched if holding else len(history)
            evidence = history.evidence(self.requests, self.next_id)
            evidence.closing = closing
            x = search.propose(evidence, self.rng)
            if x is not None and self.is_new(x) and self._is_valid(x):
                return x
        evidence = history.evidence(self.requests)
        taken = np.vstack([evidence.U, evidence.failed, evidence.pending])
        if holding is not None:
            taken = holding.space.inner(taken)
        return _designs.unseen(space, taken, self.is_new, self.rng())

    def _next_guess(self, holding: Holding | None) -> Array | None:
        guesses = [*self.carried, *self.guesses]
        if holding is not None:
            # A guess that was tried with other values of the held parameters has had its turn.
            space = holding.space.narrow
            tried = np.vstack([self.history.standing(), *self.pending, *self.declined])
            fresh = [x for x in self.guesses if (tried != x)[:, space.free].any(axis=1).all()]
            moved = (space.moved_inside(x) for x in fresh)
            guesses = [x for x in (*self.carried, *moved) if x is not None and space.place(x)[1]]
        for x in guesses:
            if self.is_new(x) and not any((x == other).all() for other in self.declined):
                return x.copy()
        return None

    def _is_valid(self, x: Array) -> bool:
        constraints = self.space.constraints
        if any(map(math.isnan, x.tolist())):
            return False
        return constraints is None or bool(constraints.met(x[None])[0])

    def _starting_design(self, lacking: int) -> Array:
        seed, size, used = self.plan
        if used == size:
            seed, size, used = int(self.rng().integers(2**53)), lacking, 0
        if self._planned is None or self._planned[0] != (seed, size):
            self._planned = (seed, size), _designs.starting_plan(self.space, size, seed)
        self.plan = (seed, size, used + 1)
        return self._planned[1][used]
