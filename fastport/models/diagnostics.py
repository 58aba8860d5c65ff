"""Statistical tests of returns or residuals: autocorrelation, ARCH effects, unit roots and normality."""

from typing import Any

import numpy as np
import pandas as pd

from fastport.core.checks import Array, require_room, whole
from fastport.core.dates import require_rising
from fastport.core.errors import DataError
from fastport.core.tables import Table, as_table
from fastport.models.model import warn
from fastport.models.volatility.fit import failures
from fastport.models.volatility.screening import screened, subject

TESTS = ("adf", "ljung_box", "ljung_box_squared", "arch_lm", "jarque_bera")


def _columns(returns: Any, least_rows: int) -> tuple[Table, dict[int, Array], dict[int, str]]:
    """Each usable column from its own first row, over its root mean square; and the others' faults."""
    table = as_table(returns, "returns")
    require_rising(table.index, "returns")
    data = screened(table, least_rows, False, False)
    columns = {j: data.series[j, first:] for j, first in enumerate(data.firsts) if j not in data.errors}
    return table, columns, dict(data.errors)


def _reported(table: Table, errors: dict[int, str]) -> list[str]:
    if len(errors) == table.assets.count:
        raise DataError(failures(errors))
    return [f"{failures(errors)} Their results are NaN."] if errors else []


def autocorrelation(returns: Any, lags: int = 20) -> Any:
    """The sample autocorrelation of each column at lags 1 to `lags`, a row each."""
    from statsmodels.tsa.stattools import acf

    lags = whole(lags, "lags", least=1)
    table, columns, errors = _columns(returns, lags + 2)
    warn(_reported(table, errors))
    values = np.full((lags, table.assets.count), np.nan)
    for j, series in columns.items():
        values[:, j] = acf(series, nlags=lags)[1:]
    return Table(values, pd.RangeIndex(1, lags + 1, name="lag"), table.assets, table.flat).wrap(values)


def diagnose(returns: Any, lags: int = 10) -> Any:
    """Five tests of each column, each as its statistic and its p-value (``adf_p`` and so on).

    A small p-value rejects: a unit root (``adf``, with a constant and lags by AIC); no autocorrelation up
    to `lags` (``ljung_box``); none in the squares (``ljung_box_squared``, ``arch_lm``); a normal
    distribution (``jarque_bera``). ``autocorrelation`` is that at lag 1.
    """
    from arch.utility.exceptions import InfeasibleTestException

    lags = whole(lags, "lags", least=1)
    table, columns, errors = _columns(returns, max(30, 3 * lags))
    require_room(len(table.values) * min(lags, len(table.values)), "The ARCH-LM test", "Lower lags.")
    names = ["autocorrelation", *(test + end for test in TESTS for end in ("", "_p"))]
    values = np.full((table.assets.count, len(names)), np.nan)
    for j, series in columns.items():
        try:
            with np.errstate(divide="raise", invalid="raise"):
                values[j] = _tests(series, lags)
        except (InfeasibleTestException, FloatingPointError, np.linalg.LinAlgError):
            errors[j] = f"{subject(table, j)} follows an exact pattern, so it cannot be tested. Drop it."
    warn(_reported(table, errors))
    return pd.Series(values[0], names) if table.flat else pd.DataFrame(values, table.assets.labels, names)


def _tests(series: Array, lags: int) -> list[float]:
    from arch.unitroot import ADF
    from statsmodels.stats.diagnostic import het_arch
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import acf, q_stat

    unit_root, centred = ADF(series, trend="c", method="aic"), series - series.mean()
    correlations = [acf(values, nlags=lags)[1:] for values in (centred, centred**2)]
    figures = [correlations[0][0], unit_root.stat, unit_root.pvalue]
    figures += [part[-1] for each in correlations for part in q_stat(each, len(series))]
    arch_lm = het_arch(centred, nlags=lags, store=True)  # without store, statsmodels 0.15 warns
    return [*figures, *arch_lm[:2], *jarque_bera(series)[:2]]
