"""The backtest at noon, at real imbalance prices, with reserves, and from hours to quarters."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import hydroplan
from hydroplan import InputError, River
from hydroplan.base import Stop
from hydroplan.commands.outcome import Context
from optimize.simulation.backtest import Bidding
from tests import made
from tests.cases import outcome_of
from tests.conftest import ROUGH_WATER
from tests.reserve_reference import each_way

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng(0)
QUARTERS = pd.date_range(
    "2025-09-28", "2025-10-03", freq="15min", tz=made.ZONE, inclusive="left", name="time"
)
HOURLY = made.price_history(days=280, first="2025-01-01")
BY_QUARTER = HOURLY.reindex(QUARTERS, method="ffill")["2025-10-01":] + RANDOM.normal(0, 3, 192).round(2)
PRICES = pd.concat([HOURLY[:"2025-09-30"], BY_QUARTER])
INFLOWS = made.inflow_history(days=2110)
IMBALANCE = pd.Series(RANDOM.normal(40, 60, len(QUARTERS)).round(2), QUARTERS)
MARKETS = pd.DataFrame(
    {
        "fcr_n": RANDOM.uniform(0, 30, 120).round(2),
        "fcr_n_bought_mw": 45,
        "mfrr_up": 9000,
        "mfrr_up_bought_mw": RANDOM.uniform(0, 99, 120),
    },
    QUARTERS[::4],
)
QUICK = (
    "start=2025-09-28",
    "days=4",
    "step=market",
    "n=8",
    "workers=1",
    "problem.blocks=false",
    "solver.gap=0.01",
)


@pytest.fixture(scope="module")
def keys():
    return {
        "price_model": hydroplan.train("model=naive", "until=2025-09-01", prices=HOURLY),
        "inflow_model": hydroplan.train("model=naive", "until=2025-09-01", inflows=INFLOWS),
        "river": River(**made.small_river(discharge_delay_min=200, max_volume=3000, start_volume=2000)),
        "prices": PRICES,
        "inflows": INFLOWS,
        "water_value": 45,
        "imbalance_prices": IMBALANCE,
        "reserve_prices": MARKETS,
        "offers": {"pricing_scenarios": 2, "steps": 2},
    }


@pytest.fixture(scope="module")
def result(keys):
    return hydroplan.backtest(*QUICK, **keys)


@pytest.mark.extended
def test_no_data_from_after_noon_reaches_the_days_orders(keys, monkeypatch):
    """Each strategy's orders are cleared at the same probing prices, so only the orders can differ."""
    probe, sold_mw, found = np.linspace(20, 80, 24)[None], Bidding.sold_mw, []

    def probed(self, strategy, noon, reserves, price):
        found.append(sold_mw(self, strategy, noon, reserves, probe)[0])
        return sold_mw(self, strategy, noon, reserves, price)

    def last_days_orders(**changes):
        small = River(**made.small_river(start_volume=20))  # so that the volumes at midnight matter
        hydroplan.backtest(
            *QUICK,
            "days=2",
            *ROUGH_WATER,
            **keys | {"water_value": "auto", "river": small} | changes,
            revalue_days=1,
        )
        return np.array(found[-5:])

    def wetter_from(day):
        return INFLOWS.mul(np.where(INFLOWS.index >= day, 5, 1), axis=0)

    monkeypatch.setattr(Bidding, "sold_mw", probed)
    orders = last_days_orders()
    # At noon on the 28th, its own prices and the next day's reserve auctions have cleared.
    later = {
        "prices": PRICES.mask(PRICES.index >= "2025-09-29", 500),
        "inflows": wetter_from("2025-09-28"),
        "imbalance_prices": -IMBALANCE,
        "reserve_prices": MARKETS.mul(np.where(MARKETS.index >= "2025-09-30", 0.5, 1), axis=0),
    }
    assert np.array_equal(last_days_orders(**later), orders)
    assert (last_days_orders(inflows=wetter_from("2025-09-27")) != orders).any(axis=1).all()


