"""Small synthetic files in the shapes that exchanges and hydrological services use."""

import json
from datetime import date, datetime, time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.readers.history import inflow_history, price_history
from forecast.readers.series import inflow_series, price_series
from forecast.readers.settings import Reading
from hydroplan.base import InputError
from tests import made
from tests.dialects import workbook, written

NEW_YEAR = ["2023-12-31 23:00", "2024-01-01 00:00"]
AUTUMN = ["2024-10-27 00:00", "2024-10-27 01:00", "2024-10-27 02:00"]
SPRING = ["2024-03-31 00:00", "2024-03-31 01:00"]
TWO_HOURS = "2024-01-01 00:00;{} // 2024-01-01 01:00;{}".format


def prices(given, area=None, **reading):
    path = written(given) if isinstance(given, str) else given
    read = price_series(path, made.ZONE, area, Reading(**reading)).values["price"].dropna()
    return dict(zip(read.index.strftime("%Y-%m-%d %H:%M"), read.round(9), strict=True))


def inflows(given, **reading):
    path = written(given) if isinstance(given, str) else given
    return inflow_series(path, made.ZONE, Reading(**reading)).values.round(9).to_dict("list")


def counting(times):
    return {time: number for number, time in enumerate(times, 1)}


@pytest.mark.parametrize(
    ("text", "area", "times"),
    [
        (
            "Prices in EUR/MWh,,, // Updated 31-12-2024,,, // ,Hours,SYS,SE1 // "
            "27-10-2024,02\xa0-\xa003,9,1 // "
            "27-10-2024,02 - 03,9,2 // 27-10-2024,03 - 04,9,3",
            "se1",
            AUTUMN,
        ),
        ("Date,Hours,SE1 // 31-03-2024,01-02,1 // 31-03-2024,02-03, // 31-03-2024,03-04,2", None, SPRING),
        (
            '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|SE1" // '
            '"01.01.2024 00:00 - 01.01.2024 01:00","1","EUR" // '
            '"01.01.2024 01:00 - 01.01.2024 02:00","2","" // '
            '"01.01.2024 02:00 - 01.01.2024 03:00","n/e",""',
            "SE1",
            NEW_YEAR,
        ),
        (
            '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)" // '
            '"27/10/2024 03:00:00 - 27/10/2024 04:00:00","BZN|FI","3","9" // '
            '"27/10/2024 02:00:00 (CEST) - 27/10/2024 02:00:00 (CET)","BZN|FI","1","9" // '
            '"27/10/2024 02:00:00 (CET) - 27/10/2024 03:00:00","BZN|FI","2","9"',
            "FI",
            AUTUMN,
        ),
        (
            "HourDK;HourUTC;PriceArea;SpotPriceDKK;SpotPriceEUR // "
            "2024-01-01 01:00;2024-01-01 00:00;NO2;14,9;2,0 // "
            "2024-01-01 01:00;2024-01-01 00:00;DK1;70;9 // 2024-01-01 00:00;2023-12-31 23:00;NO2;7,45;1,0",
            "NO2",
            NEW_YEAR,
        ),
        (
            "Datum von;Datum bis;Norwegen 2 [€/MWh] Original;Schweden 4 [€/MWh] Original // "
            "01.01.2024 00:00;01.01.2024 01:00;1,00;- // 01.01.2024 01:00;01.01.2024 02:00;2,00;5",
            "Norwegen 2",
            NEW_YEAR,
        ),
        (
            "Time(Local),Hournumber,Area,FCR-D Price EUR/MW,FCR-N Price EUR/MW,FCR-N Volume MW // "
            "01.01.2024 00:00:00 +01:00,1,NO2,7,1,35 // 01.01.2024 01:00:00 +01:00,2,NO2,7,2,35",
            "NO2",
            NEW_YEAR,
        ),
        ("sep=; // time;price // ;EUR/kWh // " + TWO_HOURS("0,001", "0,002"), None, NEW_YEAR),
        ("time;price (cent/kWh) // " + TWO_HOURS(0.1, 0.2), "SE3", NEW_YEAR),
        ("time;Bulken // " + TWO_HOURS(1, 2), None, NEW_YEAR),
        ("time price // 2024-01-01 00:00 1 // 2024-01-01 01:00 2", None, NEW_YEAR),
        ("time                price // 2024-01-01 00:00    1 // 2024-01-01 01:00    2", None, NEW_YEAR),
        ("time (UTC+1),price // 2024-03-31 01:00,1 // 2024-03-31 02:00,2", None, SPRING),
        ("time,price // 2023-12-31T18:00-05:00,1 // 2023-12-31T19:00-05:00,2", None, NEW_YEAR),
        ("date,hour ending,price // 2024-01-01,1,1 // 2024-01-01,2,2", None, NEW_YEAR),
        ("time;price // " + TWO_HOURS(1, 2) + " // time;price // " + TWO_HOURS("-", 2), None, NEW_YEAR),
    ],
)
def test_shapes_of_price_files(text, area, times):
    assert prices(text, area) == counting(times)


