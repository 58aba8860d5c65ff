"""Risk budgets: the greatest ratio of the weights' geometric mean to their risk.

Where no limit binds, its first-order conditions say that each asset contributes its budget.
"""

from functools import partial

import numpy as np

from fastport._kernels import parity, smooth
from fastport.core.assets import Assets
from fastport.core.checks import Array, Positions
from fastport.core.errors import DataError, InfeasibleError, quietly
from fastport.modeling.builder import Affine
from fastport.modeling.curves import Curve
from fastport.optimization.assembled import Assembled, extremes
from fastport.optimization.book import Book
from fastport.optimization.constraints import Bounds
from fastport.optimization.formulas import RISKLESS
from fastport.optimization.inputs import Decision, DecisionInputs, Outlook
from fastport.optimization.objectives import RiskBudget
from fastport.optimization.ratios import NoRiskError, Ratios, Reward
from fastport.risk.spread import Variance

TOLERANCE, MOST_SWEEPS, MOST_NEWTON_STEPS = 1e-9, 300, 50


class _Evenness(Curve):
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
        least = 0.2 * np.where(last > 0.0, last, self._budgets)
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


def _by_newton(cov: Array, budgets: Array, y: Array) -> Array:
    """The least ``y'Cy / 2 - budgets'log(y)``, where hedges make one coordinate at a time slow.

    Steps are relative to y, so the assets' scales play no part.
    """
    for _ in range(MOST_NEWTON_STEPS):
        scaled = y[:, None] * cov * y
        parts = scaled.sum(axis=1)
        try:
            step = np.linalg.solve(scaled + np.diag(budgets), budgets - parts)
        except np.linalg.LinAlgError:
            break
        if not 1e-11 < np.abs(step).max() < np.inf:
            break
        step *= 0.9 / max(0.9, -step.min())
        for _ in range(30):
            if step @ (parts + 0.5 * (scaled @ step)) < budgets @ np.log1p(step):
                break
            step *= 0.5
        y = y * (1.0 + step)
    return y


class Budgeting:
    def __init__(self, objective: RiskBudget, assembled: Assembled, compiled: bool) -> None:
        self.budgets = _budgets(objective, assembled.rules.assets)
        self._risk, self._assembled = objective.risk, assembled
        self._compiled = compiled and isinstance(self._risk, Variance) and not assembled.restrictions
        self._ratios = Ratios(assembled, self._risk)
        self._last: Array | None = None
        self._descent: tuple[Array | None, float] = None, 0.0  # the last weights, and their miss

    def miss(self, inputs: DecisionInputs, decision: Decision) -> float:
        """The most by which an asset's share of the risk differs from its budget, in the worst outlook."""
        if decision.weights is self._descent[0]:
            return self._descent[1]
        weights = decision.weights
        risk, forecasts = self._risk, [outlook.forecast for outlook in inputs.outlooks]
        forecast = forecasts[0]
        if len(forecasts) > 1:
            forecast = max(forecasts, key=lambda one: risk.net_value(one, weights, 0.0)[0])
        if isinstance(risk, Variance):
            parts = weights * (forecast.cov() @ weights)
        else:
            with quietly():  # the caller gives the same diagnostics with the risk
                parts = weights * risk.estimator(forecast, True).marginal(forecast, weights)
        return float(np.abs(parts / (parts.sum() or 1.0) - self.budgets).max())

    def solve(self, inputs: DecisionInputs) -> Decision:
        if self._compiled and len(inputs.outlooks) == 1:
            found = self._descended(inputs.outlooks[0].forecast.cov())
            if found is not None:
                return found
        inputs = inputs.bare([Outlook(outlook.forecast) for outlook in inputs.outlooks])
        assets = self._holdable(inputs)
        curve = _Evenness(assets, self.budgets[assets] / self.budgets[assets].sum())
        rules = self._assembled.rules
        reward = Reward(
            lambda book, _: -book.assembly.above(curve, rules.unit),
            lambda weights, _: -curve.tangent(weights[assets] / rules.unit)[0] * rules.unit,
        )
        try:
            if rules.budget[0] > 0.0:  # the prices would rise for a long time before they showed it
                self._ratios.require_risk(inputs)
            return self._ratios.greatest(reward, inputs)
        except NoRiskError as error:
            raise DataError(
                f"RiskBudget has no risk to share out: a portfolio ({extremes(error.weights, rules.assets)}) "
                f"has a {self._risk!r} of 0 or less. Drop riskless assets, or pass more scenarios."
            ) from None

    def _descended(self, cov: Array) -> Decision | None:
        rules, weights = self._assembled.rules, np.zeros(len(cov))
        assets = np.flatnonzero(self.budgets)
        budgets, cov = self.budgets[assets], cov if len(assets) == len(cov) else cov[np.ix_(assets, assets)]
        if not min(variances := cov.diagonal().tolist()) > max(RISKLESS * max(variances), 1e-300):
            return None
        start = np.sqrt(budgets / cov.diagonal()) if self._last is None else self._last
        weights[assets], shares, miss = parity.descend(cov, budgets, start, TOLERANCE, MOST_SWEEPS)
        if TOLERANCE < miss < np.inf:
            start = _by_newton(cov, budgets, weights[assets])
            weights[assets], shares, miss = parity.descend(cov, budgets, start, TOLERANCE, MOST_SWEEPS)
        if not (miss <= TOLERANCE and rules.total > 0.0 and rules.funded @ weights > 0.0):
            return None
        self._last, self._descent = weights[assets], (weights, float(np.abs(shares - budgets).max()))
        weights *= rules.total / (rules.funded @ weights)
        return Decision(weights, "coordinate", miss, route="coordinate") if rules.allow(weights) else None

    def _holdable(self, inputs: DecisionInputs) -> Positions:
        """The assets that the rules allow to be held."""
        assembled, rules = self._assembled, self._assembled.rules
        assets = np.flatnonzero(rules.upper > 0.0)

        def smallest(chosen: Positions, book: Book) -> Affine:
            level = book.assembly.add(1, upper=1e-4)
            book.assembly.limit_each([(chosen, 1.0), (level, -1.0)], lower=0.0)
            return Affine.of(level, -1.0)

        def can_hold(chosen: Positions) -> bool:
            weights = assembled.solve("long", partial(smallest, chosen), inputs).weights
            return bool(weights[chosen].min() > 1e-7 * rules.unit)

        if len(assets) and not can_hold(assets):
            assets = assets[[can_hold(assets[k : k + 1]) for k in range(len(assets))]]
        if not len(assets):
            raise InfeasibleError("RiskBudget holds long positions, and the rules allow none. Loosen them.")
        return assets
