"""``fastport fit``: a model's estimates, and its forecast."""

from typing import Any

import numpy as np
import pandas as pd

from fastport.cli.flags import Form, Source
from fastport.cli.output import aligned, answering, span_text
from fastport.cli.source import load
from fastport.cli.specs import build
from fastport.core.checks import shown
from fastport.core.errors import DataError
from fastport.core.markup import printable
from fastport.models.correlation.fit import CorrelationFit
from fastport.models.model import checked_horizon
from fastport.models.volatility.fit import VolatilityFit
from fastport.reporting.figures import counted


def run(source: Source, form: Form, flags: dict[str, Any]) -> None:
    with answering(form) as output:
        data = load(source)
        settings = {"model": "garch", "horizon": 1} | data.study.section("fit") | flags
        model, horizon = build(settings["model"], "model"), checked_horizon(settings["horizon"])
        returns = data.returns(settings.get("window"), output.notes, late_starts=True)
        fit = model.fit(returns) if hasattr(model, "fit") else None
        if not isinstance(fit, VolatilityFit | CorrelationFit):
            raise DataError(f"model must be of the GARCH, ARMA or DCC families; got {shown(model)}.")
        margins = fit.margins if isinstance(fit, CorrelationFit) else fit
        sound = margins[[asset for asset in returns if asset not in margins.errors]]
        moments = (fit if isinstance(fit, CorrelationFit) else sound).forecast(horizon)
        table = pd.concat([margins.params, margins.std_errors.add_suffix("_std_error")], axis=1).assign(
            **{name: getattr(margins, name) for name in ("loglik", "aic", "bic", "persistence", "converged")},
            forecast_mean=moments.mean,
            forecast_volatility=pd.Series(np.sqrt(np.diag(moments.cov)), moments.mean.index),
        )
        document = {
            **data.origin,
            "start": returns.index[0],
            "end": returns.index[-1],
            "bars": len(returns),
            "model": repr(model),
            "horizon": horizon,
            "assets": table.to_dict("index"),
            "errors": margins.errors,
        }
        if isinstance(fit, CorrelationFit):
            joint = {"params": fit.params.to_dict(), "std_errors": fit.std_errors.to_dict()}
            document["correlation"] = joint | {
                "converged": fit.converged,
                "forecast_cov": moments.cov.to_dict(),
            }
            table = table.assign(**{f"correlation_{name}": value for name, value in fit.params.items()})

        def text() -> str:
            rows = [
                [asset, f"{row.forecast_mean:.4%}", f"{row.forecast_volatility:.4%}"]
                for asset, row in table.iterrows()
            ]
            summary = "\n".join(map(printable, fit.summary().split("\n")))
            return (
                f"{data.title}: {len(returns):,} returns, {span_text(returns.index)}\n{summary}\n\n"
                f"Forecast of the next {counted(horizon, 'bar').removeprefix('1 ')}\n"
                + aligned([["Asset", "Mean", "Volatility"], *rows])
            )

        output.emit(document, text, lambda: table.rename_axis("asset"))
