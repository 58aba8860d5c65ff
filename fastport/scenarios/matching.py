"""Scenarios with each asset's four moments and the correlations, after Høyland and Wallace (2001)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.assets import Assets, per_asset, sizes_of
from fastport.core.checks import Array, choice, flag, positive, require_room, shown, whole
from fastport.core.errors import DataError, FitWarning, warn_user
from fastport.core.seeds import fixed_seed
from fastport.forecasts.forecast import Scenarios, fill_scenarios, table_of
from fastport.scenarios.moments import NAMES, Misses, MomentTargets
from fastport.scenarios.search import MomentSearch

TOLERANCE = 1e-6
RESTARTS = 10
MODEL_RESTARTS = 3  # since a backtest may meet a hopeless case at every bar
MOST_ASSETS = 500
MOST_KURTOSIS = 1e12


class MatchedScenarios(Scenarios):
    """`Scenarios`, with the error left in each target: what they have, less what was asked for."""

    __slots__ = ("_misses",)
    _misses: Misses

    @property
    def errors(self) -> pd.DataFrame:
        """A row per asset, NaN where there was no target. Mean and volatility are in target volatilities."""
        return self._misses.table()

    @property
    def correlation_errors(self) -> Any:
        return self._misses.assets.wrap_square(self._misses.correlations.copy())

    @property
    def max_error(self) -> float:
        return self._misses.largest

    def __reduce__(self) -> tuple[Any, ...]:
        table = table_of(self)
        return _matched, (table.values, np.asarray(self.probabilities), self._misses, table.flat)

    def __repr__(self) -> str:
        rows, count = table_of(self).values.shape
        return f"MatchedScenarios({rows} scenarios, {count} assets, max_error={self.max_error:.2g})"


def _matched(rows: Array, masses: Array, misses: Misses, flat: bool = False) -> MatchedScenarios:
    result = object.__new__(MatchedScenarios)
    fill_scenarios(result, rows, masses, misses.assets, flat)
    object.__setattr__(result, "_misses", misses)
    return result


@dataclass(frozen=True, eq=False)
class Matching:
    """`weights` has a row for each of four moments. Bounds are in the unit of the targets."""

    targets: MomentTargets
    count: int
    free: bool = False
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    weights: Array | float = 1.0
    pair_weight: float = 1.0

    def __post_init__(self) -> None:
        n_assets = self.targets.assets.count
        if n_assets > MOST_ASSETS:
            raise DataError(
                f"There are {n_assets:,} assets, and the limit for matching each one's moments is "
                f"{MOST_ASSETS}. Select fewer, or use fp.match_average_moments()."
            )
        require_room(12 * self.count * n_assets, "The search", "Ask for fewer scenarios.")

    def obstacle(self) -> str | None:
        """Why no scenarios can match, where that can be proved."""
        targets, count, name = self.targets, self.count, self.targets.assets.name
        moving = targets.volatility > 0.0
        values = np.linalg.eigvalsh(targets.correlation[np.ix_(moving, moving)])
        if self.pair_weight and count <= (rank := int((values > 1e-9).sum())):
            return f"The covariance has the rank {rank}, so it needs {rank + 1} scenarios. Raise n_scenarios."
        room = (self.upper - targets.mean + 1e-300) * (targets.mean - self.lower + 1e-300)
        if (tight := targets.volatility**2 > room * (1.0 + 1e-9)).any():
            j = int(tight.argmax())
            return (
                f"Within lower and upper, {name(j)} has a volatility of at most {math.sqrt(room[j]):.4g} at "
                f"its mean, not {targets.volatility[j]:.4g}. Widen them."
            )
        if self.free or count < 3:
            return None
        # One point far from the others gives the greatest skew, and two the greatest kurtosis at a skew.
        most = (count - 2) / math.sqrt(count - 1)
        squares = np.where(np.isnan(targets.skew), most, targets.skew) ** 2
        heaviest = 0.5 * (count - 3) / (count - 2) * squares + 0.5 * count
        for what, asked, limit in (
            ("skew", np.abs(targets.skew), most + 0.0 * squares),
            ("kurtosis", targets.kurtosis, heaviest),
        ):
            if (past := asked > limit * (1.0 + 1e-9)).any():
                j = int(past.argmax())
                needed = math.ceil(asked[j] ** 2 + 3.0 if what == "skew" else 2.0 * asked[j] - squares[j])
                return (
                    f"{count:,} equally likely scenarios give {name(j)} a {what} of at most {limit[j]:.4g}, "
                    f"not {asked[j]:.4g}. Raise n_scenarios past {max(needed, count):,}, or pass "
                    "free_probabilities=True."
                )
        return None

    def solve(self, seed: int, restarts: int, flat: bool = False) -> MatchedScenarios:
        targets, masses = self.targets, np.full(self.count, 1.0 / self.count)
        rows = np.tile(targets.mean, (self.count, 1))
        if len(moving := np.flatnonzero(targets.volatility > 0.0)):
            search, least = self._search(moving), np.inf
            for start in range(restarts):
                generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(start,)))
                with np.errstate(over="ignore", invalid="ignore"):  # such a step is not taken
                    points, found, cost = search.run(generator.standard_normal((self.count, len(moving))))
                if cost < least:
                    masses, least = found, cost
                    rows[:, moving] = targets.mean[moving] + targets.volatility[moving] * points
                if least < (0.01 * TOLERANCE) ** 2:
                    break
        rows = np.clip(rows, self.lower, self.upper)
        misses = targets.missed_by(MomentTargets.measured(targets.assets, rows, masses))
        if not self.pair_weight:
            misses = replace(misses, correlations=misses.correlations * np.nan)
        return _matched(rows, masses, misses, flat)

    def attempt(self, seed: int, flat: bool = False) -> tuple[MatchedScenarios, list[str]]:
        """For a model: the best of a few starts, and the report of any miss."""
        found = self.solve(seed, 1 if self.obstacle() else MODEL_RESTARTS, flat)
        return found, self.complaint(found)

    def _search(self, moving: Any) -> MomentSearch:
        targets, count = self.targets, len(moving)
        shape = np.stack([targets.skew, targets.kurtosis])[:, moving]
        weights = np.broadcast_to(self.weights, (len(NAMES), targets.assets.count))[:, moving]
        weights[2:] *= ~np.isnan(shape)
        unit = max(weights.max(), self.pair_weight)
        lower, upper = (
            (end - targets.mean)[moving] / targets.volatility[moving] for end in (self.lower, self.upper)
        )
        correlation, pairs = (
            targets.correlation[np.ix_(moving, moving)],
            np.full((count, count), self.pair_weight),
        )
        return MomentSearch(
            np.nan_to_num(shape), correlation, weights / unit, pairs / unit, lower, upper, self.free
        )

    def complaint(self, found: MatchedScenarios) -> list[str]:
        if found.max_error <= TOLERANCE:
            return []
        cures = "Raise n_scenarios" + ("" if self.free else ", pass free_probabilities=True")
        cures += ", widen the bounds" * bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())
        reason = self.obstacle() or f"{cures}, or ask for moments nearer the normal's."
        return [f"The scenarios miss their targets: {found._misses.worst()}. {reason}"]  # noqa: SLF001


def _checked_weights(weights: Any, assets: Assets) -> tuple[Array, float]:
    if not isinstance(weights, Mapping):
        raise DataError(f"weights must be a mapping, as in {{'kurtosis': 0.1}}; got {shown(weights)}.")
    for name in weights:
        choice(name, "Each key of weights", (*NAMES, "correlation"))
    rows = [assets.spread(sizes_of(weights.get(k, 1.0), f"weights[{k!r}]"), f"weights[{k!r}]") for k in NAMES]
    table = np.nan_to_num(rows, nan=1.0)
    if not table[:2].all():
        raise DataError(
            "weights for the mean and the volatility must be above 0: the other moments rest on them."
        )
    return table, positive(weights.get("correlation", 1.0), "weights['correlation']", or_zero=True)


def _bound(given: Any, argument: str, targets: MomentTargets, default: float) -> Array:
    assets = targets.assets
    values = assets.spread(per_asset(default if given is None else given, argument, infinite=True), argument)
    values[np.isnan(values)] = default
    if (past := np.sign(default) * (targets.mean - values) > 0.0).any():
        j = int(past.argmax())
        raise DataError(
            f"{argument} is {values[j]:g} for {assets.name(j)}, past its mean {targets.mean[j]:g}. Widen it."
        )
    return values


def match_moments(
    mean: Any,
    cov: Any,
    *,
    skew: Any = 0.0,
    kurtosis: Any = 3.0,
    n_scenarios: int = 100,
    seed: int | None = 0,
    free_probabilities: bool = False,
    lower: Any = None,
    upper: Any = None,
    weights: Mapping[str, Any] | None = None,
    exact: bool = True,
    restarts: int = RESTARTS,
) -> MatchedScenarios:
    """`Scenarios` whose population moments are the given ones, to 1e-6.

    Parameters
    ----------
    mean, cov
        As for `Moments`. At most 500 assets.
    skew, kurtosis : number, or one for each asset; or None for any
        Kurtosis is plain: 3 for a normal.
    free_probabilities : bool
        Let the search choose them too, so that fewer scenarios suffice.
    lower, upper : number, or one for each asset, optional
        Bounds on the outcomes, such as ``lower=-1``.
    weights : mapping, optional
        Of the squared errors in "mean", "volatility", "skew", "kurtosis" and "correlation"; 1 by default.
        The first four may differ by asset. A weight of 0 drops a target.
    exact : bool
        A miss is an error. With False the best compromise comes back, with a warning.
    restarts : int
        The most starts that are tried.
    """
    targets = MomentTargets.given(mean, cov, skew, kurtosis)
    count = whole(n_scenarios, "n_scenarios", least=1, of="scenarios")
    restarts, exact = whole(restarts, "restarts", least=1, of="starts"), flag(exact, "exact")
    table, pair_weight = _checked_weights({} if weights is None else weights, targets.assets)
    skews, kurtoses = np.where(table[2:] > 0.0, [targets.skew, targets.kurtosis], np.nan)
    targets = replace(targets, skew=skews, kurtosis=kurtoses)
    targets.require_possible()
    if np.nan_to_num([skews**2, kurtoses]).max() > MOST_KURTOSIS:
        raise DataError(f"kurtosis and skew**2 are at most {MOST_KURTOSIS:g}. Give standardised moments.")
    bounds = _bound(lower, "lower", targets, -np.inf), _bound(upper, "upper", targets, np.inf)
    matching = Matching(
        targets, count, flag(free_probabilities, "free_probabilities"), *bounds, table, pair_weight
    )
    if exact and (reason := matching.obstacle()):
        raise DataError(f"{reason} Or pass exact=False for the best compromise.")
    found = matching.solve(fixed_seed(seed), restarts)
    for text in matching.complaint(found):
        if exact:
            raise DataError(f"{text} Or pass exact=False for the best compromise.")
        warn_user(text, FitWarning)
    return found
