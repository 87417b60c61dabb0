import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pyomo.environ import SolverFactory, assert_optimal_termination

import hydroplan
from benchmarks.rolling import whole_week
from forecast.readers.history import read_scenarios
from optimize.engine.workers import InProcess
from optimize.simulation.long_term import Rolling, SddpController
from optimize.simulation.settings import RollingPolicy
from optimize.watercourse.river import River
from tests import made

pytestmark = pytest.mark.slow

ALL = "policy=[perfect,deterministic,rolling,ldr]"
SHORT = (
    "weeks=3",
    "rolling.weeks=4",
    "ldr.weeks=4",
    "ldr.every_weeks=2",
    "forecast_every_weeks=2",
    "n=4",
    "workers=1",
)
SEASONAL = {"first_day": "06-10", "last_day": "06-16", "min_flow_m3s": 25, "available_mw": 30}
RIVER = made.small_river(max_volume=20_000, start_volume=9000)
LIMITED = made.small_river(max_volume=20_000, start_volume=9000, max_ramp_m3s_per_h=8, limits=[SEASONAL])


@pytest.fixture(scope="module")
def history():
    prices, inflows = made.price_history(1300, first="2021-01-01"), made.inflow_history()
    return {
        "prices": prices,
        "inflows": inflows,
        "price_model": hydroplan.train("model=arx", prices=prices[:"2022-12-31"]),
        "inflow_model": hydroplan.train("model=one_factor", inflows=inflows[:"2022-12-31"]),
        "start": "2023-06-01",
    }


@pytest.fixture
def simulate(history):
    def run(*overrides, river=RIVER, **keys):
        return hydroplan.simulate(*SHORT, *overrides, river=made.write_river(".", river), **history | keys)

    return run


@pytest.mark.first_cases(1)
@pytest.mark.parametrize(
    ("river", "keys"),
    [(RIVER, ()), (LIMITED, ("rolling.future=detailed", "rolling.end=constant", "ldr.aggregate=false"))],
)
def test_water_and_money_balance_and_foresight_bounds_all(simulate, history, river, keys):
    result = simulate(ALL, *keys, river=river)
    years, hours = result.tables["years"].set_index("policy"), result.tables["operation"]
    inflow = 24 * history["inflows"]["2023-06-01":"2023-06-21"].sum().sum()
    assert (years["closing_he"] + years["outflow_he"] - years["opening_he"]).tolist() == pytest.approx(
        [inflow] * 4
    )
    real = history["prices"]["2023-06-01":"2023-06-21"].to_numpy()
    sales = hours.groupby("policy", sort=False)["power_mw"].apply(lambda power: power @ real)
    assert years["energy_sales"].tolist() == pytest.approx(sales.tolist())
    assert (years["profit"].drop("perfect") < years["profit"]["perfect"]).all()
    assert (years["profit"] > 0.7 * years["profit"]["perfect"]).all()
    assert result.converged
    assert result.tables["violations"].empty


@pytest.mark.usefixtures("day_alone")
def test_foresight_equals_a_schedule_of_the_same_weeks(simulate, solve, history):
    table = history["prices"]["2023-06-01":"2023-06-21"].rename("price").rename_axis("time").reset_index()
    table[["Övre", "Nedre"]] = history["inflows"]["2023-06-01":"2023-06-21"].to_numpy().repeat(24, axis=0)
    river = LIMITED | {
        "plants": [LIMITED["plants"][0] | {"max_volume": 9000, "max_spill_m3s": 1}, RIVER["plants"][1]],
        "spill": "controlled",
    }
    schedule = solve(river, table.assign(scenario=0), "problem=schedule", water_value=35)
    result = simulate("policy=perfect", "closing_value=35", river=river)
    assert result.totals["perfect"]["profit"] == pytest.approx(schedule.ev, rel=1e-6)
    assert result.totals["perfect"]["violations"] == len(result.tables["violations"]) > 0


