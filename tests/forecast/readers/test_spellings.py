"""Each kind of misreading, in several languages and layouts."""

import json
import tracemalloc
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlwt

from forecast.readers.history import inflow_history, read_forward
from forecast.readers.series import inflow_series, price_series
from hydroplan.base import InputError
from tests import made
from tests.dialects import workbook, written
from tests.forecast.readers.test_series import AUTUMN, NEW_YEAR, TWO_HOURS, counting, inflows, prices

MONTHS = "Jan;Feb;Mars;April;Maj;Juni;Juli;Aug;Sep;Okt;Nov;Dec"
TWO_DAYS = "2024-05-01;{} // 2024-05-02;{}".format
THREE_DAYS = "2024-05-01;4.5 // 2024-05-02;{} // 2024-05-03;5.5".format


def flows(given, **reading):
    """By date, of the only station."""
    path = written(given) if isinstance(given, str) else given
    [values] = inflows(path, **reading).values()
    days = inflow_series(path, made.ZONE).values.index.strftime("%Y-%m-%d")
    return {day: value for day, value in zip(days, values, strict=True) if value == value}


@pytest.mark.parametrize(
    "header",
    [
        "inflow",
        "Q",
        "flow",
        "discharge",
        "value",
        "tilsig",
        "Vannføring",
        "Tillrinning",
        "Virtaama",
        "Abfluss",
    ],
)
def test_one_plain_column_of_flows(header):
    assert inflows(f"date;{header} // {TWO_DAYS(1.5, 2)}") == {header: [1.5, 2]}


@pytest.mark.parametrize(
    "layout",
    [
        "date;A ({unit}) // {rows}",
        "date;A [{unit}] // {rows}",
        "date;A, {unit} // {rows}",
        "date;A // ;{unit} // {rows}",
        "Tilsig i {unit} // date;A // {rows}",
        "Yksikkö;{unit} //  // date;A // {rows}",
        "date;A // {rows} //  // Alle Werte in {unit}",
        "date;A // {rows} // # Enhet: {unit}",
        "date;A // {rows} // Unit;{unit}",
        "date;A;Einheit // 2024-05-01;{value};{unit} // 2024-05-02;0;{unit}",
        "date;A;what // 2024-05-01;{value};{unit} // 2024-05-02;0;{unit}",
        "date;A;; // 2024-05-01;{value};;Värden i {unit} // 2024-05-02;0;;",
    ],
)
def test_a_unit_of_flow_counts_wherever_it_stands(layout):
    for unit, value in {
        "l/s": 2000,
        "Mm³/døgn": 0.1728,
        "mill. m3 pr. døgn": 0.1728,
        "milj. m³/vrk": 0.1728,
        "Mio. m³/Tag": 0.1728,
        "10⁶ m³/d": 0.1728,
        "1000 m3/dygn": 172.8,
        "tusen m3/tim": 7.2,
        "Mm3/uke": 1.2096,
        "ML/day": 172.8,
        "m³ s⁻¹": 2,
    }.items():
        text = layout.format(unit=unit, value=value, rows=TWO_DAYS(value, 0))
        assert inflows(text) == {"A": [2, 0]}, unit


@pytest.mark.parametrize(
    "layout",
    [
        "time;price // {rows} //  // Alla priser i {unit}",
        "time;price // {rows} // Valuta;{unit}",
        "time;price // # {unit} // {rows}",
        "Hinnat ({unit}) // time;price // {rows}",
        "time;price;Preiseinheit // 2024-01-01 00:00;{0};{unit} // 2024-01-01 01:00;{1};{unit}",
        "time;price;x // 2024-01-01 00:00;{0};{unit} // 2024-01-01 01:00;{1};",
        "time;price;Merknad // 2024-01-01 00:00;{0};Oppgitt i {unit} // 2024-01-01 01:00;{1};",
    ],
)
def test_a_unit_of_price_counts_wherever_it_stands(layout):
    for unit, values in {
        "NOK/MWh": (10, 20),
        "öre/kWh": (1, 2),
        "snt/kWh": (0.1, 0.2),
        "ct/kWh": (0.1, 0.2),
    }.items():
        text = layout.format(*values, unit=unit, rows=TWO_HOURS(*values))
        assert prices(text, exchange_rate=10) == counting(NEW_YEAR), unit


