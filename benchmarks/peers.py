"""The peers, each called in the fastest way that we found. Portfolios are long only and fully invested."""

import highspy
import numpy as np


def _dual_program(returns, confidence):
    """Maximise v over scenario weights q, with ``returns'q + v <= 0``. Row duals are the portfolio."""
    m, n = returns.shape
    columns = np.ones((m + 1, n + 1))
    columns[0, n], columns[1:, :n] = 0.0, returns
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", "off")  # the dual simplex without presolve beat the other settings
    highs.setOptionValue("threads", 1)
    none = np.zeros(0, np.int32)
    highs.addRows(
        n + 1, np.append(np.full(n, -np.inf), 1.0), np.append(np.zeros(n), 1.0), 0, none, none, none
    )
    highs.addCols(
        m + 1,
        np.append(-1.0, np.zeros(m)),
        np.append(-np.inf, np.zeros(m)),
        np.append(np.inf, np.full(m, 1 / (m * (1 - confidence)))),
        columns.size,
        np.arange(0, columns.size, n + 1, dtype=np.int32),
        np.tile(np.arange(n + 1, dtype=np.int32), m + 1),
        columns.ravel(),
    )
    return highs


def _weights(highs):
    highs.run()
    return -np.array(highs.getSolution().row_dual[:-1])


def highs_dual(returns, confidence):
    return _weights(_dual_program(returns.to_numpy(), confidence))


def highs_warm(returns, window, confidence):
    """Every day's portfolio, each from the last day's basis."""
    values = returns.to_numpy()
    highs = _dual_program(values[:window], confidence)
    rows = np.arange(values.shape[1] + 1, dtype=np.int32)
    oldest, cap = np.array([1], np.int32), 1 / (window * (1 - confidence))
    weights = [_weights(highs)]
    for row in values[window:]:
        highs.deleteCols(1, oldest)
        highs.addCol(0.0, 0.0, cap, len(rows), rows, np.append(row, 1.0))
        weights.append(_weights(highs))
    return np.array(weights)


def pypfopt_cvar(returns, confidence):
    from pypfopt import EfficientCVaR

    return np.array(
        list(EfficientCVaR(None, returns, beta=confidence, solver="CLARABEL").min_cvar().values())
    )


def riskfolio_cvar(returns, confidence):
    import riskfolio

    portfolio = riskfolio.Portfolio(returns=returns, alpha=1 - confidence)
    portfolio.assets_stats(method_mu="hist", method_cov="hist")
    return portfolio.optimization(model="Classic", rm="CVaR", obj="MinRisk", hist=True).to_numpy()[:, 0]


def skfolio_days(windows, measure):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    return np.array([MeanRisk(risk_measure=RiskMeasure[measure]).fit(past).weights_ for past in windows])


def daqp_variance(cov):
    import daqp

    n = len(cov)
    upper, lower = np.append(np.full(n, 1e30), 1.0), np.append(np.zeros(n), 1.0)
    kinds = np.append(np.zeros(n), 5).astype(np.intc)  # the last is an equality
    return daqp.solve(cov / cov.diagonal().mean(), np.zeros(n), np.ones((1, n)), upper, lower, kinds)[0]


def daqp_days(returns, window):
    """Every day's portfolio, from sums that take one row in and one out."""
    values = returns.to_numpy()
    sums, products, weights = values[:window].sum(axis=0), values[:window].T @ values[:window], []
    for day in range(window, len(values) + 1):
        weights.append(daqp_variance(products - np.outer(sums, sums / window)))
        if day < len(values):
            new, old = values[day], values[day - window]
            sums += new - old
            products += np.outer(new, new) - np.outer(old, old)
    return np.array(weights)


def vanilla_parity(cov):
    """Choi's method, which is faster than the default."""
    from riskparityportfolio import vanilla

    return vanilla.design(cov, np.full(len(cov), 1 / len(cov)), 1e-8, 1000, "choi")


def partition_cvar(returns, window, n_tail):
    """In blocks: as fast as one call on every window, without its copy of them all."""
    windows = np.lib.stride_tricks.sliding_window_view(returns, window)
    blocks = (windows[start : start + 64] for start in range(0, len(windows), 64))
    return np.concatenate([-np.partition(block, n_tail - 1)[:, :n_tail].mean(axis=1) for block in blocks])


def vectorbt_wealth(prices, targets, cost):
    import vectorbt

    return (
        vectorbt.Portfolio.from_orders(
            prices,
            size=targets,
            size_type="targetpercent",
            fees=cost,
            init_cash=1e6,
            cash_sharing=True,
            group_by=True,
            call_seq="auto",
        ).value()
        / 1e6
    )


def bt_wealth(prices, weights, schedule, *arguments):
    """`schedule` is the name of one of its algorithms. It adds a day before the first."""
    import bt

    steps = [
        getattr(bt.algos, schedule)(*arguments),
        bt.algos.WeighSpecified(**weights),
        bt.algos.Rebalance(),
    ]
    run = bt.Backtest(bt.Strategy("mix", steps), prices, integer_positions=False, progress_bar=False)
    run.run()
    return run.strategy.prices.iloc[1:] / 100
