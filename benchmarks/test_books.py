"""A long-short book of stocks on a factor model, with costs: one cold call, against CVXPY and PIQP."""

import time
import tracemalloc
from functools import cache

import cvxpy as cp
import numpy as np
import piqp
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

import fastport as fp

AVERSION, SHORTING, LEVERAGE, TURNOVER, SECTORS = 10.0, 2e-5, 2.0, 0.2, 10
SIZE = 1e-3  # of the objective, by which a peer's is divided, or it would stop early


class Book:
    """It holds yesterday's optimum, drifted, and its alphas have moved by 2 basis points."""

    def __init__(self, n, k, impact, dense):
        rng, self.n, self.held = np.random.default_rng(n), n, None
        self.exposures = rng.normal(size=(n, k))
        self.exposures[:, 0] = 1.0 + 0.3 * self.exposures[:, 0]
        self.factor_cov = np.diag(np.r_[0.01, np.full(k - 1, 0.002)] ** 2)
        self.specific, self.alphas = rng.uniform(0.01, 0.03, n) ** 2, rng.normal(0.0, 5e-4, n)
        self.rates, self.impact = rng.uniform(1e-4, 5e-4, n), rng.uniform(0.002, 0.02, n) * impact
        self.neutral = np.c_[np.eye(SECTORS)[rng.integers(0, SECTORS, n)], self.exposures[:, 0]]
        self.cov = (
            self.exposures @ self.factor_cov @ self.exposures.T + np.diag(self.specific) if dense else None
        )
        self.held = self.fastport() * (1.0 + rng.normal(0.0, 0.02, n))
        self.alphas = self.alphas + rng.normal(0.0, 2e-4, n)

    def fastport(self, objective=None):
        cov = (
            fp.FactorCovariance(self.exposures, self.factor_cov, self.specific)
            if self.cov is None
            else self.cov
        )
        rules = [fp.Bounds(-10 / self.n, 10 / self.n), fp.Budget(0.0), fp.Exposure(self.neutral, 0.0, 0.0)]
        rules.append(fp.Leverage(LEVERAGE))
        objective, forecast = (
            objective or fp.MaxUtility(fp.Variance(), AVERSION),
            fp.Moments(self.alphas, cov),
        )
        if self.held is None:
            return fp.optimize(forecast, objective, constraints=rules).weights
        costs = fp.Costs(self.rates, self.rates, root_impact=self.impact, shorting=SHORTING)
        rules.append(fp.Turnover(TURNOVER))
        return fp.optimize(forecast, objective, constraints=rules, holdings=self.held, costs=costs).weights

    def cvxpy(self):
        w = cp.Variable(self.n)
        trades = cp.abs(w - self.held)
        if self.cov is None:
            risk = cp.sum_squares((self.exposures * np.sqrt(self.factor_cov.diagonal())).T @ w)
            risk += self.specific @ cp.square(w)
        else:
            risk = cp.quad_form(w, cp.psd_wrap(self.cov))
        loss = AVERSION * risk - self.alphas @ w + self.rates @ trades + SHORTING * cp.sum(cp.neg(w))
        loss += self.impact @ trades**1.5 if self.impact.any() else 0.0
        rules = [w >= -10 / self.n, w <= 10 / self.n, self.neutral.T @ w == 0.0]
        rules += [cp.norm1(w) <= LEVERAGE, cp.sum(trades) <= TURNOVER]
        cp.Problem(cp.Minimize(loss / SIZE), rules).solve("CLARABEL")
        return w.value

    @cache  # noqa: B019
    def matrices(self):
        """In the weights, the purchases, the shorts and the factors' exposures. They are not timed."""
        n, k, held = self.n, len(self.factor_cov), self.held
        one, ones, zeros = sparse.eye_array(n), np.ones((1, n)), np.zeros(n)
        curvature = 2 * AVERSION * np.r_[self.specific, zeros, zeros, self.factor_cov.diagonal()]
        linear = np.r_[-self.alphas - self.rates, 2 * self.rates, zeros + SHORTING, np.zeros(k)]
        equal = [
            [self.exposures.T, sparse.csr_array((k, 2 * n)), -sparse.eye_array(k)],
            [self.neutral.T, None, None],
        ]
        unequal = [
            [one, -one, None, sparse.csr_array((n, k))],
            [-one, None, -one, None],
            [ones, None, 2 * ones, None],
            [-ones, 2 * ones, None, None],
        ]
        return {
            "P": sparse.csc_matrix(sparse.diags_array(curvature / SIZE)),
            "c": linear / SIZE,
            "A": sparse.csc_matrix(sparse.block_array(equal)),
            "b": np.zeros(k + SECTORS + 1),
            "G": sparse.csc_matrix(sparse.block_array(unequal)),
            "h_u": np.r_[held, zeros, LEVERAGE, TURNOVER - held.sum()],
            "x_l": np.r_[zeros - 10 / n, zeros, zeros, np.full(k, -np.inf)],
            "x_u": np.r_[zeros + 10 / n, np.full(2 * n + k, np.inf)],
        }

    def piqp(self):
        solver = piqp.SparseSolver()
        solver.setup(**self.matrices())
        assert solver.solve() == piqp.PIQP_SOLVED
        return solver.result.x[: self.n].copy()

    def utility(self, w):
        trades, exposures = np.abs(w - self.held), w @ self.exposures
        risk = exposures @ self.factor_cov @ exposures + self.specific @ w**2
        costs = self.rates @ trades + self.impact @ trades**1.5 + SHORTING * np.maximum(-w, 0.0).sum()
        return self.alphas @ w - AVERSION * risk - costs

    def breach(self, w):
        sums = np.abs(w).sum() - LEVERAGE, np.abs(w - self.held).sum() - TURNOVER
        return max(*sums, np.abs(w).max() - 10 / self.n, np.abs(w @ self.neutral).max())

    @cache  # noqa: B019
    def best(self):
        """The greatest utility of any contender, less what it may owe to the limits that it breaks."""
        answers = self.fastport(), self.cvxpy()
        return max(self.utility(w) - 0.01 * max(self.breach(w), 0.0) for w in answers)

    def error(self, w):
        return max(1.0 - self.utility(w) / self.best(), self.breach(w), 0.0)


