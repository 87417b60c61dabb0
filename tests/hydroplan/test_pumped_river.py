"""Every command on a network, and the bundled pumped river."""

import numpy as np
import pandas as pd
import pytest

import hydroplan
from hydroplan import River
from hydroplan.reports.plots import river as network
from tests import exchange, made, networks
from tests.conftest import ROUGH_WATER

PUMPED = River.load("pumped")
UNPUMPED = PUMPED.changed(pumps=[], name="No pump").with_part("Tunnel", max_flow_m3s=None, delay_min=90)
DAY = ("start=2027-01-15", "workers=1", "inflow_model=constant")
LDR = ("method=ldr", "method.weeks=4", "method.scenarios=16")
WEEKS = (*DAY, "weeks=2", "n=4", "rolling.weeks=3", "ldr.weeks=3", "ldr.every_weeks=1")
SDP = ("method=sdp", "method.scenarios=8", "method.volumes=4", "method.years=2", "method.step_hours=24")
SDP += ("method.block_hours=24", "method.recursion=lp", "method.simulation=lp", "method.tolerance=0.1")


@pytest.mark.extended
def test_the_bids_beat_the_ladder_and_their_files_buy_and_sell(recent_prices):
    keys = recent_prices, "water_value=river", "n=256", "saa.replications=2", "saa.evaluation=1024"
    result = hydroplan.solve("river=pumped", "start=2027-01-15", "workers=1", *keys, out="run")
    assert result.lead_over_ladder.low > 0
    times = pd.date_range("2027-01-15", periods=24, freq="h", tz=made.ZONE)
    exchange.accepted_orders("run", times, pumps_mw=PUMPED.pump_capacity_mw)
    for price, most_mw in ((-5, 46.2), (4000, 67)):
        day = pd.read_csv("run/expected_scenario.csv").assign(price=price)
        plan = hydroplan.solve(
            river="pumped", problem="schedule", scenarios=day, water_value="river", workers=1
        )
        for sold in exchange.sales_by_file("run", "2027-01-15", 60, np.full(24, price)).values():
            assert np.abs(sold).max() == pytest.approx(most_mw, abs=0.11)
            assert sold.sum() == pytest.approx(plan.tables["schedule"]["power_mw"].sum(), rel=0.02)


@pytest.mark.extended
def test_a_weeks_backtest_buys_and_sells_and_its_books_balance():
    prices = made.price_history(days=460)
    prices += 28 - prices.groupby(prices.index.date).transform("mean")  # cheap nights and dear days
    keys = {
        "prices": prices,
        "price_model": hydroplan.train("model=naive", "until=2025-03-01", prices=prices),
    }
    result = hydroplan.backtest(
        "river=pumped", "start=2025-03-20", "days=7", "n=16", "workers=1", water_value="river", **keys
    )
    days, trades, plan = (result.tables[name] for name in ("days", "trades", "schedule"))
    assert (days["opening_he"] + days["inflow_he"] - days["outflow_he"]).tolist() == pytest.approx(
        days["closing_he"].tolist()
    )
    for strategy, sums in result.totals.items():
        own, run = (table[table["strategy"] == strategy] for table in (trades, plan))
        assert own["sold_mw"].min() < 0 < own["sold_mw"].max()
        assert sums["sold_mwh"] - sums["bought_mwh"] == pytest.approx(own["sold_mw"].sum(), abs=0.02)
        assert sums["production_mwh"] - sums["pumping_mwh"] == pytest.approx(run["power_mw"].sum(), abs=0.02)
        assert sums["energy_sales"] == pytest.approx(
            own["price"] @ own["sold_mw"] - 0.04 * own["sold_mw"].abs().sum(), abs=0.02
        )
        closing = run.groupby("plant")["volume"].last()
        level_m = result.tables["levels"].groupby("strategy")["level_m"].last()[strategy]
        assert level_m == pytest.approx(np.interp(closing["High"], [0, 6, 12], [495, 506, 512]))
        gain = 17000 * (closing["Tarn"] + closing["High"] - 28) + 4000 * (closing["Low"] - 2)
        assert sums["stock_gain"] == pytest.approx(gain, abs=0.1)
        assert sums["profit"] <= result.totals["perfect"]["profit"]


@pytest.mark.slow
@pytest.mark.parametrize("method", [ROUGH_WATER, LDR], ids=["week_ahead", "ldr"])
def test_water_values_go_by_reservoir_and_fit_only_their_network(method):
    # Without its plant, Low holds no energy.
    river = PUMPED.changed(plants=PUMPED.plants[:1])
    values = hydroplan.water_value(*DAY, *method, river=river, out="values")
    assert list(values.marginal_eur_mwh) == ["Tarn", "High", "Low"]
    assert np.isfinite(list(values.marginal_eur_mwh.values())).all()
    keys = {
        "scenarios": hydroplan.sample(river=river, start="2027-01-15", n=2),
        "problem": "schedule",
        "workers": 1,
    }
    assert hydroplan.solve(river=river.filled(0.5), water_value="values/water_value.json", **keys).converged
    with pytest.raises(hydroplan.InputError, match=r"gate 'Tunnel' had max_flow_m3s 6\.0, and now has 7"):
        hydroplan.solve(river=river.with_part("Tunnel", max_flow_m3s=7), water_value=values, **keys)


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize("method", [ROUGH_WATER, LDR, SDP], ids=["week_ahead", "ldr", "sdp"])
def test_the_long_form_has_the_same_water_values_and_takes_the_short_forms_file(method):
    short = made.unit_river(min_flow_m3s=1, **made.HEADS)
    first, second = (
        hydroplan.water_value(*DAY, *method, river=River(**form))
        for form in (short, networks.long_form(short))
    )
    assert second.values.cuts == first.values.cuts
    assert first.values.for_use(second.values.river, first.date, "").slopes.size


