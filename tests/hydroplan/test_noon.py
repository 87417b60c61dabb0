"""A state from before midnight, carried to the plan's start."""

import numpy as np
import pandas as pd
import pytest

import hydroplan
from hydroplan import InputError, River
from tests import made, reference

LAKE = {"name": "Lake", "capacity_mw": 39.5, "max_discharge_m3s": 40, "max_volume": 900, "start_volume": 500}
ONE = {"name": "One", "timezone": made.ZONE, "volume_unit": "HE", "plants": [LAKE | {"mean_inflow_m3s": 5}]}
TODAY = pd.date_range("2027-01-14", periods=24, freq="h", tz=made.ZONE, name="time")
SOLD = pd.Series(np.arange(24.0), TODAY)  # a MW takes 1 m³/s, up to 30
PLAIN = ("problem.blocks=false", "problem.levels=[20,30]", "solver.gap=1e-7", "workers=1", "water_value=25")


def tomorrow(river, inflow_m3s):
    day = made.scenario_table(river, count=3, periods=4, start="2027-01-15")
    return day.assign(**{plant["name"]: inflow_m3s for plant in river["plants"]})


@pytest.mark.parametrize(
    ("time", "hours", "sold_mwh"),
    [("12:00", 12, 210), ("2027-01-14T10:37+00:00", 12.5, 215.5), ("0:00", 24, 276)],
)
def test_midnights_volume_is_what_is_left_after_delivering(time, hours, sold_mwh):
    keys = {"river": River(**ONE), "scenarios": tomorrow(ONE, 5)}
    result = hydroplan.solve(*PLAIN, f"state_time={time}", sold=SOLD, out="bids", **keys)
    state = result.tables["midnight_state"].iloc[0]
    assert (state["volume"], state["discharge_m3s"]) == pytest.approx((500 + 5 * hours - sold_mwh, 23))
    from_midnight = hydroplan.solve(*PLAIN, state="bids/midnight_state.csv", **keys)
    assert result.vrp.estimate == pytest.approx(from_midnight.vrp.estimate)


def test_what_is_released_before_midnight_arrives_after_it():
    river = made.small_river(discharge_delay_min=180, prior_discharge_m3s=0)
    river["plants"][1] |= {"start_volume": 0, "max_volume": 0}
    sold = pd.Series([0, 20, 0], TODAY[-3:])
    day = tomorrow(river, 0).assign(price=5)
    result = hydroplan.solve(*PLAIN, river=River(**river), scenarios=day, state_time="21:00", sold=sold)
    passed = result.tables["schedule"].query("plant == 'Nedre'")["discharge_m3s"]
    assert passed.tolist() == pytest.approx([0, 20 / reference.segments(river["plants"][0])[0][1], 0, 0])


@pytest.mark.slow
def test_todays_orders_clear_at_the_price_history_and_todays_reserves_are_held(caplog):
    small = ("saa.sizes=[4]", "saa.replications=2", "saa.evaluation=8", "saa.tolerance=100", "saa.controls=0")
    keys = {
        "river": River(**ONE),
        "inflow_model": "constant",
        "prices": made.price_history(45, first="2026-12-01"),
    }
    today = hydroplan.solve(*PLAIN, *small, start="2027-01-14", out="today", **keys).tables
    sold = reference.sold_volumes(
        today["curve_orders"], today["block_orders"], TODAY, keys["prices"][TODAY].to_numpy()
    )
    keys |= {"start": "2027-01-15", "state_time": "22:00"}
    state = hydroplan.solve(*PLAIN, *small, sold="today", **keys).tables["midnight_state"]
    used = sum(min(mw, 30) + max(mw - 30, 0) / 0.95 for mw in sold[22:])
    assert used > 0
    assert state["volume"].item() == pytest.approx(510 - used, abs=1e-4)
    reserves = pd.DataFrame({"mfrr_down": [10, 0]}, TODAY[-1] + pd.to_timedelta([0, 1], "h"))
    state = hydroplan.solve(*PLAIN, *small, sold=0 * SOLD, reserves=reserves, **keys).tables["midnight_state"]
    assert state["volume"].item() == pytest.approx(500)
    assert (
        "It is 10.00 MWh off in 1 period, first from 2027-01-14 23:00 to 00:00: the reserves" in caplog.text
    )


def test_the_units_that_run_at_midnight_are_in_the_state():
    river = made.unit_river()
    keys = {"river": River(**river), "scenarios": tomorrow(river, 3), "water_value": 25, "workers": 1}
    hydroplan.solve(**keys, state_time="23:00", sold=pd.Series(1.0, TODAY), out="bids")
    assert pd.read_csv("bids/midnight_state.csv")["running"].tolist()[1:] == [False, True]
    assert hydroplan.dispatch(**keys, state="bids/midnight_state.csv").converged


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"state_time": "12:00"}, "go together"),
        ({"sold": SOLD}, "go together"),
        ({"state_time": "noon", "sold": SOLD}, "is not a time"),
        ({"state_time": "25:00", "sold": SOLD}, "is not a time"),
        ({"state_time": "2027-01-15 01:00", "sold": SOLD}, "48 hours before"),
        ({"state_time": "12:00", "sold": SOLD[:20]}, "needs a value for 2027-01-14T20:00"),
        ({"state_time": "12:00", "sold": SOLD[13:]}, "give its sales from that time on"),
    ],
)
def test_a_day_that_cannot_be_carried_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        hydroplan.solve(*PLAIN, river=River(**ONE), scenarios=tomorrow(ONE, 5), **keys)