book_of = cache(Book)
BOOKS = {
    "500 x 20, impact": ((500, 20, True, False), ["cvxpy"]),
    "3,000 x 50, impact": ((3000, 50, True, False), ["cvxpy"]),
    "500 x 20, linear": ((500, 20, False, False), ["piqp", "cvxpy"]),
    "3,000 x 50, linear": ((3000, 50, False, False), ["piqp", "cvxpy"]),
    "500, linear, dense": ((500, 20, False, True), ["cvxpy"]),
}
NAMES = {"fastport": "fastport", "cvxpy": "CVXPY with Clarabel", "piqp": "PIQP"}


@pytest.mark.parametrize(
    ("job", "contender"), [(job, one) for job, (_, peers) in BOOKS.items() for one in ("fastport", *peers)]
)
def test_one_book(race, job, contender):
    book, ours = book_of(*BOOKS[job][0]), contender == "fastport"
    tolerance, rounds = (1e-9, 50) if ours else (1e-4, 1 if book.n > 500 else 3)
    race(f"Book of {job}", NAMES[contender], getattr(book, contender), book.error, tolerance, rounds=rounds)


def _milliseconds(run):
    times = []
    with threadpool_limits(1):
        for _ in range(15):
            started = time.perf_counter()
            run()
            times.append(time.perf_counter() - started)
    return 1e3 * np.median(times)


@pytest.mark.parametrize("impact", [True, False], ids=["impact", "linear"])
@pytest.mark.parametrize("n", [1000, 2000, 5000, 10_000])
def test_growth_with_the_assets(note, n, impact):
    name = f"Book of {n:,} x 50, {'impact' if impact else 'linear'}, ms"
    note(name, _milliseconds(book_of(n, 50, impact, False).fastport))


@pytest.mark.parametrize("goal", ["least variance", "greatest return under a cap", "greatest Sharpe ratio"])
def test_other_objectives(note, goal):
    book = book_of(3000, 50, True, False)
    forecast = fp.Moments(book.alphas, fp.FactorCovariance(book.exposures, book.factor_cov, book.specific))
    objective = {
        "least variance": fp.MinRisk(fp.Variance()),
        "greatest return under a cap": fp.MaxReturn(
            fp.Volatility(), 0.95 * fp.Volatility().value(forecast, book.held)
        ),
        "greatest Sharpe ratio": fp.MaxRatio(),
    }[goal]
    note(f"Book of 3,000 x 50, impact, {goal}, ms", _milliseconds(lambda: book.fastport(objective)))


def test_memory(note):
    book = book_of(10_000, 100, True, False)
    tracemalloc.start()
    book.fastport()
    note("Book of 10,000 x 100, peak MB", tracemalloc.get_traced_memory()[1] / 1e6)
    tracemalloc.stop()
