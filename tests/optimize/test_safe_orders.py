"""Orders that can be delivered at any price, as the exchange reads their files."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydroplan
from optimize.market.export import stepped
from tests import exchange, made, reference, simple

HOURS = 12
FLAT = (-600, -5, 0, 3, 15, 24, 27, 33, 50, 300, 4000)
MULTIPLES = (0.05, 0.4, 0.8, 1, 1.3, 3, 30)


def prices(count, seed=0, level=35, spread=10, periods=24):
    random, shape = np.random.default_rng(seed), 8 * np.sin(np.arange(periods) * 2 * np.pi / periods - 2)
    return (
        level + spread * random.normal(size=(count, 1)) + 4 * random.normal(size=(count, periods)) + shape
    ).round(2)


def sold(folder, price, rejected=()):
    return exchange.template_sales(
        folder, np.broadcast_to(np.array(price, dtype=float), np.shape(price) or 24), rejected
    )


def stress_days(forecast):
    return [np.full(len(forecast), float(level)) for level in FLAT] + [
        (multiple * forecast).round(2) for multiple in MULTIPLES
    ]


def least_imbalance_mwh(river, scenario, sold_mw):
    """By the separate model."""
    program, power = reference.river_program(river, scenario, 1, 0)
    for t, mw in enumerate(sold_mw):
        program.bounds["short", t] = program.bounds["surplus", t] = 0, None
        program.profit["short", t] = program.profit["surplus", t] = -1
        program.equal([*power[t], (("short", t), 1), (("surplus", t), -1)], mw)
    return -program.solve()


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))]
)
def test_a_random_river_can_deliver_on_any_stress_day_whichever_blocks_are_rejected(seed):
    random = np.random.default_rng([41, seed])
    river = made.forked_river(random)
    inflows = {plant["name"]: round(random.uniform(2, 20), 2) for plant in river["plants"]}
    for plant in river["plants"]:  # the separate model has no slacks, so the limits must be within reach
        plant["min_flow_m3s"] = min(plant.get("min_flow_m3s", 0), inflows[plant["name"]])
        plant.pop("max_spill_m3s", None)
    on, paths = hydroplan.River(**river), prices(10, seed, periods=HOURS)
    days = simple.days(on, paths, **inflows)
    result = simple.solve(on, days, out="run", solver={"gap": 1e-3})
    names, worst = result.tables["nord_pool_blocks"]["Name"].to_numpy(), 0
    for price in stress_days(paths.mean(axis=0)):
        for rejected in {(), tuple(names), tuple(names[random.random(len(names)) < 0.5])}:
            worst = max(worst, least_imbalance_mwh(river, days[:HOURS], sold("run", price, rejected)))
    assert worst <= 0.05 * HOURS  # the template's cells are rounded to 0.1 MW
    assert result.stress_imbalance_mwh <= 0.05 * HOURS
    assert sold("run", np.full(HOURS, 4000)).sum() >= 0.9 * reference.schedule_profit(
        river, days[:HOURS].assign(price=1), 1, 0
    )


def sums_of_units(units):
    """Every total that some set of them can make, as its least and its most."""
    choices = [[(0, 0), (unit["min_mw"], unit["max_mw"])] for unit in units]
    return np.array([np.sum(chosen, axis=0) for chosen in product(*choices)])


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
def test_random_units_can_make_what_is_sold_and_have_the_water(seed):
    random = np.random.default_rng([42, seed])
    sizes = random.uniform(15, 60, 1 + seed % 2).round(1).tolist()
    units = [
        simple.unit(f"G{n}", round(random.uniform(0.3, 0.8) * mw, 1), mw, 100) for n, mw in enumerate(sizes)
    ]
    start, inflow = random.uniform(1, 6) * sum(sizes), random.uniform(0.1, 0.4) * sum(sizes)
    on = simple.river(simple.plant("A", volume=2 * start, units=units))
    paths = prices(10, seed, periods=HOURS)
    result = simple.solve(on, simple.days(on, paths, A=inflow), out="run", saa={"dispatch_scenarios": 0})
    totals, names = sums_of_units(units), tuple(result.tables["nord_pool_blocks"]["Name"])
    water_mwh = start + inflow * np.arange(1, HOURS + 1)
    for price, rejected in product([*stress_days(paths.mean(axis=0)), *paths], [(), names, names[::2]]):
        mw = sold("run", price, rejected)[:, None]
        assert ((totals[:, 0] - 1e-6 <= mw) & (mw <= totals[:, 1] + 1e-6)).any(axis=1).all()
        assert (mw.cumsum() <= water_mwh + 0.05 * HOURS).all()
    assert sold("run", np.full(HOURS, 4000)).sum() >= min(water_mwh[-1], HOURS * sum(sizes)) - sum(sizes)
    assert result.export_cost.estimate <= 0.05 * result.vrp.estimate


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([8, 12, 200]))
def test_a_stepped_curve_rises_and_stays_within_reach_at_every_tick(seed, most_points):
    random = np.random.default_rng(seed)
    levels = np.unique(np.r_[0, random.integers(1, 300, 4), 300]).astype(float)
    curves = np.sort(random.uniform(-100, 100, (5, len(levels))))
    spans = np.array([[-100.0, -100], [0, 0], [30, 50], [60, 100]])
    finer, volumes = stepped(levels, curves, [spans] * 5, most_points)
    assert len(finer) <= most_points
    assert (np.diff(volumes) >= 0).all()
    for planned, curve in zip(curves, volumes, strict=True):
        mw = np.interp(np.arange(301), finer, curve)[:, None]
        assert ((spans[:, 0] <= mw) & (mw <= spans[:, 1])).any(axis=1).all()
        if most_points == 200:  # with room for every step, none is further off than half the widest gap
            assert np.abs(mw[:, 0] - np.interp(np.arange(301), levels, planned)).max() <= 50 + 1e-9


@pytest.mark.parametrize(
    "keys", [{"market": "paper"}, {"problem": "maintenance"}], ids=["paper", "maintenance"]
)
def test_orders_that_are_planned_without_stress_days_have_the_water_too(keys):
    on = simple.river(simple.plant("A", flow=100, volume=400, start=150, maintenance_hours=2))
    simple.solve(on, simple.days(on, prices(6, level=25, periods=HOURS), A=20), out="run", **keys)
    assert (
        sold("run", np.full(HOURS, 4000)).cumsum() <= 150 + 20 * np.arange(1, HOURS + 1) + 0.05 * HOURS
    ).all()
    assert sold("run", np.full(HOURS, 4000)).sum() >= 0.9 * (150 + 20 * HOURS)


def test_a_cheap_day_sells_its_own_plan_though_the_forecast_holds_the_ramp_high():
    on = simple.river(simple.plant("A", max_ramp_m3s_per_h=10, prior_discharge_m3s=30))
    simple.solve(on, simple.days(on, prices(8, level=80, spread=4)), out="run")
    assert sold("run", 2) == pytest.approx([20, 10] + [0] * 22, abs=0.1)
    assert sold("run", 4000) == pytest.approx([40, 50] + [60] * 22, abs=0.1)


def test_a_fixed_speed_pump_is_bought_whole():
    turbine = {"name": "T", "reservoir": "Up", "downstream": "Low", "units": [simple.unit("G", 50, 90)]}
    pump = {"name": "P", "reservoir": "Low", "upstream": "Up", "fixed_speed": True, "reversible": "G"}
    lakes = [
        {"name": "Up", "max_volume": 400, "start_volume": 150},
        {"name": "Low", "max_volume": 4000, "start_volume": 2000, "spill_to": "sea"},
    ]
    on = simple.river(
        turbine, reservoirs=lakes, pumps=[pump | {"segments": [{"discharge_m3s": 70, "mw_per_m3s": 1.3}]}]
    )
    paths = prices(8, periods=HOURS) + np.repeat([-15, 0, 25], 4)
    result = simple.solve(
        on, simple.days(on, paths), out="run", water_value=38, saa={"dispatch_scenarios": 0}
    )
    volumes = np.array([sold("run", price) for price in [*paths, *stress_days(paths.mean(axis=0))]])
    assert set(volumes[volumes < 50].round(6)) == {-91, 0}
    stored = 150 + np.where(volumes < 0, 70, -volumes).cumsum(axis=1)
    assert stored.min() >= -0.1
    assert result.tables["block_orders"].empty


def with_blocks():
    """A pond whose water follows the day's mean price, which only a block can see."""
    on = simple.river(simple.plant("A", flow=100, max_ramp_m3s_per_h=15, prior_discharge_m3s=50))
    return on, simple.days(on, prices(12, level=25, spread=12, periods=HOURS))


