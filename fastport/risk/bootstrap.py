"""The sampling error of a risk figure."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import Array, Positions, fraction, require_room, whole
from fastport.core.errors import DataError, FitWarning, warn_user
from fastport.core.markup import html_table
from fastport.core.seeds import in_seeded_blocks
from fastport.forecasts.distributions import Distribution, Given, laid_out
from fastport.risk.estimator import Estimator
from fastport.risk.portfolios import Subjects

BATCH = 2**17  # rows drawn at a time, from one stream


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class RiskInterval:
    """The answer of `bootstrap`. The first four are in the form of `value`; `samples` has a row per draw."""

    value: Any
    std_error: Any
    lower: Any
    upper: Any
    level: float
    samples: Any

    def _repr_html_(self) -> str:
        figures = {name: getattr(self, name) for name in ("value", "std_error", "lower", "upper")}
        return html_table(self, pd.DataFrame(figures, ["risk"] if isinstance(self.value, float) else None))

    def __repr__(self) -> str:
        figures = {name: getattr(self, name) for name in ("value", "std_error", "lower", "upper")}
        if isinstance(self.value, float):
            listed = ", ".join(f"{name}={value:.4g}" for name, value in figures.items())
            return f"RiskInterval({listed}, level={self.level:g})"
        table = pd.DataFrame(figures).to_string(max_rows=20, float_format="{:.4g}".format)
        return f"RiskInterval(level={self.level:g})\n{table}"


def require_block(block: int, n_rows: int, probabilities: Array | None) -> None:
    if block > 1 and probabilities is not None:
        raise DataError("Scenarios with probabilities have no order in time. Leave block at 1.")
    if 2 * block > n_rows:
        raise DataError(
            f"block={block} is more than half of the {n_rows} returns, so resamples would "
            "hardly differ. Shorten it, or pass more rows."
        )


def drawn_rows(
    count: int, n_rows: int, block: int, odds: Array | None, generator: np.random.Generator
) -> Positions:
    """A line of positions for each of `count` resamples. Those past the end are meant to wrap around."""
    if odds is not None:
        return generator.choice(n_rows, (count, n_rows), p=odds)
    starts = generator.integers(n_rows, size=(count, -(-n_rows // block), 1))
    return np.asarray((starts + np.arange(block)).reshape(count, -1)[:, :n_rows])


class Resampling:
    def __init__(self, n_samples: Any, block: Any, level: Any, seed: Any, workers: Any) -> None:
        self._count = whole(n_samples, "n_samples", least=2, of="resamples")
        self._block = whole(block, "block", least=1)
        self._level = fraction(level, "level", "0.95 for a 95% interval")
        self._seed, self._workers = seed, workers

    def require_rows(self, forecast: Distribution, subjects: Subjects) -> None:
        if isinstance(forecast, Given):
            raise DataError("A bootstrap draws rows, so returns must be a table or fp.Scenarios. Pass those.")
        rows, probabilities = laid_out(forecast)
        require_room(self._count * subjects.count, "The resamples", "Lower n_samples.")
        require_block(self._block, len(rows), probabilities)

    def interval(
        self, estimator: Estimator, forecast: Distribution, subjects: Subjects, values: Array
    ) -> RiskInterval:
        rows, probabilities = laid_out(forecast)
        n_rows, samples = len(rows), np.empty((self._count, subjects.count))
        equal = None if probabilities is None else np.full(n_rows, 1.0 / n_rows)
        only = subjects.series(rows, 0) if subjects.count == 1 else None

        def fill(draws: slice, generator: np.random.Generator) -> None:
            picks = drawn_rows(draws.stop - draws.start, n_rows, self._block, probabilities, generator)
            for k in range(subjects.count):
                lines = (subjects.series(rows, k) if only is None else only).take(picks, mode="wrap")
                samples[draws, k] = estimator.values_of(estimator.of_series(lines, equal))

        in_seeded_blocks(fill, self._count, max(BATCH // n_rows, 1), self._seed, self._workers)
        summaries = np.array([self._summary(column, subjects.name(k)) for k, column in enumerate(samples.T)])
        error, lower, upper = (subjects.wrap(line.copy()) for line in summaries.T)
        return RiskInterval(
            subjects.wrap(values), error, lower, upper, self._level, subjects.wrap_rows(samples)
        )

    def _summary(self, samples: Array, name: str) -> tuple[float, float, float]:
        kept = samples[~np.isnan(samples)]
        if len(kept) < 2:
            raise DataError(f"Hardly any resample of {name} could be fitted. Pass more rows.")
        infinite = int(np.isinf(kept).sum())
        if infinite or len(kept) < len(samples):
            warn_user(
                f"Of {len(samples):,} resamples of {name}, {infinite:,} have infinite risk, and "
                f"{len(samples) - len(kept):,} could not be fitted and are left out. Pass more rows.",
                FitWarning,
            )
        lower, upper = np.quantile(kept, 0.5 + self._level * np.array([-0.5, 0.5]), method="inverted_cdf")
        size = np.abs(kept).max() or 1.0
        return np.inf if infinite else size * (kept / size).std(ddof=1), lower, upper
