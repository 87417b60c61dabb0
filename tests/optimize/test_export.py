import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from tests import exchange, made, reference

STRICT = {"max_blocks": 2, "max_points": 4, "price_tick": 0.5, "volume_tick": 2.5, "block_max_mw": 11}
SAMPLED = ("n=4", "saa.replications=2", "saa.evaluation=8", "saa.tolerance=100", "solver.gap=0.5")
SAMPLED += ("problem.blocks=false", "inflow_model=constant", "water_value=25", "workers=1")


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize(
    ("day", "step", "periods", "market"),
    [
        ("2026-03-29", "1h", 23, {}),
        ("2026-10-25", "1h", 25, STRICT),
        pytest.param("2026-03-29", "15min", 92, STRICT, marks=pytest.mark.slow),
        pytest.param("2026-10-25", "15min", 100, {}, marks=pytest.mark.slow),
        ("2026-06-01", "1h", 24, {"max_blocks": 0, "max_points": 2}),
    ],
)
def test_the_exchange_would_accept_the_orders_and_they_earn_what_is_reported(
    solve, day, step, periods, market
):
    river = made.for_the_separate_model(made.forked_river(np.random.default_rng(periods)))
    scenarios = made.scenario_table(
        river, count=9 if step == "1h" else 5, periods=periods, step=step, start=day, weighted=True
    )
    levels = "auto" if step == "1h" and not market else "quantiles"  # which leave more to the blocks
    result = solve(river, scenarios, "solver.gap=1e-3", f"problem.levels={levels}", market=market, out="run")
    times = pd.DatetimeIndex(scenarios["time"][:periods])
    curves, blocks = exchange.accepted_orders("run", times, **market)
    if step == "1h":
        assert len(result.tables["blocks"]) > market.get("max_blocks", 0), "the case must call for blocks"
    earned = reference.settle(river, scenarios, curves, blocks, 25)
    assert result.vrp.estimate - result.export_cost.estimate == pytest.approx(earned, rel=1e-7)
    last = json.loads(Path("run/curve_orders.json").read_text())["curves"][-1]
    assert (
        last["contractId"] == f"NOR_QH_DA_1-{day.replace('-', '')}-{periods}_{'H' if step == '1h' else 'QH'}"
    )
    assert result.ladder.estimate + result.lead_over_ladder.estimate == pytest.approx(earned, rel=1e-7)


@pytest.mark.first_cases(1)
@pytest.mark.slow
@pytest.mark.parametrize(
    ("zone", "day", "minutes", "periods", "levels"),
    [
        ("Europe/Stockholm", "2027-03-28", 60, 23, "auto"),
        pytest.param("Europe/Stockholm", "2026-10-25", 15, 100, "quantiles", marks=pytest.mark.slow),
        ("Europe/Helsinki", "2027-01-12", 60, 24, "auto"),
        pytest.param("Europe/Helsinki", "2027-03-28", 15, 92, "auto", marks=pytest.mark.slow),
        ("Europe/Helsinki", "2026-10-25", 60, 25, "sigma"),
        ("America/Vancouver", "2027-03-14", 60, 24, "auto"),
    ],
)
def test_every_file_sells_the_same_on_the_market_day(zone, day, minutes, periods, levels):
    keys = {
        "river": made.write_river(".", made.small_river() | {"timezone": zone}),
        "inflow_model": "constant",
    }
    keys |= {"start": day, "step": "1h" if minutes == 60 else "15min", "n": 12}
    scenarios = hydroplan.sample(**keys, out="drawn")
    water = float(np.median(scenarios.price))
    quick = f"problem.levels={levels}", "solver.gap=0.01", "workers=1", "out=run"
    result = hydroplan.solve(*quick, river=keys["river"], scenarios="drawn/scenarios.csv", water_value=water)
    exchange.accepted_orders("run", scenarios.calendar.times)
    if levels == "quantiles":
        assert result.tables["curves"]["price"].nunique() > 200, "the case must call for fewer prices"
    random = np.random.default_rng(0)
    for price in [
        *scenarios.price[:4],
        random.uniform(-20, 200, periods),
        random.uniform(-600, 4000, periods),
    ]:
        first, *others = exchange.sales_by_file("run", day, minutes, price).values()
        assert np.abs(others - first).max() <= 0.05 + 1e-9
    assert first.max() > 50
    assert (
        exchange.sales_by_file("run", day, minutes, np.full(periods, -5))["nord_pool_curves.csv"].max() == 0
    )


