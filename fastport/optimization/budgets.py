"""Risk budgets: the greatest ratio of the weights' geometric mean to their risk.

Where no limit binds, its first-order conditions say that each asset contributes its budget.
"""

from functools import partial
from typing import Any

import numpy as np

from fastport._kernels import parity, smooth
from fastport.core.assets import Assets
from fastport.core.checks import Array, Positions
from fastport.core.errors import DataError, InfeasibleError, quietly
from fastport.forecasts.distributions import cov_times, factors_of
from fastport.forecasts.factors import Factors
from fastport.modeling.affine import Affine
from fastport.modeling.curves import Curve
from fastport.modeling.inputs import DecisionInputs
from fastport.modeling.period import PeriodVariables
from fastport.optimization.constraints import Bounds
from fastport.optimization.decision import Decision
from fastport.optimization.formulas import RISKLESS
from fastport.optimization.fractional import Dinkelbach, NoRiskError, scaled
from fastport.optimization.general import Minimizer, extremes
from fastport.optimization.objectives import RiskBudget
from fastport.optimization.settings import Settings
from fastport.risk.spread import Variance
from fastport.solvers.separable import MOST_NARROW

TOLERANCE, MOST_SWEEPS, MOST_NEWTON_STEPS = 1e-9, 300, 50


class _GeometricMean(Curve):
    """Minus ``prod((y / budgets) ** budgets)``."""

    steep = True
    compiled: smooth.Smooth

    def __init__(self, columns: Positions, budgets: Array) -> None:
        self.columns, self._budgets, self.compiled = columns, budgets, smooth.Evenness(budgets)

    def tangent(self, y: Array) -> tuple[float, Array]:
        return self.compiled.tangent(y)

    def hessian(self, y: Array) -> Array:
        value, slope = self.tangent(y)
        return slope[:, None] * slope / value - np.diag(slope / y)

    def near(self, y: Array, last: Array) -> Array:
        least = 0.2 * np.where(last > 1e-50, last, self._budgets)
        return y if (y >= least).all() else np.maximum(y, least)


class _Budgeted(Bounds):
    __slots__ = ()

    def __repr__(self) -> str:
        return "RiskBudget (long only, in assets that have a budget)"


def _budgets(objective: RiskBudget, assets: Assets) -> Array:
    budgets = assets.complete(1.0 if objective.budgets is None else objective.budgets, "budgets")
    return budgets / float(budgets.sum())


def implied_bounds(objective: RiskBudget, assets: Assets) -> Bounds:
    budgets = _budgets(objective, assets)
    return _Budgeted(0.0, None if budgets.all() else np.where(budgets > 0.0, np.inf, 0.0))


def _by_newton(cov: Array | Factors, budgets: Array, y: Array) -> Array:
    """The least ``y'Cy / 2 - budgets'log(y)``, for factors, or where hedges make coordinate descent slow.

    Steps are relative to y, so the assets' scales play no part.
    """
    times = cov.times if isinstance(cov, Factors) else cov.dot
    for _ in range(MOST_NEWTON_STEPS):
        parts = y * times(y)
        try:
            step = _newton_step(cov, y, budgets, budgets - parts)
        except np.linalg.LinAlgError:
            break
        if not 1e-11 < np.abs(step).max() < np.inf:
            break
        step *= 0.9 / max(0.9, -step.min())
        for _ in range(30 if np.abs(step).max() > 1e-5 else 0):  # a shorter one gains less than rounding
            if step @ (parts + 0.5 * y * times(y * step)) < budgets @ np.log1p(step):
                break
            step *= 0.5
        y = y * (1.0 + step)
    return y


def _newton_step(cov: Array | Factors, y: Array, budgets: Array, pull: Array) -> Array:
    if not isinstance(cov, Factors):
        return np.asarray(np.linalg.solve(y[:, None] * cov * y + np.diag(budgets), pull))
    (loadings, variances), own = cov.independent, np.sqrt(budgets + cov.specific * y * y)
    common = loadings * np.sqrt(variances) * (y / own)[:, None]  # Woodbury's identity
    prices = np.linalg.solve(np.eye(len(variances)) + common.T @ common, (pull / own) @ common)
    return np.asarray((pull / own - common @ prices) / own)


def _descended(cov: Array | Factors, budgets: Array, start: Array) -> tuple[Array, Array, float]:
    """As `parity.descend`."""
    if isinstance(cov, Factors):
        with np.errstate(all="ignore"):  # a hedge without risk sends the weights off, and misses
            y = _by_newton(cov, budgets, start / np.sqrt(start @ cov.times(start)))
            shares = (parts := y * cov.times(y)) / parts.sum()
            return y, shares, float((np.abs(shares - budgets) / np.minimum(1.0, 1000.0 * budgets)).max())
    y, shares, miss = parity.descend(cov, budgets, start, TOLERANCE, MOST_SWEEPS)
    if TOLERANCE < miss < np.inf:
        return parity.descend(cov, budgets, _by_newton(cov, budgets, y), TOLERANCE, MOST_SWEEPS)
    return y, shares, miss


