"""What every risk measure offers. This class handles labels and checks; its `Estimator`, the numbers."""

from functools import partial
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from fastport._kernels import statistic
from fastport.core.assets import Assets
from fastport.core.checks import Array, choice, real, shown, whole
from fastport.core.errors import DataError
from fastport.core.tables import Table, as_table, checked_series, warn_of_prices
from fastport.forecasts.distributions import Distribution, Rivals
from fastport.forecasts.forecast import Fitted, Forecaster, unpack
from fastport.modeling.affine import Affine
from fastport.modeling.moments import LossMoment
from fastport.risk.bootstrap import Resampling, RiskInterval
from fastport.risk.estimator import Diagnostic, Diagnostics, Estimator
from fastport.risk.portfolios import Subjects, grouping

Kind = Literal["absolute", "marginal", "percent"]
By = Literal["asset", "factor"]
Shift = Literal["ignored", "subtracted", "inside"]


class RiskMeasure(Estimator):
    """Risk per period, in the unit of the returns. Losses are positive."""

    __slots__ = ()
    degree: ClassVar[int] = 1  # twice the weights give 2 ** degree times the value

    def value(self, returns: Any, weights: Any = None) -> Any:
        """The risk of a portfolio, of several, or without `weights` of each column.

        Parameters
        ----------
        returns : table, series, Scenarios, Moments, WorstCase, or a model's fit
            Leading rows that are wholly NaN are dropped; any other gap is an error. A fit stands for its
            forecast of the next bar.
        weights : Series, mapping or array; or a table with a row per portfolio, optional
            One for every asset, matched by label if it has labels.
        """
        forecast, assets, flat = unpack(returns, "returns")
        subjects = Subjects.of(assets, flat, weights)
        return subjects.wrap(self._measured(forecast, subjects))

    def contributions(
        self, returns: Any, weights: Any, *, kind: Kind = "absolute", groups: Any = None, by: By = "asset"
    ) -> Any:
        """Each asset's part of `value`, by Euler's rule. A hedge's part is negative.

        Parameters
        ----------
        kind : "absolute", "marginal" or "percent"
            Absolute parts sum to the value, and percent ones to 1. Marginal risk is the derivative of the
            value by each weight.
        groups : mapping, Series or list, optional
            Each asset's group, or each group's list of assets. A group's marginal risk is per unit of its
            net weight, as all its assets grow in proportion; it is NaN if that weight is 0.
        by : "asset" or "factor"
            For a `Variance` or a `Volatility` of a forecast that has factors, "factor" gives a part for each
            of those, and one for ``"(specific)"``. A factor's marginal risk is per unit of exposure to it.

        Examples
        --------
        >>> import fastport as fp
        >>> forecast = fp.Moments([0.0, 0.0], fp.FactorCovariance([[1.0], [0.5]], [[0.04]], [0.01, 0.02]))
        >>> fp.Variance().contributions(forecast, [0.5, 0.5], by="factor").round(6).to_dict()
        {0: 0.0225, '(specific)': 0.0075}
        """
        choice(kind, "kind", get_args(Kind))
        choice(by, "by", get_args(By))
        forecast, assets, _ = unpack(returns, "returns")
        vector = assets.vector(weights, "weights")
        total = None if groups is None else grouping(groups, assets)
        if isinstance(forecast, Rivals):
            forecast = max(forecast.members, key=partial(self.value_at, weights=vector))
        if by == "factor":
            if groups is not None:
                raise DataError("groups are of assets, so they cannot go with by='factor'. Drop one of them.")
            assets, vector, marginal = self.by_factor(forecast, vector)
        else:
            marginal = self.estimator(forecast, True).marginal(forecast, vector)
        if kind == "marginal":
            if total is None:
                return assets.wrap(marginal)
            net = total(vector)
            return total(vector * marginal) / net.where(net.abs() > 1e-14 * total(np.abs(vector)))
        parts = vector * marginal / self.degree + 0.0
        if kind == "percent":
            if abs(parts.sum()) <= 1e-14 * np.abs(parts).sum():
                raise DataError("The portfolio's risk is 0, so it has no percent parts. Use kind='absolute'.")
            parts /= parts.sum()
        return assets.wrap(parts) if total is None else total(parts)

    def marginal_sharpe(self, returns: Any, weights: Any, *, risk_free: float = 0.0) -> Any:
        """Each asset's expected return above `risk_free`, per period, over its marginal risk.

        It is NaN where the marginal risk is 0.
        """
        forecast, assets, _ = unpack(returns, "returns")
        excess = forecast.mean() - real(risk_free, "risk_free")
        marginal = self.estimator(forecast, True).marginal(forecast, assets.vector(weights, "weights"))
        rounding = np.maximum(1e-14 * np.abs(marginal).max(), 1e-300 * np.abs(excess))
        return assets.wrap(excess / np.where(np.abs(marginal) > rounding, marginal, np.nan))

    def rolling(
        self, returns: Any, weights: Any = None, *, window: int, model: Any = None, refit: int | None = 1
    ) -> Any:
        """The risk of the last `window` rows at each row, that row included.

        The result has a row for each row of `returns`, and is NaN until a window is full. With `weights`
        it is one series, for a portfolio that is rebalanced at every bar. With a `model`, it is the risk of
        that model's forecast from each window, refitted every `refit` bars as in a `Strategy`.
        """
        if isinstance(returns, Fitted | Forecaster):
            raise DataError("returns must be a table. For a model's risk, call rolling(returns, model=...).")
        if model is not None and not isinstance(model, Forecaster):
            raise DataError(f"model must be one of fastport's, such as fp.GARCH(); got {shown(model)}.")
        given = as_table(returns, "returns")
        table = checked_series(given, "returns")
        warn_of_prices(table, "returns")
        window = whole(window, "window", least=self.estimator(None, True).least_window)
        if window > len(table.values):
            raise DataError(f"window={window} is longer than the {len(table.values)} returns. Shorten it.")
        vector = None if weights is None else table.assets.vector(weights, "weights")
        subjects, diagnostics = Subjects.of(table.assets, table.flat, vector), Diagnostics()
        out = np.empty((subjects.count, len(given.values)))
        first = len(given.values) - len(table.values) + window - 1
        out[:, :first] = np.nan
        if model is None:
            columns = table.values.T if vector is None else statistic.product(table.values, vector)[None]
            for k, column in enumerate(columns):
                found = self.estimator(None, True).roll(np.ascontiguousarray(column), window, out[k, first:])
                diagnostics.add(found, partial(_dated, subjects, given, first, k))
        else:
            for row, forecast in enumerate(model.along(table, window, refit)):
                estimator = self.estimator(forecast, vector is not None)
                figures = estimator.figures(forecast, subjects.portfolios)
                out[:, first + row] = estimator.values_of(figures)
                diagnostics.add(estimator.diagnose(figures), partial(_dated, subjects, given, first, row=row))
        diagnostics.report(strict=False)
        return given.wrap(out.T) if weights is None else given.wrap_column(out[0])

    def bootstrap(
        self,
        returns: Any,
        weights: Any = None,
        *,
        n_samples: int = 1000,
        block: int = 1,
        level: float = 0.95,
        seed: int | None = 0,
        workers: int | None = None,
    ) -> RiskInterval:
        """`value`, with its standard error and a percentile interval that holds `level` of the resamples.

        Rows are drawn with replacement, by their probabilities. A `block` above 1 draws runs of that many
        rows, which wrap around the end, and so keeps the clustering of volatility.
        """
        plan = Resampling(n_samples, block, level, seed, workers)
        forecast, assets, flat = unpack(returns, "returns")
        subjects = Subjects.of(assets, flat, weights)
        plan.require_rows(forecast, subjects)
        values = self._measured(forecast, subjects)
        return plan.interval(self.estimator(None, True), forecast, subjects, values)

    def plot_contributions(self, returns: Any, weights: Any, *, ax: Any = None) -> Any:
        """Draw each asset's share of the risk on matplotlib axes, and return them."""
        from fastport.reporting.shares import draw_bars

        parts = self.contributions(returns, weights, kind="percent")
        return draw_bars(parts, f"Share of {type(self).__name__}", ax)

    def estimator(self, forecast: Distribution | None, mixed: bool) -> Estimator:
        """What measures this forecast, or any series. `mixed` is whether its assets go into portfolios."""
        return self

    def by_factor(self, forecast: Distribution, weights: Array) -> tuple[Assets, Array, Array]:
        """The factors and then the specific part, the exposures to them, and their marginal risks."""
        raise DataError(
            f"{self!r} has no parts by factor. Use fp.Variance() or fp.Volatility(), or by='asset'."
        )

    def _measured(self, forecast: Distribution, subjects: Subjects) -> Array:
        if isinstance(forecast, Rivals):
            return np.asarray(np.max([self._measured(rival, subjects) for rival in forecast.members], axis=0))
        estimator = self.estimator(forecast, subjects.portfolios is not None)
        figures = estimator.figures(forecast, subjects.portfolios)
        Diagnostics().add(estimator.diagnose(figures), subjects.name).report()
        return estimator.values_of(figures)

    def value_at(self, forecast: Distribution, weights: Array) -> float:
        return float(self._measured(forecast, Subjects(1, weights[None], None, True))[0])


