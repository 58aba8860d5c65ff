"""Seeded returns and rules of the kinds that break solvers."""

import numpy as np

from tests.support.problems import Problem

KINDS = [
    "plain",
    "degenerate",
    "tied",
    "ticks",
    "zeros",
    "collinear",
    "scaled",
    "barely feasible",
    "barely infeasible",
]


def awkward_returns(kind, rng, m, n):
    returns = rng.standard_t(4, (m, n)) * rng.uniform(0.3, 1.5, n) + rng.normal(0.05, 0.05, n)
    returns = np.clip(0.01 * (returns + rng.standard_normal((m, 1)) * rng.uniform(-0.2, 1.0, n)), -0.2, 0.2)
    if kind == "degenerate":  # repeated rows and assets, cash, and a perfect hedge
        returns = returns[rng.integers(0, m // rng.integers(1, 5) + 1, m) % m][:, rng.integers(0, n, n)]
        if rng.random() < 0.3:
            returns[:, 0] = rng.choice([0.0, 1e-4, -1e-4])
        if rng.random() < 0.3:
            returns[:, -1] = -returns[:, 0]
    elif kind == "tied":
        returns = 0.01 * np.round(returns * rng.choice([50, 100]))
    elif kind == "ticks":
        prices = np.round(rng.uniform(20, 400, n) * np.exp(rng.choice([0.05, 0.3]) * returns.cumsum(axis=0)))
        returns = np.diff(prices, axis=0, prepend=prices[:1]) / prices
    elif kind == "zeros":
        returns *= rng.random((m, n)) < rng.choice([0.02, 0.1, 0.3])
    elif kind == "collinear":
        mixes = rng.dirichlet(np.full(rank := rng.integers(1, n), 0.5), n).T
        returns = returns[:, :rank] @ mixes + rng.choice([0.0, 10 ** rng.uniform(-14, -2)]) * returns[::-1]
    elif kind == "scaled":
        returns *= 10 ** rng.uniform(-rng.choice([2, 4, 6]), 0, n) * 10 ** rng.uniform(-4, 0)
    return np.ascontiguousarray(returns)


def awkward_problem(kind, rng, *, moving=False):
    """The rules can be met, unless the kind says otherwise. A `moving` one has no floor or probabilities."""
    n, m = int(rng.integers(2, rng.choice([8, 25, 50]))), int(rng.choice([10, 30, 60, 120, 250, 600]))
    confidence = float(rng.choice([0.5, 0.8, 0.9, 0.95, 0.99]))
    problem = Problem(awkward_returns(kind, rng, m, n), confidence, np.zeros(n), np.full(n, np.inf))
    inside = np.full(n, 1 / n) if kind in ("degenerate", "tied") else rng.dirichlet(np.ones(n))
    if rng.random() < 0.25:
        problem.lower = np.full(n, -rng.choice([0.1, 1.0]))
    if rng.random() < 0.4:
        problem.upper = inside + rng.choice([0.0, 0.05, 0.3], n)
    if rng.random() < 0.2 and not moving:
        masses = rng.exponential(size=m) ** rng.choice([1, 4]) * (rng.random(m) < 0.9) + (np.arange(m) < 2)
        problem.probabilities = masses / masses.sum()
    if kind.startswith("barely"):
        slack = rng.choice([0.0, 10 ** rng.uniform(-13, -5)])
        _tighten(
            problem, rng, inside, slack if kind == "barely feasible" else -(10 ** rng.uniform(-8, -4)), moving
        )
        return problem
    for _ in range(rng.choice([0, 0, 1, 6])):
        members, room = _members(rng, n), rng.choice([0.0, 0.02, 0.2])
        problem.groups.append((members, inside[members].sum() - room, inside[members].sum() + room))
    if rng.random() < 0.3 and not moving:
        problem.floor = float(problem.masses @ problem.returns @ inside)
    return problem


def _members(rng, n):
    return rng.choice(n, rng.integers(1, n + 1), replace=False).tolist()


def _tighten(problem, rng, inside, slack, moving):
    """Leave the rules `slack` from a conflict."""
    n, way = len(inside), rng.integers(3 if moving else 5)
    if way == 0:
        problem.upper = inside * (1.0 + slack)
    elif way == 1:
        members = _members(rng, n)
        problem.upper = inside + 0.1 * ~np.isin(np.arange(n), members)
        problem.groups.append((members, inside[members].sum() - slack, 2.0 + n))
    elif way == 2:  # parts that only together miss the budget
        for members in np.array_split(rng.permutation(n), min(n, 3)):
            problem.groups.append((members.tolist(), -2.0 * n, inside[members].sum() + slack))
    else:
        mean, boldest = problem.masses @ problem.returns, problem.lower.copy()
        for j in np.argsort(-mean):
            boldest[j] += min(problem.upper[j] - boldest[j], max(1.0 - boldest.sum(), 0.0))
        problem.floor = float(mean @ boldest - slack * np.abs(mean).max() * np.abs(boldest).sum())
