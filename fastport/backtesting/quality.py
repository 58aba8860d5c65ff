"""How good scenarios are: their moments, any arbitrage, and the stability of a decision."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.assets import Assets
from fastport.core.checks import real, require_room, shown, whole
from fastport.core.distributions import Distribution, has_scenarios, reordered
from fastport.core.errors import DataError, FitWarning, InfeasibleError, UnboundedError, warn_user
from fastport.core.forecasts import unpack
from fastport.core.seeds import fixed_seed
from fastport.models.model import checked_horizon
from fastport.models.simulation import Simulating
from fastport.optimization.constraints import Constraint
from fastport.optimization.objectives import Objective
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.settings import Settings
from fastport.scenarios.arbitrage import arbitrage
from fastport.scenarios.moments import Misses, Targets
from fastport.solvers.checked import SolverName

REFERENCE = 50_000  # scenarios that stand for the generator's distribution
USUAL = 1000  # scenarios from a fit that names no number
MOST_RUNS = 100_000
DECIDED = ["risk_in", "risk_out", "return_in", "return_out"]


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class ScenarioQuality:
    """The answer of `scenario_quality`. A part that was not asked for is None.

    Attributes
    ----------
    errors, correlation_errors, max_error
        What the scenarios have, less their target. Mean and volatility are in target volatilities.
    arbitrage
        The weights of a portfolio that costs nothing, never loses and sometimes gains; None if there is none.
    runs : DataFrame
        For each size and seed: the largest errors, whether there is an arbitrage, and the decision's risk and
        expected return in its own scenarios and out of them. NaN where there was no optimum.
    weights : DataFrame
        The decision of each run.
    """

    errors: Any
    correlation_errors: Any
    max_error: float | None
    arbitrage: Any
    runs: Any = None
    weights: Any = None

    @property
    def stability(self) -> Any:
        """By size: the means of `runs`, and the standard deviations over seeds of the decision's figures.

        ``weight_std`` is the greatest of any asset's.
        """
        if self.runs is None:
            return None
        sizes = self.runs.groupby("size")
        if self.weights is None:
            return sizes.mean()
        spread = self.weights.groupby("size").std().max(axis=1).rename("weight_std")
        return pd.concat([sizes.mean(), sizes[DECIDED].std().add_suffix("_std"), spread], axis=1)

    def __repr__(self) -> str:
        error = "None" if self.max_error is None else f"{self.max_error:.3g}"
        head = f"ScenarioQuality(max_error={error}, arbitrage={self.arbitrage is not None})"
        return (
            head
            if self.runs is None
            else f"{head}\n{self.stability.T.to_string(float_format='{:.3g}'.format)}"
        )


def _moments(forecast: Distribution, assets: Assets) -> Targets:
    if not has_scenarios(forecast):
        return Targets.of(assets, forecast.mean(), forecast.cov(), *np.full((2, assets.count), np.nan))
    found = Targets.measured(assets, *forecast.scenarios())
    return Targets.of(assets, forecast.mean(), forecast.cov(), found.skew, found.kurtosis)


class _Draws:
    """A fit's scenarios, each set from a seed of its own, and their warnings."""

    def __init__(self, fit: Simulating, horizon: int, seed: int) -> None:
        self._fit, self._horizon, self._seeds = fit, horizon, np.random.default_rng(seed)
        self.concerns: list[str] = []

    def __call__(self, count: int) -> Distribution:
        scenarios, concerns = self._fit._simulated(
            count, self._horizon, self._seeds.integers(2**63), None, None
        )
        self.concerns += concerns[:1]
        return unpack(scenarios, "scenarios")[0]


def _checked_sizes(sizes: Any, n_seeds: Any, assets: Assets) -> pd.MultiIndex:
    if not isinstance(sizes, list | tuple | range | np.ndarray) or not len(sizes):
        raise DataError(
            f"sizes must be a list of numbers of scenarios, as in [100, 1000]; got {shown(sizes)}."
        )
    n_seeds = whole(n_seeds, "n_seeds", least=2, of="seeds")
    if len(sizes) * n_seeds > MOST_RUNS:
        raise DataError(f"sizes and n_seeds give more than {MOST_RUNS:,} runs. Ask for fewer.")
    counts = sorted({whole(size, "Each of sizes", least=2, of="scenarios") for size in sizes})
    require_room(max(counts[-1], len(counts) * n_seeds) * assets.count, "The scenarios", "Ask for fewer.")
    return pd.MultiIndex.from_product([counts, range(n_seeds)], names=["size", "seed"])


def _decided(optimizer: Optimizer, scenarios: Distribution, truth: Distribution, held: Any) -> list[float]:
    """The figures of DECIDED, and then the weights."""
    situation = optimizer.situation(scenarios, held, shift=-1)
    decision, measure = optimizer.solve(situation), optimizer.settings.objective._measure
    inside, outside = (
        one.figures(measure, decision) for one in (situation, optimizer.situation(truth, held))
    )
    return [*inside.risks, *outside.risks, *inside.gains, *outside.gains, *decision.weights]


