"""A plan leaves the river able to keep its limits after the end, and values its late water."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import hydroplan
from optimize.models.parts.water_value import CutWaterValue
from optimize.water_values.values import WaterValues
from tests import made, reference
from tests.simple import column, days, dispatch, plant, power, river, solve


def distant_lake(delay_min=600, max_volume=400):
    """A lake above a pond with a minimum flow."""
    given = made.small_river(max_volume=50_000, start_volume=30_000, discharge_delay_min=delay_min)
    given["plants"][0] |= {"prior_discharge_m3s": 20, "end_value_eur": 53}
    given["plants"][1] |= {"max_volume": max_volume, "start_volume": max_volume / 2, "min_flow_m3s": 15}
    given["plants"][1]["end_value_eur"] = 10
    return given


def two_days(step="1h"):
    """The first ends with prices at which the pond is worth emptying, and the lake is not."""
    times = pd.date_range("2026-01-15", "2026-01-17", freq=step, tz=made.ZONE, inclusive="left")
    price = np.where(times.hour < 14, 10.0, 31.0)
    return pd.DataFrame({"scenario": 0, "time": times, "price": price, "Övre": 5.0, "Nedre": 2.0})


def filed_values(given):
    cut = CutWaterValue.through_zero(np.array([53.0, 10.0]))
    return WaterValues.from_cuts("week_ahead", date(2026, 1, 15), hydroplan.River(**given), cut)


def next_day_can_keep_it(given, both, schedule):
    """By a separate model of both days, with hard limits, and the first day's volumes fixed."""
    program = reference.river_program(given, both, 48 / len(both), 0)[0]
    for name, own in schedule.groupby("plant"):
        for t, volume in enumerate(own["volume"]):
            program.bounds["volume", name, t] = volume - 1e-3, volume + 1e-3
    try:
        program.solve()
    except AssertionError:
        return False
    return True


