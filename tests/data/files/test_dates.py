import datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastport as fp


def text(*dates):
    return "Date\tA\n" + "".join(f"{date}\t{k + 1}\n" for k, date in enumerate(dates))


@pytest.mark.parametrize(
    ("expected", "spellings"),
    [
        (
            "2024-01-31",
            ["2024/1/31", "2024.01.31", "20240131", "31/01/2024", "1/31/24", "31.1.2024", "45322"],
        ),
        ("2024-01-31", ["31 Jan 2024", "31JAN2024", "January 31st, 2024", "Wed, Jan 31 2024", "31-Jan-24"]),
        (
            "2024-01-31",
            ["31. Januar 2024", "31 janv. 2024", "31 de enero de 2024", "2024年1月31日", "2024-Jan-31"],
        ),
        (
            "2024-01-31",
            ["1706659200", "1706659200.0", "1706659200000", "1706659200000000", "1706659200" + "0" * 9],
        ),
        (
            "2024-02-01",
            ["01.02.2024", "202402", "2024-02", "2024M02", "02/2024", "Feb 2024", "Feb-24", "1FEB2024"],
        ),
        ("2024-04-01", ["2024Q2", "2024-Q2", "Q2 2024"]),
        ("1962-01-31", ["1/31/62"]),
        ("1999-01-01", ["1999", "915148800"]),
        ("2024-01-31 15:30", ["2024-01-31T15:30:00", "1/31/2024 3:30 PM", "20240131 153000", "202401311530"]),
        ("2024-01-31 15:30", ["20240131153000", "45322.6458333333", "31JAN2024:15:30:00", "1706715000"]),
        ("2024-01-31 00:30", ["1/31/2024 12:30:00 am"]),
        ("2024-01-31 15:30:00.25", ["2024-01-31 15:30:00.250", "1706715000250", "1706715000.25"]),
        ("2024-01-31 15:30:00.123456789", ["2024-01-31 15:30:00.123456789"]),
        ("2024-01-31 15:30-05:00", ["2024-01-31 15:30-0500", "2024-01-31 15:30 EST", "2024-01-31T20:30:00Z"]),
        (
            "2024-01-31 15:30-05:00",
            ["20240131 15:30:00 America/New_York", "31.01.2024 21:30:00.000 GMT+0100"],
        ),
    ],
)
def test_spellings(read, expected, spellings):
    for spelling in spellings:
        assert read(text(spelling)).index.tolist() == [pd.Timestamp(expected)], spelling


FORMATS = [
    "%Y-%m-%d %H:%M:%S",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%a %b %d, %Y %H:%M:%S",
    "%Y%m%d%H%M%S",
]


@given(
    st.sets(st.datetimes(datetime.datetime(1950, 1, 1), datetime.datetime(2200, 1, 1)), max_size=20),
    st.sampled_from(FORMATS),
)
def test_what_strftime_writes_comes_back(tmp_path_factory, stamps, form):
    stamps = sorted({one.replace(microsecond=0) for one in stamps} | {datetime.datetime(2024, 2, 29)})
    (path := tmp_path_factory.getbasetemp() / "dates.csv").write_text(
        text(*(f"{one:{form}}" for one in stamps))
    )
    assert fp.read_prices(path).index.tolist() == stamps


def test_day_or_month_first_is_not_guessed(read):
    content = text("01/01/2024", "01/02/2024", "01/03/2024")
    with pytest.raises(
        fp.DataError, match="line 3: '01/02/2024' can have the day or the month first.*dayfirst="
    ):
        read(content)
    assert read(content, dayfirst=True).index.month.tolist() == [1, 2, 3]
    assert read(content, dayfirst=False).index.day.tolist() == [1, 2, 3]
    assert read(content + "01/13/2024\t9\n").index.day.tolist() == [1, 2, 3, 13]
    with pytest.raises(fp.DataError, match="not a valid date"):
        read(content + "01/13/2024\t9\n13/01/2024\t9\n")


def test_a_short_year_in_front_is_not_taken_for_the_day(read):
    days = pd.bdate_range("2024-01-02", periods=20)
    assert read(text(*days.strftime("%d/%m/%y"))).index.tolist() == days.tolist()
    with pytest.raises(fp.DataError, match="for the year first"):
        read(text(*days.strftime("%y/%m/%d")))
    assert read(text(*days.strftime("%y/%m/%d")), date_format="%y/%m/%d").index.tolist() == days.tolist()


def test_any_form_can_be_given(read):
    assert read(text("day 032 of 2024") + "The end", date_format="day %j of %Y").index[0] == pd.Timestamp(
        "2024-02-01"
    )


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,A\n2024.01.31,09:30,1\n",
        "Time,Date,A\n9:30:00,31/01/2024,1\n",
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\nA,5,20240131,093000,2,1\n",
        "Date,Time,A\n20240131,930,1\n",
        "Date A\n2024-01-31 09:30:00 1\n",
        "timestamp,A\n1706693400,1\n",
    ],
)
def test_a_time_in_a_column_of_its_own(read, content):
    assert read(content).to_dict() == {"A": {pd.Timestamp("2024-01-31 09:30"): 1}}


def test_stamps_across_a_change_of_clocks_are_in_utc(read):
    got = read(text("2024-03-08 16:00:00-05:00", "2024-03-11 16:00:00-04:00"))
    assert [stamp.isoformat() for stamp in got.index] == [
        "2024-03-08T21:00:00+00:00",
        "2024-03-11T20:00:00+00:00",
    ]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney", "Asia/Tokyo"])
def test_a_daily_bar_keeps_its_day_and_its_instant(read, zone):
    days = pd.bdate_range("2024-01-01", periods=200, tz=zone)
    got = read(text(*days)).index
    assert got.tolist() == days.tolist()
    assert got.date.tolist() == days.date.tolist()