def scenario_quality(
    scenarios: Any,
    target: Any = None,
    *,
    objective: Objective | None = None,
    sizes: Sequence[int] | None = None,
    n_seeds: int = 10,
    horizon: int = 1,
    risk_free: float | None = None,
    constraints: Constraint | Iterable[Constraint] | None = None,
    holdings: Any = None,
    costs: Any = None,
    solver: SolverName = "auto",
    seed: int | None = 0,
) -> ScenarioQuality:
    """The errors in the moments of scenarios, any arbitrage in them, and the stability of a decision.

    Parameters
    ----------
    scenarios : Scenarios, a table of returns, or a fit that can `simulate`
    target : any forecast of the same period, optional
        What the scenarios stand for, and where decisions are judged out of sample. For a fit it is 50,000 of
        its own scenarios by default; those also judge the decisions if `target` has only moments.
    objective : optional
        It is solved on each run, with `constraints`, `holdings`, `costs` and `solver` as for `optimize`.
    sizes, n_seeds
        A fit is run at each number of scenarios, with each of so many seeds. With an objective, `sizes` is by
        default the model's own `n_scenarios`, or else 1,000.
    risk_free : float, optional
        Lets an arbitrage borrow and lend at this return over the horizon.
    """
    rate, horizon = None if risk_free is None else real(risk_free, "risk_free"), checked_horizon(horizon)
    settings = None if objective is None else Settings(objective, constraints, costs, None, solver, seed)
    if settings is None and not (constraints is None and holdings is None and costs is None):
        raise DataError("constraints, holdings and costs belong to a decision. Give an objective too.")
    draws, index = None, None
    if isinstance(scenarios, Simulating):
        draws, assets = _Draws(scenarios, horizon, fixed_seed(seed)), scenarios._assets
        usual = getattr(getattr(scenarios, "model", None), "n_scenarios", USUAL)
        if settings is not None or sizes is not None:
            index = _checked_sizes([usual] if sizes is None else sizes, n_seeds, assets)
        checked = draws(usual)
    elif settings is not None or sizes is not None or horizon > 1:
        raise DataError(
            "objective, sizes and horizon need fresh scenarios. Pass the fit of a generator, such as "
            "fp.Bootstrap().fit(returns)."
        )
    else:
        checked, assets, _ = unpack(scenarios, "scenarios")
    truth = None if target is None else reordered(*unpack(target, "target")[:2], assets, "target")
    goal = None if truth is None else _moments(truth, assets)
    if draws is not None and (truth is None or (settings is not None and not has_scenarios(truth))):
        truth = draws(REFERENCE)
        goal = goal or _moments(truth, assets)
    free_lunch = arbitrage(checked.scenarios()[0], rate)
    found = None if free_lunch is None else assets.wrap(free_lunch)
    if goal is None or truth is None:
        return ScenarioQuality(None, None, None, found)
    misses, tables = goal.missed_by(_moments(checked, assets)), ()
    if draws is not None and index is not None:
        optimizer = None if settings is None else Optimizer(settings, assets)
        held = None if holdings is None else assets.held(holdings)
        tables = _runs(draws, index, goal, truth, rate, optimizer, held)  # type: ignore[assignment]
    if draws is not None and draws.concerns:
        warn_user(
            f"{len(draws.concerns):,} sets of scenarios gave a warning. The first: {draws.concerns[0]}",
            FitWarning,
        )
    return ScenarioQuality(
        misses.table(), assets.wrap_square(misses.correlations), misses.largest, found, *tables
    )


def _largest(misses: Misses) -> dict[str, float]:
    largest = misses.table().abs().max().add_suffix("_error").to_dict()
    return {**largest, "correlation_error": float(np.abs(misses.correlations).max())}  # type: ignore[dict-item]


def _runs(
    draws: _Draws,
    index: pd.MultiIndex,
    goal: Targets,
    truth: Distribution,
    rate: float | None,
    optimizer: Optimizer | None,
    held: Any,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    assets, rows, failures = goal.assets, [], []
    figures = np.full((len(index), len(DECIDED) + assets.count), np.nan)
    for run, size in enumerate(index.get_level_values("size")):
        scenarios = draws(size)
        free_lunch = arbitrage(scenarios.scenarios()[0], rate)
        rows.append(
            _largest(goal.missed_by(_moments(scenarios, assets))) | {"arbitrage": free_lunch is not None}
        )
        if optimizer is not None:
            try:
                figures[run] = _decided(optimizer, scenarios, truth, held)
            except (InfeasibleError, UnboundedError) as error:
                failures.append(error)
    runs = pd.DataFrame(rows, index)
    if optimizer is None:
        return runs, None
    if failures:
        text = f"{len(failures):,} of {len(index):,} runs have no optimum. In the first: {failures[0]}"
        if len(failures) == len(index):
            raise type(failures[0])(text)
        warn_user(text, FitWarning)
    runs[DECIDED] = figures[:, : len(DECIDED)]
    return runs, pd.DataFrame(figures[:, len(DECIDED) :], index, assets.labels)
