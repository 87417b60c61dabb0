"""What one run hands to the next: states, and the folder of a solve."""

import json
from pathlib import Path

import pandas as pd
import pytest

import hydroplan
from hydroplan import InputError
from optimize.watercourse.state import read_state, state_table
from tests.dialects import written
from tests.simple import column, days, dispatch, plant, power, river, solve, times, unit

pytestmark = pytest.mark.slow

TWO = river(plant("A", downstream="B", discharge_delay_min=150), plant("B", 100, 0.5, volume=0))
STATION = river(plant("A", units=[unit("G1", 10, 30, 80), unit("G2", 10, 20, 90)], volume=900))


def test_a_closing_state_holds_all_the_water_in_transit():
    dispatch(TWO, [5, 90, 5], out="first")
    later = days(TWO, [5] * 3, first="2027-02-03 03:00")
    plan = hydroplan.dispatch(river=TWO, state="first/closing_state.csv", scenarios=later, water_value=25)
    assert column(plan, "B") == [30, 30, 0]


def test_a_state_file_gives_the_same_table_again_with_spill_in_transit_too():
    flooded = TWO.with_plant("A", max_volume=20, start_volume=20)
    table = dispatch(flooded, [90, -5, 90], inflows={"A": [100, 70, 65]}).tables["closing_state"]
    assert table["spill_m3s"].dropna().tolist() == [5, 70, 40]
    pd.testing.assert_frame_equal(state_table(flooded, read_state(flooded, table)), table)


def test_earlier_releases_may_be_typed_in_any_order():
    rows = "plant,volume,discharge_m3s,minutes_ago // A,900,0, // B,0,0, // A,,10,120 // A,,40,30"
    assert column(dispatch(TWO, [5] * 3, state=written(rows)), "B") == [10, 10, 20]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,,5,0,,", "is not before the state's time"),
        ("A,,,30,,", "has no flow"),
        ("A,7,5,30,,", "is not for an earlier release"),
        ("C,,5,30,,", "there is no plant or gate 'C'"),
        ("A,900,0,,4,", "has no minutes_ago"),
        ("A,900,0,,,noon", "is no single time"),
        ("A,900,0,,,2027-02-03T01:00", "differs from an earlier row's"),
    ],
)
def test_a_bad_state_is_refused(row, message):
    rows = "plant,volume,discharge_m3s,minutes_ago,spill_m3s,time // A,900,0,,,2027-02-03T00:00 // B,0,0,,,"
    with pytest.raises(InputError, match=message):
        dispatch(TWO, [5] * 3, state=written(f"{rows} // {row}"))


@pytest.mark.parametrize(
    ("time", "first", "periods"), [("02:00", "02:00", 2), ("2027-02-03T01:50", "01:45", 9)]
)
def test_dispatch_starts_at_the_states_time(time, first, periods):
    state = pd.DataFrame({"plant": ["A"], "volume": [300]})
    plan = dispatch(STATION, [30] * 4, [15, 20, 40, 25], state=state, state_time=time)
    trades = plan.tables["trades"]
    assert (f"{trades['time'].iloc[0]:%H:%M}", len(trades), plan.delivered) == (first, periods, True)
    closing = plan.tables["closing_state"]
    assert closing["volume"].iloc[0] == pytest.approx(300 - 65 - 5 * (periods == 9))
    assert closing["time"].iloc[0] == times(5)[-1]


def test_a_state_of_another_time_is_not_taken_for_the_plans():
    state = pd.DataFrame({"plant": ["A"], "volume": [300], "time": ["2027-02-01T00:00+01:00"]})
    with pytest.raises(InputError, match="The state is of 2027-02-01"):
        dispatch(STATION, [30] * 4, state=state)
    with pytest.raises(InputError, match="The state is of 2027-02-01"):
        solve(STATION, days(STATION, [30] * 4), state=state)
    with pytest.raises(InputError, match="state_time is 2027-02-03T01:00"):
        dispatch(STATION, [30] * 4, state=state, state_time="01:00")