@pytest.fixture
def bids():
    on, days = with_blocks()
    result = simple.solve(on, days, out="bids")
    assert len(result.tables["block_orders"]) >= 2, "the case must call for blocks"
    return result


def test_the_template_has_the_blocks_as_sales_and_none_is_dust(bids):
    table, blocks = pd.read_csv("bids/nord_pool_blocks.csv"), bids.tables["block_orders"]
    assert list(table) == ["Name", "From", "To", "Volume", "Price", "Min %", "Link"]
    assert table["Volume"].tolist() == (-blocks["volume_mw"]).tolist()
    assert table["Volume"].max() <= -1
    assert table["From"].tolist() == [f"{time:%H:%M}" for time in blocks["start"]]
    assert (table["Min %"] == 100).all()
    assert table["Link"].isna().all()
    names = [block["name"] for block in json.loads(Path("bids/block_orders.json").read_text())["blocks"]]
    assert names == table["Name"].tolist()


@pytest.mark.slow
def test_a_block_whose_gain_is_noise_is_not_written(monkeypatch):
    """With water enough, each hour's price alone decides, so most blocks only fit their small sample."""
    keys = {"river": simple.river(simple.plant("A", flow=500, mean_inflow_m3s=50)), "water_value": 30}
    rough = "n=8", "seed=1", "saa.replications=2", "saa.evaluation=8", "saa.controls=0", "workers=1"
    day = "start=2027-01-15", "inflow_model=constant", "problem.levels=quantiles"
    written = hydroplan.solve(*day, *rough, **keys).tables["block_orders"]
    monkeypatch.setattr("optimize.planning.studies.STANDARD_ERRORS", 0)
    assert len(written) < len(hydroplan.solve(*day, *rough, **keys).tables["block_orders"])


