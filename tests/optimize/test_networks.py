"""Reservoirs, gates and pumps: against known answers, a separate model, and the water balance."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.environ import ConcreteModel, Objective, SolverFactory, assert_optimal_termination

import hydroplan
from forecast.series.calendar import HOUR, Calendar
from hydroplan import DatedLimit, Gate, Plant, Pump, Reservoir, River, Segment
from optimize.models.parts.river import add_river
from tests import exchange, made, networks, outside, reference

SEEDS = st.integers(0, 10**6)
EXACT = {"solver": {"gap": 1e-8}, "workers": 1}


def schedule(river, prices, water_value=0, **keys):
    """The best plan at these hourly prices, with no inflow."""
    times = pd.date_range("2027-01-15", periods=len(prices), freq="h", tz=river.timezone)
    table = pd.DataFrame({"scenario": 0, "time": times, "price": prices, **dict.fromkeys(river.names, 0.0)})
    return hydroplan.solve(
        **{"problem": "schedule"} | keys, river=river, scenarios=table, water_value=water_value, **EXACT
    )


def column(result, part, name="discharge_m3s"):
    return result.tables["schedule"].query("plant == @part")[name].tolist()


def station(**pump):
    """A turbine of 10 MW and a pump of 12.5 MW between two lakes, both for 10 m³/s."""
    return River(
        name="Station",
        timezone="UTC",
        volume_unit="HE",
        reservoirs=[
            Reservoir(name="High", max_volume=100, start_volume=0),
            Reservoir(name="Low", max_volume=100, start_volume=50),
        ],
        plants=[
            Plant(
                name="Main",
                reservoir="High",
                downstream="Low",
                segments=[Segment(discharge_m3s=10, mw_per_m3s=1)],
            )
        ],
        pumps=[
            Pump(
                name="Lift",
                reservoir="Low",
                upstream="High",
                segments=[Segment(discharge_m3s=10, mw_per_m3s=1.25)],
                **pump,
            )
        ],
    )


@pytest.mark.parametrize(
    ("name", "with_pumps", "answer"),
    [
        ("linear_pump", True, 208020.0),
        ("linear_pump", False, 192480.0),
        ("suviana", True, 15210.173),
        ("suviana", False, 9759.8836),
        ("shop_cascade", False, 1349638.9055),  # it has none
    ],
)
@pytest.mark.parametrize("solver", ["lshaped", "extensive"])
def test_known_answers(name, with_pumps, answer, solver):
    river, scenario = outside.case(name)
    free = {"start_cost_eur": 0, "start_mwh": 0, "start_spill_m3s": 0}  # as starts are in these answers
    plants = [plant.changed(units=[unit.changed(**free) for unit in plant.units]) for plant in river.plants]
    river = river.changed(plants=plants, pumps=[pump.changed(**free) for pump in river.pumps])
    # The answers count the whole closing stock, and ours only its change.
    opening = sum((lake.end_value_eur or 0) * lake.start_volume for lake in river.reservoirs)
    result = hydroplan.solve(
        river=river if with_pumps else river.changed(pumps=[]),
        scenarios=scenario,
        problem="schedule",
        water_value="river" if opening else 0,
        solver=solver,
        workers=1,
    )
    # They are also those of units that may run for part of a period, as in the linear model.
    lost = result.dispatch_loss.estimate if result.dispatch_loss else 0
    assert result.vrp.estimate + lost + opening == pytest.approx(answer, rel=1e-7)
    assert result.tables["violations"].empty


@pytest.mark.slow
@settings(max_examples=25)
@given(
    SEEDS, st.sampled_from([25, "river"]), st.sampled_from([0.25, 1, 2]), st.sampled_from([0.01, 0.01, -100])
)
def test_a_schedule_equals_a_separate_model_and_conserves_water(seed, water_value, hours, floor):
    filed = networks.random_network(np.random.default_rng(seed))
    table = networks.scenario_table(filed, 1, 12, seed, f"{hours}h")
    table["price"] = table["price"].clip(lower=floor)
    result = hydroplan.solve(
        river=River(**filed), scenarios=table, problem="schedule", water_value=water_value, **EXACT
    )
    expected = reference.schedule_profit(filed, table, hours, water_value, model=networks.network_program)
    # At a negative price the product's bound wastes water in poor segments, which these machines cannot.
    assert result.vrp.high >= expected - 1e-4
    if floor > 0:
        assert [result.vrp.low, result.vrp.high] == pytest.approx([expected] * 2, rel=1e-6, abs=1e-4)
    assert result.tables["violations"].empty
    assert_balanced(filed, result.tables["schedule"], table, hours)


def assert_balanced(filed, plan, scenario, hours):
    """Each reservoir's volumes follow from the flows in the table, and keep their limits."""
    rows, periods = dict(list(plan.groupby("plant"))), len(scenario)
    edges, gained = hours * np.arange(periods + 1), defaultdict(float)

    def moved(flow, source, target, minutes=0, prior=0):
        total = np.r_[0, hours * flow.cumsum()]
        gained[source] -= total[1:]
        gained[target] += np.interp(edges[1:] - minutes / 60, edges, total) + prior * edges[1:].clip(
            max=minutes / 60
        )

    for part in filed["plants"] + filed["gates"] + filed["pumps"]:
        minutes = part.get("discharge_delay_min", part.get("delay_min", 0))
        prior = part.get("prior_discharge_m3s", part.get("prior_flow_m3s", 0))
        target = part.get("downstream") or part["upstream"]
        moved(rows[part["name"]]["discharge_m3s"], part["reservoir"], target, minutes, prior)
    for lake in filed["reservoirs"]:
        moved(rows[lake["name"]]["spill_m3s"], lake["name"], lake["spill_to"], lake["spill_delay_min"])
    for lake in filed["reservoirs"]:
        volumes = (
            lake["start_volume"] + gained[lake["name"]] + hours * scenario[lake["name"]].to_numpy().cumsum()
        )
        assert rows[lake["name"]]["volume"].to_numpy() == pytest.approx(volumes, abs=1e-3)
        assert lake["min_volume"] - 1e-3 <= volumes.min() <= volumes.max() <= lake["max_volume"] + 1e-3


