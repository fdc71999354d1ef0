# The search's constants. `Settings` in _methods/auto/settings.py gives each its value and reason,
# and packs them in this order. A test holds the two together.

cdef enum:
    HOPS = 4
    SLOPE_ERRORS = 3

cdef struct Settings:
    # the start
    double wide_probe, wide_radius, near_probe, near_radius, one_guess, placeholder, widening
    idx first_stage
    # probes
    double nearest, unspanned, ahead, ahead_under_constraints, failed_probe
    idx most_unanswered, overdue
    # the merit origin
    double aim, deepest_origin, deepening
    # the radius
    double accept_ratio, expand_ratio, expansion, contraction, short_step, least_share
    double largest_radius, rescaling, at_edge, accurate, as_made
    # stages
    double near_minimum, interior, no_gain, stage_stalled, nearby, contender, converged
    double incumbent_stalled, guess_stalled
    idx polish_every
    # a fit
    idx fit_iterations
    double fit_tolerance, fit_converged, fit_stalled
    # a cost
    double caution, surcharge, restored, steepest, first_price, fair_price, repricing
    idx pricings, cost_iterations
    double cost_tolerance, deepest_gain, first_gain, cost_spreads, cost_stalled, same_optimum
    idx vain_steps
    # views
    double form_length
    double softness
    idx fewest_clipped
    double profile_weights[KINDS]
    # models
    idx neighbours, small_model, most_modes, modes_a_parameter
    SharedFit shared_fit
    idx local_fits
    double common_information, own_information, longest_fit, shortest_fit, local_length, local_bias
    double local_resolution, far_nugget, jitter, closest, metric_power, metric_least
    # slopes
    idx sloped_designs, most_slopes
    double sloped_length, length_factor, sloped_ridge
    double slope_errors[SLOPE_ERRORS]
    # the subproblem
    idx iterations
    double tolerance, ridge, repeat
    # a region that fails
    idx least_failures, edge_designs
    double share_of_gap
    idx chance_streak
    # global steps
    idx global_steps, global_failures
    double global_goal, blend, kappa, batch_kappa, batch_gap
    idx pool, cloud
    double widest_cloud, narrowest_cloud
    idx starts, polish_evaluations
    double polish_gain, global_gap, separation
    idx most_designs, global_fits
    double global_length, global_jitter, global_bias, global_resolution, cosine, poor_nugget
    # moving features
    double unpredictable, advantage, early, rejudge
    idx shortest_grid, left_out_designs
    double left_out_gap, left_out_length, left_out_nugget
    # predictable parts, and the phase
    double wild_part, tame_part, phase_penalty, rejudge_phase
    # restarts
    idx hop_sizes[HOPS]
    idx hop_stages[HOPS]
    double idleness, margin
    idx draws
    double restart_gap, restart_radius, catch_up, least_catch_up, same_basin
    double first_reach, outreach, retreat
    # noise
    double negligible_noise, rounding, lucky_repeat
    idx most_channels
    double far_above_noise
    idx regress_every


cdef int read_settings(Settings* out, bytes packed) except -1:
    require(len(packed) >= <idx>sizeof(Settings), "all the settings")
    memcpy(out, <const char*>packed, sizeof(Settings))