@pytest.mark.slow
def test_a_finnish_river_bids_for_the_cet_day(command, recent_prices):
    made.write_river(".", made.small_river() | {"timezone": "Europe/Helsinki"})
    ended = command("solve", "river=river.yaml", "start=2027-01-12", *SAMPLED, recent_prices, "out=run")
    assert "on 2027-01-12," in ended.out
    times = pd.read_csv("run/bid_matrix.csv")["time"]
    assert times.iloc[[0, -1]].tolist() == ["2027-01-12T01:00:00+02:00", "2027-01-13T00:00:00+02:00"]
    assert exchange.sales_by_file("run", "2027-01-12", 60, np.full(24, 1000))["curve_orders.json"].max() > 50
    command("solve", "river=river.yaml", "start=2027-01-12", *SAMPLED, "market=paper", "out=paper")
    assert pd.read_csv("paper/bid_matrix.csv")["time"][0] == "2027-01-12T00:00:00+02:00"


def test_scenarios_of_two_market_days_get_a_warning_and_true_contracts(solve, caplog):
    river = made.small_river() | {"timezone": "Europe/Helsinki"}
    solve(river, made.scenario_table(river, start="2026-01-14 23:00"), out="run")
    assert "two market days, which meet at 2026-01-15T01:00:00+02:00" in caplog.text
    curves = json.loads(Path("run/curve_orders.json").read_text())["curves"]
    assert [curve["contractId"][12:] for curve in curves[:2]] == ["20260114-24_H", "20260115-01_H"]


@pytest.mark.first_cases(3)
@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "area", "warning"),
    [
        (["river=lule"], "SE1", None),
        ([], "SE1", "the area of the price generator"),
        (["area=SE1"], "SE1", None),
        (["area=no2"], "NO2", None),
        (["area=no1"], "NO1", "learned the prices of SE1"),
        (["prices=no2.csv"], "NO2", "learned the prices of SE1"),
        (["orders.area_code=FI"], "FI", "learned the prices of SE1"),
        (["price_model=no2/model.ckpt"], "NO2", None),
        (["price_model=unnamed/model.ckpt"], "AREA", "Give it with area="),
    ],
)
def test_the_area_is_never_silently_se1(command, recent_prices, keys, area, warning):
    made.write_river(".", made.small_river())
    prices = made.price_history(days=200, first="2026-06-26").rename_axis("time")
    prices.rename("NO2 (EUR/MWh)").to_csv("no2.csv")
    for name, history in (("no2", "no2.csv"), ("unnamed", prices)):
        if f"price_model={name}/model.ckpt" in keys:
            hydroplan.train("model=naive", "validation_days=7", prices=history, out=name)
    ended = command(
        "solve", "river=river.yaml", "start=2027-01-12", *SAMPLED, recent_prices, *keys, "out=run"
    )
    assert json.loads(Path("run/curve_orders.json").read_text())["areaCode"] == area
    assert f"orders are for {area} in the auction" in " ".join(ended.out.split())
    assert warning in " ".join(ended.err.split()) if warning else "Warning" not in ended.err


def test_the_names_come_from_the_keys(command, refused, small_case):
    names = ["orders.portfolio=Älv 1", "orders.area_code=NO2", "orders.auction_id=DA-{area}-{auction_date}"]
    assert command("solve", *small_case, *names, "orders.contract_id=C{period}", "out=run").status == 0
    orders = json.loads(Path("run/curve_orders.json").read_text(encoding="utf-8"))
    assert [*orders.values()][:3] == ["DA-NO2-20260114", "Älv 1", "NO2"]
    assert orders["curves"][0]["contractId"] == "C07"
    assert "{period}" in refused("solve", *small_case, "orders.contract_id=C")
    assert "{day} is unknown" in refused("solve", *small_case, "orders.auction_id={day}")
