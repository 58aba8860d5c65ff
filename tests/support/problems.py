"""Seeded portfolio problems of awkward kinds, and HiGHS' answers to them from the textbook formulations."""

from dataclasses import dataclass, field

import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import fastport as fp

KINDS = [
    "random",
    "tied",
    "duplicated_columns",
    "duplicated_rows",
    "long_short",
    "more_assets_than_rows",
    "mostly_zeros",
    "cash",
    "weighted",
    "groups",
    "floor",
    "neutral",
    "everything",
]


@dataclass
class Problem:
    returns: np.ndarray
    confidence: float
    lower: np.ndarray
    upper: np.ndarray
    budget: float = 1.0
    probabilities: np.ndarray | None = None
    groups: list = field(default_factory=list)
    floor: float | None = None

    @property
    def masses(self):
        return (
            np.full(len(self.returns), 1 / len(self.returns))
            if self.probabilities is None
            else self.probabilities
        )

    @property
    def cov(self):
        ddof = int(self.probabilities is None)
        return np.atleast_2d(np.cov(self.returns.T, aweights=self.probabilities, ddof=ddof))

    def rules(self):
        return [
            fp.Bounds(self.lower, self.upper),
            fp.Budget(self.budget),
            *(fp.Group(*g) for g in self.groups),
        ]

    def optimize(self, risk, solver="auto", scale=1.0):
        objective = fp.MinRisk(risk, None if self.floor is None else scale * self.floor)
        forecast = fp.Scenarios(scale * self.returns, self.probabilities)
        return fp.optimize(forecast, objective, constraints=self.rules(), solver=solver)

    def rows(self):
        """The budget, the groups and the floor: a matrix, and its lower and upper ends."""
        n = self.returns.shape[1]
        rows = [(np.ones(n), self.budget, self.budget)]
        rows += [(np.isin(np.arange(n), members) * 1.0, low, high) for members, low, high in self.groups]
        if self.floor is not None:
            rows.append((self.masses @ self.returns, self.floor, np.inf))
        return map(np.array, zip(*rows, strict=True))

    def violation(self, weights):
        matrix, low, high = self.rows()
        sums = matrix @ weights
        return max(map(np.max, [self.lower - weights, weights - self.upper, low - sums, sums - high]))


def make_problem(kind, seed):
    """Returns are of order one. The rules are built around a random portfolio, so they can be met."""
    rng = np.random.default_rng([KINDS.index(kind), seed])

    def has(feature):
        return kind == feature or (kind == "everything" and rng.random() < 0.4)

    n, m = int(rng.integers(2, 25)), int(rng.choice([5, 30, 120, 400, 1500]))
    if has("more_assets_than_rows"):
        m = int(rng.integers(2, 20))
        n = m + int(rng.integers(1, 30))
    returns = rng.standard_t(4, (m, n)) * rng.uniform(0.3, 1.5, n) + rng.normal(0.05, 0.05, n)
    returns += rng.standard_normal((m, 1)) * rng.uniform(-0.2, 1.0, n)
    if has("tied"):
        returns = np.round(returns)
    if has("mostly_zeros"):
        returns *= rng.random((m, n)) < 0.15
    if has("duplicated_columns"):
        returns = returns[:, rng.integers(0, n // 2 + 1, n)]
    if has("duplicated_rows"):
        returns = returns[rng.integers(0, m // 4 + 2, m) % m]
    if has("cash"):
        returns[:, 0] = rng.choice([0.0, 0.01])
    problem = Problem(
        returns, float(rng.choice([0.5, 0.8, 0.9, 0.95, 0.99])), np.zeros(n), np.full(n, np.inf)
    )
    inside = rng.dirichlet(np.ones(n))
    if has("long_short"):
        problem.lower, problem.upper = np.full(n, -rng.choice([0.1, 1.0])), np.full(n, rng.choice([1.0, 2.0]))
    if has("neutral"):
        problem.lower, problem.upper, problem.budget = np.full(n, -1.0), np.ones(n), 0.0
        inside -= 1 / n
    if has("weighted"):
        masses = rng.exponential(size=m) * (rng.random(m) < 0.9) + (np.arange(m) < 2)
        problem.probabilities = masses / masses.sum()
    if has("groups"):
        problem.upper = np.minimum(problem.upper, inside + rng.choice([0.0, 0.05, 0.3], n))
        for _ in range(rng.integers(1, 8)):
            members = rng.choice(n, rng.integers(1, n + 1), replace=False).tolist()
            room = rng.choice([0.0, 0.02, 0.2])
            problem.groups.append((members, inside[members].sum() - room, inside[members].sum() + room))
    if has("floor") or kind == "neutral":
        problem.floor = float(problem.masses @ returns @ inside)
    return problem


def highs_cvar(problem):
    """The least CVaR, from Rockafellar and Uryasev's program in the weights, VaR and an excess per row."""
    m, _ = problem.returns.shape
    matrix, low, high = problem.rows()
    ends = np.concatenate([high, -low])
    limits = np.vstack([matrix, -matrix])[np.isfinite(ends)]
    result = linprog(
        np.concatenate([0 * problem.lower, [1.0], problem.masses / (1 - problem.confidence)]),
        A_ub=sparse.bmat([[-problem.returns, -np.ones((m, 1)), -sparse.eye(m)], [limits, None, None]]),
        b_ub=np.concatenate([np.zeros(m), ends[np.isfinite(ends)]]),
        bounds=[*zip(problem.lower, problem.upper, strict=True), (None, None), *[(0, None)] * m],
        method="highs-ds",
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    assert result.status == 0, result.message
    return result.fun


def _highs(problem, cost):
    matrix, low, high = problem.rows()
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    highs.addVars(len(cost), problem.lower, problem.upper)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    rows = sparse.csr_array(matrix)
    highs.addRows(len(low), low, high, rows.nnz, rows.indptr, rows.indices, rows.data)
    return highs


def highs_variance(problem):
    """The least variance by HiGHS' active set, or None if it gives up on a singular matrix."""
    cov = problem.cov
    highs = _highs(problem, np.zeros(len(cov)))
    highs.setOptionValue("qp_regularization_value", 1e-12)
    highs.setOptionValue("qp_iteration_limit", 5000)
    half = sparse.csc_array(np.tril(cov))
    highs.passHessian(
        len(cov), half.nnz, highspy.HessianFormat.kTriangular, half.indptr, half.indices, half.data
    )
    highs.run()
    weights = np.array(highs.getSolution().col_value)
    solved = (
        highs.getModelStatus() == highspy.HighsModelStatus.kOptimal and problem.violation(weights) < 1e-10
    )
    return weights @ cov @ weights if solved else None


def variance_excess(problem, weights):
    """A bound on how far the weights' variance is above the least, from the tangent at those weights."""
    slope = 2 * problem.cov @ weights
    size = np.abs(slope).max() or 1.0
    highs = _highs(problem, slope / size)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return slope @ weights - size * highs.getObjectiveValue()
