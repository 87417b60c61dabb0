"""Heads, units and `dispatch`: against published plans, a separate replay, and brute force."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import hydroplan
from forecast.readers.history import read_scenarios
from hydroplan import InputError, River
from optimize.engine.lp.highs import HighsModel
from optimize.models.parts.linearisation import Linearisation
from optimize.models.parts.water_value import FlatWaterValue
from optimize.planning.commitment.problem import DispatchProblem
from optimize.watercourse.physics import UnitLoads, simulate
from tests import cascades, harsh, made, outside
from tests.dialects import with_state, written

SHOP_OPENING_EUR = 756437.71
SHOP_PUBLISHED_EUR, SHOP_BEST_KNOWN_EUR = 1209248.7861, 1213505.1088


def filed(name):
    return yaml.safe_load((outside.FOLDER / f"{name}.yaml").read_text(encoding="utf-8"))


def dispatch(river, scenario, water_value="river", **keys):
    river = River(**river) if isinstance(river, dict) else river
    return hydroplan.dispatch(river=river, scenarios=scenario, water_value=water_value, workers=1, **keys)


def replayed(river, scenario, tables):
    """The profit of the plan in these tables by the separate physics, which must agree and keep limits."""
    hours = (scenario["time"].iloc[1] - scenario["time"].iloc[0]) / pd.Timedelta(hours=1)
    units = dict(list(tables["units"].groupby(["plant", "unit"])))
    flows = {key: rows["discharge_m3s"].to_numpy() for key, rows in units.items()}
    spill = {name: rows["spill_m3s"].to_numpy() for name, rows in tables["schedule"].groupby("plant")}
    power, stocks, starts, broken = cascades.replay(river, scenario, hours, flows, spill)
    assert broken < 1e-4
    for key, rows in units.items():
        assert rows["power_mw"].to_numpy() == pytest.approx(power[key], abs=1e-4)
    return hours * scenario["price"].to_numpy() @ sum(power.values()) - starts + stock_gain(river, stocks)


def stock_gain(river, stocks):
    lakes = river.get("reservoirs") or river["plants"]
    return sum(lake["end_value_eur"] * (stocks[lake["name"]] - lake["start_volume"]) for lake in lakes)


def cascade(seed, periods=12, step="1h", **keys):
    """A random cascade whose water is worth about 30 EUR/MWh, and a scenario with some negative prices."""
    river = cascades.random_cascade(np.random.default_rng(seed), **keys)
    for plant, energy in zip(river["plants"], River(**river).energy_mwh_per_he(), strict=True):
        plant["end_value_eur"] = round(30 * float(energy), 2)
    return river, made.scenario_table(river, 1, periods, seed, step)


def test_the_simulator_gives_shops_published_power():
    (river, table), published = outside.case("shop_cascade", "shop_heads"), filed("shop_plan")
    scenario, flows = (
        read_scenarios(table, "UTC", river.names),
        np.array(list(published["discharge_m3s"].values())),
    )
    discharge = np.array([flows[:2].sum(axis=0), flows[2:].sum(axis=0)])
    loads = UnitLoads(1.0 * (flows > 0), flows)
    operation = simulate(river, scenario.calendar, river.inflow(scenario)[0], discharge, 0 * discharge, loads)
    assert operation.unit_mw == pytest.approx(np.array(list(published["power_mw"].values())), abs=0.002)


@pytest.mark.parametrize(
    ("name", "with_pumps", "answer"),
    [("suviana", True, 14414.5434), ("suviana", False, 9558.4024), ("shop_cascade", False, 1347618.1112)],
)
def test_the_known_answers_at_a_fixed_head(name, with_pumps, answer):
    river, scenario = outside.case(name)
    opening = sum((lake.end_value_eur or 0) * lake.start_volume for lake in river.reservoirs)
    result = dispatch(river if with_pumps else river.changed(pumps=[]), scenario, "river" if opening else 0)
    assert result.profit + opening == pytest.approx(answer, rel=1e-7)
    assert result.converged


@pytest.mark.extended
def test_it_beats_shops_plan_and_a_separate_replay_agrees(command):
    _, scenario = outside.case("shop_cascade")
    scenario.to_csv("path.csv", index=False)
    keys = f"river={outside.FOLDER / 'shop_heads.yaml'}", "scenarios=path.csv", "water_value=river", "out=run"
    assert command("dispatch", *keys).status == 0
    profit = json.loads(Path("run/result.json").read_text(encoding="utf-8"))["profit"]
    tables = {name: pd.read_csv(f"run/{name}.csv") for name in ("units", "schedule")}
    assert list(tables["units"]) == ["plant", "unit", "time", "discharge_m3s", "power_mw"]
    assert replayed(filed("shop_heads"), scenario, tables) == pytest.approx(profit, rel=1e-6)
    assert profit > SHOP_PUBLISHED_EUR - SHOP_OPENING_EUR
    assert profit >= 0.998 * (SHOP_BEST_KNOWN_EUR - SHOP_OPENING_EUR)
    assert Path("run/report.html").read_text(encoding="utf-8").count("<figure") == 4


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_cascades_are_replayed_within_their_limits(seed):
    river, scenario = cascade(seed, step=["1h", "15min"][seed % 2], plants=3, hours_of_storage=(2, 20))
    result = dispatch(river, scenario)
    assert result.converged
    assert replayed(river, scenario, result.tables) == pytest.approx(result.profit, rel=1e-5, abs=0.01)


def best_by_brute_force(river, scenario, sold_mw=None, steps=12):
    """Every choice of off, or one of so many discharges, for each unit of one plant in each hour."""
    [plant] = river["plants"]
    grids = [
        np.r_[0, np.linspace(*np.array(unit["efficiency"]["discharges_m3s"])[[0, -1]], steps)]
        for unit in plant["units"]
    ]
    flows = np.array(list(product(*grids)))
    volumes, levels = np.array([(point["volume"], point["level_m"]) for point in plant["level_curve"]]).T
    factors = {pipe["name"]: pipe["loss_factor"] for pipe in plant["penstocks"]}
    shared = np.equal.outer(*[[unit["penstock"] for unit in plant["units"]]] * 2)
    lost = np.array([factors[unit["penstock"]] for unit in plant["units"]]) * (flows @ shared) ** 2
    volume, profit = np.array([plant["start_volume"]]), np.zeros(1)
    on = np.array([[unit["running"] for unit in plant["units"]]])
    for t, price in enumerate(scenario["price"]):
        net = np.interp(volume, volumes, levels)[:, None, None] - plant["tailwater_m"] - lost
        total, allowed = np.zeros((len(volume), len(flows))), np.ones((len(volume), len(flows)), dtype=bool)
        gain = 0 * total
        for n, unit in enumerate(plant["units"]):
            table, flow = unit["efficiency"], flows[:, n]
            low, high = (np.interp(flow, table["discharges_m3s"], row) for row in table["percent"])
            mw = (
                9.81e-5
                * flow
                * net[..., n]
                * (low + (high - low) * np.interp(net[..., n], table["heads_m"], [0, 1]))
            )
            total += mw
            allowed &= (flow == 0) | ((unit["min_mw"] <= mw) & (mw <= unit["max_mw"]))
            gain -= unit["start_cost_eur"] * np.outer(~on[:, n], flow > 0)
        gain += price * total
        if sold_mw is not None:
            gain -= (max(0.1 * abs(price), 10) + 1.15) * np.abs(total - sold_mw[t]) + 0.04 * sold_mw[t]
        after = (volume[:, None] + scenario[plant["name"]].iloc[t] - flows.sum(axis=1)).clip(
            max=plant["max_volume"]
        )
        state, choice = np.nonzero(allowed & (after >= 0))
        volume, profit, on = after[state, choice], profit[state] + gain[state, choice], flows[choice] > 0
    return (profit + plant["end_value_eur"] * (volume - plant["start_volume"])).max()


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 10))]
)
def test_it_earns_what_brute_force_does(seed):
    """The lake is so small that heads move by metres, and in some cases it runs dry. Odd seeds have sold."""
    river, scenario = cascade(seed, 3, plants=1, hours_of_storage=(2, 8))
    random = np.random.default_rng(seed)
    scenario = scenario.assign(
        price=random.uniform(20, 70, 3).round(2), time=scenario["time"] - pd.Timedelta(hours=5)
    )
    sold = random.uniform(0, River(**river).capacity_mw, 3) if seed % 2 else None
    result = dispatch(
        river, scenario, sold=None if sold is None else pd.Series(sold, scenario["time"]), deliver=False
    )
    best = best_by_brute_force(river, scenario, sold)
    assert result.profit >= best - 0.002 * abs(best)
    penalty = 0.04 * sold.sum() - result.imbalance_penalty if seed % 2 else 0
    assert replayed(river, scenario, result.tables) - penalty == pytest.approx(result.profit, abs=0.01)


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize("seed", [14, 20, 52, 139, 154, 1094])
def test_several_starts_come_near_a_dynamic_program_where_the_head_swings(seed):
    """From its first start alone, the search is 0.8 to 5% short in these cases."""
    river, path = harsh.harsh_case(seed)
    result = dispatch(river, path)
    assert result.profit >= 0.995 * harsh.best_by_dynamic_programming(river, path)
    assert replayed(river, path, result.tables) == pytest.approx(result.profit, abs=0.01)
    assert result.gap_eur is None


def test_points_put_into_the_template_give_the_compiled_program():
    filed_river, table = cascade(3)
    river = River(**filed_river)
    task = DispatchProblem.at_the_price(
        river, FlatWaterValue(30), read_scenarios(table, river.timezone, river.names)
    )
    opening = np.outer([storage.max_volume for storage in river.storages], np.linspace(0.2, 0.9, 12))
    linear = Linearisation.at(river, task.scenario.calendar, opening, np.full((2, 12), 0.6), whole=True)
    quick, compiled = task.stage(linear), task.compiled(linear)
    assert (quick.matrix.shape, quick.integer.sum()) == (compiled.matrix.shape, compiled.integer.sum())
    assert HighsModel(quick).solve("") == pytest.approx(HighsModel(compiled).solve(""), rel=1e-9)


def hours_at(*prices, inflow=0.0):
    times = pd.date_range("2027-01-15", periods=len(prices), freq="h", tz=made.ZONE)
    return pd.DataFrame({"scenario": 0, "time": times, "price": prices, "Lake": inflow})


def loads(result, unit):
    return result.tables["units"].query("unit == @unit")["power_mw"].tolist()


ONE_UNIT = made.unit_river(units=[made.unit("G1", [(4, 4), (10, 10)], 50)])


def test_a_running_unit_rides_through_a_cheap_hour_and_a_state_file_says_that_it_runs():
    prices = hours_at(33, 28, 33)
    assert loads(dispatch(ONE_UNIT, prices, 30), "G1") == [10, 4, 10]
    assert dispatch(ONE_UNIT, prices, 30).profit == pytest.approx(60 - 8 - 50)
    for rows in (
        "plant,fill,running // Lake,0.5,yes",
        "plant,fill,unit,running // Lake,0.5,, // Lake,,g1,TRUE",
    ):
        result = dispatch(ONE_UNIT, prices, 30, state=written(rows))
        assert (result.profit, result.starts) == (pytest.approx(52), 0)


def test_a_sale_below_the_least_load_is_an_imbalance_and_later_hours_sell_at_the_price():
    sold = written("time,sold_mw // 2027-01-15T00:00+01:00,3 // 2027-01-15T01:00+01:00,7")
    result = dispatch(ONE_UNIT, hours_at(33, 33, 50), 30, sold=sold)
    assert loads(result, "G1") == [4, 7, 10]
    assert result.imbalance_penalty == pytest.approx(-(10 + 1.15))
    assert result.profit == pytest.approx(11 * 3 + 10 * 20 - 50 - 11.15 - 0.04 * 10)


def test_a_curve_is_followed_where_its_envelope_would_promise_more():
    river = made.unit_river(units=[made.unit("G1", [(4, 3), (7, 5), (10, 10)], 0)], start_volume=7)
    assert dispatch(river, hours_at(40, 10), 0).profit == pytest.approx(5 * 40)


def test_a_unit_that_is_spared_a_start_has_a_flow_to_show_for_it():
    river = made.unit_river(units=[made.unit("G1", [(0, 0), (10, 10)], 50)])
    result = dispatch(river, hours_at(60, 10, 60), 30)
    assert (loads(result, "G1"), result.starts) == ([10, 0.1, 10], 1)


def test_it_saves_water_to_reach_the_head_that_its_least_power_needs():
    """The unit can run only from half full. An hour's run lowers the lake below that."""
    heads = {"tailwater_m": 0, "reference_head_m": 100}
    heads["level_curve"] = [{"volume": 0, "level_m": 80}, {"volume": 100, "level_m": 120}]
    unit = made.unit("G1", [(8, 8), (10, 10)], 0) | {"min_mw": 10, "max_mw": 12}
    river = made.unit_river(units=[unit], max_volume=100, start_volume=55, **heads)
    assert loads(dispatch(river, hours_at(40, 50, 90, 60), 10), "G1") == pytest.approx([0, 0, 10.2, 0])