@pytest.mark.first_cases(4)
@pytest.mark.parametrize(
    "problem",
    [
        {"name": "day_ahead", "levels": [5, 20, 40]},
        {"name": "maintenance", "levels": [10, 30]},
        {"name": "schedule", "fixed_hours": 3},
        {"name": "expansion", "cost_eur_mw": 2e6, "max_total_mw": 30},
    ],
    ids=lambda problem: problem["name"],
)
@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_decomposition_equals_the_extensive_form(problem, seed):
    filed = pumped_network(seed)
    table = networks.scenario_table(filed, 5, 6, seed, weighted=True)
    keys = {"river": River(**filed), "scenarios": table.assign(price=table["price"].abs()), "workers": 1}
    keys |= {"problem": problem, "water_value": 0 if problem["name"] == "expansion" else "river"}
    decomposed, whole = (
        hydroplan.solve(**keys, solver={"name": name, "gap": 1e-7}) for name in ("lshaped", "extensive")
    )
    assert decomposed.converged
    assert decomposed.vrp.estimate == pytest.approx(whole.vrp.estimate, rel=1e-5)


def pumped_network(seed):
    random = np.random.default_rng(seed)
    tried = (networks.random_network(random, 3) for _ in range(100))
    return next(
        river for river in tried if river["gates"] and any("reversible" in pump for pump in river["pumps"])
    )


@pytest.mark.extended
@settings(max_examples=6)
@given(SEEDS, st.sampled_from(["day_ahead", "schedule"]))
def test_the_long_form_gives_the_same_answers(seed, problem):
    short = made.forked_river(np.random.default_rng(seed))
    keys = {
        "scenarios": made.scenario_table(short, 3, seed=seed),
        "problem": problem,
        "water_value": 25,
        **EXACT,
    }
    forms = short, networks.long_form(short), networks.long_form(short, " station")
    first, same, renamed = (hydroplan.solve(river=River(**form), **keys) for form in forms)
    assert same.vrp == first.vrp
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(same.tables[name], table)
    assert renamed.vrp.estimate == pytest.approx(first.vrp.estimate, rel=1e-6)


def test_a_pump_by_hand():
    result = schedule(station(), [10, 50])
    assert result.vrp.estimate == pytest.approx(10 * 50 - 12.5 * 10)
    assert column(result, "Lift", "power_mw") == [-12.5, 0]
    assert column(result, "Low", "volume") == [40, 50]
    assert result.tables["counterflow"].empty


@pytest.mark.parametrize(("reversible", "flow"), [(None, 10), ("Main", 5)])
def test_a_reversible_pair_shares_the_time_and_running_against_each_other_is_reported(reversible, flow):
    """With no room above, the only way to be paid for using power is to let the water back down."""
    river = station(reversible=reversible).with_part("High", max_volume=0, max_spill_m3s=0)
    result = schedule(river, [-40, 0.5], out="run")
    assert result.vrp.estimate == pytest.approx(40 * 0.25 * flow)
    listed = pd.read_csv("run/counterflow.csv")[["pump", "plant", "pumped_m3s", "discharge_m3s"]]
    assert listed.to_numpy().tolist() == [["Lift", "Main", flow, flow]]
    assert "most often Lift and Main" in Path("run/report.html").read_text(encoding="utf-8")