@pytest.fixture
def bids():
    """A solve in which nothing is the default, and its cleared prices."""
    STATION.save("station.yaml")
    keys = {"state": pd.DataFrame({"plant": ["A"], "volume": [600]}), "market": {"fee": 0.5}, "out": "bids"}
    reserves = pd.DataFrame({"afrr_up": 8.0}, times(24))
    solve(
        "station.yaml",
        days(STATION, [[10] * 22 + [70, 80]], A=3),
        reserves=reserves,
        water_value="auto",
        **keys,
    )
    return pd.Series([10.0] * 22 + [70, 80], times(24))


def test_a_folder_brings_all_that_its_orders_were_made_on(bids):
    Path("station.yaml").unlink()
    plan = hydroplan.dispatch(sold="bids", cleared=bids)
    assert (plan.delivered, power(plan)[-1]) == (True, 50 - 8)
    assert column(plan, "A", "volume")[-1] == pytest.approx(600 + 3 * 24 - plan.production_mwh)
    assert plan.stock_gain == pytest.approx(bids.mean() * (3 * 24 - plan.production_mwh))
    assert plan.energy_sales == pytest.approx((bids - 0.5) @ power(plan))
    assert plan.tables["unit_reserves"]["volume_mw"].sum() == pytest.approx(8 * 24)


def test_what_is_given_beats_the_folders(bids, command):
    bids.rename("price").to_csv("cleared.csv")
    keys = "sold=bids", "cleared=cleared.csv", "fill=0.5", "water_value=40", "market.imbalance_fee=9"
    assert command("dispatch", *keys, "out=units").status == 0
    result = json.loads(Path("units/result.json").read_text(encoding="utf-8"))
    assert result["stock_gain"] == pytest.approx(40 * (3 * 24 - result["production_mwh"]))
    assert pd.read_csv("units/schedule.csv")["volume"].iloc[0] < 450 + 3
    config = Path("units/config.yaml").read_text(encoding="utf-8")
    assert all(line in config for line in (" fee: 0.5", "imbalance_fee: 9"))


def test_a_folder_refuses_what_does_not_fit_it(bids):
    for keys, message in (
        (
            {"river": "skellefte", "fill": 0.5},
            "does not fit the orders in bids: only one of them has the plant",
        ),
        ({"river": river(plant("A", 400))}, "it has 400 MW, and they are for 50"),
        ({"cleared": None}, "Give those with cleared=FILE"),
        ({"state_time": "14:00"}, "Give the state at that time with state="),
    ):
        with pytest.raises(InputError, match=message):
            hydroplan.dispatch(**{"sold": "bids", "cleared": bids} | keys)


def test_a_river_file_that_has_changed_since_must_be_chosen(bids):
    out = {"start": "2027-02-03T23:00", "end": "2027-02-04T08:00", "unit": "G2"}
    STATION.with_plant("A", limits=[out]).save("station.yaml")
    with pytest.raises(InputError, match=r"station\.yaml has changed"):
        hydroplan.dispatch(sold="bids", cleared=bids)
    assert hydroplan.dispatch(sold="bids", cleared=bids, river="bids/planned_river.yaml").delivered
    plan = hydroplan.dispatch(sold="bids", cleared=bids, river="station.yaml")
    assert power(plan)[-1] == 30 - 8
    assert "only 30.0 MW is available; the reserves" in plan.tables["misses"]["cause"].item()


def test_tomorrows_bids_carry_a_folders_day_as_its_dispatch_does(bids):
    tomorrow = days(STATION, [30] * 2, first="2027-02-04", A=3)
    carried = hydroplan.solve(sold="bids", cleared=bids, scenarios=tomorrow, workers=1).tables[
        "midnight_state"
    ]
    dispatched = hydroplan.dispatch(sold="bids", cleared=bids).tables["closing_state"]
    pd.testing.assert_frame_equal(carried, dispatched)
