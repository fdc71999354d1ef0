from collections.abc import Callable, Sequence
from typing import Any

from mmfbo._base.arrays import Array, Indices

lanes: int

def sketch_curve(
    residual: Array, frame: Array, block: int, out: Array
) -> tuple[float, float, float, int]: ...
def nearest_rows(U: Array, row: int, most: int) -> list[int]: ...
def odd_curves(
    U: Array, S: Array, chosen: list[int], least: float, odd: float, cliff: float, local: float
) -> list[int]: ...
def gaps_from(S: Array, row: int, others: list[int]) -> list[float]: ...
def has_spike(
    window: Array,
    frame: Array,
    first: int,
    middle: int,
    widest: int,
    isolation: float,
    tails: float,
) -> bool: ...
def interpolate_curve(
    U: Array, S: Array, row: int, neighbours: list[int], predicted: Array
) -> tuple[list[float], list[float], list[float], list[float]] | None: ...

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
        terms: tuple[Indices, Indices, Array, Array] | None = None,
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
    samples: float,
    prior: tuple[float, float, float],
    below: float,
    above: float,
    theta: Array,
    evaluations: int,
    gain: float,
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
def running_sums(Y: Array, start: int, stop: int, stride: int, out: Array) -> None: ...
def left_out_errors(U: Array, F: Array, length: float, nugget: float, out: Array) -> bool: ...
def neighbourhood(U: Array, centre: int, closest: float, rows: Indices, Z: Array) -> int: ...
def remainder_nugget(Z: Array, far: float, out: Array) -> float: ...
def slope_metric(Z: Array, A: Array, power: float, least: float, W: Array) -> None: ...
def predict_coefficients(model: Posterior, V: Array, mean: Array, variance: Array) -> None: ...
def predict_curves(
    model: Posterior, V: Array, squared: bool, centre: Array, width: Array
) -> None: ...
def predict_terms(model: Posterior, V: Array, mu_d: Array, sigma_d: Array) -> None: ...
def acquisition(model: Posterior, V: Array, kappa: float, out: Array, blend: float = 0) -> None: ...
def acquisition_gradient(
    model: Posterior, V: Array, kappa: float, out: Array, blend: float = 0
) -> None: ...
def descend_acquisition(
    model: Posterior,
    V: Array,
    kappa: float,
    box: Array,
    evaluations: int,
    gain: float,
    out: Array,
    blend: float = 0,
) -> None: ...
def minimax(
    model: Posterior,
    u: Array,
    anchor: Array | None,
    box: Array,
    A: Array,
    b: Array,
    steps: int,
    gain: float,
    floor: float = 0,
    metric: Array | None = None,
) -> tuple[float, float]: ...
def least_squares(
    model: Posterior,
    u: Array,
    anchor: Array | None,
    box: Array,
    A: Array,
    b: Array,
    steps: int,
    gain: float,
    floor: float = 0,
    ridge: float = 0,
    metric: Array | None = None,
) -> tuple[float, float]: ...
def clearance(V: Array, U: Array, out: Array) -> None: ...
def distances(U: Array, u: Array, out: Array) -> None: ...
def weighted_norm(r: Array, weights: Array) -> float: ...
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
