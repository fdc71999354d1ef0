from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mmfbo._base.arrays import Array, Indices, Mask

_Terms = tuple[Indices, Indices, Array, Array]
_Struct = dict[str, Any]
_Space = Any  # a `Domain` of the methods, which are a layer above

lanes: int
BELIEVED: int
UNHEEDING: int
AVERAGES: dict[str, int]
STAGES: dict[str, int]
STANDINGS: tuple[int, int, int, int]
VERDICTS: dict[int, str]

class Posterior:
    def __init__(
        self,
        kind: int,
        bias: float,
        U: Array,
        A: Array,
        nugget: Array,
        theta: Array,
        basis: Array,
        offset: Array,
        weights: Array,
        terms: _Terms | None = None,
    ) -> None: ...
    def export(self, inverse: Array, alpha: Array, variance: Array) -> None: ...

class SingleAcquisition:
    def __init__(
        self,
        model: Posterior,
        size: int,
        free: Indices,
        logarithmic: Indices,
        origin: Array,
        span: Array,
    ) -> None: ...
    def evaluate(self, x: object, kappa: float, value: Array, gradient: Array) -> bool: ...

def solve_batch(matrices: Array, sides: Array) -> int: ...
def lbfgs(
    function: Callable[[list[float]], tuple[float, Sequence[Any]]],
    x: Array,
    low: Array,
    high: Array,
    evaluations: int,
) -> float: ...
def likelihood(
    kind: int,
    bias: float,
    U: Array,
    A: Array,
    nugget: Array,
    weight: Array,
    prior: tuple[float, float, float],
    theta: Array,
    gradient: Array,
) -> float: ...
def fit_likelihood(
    kind: int,
    bias: float,
    U: Array,
    A: Array,
    nugget: Array,
    weight: Array,
    prior: tuple[float, float, float],
    theta: Array,
    bounds: Array,
    evaluations: int,
    gain: float,
    cost: Array,
) -> None: ...
def fit_lengths(
    kind: int,
    bias: float,
    U: Array,
    A: Array,
    nugget: Array,
    energy: Array,
    rule: dict[str, float],
    centre: float,
    theta: Array,
    evaluations: int,
) -> None: ...
def principal_modes(
    R: Array,
    offset: Array,
    weights: Array,
    floor: float,
    cosine: float,
    scores: Array,
    functions: Array,
    energy: Array,
) -> tuple[int, float]: ...
def predict_coefficients(model: Posterior, V: Array, mean: Array, variance: Array) -> None: ...
def predict_curves(
    model: Posterior, V: Array, squared: bool, centre: Array, width: Array
) -> None: ...
def predict_terms(model: Posterior, V: Array, mu_d: Array, sigma_d: Array) -> None: ...
def acquisition(model: Posterior, V: Array, kappa: float, out: Array, blend: float = 0) -> None: ...
def acquisition_gradient(
    model: Posterior, V: Array, kappa: float, out: Array, blend: float = 0
) -> None: ...
def clearance(V: Array, U: Array, out: Array) -> None: ...
def spread_out(U: Array, first: int, gap: float, rows: Indices) -> int: ...
def worst_excess(
    kind: int,
    Z: Array,
    metric: Array,
    alpha: Array,
    value_basis: Array,
    value_lines: Array,
    power_basis: Array,
    power_lines: Array,
    V: Array,
    out: Array,
) -> None: ...
def pack_cube(
    low: Array,
    high: Array,
    free: Indices,
    logarithmic: Mask,
    origin: Array,
    span: Array,
    spacing: Array,
) -> Array: ...
def pack_loss(
    size: int,
    active: Indices,
    starts: Indices,
    centre: Array,
    unit: Array,
    weights: Array,
    terms: _Terms | None,
    matches: bool,
    limited: bool,
    touching: float,
    average: int = 0,
    measured: Sequence[int] = (),
    costs: int = 0,
) -> tuple[Array, float]: ...
def averages(kind: int, deviations: Array, out: Array) -> None: ...
def residual(flat: Array, y: Array, out: Array) -> bool: ...
def deviations(flat: Array, R: Array, out: Array) -> None: ...
def since_gain(flat: Array, scores: Array, start: int, goal: float, noise: float) -> int: ...
def pack_search(
    cube: Array,
    loss: Array,
    settings: bytes,
    noisy: int | None,
    budget: int,
    starts: Array,
    guesses: int,
    n_init: int,
    rng: np.random.Generator,
    retargetable: bool,
    takes_complex: bool,
) -> Array: ...
def unpacked_settings(packed: bytes) -> _Struct: ...
def spilled_scratch(flat: Array) -> int: ...