def budget_miss(objective: RiskBudget, inputs: DecisionInputs, decision: Decision) -> float:
    """The most by which an asset's share of the risk differs from its budget, in the worst outlook."""
    if decision.miss is not None:
        return decision.miss
    weights, risk, forecasts = decision.weights, objective.risk, [one.forecast for one in inputs.outlooks]
    forecast = forecasts[0]
    if len(forecasts) > 1:
        forecast = max(forecasts, key=lambda one: risk.net_value(one, weights, 0.0)[0])
    if isinstance(risk, Variance):
        parts = weights * cov_times(forecast, weights)
    else:
        with quietly():  # the caller gives the same diagnostics with the risk
            parts = weights * risk.estimator(forecast, True).marginal(forecast, weights)
    return float(np.abs(parts / (parts.sum() or 1.0) - _budgets(objective, inputs.constraints.assets)).max())


class CoordinateDescent:
    """For a variance. It gives None if a limit would bind."""

    def __init__(self, objective: RiskBudget, settings: Settings) -> None:
        self._objective, self._budgets, self._last = objective, np.zeros(0), np.zeros(0)

    def solve(self, inputs: DecisionInputs) -> Decision | None:
        constraints, forecast = inputs.constraints, inputs.outlooks[0].forecast
        self._budgets = self._budgets if len(self._budgets) else _budgets(self._objective, constraints.assets)
        weights, assets = np.zeros(len(self._budgets)), np.flatnonzero(self._budgets)
        cov: Any = (factors_of(forecast) if len(weights) > MOST_NARROW else None) or forecast.cov()
        factored, budgets = isinstance(cov, Factors), self._budgets[assets]
        if len(assets) < len(weights):
            cov = cov.take(assets) if factored else cov[np.ix_(assets, assets)]
        variances = cov.variances if factored else cov.diagonal()
        if not min(listed := variances.tolist()) > max(RISKLESS * max(listed), 1e-300):
            return None
        start = self._last if len(self._last) else np.sqrt(budgets / variances)
        weights[assets], shares, miss = _descended(cov, budgets, start)
        if not (miss <= TOLERANCE and constraints.total > 0.0 and constraints.funded @ weights > 0.0):
            return None
        self._last = weights[assets]
        weights *= constraints.total / (constraints.funded @ weights)
        worst = float(np.abs(shares - budgets).max())
        free = lambda _: np.zeros((2, constraints.ends.shape[1] + 1))  # noqa: E731
        solver = "newton" if factored else "coordinate"
        found = Decision(weights, solver, miss, "coordinate", 1.0, free, None, worst)
        return found if constraints.contains(weights) else None


class RiskBudgeting:
    """For any measure and constraints."""

    _dinkelbach: Dinkelbach

    def __init__(self, objective: RiskBudget, settings: Settings) -> None:
        self._objective, self._settings, self._assets = objective, settings, np.zeros(0, np.intp)
        self._longest = Minimizer(_smallest, settings)

    def solve(self, inputs: DecisionInputs) -> Decision:
        constraints, assets = inputs.constraints, self._holdable(inputs.outside_budget())
        budgets = _budgets(self._objective, constraints.assets)[assets]
        budgets /= budgets.sum()
        if not np.array_equal(assets, self._assets):
            curve, self._assets = _GeometricMean(assets, budgets), assets
            self._dinkelbach = Dinkelbach(
                self._objective, self._settings, lambda r: -r.function(lambda _: curve, 1.0)
            )
        try:
            if constraints.budget[0] > 0.0:  # the prices would rise for a long time before they showed it
                self._dinkelbach.require_risk(inputs)
            found = self._dinkelbach.greatest(inputs)
        except NoRiskError as error:
            raise DataError(
                "RiskBudget has no risk to share out: a portfolio "
                f"({extremes(error.args[0], constraints.assets)}) has a {self._objective.risk!r} of 0 or "
                "less. Drop riskless assets, or pass more scenarios."
            ) from None
        slope = self._dinkelbach.ratio**-2 / np.prod(budgets**budgets)  # of the objective, by the ratio
        return found._replace(prices=found.prices and partial(scaled, found.prices, float(slope)))

    def _holdable(self, inputs: DecisionInputs) -> Positions:
        """The assets that the constraints allow to be held."""
        assets, unit = np.flatnonzero(inputs.constraints.upper > 0.0), inputs.constraints.unit

        def can_hold(chosen: Positions) -> bool:
            weights = self._longest.solve(inputs._replace(goal=chosen.tolist())).weights
            return bool(weights[chosen].min() > 1e-7 * unit)

        if len(assets) and not can_hold(assets):
            assets = assets[[can_hold(assets[k : k + 1]) for k in range(len(assets))]]
        if not len(assets):
            raise InfeasibleError("RiskBudget holds long positions, and the rules allow none. Loosen them.")
        return assets


def _smallest(portfolio: PeriodVariables) -> Affine:
    """Minus the least weight of the assets in the inputs' `goal`, if that is small."""
    level = portfolio.builder.variable(upper=1e-4)
    chosen = portfolio.builder.assume(lambda inputs: inputs.goal)
    portfolio.limit(level * portfolio.unit - portfolio.weights[0, chosen])
    return -level