@pytest.mark.parametrize(
    "unit",
    [
        *(
            "l/s/km²",
            "l/s·km²",
            "l/(s km2)",
            "l s-1 km-2",
            "m3/s pr. km2",
            "l/s je km²",
            "Mm3/månad",
            "m3/Jahr",
        ),
        *("100 l/s", "0.1 m3/s", "m3/s x 1000", "Mrd. m3/d", "sadat m3/vrk", "Mm3", "mm/døgn", "GWh/vecka"),
    ],
)
def test_a_unit_of_flow_that_is_partly_understood_is_refused(unit):
    for text in (
        f"date;A ({unit}) // {{}}",
        f"Enhet: {unit} // date;A // {{}}",
        f"date;A // {{}} // ({unit})",
    ):
        with pytest.raises(InputError, match=r"not a flow|partly understood"):
            inflows(text.format(TWO_DAYS(1, 2)))


@pytest.mark.parametrize(
    "unit",
    [
        "kEUR/MWh",
        "TEUR/GWh",
        "1000 NOK/GWh",
        "tusen kr/MWh",
        "EUR/GJ",
        "EUR/100 kWh",
        "EUR/MWh x 100",
        "BGN/MWh",
    ],
)
def test_a_unit_of_price_that_is_partly_understood_is_refused(unit):
    for text in (f"time;price ({unit}) // {{}}", f"time;price // {{}} // Preise: {unit}"):
        with pytest.raises(InputError, match="is not understood"):
            prices(text.format(TWO_HOURS(1, 2)), exchange_rate=10)
        assert prices(text.format(TWO_HOURS(1, 2)), price_unit="EUR/MWh") == counting(NEW_YEAR)


def test_amounts_and_further_tables_give_no_unit():
    title = "Magasin 120 Mm3, 40 MW // Nedbør (mm);2000 // Flom 400 m3/s // Format: YYYY-MM-DD"
    text = f"{title} // date;A // {TWO_DAYS(1, 2)} //  // Month;Sum (l/s) // May;3"
    assert inflows(text) == {"A": [1, 2]}


def test_a_forward_curve_takes_its_unit_from_a_note():
    assert read_forward(written("month;price // 2027-01;5.5 // Hinnat snt/kWh")).tolist() == [55]


@pytest.mark.parametrize(
    "header",
    [
        "Delivery end",
        "EndTime",
        "Sluttidspunkt",
        "Til",
        "Sluttid",
        "T.o.m.",
        "Loppuaika",
        "Datum bis",
        "Endzeit",
    ],
)
def test_ends_of_periods_by_the_header(header):
    assert prices(f"{header};price // 2024-01-01 01:00;1 // 2024-01-01 02:00;2") == counting(NEW_YEAR)
    assert prices(f"date;{header};price // 2024-01-01;01:00;1 // 2024-01-01;02:00;2") == counting(NEW_YEAR)


@pytest.mark.parametrize(
    "note",
    [
        "Times mark the end of each hour",
        "Tidspunktet er slutten av timen",
        "Tiden avser periodens slut",
        "Aikaleima on tunnin lopussa",
        "Zeitstempel: Ende der Stunde",
    ],
)
def test_ends_of_periods_by_a_note(note):
    assert prices(f"time;price // 2024-01-01 01:00;1 // 2024-01-01 02:00;2 // {note}") == counting(NEW_YEAR)


@pytest.mark.parametrize("clocks", [("02", "02", "03", "04"), ("02", "03", "03", "04")])
def test_ends_in_the_doubled_hour_by_the_new_clock_or_the_old(clocks):
    rows = " // ".join(f"2024-10-27 {clock}:00;{number}" for number, clock in enumerate(clocks))
    assert prices(f"end;price // {rows}") == {"2024-10-26 23:00": 0} | counting(AUTUMN)


def test_days_that_end_at_24_and_days_with_only_an_end():
    assert flows("date;A // 01.05.2024 24:00;1 // 02.05.2024 24:00;2") == {"2024-05-01": 1, "2024-05-02": 2}
    with pytest.raises(InputError, match="Give their starts"):
        inflows(f"Til dato;A // {TWO_DAYS(1, 2)}")


def test_times_that_run_from_one_to_midnight_get_a_warning(caplog):
    prices(pd.Series(1.0, pd.date_range("2024-01-01 01:00", periods=24, freq="h")))
    assert "may be the periods' ends" in caplog.text


