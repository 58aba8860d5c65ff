"""`Active`: any measure, of the difference from a benchmark."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastport._kernels import statistic
from fastport.core.assets import Assets, per_asset
from fastport.core.checks import Array, require_room, shown
from fastport.core.errors import DataError
from fastport.core.tables import as_table
from fastport.forecasts.distributions import Distribution
from fastport.forecasts.forecast import Fitted, Forecaster, unpack
from fastport.modeling.affine import Affine
from fastport.modeling.moments import LossMoment
from fastport.risk.estimator import Diagnostic
from fastport.risk.measure import Minimisable, RiskMeasure, Shift
from fastport.risk.portfolios import Subjects


@dataclass(frozen=True, repr=False)
class Active(Minimisable):
    """A measure of the portfolio less a benchmark. ``Active(Volatility(), benchmark)`` is the tracking error.

    It is an objective or a cap wherever its `risk` is, but for risk budgets and trees. Its contributions are
    those of the active weights. Under `MaxRatio` the return is active too, which gives the information ratio.

    Parameters
    ----------
    risk : a measure
    benchmark : Series, mapping, array, or one number for every asset
        An asset that a mapping leaves out has no weight in it. In a backtest, it is scaled over the assets
        that can be chosen.

    Examples
    --------
    >>> import fastport as fp
    >>> forecast = fp.Moments([0.0, 0.0], [[0.04, 0.0], [0.0, 0.05]])
    >>> tracking = fp.Active(fp.Volatility(), [0.8, 0.2])
    >>> best = fp.optimize(forecast, fp.MinRisk(tracking), constraints=fp.Bounds(upper=0.7))
    >>> best.weights.round(6).tolist(), round(best.risk, 6)
    ([0.7, 0.3], 0.03)
    """

    risk: Any
    benchmark: Any

    def __post_init__(self) -> None:
        if not isinstance(self.risk, RiskMeasure) or isinstance(self.risk, Active):
            raise DataError(
                "Active's risk must be a measure such as fp.Volatility(), without a benchmark; got "
                f"{shown(self.risk)}."
            )
        object.__setattr__(self, "benchmark", per_asset(self.benchmark, "Active's benchmark"))

    def __repr__(self) -> str:
        return f"Active({self.risk!r}, {shown(self.benchmark)})"

    @property
    def degree(self) -> int:  # type: ignore[override]
        return int(self.risk.degree)

    def weights_on(self, assets: Assets) -> Array:
        return assets.benchmark(self.benchmark, "Active's benchmark")

    def _active(self, assets: Assets, weights: Any) -> Any:
        """In a form that gives a result like that of the weights. Without them, each asset is a portfolio."""
        benchmark, subjects = self.weights_on(assets), Subjects.of(assets, False, weights)
        if subjects.portfolios is None:
            require_room(assets.count**2, "A portfolio for each asset", "Give weights.")
        active = (np.eye(assets.count) if subjects.portfolios is None else subjects.portfolios) - benchmark
        if subjects.single or subjects.labels is None:
            return active[0] if subjects.single else active
        return pd.DataFrame(active, subjects.labels, assets.labels)

    def _of(self, returns: Any, weights: Any) -> Any:
        return self._active(unpack(returns, "returns")[1], weights)

    def _of_one(self, returns: Any, weights: Any) -> Array:
        assets = unpack(returns, "returns")[1]
        return assets.vector(weights, "weights") - self.weights_on(assets)

    def value(self, returns: Any, weights: Any = None) -> Any:
        return self.risk.value(returns, self._of(returns, weights))

    def contributions(self, returns: Any, weights: Any, **options: Any) -> Any:
        return self.risk.contributions(returns, self._of_one(returns, weights), **options)

    def marginal_sharpe(self, returns: Any, weights: Any, *, risk_free: float = 0.0) -> Any:
        return self.risk.marginal_sharpe(returns, self._of_one(returns, weights), risk_free=risk_free)

    def rolling(self, returns: Any, weights: Any = None, **options: Any) -> Any:
        if not isinstance(returns, Fitted | Forecaster):  # which the measure refuses
            if weights is None:
                raise DataError(
                    "The rolling risk of an Active measure is that of one portfolio. Give weights."
                )
            assets = as_table(returns, "returns").assets
            weights = assets.vector(weights, "weights") - self.weights_on(assets)
        return self.risk.rolling(returns, weights, **options)

    def bootstrap(self, returns: Any, weights: Any = None, **options: Any) -> Any:
        return self.risk.bootstrap(returns, self._of(returns, weights), **options)

    def kernel(self, n_rows: int, probabilities: Array | None) -> statistic.Statistic:
        raise DataError(
            f"{self!r} needs each asset's returns, and this has only one series. Use {self.risk!r}."
        )

    def refusal(self) -> str | None:
        return self.risk.refusal() if isinstance(self.risk, Minimisable) else "it is not convex. Use fp.CVaR."

    def relative(self, returns: Any) -> Any:
        return returns.against(self.weights_on(returns.assets))

    def formulate(self, returns: Any, root: bool) -> Affine:
        return self.risk.formulate(self.relative(returns), root)  # type: ignore[no-any-return]

    def loss_moment(self) -> LossMoment | None:
        return self.risk.loss_moment()  # type: ignore[no-any-return]

    def term(self) -> str:
        return f"active {self.risk.term()}"

    def shift_effect(self) -> Shift:
        return self.risk.shift_effect()  # type: ignore[no-any-return]

    def net_value(
        self, forecast: Distribution, weights: Array, shift: float
    ) -> tuple[float, list[Diagnostic]]:
        """Of weights that are `relative` already."""
        return self.risk.net_value(forecast, weights, shift)  # type: ignore[no-any-return]
