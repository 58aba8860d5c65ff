"""The table of a run's breaches, and those of them that a user should hear of."""

import numpy as np
import pandas as pd

from fastport.core.checks import shown
from fastport.core.dates import date_text

COLUMNS = ("constraint", "name", "side", "value", "limit", "size", "cause")
MATERIAL, MATERIAL_SHARE = 0.01, 0.1  # of wealth, and of the limit


def no_breaches(index: pd.Index) -> pd.DataFrame:
    numbers = dict.fromkeys(("value", "limit", "size"), float)
    return pd.DataFrame([], index[:0], list(COLUMNS)).astype(numbers)


def material(breaches: pd.DataFrame | None) -> pd.DataFrame | None:
    """Those of over 1% of wealth, or over a tenth of a limit that is not 0, but for soft limits. Or None."""
    if breaches is None:
        return None
    size, limit = breaches["size"].to_numpy(), np.abs(breaches["limit"].to_numpy())
    chosen = (size > MATERIAL) | ((size > MATERIAL_SHARE * limit) & (limit > 0.0))
    chosen &= breaches["cause"].to_numpy() != "soft"
    return breaches[chosen] if chosen.any() else None


def mention(breaches: pd.DataFrame | None) -> str:
    """On the material breaches, if there are any."""
    if (found := material(breaches)) is None:
        return ""
    place, dates = int(found["size"].to_numpy().argmax()), found.index.nunique()
    kind, name, _, value, limit, _, cause = found.iloc[place]
    name = name if isinstance(name, str) and name.startswith(kind) else f"{kind} for {shown(name)}"
    return (
        f"Limits were materially breached on {dates:,} date{'s' * (dates > 1)}. The largest breach is of "
        f"{name}, at {date_text(found.index[place])}: {value:.4g} against {limit:.4g} ({cause})."
    )
