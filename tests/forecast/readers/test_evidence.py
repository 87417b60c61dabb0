"""A column is taken only on evidence, a file is read by its named parts, and no value changes quietly."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.readers.files import decode
from hydroplan import InputError
from tests.dialects import written
from tests.forecast.readers.test_series import NEW_YEAR, TWO_HOURS, counting, entsoe_xml, inflows, prices
from tests.forecast.readers.test_spellings import TWO_DAYS

SAMPLES = Path(__file__).parents[2] / "samples"


def converted(**keys):
    return (table := hydroplan.convert(**keys)).set_index(table.columns[0])


def days(values, header="date,A (m3/s)"):
    dates = pd.date_range("2020-01-01", periods=len(values)).strftime("%Y-%m-%d")
    return " // ".join([header, *map("{},{}".format, dates, values)])


@pytest.mark.parametrize(
    ("key", "name", "keys", "count", "means"),
    [
        ("prices", "field/table.csv", {"area": "SE2 imbalance"}, 8, {"price": 45}),
        ("prices", "field/records.json", {"area": "imbalance"}, 8, {"price": 45}),
        ("prices", "positions/numbered_quarters.csv", {}, 192, {"price": 43}),
        ("imbalance_prices", "field/table.csv", {}, 8, {"price": 45}),
        ("imbalance_prices", "field/short.csv", {}, 8, {"price": 45}),
        ("imbalance_prices", "field/imbalance.xml", {"area": "SE1"}, 96, {"price": 50}),
        ("imbalance_prices", "field/long_short.csv", {"area": "SE1"}, 96, {"price": 42.9479}),
        ("imbalance_prices", "field/imbalance_two_currencies.csv", {"area": "SE1"}, 96, {"price": 42.9479}),
        (
            "reserve_prices",
            "field/reserves_two_currencies.csv",
            {},
            24,
            {"fcr_n": 10, "fcr_n_bought_mw": 200},
        ),
        (
            "reserve_prices",
            "field/reserves_camel_case.csv",
            {},
            24,
            {"mfrr_up": 500, "mfrr_up_bought_mw": 200, "mfrr_down": 400, "mfrr_down_bought_mw": 200},
        ),
        ("inflows", "field/gauge.dat", {}, 6, {"Musterbach (Alte Brücke)": 8}),
        ("inflows", "field/gauge.csv", {}, 14, {"flow": 2.5}),
        (
            "inflows",
            "field/two_header_rows.csv",
            {"read": {"header_row": 1}},
            6,
            {"North": 13.5, "South": 23.5},
        ),
        (
            "inflows",
            "field/day_month_year.txt",
            {"read": {"time_column": [2, 3, 4], "value_column": 5}},
            12,
            {"value": 2.55},
        ),
        ("inflows", "positions/level_and_flow.csv", {}, 10, {"Q": 10.9}),
        ("inflows", "positions/noisy_inflow.csv", {}, 365, {"A": 4.5375}),
    ],
)
def test_samples_give_their_values(key, name, keys, count, means):
    table = converted(**{key: SAMPLES / name}, **keys)
    assert (len(table), table.mean().to_dict()) == (count, pytest.approx(means, abs=1e-4))


@pytest.mark.parametrize(
    ("key", "name", "keys", "words"),
    [
        ("prices", "field/table.csv", {"area": "SE2"}, "not the day-ahead.*area='SE2 imbalance'"),
        ("prices", "field/records.json", {}, "not the day-ahead"),
        ("prices", "field/short.csv", {}, "not the day-ahead.*imb_price"),
        ("prices", "field/imbalance.xml", {}, "not the day-ahead"),
        ("imbalance_prices", "field/imbalance.xml", {"area": "SE2"}, "no values for area=SE2"),
        ("inflows", "field/temperature.csv", {}, "not a flow.*°C"),
        ("inflows", "field/level.csv", {}, "not a flow.*cm"),
        ("inflows", "field/plain.csv", {}, "not a flow.*°C"),
        ("inflows", "field/day_month_year.txt", {}, "read.(time|value)_column="),
        ("inflows", "field/two_header_rows.csv", {}, "read.header_row="),
        ("inflows", "positions/stacked_stations.csv", {}, "'Station: Lower' may begin another series"),
    ],
)
def test_samples_are_refused_with_the_cause(key, name, keys, words):
    with pytest.raises(InputError, match=words):
        converted(**{key: SAMPLES / name}, **keys)


@pytest.mark.parametrize(
    "head",
    [
        *(
            f"time;{name}"
            for name in ("spot spread", "Prisdifferanse", "SE2-SE3", "SE2 minus system", "delta")
        ),
        *(f"time;{name}" for name in ("imb_price", "UpRegPrice", "ID price", "fwd price", "Long")),
        *(f"time;{name}" for name in ("mFRR price (EUR/MWh)", "Up price", "gas price", "price change")),
        *(f"time;{name}" for name in ("temperature", "price (%)", "value (°C)", "SE2 (MW)")),
        *(f"{title} // time;price" for title in ("Price difference", "Ubalansepris", "Unit: %")),
    ],
)
def test_what_says_otherwise_is_no_price_until_the_user_names_it(head):
    text = f"{head} // {TWO_HOURS(1, 2)}"
    with pytest.raises(InputError, match="Its columns of numbers are"):
        prices(text)
    assert prices(text, value_column=2, price_unit="EUR/MWh") == counting(NEW_YEAR)


@pytest.mark.parametrize("other", ["spot spread", "imbalance price", "SpotDiffEUR", "volume (MWh)"])
def test_the_price_is_found_beside_others_which_are_named(other, command):
    written(f"time;{other};price // " + TWO_HOURS("9;1", "9;2"))
    assert prices(Path("data.csv")) == counting(NEW_YEAR)
    assert other in command("convert", "prices=data.csv").out


def test_an_unknown_price_among_another_markets_is_refused():
    with pytest.raises(InputError, match=r"nothing says that 'ics_price'.*read\.value_column="):
        prices("time;imbalance_price;ics_price // " + TWO_HOURS("9;1", "9;2"))


@pytest.mark.parametrize("head", ["time;DA_price", "time;SpotPriceEUR", "Elspot // time;price", "time;ID3"])
def test_no_other_market_gives_the_imbalance_price(head):
    with pytest.raises(InputError, match="not the imbalance prices"):
        converted(imbalance_prices=written(f"{head} // {TWO_HOURS(1, 2)}"))


@pytest.mark.parametrize("header", ["imbalancepricedkk;imbalancepriceeur", "SPOTPRICEDKK;SPOTPRICEEUR"])
def test_a_currency_counts_in_a_header_of_one_word(header):
    path = written(f"time;{header} // " + TWO_HOURS("7,5;1", "15;2"))
    assert converted(**{"prices" if "SPOT" in header else "imbalance_prices": path})["price"].tolist() == [
        1,
        2,
    ]


def test_energinets_imbalance_file():
    header = (
        "TimeUTC;TimeDK;PriceArea;SatisfiedDemand;ImbalancePriceEUR;ImbalancePriceDKK;SpotPriceEUR;"
        "DominatingDirection;aFRRUpMW;aFRRVWAUpEUR;mFRRMarginalPriceUpEUR"
    )
    rows = [
        f"2026-01-01 00:{minute};2026-01-01 01:{minute};{zone};7;{price};99,5;3;1;4;5;6"
        for minute, zone, price in (("00", "DK1", 1), ("00", "DK2", -999), ("15", "DK1", 2), ("15", "DK2", 8))
    ]
    table = converted(imbalance_prices=written(" // ".join([header, *rows])), area="DK2")
    assert table["price"].tolist() == [-999, 8]


@pytest.mark.parametrize(("short", "expected"), [(7, [7, 7]), (8, None)])
def test_entsoes_surplus_and_deficit_must_agree(short, expected):
    points = "".join(
        f"<Point><position>1</position><imbalance_Price.amount>{price}</imbalance_Price.amount>"
        f"<imbalance_Price.category>{category}</imbalance_Price.category></Point>"
        for price, category in ((7, "A04"), (short, "A05"))
    )
    before, _, rest = entsoe_xml("A03", end="2024-01-01T01:00Z").read_text().partition("<Point>")
    path = written(before.replace("A44", "A85") + points + rest.rpartition("</Point>")[2], "a85.xml")
    if expected:
        assert converted(imbalance_prices=path)["price"].tolist() == expected
    else:
        with pytest.raises(InputError, match=r"price is 8 .* but 7"):
            converted(imbalance_prices=path)


@pytest.mark.parametrize("price", [-999, -888, 9999, -9999, -100])
def test_what_the_balancing_market_can_reach_is_a_price(price):
    path = written("time;price // " + TWO_HOURS(price, 2))
    assert converted(imbalance_prices=path)["price"].tolist() == [price, 2]
    assert list(prices(path).values()) == ([price, 2] if price == -100 else [2])


def test_a_reserve_without_its_direction_is_refused():
    with pytest.raises(InputError, match="'fcr_d' lacks a direction"):
        converted(reserve_prices=written("time;fcr_n;fcr_d // " + TWO_HOURS("1;3", "2;4")))


def test_a_files_name_that_says_another_market_is_evidence_against():
    path = written("time;price // " + TWO_HOURS(1, 2), "intraday_2024.csv")
    with pytest.raises(InputError, match=r"holds intraday prices.*read\.value_column="):
        prices(path)
    assert prices(path, value_column="price") == counting(NEW_YEAR)


def test_a_column_that_names_no_product_gets_a_warning():
    table = converted(reserve_prices=written("time;fcr_n;ffr // " + TWO_HOURS("1;3", "2;4")))
    assert any("no reserve product: ffr" in warning for warning in table.attrs["warnings"])


@pytest.mark.parametrize(
    "head",
    [
        *(f"date;{name}" for name in ("W", "A (hPa)", "A (°F)", "flow anomaly", "A (mg/l)")),
        *(
            f"{title} // date;A"
            for title in (
                "Unit: %",
                "Enhet;moh",
                "Wassertemperatur",
                "Werte in °C",
                "Unit: pH",
                "Einheit:;m ü.A.",
            )
        ),
    ],
)
def test_what_says_otherwise_is_no_flow_until_the_user_names_it(head):
    text = f"{head} // {TWO_DAYS(1, 2)}"
    with pytest.raises(InputError, match=r"read\.inflow_unit="):
        inflows(text)
    assert list(inflows(text, value_column=2, inflow_unit="m3/s").values()) == [[1, 2]]


UPPER, LOWER = TWO_DAYS(1, 2), "2024-05-03;8 // 2024-05-04;9"


@pytest.mark.parametrize(
    "text",
    [
        f"Upper // date;Q // {UPPER} // Lower // date;Q // {LOWER}",
        f"Upper // date;Q // {UPPER} //  // Lower // {LOWER}",
        f"Station;4711 // date;Q // {UPPER} // Station;4712 // date;Q // {LOWER}",
        f"# Upper, Vannføring // date;Q // {UPPER} // # Lower, Vannføring // date;Q // {LOWER}",
        f"#SANR1|*|SNAMEUpper // {UPPER} // #SANR2|*|SNAMELower // {LOWER}",
        f"date;Q // {UPPER} // Unit: l/s // {LOWER}",
        "date;Q;Elv // 2024-05-01;1;Upper // 2024-05-02;2;Upper // 2024-05-03;8;Lower // 2024-05-04;9;Lower",
    ],
)
def test_stations_one_below_another_are_not_merged(text):
    with pytest.raises(InputError, match=r"another series|may name stations"):
        inflows(text)


@pytest.mark.parametrize(("header", "one", "other"), [("station", 1, 2), ("name;station id", "Ås;1", "Ås;2")])
def test_stations_are_told_apart_by_their_numbers(header, one, other):
    rows = [f"2024-05-0{day};{one if day < 3 else other};{day}" for day in range(1, 5)]
    read = inflows(" // ".join([f"date;{header};Q", *rows]))
    np.testing.assert_array_equal(list(read.values()), [[1, 2, np.nan, np.nan], [np.nan, np.nan, 3, 4]])


def test_exports_of_one_station_are_joined_and_those_of_two_are_not():
    first, second = f"Upper 2023, page 1 // date;Q // {UPPER}", f"Upper 2024, page 2 // date;Q // {LOWER}"
    assert inflows(f"{first} // {second}") == {"Q": [1, 2, 8, 9]}
    assert inflows((written(first, "a.csv"), written(second, "b.csv"))) == {"Q": [1, 2, 8, 9]}
    with pytest.raises(InputError, match="several stations"):
        inflows((Path("a.csv"), written(second.replace("Upper", "Lower"), "b.csv")))


@pytest.mark.parametrize(
    "values", [[5, -8, 12], [2, -7, 2], [10, -3] * 20, [-5] * 40, [300, -120, 80], [4, -1, 3, -1]]
)
def test_negative_inflows_are_kept(values):
    assert inflows(days(values)) == {"A": values}


@pytest.mark.parametrize(
    ("code", "real"), [(-100, [2, 3]), (-100, [400, 90]), (-100, [30, -60]), (-500, [2, 3])]
)
def test_a_code_is_missing_however_long_it_lasts(code, real):
    read = inflows(days([*real, *[code] * 841, *real]))["A"]
    assert [value for value in read if not np.isnan(value)] == real * 2


def test_a_repeated_negative_that_may_be_a_code_asks_for_the_key():
    text = days([4, -1, -1, -1, 5])
    with pytest.raises(InputError, match=r"line 3.*read\.missing="):
        inflows(text)
    assert np.isnan(inflows(text, missing=-1)["A"][1:4]).all()
    assert inflows(text, missing=[])["A"] == [4, -1, -1, -1, 5]


def test_a_mark_for_missing_values_spares_the_times():
    assert prices(
        "date;hour;price // 2024-01-01;0;1 // 2024-01-01;1;2 // 2024-01-01;2;0", missing=0
    ) == counting(NEW_YEAR)


def test_the_command_line_names_every_part(command):
    lines = ["Ström 7,5;2024-01-01", "made;dag;fack;Ära (x);b"]
    lines += [f"2020-01-01;2024-01-01;{row};5" for row in ("41;1,5", "42;M", "43;-2,5", "44;3")]
    Path("odd.txt").write_bytes("\n".join(lines).encode("cp850"))
    keys = ["read.time_column=[dag,fack]", "read.value_column=Ära (x)", "read.header_row=2"]
    assert (
        command(
            "convert", "prices=odd.txt", *keys, "read.missing=[M,-2.5]", "read.encoding=cp850", "out=o"
        ).status
        == 0
    )
    assert Path("o/series.csv").read_text().split()[1:] == [
        "2024-01-01T10:00:00+01:00,1.5",
        "2024-01-01T10:45:00+01:00,3",
    ]


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        ({"value_column": "prize"}, "no column 'prize' for read.value_column. Choose from time, price"),
        ({"time_column": 3}, "no column '3'"),
        ({"header_row": 2}, "read.header_row="),
        ({"encoding": "klingon"}, "no encoding"),
        ({"time_column": ["price", "time"]}, "do not tell a time"),
    ],
)
def test_parts_that_are_not_there_are_refused(reading, words):
    with pytest.raises(InputError, match=words):
        prices("time;price // " + TWO_HOURS(1, 2), **reading)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text", ["plant,volume\nÖ,1\nÅ,2\n", "time;€/MWh\n", "a,1\n" * 100_000 + "Källa"], ids=len
)
def test_short_and_long_texts_keep_their_letters(text, encoding):
    assert decode(text.encode(encoding), Path("a.csv")) == text


@pytest.mark.parametrize(("day", "count"), [("2026-03-29", 92), ("2026-06-01", 96), ("2026-10-25", 100)])
def test_quarters_are_counted_from_midnight(day, count):
    read = prices("date;period;price // " + " // ".join(f"{day};{n};{n}" for n in range(1, count + 1)))
    times = pd.date_range(day, periods=count, freq="15min", tz="Europe/Stockholm").tz_convert("UTC")
    assert read == counting(times.strftime("%Y-%m-%d %H:%M"))


def test_half_hours_do_not_pass_for_quarters():
    rows = (f"2026-01-0{day};{n};{n}" for day in (1, 2) for n in range(1, 49))
    with pytest.raises(InputError, match="hours or half hours"):
        prices(" // ".join(["date;period;price", *rows]))