@pytest.mark.parametrize(
    ("text", "reading", "words"),
    [
        ("time;price // 01/02/2024 00:00;1 // 01/02/2024 01:00;2", {"dates": "day_first"}, "read.dates="),
        ("time;price // " + TWO_HOURS("1,000", "2,000"), {"decimal": "comma"}, "read.decimal="),
        ("time;price // " + TWO_HOURS("1.000", "2.000"), {"decimal": "point"}, "read.decimal="),
        ("time;price (NOK) // " + TWO_HOURS(10, 20), {"exchange_rate": 10}, "read.exchange_rate="),
        ("Öre/kWh // time;SE1 // " + TWO_HOURS(1, 2), {"exchange_rate": 10}, "read.exchange_rate="),
        ("In EUR and SEK // time;SE1 // " + TWO_HOURS(1, 2), {"price_unit": "EUR/MWh"}, "read.price_unit="),
        ("Priser pr. kWh // time;SE1 // " + TWO_HOURS(1, 2), {"price_unit": "EUR/MWh"}, "no currency"),
        ("time;Bulken;MWh // " + TWO_HOURS("1;9", "2;9"), {"value_column": "Bulken"}, "read.value_column="),
        (
            ";a;;b; // time;MWh;Price;MWh;MW // " + TWO_HOURS("9;1;9;9", "9;2;9;9"),
            {"header_row": [1, 2]},
            "read.header_row=",
        ),
        (
            "Jahr;Monat;Tag;Stunde;Minute;Preis // 2024;1;1;0;0;1 // 2024;1;1;0;15;2",
            {"time_column": [1, 2, 3, 4, 5]},
            "read.time_column=",
        ),
        ("time;price // 2024-03-31 01:00;1 // 2024-03-31 02:00;2", {"timezone": "UTC"}, "read.timezone="),
        ("time;price // 2024-10-27 01:00;1 // 2024-10-27 02:00;2", {"timezone": "UTC"}, "read.timezone="),
    ],
)
def test_a_doubt_names_the_key_that_settles_it(text, reading, words):
    with pytest.raises(InputError, match=words):
        prices(text)
    assert list(prices(text, **reading).values()) == [1, 2]


@pytest.mark.parametrize(
    ("text", "area", "words"),
    [
        ("Consumption in MWh // time;NO1 // " + TWO_HOURS(1, 2), "NO1", "not a price.*Consumption"),
        ("time;SE1;SE2 // " + TWO_HOURS("1;1", "2;2"), None, "area=, from: SE1, SE2"),
        ("time;SE1 (SEK);FI (EUR) // " + TWO_HOURS("1;1", "2;2"), None, "several prices"),
        ("time;NO2 price // " + TWO_HOURS(1, 2), "NO1", "no values for area=NO1"),
        ("Prices for SE3 // time;price // " + TWO_HOURS(1, 2), "SE1", "no values for area=SE1"),
        ("time;price // " + TWO_HOURS(1, "2x"), None, "line 3, column 'price': '2x'"),
        (
            "time;price // " + TWO_HOURS(1, 2) + " // 2024-01-01 01:00;3",
            None,
            "line 4: price is 3.* 2 in .*line 3",
        ),
        ("time,price // 2024-01-01 00:00,1,5", None, "line 2: there are more numbers"),
        ("time;price // 2024-01-01 00:00;1 // 2O24-01-01;1 // 2024-01-01 02:00;1", None, "line 3"),
        ("time;price // x;1.5 // " + TWO_HOURS(1, 2), None, "line 2"),
        ("time;price // 2024-02-30 00:00;1", None, "no real date"),
        (TWO_HOURS("1;3", "2;4"), None, "Add a header"),
        ('time,price // 2024-01-01 00:00,"1 // 2024-01-01 01:00,2', None, "line 2: a quote"),
        ("Delivery end;price // 2024-01-01 01:00;1", None, "Give its start"),
        ("time;price // 2024-01-01 00:00;1 // 2024-01-01 24:00;1", None, "ends a period"),
        ("time;price // 2024-01-01 00:10;1 // 2024-01-01 01:10;1", None, "does not start an hour"),
        ("time;price // 2024-02-01 00:00;1 // 13/01/2024 00:00;1", None, "swapped its day"),
        ("", None, "no table"),
    ],
)
def test_bad_price_files(text, area, words):
    with pytest.raises(InputError, match=rf"data\.csv.*{words}"):
        prices(text, area)


