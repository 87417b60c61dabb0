"""A plan leaves water near enough to keep the minimum flows after it."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import hydroplan
from optimize.models.parts import CutWaterValue
from optimize.water_values.values import WaterValues
from tests import made, reference


def distant_lake(delay_min=600, max_volume=400):
    """A lake above a pond with a minimum flow."""
    river = made.small_river(max_volume=50_000, start_volume=30_000, discharge_delay_min=delay_min)
    river["plants"][0]["prior_discharge_m3s"] = 20
    river["plants"][1] |= {"max_volume": max_volume, "start_volume": max_volume / 2, "min_flow_m3s": 15}
    return river


def two_days(step="1h"):
    """The first ends with prices at which the pond is worth emptying, and the lake is not."""
    times = pd.date_range("2026-01-15", "2026-01-17", freq=step, tz=made.ZONE, inclusive="left")
    price = np.where(times.hour < 14, 10.0, 26.0)
    return pd.DataFrame({"scenario": 0, "time": times, "price": price, "Övre": 5.0, "Nedre": 2.0})


def computed_values(river):
    typed = hydroplan.River(**river)
    slopes = np.array([[20 if name == "Nedre" else 40 for name in typed.names]]) * typed.energy_mwh_per_he()
    return WaterValues.from_cuts("week_ahead", date(2026, 1, 15), typed, CutWaterValue(np.zeros(1), slopes))


def next_day_can_keep_it(river, days, schedule):
    """By a separate model of both days, with hard limits, and the first day's releases fixed."""
    hours = 48 / len(days)
    program = reference.river_program(river, days, hours, 0)[0]
    for name, own in schedule.groupby("plant"):
        for t, volume in enumerate(own["volume"]):
            program.bounds["volume", name, t] = volume - 1e-3, volume + 1e-3
    try:
        program.solve()
    except AssertionError:
        return False
    return True


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "step", "delay_min", "max_volume"),
    [
        ("schedule", "1h", 600, 400),
        ("schedule", "1h", 1650, 400),
        ("schedule", "15min", 135, 0),
        ("day_ahead", "1h", 570, 40),
    ],
)
def test_computed_values_leave_the_next_morning_its_minimum_flow(solve, problem, step, delay_min, max_volume):
    river, days = distant_lake(delay_min, max_volume), two_days(step)
    plan = solve(river, days[: len(days) // 2], f"problem={problem}", water_value=computed_values(river))
    assert plan.tables["violations"].empty
    assert next_day_can_keep_it(river, days, plan.tables["schedule"])


def test_a_stated_value_is_taken_as_it_is_with_a_warning(solve, caplog):
    river, days = distant_lake(), two_days()
    for plant, value in zip(river["plants"], computed_values(river).cuts[0].slopes, strict=True):
        plant["end_value_eur"] = value
    plan = solve(river, days[:24], "problem=schedule", water_value="river")
    assert not next_day_can_keep_it(river, days, plan.tables["schedule"])
    # Ten hours of 15 m³/s, less the local 2.
    assert "Nedre would lack about 130 HE" in caplog.text


def test_dispatch_keeps_it_too():
    river, days = distant_lake(), two_days()
    keys = {
        "river": made.write_river(".", river),
        "scenarios": days[:24],
        "water_value": computed_values(river),
    }
    assert next_day_can_keep_it(river, days, hydroplan.dispatch(**keys).tables["schedule"])


@pytest.mark.slow
def test_no_bidder_breaks_it_in_a_backtest_even_at_a_stated_value():
    prices = made.price_history(days=460)
    model = hydroplan.train("model=naive", "until=2025-03-01", prices=prices)
    keys = {"river": made.write_river(".", distant_lake()), "prices": prices, "price_model": model}
    quick = (
        "start=2025-03-10",
        "days=4",
        "n=8",
        "workers=1",
        "problem.blocks=false",
        "inflow_model=constant",
    )
    days = hydroplan.backtest(*quick, water_value=48, **keys).tables["days"]
    assert not days["violation_penalty"].any()


def test_a_gate_too_small_for_the_flow_is_not_relied_on(solve):
    river, days = distant_lake(), two_days()[:24].assign(Tarn=0.0)
    river["reservoirs"] = [{"name": "Tarn", "max_volume": 4000, "start_volume": 4000}]
    river["gates"] = [{"name": "Sluice", "reservoir": "Tarn", "downstream": "Nedre", "max_flow_m3s": 0.5}]
    schedule = solve(river, days, "problem=schedule", water_value=computed_values(river)).tables["schedule"]
    on_its_way = schedule.query("plant == 'Övre'")[["discharge_m3s", "spill_m3s"]].sum(axis=1).iloc[-10:]
    assert schedule.query("plant == 'Nedre'")["volume"].iloc[-1] + on_its_way.sum() >= 10 * (15 - 2)


def test_a_penalty_that_cannot_be_avoided_is_named(solve, caplog):
    river, days = distant_lake(), two_days()[:24].assign(Övre=0.0, Nedre=15.0)
    for plant in river["plants"]:
        plant |= {"start_volume": 0, "prior_discharge_m3s": 0}
    assert (
        solve(river, days, "problem=schedule", water_value=computed_values(river)).tables["violations"].empty
    )
    assert "penalty for 37.5 HE that Nedre lacks" in caplog.text
