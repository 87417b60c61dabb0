"""Trades and awards, read as intervals. The reference adds up the trades quarter by quarter."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroplan
from forecast.readers.settings import Reading
from forecast.series.calendar import QUARTER, Calendar
from hydroplan import InputError
from optimize.market.position import read_position
from optimize.reserve_products import PRODUCT_NAMES
from tests import dialects
from tests.dialects import written
from tests.made import ZONE

SAMPLES = Path(__file__).parents[1] / "samples/positions"
DAY = "2027-01-15"


def quarters_of(day):
    return Calendar.for_days(pd.Timestamp(day).date(), 1, QUARTER, ZONE)


def held(given, day=DAY, **reading):
    """By product, the MW in each quarter."""
    path = written(given.replace("@", day)) if isinstance(given, str) else given
    mw = read_position(path, "reserves", ZONE, Reading(**reading)).position.reserves_mw(quarters_of(day))
    return {name: row.tolist() for name, row in zip(PRODUCT_NAMES, mw, strict=True) if row.any()}


def sold(given, day=DAY, **reading):
    path = written(given.replace("@", day)) if isinstance(given, str) else given
    position = read_position(path, "sold", ZONE, Reading(**reading)).position
    return np.nan_to_num(position.sold_mw(quarters_of(day))).tolist()


def during(*trades):
    """Of trades from one hour to another."""
    return [sum(mw for start, end, mw in trades if start <= quarter / 4 < end) for quarter in range(96)]


def planned(**keys):
    return hydroplan.dispatch(
        river=SAMPLES / "river.yaml", scenarios=SAMPLES / "day.csv", water_value=30, **keys
    )


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["hourly_fcr", "quarterly_mfrr"], {"fcr_n": during((0, 24, 20)), "mfrr_up": during((0, 24, 10))}),
        (["clock_ranges"], {"mfrr_up": during((0, 12, 20))}),
        (["start_and_end"], {"mfrr_up": during((8, 20, 20))}),
        (["two_equal_bids"], {"mfrr_up": during((7, 8, 20), (8, 9, 10))}),
    ],
)
def test_the_samples_reserves_are_held_by_the_plan(names, expected):
    table = planned(reserves=[SAMPLES / f"{name}.csv" for name in names]).tables["unit_reserves"]
    by_quarter = table.groupby(["product", "time"])["volume_mw"].sum().unstack(0)
    assert by_quarter.reindex(quarters_of(DAY).times).fillna(0).round(4).to_dict("list") == expected


def test_the_samples_purchases_are_netted_and_its_blanks_refused():
    assert planned(sold=SAMPLES / "sold_bought_col.csv").tables["trades"]["power_mw"].round(4).eq(30).all()
    with pytest.raises(
        InputError, match=r"line \d+, column 'sold_mw': an empty cell does not say what is sold"
    ):
        planned(sold=SAMPLES / "sold_blank_tail.csv")
    with pytest.raises(InputError, match="line 2, column 'volume_mw': '#N/A'"):
        planned(reserves=SAMPLES / "not_a_number.csv")


def test_nothing_is_delivered_between_trades_and_the_keys_fit_one_file_of_a_run():
    first = written(f"from;to;x;y // {DAY} 04:00;{DAY} 08:00;30;1 // {DAY} 20:00;{DAY} 24:00;40;1", "a.csv")
    result = planned(sold=first, read={"value_column": "x"})
    assert result.tables["trades"]["power_mw"].round(4).tolist() == during((4, 8, 30), (20, 24, 40))
    with pytest.raises(InputError, match="no column 'c'"):
        planned(sold=first, read={"value_column": "c"})
    with pytest.raises(InputError, match="fits the files of both sold= and scenarios="):
        planned(sold=first, read={"value_column": 4})


@pytest.mark.parametrize(
    "text",
    [
        "time,fcr_n,mfrr_down // @T06:00+01:00,1.5, // @T07:00+01:00,2,10",
        "Tid;FCR-N (MW);mFRR ned (MW) // @ 06:00;1,5;- // @ 07:00;2;10",
        "product,time,volume_mw // fcr_n,@T05:00Z,1.5 // fcr_n,@T06:00Z,2 // mfrr_down,@T06:00Z,10",
        "date,from,to,product,direction,mw,price // @,6,8,FCR-N,,1.5,9 // "
        "@,7,8,FCR-N,,0.5,9 // @,7,8,mFRR,down,10,9",
        "MTU,fcr_n,mfrr_down // @ 06:00 - @ 07:00,1.5,0 // @ 07:00 - @ 08:00,2,10",
        "time,fcr_n,mfrr_down // @ 06:00-08:00,1.5,0 // @ 07:00-08:00,0.5,10",
        "start date,start time,end date,end time,fcr_n,mfrr_down // "
        "@,06:00,@,08:00,1.5,0 // @,07:00,@,08:00,0.5,10",
        "date,hour ending,fcr_n,mfrr_down // @,7,1.5,0 // @,8,2,10",
        "date,period,fcr_n,mfrr_down // "
        + " // ".join(f"@,{n},{1.5 if n < 29 else 2},{10 * (n > 28)}" for n in range(25, 33)),
    ],
)
def test_layouts_of_awards(text):
    assert held(text) == {"fcr_n": during((6, 7, 1.5), (7, 8, 2)), "mfrr_down": during((7, 8, 10))}


@pytest.mark.parametrize(
    "text",
    [
        "time,sold_mw // @ 06:00,50 // @ 07:00,-20",
        "time,sold_mw,bought_mw,price // @ 06:00,50,,9 // @ 07:00,,20,9",
        "time,sold_mw,bought_mw // @ 06:00,50, // @ 07:00,-20, // @ 08:00,0,",
        "time,type,mw // @ 06:00,S,50 // @ 07:00,B,20",
        "time,start,end,mw // 2027-01-14 12:00,@ 06:00,@ 07:00,50 // 2027-01-14 13:00,@ 07:00,@ 08:00,-20",
        "time,MW // @ 06:00,50 // @ 07:00,-20",
        "start,end,side,volume (MW) // @ 06:00,@ 08:00,Sell,50 // @ 07:00,@ 08:00,Buy,70",
        "start,end,sold (MWh) // @ 06:00,@ 08:00,100 // @ 07:00,@ 07:15,-17.5 // @ 07:15,@ 08:00,-52.5",
    ],
)
def test_layouts_of_sales(text):
    assert sold(text) == during((6, 7, 50), (7, 8, -20))


@pytest.mark.parametrize(
    ("read", "header", "cells", "message"),
    [
        (held, "fcr_n,fcr_d", "1,2", "is of 'fcr_d', no reserve product"),
        (held, "fcr_n,mffr_up", "1,2", "is of 'mffr_up', no reserve product"),
        (held, "product,mw", "ffr,2", "line 2.*'ffr', no reserve product. Use fcr_n"),
        (held, "fcr_n,mfrr_down", "1,-2", "negative"),
        (held, "fcr_n,mfrr_down", "1,ten", "'ten'"),
        (held, "fcr_n,mfrr_down", "1,#N/A", "does not say what is sold"),
        (held, "fcr_n (kW)", "1000", "in MW"),
        (held, "fcr_n,FCR-N (MW)", "1,2", "unclear which column"),
        (held, "fcr_n,fcr_n_bought_mw", "20,230", "not what you have sold"),
        (held, "mFRR Upp Pris (EUR/MW),mFRR Upp Volym (MW)", "20,230", "not what you have sold"),
        (held, "product,mw,status", "fcr_n,2,Rejected", "'Rejected' is not sold"),
        (sold, "power_mw", "5", r"unclear.*power_mw.*read\.value_column="),
        (sold, "sold_mw,intraday_mw", "5,1", "unclear"),
        (sold, "accepted,volume_mw", "1,5", "unclear"),
        (sold, "side,mw", "buy,-5", "negative"),
        (sold, "side,mw", "x,5", "neither buy nor sell"),
        (sold, "sold_mw,bought_mw", "5,-5", "negative"),
        (sold, "sold_mw,bought_mw", ",0", "does not say what is sold"),
        (sold, "sold_mw", "-999", "does not say what is sold"),
        (sold, "product,mw", "fcr_n,5", "reserves="),
    ],
)
def test_what_may_not_be_sold_is_refused(read, header, cells, message):
    with pytest.raises(InputError, match=message):
        read(f"time,{header} // @T06:00Z,{cells} // @T07:00Z,{cells}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "time,fcr_n,mfrr_up // @ 06:00,1,1 // @ 07:00,,1 // @ 08:00,1,1",
            "line 3, column 'fcr_n': an empty",
        ),
        ("time,fcr_n // @ 06:00,1 // @ 07:00,", "line 3, column 'fcr_n': an empty"),
        ("time,fcr_n // @ 00:00,1 // @ 04:00,1 // @ 08:00,1", "as long as the rows are apart"),
        (
            "time,product,mw // @ 06:00,fcr_n,1 // @ 07:00,fcr_n,1 // @ 06:15,mfrr_up,1",
            "or a quarter as other",
        ),
        ("time,product,price,mw // @ 06:00,fcr_n,5,1 // @ 06:00,fcr_n,9,2", "an offer's curve"),
        ("date,fcr_n // @,1", "whole day"),
        ("time,hours,product,mw // @ 08:00,4,fcr_n,5", "'hours'.*may tell the row's period"),
        ("time,product,mw,resolution // @ 08:00,mfrr_up,5,PT15M", "may tell the row's period"),
        ("time,last,fcr_n // @ 08:00,@ 10:00,5", "may tell the row's period"),
        ("time,fcr_n // @ 06:00,1 // @ 07:00,1 // @ 08:00,1 // @ 08:15,1", "or a quarter as other"),
        ("date,period,fcr_n // @,5,1 // @,23,1", "hours or quarters"),
        ("start,end,fcr_n // @ 08:00,@ 07:00,1", "does not end after its start"),
        ("start,end,fcr_n // @ 08:00,@ 08:59,1", "does not end on a quarter"),
        ("start,end,fcr_n // @ 08:00,@ 09:00,1 // @ 09:00,,1", "line 3"),
        ("start,end,fcr_n // @ 08:00,,1 // @ 09:00,,1 // @ 10:00,@ 14:00,1", "line 2"),
        ("start,end,fcr_n // @,2027-01-16,1", "no time of day"),
        ("time,area,fcr_n // @ 06:00,SE1,1 // @ 06:00,SE2,1", "rows for SE1, SE2"),
        ("time,fcr_n // 2026-10-25 02:00,1", "the clock doubles"),
    ],
)
def test_doubtful_rows_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        held(text)


def test_a_purchase_does_not_hide_a_blank_sale():
    with pytest.raises(InputError, match="line 3, column 'sold_mw': an empty cell"):
        sold("time,sold_mw,bought_mw // @ 06:00,50,20 // @ 07:00,,20")


def spelled_span(way, start, end, number, spelling):
    """The header and the cells that give a trade's period."""
    day = start.strftime(spelling)
    return [
        (["start", "end"], [start.isoformat(), end.isoformat()]),
        (
            ["From (UTC)", "To (UTC)"],
            [time.tz_convert("UTC").strftime(f"{spelling} %H:%M") for time in (start, end)],
        ),
        (["Start", "Slutt"], [f"{day} {start:%H:%M}", end.strftime(f"{spelling} %H:%M")]),
        (["Date", "Time"], [day, f"{start:%H:%M}-{end:%H:%M}"]),
        (["Delivery"], [f"{day} {start:%H:%M} - {end:%H:%M}"]),
        (["Dato", "Fra", "Til"], [day, f"{start:%H:%M}", f"{end:%H:%M}".replace("00:00", "24:00")]),
        (["Date", "Quarter"], [day, str(number)]),
    ][way]