def test_only_the_reversible_unit_yields_to_its_pump():
    units = [made.unit(name, [(1, 1), (5, 5)], 0) for name in ("G1", "G2")]
    river = station().with_plant("Main", segments=None, units=units).with_part("Lift", reversible="G1")
    result = schedule(
        river.with_part("High", max_volume=0, max_spill_m3s=0), [-40, -40], saa={"dispatch_scenarios": 0}
    )
    # In the linear model, the pump lifts 10 × share, and the turbines take 5 + 5 × (1 − share).
    assert column(result, "Lift") == pytest.approx([20 / 3] * 2)


def test_a_reversible_pump_stops_with_its_turbine():
    out = [DatedLimit(first_day="01-15", last_day="01-15", available_mw=0)]
    assert column(schedule(station().with_plant("Main", limits=out), [1, 1], 30), "Lift") == [10, 10]
    assert column(
        schedule(station(reversible="Main").with_plant("Main", limits=out), [1, 1], 30), "Lift"
    ) == [0, 0]
    maintained = station(reversible="Main").with_plant("Main", maintenance_hours=1)
    result = schedule(maintained, [1, 2], 30, problem="maintenance")
    assert column(result, "Lift") == [10, 0]
    assert result.tables["curve_orders"].groupby("time")["volume_mw"].min().tolist() == [-12.5, 0]


def test_a_pump_fills_its_cheapest_segment_first_even_when_paid_to_use_power():
    segments = [Segment(discharge_m3s=5, mw_per_m3s=slope) for slope in (1.25, 2)]
    river = station().with_part("Lift", segments=segments).with_part("Low", start_volume=4)
    river = river.with_part("High", max_spill_m3s=0).with_plant("Main", downstream=None)
    result = schedule(river, [-10, 0])
    assert column(result, "Lift", "power_mw")[0] == pytest.approx(-5)
    assert result.vrp.estimate == pytest.approx(50)


def test_neither_turbines_nor_spill_supply_a_bypass():
    river = (
        station()
        .filled(1)
        .changed(gates=[Gate(name="Bypass", reservoir="High", downstream="Low", min_flow_m3s=2)])
    )
    result = schedule(river, [50, 50], 20)
    assert (column(result, "Main"), column(result, "Bypass")) == ([10, 10], [2, 2])
    assert result.vrp.estimate == pytest.approx(2 * (10 * 30 - 2 * 20))
    prices = result.tables["shadow_prices"].query("limit == 'min_flow'")
    assert prices[["plant", "shadow_price"]].to_numpy().tolist() == [["Bypass", 20]] * 2
    shut = DatedLimit(first_day="01-15", last_day="01-15", max_flow_m3s=0.5)
    broken = schedule(river.with_part("Bypass", limits=[shut]), [50, 50], 20).tables["violations"]
    assert broken[["limit", "plant", "amount"]].to_numpy().tolist() == [["min_flow", "Bypass", 1.5]] * 2


def test_an_end_volume_is_kept_or_else_priced_and_named():
    result = schedule(station().with_part("High", end_volume=15), [10, 50])
    assert result.vrp.estimate == pytest.approx(-12.5 * 10 - 6.25 * 50)
    assert result.tables["shadow_prices"].query("limit == 'end_volume'")["shadow_price"].tolist() == [62.5]
    broken = schedule(station().with_part("High", end_volume=23), [10, 50]).tables["violations"]
    assert broken[["limit", "plant", "amount"]].to_numpy().tolist() == [["end_volume", "High", 3]]


def test_a_limit_below_all_plants_is_not_free_to_break():
    result = schedule(station().with_part("Low", spill_to="sea", min_flow_m3s=30).changed(pumps=[]), [10, 50])
    assert result.tables["violations"]["amount"].sum() == pytest.approx(10)
    assert result.vrp.estimate == pytest.approx(-10 * 10 * 50)


@pytest.mark.parametrize("fixed_hours", [0, 1])
@pytest.mark.parametrize("reversible", [None, "Main"])
def test_the_shadow_prices_of_a_pump_and_its_turbine_are_their_margins(reversible, fixed_hours):
    problem = {"name": "schedule", "fixed_hours": fixed_hours}
    table = schedule(station(reversible=reversible).filled(0.5), [8, 50, 16, 40], 30, problem=problem).tables[
        "shadow_prices"
    ]
    gains = table.query("limit == 'max_discharge'").sort_values("time")[["plant", "shadow_price"]]
    assert gains.to_numpy().tolist() == [["Lift", 20], ["Main", 20], ["Lift", 10], ["Main", 10]]


