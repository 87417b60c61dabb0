import json
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from hydroplan.base import Stop
from hydroplan.commands.outcome import Context
from tests import made, reference
from tests.cases import outcome_of
from tests.conftest import ROUGH_WATER

pytestmark = pytest.mark.slow

# Water takes more than a day from one plant to the other, and the third day is 23 hours long.
RIVER = made.small_river(discharge_delay_min=1650, max_volume=900)
PRICES, INFLOWS = made.price_history(days=460), made.inflow_history(days=1930)
DAYS = pd.date_range("2025-03-28", "2025-04-01", freq="h", tz=made.ZONE, inclusive="left")
QUICK = ("start=2025-03-28", "days=4", "n=16", "workers=1", "problem.blocks=false")


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    models = {
        "price_model": hydroplan.train("model=naive", "until=2025-03-01", prices=PRICES),
        "inflow_model": hydroplan.train("model=naive", "until=2025-03-01", inflows=INFLOWS),
    }
    river = made.write_river(tmp_path_factory.mktemp("river"), RIVER)
    return models | {"river": river, "prices": PRICES, "inflows": INFLOWS, "water_value": 45}


@pytest.fixture(scope="module")
def result(keys):
    return hydroplan.backtest(*QUICK, **keys)


def real_days():
    return INFLOWS.loc[DAYS.tz_localize(None).normalize()].assign(price=PRICES[DAYS].to_numpy())


@pytest.mark.first_cases(1)
@pytest.mark.parametrize("strategy", ["stochastic", "ladder", "expected_value", "rule", "perfect"])
def test_water_and_money_balance_in_a_separate_model_of_the_whole_stretch(result, strategy):
    """It knows nothing of days, so it also checks the water that is carried from one to the next."""
    schedule, trades, days = (
        result.tables[name].query(f"strategy == {strategy!r}") for name in ("schedule", "trades", "days")
    )

    def as_operated(program):
        for plant in RIVER["plants"]:
            for t, row in enumerate(schedule[schedule["plant"] == plant["name"]].itertuples()):
                for name, value in (("release", row.discharge_m3s + row.spill_m3s), ("spill", row.spill_m3s)):
                    program.bounds[name, plant["name"], t] = value - 1e-5, value + 1e-5
                program.bounds["volume", plant["name"], t] = row.volume - 1e-3, row.volume + 1e-3

    price, sold = PRICES[DAYS].to_numpy(), trades["sold_mw"].to_numpy()
    power = schedule.groupby("time")["power_mw"].sum().to_numpy()
    stock_gain = reference.schedule_profit(RIVER, real_days().assign(price=0), 1, 45, as_operated)
    penalty = (np.where((DAYS.hour >= 8) & (DAYS.hour < 20), 0.15, 0.1) * np.abs(price)).clip(min=10) + 1.15
    cash = price @ power - 0.04 * sold.sum() - penalty @ np.abs(power - sold)
    assert result.totals[strategy]["profit"] == pytest.approx(cash + stock_gain, abs=0.5)
    np.testing.assert_allclose(
        days.eval("opening_he + inflow_he - outflow_he"), days["closing_he"], atol=1e-4
    )
    assert days["opening_he"].tolist()[1:] == days["closing_he"].tolist()[:-1]


def test_foresight_is_the_optimum_and_the_differences_add_up(result):
    best = reference.schedule_profit(RIVER, real_days().eval("price = price - 0.04"), 1, 45)
    profit = {name: own["profit"] for name, own in result.totals.items()}
    assert profit["perfect"] == pytest.approx(best, abs=0.01)
    for name, leads in result.differences.items():
        assert profit[name] <= profit["perfect"]
        assert leads["profit"].estimate == pytest.approx(profit["stochastic"] - profit[name], abs=0.02)
    assert not result.overlaps_training


def test_the_future_does_not_reach_the_bids(keys, result):
    later = {"prices": PRICES.mask(PRICES.index >= "2025-03-29 12:00+01:00", 500), "inflows": INFLOWS.copy()}
    later["inflows"].loc["2025-03-29":] *= 9
    changed = hydroplan.backtest(*QUICK, "days=3", **keys | later).tables["trades"]
    sold = [
        table.pivot(index="time", columns="strategy", values="sold_mw")
        for table in (result.tables["trades"], changed)
    ]
    bidders = ["stochastic", "ladder", "expected_value", "rule"]
    pd.testing.assert_frame_equal(sold[0][bidders][:36], sold[1][bidders][:36])
    assert not sold[0]["stochastic"][36:48].equals(sold[1]["stochastic"][36:48])


