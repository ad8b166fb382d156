"""Names that the results use, which a threshold or a sweep axis therefore cannot have."""

DIMENSIONS = """path pilot species sample time quantile other_species moment_order end_time bin
    bin_edge"""
COLUMNS = """theorem verdict evidence axis low high measure value sampling_error change change_se
    dt_to_use equilibrium stability eigenvalues"""
VARIABLES = """status fate trajectory extinction_time extinct_at_end failed_paths subdivided_steps
    t_end_needed rare_set holding_share invasion_paths running_average quantile_band end_state
    log_edges bin_share zero_share lattice_step half_gap half_gap_se sound_paths noise_free"""
# Each of these stands alone and with suffixes, as in growth_rate_se.
MEASURES = """final time_average growth_rate drift_rate invasion_rate extinction_probability
    level_trend raw_moment log_mean log_covariance"""

RESULT_NAMES = {*f"{DIMENSIONS} {COLUMNS} {VARIABLES}".split()} | {
    measure + part + suffix
    for measure in MEASURES.split()
    for part in ("", "_trend", "_step")
    for suffix in ("", "_se", "_low", "_high", "_q05", "_q25", "_q50", "_q75", "_q95")
}