def test_water_on_its_way_to_a_full_lake_is_not_booked(solve):
    river = made.small_river(max_volume=10, start_volume=10, discharge_delay_min=120, end_value_eur=70)
    river["plants"][1]["end_value_eur"] = 35
    scenario = made.scenario_table(river, 1).assign(Övre=300.0)
    expected = solve(river, scenario, "problem=schedule", water_value="river").vrp.estimate
    assert dispatch(river, scenario).profit == pytest.approx(expected)


def test_cleared_prices_replace_the_forecast_as_far_as_they_go_and_may_have_no_hole():
    path = hours_at(1, 2, 3, 4)
    cleared = path.set_index("time")["price"] + 40
    assert dispatch(ONE_UNIT, path, 30, cleared=cleared[:2]).tables["trades"]["price"].tolist() == [
        41,
        42,
        3,
        4,
    ]
    with pytest.raises(InputError, match="needs a price for 2027-01-15T02:00"):
        dispatch(ONE_UNIT, path, 30, cleared=cleared.iloc[[0, 1, 3]])


def test_dated_power_holds_for_units():
    limit = {"first_day": "01-15", "last_day": "01-15"}
    for available, expected in ((6, 6), (3, 0)):
        river = made.unit_river(
            units=ONE_UNIT["plants"][0]["units"], limits=[limit | {"available_mw": available}]
        )
        assert loads(dispatch(river, hours_at(90, 90), 30), "G1") == [expected] * 2


