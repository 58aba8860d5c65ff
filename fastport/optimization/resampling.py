"""The sampling error of an optimum (Isaksson, 2016), and the mean of the resampled optima (Michaud's)."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import Array, require_room, whole
from fastport.core.errors import DataError, FitWarning, InfeasibleError, UnboundedError, warn_user
from fastport.core.markup import html_table
from fastport.core.seeds import in_seeded_blocks
from fastport.core.tables import Table
from fastport.forecasts.distributions import Plain, Weighted, has_scenarios
from fastport.forecasts.forecast import unpack
from fastport.forecasts.restating import square_roots
from fastport.modeling.limits import Constraint
from fastport.optimization.decision import figures
from fastport.optimization.multistage.planner import is_multistage
from fastport.optimization.objectives import Objective
from fastport.optimization.optimizer import Optimizer
from fastport.optimization.settings import TIME_LIMIT, Settings
from fastport.optimization.uncertainty import Uncertainty
from fastport.risk.bootstrap import drawn_rows, require_block
from fastport.solvers.checked import SolverName

BATCH = 8  # resamples from one stream, each started from the last


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Resampled:
    """The answer of `resample`.

    Attributes
    ----------
    weights, std_errors
        The mean and the standard deviation of the resamples' optimal weights.
    risk_std_error : float
        The standard deviation of their optimal risks.
    samples
        A row of weights for each resample that had an optimum.
    n_failed : int
        The resamples that had none, as when a floor is out of their reach.
    """

    weights: Any
    std_errors: Any
    risk_std_error: float
    samples: Any
    n_failed: int

    def _repr_html_(self) -> str:
        return html_table(self, pd.DataFrame({"weight": self.weights, "std_error": self.std_errors}))

    def __repr__(self) -> str:
        table = pd.DataFrame({"weight": self.weights, "std_error": self.std_errors}).round(4)
        return (
            f"Resampled({len(self.samples)} optima, {self.n_failed} failed)\n{table.to_string(max_rows=20)}"
        )


def resample(
    forecast: Any,
    objective: Objective,
    *,
    n_samples: int = 1000,
    block: int = 1,
    n_rows: int | None = None,
    constraints: Constraint | Iterable[Constraint] | None = None,
    holdings: Any = None,
    costs: Any = None,
    uncertainty: Uncertainty | None = None,
    solver: SolverName = "auto",
    seed: int | None = 0,
    time_limit: float = TIME_LIMIT,
    workers: int | None = None,
) -> Resampled:
    """`optimize` on each of `n_samples` resamples of the forecast.

    Rows are drawn with replacement, by their probabilities, or in runs of `block` that wrap around the end.
    `Moments` have no rows, so they need `n_rows`, the number of normal returns to draw for each resample.
    """
    settings = Settings(objective, constraints, costs, uncertainty, solver, seed, time_limit)
    count, block = whole(n_samples, "n_samples", least=2, of="resamples"), whole(block, "block", least=1)
    source, assets, _ = unpack(forecast, "forecast")
    if is_multistage(source, settings):
        raise DataError(
            "resample is for one period, so it takes no tree, and no objective or rule that is for trees. "
            "Pass tree.scenarios(), and an objective such as MinRisk."
        )
    held = None if holdings is None else assets.held(holdings)
    require_room(count * assets.count, "The resamples", "Lower n_samples.")
    if has_scenarios(source) != (n_rows is None):
        raise DataError("n_rows is needed for Moments, and only for them: it is the length of their sample.")
    if n_rows is None:
        rows, odds = source.scenarios()
        require_block(block, len(rows), odds)
    else:
        n_rows, colour = whole(n_rows, "n_rows", least=2, of="rows"), square_roots(source.cov())[0]
        require_room(n_rows * assets.count, "A resample", "Lower n_rows.")
    weights, risks = np.empty((count, assets.count)), np.full(count, np.nan)
    failures: dict[int, Exception] = {}

    def drawn(generator: np.random.Generator) -> Plain | Weighted:
        if n_rows is not None:
            return Plain(generator.standard_normal((n_rows, assets.count)) @ colour + source.mean())
        sample = rows.take(drawn_rows(1, len(rows), block, odds, generator)[0], axis=0, mode="wrap")
        return Plain(sample) if odds is None else Weighted(sample, np.full(len(rows), 1.0 / len(rows)))

    def fill(draws: slice, generator: np.random.Generator) -> None:
        optimizer = Optimizer(settings, assets)
        for k in range(draws.start, draws.stop):
            inputs = optimizer.inputs(drawn(generator), held, shift=-1)
            try:
                decision = optimizer.solve(inputs)
            except (InfeasibleError, UnboundedError) as error:
                failures[k] = error
                if k == 0:  # no use in going on, if the forecast itself has no optimum
                    optimizer.solve(optimizer.inputs(source, held, shift=-1))
                continue
            weights[k], risks[k] = (
                decision.weights,
                max(figures(inputs, objective.measure, decision).risks),
            )

    in_seeded_blocks(fill, count, BATCH, seed, workers)
    if failures:
        first = failures[min(failures)]
        text = f"{len(failures):,} of {count:,} resamples have no optimum"
        if count - len(failures) < 2:
            raise type(first)(f"{text}. In the first: {first}")
        warn_user(f"{text}, and are left out. In the first: {first}", FitWarning)
    solved = ~np.isnan(risks)
    kept: Array = weights[solved]
    return Resampled(
        assets.wrap(kept.mean(axis=0)),
        assets.wrap(kept.std(axis=0, ddof=1)),
        float(risks[solved].std(ddof=1)),
        Table(kept, None, assets, False).wrap(kept),
        len(failures),
    )
