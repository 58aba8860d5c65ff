"""`BacktestResult`: what a backtest returns, with its summaries, plots and saved file."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastport.backtesting import attribution, figures, storage
from fastport.backtesting.breaches import material, mention, no_breaches
from fastport.backtesting.risk_free import interest_note, rates_of
from fastport.core.calendars import periods_by_window, periods_by_year
from fastport.core.checks import Array, checked_confidence, flag, whole
from fastport.core.dates import date_text, dates_of, positions_in
from fastport.core.errors import DataError, FitWarning, warn_user
from fastport.core.markup import html_table, printable
from fastport.core.stamps import stamps_of
from fastport.core.tables import Table, as_table, require_finite
from fastport.data.fields import closes_of
from fastport.risk.spread import Volatility
from fastport.risk.tail import VaR

Picture = Literal["wealth", "drawdown", "weights", "volatility", "var", "contributions", "tail"]
MONEY = ("wealth", "gross_wealth", "costs", "financing")


@dataclass(frozen=True, slots=True, eq=False, repr=False, kw_only=True)
class BacktestResult:
    """The answer of `backtest`. Tables by date are pandas objects, or arrays if the prices were an array.

    Attributes
    ----------
    status : "complete" or "ruined"
        A ruined run ends on the date on which its wealth was no longer positive.
    wealth
        On each date from the first decision on, after that date's costs. It starts from 1 in cash.
    gross_wealth
        The same, from each bar's return before the costs of trading.
    costs, financing
        Paid for trades on each date; and the net interest on cash, debt and shorts. In units of `wealth`.
    holdings
        On each date after trading, as fractions of wealth.
    weights
        A row of targets per order, under the date of the decision.
    trades
        A row per date with a trade: the value bought (sold, if negative), as a fraction of wealth before it.
    periods_per_year : float
        The factor by which `summary` annualises.
    timings : dict
        Seconds spent on ``"forecast"``, ``"solve"`` (which includes a user's function) and ``"ledger"``.
    solvers, routes : dict
        How many decisions each solver made, and how many took each `Optimum.route`.
    gap : float or None
        The largest duality gap of any decision, or None if none has one.
    budget_miss : float or None
        For a `RiskBudget`, the largest `Optimum.budget_miss` of any decision.
    settings : dict
        The strategy, the other arguments and fastport's version, as text.
    warnings : tuple
        Those that the run gave.
    """

    status: Literal["complete", "ruined"]
    wealth: Any
    gross_wealth: Any
    costs: Any
    financing: Any
    holdings: Any
    weights: Any
    trades: Any
    periods_per_year: float
    timings: dict[str, float]
    solvers: dict[str, int]
    gap: float | None
    budget_miss: float | None
    settings: dict[str, str]
    warnings: tuple[str, ...]
    _failures: pd.DataFrame | None
    _events: pd.DataFrame | None
    _totals: Array  # the ledger's, and then the bars without a price
    routes: dict[str, int] = field(default_factory=dict)
    _breaches: pd.DataFrame | None = None
    _interest: Array | None = None  # the rate on cash from each date to the next, or one for all

    @property
    def returns(self) -> Any:
        """The return of each bar after costs. The first includes the cost of a purchase at its start."""
        values = figures.returns_of_wealth(np.asarray(self.wealth))
        if isinstance(self.wealth, pd.Series):
            return pd.Series(values, index=self.wealth.index[1:], name="returns")
        return values

    @property
    def failures(self) -> pd.DataFrame:
        """The ``error`` and the ``message`` of each decision that failed, by date."""
        return (
            pd.DataFrame([], index_of(self)[:0], ["error", "message"])
            if self._failures is None
            else self._failures
        )

    @property
    def events(self) -> pd.DataFrame:
        """Each ``asset`` that "lists" or "leaves" after the first date of the prices, as an ``event``."""
        return (
            pd.DataFrame([], index_of(self)[:0], ["asset", "event"]) if self._events is None else self._events
        )

    @property
    def breaches(self) -> pd.DataFrame:
        """Each of a `Strategy`'s constraints that the portfolio was outside just after a fill, by date.

        ``constraint`` is its class, and ``name`` its asset or its text. ``side`` is "lower" or
        "upper", and ``size`` is how far ``value`` is past ``limit``. ``cause`` is "price move", "halt",
        "no money", "failed decision", "absent asset", "forced sale", "costs", "smoothing", or "soft" for a
        `Soft` one. A limit that needs a forecast is listed only where it was eased, or is soft.

        Examples
        --------
        >>> import fastport as fp
        >>> prices = fp.load_sample("indices")
        >>> prices.loc[:"2005", "WTI"] = float("nan")
        >>> strategy = fp.Strategy(fp.EqualWeight(), constraints=fp.Bounds(0.1, 0.6))
        >>> result = fp.backtest(prices, strategy, window=100, rebalance="year")
        >>> result.breaches.iloc[0][["name", "side", "cause"]].tolist()
        ['WTI', 'lower', 'absent asset']
        """
        return no_breaches(index_of(self)) if self._breaches is None else self._breaches

    def summary(
        self, *, confidence: float = 0.95, risk_free: Any = 0.0, benchmark: Any = None
    ) -> pd.DataFrame:
        """The run's figures, a row each, after costs (column ``"net"``) and before them (``"gross"``).

        `risk_free` is a rate per bar, a Series of them by date, or "cash" for the run's own interest.
        `benchmark` is another result, or the prices of an index on every date of this one. A ratio is NaN
        where there is no risk to divide by. If one of the `breaches` is material, the last row is the size
        of the largest.
        """
        confidence, risk_free = checked_confidence(confidence), self._rates(risk_free)
        theirs, periods, columns = self._benchmark(benchmark), self.periods_per_year, {}
        worst = material(self._breaches)
        for name in ("net", "gross"):
            levels = levels_of(self, name == "gross")
            returns = figures.returns_of_wealth(levels)
            columns[name] = figures.figures(returns, levels, periods, confidence, risk_free)
            columns[name] |= figures.turnover(np.asarray(self.trades), len(returns) / periods)
            columns[name] |= {} if theirs is None else figures.relative(returns, theirs, periods, risk_free)
            columns[name]["periods_per_year"] = periods
            columns[name] |= {} if worst is None else {"largest_breach": worst["size"].max()}
        return pd.DataFrame(columns)

    def _rates(self, risk_free: Any) -> Array | float:
        rates = rates_of(risk_free, index_of(self), self._interest, self.periods_per_year)
        if not (np.ndim(rates) or rates) and (note := interest_note_of(self)):
            warn_user(note, FitWarning)
        return rates

    def _benchmark(self, given: Any) -> Array | None:
        """Its return on each bar."""
        if given is None:
            return None
        if isinstance(given, BacktestResult):
            levels = levels_of(given, False)
            given = pd.Series(levels, index_of(given)) if isinstance(given.wealth, pd.Series) else levels
        table, index = closes_of(as_table(given, "benchmark"), "benchmark"), index_of(self)
        if table.assets.count != 1:
            raise DataError(f"benchmark must be one series of prices; got {table.assets.count}. Choose one.")
        values = table.values
        if table.index is not None and isinstance(self.wealth, pd.Series) and table.index.is_unique:
            if (positions := positions_in(table.index, "benchmark", index, "the run")).min() < 0:
                raise DataError(
                    f"benchmark has no price at {date_text(index[int(positions.argmin())])}. Give one for "
                    "every date."
                )
            values = values[positions]
        elif len(values) != len(index):
            raise DataError(
                f"benchmark has {len(values)} rows for the run's {len(index)}. Match them, or give dates."
            )
        require_finite(Table(values, index, table.assets, True), "benchmark", positive=True)
        return np.asarray(values[1:, 0] / values[:-1, 0] - 1.0)

    def by_year(self, *, confidence: float = 0.95, risk_free: Any = 0.0, gross: bool = False) -> pd.DataFrame:
        """A row for each calendar year, with its ``bars``, the figures of `summary`, and its own turnover."""
        confidence, risk_free = checked_confidence(confidence), self._rates(risk_free)
        if dates_of(index_of(self)) is None:
            raise DataError("by_year needs dates. Backtest prices that have them as their index.")
        years, traded = (
            stamps_of(index, len(index)).local().view("M8[us]").astype("M8[Y]").astype(int) + 1970
            if len(index)
            else np.zeros(0)
            for index in (index_of(self), self.trades.index)
        )
        levels, years, rows = levels_of(self, gross), years[1:], {}
        for year, periods in periods_by_year(index_of(self), years, self.periods_per_year).items():
            start, stop = years.searchsorted(year), years.searchsorted(year, "right")
            own = levels[start : stop + 1]
            rates = risk_free if isinstance(risk_free, float) else risk_free[start:stop]
            found = figures.figures(own[1:] / own[:-1] - 1.0, own, periods, confidence, rates)
            trades = figures.turnover(np.asarray(self.trades)[np.maximum(traded, years[0]) == year], 1.0)
            rows[year] = {
                "bars": len(own) - 1,
                **found,
                **{name[7:]: value for name, value in trades.items()},
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")

    def rolling(
        self, window: int, *, confidence: float = 0.95, risk_free: Any = 0.0, gross: bool = False
    ) -> pd.DataFrame:
        """Over each `window` of bars: the annual return, volatility and Sharpe ratio, and a bar's VaR."""
        levels = levels_of(self, gross)
        if (window := whole(window, "window", least=2)) >= len(levels):
            raise DataError(f"window={window} is longer than the run's {len(levels) - 1} bars. Shorten it.")
        periods = periods_by_window(index_of(self), window, self.periods_per_year)
        returns = figures.returns_of_wealth(levels)
        sizes, var = (
            risk.rolling(returns, window=window)[window - 1 :] for risk in (Volatility(), VaR(confidence))
        )
        rates = self._rates(risk_free)
        excess = pd.Series(returns - rates).rolling(window).mean().to_numpy()[window - 1 :]
        spread = (
            Volatility().rolling(returns - rates, window=window)[window - 1 :] if np.ndim(rates) else sizes
        )
        with np.errstate(over="ignore"):
            growth = np.maximum(levels[window:] / levels[:-window], 0.0) ** (periods / window)
        columns = {
            "annual_return": growth - 1.0,
            "annual_volatility": sizes * np.sqrt(periods),
            "sharpe": excess / np.where(spread > figures.STEADY, spread, np.nan) * np.sqrt(periods),
            "var": var,
        }
        return pd.DataFrame(columns, index_of(self)[window:])

    def drawdowns(self, count: int = 5, *, gross: bool = False) -> pd.DataFrame:
        """The deepest, with their ``depth``, ``peak``, ``trough``, ``recovery`` if any, and ``bars``."""
        (depths, peaks, ends), index = figures.falls(levels_of(self, gross)), index_of(self)
        deepest = np.maximum.reduceat(depths, peaks) if len(peaks) else depths[:0]
        chosen = np.argsort(-deepest, kind="stable")[: whole(count, "count", least=1, of="drawdowns")]
        peaks, ends, last = peaks[chosen], ends[chosen], len(depths) - 1
        troughs = np.array([a + depths[a:b].argmax() for a, b in zip(peaks, ends, strict=True)], np.intp)
        columns = {
            "depth": deepest[chosen],
            "peak": index.take(peaks),
            "trough": index.take(troughs),
            "recovery": pd.Series(index.take(np.minimum(ends, last))).where(ends <= last),
            "bars": np.minimum(ends, last) - peaks,
        }
        return pd.DataFrame(columns)

    def by_asset(self) -> pd.DataFrame:
        """Each asset's part, and that of ``"(cash)"``, which has the financing.

        ``profit`` less ``costs`` sums to the change in wealth. ``annual_return`` sums to the mean gross
        return, and ``annual_volatility`` to its volatility. ``gaps`` counts the bars without a price.
        """
        profit, costs, traded, parts, products, halts = self._totals
        returns, periods = figures.returns_of_wealth(levels_of(self, True)), self.periods_per_year
        deviation, count = figures.deviation_of(returns), len(returns)
        shared = (products - parts * returns.mean()) / max(count - 1, 1)
        weights = np.asarray(self.holdings)[:-1].mean(axis=0)
        columns = {
            "mean_weight": np.append(weights, 1.0 - weights.sum()),
            "profit": profit,
            "costs": costs,
            "annual_return": parts / count * periods,
            "annual_volatility": shared / deviation * math.sqrt(periods)
            if deviation > figures.STEADY
            else 0.0 * shared,
            "annual_turnover": traded / count * periods,
            "gaps": halts.astype(int),
        }
        labels = getattr(self.holdings, "columns", range(len(weights)))
        return pd.DataFrame(columns, pd.Index([*labels, "(cash)"], tupleize_cols=False))

    def by_factor(self, prices: Any, model: Any, *, dated: bool = False) -> pd.DataFrame:
        """Each factor's part of the return, and those of ``"(specific)"``, ``"(cash)"`` and ``"(costs)"``.

        On each bar a factor earns the holdings' exposure to it times its return. The parts sum to the bar's
        return: ``profit`` to the change in wealth, ``annual_return`` to the mean return, and
        ``annual_volatility`` to its volatility.

        Parameters
        ----------
        prices : table
            Those of the run, with a row on each of its dates. They may have gaps.
        model : FactorModel or FactorCovariance
            With given exposures, the factors' returns are each bar's regression across the assets that have a
            price. Otherwise the exposures are estimated on the run's own bars, with hindsight.
        dated : bool
            Give each part on each bar instead.

        Examples
        --------
        >>> import fastport as fp
        >>> prices = fp.load_sample("stocks")[-300:]
        >>> market = fp.to_returns(prices).mean(axis=1).rename("market")
        >>> parts = fp.backtest(prices, [0.05] * 20).by_factor(prices, fp.FactorModel(market))
        >>> parts.index.tolist(), round(float(parts.loc["market", "mean_exposure"]), 6)
        (['market', '(specific)', '(cash)', '(costs)'], 1.0)
        """
        levels = levels_of(self, False), levels_of(self, True)
        cash = np.asarray(self.financing)[1:] / np.asarray(self.wealth)[:-1]
        books = attribution.Books(index_of(self), self.holdings, *levels, cash)
        parts, exposures = attribution.parts_by_factor(books, prices, model)
        if flag(dated, "dated"):
            return parts
        return attribution.summed(books, parts, exposures, self.periods_per_year)

    def plot(
        self,
        kind: Picture = "wealth",
        *,
        ax: Any = None,
        label: Any = None,
        window: int | None = None,
        confidence: float = 0.95,
    ) -> Any:
        """Draw on matplotlib axes, and return them. A `label` names the line in a legend.

        ``"volatility"`` and ``"var"`` roll over `window` bars: by default a year, or a fifth of the run.
        """
        from fastport.reporting.runs import draw_run

        return draw_run(self, kind, ax, label, window, confidence)

    def report(self, path: Any, *, title: str = "Backtest") -> None:
        """Write one self-contained HTML file."""
        from fastport.reporting.page import report

        report(self, path, title=title)

    def save(self, path: Any) -> None:
        """Write one file, whole or not at all. It holds no code."""
        storage.save(path, {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)})

    @classmethod
    def load(cls, path: Any) -> "BacktestResult":
        """Read what `save` wrote, in this release or an earlier one."""
        names = {field.name.lstrip("_"): field.name for field in fields(cls)}
        return cls(**{names[name]: part for name, part in storage.load(path, names).items()})

    def _repr_html_(self) -> str:
        return html_table(self, self.summary())

    def __repr__(self) -> str:
        span = ""
        if isinstance(self.wealth, pd.Series):
            span = f" from {date_text(self.wealth.index[0])} to {date_text(self.wealth.index[-1])}"
        end = "ruined" if self.status == "ruined" else f"final wealth {np.asarray(self.wealth)[-1]:.6g}"
        text = f"BacktestResult({len(self.wealth) - 1} bars{span}, {len(self.weights)} decisions, {end})"
        return "\n".join(filter(None, [text, printable(mention(self._breaches))]))


