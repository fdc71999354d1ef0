"""Every constant of the default search, with its reason.

Lengths are in the unit cube. A *window* is d + 2 steps, which is enough to renew a linear model.
"""

from __future__ import annotations

import struct
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from mmfbo._base.checks import MAX_PARAMETERS
from mmfbo._gp.fit import SHARED_FIT
from mmfbo._kernels import native

SQUARES, MINIMAX = native.STAGES["squares"], native.STAGES["minimax"]


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The struct of search/settings.pxi has these fields in this order, but for Python's own."""

    # The start. With no guess the optimum may be anywhere, so the probes are long enough to see
    # the box. From a guess they are short, to give accurate slopes.
    wide_probe: float = 0.15
    wide_radius: float = 0.2
    near_probe: float = 0.025
    near_radius: float = 0.15
    one_guess: float = 0.15  # Designs that span less than this are taken for one guess.
    placeholder: float = 0.05  # A guess under this share of its range suggests loose bounds.
    widening: float = 30.0  # A scale from a guess grows so much when its descent has converged.
    first_stage: int = SQUARES  # Far from an optimum, every point should have a say.

    # Probes
    nearest: float = 0.2  # A neighbour within this share of a probe's length is no stand-in for it.
    unspanned: float = 0.01  # A direction lacks a probe while the squared cosines sum to less.
    ahead: float = 0.7  # This share of a move must survive the bounds,
    ahead_under_constraints: float = 0.3  # or constraints, which may leave little room.
    failed_probe: float = 0.3  # After a probe that fails, the next is this much shorter.
    most_unanswered: int = 4  # After so many times d + 1 vain probes, a descent does without.
    overdue: int = 2  # After so many times d + 1 evaluations, a pending probe is given up.

    # The merit origin, which gives gains under limits a scale
    aim: float = 0.02  # It lies inside a limit, by this share of the first violation.
    deepest_origin: float = 10.0  # From more violations deep, every gain would look negligible.
    deepening: float = 3.0  # As the margin nears it, it drops to this many times the margin.

    # The radius follows the ratio of the actual to the predicted reduction.
    accept_ratio: float = 0.1
    expand_ratio: float = 0.6
    expansion: float = 2.0
    contraction: float = 0.85  # The model learns from a failed step, so this is gentler than usual.
    short_step: float = 1.5  # A short step that fails brings it down to so many times its length,
    least_share: float = 0.1  # but one such step does not cut it below this share.
    largest_radius: float = 0.5  # From the middle, this reaches the whole cube.
    rescaling: float = 2.0  # A scale from a guess grows so much whenever it holds back a good step.
    at_edge: float = 0.9  # A step beyond this share of the radius was held back.
    accurate: float = 0.2  # A model that predicts a reduction to this share needs no new fit.
    as_made: float = 0.01  # A design made farther than this from its request tests no prediction.

    # Stages. A smooth one ends when its model's own minimum is within `near_minimum` of the merit,
    # since the next stage's minimum lies about that far off.
    near_minimum: float = 0.12
    interior: float = 0.95  # A step under this share of the radius has reached that minimum.
    no_gain: float = 1e-3  # It also ends when a step to the edge predicts under this share,
    stage_stalled: float = 0.22  # or when a window has removed under this share.
    nearby: float = 0.1  # Minimax may start from any better design this close.
    contender: float = 2.0  # Minimax seldom gains more than this factor on least squares.
    converged: float = 1e-7  # A descent has converged when its model predicts under this share.
    incumbent_stalled: float = 0.03  # It has stalled once a window removes under this share,
    guess_stalled: float = 1e-6  # or this after a guess, whose own basin the user wants finished,
    polish_every: int = 6  # and then gets every sixth step, ever more seldom.

    # A fit, whose last stage is least squares. Its gains are judged by the move that would make
    # them, in standard errors, since those are a tiny share of the misfit on a long grid.
    fit_iterations: int = 50  # Its subproblem follows a curved valley in many short steps,
    fit_tolerance: float = 1e-4  # and ends only at a move this small.
    fit_converged: float = 3e-3  # Such a move would change no digit that is worth printing.
    fit_stalled: float = 0.1  # Restarts begin once a window has moved the incumbent by less.

    # A cost. Gains are in its *level*, which is its logarithm unless it changes sign or varies
    # little, and the *price* is the level that one tolerance of the limits is worth.
    caution: float = 0.15  # A step gives up about this share of its gain for a margin, to pass.
    surcharge: float = 2.0  # The merit charges so many prices, or its minimum would lie outside.
    restored: float = 0.9  # A step removes this share of the violation that it could.
    steepest: float = 40.0  # A curve that moves by more tolerances across the box is scaled down.
    first_price: float = 0.1  # A tolerance is seldom worth more than a tenth of the cost.
    fair_price: float = 1.5  # One within this factor of what the step implies is kept,
    repricing: float = 4.0  # and another moves by at most this factor,
    pricings: int = 8  # so many times a step.
    cost_iterations: int = 40  # The subproblem follows curved limits in many short steps,
    cost_tolerance: float = 1e-4  # and ends only at a gain this small.
    deepest_gain: float = 30.0  # No step gains so many times the last, which sizes the solver's.
    first_gain: float = 0.1  # The modes resolve this gain, until a step has predicted a smaller.
    cost_spreads: float = 30.0  # The probes show about this little of how the cost varies.
    cost_stalled: float = 1e-3  # Restarts begin once a window of steps gains less.
    same_optimum: float = 0.05  # A restart this close to the best design would only end there.
    vain_steps: int = 4  # After more failures in a row outside the limits, the margin comes first.

    # Views
    form_length: float = 2.0  # in diameters of the designs, of the model that judges logarithms
    softness: float = 1.0  # the width of the soft clip, in median margins of the centre's curve
    fewest_clipped: int = 48  # Fewer points are separate terms, or too coarse to land in a null.
    # of the running integral, the running variation, its quantiles, and the sorted values
    profile_weights: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)

    # Models
    neighbours: int = 3  # times d + 1 designs in a local one: slopes, and curvature along the path
    small_model: int = 96  # Up to this size it has d + 1 more, for the curvature of a long valley.
    most_modes: int = 24
    modes_a_parameter: int = 2  # if that is more: a slope for each, and as many for curvature
    # A descent's designs lie along a path, and say less of each length scale than scattered ones.
    shared_fit: dict[str, float] = field(default_factory=lambda: SHARED_FIT | {"each": 3.5})
    # The log length scales follow the data by a few steps of Fisher scoring from their last values.
    local_fits: int = 4
    common_information: float = 0.5  # that one design has on their mean,
    own_information: float = 1.5  # and, over d, on each one about that mean
    longest_fit: float = 0.35  # The information is only roughly known, so no move is longer.
    shortest_fit: float = 0.3  # A shorter move hardly changes the model, and ends the fit.
    local_length: float = 3.0  # the prior's length scale, in distances to the farthest design
    local_bias: float = 10.0  # The mean of all curves lies far off, and must not pull steps back.
    local_resolution: float = 1e-6  # The modes resolve this share of the squared merit.
    far_nugget: float = 1e-7  # of the farthest design
    jitter: float = 1e-13  # A descent spans many scales, and more would blur the nearest designs.
    closest: float = 1e-6  # Neighbours within this share of the radius add nothing but rounding.
    # Distance along a direction counts by the fifth root of the curves' slope there, down to a
    # slope of 1% of the steepest. A stronger power trusts old slopes too far along a flat valley.
    metric_power: float = 0.2
    metric_least: float = 1e-4

    # A model that has slopes as data
    sloped_designs: int = 6  # The nearest give theirs, and show the curvature along the path,
    most_slopes: int = 320  # while they are no more than this. The fit is cubic in them.
    sloped_length: float = 12.0  # in place of `local_length`, since its designs are few and close
    length_factor: float = 1.6  # between the length scales that are tried
    sloped_ridge: float = 0.15  # in place of `ridge`. No probe has shown how far a slope holds.
    slope_errors: tuple[float, ...] = (1e-5, 3e-3, 5e-2)  # as shares. An adjoint is seldom exact.

    # The subproblem
    iterations: int = 12  # The model is not exact, so neither need its minimum be,
    tolerance: float = 0.02  # and an iteration that gains under this share is the last.
    ridge: float = 0.02  # A parameter crosses the region only for this share of the sum of squares.
    repeat: float = 1e-3  # A design within this share of a step of an earlier one teaches nothing.

    # A region that fails
    least_failures: int = 2  # One failure may be chance, and must not close off half the space.
    edge_designs: int = 8  # times d + 1 on each side, which is enough to tilt the edge rightly
    share_of_gap: float = 0.5  # The edge is put midway between successes and failures: a bisection.
    chance_streak: int = 3  # Beside a true edge, so many steps in a row seldom all succeed.

    # Global steps. Their phase ends after `global_failures` steps in a row without a gain, or at
    # `global_goal` of the starting designs' deviation. A local model guides better from there.
    global_steps: int = 8
    global_failures: int = 3
    global_goal: float = 0.15
    blend: float = 14.0  # Far from an optimum the mean deviation guides better, so α adds so much.
    kappa: float = 0.4  # the weight of exploration, before it is scaled up with the blend
    batch_kappa: float = 0.7  # more while designs are pending, or a batch would pile up
    batch_gap: float = 0.3  # between the designs of a batch, as a share of their step
    pool: int = 96  # random candidates
    cloud: int = 48  # and candidates about the best design,
    widest_cloud: float = 0.3  # at distances from this
    narrowest_cloud: float = 0.02  # down to this,
    starts: int = 2  # of which so many are polished
    polish_evaluations: int = 30  # of α, by L-BFGS,
    polish_gain: float = 1e-3  # until a step gains under this share.
    global_gap: float = 1e-4  # A design this close to a known one would teach nothing.
    separation: float = 0.005  # A descent's cluster would set the length scales, and cost time.
    most_designs: int = 96  # in the model, or three a parameter; its fit is cubic in them
    global_fits: int = 6  # steps of Fisher scoring
    global_length: float = 0.5  # the prior's length scale, as a share of the designs' diagonal
    global_jitter: float = 1e-8  # Its designs lie apart, so it may be larger than the local one.
    global_bias: float = 1.0  # The curves' mean is unknown, and as uncertain as they are varied.
    global_resolution: float = 1e-3  # The modes resolve this share of the best squared deviation.
    cosine: float = 0.1  # A step gains nothing from modes that are more nearly orthogonal.
    poor_nugget: float = 0.004  # of a curve of typical error

    # Moving features. Profiles are used if the residuals' leave-one-out error is above the share
    # `unpredictable` of their spread, and some profile's share is under `advantage` times that.
    unpredictable: float = 0.7
    advantage: float = 0.35
    early: float = 4.0  # They are considered for so many windows, and then at restarts,
    rejudge: float = 1.5  # whenever the evaluations have grown by this factor.
    shortest_grid: int = 16  # Fewer points cannot show a narrow feature.
    left_out_designs: int = 4  # times d + 1. More would say little more, at a cubic cost.
    left_out_gap: float = 0.01  # Closer designs predict each other in any view.
    left_out_length: float = 2.0  # in diameters of the designs: with the nugget, nearly a plane
    left_out_nugget: float = 1e-6

    # Restarts fit the predictable parts first if the worst parts' leave-one-out error is above the
    # share `wild_part` of their spread, and the best parts' share is under `tame_part` times that.
    wild_part: float = 0.5
    tame_part: float = 0.7

    # The phase is dropped, or taken back, once that predicts the magnitudes so many times better.
    phase_penalty: float = 2.0
    rejudge_phase: float = 1.2  # It is judged whenever the evaluations have grown by this factor.

    # Restarts take these in turn: how many parameters to draw, and the stage to begin with. One
    # alone mostly slides straight back. Some basins of the worst deviation are none of the squares.
    hop_sizes: tuple[int, ...] = (2, 2, 3, MAX_PARAMETERS)
    hop_stages: tuple[int, ...] = (SQUARES, MINIMAX, SQUARES, SQUARES)
    idleness: float = 6.0  # The odds of being drawn go as the metric to minus this power.
    margin: float = 0.05  # Draws keep off the bounds, where a simulator is often flat or fails.
    draws: int = 10  # The one farthest from all designs is taken. Of many, it would be a corner.
    restart_gap: float = 1e-3  # A draw this close to an earlier design is no restart.
    restart_radius: float = 0.2  # A new descent's model has no close neighbours yet.
    catch_up: float = 0.25  # A restart goes on while a window closes this share of its log gap,
    least_catch_up: float = 0.08  # and its model predicts that one step will close this share.
    same_basin: float = 0.17  # Descents whose misfits differ by under this share have met.
    first_reach: float = 2.0  # After a guess in loose bounds, draws span so many times its scale,
    outreach: float = 1.15  # and so much more at each restart: tenfold in about sixteen.
    retreat: float = 0.65  # A draw that fails undoes three of those, since overflow lies beyond.

    # Noise
    negligible_noise: float = 0.003  # Under this share of the best deviation it cannot mislead.
    rounding: float = 1e-9  # of the curves. At an exact match, rounding looks like white noise.
    lucky_repeat: float = 30.0  # Two runs of one design seldom differ so much less than is usual.
    most_channels: int = 4096  # It is judged on one stretch this long, about the worst point.
    far_above_noise: float = 1.5  # While the misfit is so many times it, descents go on,
    regress_every: int = 5  # and the regression has only every so many steps.

    # The rest are read in Python. The regression under noise:
    alike: float = 12.0  # Its curves lie within so many times the spread of those nearest the best.
    fewest_regressed: int = 5  # times d + 1 designs, which give it slopes and some curvature
    most_regressed: int = 320  # Its fit is cubic in them.
    regression_radii: tuple[float, ...] = (0.3, 0.1, 0.03)  # of its designs' extent, in turn
    indistinct: float = 6.0  # Scores within so many deviations of the best may be better by luck.
    as_good: float = 0.5  # A curve within this share of the doubt of the optimum's is no worse.

    # The designs that feed it
    optimum_every: int = 4  # So often the optimum is run, since only a run can be the answer.
    spread_in_noise: float = 5.0  # The others change the curve by up to so many deviations,
    spread_of_length: float = 0.3  # within this share of the kernel's length scales
    widest_spread: float = 0.4  # and this distance.
    spread_pool: int = 64  # Of so many, the one is taken that says most
    of_interest: float = 0.3  # about this inner share of their region.

    # Bounds on the true score, in standard deviations. A goal is tested after every run, and the
    # few modes move all points together, so those get more than a single test would need.
    sure_of_modes: float = 3.0
    sure_of_plane: float = 3.5  # The answer is the luckiest of many designs that lie on a limit.
    sure_of_rest: float = 2.0
    least_freedom: int = 4  # With fewer degrees of freedom, the model's doubt is itself unknown.

    # The model of all the runs
    entry_kappa: float = 0.2  # A little exploration makes the first run on a slice more telling.
    distinct: float = 1e-3  # Without noise, designs within this share of their extent count once.

    # Lattices
    dives: int = 4  # orders in which discrete parameters are rounded, one at a time
    most_dived: int = 12  # More discrete parameters than this are rounded several at a time.
    lattice_points: int = 400  # of each kind, whose merit is predicted

    @cached_property
    def packed(self) -> bytes:
        """The fields as the compiled core reads them, in eight bytes a number."""
        parts = []
        for entry in fields(self):
            value = getattr(self, entry.name)
            numbers = value.values() if isinstance(value, dict) else np.ravel(value).tolist()
            code = "d" if "float" in str(entry.type) else "q"
            parts.append(struct.pack(code * len(numbers), *numbers))
        return b"".join(parts)
