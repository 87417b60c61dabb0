"""Bids, backtests and water values on rivers with heads and units."""

import numpy as np
import pandas as pd
import pytest

import hydroplan
from hydroplan import InputError, River
from optimize.planning.commitment.settings import BRIEF
from tests import exchange, made
from tests.optimize.test_dispatch import cascade, dispatch, replayed

EXACT = {"solver": {"gap": 1e-7}, "workers": 1, "water_value": "river"}


def day(seed, count, periods=6):
    river, _ = cascade(seed)
    river["plants"][0]["maintenance_hours"] = 2
    return river, made.scenario_table(river, count, periods, seed, start="2026-01-15 00:00")


@pytest.mark.parametrize(
    "problem",
    [{"name": "day_ahead"}, {"name": "maintenance"}, {"name": "schedule", "fixed_hours": 2}],
    ids=str,
)
@pytest.mark.slow
def test_decomposition_equals_the_extensive_form(problem):
    river, table = day(1, 4)
    keys = EXACT | {
        "river": River(**river),
        "scenarios": table,
        "problem": problem,
        "saa": {"dispatch_scenarios": 0},
    }
    decomposed, whole = (
        hydroplan.solve(**keys | {"solver": {"name": name, "gap": 1e-7}}) for name in ("lshaped", "extensive")
    )
    assert decomposed.vrp.estimate == pytest.approx(whole.vrp.estimate, rel=1e-5)
    assert decomposed.dispatched is None


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize("problem", ["day_ahead", "maintenance"])
def test_what_orders_earn_is_what_dispatching_their_folder_earns(problem):
    river, table = day(2, 3, 24)
    result = hydroplan.solve(river=River(**river), scenarios=table, problem=problem, out="bids", **EXACT)
    profits = []
    for _, scenario in table.groupby("scenario"):
        cleared = scenario.set_index("time")["price"]
        # The search of solve, which makes no further starts.
        plan = dispatch(river, scenario.assign(price=0.0), sold="bids", cleared=cleared, search=BRIEF)
        sold = exchange.sales_by_file("bids", "2026-01-15", 60, cleared.to_numpy())["curve_orders.json"]
        assert plan.tables["trades"]["sold_mw"].to_numpy() == pytest.approx(sold, abs=1e-5)
        fees = 0.04 * sold.sum() - plan.imbalance_penalty
        profits.append(replayed(river, scenario, plan.tables) - fees)
        for stop in result.tables.get("maintenance", pd.DataFrame()).itertuples():
            units = plan.tables["units"]
            stopped = units[
                (units["plant"] == stop.plant) & units["time"].between(stop.start, stop.end, "left")
            ]
            assert stopped["power_mw"].tolist() == [0] * 4
    assert result.dispatched.estimate == pytest.approx(np.mean(profits), rel=1e-3)
    linear = result.vrp.estimate - result.export_cost.estimate
    assert result.dispatch_loss.estimate == pytest.approx(linear - result.dispatched.estimate)
    with pytest.raises(InputError, match="Give those with cleared=FILE"):
        hydroplan.dispatch(river=River(**river), inflow_model="constant", sold="bids", water_value=25)


def test_a_full_lake_offers_more_than_an_empty_one():
    river = River(**made.unit_river(units=[], capacity_mw=10, max_discharge_m3s=10, **made.HEADS))
    table = made.scenario_table(river.model_dump(), 2, 2).assign(price=90.0, Lake=0.0)
    keys = {"scenarios": table, "water_value": 10, "workers": 1}
    for fill, most_mw in ((0.1, 9.7), (1, 9.9)):
        result = hydroplan.solve(river=river.filled(fill), **keys)
        assert result.tables["curve_orders"]["volume_mw"].max() == pytest.approx(most_mw)


def test_a_shadow_price_is_the_gain_from_larger_units(solve):
    def result(size):
        river = made.unit_river(units=[made.unit("G1", [(4 * size, 3 * size), (10 * size, 10 * size)], 0)])
        return solve(river, made.scenario_table(river, 1, 2).assign(price=[70.0, 10.0]), "problem=schedule")

    prices = result(1).tables["shadow_prices"].query("limit == 'max_discharge'")["shadow_price"]
    assert prices.tolist() == pytest.approx([result(1.1).vrp.estimate - result(1).vrp.estimate])


@pytest.mark.extended
def test_a_backtest_carries_its_units_from_day_to_day():
    river, prices = cascade(4)[0], made.price_history(days=460)
    prices += 30 - prices.groupby(prices.index.date).transform("mean")
    model = hydroplan.train("model=naive", "until=2025-03-01", prices=prices)
    keys = "start=2025-03-20", "days=2", "n=4", "inflow_model=constant", "workers=1", "problem.blocks=false"
    result = hydroplan.backtest(
        *keys, river=River(**river), prices=prices, price_model=model, water_value="river"
    )
    for strategy, sums in result.totals.items():
        tables = {name: table[table["strategy"] == strategy] for name, table in result.tables.items()}
        scenario = tables["trades"].assign(P0=45, P1=3)
        fees = 0.04 * sums["sold_mwh"] - sums["imbalance_penalty"]
        assert replayed(river, scenario, tables) - fees == pytest.approx(sums["profit"], abs=0.05)
    assert result.totals["perfect"]["start_cost"] < 0


@pytest.mark.slow
def test_water_values_take_efficiency_tables(refused):
    river = cascade(0, plants=1, units=1, hours_of_storage=(900, 1000))[0]
    keys = f"river={made.write_river('.', river)}", "inflow_model=constant", "start=2027-01-15", "workers=1"
    sdp = "method=sdp", "method.scenarios=8", "method.volumes=4", "method.years=2", "method.step_hours=24"
    sdp += "method.block_hours=24", "method.recursion=lp", "method.simulation=lp", "method.tolerance=0.1"
    for method in (sdp, ("method=ldr", "method.weeks=4", "method.scenarios=16")):
        assert 10 < hydroplan.water_value(*keys, *method).marginal_eur_mwh["P0"] < 100
    river["plants"][0]["units"].append(river["plants"][0]["units"][0] | {"name": "G2"})
    made.write_river(".", river)
    assert "sdp cannot keep a shared penstock" in refused("water-value", *keys, *sdp)