@pytest.mark.parametrize(
    ("note", "code"),
    [
        ("Missing values are coded as 0", "0"),
        ("NODATA_value: -1", "-1"),
        ("Manglende data = -2", "-2"),
        ("Saknade värden anges med 99,9", "99.9"),
        ("Puuttuva arvo: -3", "-3"),
        ("-4 = Lücke", "-4"),
        *(("Elva", code) for code in ("-888", "99999", "-99.99", "-9", "999.9", "-32768", "1e20", "saknas")),
    ],
)
def test_codes_for_missing_flows(note, code):
    expected = {"2024-05-01": 4.5, "2024-05-03": 5.5}
    assert flows(f"{note} // date;A // {THREE_DAYS(code)}") == expected
    assert flows(f"date;A // {THREE_DAYS(code)} // {note}") == expected


def test_values_that_only_look_like_codes_stay():
    assert inflows(f"Missing values: 3 // date;A // {TWO_DAYS(3, 4)}") == {"A": [3, 4]}
    assert inflows(f"date;A // {TWO_DAYS(999, 850)}") == {"A": [999, 850]}
    assert list(prices("time;price // " + TWO_HOURS(-99.99, 999.99)).values()) == [-99.99, 999.99]
    assert list(prices("time;price // " + TWO_HOURS(-888, 40)).values()) == [40]


PREAMBLE = " // ".join(f"Rad {number};tekst" for number in range(700))


@pytest.mark.parametrize(
    "text",
    [
        "01.05.2024;1,5 // 02.05.2024;2",
        "2024-05-01,1.5 // 2024-05-02,2",
        "2024-05-01 1,5 // 2024-05-02 2,0",
        "Daily mean flow at the dam // 2024-05-01\t1.5\tG // 2024-05-02\t2\tY",
        "Höjd från;m ö.h. // 1985-01-01;310,5 // 2001-06-01;311,0 // "
        "Enhet:;l/s // 2024-05-01;1500 // 2024-05-02;2000",
        f"{PREAMBLE} // Dato;A // {TWO_DAYS(1.5, 2)}",
        "År;Måned;Dag;A // 2024;5;1;1,5 // 2024;5;2;2",
        "Dag;Månad;År;A // 1;maj;2024;1,5 // 2;maj;2024;2",
        "Luotu;2026-01-05 // Vuosi;Kuukausi;Päivä;A // 2024;05;01;1,5 // 2024;05;02;2",
        "Station;Tag;Monat;Jahr;Abfluss // A;1;5;2024;1,5 // A;2;5;2024;2",
        "YYYY MM DD Q // 2024 5 1 1.5 // 2024 5 2 2",
        "Pvm;A // ke 1. toukokuuta 2024;1,5 // to 2. toukokuuta 2024;2",
        "Kraftverk;2024-05-01;2024-05-02;Sum // A;1,5;2;3,5",
        "Datum;Wert;Qualitätsstufe;Typ;Latitude // 01.05.2024;1,5;2;7;47,1 // 02.05.2024;2;1;7;47,1",
        *(
            f"date;A // {TWO_DAYS(1.5, 2)} // {total};3.5"
            for total in ("Sum mai", "Summa", "Yhteensä", "Gesamt", "Total (May)", "Maks")
        ),
        '{"result": {"unit": "l/s", '
        '"points": [{"t": "2024-05-01", "v": 1500}, {"t": "2024-05-02", "v": 2000}]}}',
        '{"höjd": 310, "daily_units": {"flöde": "l/s"}, "daily": {"time": ["2024-05-01", "2024-05-02"], '
        '"flöde": [1500, 2000]}}',
        '{"sarja": [["2024-05-01", 1.5], ["2024-05-02", 2]], "asemat": [{"nimi": "A", "korkeus": 80}]}',
        '{"Einheit": "m³/s", "Werte": {"2024-05-01": 1.5, "2024-05-02": 2}}',
        '{"nodata": -1, "d": [{"år": 2024, "mnd": 5, "dag": 1, "q": 1.5}, {"år": 2024, "mnd": 5, "dag": 2, '
        '"q": 2}, {"år": 2024, "mnd": 5, "dag": 3, "q": -1}]}',
    ],
    ids=lambda text: text[:40],
)
def test_layouts_of_flows(text):
    assert flows(text) == {"2024-05-01": 1.5, "2024-05-02": 2}


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-01;0;1 // 2024-01-01;1;2",
        "hour;day;month;year;price // 0.0;1.0;1.0;2024.0;1 // 1.0;1.0;1.0;2024.0;2",
        "2024 1 1 0 1 // 2024 1 1 1 2",
        "Jahr;Monat;Tag;Stunde;Minute;Preis // 2024;1;1;0;0;1 // 2024;1;1;1;0;2",
        *(
            f"date;{hour};price // 2024-01-01;0;1 // 2024-01-01;1;2"
            for hour in ("Klokka", "Klockslag", "Tunti", "Kellonaika", "Uhr")
        ),
        "Dato;Time;Pris // 2024-01-01;00-01;1 // 2024-01-01;01-02;2 // 2024-01-01;Snitt;1,5",
        "Date;HE;price // 2024-01-01;01:00;1 // 2024-01-01;02:00;2",
        "Preise in Euro je Kilowattstunde // " + TWO_HOURS("0,001", "0,002"),
        "Spot prices // time;LT // " + TWO_HOURS(1, 2),
        "unix;price // 1704063600;1 // 1704067200;2",
        "Aika (Suomen aikaa);Hinta // 1.1.2024 klo 1.00;1 // 1.1.2024 klo 2.00;2",
        "time;price;tz // 2023-12-31 23:00;1;UTC // 2024-01-01 00:00;2;UTC",
        "time;price // 2023-12-31 23:00;1 // 2024-01-01 00:00;2 // Alle tider er i UTC",
        "Spotpris 2024-01-01 // Område;00:00;01:00 // SE1;1;2",
        '{"unix_seconds": [1704063600, 1704067200], "price": [1, 2], "unit": "EUR / MWh"}',
        '{"dato": "2024-01-01", "snitt": 1.5, "timer": [{"time": 0, "pris": 1}, {"time": 1, "pris": 2}]}',
    ],
    ids=lambda text: text[:40],
)
def test_layouts_of_prices(text):
    assert prices(text) == counting(NEW_YEAR)


