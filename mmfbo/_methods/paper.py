"""MM-FBO as Ahadi, Marzban, Adibi and Paynabar print it (their Algorithm 1)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from mmfbo._base.arrays import Array, Mask
from mmfbo._gp.basis import Mercer, mercer_basis
from mmfbo._gp.fit import KERNELS
from mmfbo._gp.model import Model
from mmfbo._methods.candidates import gate, scatter
from mmfbo._methods.evidence import Evidence
from mmfbo._methods.options import check_choice, check_count, check_number
from mmfbo._methods.protocol import Answer, Domain, Lender
from mmfbo._problem.loss import Loss

SOBOL_POOL = 256
LOCAL_WIDTHS = np.geomspace(0.2, 0.005, 128)
PROGRESS = 0.9  # A step makes progress if it takes the best g below this share of itself.
WIDENINGS = 4  # The most multiples of `stall_distance` that a design must keep from the others.
CONTENDERS = 500  # The answer is chosen by a model of so many of the best, whose fit is cubic.


@dataclass(frozen=True, kw_only=True)
class Paper:
    """Options of ``method="paper"``: a fixed Mercer basis, and a Gaussian process for each mode.

    Parameters
    ----------
    tau : float
        The basis has the fewest modes that explain this share of the grid kernel's variance.
    kernel, grid_kernel : {"matern52", "matern32", "squared_exponential"}
        The covariance between designs, and along the grid.
    grid_length : float
        The grid kernel's length scale, as a share of the grid's span.
    kappa, kappa_decay, kappa_min : float
        The weight of exploration starts at `kappa`, and is multiplied by `kappa_decay` at each
        step down to `kappa_min`.
    kappa_boost : float
        The weight for one step, after `patience` steps without progress.
    patience : int
        The number of steps without progress that brings on `kappa_boost`.
    exploit_every : int
        Every so many steps the weight is 0. With 0, it never is.
    min_distance : float
        A new design keeps this far from all earlier ones, in the unit cube.
    stall_distance : float
        An exploring step keeps this far for each evaluation since the last progress, up to four.
    """

    name: ClassVar[str] = "paper"

    tau: float = 0.999
    kernel: str = "matern52"
    grid_kernel: str = "squared_exponential"
    grid_length: float = 0.1
    kappa: float = 0.5
    kappa_decay: float = 0.85
    kappa_min: float = 0.1
    kappa_boost: float = 2.0
    patience: int = 6
    exploit_every: int = 4
    min_distance: float = 1e-3
    stall_distance: float = 0.025

    def __post_init__(self) -> None:
        check_choice(self, "kernel", KERNELS)
        check_choice(self, "grid_kernel", KERNELS)
        for name in ("tau", "kappa_decay", "min_distance"):
            check_number(self, name, positive=True, most=1.0)
        check_number(self, "grid_length", positive=True)
        for name in ("kappa", "kappa_min", "kappa_boost", "stall_distance"):
            check_number(self, name)
        check_count(self, "patience", least=1)
        check_count(self, "exploit_every", least=0)

    def default_n_init(self, d: int) -> int:
        """Return how many space-filling designs come first, unless the user says."""
        return 2 * d + 2

    def start(self, domain: Domain, loss: Loss) -> PaperSearch:
        """Return a new run of this method."""
        if loss.is_fit:
            raise ValueError(
                f"method='paper' minimises the worst point, and cannot take loss={loss.name!r}; "
                "use method='auto'"
            )
        if loss.costs:
            raise ValueError(
                "method='paper' minimises the worst point, and cannot take a cost; use "
                "method='auto'"
            )
        return PaperSearch(self, domain, loss)


@cache
def sobol_pool(d: int) -> Array:
    from scipy.stats import qmc  # Importing scipy.stats takes longer than all the rest.

    return qmc.Sobol(d, scramble=False).random(SOBOL_POOL)


class PaperSearch:
    """One run: refit, weigh exploration, minimise α."""

    has_found_noise = False
    version: ClassVar[int] = 1

    def __init__(self, options: Paper, domain: Domain, loss: Loss) -> None:
        self.options, self.domain, self.loss = options, domain, loss
        self.axis = loss.axis
        self.state: dict[str, Any] = {"step": 0, "best": None, "hyper": None}
        # The counts of evaluations at the last progress, and at that or the last boost of κ.
        self.state.update(gained=0, since=0)

    def mark(self) -> dict[str, Any]:
        # A step replaces the values of the state and never changes one, so they need no copy.
        return dict(self.state)

    def rewind(self, mark: dict[str, Any]) -> None:
        self.state = dict(mark)

    @cached_property
    def basis(self) -> Mercer:
        options = self.options
        return mercer_basis(self.axis, options.grid_kernel, options.grid_length, options.tau)

    def model(self, evidence: Evidence) -> Model:
        loss, weights = self.loss, self.axis.weights
        if loss.terms is None:
            return self.deviation_model(evidence)
        # A surrogate must predict the curves themselves, so each part of them gets the basis.
        parts = loss.channels // loss.points
        basis = self.basis._replace(
            functions=np.kron(np.eye(parts), self.basis.functions).astype(float)
        )
        weights = np.tile(weights, parts)
        expansion = basis.expand(evidence.R, weights, int(evidence.score.argmin()))
        return Model.independent(
            evidence.U, expansion, weights, self.options.kernel, None, loss.terms
        )

    def deviation_model(self, evidence: Evidence, rows: Any = slice(None)) -> Model:
        """Fit the paper's model to the residuals after their transforms and limits."""
        R = self.loss.signed(evidence.R[rows])
        expansion = self.basis.expand(R, self.axis.weights, int(evidence.g[rows].argmin()))
        start = self.state["hyper"]
        if np.shape(start) != (len(self.basis.functions), self.domain.d + 1):
            start = None
        return Model.independent(
            evidence.U[rows], expansion, self.axis.weights, self.options.kernel, start
        )

    def next_kappa(self, evidence: Evidence) -> float:
        """Advance the schedule: large at first, then smaller, and raised when progress stops."""
        options, state = self.options, self.state
        best = float(evidence.g[evidence.incumbent(evidence.eligible)])
        told = len(evidence.g) + len(evidence.failed)
        if state["best"] is None or best < PROGRESS * state["best"]:
            state.update(best=best, gained=told, since=told)
        state["step"] += 1
        if told - state["since"] >= options.patience:
            state["since"] = told
            return options.kappa_boost
        if options.exploit_every and state["step"] % options.exploit_every == 0:
            return 0.0
        decayed = options.kappa * options.kappa_decay ** (state["step"] - 1)
        return max(decayed, min(options.kappa_min, options.kappa))

    def gaps(self, evidence: Evidence, kappa: float) -> list[tuple[float, float]]:
        """Return the distances to keep from evaluated and from pending designs, widest first.

        In a narrow valley the lowest α is next to the best design, and the run crawls. A design
        further off teaches the model where the valley leads.
        """
        least = self.options.min_distance
        stalled = len(evidence.g) + len(evidence.failed) - self.state["gained"]
        wide = self.options.stall_distance * min(stalled, WIDENINGS)
        widths = [wide, least] if kappa and wide > least else [least]
        return [*((width, max(least, 0.02)) for width in widths), (1e-12, 1e-12)]

    def propose(self, evidence: Evidence, lend: Lender) -> Array | None:
        if len(evidence.U) < 2 or not (evidence.eligible.any() or self.domain.held is not None):
            return None
        options, domain, rng = self.options, self.domain, lend()
        model = self.deviation_model(evidence)
        self.state["hyper"] = model.hyper.tolist()
        kappa = self.next_kappa(evidence)
        if len(evidence.pending):
            # With little weight on exploration, a batch would pile up on one design.
            model, kappa = model.believing(evidence.pending), max(kappa, options.kappa)
        near = scatter(domain, evidence.U[evidence.incumbent(evidence.eligible)], LOCAL_WIDTHS, rng)
        pool = np.concatenate([(sobol_pool(domain.d) + rng.random(domain.d)) % 1, near])
        for gaps in self.gaps(evidence, kappa):
            u = gate(domain, evidence, rng, *gaps).lowest_acquisition(
                model.posterior, pool, kappa, starts=6, evaluations=40, gain=1e-4
            )
            if u is not None:
                return domain.from_unit(u)
        return None

    def answer(self, evidence: Evidence, allowed: Mask) -> Answer:
        rows = np.sort(
            np.where(allowed, evidence.score, np.inf).argsort(kind="stable")[:CONTENDERS]
        )
        # A slice spares long curves a copy.
        model = self.deviation_model(evidence, rows if len(allowed) > CONTENDERS else slice(None))
        worst = model.acquisition(model.U, 0.0)
        row = int(rows[np.where(allowed[rows], worst, np.inf).argmin()])
        if self.loss.terms is not None:
            # Clipping puts kinks in the residual that the basis rounds off, and hides the margin.
            row = evidence.incumbent(allowed)
        return Answer(row, float(worst[rows.searchsorted(row)]))