def test_a_reversible_pair_never_runs_at_once():
    river = River.load("pumped").with_part("High", start_level_m=512, max_spill_m3s=0)
    scenario = hours_at(-50, -50, -50).drop(columns="Lake").assign(Tarn=0, High=0, Low=0)
    result = dispatch(river, scenario)
    assert min(loads(result, "Lift")) < 0
    assert result.tables["counterflow"].empty


def test_a_river_without_units_gets_the_schedules_plan(solve):
    river = made.small_river()
    scenario = made.scenario_table(river, 1, 12)
    expected = solve(river, scenario, "problem=schedule").vrp.estimate
    assert dispatch(river, scenario, 25).profit == pytest.approx(expected)


@pytest.mark.slow
def test_at_the_time_limit_a_valid_plan_is_written(command):
    river, scenario = cascade(0)
    scenario.to_csv("path.csv", index=False)
    keys = f"river={made.write_river('.', river)}", "scenarios=path.csv", "water_value=river", "out=run"
    ended = command("dispatch", *keys, "search.time_limit=1e-6")
    assert (ended.status, "stopped short" in ended.out) == (3, True)
    result = json.loads(Path("run/result.json").read_text(encoding="utf-8"))
    tables = {name: pd.read_csv(f"run/{name}.csv") for name in ("units", "schedule")}
    assert replayed(river, scenario, tables) == pytest.approx(result["profit"], abs=0.01)
    assert not result["converged"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("time,sold (kW) // 2027-01-15T00:00+01:00,3 // 2027-01-15T01:00+01:00,3", "Give it in MW"),
        ("time,sold_mw // 2027-01-16T00:00+01:00,3 // 2027-01-16T01:00+01:00,3", "Plan the same day"),
        ("time,sold_mw // 2027-01-15T00:00+01:00,3 // 2027-01-15T00:15+01:00,3", "Plan with step=15min"),
        (
            "time,sold_mw // 2027-01-15T00:00+01:00,3 // 2027-01-15T02:00+01:00,3",
            "value for 2027-01-15T01:00",
        ),
        ("time,sold_mw // 2027-01-14T23:30+01:00,3 // 2027-01-15T00:30+01:00,3", "Plan with step=15min"),
        (
            "time,sold_mw // 2027-01-15T00:00+01:00,3 // 2027-01-15T01:00+01:00, // 2027-01-15T02:00+01:00,3",
            "line 3, column 'sold_mw': an empty cell",
        ),
    ],
)
def test_bad_sales_are_refused(rows, message):
    with pytest.raises(InputError, match=message):
        dispatch(ONE_UNIT, hours_at(33, 33, 50), 30, sold=written(rows))


