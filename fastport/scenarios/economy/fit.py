"""A fitted `Economy`: its current state, and the step from random shocks to returns and the next state."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fastport.core.checks import LARGEST, Array
from fastport.core.errors import DataError
from fastport.core.tables import Table
from fastport.forecasts.forecast import Scenarios, table_of
from fastport.models.model import checked_horizon
from fastport.models.rates.diffusion import Diffusion
from fastport.models.rates.models import RateFit
from fastport.models.simulation import Sampler
from fastport.scenarios.economy.classes import Growing, Stage
from fastport.scenarios.generator import GeneratedFit
from fastport.scenarios.matching import Matching
from fastport.scenarios.moments import NAMES, MomentTargets


class State(NamedTuple):
    """Of each path: every rate, and each growing asset's next volatility as a multiple of its usual one."""

    rates: dict[Hashable, Any]
    sizes: dict[Hashable, Any]

    def of_path(self, path: int) -> "State":
        return State(*({name: values[path] for name, values in part.items()} for part in self))


@dataclass(frozen=True, eq=False, repr=False)
class EconomyFit(GeneratedFit):
    """The invariants are the log returns of the growing assets, and then the standardised rate changes."""

    periods_per_year: float
    _fits: dict[Hashable, RateFit]
    _diffusions: dict[Hashable, Diffusion]
    _invariants: Table
    _shape: MomentTargets
    _rows: Table
    _levels: Array  # of the market, at the last row
    _growth: Array  # the latest log returns
    _kept: dict[Any, Any]  # the last matched invariants
    _date_diagnostics: tuple[str, ...] = ()

    @property
    def rates(self) -> dict[Hashable, RateFit]:
        """The fit of each rate and spread."""
        return dict(self._fits)

    @property
    def invariants(self) -> Any:
        return self._invariants.wrap(self._invariants.values)

    def moments(self, horizon: int = 1) -> pd.DataFrame:
        """Of the sum of `horizon` bars of each invariant."""
        summed = self._shape.summed(checked_horizon(horizon))
        return pd.DataFrame({name: getattr(summed, name) for name in NAMES}, self._shape.assets.labels)

    @property
    def latest_rows(self) -> Table:
        return self._rows

    @property
    def unbounded(self) -> bool:
        return False

    def update_table(self, rows: Table) -> Self:
        levels, growth = self.model.observe_market(rows, self.periods_per_year, self._levels)
        return replace(
            self, _rows=rows, _levels=levels[-1], _growth=np.vstack([self._growth, growth])[len(growth) :]
        )

    def diagnostics(self) -> list[str]:
        return [*self._date_diagnostics, *(text for fit in self._fits.values() for text in fit.diagnostics())]

    def current_state(self, bars: int) -> State:
        """The state from which a stage of `bars` starts. Its volatility follows the last `bars` returns."""
        sizes, shape = {}, self._shape
        for j, (name, kind) in enumerate(self.model.growing_assets.items()):
            surprise = 1.0
            if bars <= len(self._growth) and shape.volatility[j]:
                surprise = abs((self._growth[-bars:, j] - shape.mean[j]).sum()) / (
                    shape.volatility[j] * math.sqrt(bars)
                )
            sizes[name] = kind.clumping * surprise + 1.0 - kind.clumping
        levels = dict(zip(self.model.market.table.assets.labels, self._levels, strict=True))
        return State({name: levels[name] for name in self._diffusions}, sizes)

    def short_rate(self, state: State) -> Any:
        given = self.model.risk_free_rate
        return given if isinstance(given, float) else state.rates[given]

    def run_stage(self, state: State, shocks: Array, bars: int) -> tuple[Array, State]:
        """From standardised invariants, a row per path, to the assets' returns, a column per path."""
        model, years, shape = self.model, bars / self.periods_per_year, self._shape
        interest, grown, sizes = self.short_rate(state), {}, {}
        for j, (name, kind) in enumerate(model.growing_assets.items()):
            size = state.sizes[name] * shape.volatility[j] * math.sqrt(bars)
            mean = (
                bars * shape.mean[j]
                if kind.premium is None
                else interest * years + kind.premium * math.sqrt(years) * size
            )
            grown[name] = np.expm1(mean + size * shocks[:, j])
            sizes[name] = kind.clumping * np.abs(state.sizes[name] * shocks[:, j]) + 1.0 - kind.clumping
        rates = {
            name: diffusion.step(state.rates[name], shocks[:, j], years)
            for j, (name, diffusion) in enumerate(self._diffusions.items(), len(grown))
        }
        stage, labels = Stage(state.rates, rates, grown, years), self.assets.labels
        assert labels is not None
        returns = [
            grown[name]
            if isinstance(model.assets[name], Growing)
            else model.assets[name].stage_returns(stage)
            for name in labels
        ]
        return np.array(returns), State(rates, sizes)

    def standardized_invariants(self) -> Array:
        sizes = self._shape.volatility
        return np.asarray((self._invariants.values - self._shape.mean) / np.where(sizes > 0.0, sizes, np.inf))

    def own_moments(self) -> tuple[Array, Array]:
        found = MomentTargets.measured(
            self.assets, self.run_stage(self.current_state(1), self.standardized_invariants(), 1)[0].T, None
        )
        return found.mean, found.cov

    def own_sampler(self, horizon: int, seed: int) -> Sampler:
        pool, opening = self.standardized_invariants(), self.current_state(1)

        def sample(paths: range, generator: np.random.Generator) -> Array:
            picks, state = generator.integers(len(pool), size=(len(paths), horizon)), opening
            returns = np.empty((self.assets.count, len(paths), horizon))
            for bar in range(horizon):
                returns[:, :, bar], state = self.run_stage(state, pool[picks[:, bar]], 1)
            return returns

        return sample

    def matched_invariants(self, count: int, bars: int, seed: int) -> tuple[Array, Array, list[str]]:
        """Standardised invariants of a stage, their probabilities, and any miss."""
        if (found := self._kept.get((count, bars, seed))) is None:
            summed = self._shape.summed(bars)
            targets = replace(summed, mean=0.0 * summed.mean, volatility=np.sign(summed.volatility))
            matched, diagnostics = Matching(targets, count, self.model.free_probabilities).attempt(seed)
            found = table_of(matched).values, np.asarray(matched.probabilities), diagnostics
            self._kept.clear()
            self._kept[count, bars, seed] = found
        return found[0], found[1], list(found[2])

    def draw_scenarios(
        self, count: int, horizon: int, seed: int, compound: bool, workers: int | None
    ) -> tuple[Scenarios, list[str]]:
        if self.model.restates or not compound:
            return super().draw_scenarios(count, horizon, seed, compound, workers)
        shocks, masses, diagnostics = self.matched_invariants(count, horizon, seed)
        returns = self.checked_stage(self.current_state(horizon), shocks, horizon)[0]
        scenarios, clipped = self.clipped_scenarios(returns.T, masses)
        return scenarios, diagnostics + clipped

    def checked_stage(self, state: State, shocks: Array, bars: int) -> tuple[Array, State]:
        with np.errstate(over="ignore", invalid="ignore"):
            returns, state = self.run_stage(state, shocks, bars)
        if not (usable := (np.abs(returns) <= LARGEST).all(axis=1)).all():
            raise DataError(
                f"The returns of {self.assets.name(int(usable.argmin()))} explode. Shorten the horizon."
            )
        return returns, state
