"""Limits between clock times and on single units, against answers that are worked out by hand."""

from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.series.calendar import DAY, HOUR, QUARTER, Calendar
from hydroplan import DatedLimit, InputError, River
from hydroplan.inputs.plausibility import check_lapsed_limits
from optimize.models.parts.water_value import CutWaterValue
from optimize.water_values.values import WaterValues, read_water_values
from optimize.watercourse.limits import tightest
from optimize.watercourse.physics import available_mw
from tests import made
from tests.dialects import workbook, written

TODAY = date(2026, 1, 15)
TWINS = [made.unit(name, [(4, 4), (10, 10)], 0) for name in ("G1", "G2")]
G1_OUT = {"start": "2026-01-15 01:00", "end": "2026-01-15 03:00", "unit": "G1"}
PUMP = {"name": "Lift", "reservoir": "sea", "upstream": "Lake"}


def lake(*limits, **plant):
    """Two units of 4 to 10 MW, at 1 MW per m³/s, with water to spare."""
    return River(**made.unit_river(**{"units": TWINS, "limits": limits} | plant))


def pumped(*limits, reversible="G1", **pump):
    segments = [{"discharge_m3s": 8, "mw_per_m3s": 1.25}]
    return lake(*limits).changed(pumps=[PUMP | {"segments": segments, "reversible": reversible} | pump])


def during(start, end, **keys):
    return {"start": f"2026-01-15 {start}", "end": f"2026-01-15 {end}", **keys}


def hours(periods=4, step=HOUR, day="2026-01-15"):
    return Calendar(pd.Timestamp(day, tz=made.ZONE), step, periods)


def prices(calendar, price=50.0):
    return pd.DataFrame({"scenario": 0, "time": calendar.times, "price": price, "Lake": 0.0})


def dispatched(river, calendar=None, price=50.0, **keys):
    """Each unit's MW."""
    day = prices(calendar or hours(), price)
    units = hydroplan.dispatch(river=river, scenarios=day, water_value=20, workers=1, **keys).tables["units"]
    return {name: pytest.approx(rows["power_mw"].tolist(), abs=2e-3) for name, rows in units.groupby("unit")}