def with_table(**changes):
    river = filed("shop_heads")
    unit = river["plants"][0]["units"][1]
    unit |= {key: changes.pop(key) for key in ("penstock", "min_mw", "max_mw") if key in changes}
    unit["efficiency"] = {
        "discharges_m3s": [30, 45, 60],
        "heads_m": [200, 230],
        "percent": [[88, 93, 92]] * 2,
    } | changes
    return river


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"percent": [[88, 93, 92], [88, 103, 92]]},
            "unit 'A2', efficiency: percent, row 2 (230 m): 103 at 45 m³/s is outside 0 to 100%",
        ),
        ({"percent": [[0.88, 0.93, 0.92]] * 2}, "row 1 (200 m): its best is 0.93%"),
        ({"percent": [[88, 93, 92], [88, 93]]}, "row 2 (230 m): 2 values for 3 discharges"),
        ({"percent": [[88, 93, 92]]}, "percent has 1 rows for 2 heads"),
        ({"percent": [[88, 93, 9.2]] * 2}, "60 m³/s gives no more power"),
        ({"heads_m": [230, 200]}, "heads_m, entry 2: 200 is not above 230"),
        ({"penstock": "AA"}, "plant 'A': unit 'A2': there is no penstock 'AA'. Did you mean 'A'"),
        ({"min_mw": 60_000, "max_mw": 120_000}, "unit 'A2': at the reference head"),
    ],
)
def test_an_impossible_table_is_refused_by_unit_and_row(changes, message):
    with pytest.raises(InputError) as error:
        River.load(made.write_river(".", with_table(**changes)))
    assert message in str(error.value)