def test_november_in_finnish_is_not_march():
    assert list(flows("Pvm;A // 1. marraskuuta 2024;1")) == ["2024-11-01"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"Minstevannføring 200 l/s // date;A // {TWO_DAYS(1, 2)}", "its unit is unclear"),
        (f"Tilsig i millioner kubikkmeter // date;A // {TWO_DAYS(1, 2)}", "not a flow"),
        (f"Parametri;Vedenkorkeus //  // Pvm;Arvo // {TWO_DAYS(1, 2)}", "not a flow.*Vedenkorkeus"),
        ('{"parameter": "Vannstand", "d": [{"date": "2024-05-01", "value": 3}]}', "not a flow.*Vannstand"),
        ("date;slot;A // 2024-05-01;0;1.5 // 2024-05-01;1;2", "all the columns that tell the time"),
        ("2024-05-01;1.5;3.5 // 2024-05-02;2;4", "none has a name"),
        ("År;Månad;Dag;A // 2024;2;29;1 // 2024;2;30;2", "line 3.*no real date"),
        (f"date;A // {TWO_DAYS(1, '#VERDI!')}", "line 3, column 'A': '#VERDI!' is a spreadsheet's error"),
        (f"date;A;B // {TWO_DAYS('1;#BEZUG!', '2;#BEZUG!')}", "line 2, column 'B': '#BEZUG!'"),
        (f"date;A // {TWO_DAYS(1, 2)} // #VIITTAUS!;3", "line 4: '#VIITTAUS!' is not a date"),
        (f"date;A // {THREE_DAYS(1)} // 2042-05-04;1 // 2024-05-05;1", "line 5.*lies among the rows of 2024"),
        (f"date;A // {TWO_DAYS('10%', '20%')}", "line 2.*is not a number"),
    ],
)
def test_refusals_name_the_place(text, words):
    with pytest.raises(InputError, match=words):
        inflows(text)


@pytest.mark.parametrize(
    "market",
    [
        "Intraday",
        "IDA2",
        "Ubalansepris",
        "Reglerkraft",
        "Tasesähkö",
        "Ausgleichsenergiepreis",
        "inkl. moms",
        "Futures",
    ],
)
def test_only_the_day_ahead_auction_gives_the_price(market, caplog):
    for text in (
        f"time;SE1 {market} (EUR/MWh) // " + TWO_HOURS(8, 9),
        f"{market} // time;SE1 (EUR/MWh) // " + TWO_HOURS(8, 9),
        "time;Market;SE1 (EUR/MWh) // " + TWO_HOURS(f"{market};8", f"{market};9"),
    ):
        with pytest.raises(InputError, match="not the day-ahead auction's prices") as refusal:
            prices(text, "SE1")
        assert list(prices(text, str(refusal.value).split("'")[-2]).values()) == [8, 9]
    assert "not of the main day-ahead auction" in caplog.text
    beside = f"time;SE1 {market};SE1 // " + TWO_HOURS("8;1", "9;2")
    after = "time;Marked;SE1 // " + TWO_HOURS("Spot;1", "Spot;2") + f" // 2024-01-01 02:00;{market};9"
    records = [{"time": f"{time}Z", "SE1": price} for time, price in counting(NEW_YEAR).items()]
    nested = json.dumps({"dayAhead": records, market: [{"time": "2024-01-01T01:00Z", "SE1": 9}]})
    both = [{"time": own["time"], market: {"SE1": 9}, "spot": {"SE1": own["SE1"]}} for own in records]
    for text in (beside, after, nested, json.dumps(both)):
        assert prices(text, "SE1") == prices(text) == counting(NEW_YEAR)


