import pandas as pd
import pytest

from fastport.core.calendars import periods_per_year


def every(frequency, periods=200, **options):
    return pd.date_range("2024-01-01", periods=periods, freq=frequency, **options)


def session(days):
    return pd.DatetimeIndex([day + pd.Timedelta(minutes=570 + 15 * bar) for day in days for bar in range(26)])


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (None, 252),
        (every("B"), 252),
        (every("B", unit="s").delete([5, 17, 18, 90]), 252),
        (pd.bdate_range("1960-01-01", periods=50), 252),
        (pd.DatetimeIndex(["2024-01-05", "2024-01-08"]), 252),
        (pd.bdate_range("2024-01-01", periods=50, freq="C", weekmask="Sun Mon Tue Wed Thu"), 252),
        (every("D"), 365),
        (every("h", 1000), 24 * 365),
        (session(every("B", 20)), 6552),
        (session(every("B", 20))[20:-13], 6552),
        (session(every("B", 20)).tz_localize("Australia/Sydney"), 6552),
        (session(every("B", 1)), 6552),
        (every("W-FRI"), 52),
        (every("BME"), 12),
        (every("ME", 2), 12),
        (every("QE"), 4),
        (every("YE", 20), 1),
        (every("3D"), 365.25 / 3),
        (every(pd.offsets.CDay(weekmask="1111110"), 200), 252),
        (every(pd.offsets.CDay(weekmask="1111110"), 601), pytest.approx(365.25 * 6 / 7)),
        (every("4W", 40), pytest.approx(365.25 / 28)),
        (session(every("B", 600)), 6552),
    ],
)
def test_periods_per_year(dates, expected):
    assert periods_per_year(dates) == expected