def test_dispatch_says_which_blocks_it_assumed_and_takes_the_exchanges_result(bids, command, refused):
    price = pd.Series(60.0, simple.times(HOURS), name="price")
    price.to_csv("cleared.csv")
    names = bids.tables["nord_pool_blocks"]["Name"].tolist()
    assumed = hydroplan.dispatch(sold="bids", cleared=price, workers=1)
    assert assumed.tables["cleared_blocks"][["accepted", "assumed"]].all(axis=None)
    assert assumed.tables["trades"]["sold_mw"].tolist() == pytest.approx(
        sold("bids", price.to_numpy()), abs=0.05
    )
    keys = "dispatch", "sold=bids", "cleared=cleared.csv", "workers=1"
    assert f"assumed to be accepted: {names[0]}" in command(*keys, "out=assumed").out
    for accepted, kept in ((f"[{names[1]}]", names[1:2]), ("[2]", names[1:2]), ("[]", [])):
        ended = command(*keys, f"accepted_blocks={accepted}", "out=told", "overwrite=true")
        assert f"the exchange accepted {kept[0] if kept else 'none'}." in ended.out
        expected = sold("bids", price.to_numpy(), set(names) - set(kept))
        assert pd.read_csv("told/trades.csv")["sold_mw"].tolist() == pytest.approx(expected, abs=0.05)
    assert "has no 'block-99'" in refused(*keys, "accepted_blocks=[block-99]")
    assert "sold=FOLDER" in refused("dispatch", "accepted_blocks=[block-1]")


def test_reserve_bids_add_up_to_the_offers_and_fit_their_plants():
    plants = [
        simple.plant("A", qualified_mw={"mfrr_up": 12.5, "fcr_n": 3}),
        simple.plant("B", flow=30, qualified_mw={"mfrr_up": 20, "fcr_n": 4.5}),
    ]
    on = simple.river(*plants)
    problem = {"name": "reserves", "products": ["mfrr_up", "fcr_n"], "max_mw": 30}
    tables = simple.solve(on, simple.days(on, prices(5, level=28, periods=3)), problem=problem).tables
    bids = tables["reserve_bids"]
    for offer in tables["reserve_offers"].itertuples():
        alike = bids[(bids["product"] == offer.product) & (bids["time"] == offer.time)]
        assert alike["volume_mw"][alike["price"] <= offer.price].sum() == pytest.approx(
            offer.volume_mw, abs=1
        )
        assert alike["volume_mw"][alike["price"] <= offer.price].sum() <= offer.volume_mw + 1e-9
    held = bids.groupby(["product", "plant", "time"])["volume_mw"].sum().groupby(["product", "plant"]).max()
    assert held.to_dict() == pytest.approx(
        {("fcr_n", "A"): 3, ("fcr_n", "B"): 4.5, ("mfrr_up", "A"): 12, ("mfrr_up", "B"): 18}, abs=1e-6
    )
    assert (bids.query("product == 'mfrr_up'")["volume_mw"] % 1 == 0).all()