def test_a_later_sequence_fills_no_gap():
    rows = TWO_HOURS("Without Sequence;1", "Sequence 1;2") + " // 2024-01-01 02:00;Sequence 2;9"
    assert prices(f"time;Sequence;price // {rows}") == counting(NEW_YEAR)


def test_a_files_name_gives_its_area_or_contradicts_it(caplog):
    path = written("time;price // " + TWO_HOURS(1, 2), "priser_NO3.csv")
    assert price_series(path, made.ZONE).area == "NO3"
    assert "names no area" in price_series(path, made.ZONE, "SE1").facts["area"]
    assert "by its name it holds the NO3 price" in caplog.text


@pytest.mark.first_cases(1)
@pytest.mark.parametrize("far", ["A1048576", "XFD1", "XFD1048576"])
def test_a_stray_cell_costs_no_memory_and_moves_no_row(far):
    book = openpyxl.Workbook()
    for row in (["time", "price"], [], ["2024-01-01 00:00", 1], ["2024-01-01 01:00", 2]):
        book.active.append(row)
    book.active[far] = " x"
    book.save("p.xlsx")
    tracemalloc.start()
    read = prices(Path("p.xlsx"))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert read == counting(NEW_YEAR)
    assert peak_bytes < 5e6
    book.active["B4"] = "#DIV/0!"
    book.save("p.xlsx")
    with pytest.raises(InputError, match="row 4, column 'price': '#DIV/0!'"):
        prices(Path("p.xlsx"))


def test_errors_in_old_workbooks_and_formulas_without_a_value():
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    for row, (day, value) in enumerate([("date", "A"), ("2024-05-01", 1)]):
        sheet.write(row, 0, day)
        sheet.write(row, 1, value)
    sheet.write(2, 0, "2024-05-02")
    sheet.row(2).set_cell_error(1, "#REF!")
    book.save("q.xls")
    uncalculated = workbook("q.xlsx", Data=[["date", "A"], ["2024-05-01", 1], ["2024-05-02", "=B2*2"]])
    for path in (Path("q.xls"), uncalculated):
        with pytest.raises(InputError, match=r"row 3, column 'A': '#\w+!' is a spreadsheet's error"):
            inflows(path)


@pytest.mark.parametrize(
    ("text", "first", "lengths"),
    [
        ("month;A // 2024-01;1 // 2024-02;2", "2024-01-01", [31, 29]),
        ("Kuukausi;A // tammikuu 2024;1 // helmikuu 2024;2", "2024-01-01", [31, 29]),
        ("Jahr;Monat;A // 2024;1;1 // 2024;2;2", "2024-01-01", [31, 29]),
        ("date;A // 2024-01-31;1 // 2024-02-29;2", "2024-01-01", [31, 29]),
        (f"År;{MONTHS};Medel // 2024;1;2{';' * 11}1,5", "2024-01-01", [31, 29]),
        ("År;Uke;A // 2020;53;1 // 2021;1;2", "2020-12-28", [7, 7]),
        ("Vecka;A // 202401;1 // 202402;2", "2024-01-01", [7, 7]),
        ("period;A // 2024-W01;1 // 2024-W02;2", "2024-01-01", [7, 7]),
    ],
)
def test_means_of_weeks_and_months_hold_on_all_their_days(caplog, text, first, lengths):
    history = inflow_history(inflow_series(written(text), made.ZONE), made.ZONE)
    assert str(history.first_day) == first
    assert history.values[history.complete].ravel().tolist() == [1] * lengths[0] + [2] * lengths[1]
    assert "taken for all its days" in caplog.text


def test_means_of_other_periods_are_refused():
    with pytest.raises(InputError, match=r"10 days apart\. Give a mean for each day, week or month"):
        inflow_history(inflow_series(written("date;A // 2024-01-01;1 // 2024-01-11;2"), made.ZONE), made.ZONE)