class Tables:
    def __init__(self, cube: Array, loss: Array, sloped: bool = False) -> None: ...
    def set_slopes(self, row: int, slopes: Array) -> None: ...
    def __len__(self) -> int: ...
    @property
    def revision(self) -> int: ...
    def enter(
        self,
        x: Array,
        y: Array,
        standing: int,
        request: int,
        asked: Array | None = None,
        carried: Array | None = None,
    ) -> bool: ...
    def fill(self, row: int, residual: Array) -> None: ...
    def set_costs(self, row: int, costs: Array) -> None: ...
    def defer(self, row: int, deferred: bool) -> None: ...
    def is_done(self, x: Array) -> bool: ...
    def usable(self) -> Indices: ...
    def avoided(self) -> Indices: ...
    def suspects(self) -> dict[int, str]: ...
    def residuals(self) -> Array: ...
    def scores(self, reported: bool = False) -> Array: ...
    def eligible(self) -> Mask: ...

class Candidates:
    def passes(self, V: Array) -> Mask: ...
    def lowest_acquisition(
        self,
        model: Posterior,
        pool: Array,
        kappa: float,
        *,
        starts: int,
        evaluations: int,
        gain: float,
    ) -> Array | None: ...

class TrustRegion:
    @property
    def origin(self) -> Array: ...
    @property
    def metric(self) -> Array: ...
    def box(self, radius: float, holding: Array) -> Array: ...
    def descend(self, start: Array, box: Array) -> Array: ...
    def merit(self, design: Array) -> float: ...
    def ranks(self, V: Array) -> Array: ...

_Rounding = Callable[
    [TrustRegion, Candidates, Array, float, np.random.Generator], tuple[Array, float] | None
]

class Search:
    def __init__(
        self, settings: bytes, noisy: bool | None, space: _Space, round_to_lattice: _Rounding
    ) -> None: ...
    def propose(
        self,
        tables: Tables,
        requests: tuple[tuple[int, Array], ...],
        request_id: int,
        lend: Callable[[], np.random.Generator],
    ) -> tuple[Array | None, str | None]: ...
    def noise(self, tables: Tables, best: int) -> tuple[float, float, bool]: ...
    @property
    def last_noise(self) -> tuple[float, float]: ...
    @property
    def phaseless(self) -> bool: ...
    def with_phase_as_modelled(self, tables: Tables, R: Array) -> Array: ...
    def view(
        self, tables: Tables, centre: int, rows: Indices, origin: float
    ) -> tuple[Array, Array, _Terms | None]: ...
    def mark(self) -> bytes: ...
    def rewind(self, mark: bytes) -> None: ...
    def export(self) -> tuple[_Struct, list[_Struct]]: ...
    def restore(self, state: _Struct, requests: list[_Struct]) -> None: ...

def gate_on(
    space: _Space,
    rng: np.random.Generator,
    usable: Array,
    avoided: Array,
    pending: Array,
    gap: float,
    pending_gap: float,
) -> Candidates: ...
def settle_on_kinks(
    search: Search, model: Posterior, start: Array, radius: float, metric: Array | None = None
) -> Array: ...

# For tests and benchmarks
def run_order(x: Array, rank: int) -> tuple[Array, Indices, float, float, float]: ...
def run_distances(x: Array, y: Array, weights: Array) -> tuple[float, float, float, float]: ...
def run_nearest_rows(U: Array, row: int, closest: float, most: int) -> tuple[Indices, Array]: ...
def run_span(directions: Array, curves: Array, tolerance: float) -> tuple[Array, Array]: ...
def run_eigenvalues(gram: Array) -> Array: ...
def run_stream(rng: np.random.Generator, count: int) -> Array: ...
def run_solver(
    model: Posterior,
    minimax: bool,
    start: Array,
    box: Array,
    A: Array,
    b: Array,
    steps: int,
    gain: float,
    floor: float = 0,
    ridge: float = 0,
    metric: Array | None = None,
    average: int = 1,
) -> tuple[Array, float, float]: ...
def run_polish(
    model: Posterior, starts: Array, kappa: float, box: Array, evaluations: int, gain: float
) -> tuple[Array, Array]: ...
def run_metric(
    Z: Array, A: Array, power: float, least: float, far: float
) -> tuple[Array, Array, Array, float]: ...
def run_left_out(
    U: Array, F: Array, stride: int, length: float, nugget: float
) -> tuple[float, float] | None: ...
def run_noise(
    U: Array, R: Array, least: float, certain: bool, stalled: bool
) -> tuple[Array | None, bool]: ...
def run_profiles(flat: Array, residual: Array) -> Array: ...
def run_stands_off(y: Array, middle: int) -> bool: ...
def run_traits(tables: Tables, row: int) -> tuple[Array, float, float, int]: ...
def run_odd_curves(tables: Tables, rows: Sequence[int]) -> list[int]: ...
def run_interpolate(tables: Tables, row: int, rows: Sequence[int]) -> tuple[Array, ...] | None: ...
def run_separating_plane(
    settings: _Struct, usable: Array, avoided: Array, u: Array, reach: float
) -> Array | None: ...
def run_descent(
    settings: _Struct, radius: float, probe: float, scale: Sequence[float], events: Sequence[Any]
) -> tuple[_Struct, float]: ...
def run_sloped(
    rows: Array, A: Array, nugget: Array, theta: Array, bias: float, u: Array, pull: Array
) -> tuple[Array, Array, Array, Array, float]: ...