@pytest.mark.extended
def test_known_inputs_count_as_they_stood_and_their_worth_is_stated(keys):
    prices, wind = made.windy_prices()
    model = hydroplan.train("model=arx", "until=2025-03-01", "validation_days=7", prices=prices, known=wind)
    keys = keys | {"prices": prices, "price_model": model}
    march = wind["2025-03-01":]
    in_time = march.assign(issued=march.index.tz_localize(None).normalize() - pd.Timedelta(hours=13))
    too_late = (-wind.loc["2025-03-28"]).assign(issued=pd.Timestamp("2025-03-27 13:00"))
    informed = hydroplan.backtest(*QUICK, **keys, known=pd.concat([in_time, too_late]))
    worth = informed.differences["without_known"]["profit"]
    assert (
        worth.low
        < worth.estimate
        == pytest.approx(
            informed.totals["stochastic"]["profit"] - informed.totals["without_known"]["profit"], abs=0.02
        )
    )
    undated = hydroplan.backtest(*QUICK, "days=1", **keys, known=wind)
    first_day = [
        run.tables["trades"].query("strategy == 'stochastic'")["sold_mw"][:24] for run in (informed, undated)
    ]
    blind = undated.tables["trades"].query("strategy == 'without_known'")["sold_mw"]
    assert first_day[0].tolist() == first_day[1].tolist() != blind.tolist()


@pytest.mark.extended
def test_water_values_see_the_inputs_of_their_first_day_and_no_later(keys):
    prices, wind = made.windy_prices()
    model = hydroplan.train("model=arx", "until=2025-03-01", "validation_days=7", prices=prices, known=wind)
    keys = keys | {"prices": prices, "price_model": model, "water_value": "auto"}

    def with_foresight(stormy_from):
        known = wind.add(3 * (wind.index >= stormy_from), axis=0)
        return hydroplan.backtest(*QUICK, "days=1", "n=2", *ROUGH_WATER, **keys, known=known).totals[
            "perfect"
        ]

    assert with_foresight("2026") == with_foresight("2025-03-29") != with_foresight("2025-03-28")


def test_a_stopped_run_resumes_to_the_same_result(keys, result):
    stop = Stop()
    context = Context(
        lambda step: step.startswith("2025-03-30") and stop.request(), lambda: nullcontext(stop)
    )
    outcome_of("backtest", context, *QUICK, "out=run", **keys)
    partial = json.loads(Path("run/result.json").read_text())
    assert (partial["days"], partial["converged"]) == (2, False)
    with pytest.raises(hydroplan.InputError, match="other data or keys"):
        hydroplan.backtest("resume=run", "out=run", "seed=1", **keys)
    stop = Stop()
    again = outcome_of("backtest", context, "resume=run", "out=elsewhere", **keys)
    assert "resume=run`" in again.summary[-1]
    resumed = hydroplan.backtest("resume=run", "out=run", **keys)
    assert resumed.converged
    assert resumed.totals == result.totals
    assert not Path("run/unfinished").exists()


def test_it_says_what_stands_in_for_the_inflows(keys, caplog):
    short = {**keys, "inflows": INFLOWS[:"2022-12-31"]}
    with pytest.raises(hydroplan.InputError, match="inflow_year="):
        hydroplan.backtest(*QUICK, **short)
    year = hydroplan.backtest(*QUICK, "days=1", "inflow_year=2021", **short)
    assert "from 2021" in year.inflows
    assert year.tables["days"]["inflow_he"][0] == pytest.approx(24 * INFLOWS.loc["2021-03-28"].sum())
    assert year.overlaps_training
    assert "inflow generator was trained on the period" in caplog.text
    assert "synthetic" in hydroplan.backtest(*QUICK, "days=1", **keys | {"inflows": None}).inflows


def test_days_without_prices_are_refused_before_any_work(keys):
    with pytest.raises(hydroplan.InputError, match="no price for 2025-03-31T05:00"):
        hydroplan.backtest(*QUICK, **keys | {"prices": PRICES.drop(DAYS[76])})


def test_a_finnish_river_trades_cet_days(keys):
    finnish = made.write_river(".", RIVER | {"timezone": "Europe/Helsinki"})
    result = hydroplan.backtest(*QUICK, "start=2025-03-29", "days=2", **keys | {"river": finnish})
    assert (str(result.first_day), str(result.last_day), result.days) == ("2025-03-29", "2025-03-30", 2)
    trades = result.tables["trades"].query("strategy == 'ladder'")
    assert trades["time"].tolist() == DAYS[24:71].tolist()
    assert trades["price"].tolist() == PRICES[DAYS[24:71]].tolist()


@pytest.mark.extended
def test_stretches_in_quarters_with_computed_water_values(command):
    made.write_river(".", RIVER)
    PRICES.rename_axis("time").rename("price").to_csv("prices.csv")
    stretches = ["starts=[2025-01-10,2025-03-10]", "days=2", "step=15min", "n=8", "workers=1", *ROUGH_WATER]
    ended = command(
        "backtest", "river=river.yaml", "inflow_model=constant", "prices=prices.csv", *stretches, "out=run"
    )
    assert ended.status == 0
    assert "price generator was trained on the period" in ended.err
    profit = pd.read_csv("run/days.csv").groupby("strategy")["profit"].agg(["sum", "size"])
    assert (profit["sum"].idxmax(), *set(profit["size"])) == ("perfect", 4)
