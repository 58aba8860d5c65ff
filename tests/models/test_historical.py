import pandas as pd
import pytest

import fastport as fp


@pytest.mark.parametrize("horizon", [1, 5, 119])
def test_a_forecast_holds_the_return_over_every_run_of_bars(prices, returns, horizon):
    forecast = fp.Historical().fit(returns).forecast(horizon)
    pd.testing.assert_frame_equal(forecast.returns, prices.pct_change(horizon).dropna(), atol=1e-14)


@pytest.mark.parametrize("horizon", [0, 1.5, 120])
def test_a_bad_horizon_is_refused(returns, horizon):
    with pytest.raises(fp.DataError, match="horizon"):
        fp.Historical().fit(returns).forecast(horizon)