def test_changing_the_future_does_not_change_the_weeks_before(simulate, history):
    prices, inflows = history["prices"].copy(), history["inflows"].copy()
    prices["2023-06-08":] *= 3
    inflows.loc["2023-06-08":] *= 0.2
    one, other = (
        simulate(ALL, "closing_value=40", **keys)
        .tables["operation"]
        .set_index(["policy", "time"])["power_mw"]
        for keys in ({}, {"prices": prices, "inflows": inflows})
    )
    for name in ("deterministic", "rolling", "ldr"):
        assert one[name][:168].tolist() == other[name][:168].tolist()
        assert one[name][168:].tolist() != other[name][168:].tolist()
    assert one["perfect"][:168].tolist() != other["perfect"][:168].tolist()


def test_the_end_rules_bring_back_the_opening_energy(simulate):
    dry = {"start": "2023-02-01", "closing_value": 1}
    free = simulate("policy=[perfect,rolling]", **dry).totals
    bound = simulate(
        "policy=[perfect,rolling]", "perfect.keep_energy=true", "rolling.end=constant", **dry
    ).totals
    assert free["perfect"]["stock_gain"] < -1000
    assert [own["stock_gain"] for own in bound.values()] == pytest.approx([0, 0], abs=0.01)


@pytest.mark.parametrize("future", ["aggregated", "detailed"])
def test_a_decomposed_week_equals_its_extensive_form(future):
    given = made.forked_river(np.random.default_rng(2))
    river = River.model_validate(given)
    week, forecast = (
        read_scenarios(
            made.scenario_table(given, count, periods, 1, step, weighted=True), river.timezone, river.names
        )
        for count, periods, step in ((1, 168, "1h"), (3, 21, "24h"))
    )
    keys = {"end": "constant", "sustained": 0.8, "scenarios": 3, "price_years": None, "probabilities": None}
    settings = RollingPolicy(future=future, weeks=2, years=(1990, 1991, 1992), gap=1e-8, **keys)
    policy = Rolling(river, week.calendar, 2, settings, InProcess(), lambda _: forecast)
    policy.dispatch(0, river, week)
    model = whole_week(policy, 0, river, week, forecast)
    assert_optimal_termination(SolverFactory("highs").solve(model, options={"output_flag": False}))
    assert policy.latest.profit == pytest.approx(model.objective(), rel=1e-6)


def test_aggregated_rules_plan_with_the_sustained_power(simulate):
    weak, full = (
        simulate("policy=ldr", f"ldr.sustained={share}", start="2023-02-01").totals["ldr"]["production_mwh"]
        for share in (0.05, 1)
    )
    assert weak < full / 2


def test_a_flood_is_spilled_and_never_infeasible(simulate, history):
    result = simulate(ALL, inflows=40 * history["inflows"])
    assert all(own["spill_mwh"] > 1e5 for own in result.totals.values())


def test_a_lone_lake_spills_only_when_it_is_full(simulate, history):
    river = RIVER | {"plants": [RIVER["plants"][0] | {"downstream": None}]}
    result = simulate(ALL, river=river, inflows=8 * history["inflows"])
    full_mwh = 20_000 * 40 / (0.9875 * 50)
    for _, hours in result.tables["operation"].groupby("policy"):
        stored_mwh = hours.query("spill_mw > 0.001")["stored_mwh"]
        assert len(stored_mwh) > 24
        assert stored_mwh.tolist() == pytest.approx([full_mwh] * len(stored_mwh), rel=1e-6)


def test_past_years_as_scenarios_with_their_probabilities(simulate, caplog):
    def power(*keys):
        return simulate("policy=rolling", "rolling.gap=1e-9", *keys).tables["operation"]["power_mw"].sum()

    weighted = power("rolling.years=[2021,2022]", "rolling.probabilities=[1,0]")
    assert weighted == pytest.approx(power("rolling.years=[2021]"), rel=1e-4)
    assert weighted != pytest.approx(power("rolling.years=[2022]"), rel=1e-4)
    assert "replays" not in caplog.text
    power("rolling.years=[2023]", "rolling.price_years=[2021]")
    assert "replays the inflows" in caplog.text
    with pytest.raises(hydroplan.InputError, match="lacks days from 2020-06-01"):
        power("rolling.years=[2020]")


def test_sddp_spills_no_lake_because_a_cut_values_the_pond_below_it_more(simulate, monkeypatch):
    def train(policy, today, process):
        cut = np.array([[0.0, 4000.0, 4500.0]])  # so dear that no price is worth the water
        policy.cuts, policy.seen = SimpleNamespace(future=lambda week, state: cut), []

    monkeypatch.setattr(SddpController, "_train", train)
    lake = simulate("policy=sddp").tables["reservoirs"].query("plant == 'Övre'")
    # A week's end may send on what the pond can take, which is 150 HE.
    assert lake["volume"].min() > 9000 - 3 * 150