@pytest.mark.parametrize(
    ("step", "first", "after"), [(HOUR, 1, 3), (QUARTER, 5, 9)], ids=["by the hour", "by the quarter"]
)
def test_a_limit_holds_in_every_period_that_it_touches(step, first, after):
    calendar = hours(4 * HOUR // step, step)
    power = dispatched(lake(during("01:20", "02:15", unit="G1")), calendar)
    assert power["G1"] == [0 if first <= t < after else 10 for t in range(calendar.periods)]
    assert power["G2"] == [10] * calendar.periods


@pytest.mark.parametrize(
    ("start", "end", "out"),
    [
        ("2026-03-29 01:00", "2026-03-29 04:00", [1, 2]),
        ("2026-10-25 01:00", "2026-10-25 03:00", [1, 2, 3]),
        ("2026-10-25 02:00+01:00", "2026-10-25 04:00", [3, 4]),
        ("2026-10-25T00:00Z", "2026-10-25T01:00Z", [2]),
    ],
)
def test_when_the_clock_changes(start, end, out):
    river = lake(
        {"start": start, "end": end, "available_mw": 0}, units=(), capacity_mw=9, max_discharge_m3s=9
    )
    assert dispatched(river, hours(6, day=start[:10]))["Lake"] == [0 if t in out else 9 for t in range(6)]


def test_a_long_period_averages_its_hours():
    river = lake(
        during("06:30", "12:00", unit="G1"), during("10:00", "14:00", available_mw=4, min_flow_m3s=3)
    )
    days = hours(2, DAY)
    assert available_mw(river, days)[0] == pytest.approx([(16 * 20 + 4 * 10 + 4 * 4) / 24, 20])
    assert river.machines[0].available_mw(days) == pytest.approx([7.5, 10])
    assert river.machines[1].available_mw(days).tolist() == [10, 10]
    assert tightest(river.waterways[0], "min_flow_m3s", days).mean(axis=1).tolist() == [0.5, 0]


def test_a_units_limit_is_not_the_plants():
    river = lake(G1_OUT, during("02:00", "04:00", unit="G2", available_mw=6))
    assert tightest(river.waterways[0], "available_mw", hours()).min() == 20
    assert available_mw(river, hours())[0].tolist() == [20, 10, 6, 16]
    assert dispatched(river) == {"G1": [10, 0, 0, 10], "G2": [10, 10, 6, 6]}
    assert len(set(river.limits_in_force(hours(6)))) == 4


def test_a_unit_with_less_than_its_least_power_is_out():
    river = lake(G1_OUT | {"available_mw": 3})
    assert dispatched(river)["G1"] == river.machines[0].available_mw(hours()).tolist() == [10, 0, 0, 10]


def test_the_second_twin_runs_alone_on_a_shared_penstock():
    level = {"level_curve": [{"volume": volume, "level_m": 100} for volume in (0, 1000)], "tailwater_m": 0}
    units = [unit | {"penstock": "Pipe"} for unit in TWINS]
    pipe = {"units": units, "penstocks": [{"name": "Pipe", "loss_factor": 0.01}], **level}
    river = lake(G1_OUT, during("02:00", "03:00", unit="G2", available_mw=7), **pipe)
    # The pipe loses 4 m of the 100 at 20 m³/s, and 1 m at 10.
    assert dispatched(river) == {"G1": [9.6, 0, 0, 9.6], "G2": [9.6, 9.9, 7, 9.6]}
    assert available_mw(river, hours())[0] == pytest.approx([19.2, 9.9, 7, 19.2])


def test_the_segments_lose_those_of_the_unit_that_is_out():
    units = [made.unit("G1", [(4, 4), (10, 10)], 0), made.unit("G2", [(4, 2), (10, 5)], 0)]
    river = lake(G1_OUT, during("02:00", "04:00", unit="G2", available_mw=3), units=units)
    assert river.segment_limits_m3s(hours()).tolist() == [[10, 0, 0, 10], [10, 10, 6, 6]]


@pytest.mark.parametrize("fixed_speed", [False, True])
@pytest.mark.parametrize(
    ("limits", "reversible", "stops"),
    [
        ([G1_OUT], "G1", True),
        ([G1_OUT], "G2", False),
        ([G1_OUT | {"available_mw": 5}], "G1", False),
        ([G1_OUT, G1_OUT | {"unit": "G2"}], "Lake", True),
        ([G1_OUT], "Lake", False),
    ],
)
def test_a_pump_stops_with_its_turbine(limits, reversible, stops, fixed_speed):
    river = pumped(*limits, reversible=reversible, fixed_speed=fixed_speed)
    assert dispatched(river, price=1.0)["Lift"] == ([-10, 0, 0, -10] if stops else [-10] * 4)


def test_bids_offer_only_what_is_available():
    river, day = pumped(G1_OUT, during("02:00", "04:00", unit="G2", available_mw=6)), prices(hours())
    both = pd.concat([day.assign(price=90.0), day.assign(scenario=1, price=1.0)])
    result = hydroplan.solve(river=river, scenarios=both, water_value=20, market={"fee": 0}, workers=1)
    assert result.vrp.estimate == pytest.approx((70 * (20 + 10 + 6 + 16) + 2 * (8 * 20 - 10)) / 2)
    offered = result.tables["curve_orders"].groupby("time")["volume_mw"]
    assert (offered.max() <= [20, 10, 6, 16]).all()
    assert (offered.min() >= [-10, 0, 0, -10]).all()


def test_water_is_worth_less_while_the_best_unit_is_out():
    units = [made.unit("G1", [(4, 4), (10, 10)], 0), made.unit("G2", [(4, 2), (10, 5)], 0)]
    future = prices(hours(8 * 24))

    def worth(*limits):
        method = {"name": "ldr", "closing_value": 0, "discount_rate": 0, "covariance": "independent"}
        keys = {"scenarios": future, "method": method, "workers": 1}
        return hydroplan.water_value(river=lake(*limits, units=units), **keys).marginal_eur_mwh["Lake"]

    # The 500 HE are too few for either unit, so the last of them goes through the best that there is.
    assert worth() == pytest.approx(50)
    assert worth(G1_OUT | {"end": "2026-01-22 12:00"}) == pytest.approx(25)


@pytest.mark.slow
def test_every_strategy_of_a_backtest_keeps_an_outage():
    history = made.price_history(days=460) + 100
    model = hydroplan.train("model=naive", "until=2025-03-01", prices=history)
    # The night is an hour short.
    river = lake({"start": "2025-03-29 22:00", "end": "2025-03-30 04:00", "unit": "G1"}, start_volume=990)
    keys = {"prices": history, "price_model": model, "inflow_model": "constant", "water_value": 1}
    quick = "start=2025-03-29", "days=2", "n=4", "workers=1", "problem.blocks=false"
    tables = hydroplan.backtest(*quick, river=river, **keys).tables
    for name, column in (("schedule", "power_mw"), ("trades", "sold_mw")):
        for _, rows in tables[name].groupby("strategy"):
            assert rows[column].tolist() == pytest.approx([20] * 22 + [10] * 5 + [20] * 20)


def test_a_derated_unit_keeps_its_limit_under_a_falling_head():
    river = lake(during("00:00", "03:00", unit="G1", available_mw=7), start_volume=400, **made.HEADS)
    assert dispatched(river, hours(3))["G1"] == [7, 7, 7]


def test_sdp_refuses_a_units_outage():
    with pytest.raises(InputError, match="sdp cannot keep a limit on unit 'G1'"):
        hydroplan.water_value(river=lake(G1_OUT), scenarios=prices(hours(8 * 24)), method="sdp", workers=1)


def filed_for(river):
    return WaterValues.from_cuts("week_ahead", TODAY, river, CutWaterValue(np.zeros(1), np.array([[20.0]])))


def twins(discharge_m3s, power_mw):
    return [made.unit(name, [(4, 3.5), (discharge_m3s, power_mw)], 5) for name in ("G1", "G2")]


@pytest.mark.parametrize(
    "river",
    [
        lake(G1_OUT, during("01:00", "02:00", min_flow_m3s=1)),
        lake({"first_day": "01-15", "last_day": "01-16", "available_mw": 3}),
        lake(units=twins(11, 12), qualified_mw={"fcr_n": 2}, spill="controlled"),
        lake(units=(), capacity_mw=20, max_discharge_m3s=20),
    ],
)
def test_a_water_value_file_still_fits(river, caplog):
    assert filed_for(lake()).for_use(river, TODAY, "w.json").slopes.tolist() == [[20]]
    assert not caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"units": twins(10, 11.5)}, "gave 1 MW per m³/s at best, and now 1.15, over 10% off"),
        ({"units": TWINS[:1]}, "gave 20 MW, and now 10, over 25% off"),
        ({"inflow_from": {"Lake": 2}}, "differs in its inflow_from"),
        ({"min_flow_m3s": 2}, "had no min_flow_m3s, and now has 2.0"),
    ],
)
def test_a_water_value_file_no_longer_fits(changes, message):
    with pytest.raises(InputError, match=f"another river: plant 'Lake' {message}. Make one"):
        filed_for(lake()).for_use(lake(**changes), TODAY, "w.json")


