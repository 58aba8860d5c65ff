"""Members of public classes that serve fastport's own modules.

They have plain names, as all that modules share does, but they are no promise: the reference and the snapshot
of a release leave them out.
"""

OF_MEASURES = """
    adjusted degree diagnose estimator figures kernel least_window marginal net_value of_series refusal roll
    shift_effect slopes value_at values_of vetted
"""
OF_PROBLEMS = """
    measure needs_integers on_risk on_trades
"""
OF_MODELS = """
    along tracker
"""
BY_CLASS = {
    "RiskMeasure": OF_MEASURES,
    "Constraint": OF_PROBLEMS,
    "Objective": OF_PROBLEMS,
    "Model": OF_MODELS,
    "Strategy": "settings",
}


def is_public(kind, name):
    internal = (BY_CLASS.get(base.__name__, "").split() for base in kind.__mro__)
    return not name.startswith("_") and not any(name in names for names in internal)
