# The search's constants. `Settings` in _methods/auto/settings.py gives each its value and reason.

cdef enum:
    HOPS = 4

cdef struct Settings:
    # the start
    double wide_probe, wide_radius, near_probe, near_radius, one_guess, placeholder, widening
    int first_stage
    # probes
    double nearest, unspanned, ahead, ahead_under_constraints, failed_probe
    idx most_unanswered, overdue
    # the merit origin
    double aim, deepest_origin, deepening
    # the radius
    double accept_ratio, expand_ratio, expansion, contraction, short_step, least_share
    double largest_radius, rescaling, accurate, at_edge, as_made
    # stages
    double near_minimum, stage_stalled, no_gain, interior, converged, nearby, contender
    double incumbent_stalled
    idx polish_every
    # views
    double softness
    double profile_weights[KINDS]
    # models
    idx neighbours, most_modes, modes_a_parameter
    SharedFit shared_fit
    double common_information, own_information, longest_fit, shortest_fit
    double local_length, local_bias, local_resolution, far_nugget, jitter, closest
    double metric_power, metric_least
    idx local_fits
    # the subproblem
    idx iterations
    double tolerance, ridge, repeat
    # failures
    idx least_failures, edge_designs, chance_streak
    double share_of_gap
    # global steps
    idx global_steps, global_failures, pool, cloud, starts, most_designs, global_fits
    double global_goal, blend, kappa, batch_kappa, batch_gap, separation
    double global_length, global_bias, global_resolution, cosine, poor_nugget
    double widest_cloud, narrowest_cloud, polish_gain, global_gap, global_jitter
    idx polish_evaluations
    # moving features
    double early, rejudge, unpredictable, advantage, left_out_gap, left_out_length, left_out_nugget
    idx shortest_grid, left_out_designs
    # restarts
    idx hop_sizes[HOPS]
    int hop_stages[HOPS]
    idx draws
    double idleness, margin, restart_gap, restart_radius, catch_up, least_catch_up, same_basin
    # noise
    double negligible_noise, rounding, far_above_noise
    idx most_channels, noisy_global_every