def result_of(
    *,
    failures: pd.DataFrame | None,
    events: pd.DataFrame | None,
    totals: Array,
    breaches: pd.DataFrame | None,
    interest: Array | None,
    **public: Any,
) -> BacktestResult:
    """A result from its parts, which are named as in the saved file."""
    return BacktestResult(
        _failures=failures, _events=events, _totals=totals, _breaches=breaches, _interest=interest, **public
    )


def index_of(result: BacktestResult) -> pd.Index:
    """The dates of the run, or its row numbers if the prices were an array."""
    wealth = result.wealth
    return wealth.index if isinstance(wealth, pd.Series) else pd.RangeIndex(len(wealth))


def levels_of(result: BacktestResult, gross: bool) -> Array:
    """Wealth on each date, starting from 1, so that the first bar bears the cost of the first purchase."""
    return np.append(1.0, np.asarray(result.gross_wealth if flag(gross, "gross") else result.wealth)[1:])


def interest_note_of(result: BacktestResult) -> str:
    """A warning if interest on cash adds much to the Sharpe ratio, or else an empty text."""
    financing, wealth = np.asarray(result.financing)[1:], np.asarray(result.wealth)
    if not financing.any():
        return ""
    return interest_note(figures.returns_of_wealth(wealth), financing / wealth[:-1], result.periods_per_year)
