"""Activating the reserves that a plan holds, in the simulator, and the most that a river may hold."""

import numpy as np
import pandas as pd
import pytest

import hydroplan
from forecast.series.calendar import Calendar
from hydroplan import InputError, River
from optimize.models.reserve_room import LeastPower
from optimize.reserve_products import PRODUCT_NAMES
from optimize.watercourse.physics import simulate
from tests import made
from tests.reserve_reference import PRODUCTS

TIMES = pd.date_range("2027-01-15 06:00", periods=4, freq="h", tz=made.ZONE, name="time")
HOURS = Calendar(TIMES[0], pd.Timedelta(hours=1), 4)
MINUTES = {"fcr_n": 1, "fcr_d": 0.125, "afrr_": 5, "mfrr_": 12.5}  # until it is fully active
TODAY = {"first_day": "01-15", "last_day": "01-15"}
CHEAP, DEAR = [10] * 4, [90] * 4  # beside a water value of 30


def plant(name="A", **keys):
    """50 MW from 100 m³/s, with water and room to spare."""
    own = {} if "reservoir" in keys else {"max_volume": 1e4, "start_volume": 5e3}
    return {"name": name, "segments": [{"discharge_m3s": 100, "mw_per_m3s": 0.5}], **own, **keys}


def river_of(*plants, **keys):
    return River(
        name="Test", timezone=made.ZONE, volume_unit="HE", plants=plants, **{"spill": "controlled"} | keys
    )


def planned(river, sold, prices=CHEAP, inflow=0):
    """The plan that holds these MW in the second hour."""
    day = pd.DataFrame({"scenario": 0, "time": TIMES, "price": prices} | dict.fromkeys(river.names, inflow))
    reserves = pd.DataFrame(sold, TIMES[1:2])
    plan = hydroplan.dispatch(river=river, scenarios=day, water_value=30, reserves=reserves, workers=1)
    assert plan.tables["violations"].empty
    assert plan.tables["unit_reserves"].groupby("product")["volume_mw"].sum().to_dict() == pytest.approx(sold)
    return plan


def flows(river, plan):
    """The discharge and the spill, each by part and hour."""
    schedule = plan.tables["schedule"].set_index("plant")
    return (
        np.array([schedule.loc[name, column] for name in names])
        for column, names in (
            ("discharge_m3s", [way.name for way in river.waterways]),
            ("spill_m3s", river.names),
        )
    )


def activated(river, plan, sign, inflow=0):
    """The river by the five minutes, with all that is held one way active for its endurance."""
    discharge, spill = (flow.repeat(12, axis=1) for flow in flows(river, plan))
    for held in plan.tables["unit_reserves"].itertuples():
        up, down, hours = PRODUCTS[held.product]
        if up if sign > 0 else down:
            discharge[river.plant_position(held.plant, ""), 12 : 12 + round(12 * hours)] += (
                2 * sign * held.volume_mw
            )
    calendar = Calendar(TIMES[0], pd.Timedelta(minutes=5), 48)
    return simulate(river, calendar, np.full(spill.shape, inflow), discharge, spill)


def least_mw(river, calendar=HOURS, **sold):
    mw = np.array([[sold.get(name, 0.0)] * calendar.periods for name in PRODUCT_NAMES])
    return LeastPower(river, calendar).reserves(mw).least_mw.tolist()


MIN_FLOWS = {
    "plant": river_of(plant(min_flow_m3s=24, max_spill_m3s=6)),
    "dated": river_of(plant(limits=[TODAY | {"min_flow_m3s": 24}], max_spill_m3s=6)),
    "reservoir": river_of(
        plant(reservoir="L"),
        reservoirs=[
            {"name": "L", "max_volume": 1e4, "start_volume": 5e3, "min_flow_m3s": 24, "max_spill_m3s": 6}
        ],
    ),
}


@pytest.mark.parametrize("river", MIN_FLOWS.values(), ids=MIN_FLOWS)
def test_downward_reserves_keep_the_minimum_flow(river):
    run = activated(river, planned(river, {"fcr_n": 4, "afrr_down": 11}), -1)
    assert (run.discharge_m3s + run.spill_m3s)[0, 12] == pytest.approx(24)
    # mFRR leaves the time to open the spillway.
    assert activated(river, planned(river, {"mfrr_down": 41}), -1).discharge_m3s[0, 12] == pytest.approx(
        24 - 6
    )
    with pytest.raises(InputError, match=r"only 41 of the 42 MW of mfrr_down.*minimum flow"):
        planned(river, {"mfrr_down": 42})
    assert least_mw(river, mfrr_down=15) == pytest.approx([15 + 18 / 2] * 4)


