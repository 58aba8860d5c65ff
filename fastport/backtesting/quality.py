"""How good scenarios are: their moments, any arbitrage, and the stability of a decision."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fastport.backtesting.draws import Draws, draws_of
from fastport.core.assets import Assets
from fastport.core.checks import Array, real, require_room, shown, whole
from fastport.core.errors import DataError, FitWarning, InfeasibleError, UnboundedError, warn_user
from fastport.core.markup import html_table
from fastport.core.seeds import fixed_seed
from fastport.forecasts.distributions import Distribution, has_scenarios, has_stages, members_of, reordered
from fastport.forecasts.forecast import unpack
from fastport.modeling.limits import Constraint
from fastport.models.model import checked_horizon
from fastport.optimization.decision import figures as figures_of
from fastport.optimization.multistage.planner import Planner, is_multistage
from fastport.optimization.objectives import Objective
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.settings import Settings
from fastport.scenarios.arbitrage import arbitrage, offers_arbitrage
from fastport.scenarios.moments import Misses, MomentTargets
from fastport.solvers.checked import SolverName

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
        For a tree, a row of them for each node that offers one.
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
        sizes = self.runs.groupby("size", sort=False)
        if self.weights is None:
            return sizes.mean()
        spread = self.weights.groupby("size", sort=False).std().max(axis=1).rename("weight_std")
        return pd.concat([sizes.mean(), sizes[DECIDED].std().add_suffix("_std"), spread], axis=1)

    def _repr_html_(self) -> str:
        return html_table(self, pd.DataFrame(self.errors) if self.runs is None else self.stability.T)

    def __repr__(self) -> str:
        error = "None" if self.max_error is None else f"{self.max_error:.3g}"
        head = f"ScenarioQuality(max_error={error}, arbitrage={self.arbitrage is not None})"
        return (
            head
            if self.runs is None
            else f"{head}\n{self.stability.T.to_string(float_format='{:.3g}'.format)}"
        )


def _moments(forecast: Distribution, assets: Assets) -> MomentTargets:
    if not has_scenarios(forecast):
        return MomentTargets.of(assets, forecast.mean(), forecast.cov(), *np.full((2, assets.count), np.nan))
    found = MomentTargets.measured(assets, *forecast.scenarios())
    return MomentTargets.of(assets, forecast.mean(), forecast.cov(), found.skew, found.kurtosis)


def _runs_of(draws: Draws, sizes: Any, n_seeds: Any) -> pd.MultiIndex:
    if not isinstance(sizes, list | tuple | range | np.ndarray) or not len(sizes):
        raise DataError(f"sizes must be a list of {draws.SIZES}; got {shown(sizes)}.")
    n_seeds = whole(n_seeds, "n_seeds", least=2, of="seeds")
    if len(sizes) * n_seeds > MOST_RUNS:
        raise DataError(f"sizes and n_seeds give more than {MOST_RUNS:,} runs. Ask for fewer.")
    require_room(len(sizes) * n_seeds * draws.assets.count, "The decisions", "Ask for fewer.")
    levels: Any = draws.labels(list(sizes)), range(n_seeds)
    return pd.MultiIndex.from_product(levels, names=["size", "seed"])


def _decided(optimizer: Optimizer, held: Any, truth: Distribution, scenarios: Distribution) -> list[float]:
    """The figures of DECIDED, and then the weights."""
    inputs = optimizer.inputs(scenarios, held, shift=-1)
    decision, measure = optimizer.solve(inputs), optimizer.settings.objective.measure
    inside, outside = (figures_of(one, measure, decision) for one in (inputs, optimizer.inputs(truth, held)))
    return [*inside.risks, *outside.risks, *inside.gains, *outside.gains, *decision.weights]


def _planned(planner: Planner, held: Any, truth: Distribution, trees: Distribution) -> list[float]:
    plan = planner.solve(planner.inputs(trees, held))
    inside, outside = plan.figures, planner.judge(planner.inputs(truth, held), plan)[0].figures
    return [inside.risk, outside.risk, inside.gain, outside.gain, *plan.weights]


def _families(forecast: Distribution) -> Iterator[tuple[Hashable, Array, Array]]:
    """Each node of the first tree that has children, with their returns and probabilities."""
    nodes = members_of(forecast)[0].nodes  # type: ignore[attr-defined]
    for children in nodes.families():
        yield nodes.labels[nodes.parents[children[0]]], nodes.returns[children], nodes.probabilities[children]


def _arbitrage(forecast: Distribution, rate: float | None, assets: Assets) -> Any:
    if not has_stages(forecast):
        weights = arbitrage(forecast.scenarios()[0], rate)
        return None if weights is None else assets.wrap(weights)
    every = (
        (node, arbitrage(rows, None))
        for node, rows, masses in _families(forecast)
        if offers_arbitrage(rows, masses)
    )
    found = {node: weights for node, weights in every if weights is not None}
    return pd.DataFrame(found.values(), pd.Index(list(found), name="node"), assets.labels) if found else None


def _has_arbitrage(forecast: Distribution, rate: float | None) -> bool:
    if has_stages(forecast):
        return any(offers_arbitrage(rows, masses) for _, rows, masses in _families(forecast))
    return arbitrage(forecast.scenarios()[0], rate) is not None


def scenario_quality(
    scenarios: Any,
    target: Any = None,
    *,
    objective: Objective | None = None,
    sizes: Sequence[int] | Sequence[Sequence[int]] | None = None,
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
    scenarios : Scenarios, a table of returns, a ScenarioTree, or a fit that can `simulate` or build trees
    target : any forecast of the same period, optional
        What the scenarios stand for, and where decisions are judged out of sample. For a fit it is 50,000 of
        its own scenarios by default; those also judge the decisions if `target` has only moments. Today's
        weights from a tree are judged on `target` if that is a tree, or else on another of the largest size.
    objective : optional
        It is solved on each run, with `constraints`, `holdings`, `costs` and `solver` as for `optimize`.
    sizes, n_seeds
        A fit is run at each number of scenarios, with each of so many seeds. With an objective, `sizes` is by
        default the model's own `n_scenarios`, or else 1,000. The sizes of trees are branchings.
    risk_free : float, optional
        Lets an arbitrage borrow and lend at this return over the horizon.
    """
    rate, horizon = None if risk_free is None else real(risk_free, "risk_free"), checked_horizon(horizon)
    settings = None if objective is None else Settings(objective, constraints, costs, None, solver, seed)
    if settings is None and not (constraints is None and holdings is None and costs is None):
        raise DataError("constraints, holdings and costs belong to a decision. Give an objective too.")
    draws, index = draws_of(scenarios, horizon, fixed_seed(seed)), None
    if draws is not None:
        if settings is not None or sizes is not None:
            index = _runs_of(draws, [draws.usual] if sizes is None else sizes, n_seeds)
        checked, assets = draws(draws.labels([draws.usual])[0]), draws.assets
    elif settings is not None or sizes is not None or horizon > 1:
        raise DataError(
            "objective, sizes and horizon need fresh scenarios. Pass the fit of a generator, such as "
            "fp.Bootstrap().fit(returns)."
        )
    else:
        checked, assets, _ = unpack(scenarios, "scenarios")
        checked.mean()  # which refuses rivals
    if rate is not None and has_stages(checked):
        raise DataError("risk_free is for one period. On a tree, make cash one of the assets.")
    truth = None if target is None else reordered(*unpack(target, "target")[:2], assets, "target")
    goal = None if truth is None else _moments(truth, assets)
    if draws is not None and (truth is None or (settings is not None and not has_scenarios(truth))):
        truth = draws.reference()
        goal = goal or _moments(truth, assets)
    found = _arbitrage(checked, rate, assets)
    if goal is None or truth is None:
        return ScenarioQuality(None, None, None, found)
    misses, tables = goal.missed_by(_moments(members_of(checked)[0], assets)), ()
    if draws is not None and index is not None:
        decide, held = None, None if holdings is None else assets.held(holdings)
        if settings is not None and is_multistage(checked, settings):
            if has_stages(checked) and not has_stages(truth):
                truth = members_of(draws(index[-1][0]))[0]
            decide = partial(_planned, Planner(settings, assets), held, truth)
        elif settings is not None:
            decide = partial(_decided, Optimizer(settings, assets), held, truth)
        tables = _runs(draws, index, goal, rate, decide)  # type: ignore[assignment]
    if draws is not None and draws.diagnostics:
        warn_user(
            f"{len(draws.diagnostics):,} sets of scenarios gave a warning. The first: {draws.diagnostics[0]}",
            FitWarning,
        )
    return ScenarioQuality(
        misses.table(), assets.wrap_square(misses.correlations), misses.largest, found, *tables
    )