def random_trades(random, day):
    """A file of them as people save it, and the reference."""
    edges, way = quarters_of(day).edges, random.integers(7)
    spelling, expected, rows = str(random.choice(dialects.DATES)), {}, []
    for _ in range(random.integers(1, 12)):
        first = random.integers(len(edges) - 1)
        last = first + 1 if way == 6 else random.integers(first + 1, len(edges))
        # Without an offset, the clock does not tell the two passes of the doubled hour apart.
        if day == "2026-10-25" and way in range(2, 6) and {first, last} & set(range(8, 17)):
            continue
        product, mw = str(random.choice(PRODUCT_NAMES)), float(random.integers(1, 4000)) / 4
        expected.setdefault(product, np.zeros(len(edges) - 1))[first:last] += mw
        header, cells = spelled_span(way, edges[first], edges[last], first + 1, spelling)
        rows.append([*cells, product.upper().replace("_", " "), mw])
    if not rows:
        return random_trades(random, day)
    return dialects.save([[*header, "Product", "Volume (MW)"], *rows], random), expected


@pytest.mark.slow
@settings(max_examples=200)
@given(st.integers(0, 2**32), st.sampled_from([DAY, "2026-03-29", "2026-10-25"]))
def test_random_trades_saved_as_people_do_add_up(seed, day):
    path, expected = random_trades(np.random.default_rng(seed), day)
    assert held(path, day) == {name: mw.tolist() for name, mw in expected.items()}


@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize("spelling", ["{start:%Y-%m-%d %H:%M}", "{start:%Y-%m-%d %H:%M} - {end:%H:%M}"])
@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
def test_a_whole_day_by_the_clock_passes_its_change(day, spelling, step):
    calendar = quarters_of(day)
    edges = pd.date_range(calendar.start, calendar.end, freq=step)
    rows = [f"{spelling.format(start=start, end=edges[n])},{n}" for n, start in enumerate(edges[:-1], 1)]
    expected = np.arange(1, len(edges)).repeat(calendar.periods // len(rows))
    assert sold(" // ".join(["time,sold_mw", *rows]), day) == expected.tolist()


@pytest.mark.parametrize(("key", "name"), [("sold", "sold_bought_col"), ("reserves", "clock_ranges")])
def test_what_convert_writes_reads_the_same(key, name):
    read = sold if key == "sold" else held
    hydroplan.convert(**{key: SAMPLES / f"{name}.csv"}, out="tidy")
    assert read(Path("tidy/series.csv")) == read(SAMPLES / f"{name}.csv")