def test_only_mfrr_counts_on_a_spillway_that_is_shut():
    river = river_of(plant(min_flow_m3s=24))
    for product, release_m3s in (("mfrr_down", 60), ("afrr_down", 60 + 24)):
        discharge, spill = flows(river, planned(river, {product: 30}))
        assert (discharge + spill)[0, 1] == pytest.approx(release_m3s)


def test_the_least_power_follows_the_dated_limits():
    eve = Calendar(TIMES[0] - pd.Timedelta(hours=8), pd.Timedelta(hours=1), 4)
    assert least_mw(MIN_FLOWS["dated"], eve, afrr_down=5) == pytest.approx([5, 5, 14, 14])


@pytest.mark.parametrize(
    ("sold", "beside"),
    [("fcr_n", {}), ("fcr_d_down", {}), ("afrr_up", {"fcr_d_up": 0.1}), ("mfrr_down", {"afrr_down": 2})],
)
def test_no_more_is_held_than_the_ramp_allows_in_the_activation_time(sold, beside):
    river = river_of(plant(max_ramp_m3s_per_h=120, prior_discharge_m3s=50))
    most_mw = MINUTES[sold[:5]] * 120 / 60 * 0.5 - sum(beside.values())
    planned(river, beside | {sold: most_mw})
    with pytest.raises(InputError, match="would break a ramp limit"):
        planned(river, beside | {sold: most_mw + 0.05})


@pytest.mark.parametrize(("product", "prices", "sign"), [("afrr_up", DEAR, 1), ("mfrr_down", CHEAP, -1)])
def test_a_plan_that_ramps_leaves_room_for_the_activation(product, prices, sign):
    river = river_of(plant(max_ramp_m3s_per_h=36, prior_discharge_m3s=50 - 50 * sign))
    discharge, _ = flows(river, planned(river, {product: 1}, prices))
    change_m3s_per_h = sign * np.diff(discharge[0])[0] + 2 * 60 / MINUTES[product[:5]]
    assert change_m3s_per_h == pytest.approx(36)


@pytest.mark.parametrize(
    ("keys", "spill"),
    [
        ({"max_volume": 5050, "max_spill_m3s": 0}, "controlled"),
        ({"limits": [TODAY | {"max_volume": 5050}]}, "overflow"),
    ],
)
def test_water_that_is_held_back_has_room(keys, spill):
    river = river_of(plant(**keys), spill=spill)
    plan = planned(river, {"afrr_down": 9, "fcr_d_down": 6}, [10, 10, 90, 90], inflow=60)
    assert activated(river, plan, -1, inflow=60).volume[0, :24].max() == pytest.approx(5050)


def cascade(sold, **pond):
    upper = plant(downstream="B", discharge_delay_min=60, qualified_mw=dict.fromkeys(sold, 50))
    return river_of(upper, plant("B", **pond))


def test_water_that_is_sent_down_has_room():
    river = cascade(sold := {"mfrr_up": 20}, max_volume=90, start_volume=80, max_spill_m3s=0)
    assert activated(river, planned(river, sold), 1).volume[1].max() == pytest.approx(90)
    with pytest.raises(InputError, match=r"only 15 of the 20 MW.*room to store"):
        planned(cascade(sold, max_volume=30, start_volume=0, max_spill_m3s=0), sold)


@pytest.mark.usefixtures("day_alone")
def test_a_pond_below_keeps_its_minimum_flow_without_the_water_that_is_withheld():
    river = cascade(sold := {"afrr_down": 20}, max_volume=200, start_volume=50, min_flow_m3s=25)
    run = activated(river, planned(river, sold), -1)
    # By the end of the third hour, the pond may also keep what it was to release above its minimum.
    kept_he = (run.discharge_m3s[1] + run.spill_m3s[1])[24] - 25
    assert run.volume[1, 35] + kept_he == pytest.approx(0, abs=1e-5)


def test_the_flow_is_that_of_a_units_flattest_stretch_at_a_low_head():
    unit = made.unit("G", [(10, 10), (20, 12), (30, 30)], 0)
    levels = made.HEADS | {"level_curve": [{"volume": 0, "level_m": 80}, {"volume": 1e4, "level_m": 80}]}
    river = river_of(plant(segments=None, units=[unit | {"min_mw": 5}], max_ramp_m3s_per_h=120, **levels))
    with pytest.raises(InputError, match=r"only 1.6 of the 2 MW"):  # 10 m³/s × 0.2 MW per m³/s × 80%
        planned(river, {"afrr_up": 2})


WITHOUT_A_LEAST_LOAD = {
    "plant": river_of(plant()),
    "unit": river_of(plant(segments=None, units=[made.unit("G", [(0, 0), (100, 50)], 0)])),
}