def test_the_doubled_hour_needs_rows_in_order():
    hours = ["02", "00", "03", "01", "02", "04"]
    with pytest.raises(InputError, match="in no order"):
        prices(
            "time;price // " + " // ".join(f"2024-10-27 {hour}:00;{row}" for row, hour in enumerate(hours))
        )


@pytest.mark.parametrize("day", ["2024-03-31", "2024-06-15", "2024-10-27"])
def test_hours_that_are_counted_in_rows_or_columns(day):
    times = pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=1), freq="h", tz=made.ZONE)[:-1]
    expected = counting(times.tz_convert("UTC").strftime("%Y-%m-%d %H:%M"))
    assert (
        prices("date;hour;price // " + " // ".join(f"{day};{n};{n}" for n in expected.values())) == expected
    )
    header, cells = (";".join(map(str, numbers)) for numbers in (range(1, 26), expected.values()))
    assert prices(f"Spot prices // date;{header} // {day};{cells}") == expected


def test_day_and_month_follow_from_the_run_of_days():
    times = pd.date_range("2024-02-01 22:00", periods=4, freq="h", tz="UTC")
    for spelling in ("%d/%m/%Y %H:%MZ", "%m/%d/%Y %H:%MZ"):
        text = "time,price // " + " // ".join(times.strftime(f"{spelling},1"))
        assert list(prices(text)) == list(times.strftime("%Y-%m-%d %H:%M"))


def test_workbooks_with_real_dates_and_several_sheets():
    rows = [
        ["Date", "Time", "SE1"],
        [date(2024, 1, 1), time(0), 1],
        [date(2024, 1, 1), time(0, 59, 59, 999000), 2],
    ]
    other = [["time", "SE1"], [datetime(2024, 1, 1, 0), 5], [datetime(2024, 1, 1, 1), 6]]
    assert prices(workbook("one.xlsx", Cover=[["Prices"]], Data=rows)) == counting(NEW_YEAR)
    with pytest.raises(InputError, match=r"read\.sheet=.*Data, Other"):
        prices(workbook("two.xlsx", Data=rows, Other=other))
    assert prices(Path("two.xlsx"), sheet="other") == dict(zip(NEW_YEAR, [5, 6], strict=True))


def test_nord_pool_json_converts_at_its_own_rate():
    entries = [
        {"deliveryStart": f"{at}Z", "entryPerArea": {"NO1": 0, "NO2": 11.5 * n}}
        for at, n in counting(NEW_YEAR).items()
    ]
    content = {"multiAreaEntries": entries, "currency": "NOK", "exchangeRate": 11.5}
    assert prices(written(json.dumps(content), "day.json"), "NO2") == counting(NEW_YEAR)


def entsoe_xml(curve, currency="EUR", end="2024-01-01T03:00Z"):
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{n}.125</price.amount></Point>" for n in (1, 3)
    )
    return written(
        '<?xml version="1.0"?><Publication_MarketDocument xmlns="urn:test"><type>A44</type><TimeSeries>'
        f"<in_Domain.mRID>10Y1001A1001A44P</in_Domain.mRID><currency_Unit.name>{currency}</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType><Period>"
        f"<timeInterval><start>2023-12-31T23:00Z</start><end>{end}</end></timeInterval>"
        f"<resolution>PT60M</resolution>{points}</Period></TimeSeries></Publication_MarketDocument>",
        "day.xml",
    )


def test_entsoe_xml():
    assert list(prices(entsoe_xml("A03"), "SE1").values()) == [1.125, 1.125, 3.125, 3.125]
    assert list(prices(entsoe_xml("A01"))) == ["2023-12-31 23:00", "2024-01-01 01:00"]
    with pytest.raises(InputError, match="PLN"):
        prices(entsoe_xml("A01", "PLN"))
    with pytest.raises(InputError, match="limit of 2,000,000 periods"):
        prices(entsoe_xml("A03", end="2260-01-01T00:00Z"))


def test_several_files_make_one_series():
    Path("år [1]").mkdir()
    written("time;SE1 // 2024-01-01T00:00+01:00;1 // 2024-01-01T01:00+01:00;-", "år [1]/a.csv")
    written("time;SE1 // " + TWO_HOURS(1, 2), "år [1]/b.csv")
    for given in ("år [1]/*.csv", "[år [1]/a.csv, år [1]/b.csv]", ["år [1]/b.csv", Path("år [1]/a.csv")]):
        assert hydroplan.convert(prices=given)["price"].tolist() == [1, 2]
    written("time;SE2 // " + TWO_HOURS(1, 2), "år [1]/c.csv")
    with pytest.raises(InputError, match="different areas"):
        hydroplan.convert(prices="år [1]/*.csv")


