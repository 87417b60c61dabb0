"""Known series in random ordinary layouts are read exactly or refused by name, and never misread."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from forecast.readers.series import inflow_series, price_series
from forecast.readers.settings import Reading
from hydroplan.base import InputError
from tests import dialects, made

CASES = 150
RATE = 10.0  # crowns to a euro
# How many of each make one m³/s, or one EUR/MWh. None cannot be converted.
FLOW_UNITS = {
    "m³/s": 1,
    "l/s": 1000,
    "Mm3/døgn": 0.0864,
    "milj. m3/vrk": 0.0864,
    "Tsd. m³/h": 3.6,
    "l/s/km²": None,
}
PRICE_UNITS = {"EUR/MWh": 1, "SEK/MWh": RATE, "øre/kWh": RATE / 10, "snt/kWh": 0.1, "kEUR/MWh": None}
MISSING = ["", "-", "saknas", "Lücke", -999.0, -888.0, -999999.0, 9999999.0]
PARTS = [
    ("Year", "Month", "Day"),
    ("År", "Måned", "Dag"),
    ("Vuosi", "Kuukausi", "Päivä"),
    ("Jahr", "Monat", "Tag"),
]


def pick(random, choices):
    return list(choices)[random.integers(len(choices))]


def date_cells(days, random):
    if random.random() < 0.3:
        return list(pick(random, PARTS)), [[str(day.year), str(day.month), str(day.day)] for day in days]
    name = pick(random, ["Date", "Dato", "Datum", "Päivämäärä"])
    return [name], [[text] for text in days.strftime(pick(random, dialects.DATES))]


def time_cells(starts, step, random):
    """Starts or ends, the latter by the clock as it is after the period or as it was during it."""
    start, end = (times.tz_convert(made.ZONE) for times in (starts, starts + step))
    old_clock = start.tz_localize(None) + step
    ending, day = pick(random, ["End", "Sluttid", "Loppuaika", "Bis"]), pick(random, dialects.DATES)
    way = random.integers(7)
    if way == 0:
        return [ending], [[time.isoformat()] for time in end]
    if way in (1, 2):
        return [ending], [[text] for text in (end if way == 1 else old_clock).strftime(f"{day} %H:%M")]
    if way == 3:
        return ["Timestamp"], [[str(int(time.timestamp()))] for time in starts]
    if way == 4:
        return ["Tid"], [[text] for text in start.strftime(f"{day} %H:%M")]
    header, dates = date_cells(start, random)
    clocks = (
        start.strftime("%H:%M") if way == 5 else old_clock.strftime("%H:%M").str.replace("00:00", "24:00")
    )
    hour = pick(random, ["Hour", "Klokkeslett", "Klockslag", "Kellonaika", "Uhrzeit"])
    return [*header, hour], [[*cells, clock] for cells, clock in zip(dates, clocks, strict=True)]


def laid_out(header, times, name, values, unit, random):
    """A file with the unit in one of its places, and a missing value on the row that is NaN."""
    cells = [pick(random, MISSING) if np.isnan(value) else value for value in values.tolist()]
    body = [[*time, cell] for time, cell in zip(times, cells, strict=True)]
    header, above, below = [*header, name], [], []
    place = pick(random, ["header", "column", "title", "footnote", "json"])
    if place == "json":
        records = [dict(zip(header, row, strict=True)) for row in body]
        content = {
            "meta": {"count": len(body)},
            pick(random, ["data", "verdier"]): {"unit": unit, "rows": records},
        }
        return dialects.written(json.dumps(content), "data.json")
    if place == "header":
        header[-1] = f"{name} [{unit}]"
    elif place == "column":
        header, body = [*header, pick(random, ["Unit", "Enhet", "Yksikkö"])], [[*row, unit] for row in body]
    else:
        (above if place == "title" else below).append(
            [f"{pick(random, ['Values in', 'Alla värden i'])} {unit}"]
        )
    if random.random() < 0.3:
        body.append(
            [pick(random, ["Total", "Sum alle", "Yhteensä", "Mittelwert"]), *[""] * (len(times[0]) - 1), 1.5]
        )
    if random.random() < 0.1:
        above = [[f"Line {number} of the preamble"] for number in range(600)] + above
    if place == "title" and len(times[0]) == 1 and header[0] not in ("End", "Sluttid", "Loppuaika", "Bis"):
        header = header if random.random() < 0.7 else []
    return dialects.save_as_is([*above, header, *body, *below], random)


def with_a_gap(random, count):
    values = random.uniform(20, 900, count).round(2)
    values[random.integers(1, count - 1)] = np.nan
    return values


def flow_file(random):
    days = pd.date_range(pick(random, ["2023-12-20", "2024-02-15", "1951-06-01"]), periods=20)
    unit, values = pick(random, FLOW_UNITS), with_a_gap(random, len(days))
    path = laid_out(*date_cells(days, random), pick(random, ["Övre", "Tilsig", "Q"]), values, unit, random)
    return path, days, values, unit


def check_flows(random):
    path, days, values, unit = flow_file(random)
    read = inflow_series(path, made.ZONE).values
    assert list(read.index) == list(days)
    np.testing.assert_allclose(read.squeeze(), values / FLOW_UNITS[unit], rtol=1e-12)


def price_file(random):
    step = pd.Timedelta(pick(random, ["1h", "15min"]))
    first = pick(random, ["2024-03-30 21:00", "2024-10-26 21:00", "2023-12-31 20:00"])
    starts = pd.date_range(first, periods=30, freq=step, tz="UTC")
    unit, values = pick(random, PRICE_UNITS), with_a_gap(random, len(starts))
    name = pick(random, ["price", "Spotpris", "Hinta", "SE1"])
    path = laid_out(*time_cells(starts, step, random), name, values, unit, random)
    return path, starts, values, unit


def check_prices(random):
    path, starts, values, unit = price_file(random)
    read = price_series(path, made.ZONE, reading=Reading(exchange_rate=RATE)).values["price"]
    assert list(read.index) == list(starts)
    np.testing.assert_allclose(read, values / PRICE_UNITS[unit], rtol=1e-12)


def refusals(check, seeds):
    """The messages of those that were refused. A misreading fails."""
    messages = []
    for seed in seeds:
        try:
            check(np.random.default_rng(seed))
        except InputError as error:
            messages.append(f"{seed}: {error}")
        except Exception as error:
            error.add_note(f"seed {seed}, in {Path.cwd()}")
            raise
    return messages


@pytest.mark.slow
@pytest.mark.parametrize("check", [check_flows, check_prices])
def test_each_is_read_exactly_or_refused_by_name(check):
    messages = refusals(check, range(CASES))
    assert all(": data." in message for message in messages)
    # Refusing everything would pass too, so only the units that cannot be converted may be.
    assert [message for message in messages if "l/s/km" not in message and "keur" not in message] == []