def test_a_users_terms_reach_every_part():
    def terms(model):
        model.add_constraint("grid", model.power_mw("Lift", 0) >= -5)
        model.add_constraint("beach", model.volume("Main", 1) >= 1)

    result = schedule(station(), [10, 50], terms=terms)
    assert (column(result, "Lift"), column(result, "High", "volume")) == ([4, 0], [4, 1])


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "max_blocks"), [(0, 100), (1, 3)])
def test_orders_that_buy_earn_what_a_separate_settlement_gives(seed, max_blocks):
    filed = pumped_network(seed)
    table, river = networks.scenario_table(filed, 24, 6, seed), River(**filed)
    table["price"] = table["price"].abs() + 2
    keys = {"problem": {"levels": [20]}, "market": {"max_blocks": max_blocks}, "out": "run"}
    result = hydroplan.solve(river=river, scenarios=table, water_value="river", **keys, **EXACT)
    times = pd.DatetimeIndex(table["time"].unique())
    curves, blocks = exchange.accepted_orders(
        "run", times, pumps_mw=river.pump_capacity_mw, max_blocks=max_blocks
    )
    assert curves["volume_mw"].min() < 0
    assert blocks["volume_mw"].min() < 0

    def settled(*orders):
        return reference.settle(filed, table, *orders, "river", model=networks.network_program)

    assert settled(result.tables["curves"], result.tables["blocks"]) == pytest.approx(
        result.vrp.estimate, rel=1e-6
    )
    assert settled(curves, blocks) == pytest.approx(
        result.vrp.estimate - result.export_cost.estimate, rel=1e-6
    )
    assert result.export_cost.estimate < 0.02 * abs(result.vrp.estimate)


def lake_above(**tunnel):
    """A large lake, a tunnel of 90 minutes, and below it a small reservoir whose water is worth more."""
    lakes = [
        Reservoir(name="Tarn", max_volume=10_000, start_volume=10_000, end_value_eur=80),
        Reservoir(name="High", max_volume=500, start_volume=0, end_value_eur=90),
    ]
    gate = Gate(**{"name": "Tunnel", "reservoir": "Tarn", "downstream": "High", "delay_min": 90} | tunnel)
    return station().changed(
        reservoirs=lakes, plants=[station().plants[0].changed(downstream=None)], gates=[gate], pumps=[]
    )


def test_water_on_its_way_counts_only_as_far_as_there_is_room():
    result = schedule(lake_above(), [1, 1, 1], "river")
    assert result.vrp.estimate == pytest.approx((500 + 1.5 * 10) * (90 - 80))


def test_stored_water_cannot_be_written_off_as_having_no_room():
    """Or a valuation could be rid of a flood between its week and the rest of its year."""
    river, model = lake_above().with_part("High", start_volume=20), ConcreteModel()
    hour = Calendar(pd.Timestamp("2027-01-15", tz=river.timezone), HOUR, 1)
    add_river(model, river, hour, {"inflow": np.zeros((2, 1)), "violation_price": np.array(1.0)})
    model.volume[1, 0].fix(20)
    model.least = Objective(expr=model.end_stock[1])
    assert_optimal_termination(SolverFactory("highs").solve(model))
    assert model.least() == pytest.approx(20)


def test_a_lakes_spill_does_not_pass_its_gates_limit_unsaid(caplog):
    river = lake_above(max_flow_m3s=6)
    assert schedule(river, [1, 1, 1], "river").vrp.estimate == pytest.approx(3 * 6 * 10)
    schedule(river.with_part("Tarn", spill_to="High", spill="overflow"), [1, 1, 1], "river")
    assert "pass the limit" not in caplog.text
    schedule(river.with_part("Tarn", spill_to="High", spill="controlled"), [1, 1, 1], "river")
    assert "reservoir 'Tarn': a plan may spill at any level, and so pass the limit of Tunnel" in caplog.text


def side_branch(**gate):
    """Beside the main plant, a gate leads to a pond with a weak one."""
    pond = Plant(
        name="Pond", max_volume=1, start_volume=0, segments=[Segment(discharge_m3s=9, mw_per_m3s=0.02)]
    )
    gates = [Gate(name="Side", reservoir="High", downstream="Pond", **gate)]
    return station().filled(1).changed(plants=[*station().plants, pond], gates=gates)


def test_a_limit_on_a_weak_branch_is_kept_with_dear_water():
    result = schedule(side_branch().with_plant("Pond", min_flow_m3s=5), [50, 50], 45)
    assert result.tables["violations"].empty
    assert sum(column(result, "Side")) == 10


def test_a_shut_gate_is_no_way_down():
    strong = {"segments": [Segment(discharge_m3s=9, mw_per_m3s=1.2)]}
    contents = [
        side_branch(max_flow_m3s=flow).with_plant("Pond", **strong).energy_mwh_per_he()[0] for flow in (0, 1)
    ]
    assert contents == [1, 1.2]
