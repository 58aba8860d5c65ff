"""The fields of a `Strategy` that the adapters' estimators take as parameters."""

from dataclasses import fields

from fastport.backtesting.strategy import Strategy

# Each estimator spells these out, because scikit-learn reads them from the signature of __init__.
PARAMETERS = tuple(field.name for field in fields(Strategy) if field.name != "refit")
