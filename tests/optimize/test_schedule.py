from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests import made, reference

RIVER = made.small_river()


@pytest.mark.parametrize("seed", range(3))
def test_profit_and_shadow_prices_match_a_separate_model(solve, seed):
    scenario = made.scenario_table(RIVER, count=1, periods=12, seed=seed)
    result = solve(RIVER, scenario, "problem=schedule")
    profit = reference.schedule_profit(RIVER, scenario, 1, 25)
    assert result.vrp.estimate == pytest.approx(profit)
    limits = result.tables["shadow_prices"].query("limit != 'water_balance'")
    assert len(limits) > 2
    for row in limits.itertuples():
        t = scenario["time"].tolist().index(row.time)
        variable = ("flow", row.plant, 1, t) if row.limit == "max_discharge" else ("volume", row.plant, t)

        def relax(program, variable=variable, step=(-1e-3, 0) if row.limit == "min_volume" else (0, 1e-3)):
            program.bounds[variable] = tuple(np.add(program.bounds[variable], step))

        gain = (reference.schedule_profit(RIVER, scenario, 1, 25, relax) - profit) / 1e-3
        assert row.shadow_price == pytest.approx(gain, abs=1e-3), row.meaning


@pytest.mark.parametrize("fixed_hours", [0, 1])
def test_shadow_prices_do_not_depend_on_a_pattern_in_the_file(solve, fixed_hours):
    def dearest(count):
        table = made.scenario_table(RIVER, count=count, periods=3).assign(Övre=5.0, Nedre=5.0)
        table["price"] = np.where(table["scenario"] % 2, 100.0, 10.0)
        result = solve(RIVER, table, "problem=schedule", f"problem.fixed_hours={fixed_hours}")
        return result.tables["shadow_prices"]["shadow_price"][0]

    assert dearest(128) == pytest.approx(dearest(2), rel=0.25 if fixed_hours else 1e-6)


def test_two_stage_shadow_prices_let_the_fixed_hours_follow(solve):
    scenarios = made.scenario_table(RIVER, weighted=True)
    keys = ("problem=schedule", "problem.fixed_hours=3", "solver=extensive")
    result, wetter = (
        solve(made.small_river(start_volume=volume), scenarios, *keys) for volume in (40, 40.01)
    )
    prices = result.tables["shadow_prices"].query("limit == 'water_balance' and plant == 'Övre'")
    # The profit counts the change in the stock's value, and so not the gift itself.
    gift = 25 * (40 / 50 + 30 / 60) / 0.9875
    # The upper limit is the linear optimum, which is what a dual is the slope of.
    gain = (wetter.vrp.high - result.vrp.high) / 0.01 + gift
    assert prices["shadow_price"].iloc[0] == pytest.approx(gain, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_fixing_more_hours_earns_less_and_the_solvers_agree(solve, seed):
    river = made.forked_river(np.random.default_rng(seed))
    scenarios = made.scenario_table(river, seed=seed)
    free, some, whole = (
        solve(river, scenarios, "problem=schedule", f"problem.fixed_hours={hours}", f"solver={solver}")
        for hours, solver in [(0, "lshaped"), (3, "lshaped"), (3, "extensive")]
    )
    assert some.vrp.estimate == pytest.approx(whole.vrp.estimate, rel=1e-6)
    assert some.eev.estimate - 1e-3 <= some.vrp.estimate < free.vrp.estimate
    assert some.ws.estimate == pytest.approx(free.vrp.estimate)


def test_the_summary_names_the_dearest_limit(command, small_case):
    ended = command("solve", *small_case, "problem=schedule", "problem.fixed_hours=2", "out=run")
    assert pd.read_csv("run/shadow_prices.csv")["meaning"][0] in ended.out
    assert len(pd.read_csv("run/fixed.csv")) == 4


def test_fixed_hours_must_be_whole_periods(refused, small_case):
    assert "multiple of the step" in refused(
        "solve", *small_case, "problem=schedule", "problem.fixed_hours=1.5"
    )


def test_state_and_fill_equal_editing_the_river(solve):
    scenarios = made.scenario_table(RIVER)
    Path("state.csv").write_text("plant,volume,discharge_m3s\nNEDRE,30,0\novre,20,45\n")
    for keys, edits in [
        ({"state": "state.csv"}, {"start_volume": 20, "prior_discharge_m3s": 45}),
        ({"fill": 0.5}, {"start_volume": 200}),
        ({"state": pd.DataFrame({"plant": ["Övre", "Nedre"], "fill": [0.1, 0.5]})}, {"start_volume": 40}),
    ]:
        edited = solve(made.small_river(**edits), scenarios, "problem=schedule").vrp.estimate
        assert solve(RIVER, scenarios, "problem=schedule", **keys).vrp.estimate == pytest.approx(edited)
        assert solve(RIVER, scenarios, "problem=schedule").vrp.estimate != pytest.approx(edited)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("plant,volume\nÖvre,1\n", "no row for Nedre"),
        ("plant,volume\nÖvre,1\nNedre,61\n", "line 3, column 'volume': '61' is outside Nedre's limits"),
        ("plant,fill\nÖvre,50\nNedre,50\n", "from 0 to 1"),
        ("plant,volume,dischage\nÖvre,1,1\nNedre,1,1\n", "Did you mean 'discharge_m3s'"),
    ],
)
def test_a_bad_state_file(refused, small_case, text, words):
    Path("state.csv").write_text(text, encoding="utf-8")
    assert words in refused("solve", *small_case, "state=state.csv")
