"""The files that are new in release 1.1 keep opening. The samples are synthetic, and never written again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import hydroplan
from tests import made

STORED = Path(__file__).with_name("format_1") / "release_1_1"
STATION = ("river=station.yaml", "water_value=river", "workers=1", "out=now")
DAY = (*STATION, "scenarios=scenarios.csv", "problem.levels=[20,35,50]")


@pytest.fixture(autouse=True)
def copied(in_an_empty_folder):
    shutil.copytree(STORED, ".", dirs_exist_ok=True)


def record(folder):
    return json.loads(Path(folder, "result.json").read_text(encoding="utf-8"))


def check_fields_and_columns(run):
    """The new run's files have all that the stored ones have."""
    assert record(run).keys() <= record("now").keys()
    for path in Path(run).glob("*.csv"):
        then, now = (set(pd.read_csv(table).columns) for table in (path, Path("now", path.name)))
        assert {column for column in then if column[0].isalpha()} <= now  # the others are prices


def test_a_workbook_opens_whole():
    river = hydroplan.River.load("river.xlsx")
    tarn, fishway, lift, main = river.reservoirs[0], river.gates[1], river.pumps[0], river.plant("Main")
    assert (tarn.max_volume, tarn.limits[0].first_day, tarn.limits[0].min_volume) == (40, "06-01", 15)
    assert (fishway.min_flow_m3s, fishway.limits[0].min_flow_m3s) == (0.5, 1)
    assert (lift.upstream, lift.reversible, lift.segments[0].mw_per_m3s) == ("High", "G1", 1.85)
    assert [point.power_mw for point in main.units[1].curve] == [10, 23.5, 28.5]
    assert (main.discharge_delay_min, main.units[0].start_cost_eur) == (30, 150)


def test_a_station_its_state_and_its_sales_give_the_stored_midnight():
    keys = "state=state.csv", "state_time=22:00", "sold=sold.csv", "reserves=reserves.csv"
    result = hydroplan.solve(*DAY, *keys)
    then, now = pd.read_csv("runs/bids/midnight_state.csv"), result.tables["midnight_state"]
    for column in ("volume", "discharge_m3s"):
        assert now[column].dropna().tolist() == pytest.approx(then[column].dropna().tolist(), rel=1e-4)
    # More, since a standing unit may now hold the mFRR.
    assert result.vrp.estimate > record("runs/bids")["vrp"]["estimate"]
    check_fields_and_columns("runs/bids")


def test_stored_orders_and_their_midnight_state_are_dispatched():
    keys = "state=runs/bids/midnight_state.csv", "sold=runs/bids", "reserves=reserves.csv", "deliver=false"
    plan, trades = (
        hydroplan.dispatch(*STATION, *keys, "scenarios=day.csv", "market.least_penalty=0"),
        pd.read_csv("runs/units/trades.csv"),
    )
    assert plan.tables["trades"]["sold_mw"].tolist() == pytest.approx(trades["sold_mw"].tolist())
    assert plan.profit == pytest.approx(record("runs/units")["profit"], rel=1e-3)
    check_fields_and_columns("runs/units")


def test_stored_orders_bring_their_river_state_water_value_and_reserves():
    given = ("state=runs/bids/midnight_state.csv", "reserves=reserves.csv", *STATION[:2])
    told, inherited = (
        hydroplan.dispatch("sold=runs/bids", "scenarios=day.csv", *keys) for keys in (given, ())
    )
    assert inherited.profit == told.profit
    assert inherited.tables["unit_reserves"].equals(told.tables["unit_reserves"])


def test_offers_keep_their_columns():
    hydroplan.solve(*DAY, "problem=reserves", "problem.max_mw=8", "problem.steps=2")
    check_fields_and_columns("runs/offers")


@pytest.mark.slow
def test_a_backtest_at_real_prices_keeps_its_columns():
    quarters = pd.date_range("2027-01-15", periods=96, freq="15min", tz=made.ZONE, name="time")
    hydroplan.backtest(
        *("inflow_model=constant", "start=2027-01-15", "days=1", "n=4", "strategies=[ladder]", "workers=1"),
        *(
            "problem.blocks=false",
            "offers.pricing_scenarios=2",
            "offers.steps=1",
            "water_value=40",
            "out=now",
        ),
        river=hydroplan.River(**made.small_river()),
        prices=made.price_history(days=11, first="2027-01-05"),
        imbalance_prices=pd.Series(45.0, quarters),
        reserve_prices=pd.DataFrame({"fcr_n": 30, "fcr_n_bought_mw": 45}, quarters[::4]),
    )
    check_fields_and_columns("runs/backtest")


def test_compare_reads_the_results():
    runs = hydroplan.compare(runs="runs").set_index("run")
    assert set(runs["status"]) == {"done"}
    figures = {
        "backtest": "totals.with_reserves.assumed_profit",
        "bids": "dispatch_loss",
        "offers": "loss_if_all_accepted",
        "units": "start_cost",
    }
    assert all(pd.notna(runs.loc[run, name]) for run, name in figures.items())
