"""The table of coefficients in a fit's `summary`."""

import math

import pandas as pd


def coefficients(
    params: "pd.Series[float]", errors: "pd.Series[float]", robust: "pd.Series[float] | None"
) -> str:
    """The t statistic and its two-sided normal p-value use the robust errors, if there are any."""
    table = pd.DataFrame({"estimate": params, "std_error": errors})
    if robust is not None:
        table["robust_error"] = robust
    table["t"] = params / (errors if robust is None else robust)
    table["p_value"] = [math.erfc(abs(t) / math.sqrt(2.0)) for t in table["t"]]
    formats = {"t": "{:.2f}".format, "p_value": "{:.4f}".format}
    return table.to_string(float_format="{:.5g}".format, formatters=formats)