def _dated(subjects: Subjects, table: Table, first: int, subject: int, row: int) -> str:
    return f"{subjects.name(subject)} in the window that ends at {table.where(first + row)}"


class Minimisable(RiskMeasure):
    """The base of the measures that can be minimised or capped. Each has a `loss_moment` or a `formulate`."""

    __slots__ = ()

    def loss_moment(self) -> LossMoment | None:
        """What it is, if it is a moment of the loss. Trees, and the direct routes, take only such."""
        return None

    def formulate(self, returns: Any, root: bool) -> Affine:
        """At least the risk of these `ReturnVariables`: of a second moment, with `root` its root."""
        return returns.moment(self.loss_moment(), root)  # type: ignore[no-any-return]

    def power(self, root: bool) -> float:
        """The power of its value that `formulate` gives."""
        moment = self.loss_moment()
        return 1.0 if moment is None else (1 if root else moment.order) / self.degree

    def term(self) -> str:
        """What a route must accept to take it."""
        if (moment := self.loss_moment()) is None:
            return "other measure"
        return "first moment" if moment.order == 1 else "variance" if moment.two_sided else "semi-variance"

    def terms_in_a_sum(self) -> tuple[str, ...]:
        """Those that it adds if it is summed with something else, so that its square will not do."""
        return ("root",) * (self.power(False) != 1.0)

    def shift_effect(self) -> Shift:
        """How it sees a gain that comes in every scenario."""
        if (moment := self.loss_moment()) is None or moment.centre == "threshold":
            return "subtracted"
        return "ignored" if moment.centre == "mean" else "inside"

    def relative(self, returns: Any) -> Any:
        """What it measures of a portfolio's return, which is a `PeriodReturn` or an `Outcome`."""
        return returns

    def refusal(self) -> str | None:
        """Why it cannot be optimised, with these arguments."""
        return None

    def net_value(
        self, forecast: Distribution, weights: Array, shift: float
    ) -> tuple[float, list[Diagnostic]]:
        """The value, for a portfolio that also earns `shift` in every scenario."""
        estimator = self.estimator(forecast, True)
        if shift and self.shift_effect() == "inside":
            rows, probabilities = forecast.scenarios()
            figures = self.of_series(statistic.product(rows, weights)[None] + shift, probabilities)
        else:
            figures = estimator.figures(forecast, weights[None])
        value = float(estimator.values_of(figures)[0])
        return value - shift if self.shift_effect() == "subtracted" else value, estimator.diagnose(figures)


def checked_measure(given: object, argument: str) -> Minimisable:
    if not isinstance(given, RiskMeasure):
        raise DataError(
            f"{argument} must be a measure such as fp.CVaR(0.95) or fp.Variance(); got {shown(given)}."
        )
    if not isinstance(given, Minimisable):
        raise DataError(f"{argument}={given!r} is not convex, so it cannot be optimised. Use fp.CVaR.")
    if refusal := given.refusal():
        raise DataError(f"{argument}={given!r} cannot be optimised: {refusal}")
    return given