def _largest(misses: Misses) -> dict[str, float]:
    largest = misses.table().abs().max().add_suffix("_error").to_dict()
    return {**largest, "correlation_error": float(np.abs(misses.correlations).max())}  # type: ignore[dict-item]


def _runs(
    draws: Draws,
    index: pd.MultiIndex,
    goal: MomentTargets,
    rate: float | None,
    decide: Callable[[Distribution], list[float]] | None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    assets, rows, failures = goal.assets, [], []
    figures = np.full((len(index), len(DECIDED) + assets.count), np.nan)
    for run, size in enumerate(index.get_level_values("size")):
        scenarios = draws(size)
        misses = goal.missed_by(_moments(members_of(scenarios)[0], assets))
        rows.append(_largest(misses) | {"arbitrage": _has_arbitrage(scenarios, rate)})
        if decide is not None:
            try:
                figures[run] = decide(scenarios)
            except (InfeasibleError, UnboundedError) as error:
                failures.append(error)
    runs = pd.DataFrame(rows, index)
    if decide is None:
        return runs, None
    if failures:
        text = f"{len(failures):,} of {len(index):,} runs have no optimum. In the first: {failures[0]}"
        if len(failures) == len(index):
            raise type(failures[0])(text)
        warn_user(text, FitWarning)
    runs[DECIDED] = figures[:, : len(DECIDED)]
    return runs, pd.DataFrame(figures[:, len(DECIDED) :], index, assets.labels)