@pytest.mark.slow
@pytest.mark.parametrize("through_a_plant", [False, True])
def test_a_minimum_flow_costs_an_aggregated_river_what_it_costs_the_whole(through_a_plant):
    lossy = UNPUMPED.with_part("Low", max_spill_m3s=0)
    if through_a_plant:
        weak = hydroplan.Plant(
            name="Fishway", reservoir="Low", capacity_mw=0.002, max_discharge_m3s=2, min_flow_m3s=0.5
        )
        lossy = lossy.changed(gates=lossy.gates[:1], plants=[*lossy.plants, weak])

    def cost(aggregate):
        rivers = lossy.with_part("Fishway", min_flow_m3s=0), lossy
        keys = *DAY, *LDR, "method.uncertainty=0", f"method.aggregate={aggregate}", "method.closing_value=200"
        free, bound = (hydroplan.water_value(*keys, river=river.filled(0)).primal for river in rivers)
        return free - bound

    assert cost(True) == pytest.approx(0.5 * 4 * 168 * 9 / 20 / 0.9875 * 200, rel=0.01)
    assert cost(True) == pytest.approx(cost(False), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("river", [PUMPED, UNPUMPED], ids=["pumped", "aggregated"])
def test_every_policy_runs_a_network_and_reaches_its_end_volume(river):
    river = river.with_part("High", end_volume=5)
    result = hydroplan.simulate(
        *WEEKS, "policy=[perfect,deterministic,rolling,ldr]", "closing_value=0", river=river, out="run"
    )
    years = result.tables["years"].set_index("policy")
    assert (years["opening_he"] + years["inflow_he"] - years["outflow_he"]).tolist() == pytest.approx(
        years["closing_he"].tolist()
    )
    assert years["profit"].idxmax() == "perfect"
    assert years["spill_mwh"]["rolling"] == pytest.approx(0.5 * 336 * 9 / 20 / 0.9875)  # in the fishway
    assert (years["pumping_mwh"] > 0).all() if river.pumps else "pumping_mwh" not in years
    closing = result.tables["reservoirs"].query("plant == 'High'").groupby("policy")["volume"].last()
    assert closing.min() == pytest.approx(5)
    assert result.tables["violations"].empty


@pytest.mark.slow
def test_an_equivalent_keeps_the_bypass():
    keys = "years=[2028]", "held_out_years=0", "fit.population=5", "fit.generations=1"
    result = hydroplan.equivalent(*WEEKS, *keys, river=UNPUMPED, out="run")
    assert River.load("run/river.yaml").gates[0].min_flow_m3s == pytest.approx(0.5 * 9 / 20 / 0.9875)
    assert result.years[0]["equivalent_error_mw"] <= result.years[0]["summed_error_mw"] + 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("water-value", "river=pumped", "method=sdp"), "pump 'Lift': sdp takes one reservoir and one plant"),
        (("simulate", "river=pumped", "policy=sdp"), "pump 'Lift': sdp takes one reservoir and one plant"),
        (("equivalent", "river=pumped"), "pump 'Lift': one station cannot stand for a river with pumps"),
        (("solve", "water_value=river"), "skellefte gives no end_value_eur"),
        (("solve", "river=pumped", "problem=expansion", "water_value=river"), "Remove water_value="),
        (
            ("solve", "river=pumped", "problem=maintenance", "problem.plants=[High]"),
            "there is no plant 'High'",
        ),
    ],
)
def test_what_a_method_cannot_take_is_refused_by_name(refused, arguments, message):
    assert message in refused(*arguments)


def test_what_a_run_leaves_out_is_said(caplog):
    river = PUMPED.with_part("Tarn", end_value_eur=None).with_part("Lift", fixed_speed=True)
    scenarios = hydroplan.sample(river=river, start="2027-01-15", n=1)
    with pytest.raises(hydroplan.InputError, match="no end_value_eur for Tarn"):
        hydroplan.solve("problem=schedule", river=river, scenarios=scenarios, water_value="river")
    hydroplan.solve("problem=expansion", "workers=1", river=river, scenarios=scenarios)
    assert "run the pumps Lift for any share of a period" in caplog.text


@pytest.mark.parametrize("seed", range(8))
def test_the_drawing_has_every_part_and_no_line_through_another(seed):
    river = River(**networks.random_network(np.random.default_rng(seed), 8))
    arrows = network._arrows(river)
    rows = network._order(river, arrows)
    of_parts, of_arrows = network._lanes(rows, arrows)
    assert sorted(rows) == list(range(-1, len(river.parts)))
    for arrow, lane in zip(arrows, of_arrows, strict=True):
        upper, lower = rows.index(arrow.upper), rows.index(arrow.lower)
        assert upper < lower or arrow.kind == "pump"
        assert lane not in [of_parts[part] for part in rows[min(upper, lower) + 1 : max(upper, lower)]]
