"""The market's fees and limits, and when a run may write files for the exchange."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hydroplan
from tests import made, simple

LAKE = simple.river(simple.plant("A", mean_inflow_m3s=20))
FEW = ("n=4", "saa.replications=2", "saa.evaluation=8", "saa.tolerance=100", "solver.gap=0.5")
FOR_THE_EXCHANGE = {"nord_pool_curves.csv", "nord_pool_blocks.csv", "curve_orders.json", "block_orders.json"}


@pytest.mark.parametrize(
    ("last_day", "cause"),
    [("2027-01-13", None), ("2027-01-12", "the prices end on 2027-01-12"), (None, "no recent prices")],
)
def test_only_a_forecast_from_recent_prices_gives_files_for_the_exchange(
    command, generated_case, last_day, cause
):
    Path("run").mkdir()
    Path("run/nord_pool_curves.csv").write_text("yesterday's")
    keys = [*generated_case, *FEW, "water_value=25", "out=run", "overwrite=true"]
    if last_day:
        made.price_history(200, first="2026-07-01")[:last_day].rename_axis("time").rename("price").to_csv(
            "prices.csv"
        )
        keys.append("prices=prices.csv")
    ended = command("solve", *keys)
    written = {path.name for path in Path("run").iterdir()}
    assert {"curve_orders.csv", "stress_days.csv", "report.html"} <= written
    assert written & FOR_THE_EXCHANGE == (set() if cause else FOR_THE_EXCHANGE)
    assert json.loads(Path("run/result.json").read_text())["is_study"] == bool(cause)
    assert ("This is a study" in ended.out) == bool(cause)
    assert cause is None or (cause in ended.out and "up to 2027-01-13 or later" in ended.out)


@pytest.mark.parametrize(
    ("keys", "fee"),
    [
        ({"area": "SE3"}, 2),
        ({"orders": {"area_code": "SE1"}}, 2),
        ({"area": "NO2"}, 0),
        ({}, 0),
        ({"area": "SE3", "market": "paper"}, 0),
        ({"area": "FI", "market": {"production_fee": 3}}, 3),
    ],
)
def test_the_fee_follows_the_zone_into_the_bids_and_their_dispatch(keys, fee):
    result = simple.solve(LAKE, simple.days(LAKE, [26, 40]), out="bids", **keys)
    margins = np.array([26, 40]) - 25 - 0.04 - fee
    assert result.production_fee_eur_mwh == fee
    assert result.vrp.estimate == pytest.approx(60 * margins.clip(min=0).sum())
    plan = hydroplan.dispatch(sold="bids", cleared=pd.Series([26.0, 40.0], simple.times(2)), workers=1)
    assert plan.production_mwh == pytest.approx(60 * (margins > 0).sum())
    assert plan.production_fee == pytest.approx(-fee * plan.production_mwh)
    assert plan.profit == pytest.approx(result.vrp.estimate)


def test_pumping_earns_no_fee_back():
    lakes = [
        {"name": name, "max_volume": 100, "start_volume": volume}
        for name, volume in (("Up", 0), ("Low", 100))
    ]
    turbine = {
        "name": "T",
        "reservoir": "Up",
        "downstream": "Low",
        "segments": [{"discharge_m3s": 10, "mw_per_m3s": 1}],
    }
    pump = {
        "name": "P",
        "reservoir": "Low",
        "upstream": "Up",
        "segments": [{"discharge_m3s": 10, "mw_per_m3s": 1.25}],
    }
    on = simple.river(turbine, reservoirs=lakes, pumps=[pump])
    result = simple.solve(on, simple.days(on, [8, 50]), area="SE2", water_value=0, problem="schedule")
    assert result.vrp.estimate == pytest.approx(10 * (50 - 2) - 12.5 * 8)


@pytest.mark.first_cases(2)
@pytest.mark.parametrize(
    "method",
    [
        hydroplan.WeekAhead(max_trials=16),
        hydroplan.Sddp(closing_value=0),
        hydroplan.Ldr(closing_value=0, covariance="independent", price_uncertainty=0),
        hydroplan.Sdp(volumes=5, years=2, inflow_nodes=1, price_nodes=1),
    ],
    ids=lambda method: method.name,
)
@pytest.mark.slow
def test_every_method_values_water_as_if_the_price_were_less_the_fee(method):
    on = simple.river(simple.plant("A", volume=6000, units=[simple.unit("G", 0.001, 60)]))
    weeks = 53 if method.name == "sdp" else 4

    def value(price, area):
        days = simple.days(on, [price] * (168 * weeks), first="2027-01-04", A=10)
        return hydroplan.water_value(river=on, scenarios=days, method=method, area=area, workers=1)

    assert value(40, "SE2").marginal_eur_mwh["A"] == pytest.approx(
        value(38, "NO2").marginal_eur_mwh["A"], rel=1e-4
    )


@pytest.mark.parametrize(
    ("day", "market", "limits"),
    [
        ("2022-05-10", {}, (-500, 3000)),
        ("2026-05-28", {}, (-500, 4000)),
        ("2026-05-29", {}, (-600, 4000)),
        ("2026-05-28", {"floor": -700, "cap": 5000}, (-700, 5000)),
    ],
)
def test_the_floor_and_the_cap_follow_the_delivery_day(day, market, limits):
    result = simple.solve(LAKE, simple.days(LAKE, [20, 40], first=day), market=market)
    assert tuple(map(float, result.tables["nord_pool_curves"].columns[[1, -1]])) == limits


@pytest.mark.parametrize(("price", "cost"), [(0, 11.15), (-20, 11.15), (300, 31.15)])
def test_imbalance_costs_at_least_the_least_penalty(price, cost):
    plan = simple.dispatch(LAKE, [price] * 2, sold=[70, 70], water_value=0)
    assert plan.imbalance_penalty == pytest.approx(-20 * cost)


def test_the_report_leads_with_tomorrow(command, small_case):
    printed = command("solve", *small_case, "out=run").out
    page = Path("run/report.html").read_text(encoding="utf-8")
    parts = [
        "expected to sell",
        "Stored water is worth",
        "stress days",
        "All the curves",
        "breaks even",
        "VRP",
    ]
    assert [page.index(part) for part in parts] == sorted(page.index(part) for part in parts)
    sales = pd.read_csv("run/expected_sales.csv")
    assert f"expected to sell {sales['sold_mw'].sum():,.0f} MWh" in printed