@pytest.mark.extended
def test_weather_from_the_auctions_own_day_is_not_seen():
    inflows, weather = made.snowy_catchment()
    model = hydroplan.train("model=ar1", "until=2024-12-31", inflows=inflows, known=weather)
    lake = {"name": "Lake", "capacity_mw": 90, "max_discharge_m3s": 90, "max_volume": 10, "start_volume": 5}
    river = River(name="One", timezone=made.ZONE, volume_unit="HE", plants=[lake])

    def sold_after_rain_from(day):
        known = weather.assign(precipitation=weather["precipitation"] + 40 * (weather.index >= day))
        keys = {"river": river, "prices": HOURLY, "inflows": inflows, "inflow_model": model, "known": known}
        run = hydroplan.backtest(
            *QUICK, "start=2025-07-10", "days=1", "water_value=45", strategies=[], **keys
        )
        return run.tables["trades"]["sold_mw"].tolist()

    assert (
        sold_after_rain_from("2026")
        == sold_after_rain_from("2025-07-09")
        != sold_after_rain_from("2025-07-08")
    )


def test_dispatch_knows_only_a_forecast_of_the_inflow(keys):
    lake = made.small_river(max_volume=9000, start_volume=300)
    lake["plants"][1] |= {"max_volume": 9000, "start_volume": 0}
    own = keys | {"river": River(**lake), "reserve_prices": None, "offers": None, "water_value": 5}
    flood = INFLOWS.mul(np.where(INFLOWS.index >= "2025-09-28", 3, 1), axis=0)
    runs = [
        hydroplan.backtest(
            *QUICK,
            "days=1",
            **own | {"inflows": flood.mul(np.where(flood.index >= "2025-09-28", times, 1), axis=0)},
        )
        for times in (1, 2)
    ]
    wet, wetter = (run.tables["schedule"].query("strategy == 'rule'") for run in runs)
    assert wet["discharge_m3s"].tolist() == wetter["discharge_m3s"].tolist()
    assert (wet["volume"] < wetter["volume"]).all()


@pytest.mark.first_cases(1)
@pytest.mark.parametrize("strategy", ["stochastic", "rule", "with_reserves", "perfect"])
def test_cash_is_what_each_quarter_settles_at(result, strategy):
    schedule, trades, days = (
        result.tables[name].query(f"strategy == {strategy!r}") for name in ("schedule", "trades", "days")
    )
    quarters = QUARTERS[:384]
    power, sold, price = (
        series.reindex(quarters, method="ffill")
        for series in (
            schedule.groupby("time")["power_mw"].sum(),
            trades.set_index("time")["sold_mw"],
            PRICES,
        )
    )
    assert len(trades) == (384 if strategy == "perfect" else 3 * 24 + 96)
    totals, off = result.totals[strategy], power - sold
    others = (
        totals["reserve_sales"] + totals["stock_gain"] + ((price - 0.04) * sold - 1.15 * off.abs()).sum() / 4
    )
    assert totals["profit"] == pytest.approx(others + (IMBALANCE[quarters] * off).sum() / 4, abs=0.05)
    penalty = np.maximum(np.where((quarters.hour >= 8) & (quarters.hour < 20), 0.15, 0.1) * price.abs(), 10)
    assert totals["assumed_profit"] == pytest.approx(
        others + (price * off - penalty * off.abs()).sum() / 4, abs=0.05
    )
    np.testing.assert_allclose(
        days.eval("opening_he + inflow_he - outflow_he"), days["closing_he"], atol=1e-4
    )


def test_no_strategy_acts_on_the_imbalance_prices(keys, result):
    unseen = hydroplan.backtest(*QUICK, "days=2", **keys | {"imbalance_prices": None}, strategies=["ladder"])
    both = unseen.tables["days"].merge(result.tables["days"], on=["date", "strategy"], suffixes=("", "_seen"))
    assert len(both) == 6
    assert both["imbalance_mwh"].tolist() == both["imbalance_mwh_seen"].tolist()
    assert both["profit"].tolist() == pytest.approx(both["assumed_profit"].tolist(), abs=0.01)


