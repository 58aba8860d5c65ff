"""The textbook's programs, given straight to HiGHS and Clarabel, and the value of any weights in them."""

import clarabel
import highspy
import numpy as np
from scipy import sparse


def _rules(problem):
    matrix, low, high = problem.rows()
    sizes = np.abs(matrix).max(axis=1)
    sizes[sizes == 0.0] = 1.0
    return matrix / sizes[:, None], low / sizes, high / sizes


def violation(problem, weights):
    """As the solvers' page defines it."""
    matrix, low, high = _rules(problem)
    sums = matrix @ weights
    worst = max(map(np.max, [problem.lower - weights, weights - problem.upper, low - sums, sums - high]))
    return worst / max(1.0, np.abs(weights).max())


def linear_risk(problem, measure, weights):
    losses, masses = -problem.returns @ weights, problem.masses
    if measure == "MAD":
        return masses @ np.abs(losses - masses @ losses)
    if measure == "worst loss":
        return losses[masses > 0.0].max()
    order, tail = np.argsort(-losses), 1.0 - problem.confidence
    return np.diff(np.minimum(masses[order].cumsum(), tail), prepend=0.0) @ losses[order] / tail


def highs_weights(problem, measure, held=None, rate=0.0, turnover=np.inf):
    """The variables are the weights, VaR, an excess per row, and the sizes of trades. None if HiGHS fails."""
    possible, size = problem.masses > 0.0, np.abs(problem.returns).mean() or 1.0
    returns, masses = problem.returns[possible] / size, problem.masses[possible]
    (m, n), (matrix, low, high) = returns.shape, _rules(problem)
    if measure == "MAD":  # which is twice the mean shortfall
        returns = returns - masses @ returns
    slopes = {"MAD": 2.0 * masses, "CVaR": masses / (1.0 - problem.confidence), "worst loss": 0.0 * masses}
    var, excess = 0.0 if measure == "MAD" else np.inf, 0.0 if measure == "worst loss" else np.inf
    highs = highspy.Highs()
    highs.silent()
    for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
        highs.setOptionValue(option, 1e-10)
    for option, value in {"small_matrix_value": 1e-12, "presolve": "off", "time_limit": 5.0}.items():
        highs.setOptionValue(option, value)
    count = 2 * n + 1 + m
    highs.addVars(
        count,
        np.r_[problem.lower, -var, np.zeros(m + n)],
        np.r_[problem.upper, var, np.full(m, excess), np.full(n, np.inf)],
    )
    highs.changeColsCost(count, np.arange(count), np.r_[np.zeros(n), 1.0, slopes[measure], [rate / size] * n])

    def add(columns, values, lower, upper):
        starts = np.arange(len(values)) * values.shape[1]
        highs.addRows(len(values), lower, upper, values.size, starts, columns.ravel(), values.ravel())

    columns = np.c_[np.tile(np.arange(n + 1), (m, 1)), n + 1 + np.arange(m)]
    add(columns, np.c_[returns, np.ones((m, 2))], np.zeros(m), np.full(m, np.inf))
    add(np.tile(np.arange(n), (len(low), 1)), matrix, low, high)
    if held is not None:
        trades = n + 1 + m + np.arange(n)
        for sign in (1.0, -1.0):
            add(np.c_[np.arange(n), trades], np.tile([sign, 1.0], (n, 1)), sign * held, np.full(n, np.inf))
        add(trades, np.ones((1, n)), [0.0], [turnover])
    highs.run()
    solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(highs.getSolution().col_value[:n]) if solved else None


def clarabel_weights(problem, aversion=None):
    """The least variance, or the greatest utility. None if Clarabel fails."""
    cov, (matrix, low, high) = problem.cov, _rules(problem)
    n, size = len(cov), np.sqrt(np.prod(np.quantile(cov.diagonal(), [0.0, 1.0]))) or cov.max() or 1.0
    size = max(size, 1e-6 * cov.max())
    matrix, low, high = np.r_[matrix, np.eye(n)], np.r_[low, problem.lower], np.r_[high, problem.upper]
    equal = low == high
    below, above = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = (
        False,
        1e-12,
        1e-13,
        1e-11,
    )
    found = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(2.0 * cov / size)),
        np.zeros(n) if aversion is None else -(problem.masses @ problem.returns) / (aversion * size),
        sparse.csc_matrix(np.r_[matrix[equal], matrix[below], -matrix[above]]),
        np.r_[high[equal], high[below], -low[above]],
        [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(below.sum() + above.sum()))],
        settings,
    ).solve()
    return np.array(found.x) if "Solved" in str(found.status) else None
