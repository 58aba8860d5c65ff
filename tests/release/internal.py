"""Members of public classes that serve fastport's own modules.

They have plain names, as all that modules share does, but they are no promise: the reference and the snapshot
of a release leave them out.
"""

OF_MEASURES = """
    adjusted degree diagnose estimator figures kernel least_window marginal net_value of_series refusal roll
    formulate loss_moment power shift_effect slopes term terms_in_a_sum value_at values_of vetted
    by_factor relative weights_on
"""
OF_PROBLEMS = """
    chooses_scale formulate goal is_net limit loss measure terms value_in
"""
OF_MODELS = """
    along checked_returns fit_table tracker
"""
OF_FITS = """
    assets diagnosed_distribution diagnostics distribution distribution_mean flat latest_rows update_table
    require_size
"""
OF_SIMULATING_FITS = """
    clipping_diagnostics compounds diagnosed_scenarios draw_scenarios each_block sampler samples_in_order
    unbounded
"""
OF_VOLATILITY_FITS = """
    current_margins estimate history margin_forecast observe_table shared_shocks shock_array volatility_array
"""
OF_GENERATED_FITS = """
    clipped_scenarios draws_stated_moments mixes_draws own_moments own_sampler stated_moments
"""
OF_ECONOMY_FITS = """
    checked_stage current_state matched_invariants run_stage short_rate standardized_invariants
"""
BY_CLASS = {
    "RiskMeasure": OF_MEASURES,
    "Constraint": "kind limits on_trades terms",
    "Costs": "rates terms",
    "Charges": "has",
    "Uncertainty": "outlook",
    "Box": "ends",
    "Ellipsoid": "sized",
    "Crisis": "covariance",
    "Objective": OF_PROBLEMS,
    "Model": OF_MODELS,
    "FactorModel": "returns_of",
    "Generator": "fit_generator replacements restates",
    "TreeModel": "grower require_room_for",
    "Economy": "growing_assets observe_market risk_free_rate",
    "AssetClass": "market_columns stage_returns",
    "RateModel": "fit_table",
    "Fitted": "unpacked",
    "Fit": OF_FITS,
    "Simulating": OF_SIMULATING_FITS,
    "VolatilityFit": OF_VOLATILITY_FITS,
    "CorrelationFit": "dynamics fixed peaks recoloured_shocks search_age",
    "GeneratedFit": OF_GENERATED_FITS,
    "EconomyFit": OF_ECONOMY_FITS,
    "RateFit": "diagnostics",
    "Strategy": "settings",
    "CompiledStrategy": "kernel",
}


def is_public(kind, name):
    internal = (BY_CLASS.get(base.__name__, "").split() for base in kind.__mro__)
    return not name.startswith("_") and not any(name in names for names in internal)