def test_reserves_are_sold_at_the_markets_price_within_the_share_and_held(result):
    trades = result.tables["reserve_trades"]
    sold = (
        trades.pivot(index="time", columns="product", values="volume_mw")
        .reindex(MARKETS.index[:96])
        .fillna(0)
    )
    assert sold["mfrr_up"].tolist() == np.floor(MARKETS["mfrr_up_bought_mw"][:96] / 10).clip(upper=7).tolist()
    assert (sold["fcr_n"].min(), sold["fcr_n"].max()) == (0, 4.5)
    income = (sold * MARKETS[list(sold)]).sum().sum()
    assert result.totals["with_reserves"]["reserve_sales"] == pytest.approx(income)
    assert trades["price"] @ trades["volume_mw"] == pytest.approx(income)
    orders = result.tables["trades"].query("strategy == 'with_reserves'").set_index("time")["sold_mw"]
    up, down = each_way(sold.reindex(orders.index, method="ffill"))
    assert ((down - 1e-6 <= orders) & (orders <= 70 - up + 1e-6)).all()


def test_the_report_shows_settlement_and_reserves(result):
    assert {"settlement", "reserves"} <= result.figures().keys()
    assert "Selling reserves added" in result._repr_html_()


def test_marking_water_to_each_days_value_moves_the_leads_between_days_alone(keys):
    own = keys | {"water_value": "auto", "reserve_prices": None, "offers": None}
    run = hydroplan.backtest(*QUICK, "step=1h", *ROUGH_WATER, **own, revalue_days=1, strategies=["rule"])
    days, totals = run.tables["days"], run.totals
    assert list(totals) == ["stochastic", "rule"]
    booked, leads = (
        days.pivot(index="date", columns="strategy", values="profit"),
        run.tables["leads"]["profit"],
    )
    assert np.abs((booked["stochastic"] - booked["rule"]).to_numpy() - leads).max() > 1
    lead = totals["stochastic"]["profit"] - totals["rule"]["profit"]
    assert leads.sum() == pytest.approx(lead, abs=0.02)


@pytest.mark.extended
def test_bidders_side_by_side_and_resumed_earn_the_same(keys, result):
    stop = Stop()
    context = Context(
        lambda step: step.startswith("2025-09-30") and stop.request(), lambda: nullcontext(stop)
    )
    outcome_of("backtest", context, *QUICK, "out=run", **keys)
    resumed = hydroplan.backtest("resume=run", "out=run", **keys, workers=2)
    assert resumed.totals == result.totals


def test_a_few_missing_imbalance_prices_are_told_and_many_refused(keys, caplog):
    own = keys | {"reserve_prices": None, "offers": None, "strategies": []}
    run = hydroplan.backtest(*QUICK, "days=1", **own | {"imbalance_prices": IMBALANCE.drop(QUARTERS[4:8])})
    assert run.tables["trades"].iloc[1]["imbalance_price"] == PRICES[QUARTERS[4]]
    assert "lacks 4 of the 96 quarters" in caplog.text
    with pytest.raises(InputError, match="lacks 96 of the 384 quarters, from 2025-10-01T00:00"):
        hydroplan.backtest(*QUICK, **own | {"imbalance_prices": IMBALANCE[:288]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reserve_prices": MARKETS.drop(columns="fcr_n_bought_mw")}, "Add fcr_n_bought_mw"),
        ({"reserve_prices": MARKETS[:48]}, "no prices from 2025-09-30T00:00"),
        ({"offers": {"products": ["fcr_n", "afrr_up"]}}, "no price of afrr_up"),
        ({"reserve_prices": None}, "Give reserve_prices=FILE"),
        ({"strategies": ["without_known"]}, "needs known="),
    ],
)
def test_what_cannot_be_cleared_is_refused(keys, changes, message):
    with pytest.raises(InputError, match=message):
        hydroplan.backtest(*QUICK, **keys | changes)
