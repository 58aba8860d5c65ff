"""The settings of a problem as a tree takes them, and the refusal of those that it cannot."""

import math
from collections.abc import Iterator

import numpy as np

from fastport.core.assets import Assets
from fastport.core.errors import DataError
from fastport.costs.rates import as_costs
from fastport.forecasts.distributions import Distribution, has_stages
from fastport.optimization.constraints import Bounds, Constraint, LinearRule, RiskFree
from fastport.optimization.multistage.specs import (
    Amounts,
    FinalTrade,
    FixedMix,
    OfWealth,
    SharedThreshold,
    TreeRule,
)
from fastport.optimization.objectives import MaxReturn, MaxUtility, MinRisk
from fastport.optimization.restrictions import Leverage, Restriction, RiskCap, TradeBounds, Turnover
from fastport.optimization.rules import FULLY_INVESTED, UP_TO_FULLY_INVESTED, Rules
from fastport.optimization.settings import Settings
from fastport.risk.measure import Minimisable
from fastport.risk.spread import MAD, SemiVariance, Variance, Volatility
from fastport.risk.tail import CVaR
from fastport.risk.worst import WorstLoss

RULES = LinearRule | TreeRule | RiskFree | Leverage | Turnover | TradeBounds | RiskCap


class _Shortable(Bounds):
    """Lifts the long-only default where an `Amounts` gives the lower end. It limits nothing."""

    __slots__ = ()
    _is_named = False


def is_multistage(forecast: Distribution, settings: Settings) -> bool:
    return has_stages(forecast) or needs_stages(settings)


def needs_stages(settings: Settings) -> bool:
    if isinstance(settings.objective, OfWealth):
        return True
    return bool(settings.constraints) and any(isinstance(rule, TreeRule) for rule in settings.constraints)


def require_one_period(forecast: Distribution, settings: Settings, caller: str) -> None:
    if is_multistage(forecast, settings):
        raise DataError(
            f"{caller} is for one period, so it takes no tree, and no objective or rule that is for trees. "
            "Pass tree.scenarios(), and an objective such as MinRisk."
        )


class Terms:
    """`limits` has each rule on holdings or trades beyond `rules`, with whether it is in amounts."""

    def __init__(self, settings: Settings, assets: Assets) -> None:
        self.settings, self.assets, self.objective = settings, assets, settings.objective
        given = settings.constraints
        self.caps = [rule for rule in given if isinstance(rule, RiskCap)]
        for refused, cure in self._refusals():
            raise DataError(f"{refused} cannot be used on a tree. {cure}")
        self.fixed_mix, self.final_trade, self.shared_threshold = (
            any(isinstance(rule, kind) for rule in given) for kind in (FixedMix, FinalTrade, SharedThreshold)
        )
        self.route = "fixed_mix" if self.fixed_mix else "multistage"
        self.rate = next((rule.rate for rule in given if isinstance(rule, RiskFree)), None)
        self.limits: list[tuple[Constraint, bool]] = [
            (one.rule, True) for one in given if isinstance(one, Amounts)
        ]
        shorts = [
            _Shortable(dict.fromkeys(self._shorted(rule), -math.inf))
            for rule, _ in self.limits
            if isinstance(rule, Bounds) and rule.lower is not None
        ]
        self._default = FULLY_INVESTED if self.rate is None else UP_TO_FULLY_INVESTED
        self.rules = Rules([*given, *shorts], assets, self._default)
        self.limits += [
            (rule, False) for rule in given if isinstance(rule, Leverage | Turnover | TradeBounds)
        ]
        self.on_trades = [rule for rule, _ in self.limits if isinstance(rule, Turnover | TradeBounds)]
        self.buy, self.sell = as_costs(settings.costs)._rates(assets)[:2]
        lower, upper = self.rules.reach()
        self.boundless = not (np.isfinite(lower).all() and np.isfinite(upper).all())

    def today(self) -> tuple[Rules, list[Restriction]]:
        """The linear limits on today's weights and trades, for which amounts are the same as weights."""
        given = [rule.rule if isinstance(rule, Amounts) else rule for rule in self.settings.constraints]
        rules = Rules(given, self.assets, self._default)
        return rules, [rule for rule in given if isinstance(rule, Leverage | Turnover | TradeBounds)]

    def _shorted(self, rule: Bounds) -> Iterator[object]:
        """The assets whose lower end this rule gives, which so leave the long-only default."""
        labels, lower = self.assets.labels, rule._part(self.assets).lower
        assert lower is not None
        return (j if labels is None else labels[j] for j in np.flatnonzero(lower < 0.0).tolist())

    def _refusals(self) -> Iterator[tuple[str, str]]:
        settings, objective = self.settings, self.objective
        if not isinstance(objective, MinRisk | MaxReturn | MaxUtility | OfWealth):
            yield repr(objective), "Use MinRisk, MaxReturn, MaxUtility, MaxWealth or MaxExpectedUtility."
        measures: list[Minimisable] = [objective.measure, *(cap.risk for cap in self.caps)]
        for risk in measures:
            historical = isinstance(risk, CVaR) and risk.method == "historical"
            if not (historical or isinstance(risk, Variance | SemiVariance | MAD | WorstLoss)):
                yield repr(risk), "Use historical CVaR, Variance, Volatility, SemiVariance, MAD or WorstLoss."
        weighed = isinstance(objective, MaxUtility) or (
            isinstance(objective, MinRisk) and objective.cost_aversion
        )
        if weighed and isinstance(objective.measure, Volatility):
            yield "A sum with Volatility", "Use Variance."
        for rule in settings.constraints:
            if not isinstance(rule, RULES):
                yield repr(rule), "Drop it, or optimise tree.scenarios() for one period."
        if settings.costs is not None and (settings.costs._has("impact") or settings.costs._has("fixed")):
            yield "Costs' impact or fixed charge", "Give proportional costs."
        if settings.uncertainty is not None:
            yield "uncertainty", "Give rival trees, in a WorstCase."
