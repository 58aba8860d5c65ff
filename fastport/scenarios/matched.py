"""`MomentMatching`: the model whose scenarios match the moments of past returns."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from fastport.core.checks import Array, choice, flag
from fastport.core.tables import Table
from fastport.forecasts.distributions import Given, has_scenarios, require_two_rows
from fastport.forecasts.forecast import Scenarios, scenarios_of, table_of
from fastport.models.model import warn
from fastport.models.outside import as_model, require_model
from fastport.models.simulation import Sampler, falls_below
from fastport.scenarios.closed_form import closed_form
from fastport.scenarios.generator import Generator, WrappingFit
from fastport.scenarios.matching import Matching
from fastport.scenarios.moments import MomentTargets
from fastport.scenarios.monte_carlo import GivenFit

Method: TypeAlias = Literal["search", "closed_form"]


@dataclass(frozen=True, eq=False, repr=False)
class MatchingFit(WrappingFit):
    _shape: MomentTargets
    _kept: dict[Any, Any]  # the last answer, which `update` leaves valid unless the moments move
    draws_stated_moments = True

    @property
    def skew(self) -> Any:
        return self.assets.wrap(self._shape.skew.copy())

    @property
    def kurtosis(self) -> Any:
        return self.assets.wrap(self._shape.kurtosis.copy())

    def draw_scenarios(
        self, count: int, horizon: int, seed: int, compound: bool, workers: int | None
    ) -> tuple[Scenarios, list[str]]:
        mean, cov = self.stated_moments
        key = count, horizon, seed, compound, mean.tobytes(), cov.tobytes()
        if (found := self._kept.get(key)) is None:
            shape = np.nan_to_num(self._shape.skew), np.nan_to_num(self._shape.kurtosis, nan=3.0)
            bar = MomentTargets.of(self.assets, mean, cov, *shape)
            found = self._matched(
                bar.compounded(horizon) if compound else bar.summed(horizon), count, seed, compound
            )
            self._kept.clear()
            self._kept[key] = found
        return found[0], list(found[1])

    def _matched(
        self, targets: MomentTargets, count: int, seed: int, bounded: bool
    ) -> tuple[Scenarios, list[str]]:
        if self.model.method == "closed_form":
            rows, masses = closed_form(targets, count)
            return (
                self.clipped_scenarios(rows, masses)
                if bounded
                else (scenarios_of(rows, masses, self.assets, self.flat), [])
            )
        matching = Matching(targets, count, self.model.free_probabilities, -1.0 if bounded else -np.inf)
        return matching.attempt(seed, self.flat)

    def own_sampler(self, horizon: int, seed: int) -> Sampler:
        bar, diagnostics = self.diagnosed_scenarios(self.model.n_scenarios, 1, seed, None, 1)
        warn(diagnostics)
        rows, edges = table_of(bar).values, np.cumsum(np.asarray(bar.probabilities))[:-1]

        def sample(paths: range, generator: np.random.Generator) -> Array:
            picks = edges.searchsorted(generator.random((len(paths), horizon)), "right")
            return rows[picks].transpose(2, 0, 1)

        return sample


@dataclass(frozen=True, repr=False)
class MomentMatching(Generator[MatchingFit]):
    """Scenarios that match the moments of the returns, as they would be over a horizon of independent bars.

    Parameters
    ----------
    method : "search" or "closed_form"
        That of `match_moments`, or of `match_average_moments`.
    model : optional
        Gives the mean and the covariance at each bar. Skew and kurtosis are those of its scenarios at the
        last fit, or of the returns if it has none. By default all are the sample's, and stay until a refit.
    free_probabilities : bool
        As for `match_moments`.
    """

    method: Method = "search"
    _: KW_ONLY
    model: Any = None
    free_probabilities: bool = False
    n_scenarios: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        choice(self.method, "method", get_args(Method))
        object.__setattr__(self, "free_probabilities", flag(self.free_probabilities, "free_probabilities"))
        if self.model is not None:
            require_model(self.model, "model")

    def fit_generator(self, table: Table, start: MatchingFit | None, workers: int | None) -> MatchingFit:
        count = len(table.values)
        require_two_rows(count)
        shape = MomentTargets.measured(table.assets, table.values, None)
        inner: Any = GivenFit(table.rows(count - 1), Given(shape.mean, shape.cov * (count / (count - 1))))
        if self.model is not None:
            inner = as_model(self.model).fit_table(table, start and start.inner, workers)
            if has_scenarios(forecast := inner.distribution(1)):
                shape = MomentTargets.measured(table.assets, *forecast.scenarios())
        return MatchingFit(self, inner, falls_below(table), shape, {})