def test_a_currency_in_the_files_name_is_not_passed_over():
    with pytest.raises(InputError, match="DKK"):
        prices(written("time;DK1 // " + TWO_HOURS(1, 2), "spot_dkk.csv"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "#Fossen (Vatnet), 1.2.0, Vannføring, dogn // Tidspunkt;Vannføring (m³/s);Korrigert // "
            "2024-01-01 11:00:00Z;1,5;0 // 2024-01-02 11:00:00Z;2;0 //  // #More // Dag;Måned;Min // 1;1;9",
            {"Fossen": [1.5, 2]},
        ),
        (
            "Stationsnamn;StationsId;Nät // FORSEN;1;Eget //  // Parameternamn;Enhet // "
            "Vattenföring (Dygn);l/s //  // "
            "Datum;Vattenföring (Dygn);Kvalitet;; // 2024-01-01;1500.0;G;;Från = 2024-01-01 // "
            "2024-01-02;2000.0;Y;;",
            {"FORSEN": [1.5, 2]},
        ),
        (
            "# 01 00060 00003 Discharge, cubic feet per second // # 02 00065 00003 Gage height, feet // "
            "agency_cd\tsite_no\tdatetime\t01_00060_00003\t01_00060_00003_cd\t02_00065_00003 // "
            "5s\t9s\t20d\t14n\t10s\t9n // "
            "USGS\t0123\t2024-01-01\t1000\tA\t3 // USGS\t0123\t2024-01-02\t0\tP\t3",
            {"0123": [28.316846592, 0]},
        ),
        (
            "date,station,flow // 2024-01-01,A,1 // 2024-01-01,B,3 // 2024-01-02,B,4 // 2024-01-02,A,-2",
            {"A": [1, -2], "B": [3, 4]},
        ),
        (
            "date,A_m3s,B [Mm3/day],Level (m) // 2024-01-01,1,0.0864,7 // 2024-01-02,2,0,7",
            {"A": [1, 2], "B": [1, 0]},
        ),
        ("date,1456,1457 // 2024-01-01,1,3 // 2024-01-02,2,4", {"1456": [1, 2], "1457": [3, 4]}),
        (
            '{"data": [{"stationName": "Åa", "unit": "m³/s", "observations": '
            '[{"time": "2023-12-31T23:00:00Z", "value": 1.125}, {"time": "2024-01-01T23:00:00Z", '
            '"value": 2}]}]}',
            {"Åa": [1.125, 2]},
        ),
    ],
)
def test_shapes_of_inflow_files(text, expected):
    assert inflows(text) == expected
    assert list(inflow_series(Path("data.csv"), made.ZONE).values.index.day) == [1, 2]


@pytest.mark.parametrize(
    "header", ["A (GWh)", "A (Mm3)", "Vannstand", "price", "SE1 (EUR/MWh)", "A (mm/day)"]
)
def test_other_quantities_are_no_inflows(header):
    with pytest.raises(InputError, match="not a flow"):
        inflows(f"date,{header} // 2024-01-01,1")


def test_quarters_are_averaged_and_days_are_local():
    times = pd.date_range("2026-01-14 23:00", periods=96, freq="15min", tz="UTC")
    quarters = pd.Series(np.arange(96.0), times)
    history = price_history(
        price_series(quarters.drop(times[:8][times[:8].minute > 0]), made.ZONE), made.ZONE
    )
    assert str(history.first_day) == "2026-01-15"
    assert history.values.tolist() == [[0, 4, *(1.5 + 4 * np.arange(2, 24))]]
    with pytest.raises(InputError, match="no day is complete"):
        price_history(price_series(quarters.drop(times[9:12]), made.ZONE), made.ZONE, fill=False)


def test_hourly_inflows_become_daily_means():
    times = pd.date_range("2024-10-26", "2024-10-28 05:00", freq="h", tz=made.ZONE)
    history = inflow_history(inflow_series(pd.Series(times.day, times, name="A"), made.ZONE), made.ZONE)
    np.testing.assert_allclose(history.values.ravel(), [26, 27, np.nan])


def test_short_gaps_repeat_the_value_before_and_long_ones_stay(caplog):
    whole = made.inflow_history(days=12)
    observed = inflow_series(whole.drop(whole.index[[1, 2, 3, 6, 7, 8, 9]]), made.ZONE)
    history = inflow_history(observed, made.ZONE)
    assert history.complete.tolist() == [True] * 6 + [False] * 4 + [True] * 2
    assert (history.values[:4] == whole.iloc[0].to_numpy()).all()
    assert "repeat the value before" in caplog.text
    assert "4 days lie in longer gaps" in caplog.text
    assert inflow_history(observed, made.ZONE, fill=False).complete.sum() == 5