@pytest.mark.parametrize(
    ("problem", "step", "delay_min", "max_volume", "value"),
    [
        ("schedule", "1h", 600, 400, "river"),
        ("schedule", "1h", 1650, 400, "file"),
        ("schedule", "15min", 135, 0, 35),
        ("dispatch", "1h", 600, 400, 35),
        pytest.param("day_ahead", "1h", 570, 40, "river", marks=pytest.mark.slow),
    ],
)
def test_the_next_morning_can_keep_its_minimum_flow(problem, step, delay_min, max_volume, value):
    given, both = distant_lake(delay_min, max_volume), two_days(step)
    keys = {"river": hydroplan.River(**given), "scenarios": both[: len(both) // 2], "workers": 1}
    keys["water_value"] = filed_values(given) if value == "file" else value
    plan = hydroplan.dispatch(**keys) if problem == "dispatch" else hydroplan.solve(**keys, problem=problem)
    assert plan.tables["violations"].empty
    assert next_day_can_keep_it(given, both, plan.tables["schedule"])


@pytest.mark.usefixtures("day_alone")
def test_it_could_not_after_a_plan_that_ends_with_its_day():
    given, both = distant_lake(), two_days()
    plan = hydroplan.dispatch(river=hydroplan.River(**given), scenarios=both[:24], water_value="river")
    assert not next_day_can_keep_it(given, both, plan.tables["schedule"])


def test_a_gate_too_small_for_the_flow_is_not_relied_on():
    given, day = distant_lake(), two_days()[:24].assign(Tarn=0.0)
    given["reservoirs"] = [{"name": "Tarn", "max_volume": 9000, "start_volume": 4000, "end_value_eur": 10}]
    given["gates"] = [{"name": "Sluice", "reservoir": "Tarn", "downstream": "Nedre", "max_flow_m3s": 0.5}]
    plan = solve(hydroplan.River(**given), day, problem="schedule", water_value="river")
    assert column(plan, "Nedre", "volume")[-1] + sum(column(plan, "Övre")[-10:]) >= 10 * (15 - 2 - 0.5)


def test_a_lake_keeps_a_week_of_its_minimum_flow_unless_that_is_sold():
    small = river(plant("A", volume=1000, start=600, min_flow_m3s=5))
    assert column(dispatch(small, [90] * 12, inflows={"A": 3}), "A", "volume")[-1] == pytest.approx(168 * 2)
    sold = dispatch(small, [90] * 12, [45] * 12, inflows={"A": 3})
    assert sold.delivered
    assert "min_flow at A may be broken after the plan's end" in sold.warnings[0]


def test_what_cannot_be_avoided_tomorrow_is_no_part_of_todays_profit():
    dry = river(plant("A", start=30, min_flow_m3s=5))
    result = solve(dry, days(dry, [[40] * 4, [50] * 4]), problem="schedule")
    assert result.vrp.estimate == pytest.approx(4 * 5 * (45 - 25))
    assert any("min_flow at A may be broken" in warning for warning in result.warnings)


def stopping(**limit):
    limits = [{"start": "2027-02-03T06:00", "end": "2027-02-03T12:00"} | limit]
    return river(plant("A", max_ramp_m3s_per_h=12, prior_discharge_m3s=60, limits=limits))


@pytest.mark.parametrize(("periods", "last"), [(6, [60, 60, 48, 36, 24, 12]), (4, [60, 60, 48, 36])])
def test_a_ramp_begins_in_time_for_a_stop_after_the_end(periods, last):
    out = stopping(available_mw=0)
    assert power(dispatch(out, [80] * periods)) == pytest.approx(last)
    assert power(solve(out, days(out, [80] * periods))) == pytest.approx(last)


def test_that_ramp_comes_before_the_sales():
    plan = dispatch(stopping(available_mw=0), [80] * 4, [60] * 4)
    assert power(plan) == pytest.approx([60, 60, 48, 36])
    assert "the limits just after the plan's end" in plan.tables["misses"]["cause"].iloc[-1]


def test_a_pond_keeps_the_water_that_ramping_down_will_take():
    plan = dispatch(river(plant("A", start=200, max_ramp_m3s_per_h=20, prior_discharge_m3s=60)), [30, 31, 99])
    assert (column(plan, "A")[-1], column(plan, "A", "volume")[-1]) == pytest.approx((60, 40 + 20))


def test_a_level_that_is_due_in_two_days_is_saved_for():
    limits = [{"first_day": "02-05", "last_day": "03-01", "min_volume": 900}]
    plan = dispatch(river(plant("A", volume=2000, start=1000, limits=limits)), [90] * 24, inflows={"A": 4})
    assert column(plan, "A", "volume")[-1] == pytest.approx(900 - 25 * 4)


@pytest.mark.parametrize("ponds", [1, 2])
def test_late_water_earns_what_it_is_worth_beyond_a_small_pond(ponds):
    """Sent in the peak, an HE earns 50 now and 40 in the last lake, which is more than its 80 at the top."""
    names = [*"BC"[:ponds], "Lake"]
    chain = [
        plant(name, 5, 0.05, 8, downstream=below, end_value_eur=42 - n, discharge_delay_min=10 * n)
        for n, (name, below) in enumerate(zip(names, names[1:], strict=False))  # noqa: RUF007
    ]
    top = plant("A", downstream="B", discharge_delay_min=240, end_value_eur=80)
    whole = river(top, *chain, plant("Lake", end_value_eur=40))
    plan = dispatch(whole, [5, 5, 50, 50, 50, 50], water_value="river")
    assert column(plan, "A") == [0, 0, 60, 60, 60, 60]
    result = solve(whole, days(whole, [5, 5, 50, 50, 50, 50]), problem="schedule", water_value="river")
    assert result.vrp.estimate == pytest.approx(plan.profit)


@pytest.mark.extended
def test_no_bidder_breaks_a_minimum_flow_or_a_ramp_in_a_backtest():
    prices, given = made.price_history(days=460), distant_lake()
    out = {"first_day": "2025-03-12", "last_day": "2025-03-12", "available_mw": 8}
    given["plants"][1] |= {"max_ramp_m3s_per_h": 10, "prior_discharge_m3s": 15, "limits": [out]}
    model = hydroplan.train("model=naive", "until=2025-03-01", prices=prices)
    keys = {"river": hydroplan.River(**given), "prices": prices, "price_model": model, "water_value": 35}
    quick = "start=2025-03-10", "days=4", "n=8", "workers=1", "problem.blocks=false", "inflow_model=constant"
    assert not hydroplan.backtest(*quick, **keys).tables["days"]["violation_penalty"].any()