def test_sddp_empties_a_pond_in_which_water_does_harm(simulate, monkeypatch):
    def train(policy, today, process):
        cut = np.array([[0.0, 4000.0, -4000.0]])
        policy.cuts, policy.seen = SimpleNamespace(future=lambda week, state: cut), []

    monkeypatch.setattr(SddpController, "_train", train)
    pond = simulate("policy=sddp").tables["reservoirs"].query("plant == 'Nedre'")
    assert pond["volume"].tolist() == pytest.approx([0] * len(pond), abs=1e-6)


def test_a_sampled_year_just_after_the_training_gets_no_warning(simulate, caplog):
    simulate("policy=perfect", prices=None, inflows=None)
    assert "was trained on" not in caplog.text


@pytest.mark.extended
def test_paired_years_on_two_workers_and_their_report(simulate, history):
    keys = "years=[2023,2024]", "inflow_years=[2020,2021]", "policy=[perfect,ldr]"
    result = simulate(*keys, "workers=2", out="run")
    assert result.totals == simulate(*keys).totals
    record = json.loads(Path("run/result.json").read_text())
    assert "from 2021" in record["years"][1]["inflows"]
    inflow = 24 * history["inflows"]["2021-06-01":"2021-06-21"].sum().sum()
    assert pd.read_csv("run/years.csv")["inflow_he"].iloc[-1] == pytest.approx(inflow)
    assert np.sum(record["inflow_transitions"], axis=1).tolist() == pytest.approx([1] * 3, abs=1e-3)
    assert Path("run/report.html").read_text(encoding="utf-8").count("<figure") == 3


def test_the_bundled_river_runs_on_sampled_years(command):
    ended = command("simulate", "river=lule", *SHORT, "weeks=1", "policy=rolling", "out=run")
    assert ended.status == 0, ended
    assert "synthetic" in json.loads(Path("run/result.json").read_text())["years"][0]["prices"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["policy=roling"], "rolling"),
        (["years=[2023]", "inflow_years=[2010,2011]"], "one year for each"),
        (["years=[2023,2023]"], "comes twice"),
        (["rolling.probabilities=[1]"], "each of rolling.years"),
        (["rolling.years=[2001,2002]", "rolling.probabilities=[0.5,0.6]"], "sum to 1.1"),
        (["ldr.every_weeks=9", "ldr.weeks=8"], "Lower ldr.every_weeks"),
    ],
)
def test_bad_keys_are_refused(refused, keys, message):
    assert message in refused("simulate", *keys)


@pytest.mark.extended
def test_an_equivalent_beats_the_sum_on_a_held_out_year_and_is_an_ordinary_river(history):
    # The lower plant has no storage and little capacity, which the sum cannot know.
    narrow = RIVER["plants"][1] | {"max_discharge_m3s": 20, "max_volume": 0, "start_volume": 0}
    path = made.write_river(".", RIVER | {"plants": [RIVER["plants"][0], narrow]})
    keys = history | {"start": "2023-03-01", "years": [2022, 2023]}
    result = hydroplan.equivalent(*SHORT, "fit.generations=15", river=path, out="run", **keys)
    assert [own["fitted"] for own in result.years] == [True, False]
    assert all(own["equivalent_error_mw"] < 0.8 * own["summed_error_mw"] for own in result.years)
    again = hydroplan.simulate(*SHORT, "policy=perfect", river="run/river.yaml", **history)
    upper, lower = 40 / (0.9875 * 50), 30 / (0.9875 * 20)
    inflow = 24 * history["inflows"]["2023-06-01":"2023-06-21"].sum() @ [upper + lower, lower]
    assert again.tables["years"]["inflow_he"][0] == pytest.approx(inflow)
    models = {key: history[key] for key in ("price_model", "inflow_model", "start")}
    plan = hydroplan.solve(
        "problem=schedule", "n=4", "workers=1", river="run/river.yaml", water_value=30, **models
    )
    assert plan.tables["schedule"]["plant"].unique().tolist() == ["Test river"]
