import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import made, reference

SEEDS = st.integers(0, 10_000)


def one_plant(**keys):
    plant = {"name": "A", "segments": [{"discharge_m3s": 10, "mw_per_m3s": 1}], "max_volume": 1000}
    return made.small_river() | {"plants": [plant | {"start_volume": 500} | keys]}


def two_hours(*prices):
    table = made.scenario_table(one_plant(), count=len(prices), periods=2, start="2026-01-15 00:00")
    return table.assign(price=np.repeat(prices, 2), A=0.0)


def test_by_hand(solve):
    # Water is worth 25, so 10 MW should be sold at 50 and nothing at 10. The mean price, 30, sells it all.
    result = solve(one_plant(), two_hours(10, 50), "problem.levels=[10,50]")
    assert result.ev == pytest.approx(20 * (30 - 0.04 - 25))
    assert result.vrp.estimate == pytest.approx(20 * (50 - 0.04 - 25) / 2)
    assert result.ws.estimate == pytest.approx(result.vrp.estimate)
    # At 10 the EV plan keeps its water and buys the power back.
    assert result.vss.estimate == pytest.approx(20 * (0.04 + 10 + 1.15) / 2)


def test_a_negative_price_sells_nothing_and_earns_nothing(solve):
    result = solve(one_plant(), two_hours(-50, -5))
    assert result.vrp.estimate == pytest.approx(0, abs=1e-6)
    assert result.tables["schedule"]["power_mw"].max() == 0


def test_an_impossible_minimum_flow_is_priced_and_named(solve):
    result = solve(one_plant(start_volume=0, min_flow_m3s=4), two_hours(50))
    assert result.vrp.estimate == pytest.approx(-2 * 4 * 10 * 50)
    broken = result.tables["violations"]
    assert (
        broken[["limit", "plant", "scenario", "amount"]].to_numpy().tolist()
        == [["min_flow", "A", "0", 4]] * 2
    )


def test_volumes_in_cubic_metres_give_the_same_profit(solve):
    river, scenarios = made.small_river(), made.scenario_table(made.small_river())
    in_he = solve(river, scenarios)
    for plant in river["plants"]:
        plant.update({key: plant[key] * 0.0036 for key in ("max_volume", "start_volume")})
    in_mm3 = solve(river | {"volume_unit": "Mm3"}, scenarios)
    assert in_mm3.vrp.estimate == pytest.approx(in_he.vrp.estimate, rel=1e-6)
    assert in_mm3.tables["schedule"]["volume"].max() <= 400 * 0.0036


@pytest.mark.slow
@pytest.mark.parametrize(
    ("day", "step", "periods"),
    [("2026-03-29", "1h", 23), ("2026-10-25", "1h", 25), ("2026-10-25", "15min", 100)],
)
def test_clock_change_days(solve, day, step, periods):
    river = made.small_river()
    scenarios = made.scenario_table(river, count=3, periods=periods, step=step, start=day)
    result = solve(river, scenarios, "solver.gap=1e-3")
    curves, blocks = result.tables["curves"], result.tables["blocks"]
    assert curves["time"].nunique() == periods
    assert reference.settle(river, scenarios, curves, blocks, 25) == pytest.approx(result.vrp.estimate)


@pytest.mark.slow
@settings(max_examples=8)
@given(seed=SEEDS)
def test_the_solvers_agree_and_the_measures_are_in_order(solve, seed):
    river = made.forked_river(np.random.default_rng(seed))
    scenarios = made.scenario_table(river, seed=seed, weighted=True)
    scenarios["price"] -= 10
    fast, whole = solve(river, scenarios), solve(river, scenarios, "solver=extensive")
    slack = 1e-6 * abs(whole.vrp.estimate) + 2e-3
    assert fast.converged
    assert fast.vrp.low - slack <= whole.vrp.estimate <= fast.vrp.high + slack
    assert fast.vrp.estimate == pytest.approx(whole.vrp.estimate, abs=slack)
    assert whole.eev.estimate - slack <= whole.vrp.estimate <= whole.ws.estimate + slack


@pytest.mark.slow
@settings(max_examples=20)
@given(seed=SEEDS)
def test_orders_are_valid_and_earn_what_is_reported(solve, seed):
    river = made.for_the_separate_model(made.forked_river(np.random.default_rng(seed)))
    scenarios = made.scenario_table(river, seed=seed, weighted=True)
    result = solve(river, scenarios)
    curves, blocks = result.tables["curves"], result.tables["blocks"]
    earned = reference.settle(river, scenarios, curves, blocks, 25)
    assert earned == pytest.approx(result.vrp.estimate, rel=1e-6, abs=0.01)
    assert (blocks["end"] - blocks["start"] >= pd.Timedelta(hours=3)).all()
    for time, curve in curves.groupby("time"):
        assert curve["price"].iloc[[0, -1]].tolist() == [-500, 4000]
        assert (np.diff(curve["price"]) > 0).all()
        assert curve["volume_mw"].is_monotonic_increasing
        covering = blocks["volume_mw"][(blocks["start"] <= time) & (time < blocks["end"])]
        capacity = sum(plant["capacity_mw"] for plant in river["plants"])
        assert curve["volume_mw"].max() + covering.sum() <= capacity + 1e-4


@pytest.mark.slow
@settings(max_examples=8)
@given(seed=SEEDS)
def test_water_is_conserved(solve, seed):
    river = made.forked_river(np.random.default_rng(seed))
    scenarios = made.scenario_table(river, seed=seed)
    schedule = solve(river, scenarios).tables["schedule"].set_index("plant")
    plants = {plant["name"]: plant for plant in river["plants"]}
    held = {name: plant["start_volume"] + scenarios[name].sum() / 6 for name, plant in plants.items()}
    for name, plant in plants.items():
        turbine = plant.get("downstream"), plant.get("discharge_delay_min", 0), plant["prior_discharge_m3s"]
        spillway = plant.get("spill_to", turbine[0]), plant.get("spill_delay_min", turbine[1]), 0
        for column, (target, minutes, prior) in {"discharge_m3s": turbine, "spill_m3s": spillway}.items():
            release = schedule.loc[name, column].to_numpy()
            held[name] -= release.sum()
            if target:
                arrived_share = np.clip(6 - minutes / 60 - np.arange(6), 0, 1)
                held[target] += release @ arrived_share + prior * min(minutes / 60, 6)
    for name, plant in plants.items():
        volume = schedule.loc[name, "volume"]
        assert volume.iloc[-1] == pytest.approx(held[name], abs=1e-4)
        assert volume.between(plant["min_volume"] - 1e-5, plant["max_volume"] + 1e-5).all()


@pytest.mark.parametrize("rule", ["quantiles", "sigma"])
def test_levels_stay_distinct_when_all_prices_are_equal(solve, rule):
    prices = solve(one_plant(), two_hours(30, 30), f"problem.levels={rule}").tables["curves"]["price"]
    assert prices[:7].tolist() == [-500, 30, 30.01, 30.02, 30.03, 30.04, 4000]


def test_sigma_levels(solve):
    prices = solve(one_plant(), two_hours(20, 40), "problem.levels=sigma").tables["curves"]["price"]
    assert prices[1:6].tolist() == [10, 20, 30, 40, 50]