def test_impossible_levels_losses_and_states_are_refused():
    river = River(**filed("shop_heads"))
    with pytest.raises(InputError, match="level_curve, point 2: volume and level_m must rise"):
        river.with_part("upper", level_curve=[{"volume": 0, "level_m": 900}, {"volume": 39, "level_m": 860}])
    with pytest.raises(InputError, match="plant 'A', penstock 'A': at its full"):
        river.with_plant("A", penstocks=[{"name": "A", "loss_factor": 1}])
    with pytest.raises(InputError, match="unit 'A1': its efficiency needs a head"):
        river.with_plant("A", tailwater_m=None)
    for row, message in (
        ("A,,A3,true", "there is no unit 'A3'"),
        ("A,,A1,maybe", "needs true or false"),
        ("A,0.5,A1,no", "is not for a unit"),
    ):
        with pytest.raises(InputError, match=message):
            with_state(river, written(f"reservoir,fill,unit,running // upper,0.5,, // lower,0.5,, // {row}"))


def test_a_small_reserve_is_held_although_its_unit_spoils_the_sale():
    def plant(name, least_mw, most_mw, **more):
        unit = made.unit("G1", [(least_mw, least_mw), (most_mw, most_mw)], 100)
        return {"name": name, "max_volume": 1000, "start_volume": 500, "units": [unit], **more}

    plants = [plant("Large", 30, 60, qualified_mw={"fcr_n": 5}), plant("Small", 2, 10, qualified_mw={})]
    river = River(name="T", timezone=made.ZONE, volume_unit="HE", plants=plants)
    times = pd.date_range("2027-01-15", periods=2, freq="h", tz=made.ZONE)
    result = hydroplan.dispatch(
        river=river,
        scenarios=pd.DataFrame({"scenario": 0, "time": times, "price": 40, "Large": 0, "Small": 0}),
        water_value=30,
        sold=pd.Series(5.0, times),
        reserves=pd.DataFrame({"time": times, "fcr_n": 1}),
    )
    assert result.tables["unit_reserves"]["volume_mw"].tolist() == pytest.approx([1, 1])
    assert result.tables["trades"]["power_mw"].tolist() == pytest.approx([31, 31])
