"""Reserves that are sold, and offers of more: against a separate extensive form, and at any prices."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroplan
from forecast.readers.history import read_scenarios
from forecast.series.calendar import Calendar
from hydroplan import InputError, Market, River
from optimize.market.export import Orders
from optimize.market.orders import OfferLimits, OrderBook, Volumes
from optimize.market.reserve_offers import OfferCurves
from tests import made, reference
from tests.reserve_reference import PRODUCTS, best_bids, each_way, hold

LEVELS = [10, 25, 45]
PLAIN = (f"problem.levels={LEVELS}", "problem.blocks=false")
RIVER = made.small_river()
DAY = made.scenario_table(RIVER, count=5, periods=4)
TIMES = pd.DatetimeIndex(DAY["time"].unique(), name="time")
SOLD = pd.DataFrame(
    {"fcr_n": [8, 8, 0, 3], "fcr_d_up": [5, 0, 0, 20], "afrr_up": [0, 9, 0, 4], "mfrr_down": [12, 0, 0, 30]},
    TIMES,
    dtype=float,
)
NOTHING = 0 * SOLD
SPARSE = SOLD.drop(TIMES[2])  # the same, with a missing row
RIVERS = {
    "ample": RIVER,
    "little_water": made.small_river(start_volume=70),
    "qualified": made.small_river(qualified_mw={"fcr_n": 8, "fcr_d_up": 20, "afrr_up": 4, "mfrr_down": 9}),
}
RIVERS["qualified"]["plants"][1]["qualified_mw"] = {"fcr_n": 2, "afrr_up": 7, "mfrr_down": 25}


def sold_by(tables, times, price):
    return reference.sold_volumes(tables["curve_orders"], tables["block_orders"], times, price)


def extreme_and_random_prices(random, periods):
    yield from (np.full(periods, price) for price in (-600, -0.01, 0, 4000))
    for _ in range(6):
        yield random.choice([-600.0, 4000.0], periods)
        yield random.uniform(-40, 120, periods)


@pytest.mark.parametrize("name", RIVERS)
@pytest.mark.usefixtures("without_stress_days")
def test_the_optimum_is_that_of_a_separate_extensive_form(solve, name):
    result = solve(RIVERS[name], DAY, *PLAIN, reserves=SPARSE)
    best = best_bids(RIVERS[name], DAY, LEVELS, 25, SOLD)
    assert result.vrp.estimate == pytest.approx(best, abs=0.02)
    assert best < best_bids(RIVERS[name], DAY, LEVELS, 25, NOTHING) - 100
    assert result.violation_count == 0


@pytest.mark.parametrize("start_volume", [150, 400])
@pytest.mark.usefixtures("day_alone", "without_stress_days")
def test_so_is_the_bound_beside_a_minimum_flow_and_a_small_spillway(solve, start_volume):
    """Only the bound, since both models may pass a minimum flow through the worse segment."""
    river = made.small_river(min_flow_m3s=20, max_spill_m3s=8, start_volume=start_volume)
    result = solve(river | {"spill": "controlled"}, DAY, *PLAIN, reserves=0.8 * SOLD)
    assert result.vrp.high == pytest.approx(best_bids(river, DAY, LEVELS, 25, 0.8 * SOLD), abs=0.02)
    assert result.violation_count == 0


@pytest.mark.extended
@settings(max_examples=15)
@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from(["1h", "15min"]),
    st.sampled_from(["nord_pool", "paper"]),
)
def test_the_exported_orders_leave_the_room_at_any_prices(seed, pumps, step, market):
    random, river = np.random.default_rng(seed), made.small_river(max_volume=4000, start_volume=2000)
    if pumps:
        lift = [{"discharge_m3s": 10, "mw_per_m3s": 1.1}]
        river["pumps"] = [{"name": "Lift", "reservoir": "Nedre", "upstream": "Övre", "segments": lift}]
    day = made.scenario_table(river, count=8, periods=6 if step == "1h" else 12, seed=seed, step=step)
    times = pd.DatetimeIndex(day["time"].unique(), name="time")
    hours = times[times.minute == 0]
    mw = random.uniform(0, 7, (len(hours), 7)).round(2) * (random.random((len(hours), 7)) < 0.6)
    reserves = pd.DataFrame(mw, hours, list(PRODUCTS))
    keys = {"river": River(**river), "scenarios": day, "water_value": 25, "market": market, "workers": 1}
    result = hydroplan.solve("market.block_min_hours=1", "solver.gap=0.01", reserves=reserves, **keys)
    up, down = (way.reindex(times, method="ffill").to_numpy() for way in each_way(reserves))
    held = up + down > 0
    for price in extreme_and_random_prices(random, len(times)):
        sold = sold_by(result.tables, times, price)
        assert (sold <= 70 - up + 1e-9)[held].all()
        assert (sold >= down - 11 * pumps - 1e-9)[held].all()


@pytest.mark.parametrize("block_mw", [0.16, 0.26, 0.3])
def test_rounded_blocks_do_not_take_the_last_of_the_room(block_mw):
    sample = read_scenarios(DAY, made.ZONE, ["Övre", "Nedre"])
    book = OrderBook.at_levels(sample.calendar, Market(), np.zeros((4, 0)))
    book = replace(
        book, block_runs=np.array([[0, 4]]), block_prices=np.array([30.0]), block_buys=np.array([False])
    )
    limits = OfferLimits(np.full(4, 20.34), np.full(4, -20.04))
    orders = Orders.on_ticks(book, Volumes(np.full((4, 2), 20.04), np.array([block_mw])), limits, sample)
    sold = orders.sold(np.repeat([[-600.0], [4000.0]], 4, axis=1))
    assert 20.04 <= sold.min() <= sold.max() <= 20.34


def test_a_stop_goes_where_the_reserves_leave_room_for_it(solve):
    river, reserves = made.small_river(maintenance_hours=2), NOTHING.assign(mfrr_up=[0, 35, 0, 0])
    result = solve(river, DAY, "problem=maintenance", reserves=reserves)
    assert result.tables["maintenance"]["start"].tolist() == [TIMES[2]]
    most_mw = sold_by(result.tables, TIMES, np.full(4, 4000))
    assert 30 <= most_mw[1] <= 35  # the pond must also last through the stop
    assert most_mw[2:].tolist() == pytest.approx([30, 30])
    with pytest.raises(InputError, match="wherever the stops lie"):
        solve(river, DAY, "problem=maintenance", reserves=NOTHING.assign(mfrr_up=35))


def test_a_reversible_pump_is_not_bid_for_while_its_turbine_must_hold_reserves():
    river = River.load("pumped")
    day = made.scenario_table({"plants": [{"name": name} for name in river.names]}, count=3, periods=4)
    reserves = pd.DataFrame({"mfrr_up": [0, 5, 20, 0], "mfrr_down": [0, 0, 0, 12]}, TIMES)
    result = hydroplan.solve(river=river, scenarios=day, water_value="river", reserves=reserves, workers=1)
    assert sold_by(result.tables, TIMES, np.full(4, -600)).tolist() == pytest.approx([-46.2, -46.2, 0, 12])


@pytest.mark.parametrize(
    ("river", "sold", "message"),
    [
        (RIVER, {"fcr_d_up": [0, 0, 57, 72]}, r"T08:00.*only 56 of the 57 MW of fcr_d_up.* 1 later.* power"),
        (RIVER, {"fcr_n": [36, 0, 0, 0]}, r"T06:00.*of the 36 MW of fcr_n"),
        (
            RIVER,
            {"afrr_up": [0, 40, 0, 0], "afrr_down": [0, 40, 0, 0]},
            r"T07:00.*only 30 of the 40 MW of afrr",
        ),
        (
            RIVERS["qualified"],
            {"mfrr_up": [0, 0, 0, 1]},
            r"T09:00.*only 0 of the 1 MW of mfrr_up.*qualified_mw",
        ),
        (RIVERS["qualified"], {"fcr_n": [11, 0, 0, 0]}, r"only 10 of the 11 MW of fcr_n.*qualified_mw"),
        (
            made.small_river(start_volume=0),
            {"mfrr_down": [65, 65, 65, 65]},
            r"of the 65 MW of mfrr_down.* the water",
        ),
        (
            made.small_river(start_volume=0),
            {"mfrr_up": [60, 0, 0, 0]},
            r"T06:00.*of the 60 MW of mfrr_up.* the water",
        ),
    ],
)
def test_more_than_the_river_can_hold_is_refused_by_period_and_product(solve, river, sold, message):
    with pytest.raises(InputError, match=message):
        solve(river, DAY, reserves=pd.DataFrame(sold, TIMES))


def test_a_scenario_too_dry_for_the_reserves_is_listed(solve):
    day = DAY.assign(Övre=np.where(DAY["scenario"] == 2, 0, 60), Nedre=0)
    river = made.small_river(start_volume=0, prior_discharge_m3s=0)
    result = solve(river, day, *PLAIN, reserves=NOTHING.assign(mfrr_down=10))
    violations = result.tables["violations"]
    assert set(zip(violations["limit"], violations["scenario"], strict=True)) == {("mfrr_down", "2")}
    assert violations["amount"].sum() == pytest.approx(40 - 30 * reference.segments(river["plants"][1])[0][1])


UNITS = made.unit_river()
UNIT_DAY = made.scenario_table(UNITS, count=1, periods=4).assign(Lake=3, price=[-5, 10, 90, 20])


def test_units_run_to_hold_the_reserves_and_the_orders_sell_their_least_power():
    reserves = pd.DataFrame({"fcr_n": [0.1, 1, 0.5, 0], "mfrr_up": [0, 2, 1, 0]}, TIMES)
    keys = {
        "river": River(**UNITS),
        "scenarios": UNIT_DAY,
        "water_value": 40,
        "reserves": reserves,
        "workers": 1,
    }
    plan = hydroplan.dispatch(**keys, out="plan")
    held = pd.read_csv("plan/unit_reserves.csv").assign(time=lambda table: pd.to_datetime(table["time"]))
    totals = held.pivot_table("volume_mw", "time", "product", "sum", 0)
    assert totals.to_numpy() == pytest.approx(reserves[:3].to_numpy())
    power = plan.tables["units"].set_index(["unit", "time"])["power_mw"]
    limits = {unit["name"]: unit for unit in UNITS["plants"][0]["units"]}
    for (unit, time), rows in held.groupby(["unit", "time"]):
        up, down = each_way(dict(zip(rows["product"], rows["volume_mw"], strict=True)))
        least, most = limits[unit]["min_mw"] - 1e-5, limits[unit]["max_mw"] + 1e-5
        assert least <= power[unit, time] + up <= most
        assert least <= power[unit, time] - down or rows["product"].tolist() == ["mfrr_up"]
    assert plan.tables["violations"].empty
    # The small unit from 0.4 MW, and then the large one from 1.5 MW, while the small one stands ready.
    orders = hydroplan.solve(**keys).tables
    assert sold_by(orders, TIMES, np.full(4, -600)).tolist() == pytest.approx([0.5, 2.5, 2, 0])
    with pytest.raises(InputError, match=r"only 2.1 of the 2.5 MW of fcr_n"):
        hydroplan.dispatch(**keys | {"reserves": reserves.assign(fcr_n=2.5, mfrr_up=0)})


@pytest.mark.slow
def test_units_on_one_penstock_share_the_load_to_hold_fcr_n_at_true_heads():
    table = {
        "discharges_m3s": [18, 30, 42, 50],
        "heads_m": [90, 100],
        "percent": [[82, 90, 93, 91], [83, 91, 94, 92]],
    }
    unit = {"penstock": "P1", "min_mw": 15, "max_mw": 44, "start_cost_eur": 300, "efficiency": table}
    units = [unit | {"name": name} for name in ("G1", "G2")]
    river = made.unit_river(units=units, penstocks=[{"name": "P1", "loss_factor": 2e-4}], **made.HEADS)
    reserves = pd.DataFrame({"fcr_n": [5, 22, 22, 0], "fcr_d_up": [8, 0, 4, 8]}, TIMES)
    plan = hydroplan.dispatch(
        river=River(**river), scenarios=UNIT_DAY, water_value=40, reserves=reserves, workers=1
    )
    assert plan.converged
    assert plan.tables["violations"].empty
    held = plan.tables["unit_reserves"].pivot_table("volume_mw", ["unit", "time"], "product", "sum", 0)
    assert held.groupby("time").sum()[list(reserves)].to_numpy() == pytest.approx(reserves.to_numpy())
    power, (up, down) = (
        plan.tables["units"].set_index(["unit", "time"])["power_mw"][held.index],
        each_way(held),
    )
    assert ((15 + down - 2e-3 <= power) & (power <= 44 - up + 2e-3)).all()


def test_one_unit_gives_no_more_fcr_than_the_rules_allow():
    river = made.unit_river(units=[made.unit("G1", [(20, 40), (200, 400)], 0)], start_volume=1000)
    keys = {"river": River(**river), "scenarios": UNIT_DAY, "water_value": 40, "workers": 1}
    for sold, message in (({"fcr_n": 71}, "70 of the 71"), ({"fcr_n": 60, "fcr_d_up": 60}, "40 of the 60")):
        with pytest.raises(InputError, match=f"{message}.* no more FCR"):
            hydroplan.dispatch(**keys, reserves=pd.DataFrame(sold, TIMES[:1]))


def test_dispatch_on_segments_is_the_optimum_of_the_separate_model():
    path = DAY.query("scenario == 1")
    river = RIVERS["qualified"]
    plan = hydroplan.dispatch(river=River(**river), scenarios=path, water_value=25, reserves=SOLD, workers=1)
    best = reference.schedule_profit(river, path, 1, 25, lambda program: hold(program, river, SOLD))
    assert plan.profit == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("before", [NOTHING, SOLD / 2], ids=["first", "beside_others"])
@pytest.mark.slow
@pytest.mark.usefixtures("without_stress_days")
def test_offers_ask_their_own_losses_and_together_their_joint_loss(solve, before):
    chosen = ("problem=reserves", "problem.products=[fcr_n,fcr_d_up,afrr_up]", "problem.max_mw=16")
    result = solve(RIVER, DAY, *chosen, *PLAIN, "problem.steps=2", reserves=before, out="offers")
    offers = pd.read_csv("offers/reserve_offers.csv")
    assert (list(offers), result.offer_pricing) == (["product", "time", "price", "volume_mw"], "exact")
    assert not list(Path("offers").glob("*orders*"))
    without, most = best_bids(RIVER, DAY, LEVELS, 25, before), before.copy()
    surcharges, all_asked = [], 0
    for (product, time), curve in result.tables["reserve_offers"].groupby(["product", "time"]):
        assert (curve[["price", "volume_mw"]].diff().dropna() > 0).all(axis=None)
        assert curve["price"].tolist() == curve["price"].round(2).tolist()
        asked = (curve["price"] * np.diff(curve["volume_mw"], prepend=0)).cumsum()
        beyond = []
        for eur, mw in zip(asked, curve["volume_mw"], strict=True):
            held = before.copy()
            held.loc[time, product] += mw
            beyond.append((eur - (without - best_bids(RIVER, DAY, LEVELS, 25, held))) / mw)
        assert min(beyond) >= -1e-3
        assert np.ptp(beyond) <= 0.01  # a curve's steps have one surcharge
        surcharges.append(beyond[-1])
        all_asked += asked.iloc[-1]
        most.loc[time, product] += curve["volume_mw"].max()
    joint = without - best_bids(RIVER, DAY, LEVELS, 25, most)
    assert result.loss_if_all_accepted == pytest.approx(joint, abs=0.02)
    assert max(surcharges) > 0.1
    assert 0 <= all_asked - joint <= 0.01 * (most - before).sum(axis=None)


def test_with_foresight_a_price_is_the_mean_loss_in_the_scenarios(solve, monkeypatch):
    monkeypatch.setattr("optimize.planning.offers.MOST_EXACT_WORK", 0)
    monkeypatch.setattr(  # which leaves each offer's own loss
        "optimize.planning.offers._surcharge_eur_mw", lambda curves, *_: 0 * curves.most_mw
    )
    chosen = (
        "problem=reserves",
        "problem.products=[afrr_up,mfrr_up,fcr_d_up]",
        "problem.max_mw=15",
        "problem.steps=1",
    )
    river = RIVERS["little_water"]
    result = solve(river, DAY, *chosen, "market.fee=0")

    def foresight(held):
        paths = [path for _, path in DAY.groupby("scenario")]
        return np.mean(
            [
                reference.schedule_profit(river, path, 1, 25, lambda program: hold(program, river, held))
                for path in paths
            ]
        )

    assert (result.offer_pricing, len(result.tables["reserve_offers"])) == ("foresight", 12)
    without = foresight(NOTHING)
    offers = result.tables["reserve_offers"]
    for offer in offers.itertuples():
        held = pd.DataFrame({offer.product: offer.volume_mw * (offer.time == TIMES)})
        assert offer.price == pytest.approx((without - foresight(held)) / offer.volume_mw, abs=0.011)
    everything = offers.pivot(index="time", columns="product", values="volume_mw")
    assert result.loss_if_all_accepted == pytest.approx(without - foresight(everything), abs=0.02)


def lake(**keys):
    """100 MW, with water to spare."""
    plant = {"name": "A", "segments": [{"discharge_m3s": 100, "mw_per_m3s": 1}], "max_volume": 1e5}
    return RIVER | {"plants": [plant | {"start_volume": 5e4} | keys]}


def known_day(*prices):
    return pd.DataFrame({"scenario": 0, "time": TIMES[: len(prices)], "price": prices, "A": 0})


@pytest.mark.parametrize("exact", [True, False])
def test_the_joint_cost_falls_on_the_offers_that_cause_it(solve, monkeypatch, exact):
    """At 35 EUR/MWh, 60 MW run, at a gain of 10. Either offer fits above that, and both take 20 MW of it."""
    if not exact:
        monkeypatch.setattr("optimize.planning.offers.MOST_EXACT_WORK", 0)
    river = lake(segments=[{"discharge_m3s": 60, "mw_per_m3s": 1}, {"discharge_m3s": 80, "mw_per_m3s": 0.5}])
    chosen = ("problem=reserves", "problem.max_mw={afrr_up:30,mfrr_up:30,mfrr_down:5}", "problem.steps=1")
    result = solve(river, known_day(35, 25, 35), *chosen, "market.fee=0")
    price = result.tables["reserve_offers"].pivot(index="time", columns="product", values="price")
    assert result.loss_if_all_accepted == pytest.approx(400)
    assert price[["afrr_up", "mfrr_up"]].to_numpy().ravel().tolist() == [3.34, 3.34, 0, 0, 3.34, 3.34]
    assert not price["mfrr_down"].any()


@pytest.mark.parametrize(
    ("keys", "product", "offered_mw", "cause"),
    [
        ({"qualified_mw": {"afrr_up": 12}}, "afrr_up", 12, "qualified_mw"),
        (
            {"qualified_mw": {"afrr_up": 12}, "max_ramp_m3s_per_h": 84, "prior_discharge_m3s": 9},
            "afrr_up",
            7,
            "ramp",
        ),
        ({"min_flow_m3s": 65, "max_spill_m3s": 10}, "mfrr_down", 45, "minimum flow"),
        ({"start_volume": 33}, "mfrr_up", 33, "water"),
        ({}, "fcr_d_up", 80, "power"),
        ({"limits": [{"first_day": "01-15", "last_day": "01-15", "available_mw": 40}]}, "fcr_n", 20, "power"),
    ],
)
def test_a_cut_is_reported_with_its_cause(command, keys, product, offered_mw, cause):
    made.write_river(".", lake(**keys))
    known_day(20, 20).to_csv("day.csv", index=False)
    files = ("river=river.yaml", "scenarios=day.csv", "water_value=25", "workers=1", "out=offers")
    ended = command("solve", "problem=reserves", f"problem.max_mw={{{product}:90}}", *files)
    assert pd.read_csv("offers/offer_cuts.csv").to_dict("records") == [
        {
            "product": product,
            "time": time.isoformat(),
            "wanted_mw": 90,
            "offered_mw": offered_mw,
            "cause": cause,
        }
        for time in TIMES[:2]
    ]
    assert f"from 90 to {offered_mw} MW in 2 hours ({cause})" in " ".join(ended.out.split())


def test_offers_that_would_ask_more_than_the_market_allows_are_cut(solve):
    chosen = ("problem=reserves", "problem.products=[afrr_down]", "problem.max_mw=10", "problem.steps=1")
    cuts = solve(lake(), known_day(-500, 900), *chosen, water_value=9900).tables["offer_cuts"]
    assert cuts[["time", "offered_mw", "cause"]].to_numpy().tolist() == [[TIMES[0], 0, "price limit"]]


@pytest.mark.parametrize(("area", "count"), [("NO2", 6), ("SE1", 7)])
def test_only_what_the_zones_operator_buys_is_offered(solve, area, count):
    tables = solve(lake(), known_day(20, 30), "problem=reserves", "problem.steps=1", area=area).tables
    offered = set(tables["reserve_offers"]["product"])
    assert (len(offered), "fcr_d_down" in offered) == (count, area == "SE1")
    assert tables["offer_cuts"].empty


@pytest.mark.slow
def test_a_backtest_sells_only_what_the_zones_operator_buys():
    prices = made.price_history(days=460)
    hours = prices.index[prices.index >= "2025-03-01"]
    markets = {"fcr_d_down": 900, "fcr_d_down_bought_mw": 50, "fcr_d_up": 700, "fcr_d_up_bought_mw": 20}
    keys = {
        "river": River(**lake(mean_inflow_m3s=20)),
        "prices": prices,
        "price_model": hydroplan.train("model=naive", "until=2025-03-01", prices=prices),
        "reserve_prices": pd.DataFrame(markets, hours),
        "strategies": [],
    }
    quick = ("start=2025-03-10", "days=1", "n=8", "workers=1", "water_value=45", "inflow_model=constant")
    quick += ("problem.blocks=false", "offers.pricing_scenarios=2", "offers.steps=1", "area=NO3")
    days = hydroplan.backtest(*quick, **keys).tables["days"]
    assert days["reserve_sales"].max() == pytest.approx(24 * 2 * 700)
    with pytest.raises(InputError, match="offers: the system operator buys no fcr_d_down in NO3"):
        hydroplan.backtest(*quick, "offers.products=[fcr_d_down]", **keys)


@pytest.mark.parametrize("name", RIVERS)
@pytest.mark.slow
def test_offers_beyond_the_river_are_cut_to_what_can_be_held_at_once(solve, name):
    offers = solve(RIVERS[name], DAY, "problem=reserves", "problem.max_mw=500", *PLAIN).tables[
        "reserve_offers"
    ]
    most = offers.pivot_table("volume_mw", "time", "product", "max", 0).reindex(TIMES, fill_value=0)
    whole = most.filter(like="frr")
    assert whole.equals(whole.round())
    assert sum(each_way(most)).min() > 20
    assert np.isfinite(best_bids(RIVERS[name], DAY, LEVELS, 25, most))  # it fails if they cannot be held
    if name == "qualified":
        assert set(most) <= {"fcr_n", "fcr_d_up", "afrr_up", "mfrr_down"}


def test_steps_that_would_fall_share_their_mean_and_none_asks_more_than_the_market_allows():
    volume_mw, lost_eur = np.zeros((2, 7, 1, 5))
    volume_mw[0], lost_eur[0] = [1, 1, 3, 4, 5], [30, 30, 40, 60, 20_000]
    hour = Calendar(TIMES[0], pd.Timedelta(hours=1), 1)
    offers = OfferCurves.from_losses(hour, volume_mw, lost_eur)
    assert offers.table()[["price", "volume_mw"]].to_numpy().tolist() == [[13.34, 3], [20, 4]]
    assert [offers.accepted_mw(price).sum() for price in (13.33, 13.34, 20, np.inf)] == [0, 3, 4, 4]


def test_qualifications_come_from_a_table_and_survive_saving():
    table = pd.DataFrame(RIVER["plants"]).assign(
        volume_unit="HE", timezone=made.ZONE, qualified_fcr_n_mw=[5, None]
    )
    table.to_csv("river.csv", index=False)
    River.load("river.csv").save("saved.yaml")
    assert [plant.qualified_mw for plant in River.load("saved.yaml").plants] == [{"fcr_n": 5}, None]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("problem=schedule reserves=sold.csv", "holds no reserves"),
        ("problem=reserves risk.weight=0.5", "Remove risk.weight"),
        ("problem=reserves problem.products=[mfrr_up] problem.max_mw=0.5", "not one lot of mfrr_up"),
        ("problem=reserves problem.products=[fcr]", "fcr_n"),
        ("problem=reserves area=NO4 problem.products=[fcr_n,fcr_d_down]", "buys no fcr_d_down in NO4"),
        ("problem=reserves area=no1 problem.max_mw={fcr_d_down:5}", "Remove it from problem.max_mw"),
        ("reserves=old.csv", "old.csv has no row from 2026-01-15T06:00"),
    ],
)
def test_keys_that_cannot_hold_are_refused(small_case, refused, keys, message):
    SOLD.shift(freq="-24h").to_csv("old.csv")
    assert message in refused("solve", *small_case, *keys.split())