@pytest.mark.parametrize("river", WITHOUT_A_LEAST_LOAD.values(), ids=WITHOUT_A_LEAST_LOAD)
def test_a_machine_at_no_power_holds_only_mfrr(river):
    for sold, power_mw in (({"fcr_d_up": 12, "afrr_up": 16}, 7), ({"mfrr_up": 50}, 0)):
        assert planned(river, sold).tables["trades"]["power_mw"][1] == pytest.approx(power_mw, abs=1e-5)
        assert least_mw(river, **sold) == pytest.approx([power_mw] * 4)


UNIT = made.unit("G", [(30, 12), (80, 40)], 500)
STATION = river_of(plant(segments=None, units=[UNIT]))


@pytest.mark.parametrize(
    ("sold", "power_mw"),
    [({"mfrr_up": 12}, 0), ({"mfrr_up": 40}, 0), ({"mfrr_up": 11}, 12), ({"afrr_up": 20}, 12)],
)
def test_a_standing_unit_holds_mfrr_up_from_its_least_to_its_greatest_power(sold, power_mw):
    assert planned(STATION, sold).tables["trades"]["power_mw"][1] == pytest.approx(power_mw)
    assert least_mw(STATION, **sold) == pytest.approx([power_mw] * 4)


def test_a_standing_unit_needs_the_water_for_its_least_flow():
    planned(STATION.with_plant("A", start_volume=30), {"mfrr_up": 12})
    with pytest.raises(InputError, match="of the 12 MW"):
        planned(STATION.with_plant("A", start_volume=29), {"mfrr_up": 12})


def test_a_unit_does_not_stand_ready_while_it_is_maintained_or_pumps():
    mw = np.outer(np.equal(PRODUCT_NAMES, "mfrr_up"), [0, 20.0, 0, 0])
    pump = {
        "name": "P",
        "reservoir": "sea",
        "upstream": "A",
        "reversible": "G",
        "segments": [{"discharge_m3s": 50, "mw_per_m3s": 0.7}],
    }
    pumped = river_of(*STATION.plants, pumps=[pump])
    assert planned(pumped, {"mfrr_up": 20}).tables["trades"]["power_mw"].tolist() == pytest.approx(
        [-35, 0, -35, -35]
    )
    assert LeastPower(pumped, HOURS).reserves(mw).least_mw[1] == 0
    # The other plant's unit must then run, since 20 MW are too little to start it for.
    two = river_of(
        *STATION.plants, plant("B", segments=None, units=[made.unit("H", [(50, 25), (100, 50)], 0)])
    )
    assert LeastPower(two, HOURS).reserves(mw).least_mw[1] == 0
    assert LeastPower(two, HOURS, {0: [1, 0, 1, 1]}).reserves(mw).least_mw[1] == 25


@pytest.mark.slow
def test_a_standing_unit_adds_what_the_head_and_the_penstock_leave():
    table = {"discharges_m3s": [20, 50], "heads_m": [100], "percent": [[90, 90]]}
    units = [
        {"name": name, "penstock": "P", "min_mw": 15, "max_mw": 60, "efficiency": table} for name in "GH"
    ]
    levels = made.HEADS | {"level_curve": [{"volume": 0, "level_m": 90}, {"volume": 1e4, "level_m": 90}]}
    river = river_of(
        plant(segments=None, units=units, penstocks=[{"name": "P", "loss_factor": 5e-4}], **levels)
    )
    both_mw = 9.81e-3 * 0.9 * 100 * (90 - 5e-4 * 100**2)
    dear_start = [units[0], units[1] | {"start_cost_eur": 1e5}]
    plan = planned(river.with_plant("A", units=dear_start), {"mfrr_up": 37}, DEAR)
    assert plan.tables["trades"]["power_mw"][1] == pytest.approx(both_mw - 37, abs=1e-3)
    assert plan.tables["units"].query("time == @TIMES[1]")["power_mw"].min() == 0
    assert planned(river, {"mfrr_up": 70}).tables["trades"]["power_mw"][1] == 0
    with pytest.raises(InputError, match="of the 76 MW"):
        planned(river, {"mfrr_up": 76})


def test_a_stop_is_not_placed_where_a_standing_unit_must_hold_reserves():
    day = pd.DataFrame({"scenario": 0, "time": TIMES, "price": [10, 10, 90, 90], "A": 0})
    keys = {"river": STATION.with_plant("A", maintenance_hours=2), "scenarios": day, "water_value": 30}
    reserves = pd.DataFrame({"mfrr_up": 20}, TIMES[1:2])
    tables = hydroplan.solve("problem=maintenance", reserves=reserves, workers=1, **keys).tables
    assert tables["maintenance"]["start"].tolist() == [TIMES[2]]
    assert tables["violations"].empty
