"""The files of known inputs, and what was known of them when."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forecast.readers.history import read_known
from hydroplan.base import InputError
from tests import made

DAY = date(2026, 3, 10)
# Outcomes, and forecasts of the 10th: early on the 8th, an ensemble before the auction, and one after it.
WEATHER = """date,issued,member,rain
2026-03-08,,,1
2026-03-09,,,2
2026-03-10,,,3
2026-03-09,2026-03-08 06:00,,10
2026-03-10,2026-03-08 06:00,,11
2026-03-12,2026-03-08 06:00,,13
2026-03-10,2026-03-09 12:00,a,20
2026-03-11,2026-03-09 12:00,a,21
2026-03-10,2026-03-09 12:00,b,30
2026-03-11,2026-03-09 12:00,b,31
2026-03-10,2026-03-09T11:30Z,,40
2026-03-11,2026-03-10 06:00,,50
"""


def read(text):
    Path("known.csv").write_text(text, encoding="utf-8")
    return read_known(Path("known.csv"), made.ZONE)


def rain(known, first_day=date(2026, 3, 8), days=6):
    return np.nan_to_num(known.members(["rain"], first_day, days)[:, :, 0, 0], nan=-1).tolist()


def test_a_bid_sees_only_what_was_issued_by_noon():
    known = read(WEATHER).at_bidding(DAY, 0)
    assert rain(known) == [[1, 2, 20, 21, 13, -1], [1, 2, 30, 31, 13, -1]]
    assert known.window(["rain"], DAY, 2)[:, 0, 0].tolist() == [25, 26]


def test_a_forecast_without_its_time_of_day_may_have_come_after_the_auction():
    archive = read("date,issued,rain\n2026-03-10,2026-03-08,1\n2026-03-10,2026-03-09,2\n")
    assert rain(archive.at_bidding(DAY, 0), DAY, 1) == [[1]]
    assert rain(archive.before(DAY), DAY, 1) == [[2]]


def test_a_plan_takes_the_last_forecast_before_its_day():
    assert rain(read(WEATHER).before(DAY)) == [[1, 2, 40, 21, 13, -1], [1, 2, 40, 31, 13, -1]]


def test_training_takes_outcomes_and_else_the_forecast_before_each_auction():
    assert rain(read(WEATHER).for_training()) == [[1, 2, 3, 50, 13, -1]]
    forecasts = "\n".join(line for line in WEATHER.splitlines() if ",,," not in line)
    assert rain(read(forecasts).for_training()) == [[-1, 10, 25, 50, 13, -1]]


@pytest.mark.parametrize(("days", "seen"), [(0, [1, 2, -1, -1]), (1, [1, 2, 3, -1]), (5, [1, 2, 3, 4])])
def test_undated_rows_reach_as_far_as_is_said(days, seen):
    archive = read("date,rain\n" + "".join(f"2026-03-{8 + day:02},{1 + day}\n" for day in range(4)))
    assert rain(archive.at_bidding(DAY, days), days=4) == [seen]


def test_the_days_after_a_gap_are_counted():
    known = read("date,rain\n2026-03-10,1\n2026-03-11,\n2026-03-12,1\n2026-03-13,1\n").before(DAY)
    assert known.days_covered(["rain"], DAY, 5) == 3


@pytest.mark.parametrize(("day", "third_hour"), [("2026-03-29", 1), ("2026-10-25", 2.5)])
def test_an_hourly_ensemble_through_a_change_of_the_clock(day, third_hour):
    times = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=1), freq="h", tz=made.ZONE)[:-1]
    rows = [f"{time:%Y-%m-%d %H:%M},{m},{100 * m + hour}" for m in (1, 2) for hour, time in enumerate(times)]
    first_day = date.fromisoformat(day)
    members = read("\n".join(["time,member,wind", *rows])).before(first_day).members(["wind"], first_day, 1)
    assert members[:, 0, 0, 2].tolist() == [100 + third_hour, 200 + third_hour]
    assert members[:, 0, 0, -1].tolist() == [99 + len(times), 199 + len(times)]


def test_a_generator_is_not_given_anothers_ensemble():
    Path("weather.csv").write_text(WEATHER)
    made.price_history(days=3, first="2026-03-09").rename_axis("time").rename("wind").to_csv("wind.csv")
    wind = read_known((Path("weather.csv"), Path("wind.csv")), made.ZONE).with_only(("wind",))
    assert not wind.is_dated
    assert wind.before(DAY).members(["wind"], DAY, 1).shape == (1, 1, 1, 24)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2026-03-10,2026-03-09 12:00,a,99", "line 14, column 'rain'.*differs from an earlier row"),
        ("2026-03-10,soon,a,99", "line 14, column 'issued'.*not a date"),
    ],
)
def test_a_faulty_forecast_is_refused_by_its_line(row, words):
    with pytest.raises(InputError, match=words):
        read(WEATHER + row)