def test_only_a_permits_limits_get_warnings(caplog):
    days = {"first_day": "2026-01-01", "last_day": "2026-01-02"}
    check_lapsed_limits(lake(G1_OUT, days | {"available_mw": 3}), date(2026, 2, 1), "river.yaml")
    assert not caplog.text
    filed_for(lake()).for_use(lake(days | {"min_flow_m3s": 1}), TODAY, "w.json")
    assert "other dated limits" in caplog.text


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("2026-01-15T8:00:00", "2026-01-15 08:00"),
        ("2026-01-15 08.30", "2026-01-15 08:30"),
        ("2026-01-15 24:00", "2026-01-16 00:00"),
        ("2026-01-15 08:00:00 +1", "2026-01-15 08:00+01:00"),
        (date(2026, 1, 15), "2026-01-15 00:00"),
        (datetime(2026, 1, 15, 8, tzinfo=UTC), "2026-01-15 08:00+00:00"),
        (pd.Timestamp("2026-07-15 08:00", tz=made.ZONE), "2026-07-15 08:00+02:00"),
    ],
)
def test_the_spellings_of_a_time(given, kept):
    assert DatedLimit(start=given, end="2027-01-01 00:00", available_mw=0).start == kept


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unit": "G3"}, "plant 'Lake': limits, entry 1: there is no unit 'G3'"),
        ({"min_flow_m3s": 1}, "a unit takes only available_mw"),
        ({"available_mw": 11}, "above the max_mw 10 of unit 'G1'"),
        ({"end": None}, "the key 'end' is missing"),
        ({"end": None, "last_day": "2026-01-16"}, "give either first_day and last_day, or start and end"),
        ({"first_day": "2026-01-15 08:00"}, "For clock times, give start and end"),
        ({"end": "2026-01-16"}, "2026-01-16 24:00 to include it"),
        ({"end": "2026-01-15 00:00Z"}, "is not after start"),
        ({"end": "01/02/2026 08:00"}, "is not a time"),
        ({"end": "2026-01-15 24:30"}, "is not a time"),
        ({"end": "2026-03-29 02:30"}, "entry 1: end 2026-03-29 02:30 does not exist in Europe/Stockholm"),
        ({"end": "2026-10-25 02:30"}, r"Write 2026-10-25 02:30\+02:00 for the first, or .*02:30\+01:00"),
    ],
)
def test_a_bad_limit(changes, message):
    path = made.write_river(".", made.unit_river(units=TWINS, limits=[G1_OUT | changes]))
    with pytest.raises(InputError, match=message):
        River.load(path)


