"""A sector-neutral book on weekly reversal, its attribution, and the capital at which impact eats it.

The signal is Lehmann's (1990): last week's losers within each sector are bought, and its winners sold. An
alpha is its score times a volatility times an assumed information coefficient. Trades fill a day after the
decision.

    python examples/long_short.py close.csv --sectors sectors.csv --volumes volume.csv

Without sectors the book is only neutral as a whole. Without volumes every stock trades 100 million a day.
"""

import numpy as np
import pandas as pd
from study import Study

import fastport as fp

WINDOW, WEEK, SKILL, AVERSION = 250, 5, 0.03, 10.0
RATE, SHORTING, IMPACT = 2e-4, 0.005 / 252, 0.01  # a trade of a whole day's volume pays 1% more
SAMPLE_SECTORS = {
    "technology": "AAPL AMD MSFT",
    "finance": "BAC JPM",
    "energy": "CVX RRC XOM",
    "health": "JNJ LLY MRK PFE UNH",
    "staples": "KO PEP PG WMT",
    "cyclical": "BBY GE HD",
}
FILES = {
    "sectors": "a CSV file of tickers and their sectors",
    "volumes": "the shares traded, laid out as the prices",
}

with Study(__doc__, **FILES) as study:
    prices = fp.read_prices(study.file) if study.file else fp.load_sample("stocks")[-1260:]
    prices = prices[-(WINDOW + 60) :] if study.quick else prices
    if study.flags.sectors:
        sectors = pd.read_csv(study.flags.sectors, index_col=0, keep_default_na=False).iloc[:, 0].astype(str)
    elif study.file:
        sectors = pd.Series("all", prices.columns)
    else:
        sectors = pd.Series(
            {one: name for name, members in SAMPLE_SECTORS.items() for one in members.split()}
        )
    volumes = 1e8 / prices
    if study.flags.volumes:
        volumes = pd.read_csv(study.flags.volumes, index_col=0, parse_dates=True).reindex_like(prices)

    def reversal(returns, horizon):
        """One scenario, which is the expected return over the horizon."""
        deviations = returns.std()
        scores = returns[-WEEK:].sum() / deviations
        scores -= scores.groupby(sectors).transform("mean")
        alphas = -SKILL * np.sqrt(horizon) * deviations * (scores / scores.std()).clip(-3.0, 3.0)
        return alphas.fillna(0.0).to_frame().T

    risk, most = fp.FactorModel(exposures=sectors), min(10.0 / prices.shape[1], 0.2)
    rules = [fp.Bounds(-most, most), fp.Budget(0.0), fp.Exposure(sectors, 0.0, 0.0), fp.Leverage(2.0)]
    traded = (prices * volumes)[:WINDOW].median()  # known before the first decision
    traded = traded.where(traded > 0.0, traded.median())

    def run(capital, aware):
        """The ledger charges impact on each day's real volume. An `aware` optimiser expects it."""
        expected = IMPACT * np.sqrt(capital / traded) if aware else 0.0
        strategy = fp.Strategy(
            fp.MaxUtility(fp.Variance(), AVERSION),
            model=fp.Combined(mean=reversal, cov=risk),
            constraints=rules,
            costs=fp.Costs(RATE, RATE, root_impact=expected, shorting=SHORTING * WEEK),
            horizon=WEEK,
        )
        charges = fp.Charges(
            RATE, RATE, root_impact=IMPACT, volumes=volumes, capital=capital, shorting=SHORTING
        )
        return fp.backtest(prices, strategy, window=WINDOW, rebalance=WEEK, lag=1, costs=charges)

    capitals = [1e4, 1e7, 1e9] if study.quick else [1e4, 1e5, 1e6, 1e7, 1e8, 1e9]
    runs = {(name, one): run(one, name == "aware") for name in ("blind", "aware") for one in capitals}
    book = runs["aware", 1e7]
    study.table("summary", "The book of 10 million", book.summary())
    study.table("attribution", "Its return by sector", book.by_factor(prices, risk))
    parts = book.by_factor(prices, fp.FactorModel(5), dated=True)
    parts.cumsum().plot(ax=study.axes("components"), title="Its summed return, by principal component")

    net = pd.Series({key: one.returns.mean() * one.periods_per_year for key, one in runs.items()}).unstack(0)
    study.table("capacity", "Mean return a year after all costs, by capital", net.rename_axis("capital"))
    net.plot(
        ax=study.axes("capacity"), logx=True, grid=True, marker="o", title="Mean return a year, by capital"
    )
    # The blind book makes the same trades at any size, so its impact grows with the root of the capital.
    slope, free = np.polyfit(np.sqrt(capitals[:2]), net["blind"].iloc[:2], 1)
    gross = runs["blind", capitals[0]].gross_wealth.pct_change().mean() * book.periods_per_year
    print(f"\nThe blind book earns {gross:.1%} a year before trading costs, and {free:.1%} before impact.")
    for name, earned in (("The first", gross), ("The second", free)):
        if earned > 0.0:
            print(f"{name} is all lost to impact at a capital of {(earned / slope) ** 2:,.0f}.")