def test_only_a_plant_with_units_has_a_units_limit():
    with pytest.raises(InputError, match="a pump has no units"):
        pumped(limits=[G1_OUT])
    with pytest.raises(InputError, match="The plant has no units"):
        lake(G1_OUT, units=(), capacity_mw=9, max_discharge_m3s=9)


def test_files_keep_the_limits():
    river = lake(G1_OUT, during("08:00+02:00", "09:00:30", min_volume=5))
    river.save("river.yaml")
    assert River.load("river.yaml") == river
    content = filed_for(river).model_dump_json(exclude_defaults=True)
    assert read_water_values(written('{"format": 1,' + content[1:], "w.json")).river == river


def test_the_report_names_the_unit():
    dispatched(lake(G1_OUT), out="run")
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "Lake, unit G1" in page
    assert "2026-01-15 01:00 to 2026-01-15 03:00, once" in page


def booked(*limits):
    points = [f"point_{number}_{key}" for number in (1, 2) for key in ("discharge_m3s", "power_mw")]
    plants = [
        ["timezone", made.ZONE],
        ["spill", "controlled"],
        ["name", "max_volume (HE)", "start_volume", "spill"],
        ["Lake", 1000, 500, "Overflow"],
    ]
    units = [["plant", "unit", "min_mw", "max_mw", *points]]
    units += [["Lake", name, 4, 10, 4, 4, 10, 10] for name in ("G1", 2)]
    return River.load(workbook("river.xlsx", plants=plants, units=units, limits=limits))


def test_a_workbook_has_clock_times_units_and_spill():
    river = booked(
        ["part", "start", "end", "unit", "available_mw"],
        ["Lake", datetime(2026, 1, 15), datetime(2026, 1, 15, 2), 2, 6],
        [],
        ["Lake", "2026-01-15 02:00Z", datetime(2026, 1, 16), "G1"],
    )
    assert available_mw(river, hours(25))[0].tolist() == [16, 16, 20, *[10] * 21, 20]
    assert (river.spill, river.overflowing) == ("controlled", [0])


@pytest.mark.parametrize(
    ("above", "start", "message"),
    [
        (
            [["part", "start", "end", "unit"]],
            date(2026, 1, 15),
            "row 2, column 'end'.*may or may not include",
        ),
        ([["part", "start (UTC)", "end", "unit"]], "2026-01-15 08:00", "its header also says UTC"),
        ([["All times in UTC"], ["part", "start", "end", "unit"]], "2026-01-15 08:00", "speaks of UTC"),
    ],
)
def test_a_workbooks_times_are_not_guessed_at(above, start, message):
    with pytest.raises(InputError, match=message):
        booked(*above, ["Lake", start, date(2026, 1, 17), "G1"])
