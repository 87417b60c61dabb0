"""Plans that an operator would accept, where a linear model would as soon give others."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import made, reference

BEST = 30 / (0.9875 * 60)  # MW per m³/s, in the first 45 m³/s
PROBLEMS = pytest.mark.parametrize(
    "problem", [["problem=schedule"], ["problem=schedule", "problem.fixed_hours=3"], ["problem=day_ahead"]]
)
SOLVERS = pytest.mark.parametrize("solver", ["solver=lshaped", "solver=extensive"])


def dam(**keys):
    plant = {
        "name": "Dam",
        "capacity_mw": 30,
        "max_discharge_m3s": 60,
        "max_volume": 400,
        "start_volume": 200,
    }
    return made.small_river() | {"plants": [plant | keys]}


def hours_at(prices, inflow, count=1):
    table = made.scenario_table(dam(), count=count, periods=len(prices))
    return table.assign(price=np.tile(prices, count), Dam=np.repeat(inflow, len(table) / np.size(inflow)))


@PROBLEMS
@SOLVERS
def test_a_flood_fills_the_lake_before_it_is_spilled(solve, problem, solver):
    result = solve(dam(start_volume=0), hours_at([40] * 6, 200), *problem, solver)
    assert result.tables["schedule"]["spill_m3s"].tolist() == [0, 0, 20, 140, 140, 140]
    fee = 0.04 * (problem == ["problem=day_ahead"])
    assert result.vrp.estimate == pytest.approx(6 * 30 * (40 - fee) + 400 * BEST * 25)


@SOLVERS
def test_fixed_spill_waits_until_the_wettest_scenario_needs_it(solve, solver):
    flood = hours_at([40] * 6, [180, 220], count=2)
    result = solve(
        dam(start_volume=0, spill="controlled"), flood, "problem=schedule", "problem.fixed_hours=4", solver
    )
    assert result.tables["fixed"]["spill_m3s"].tolist() == pytest.approx([0, 0, 80, 160], abs=1e-4)


def test_spill_that_earns_more_stays(solve):
    river = made.small_river(max_discharge_m3s=5, capacity_mw=1, discharge_delay_min=0, spill="controlled")
    scenarios = made.scenario_table(river, count=1).assign(price=500, Övre=0, Nedre=0)
    result = solve(river, scenarios, "problem=schedule")
    assert result.tables["schedule"].query("plant == 'Övre'")["spill_m3s"].sum() > 100
    assert result.vrp.estimate == pytest.approx(reference.schedule_profit(river, scenarios, 1, 25))


@pytest.mark.slow
@settings(max_examples=20)
@given(seed=st.integers(0, 10_000), water_value=st.sampled_from([0, 25]))
def test_a_lone_lake_spills_only_when_full_and_loses_nothing_by_it(solve, seed, water_value):
    random = np.random.default_rng(seed)
    river = dam(start_volume=float(random.uniform(0, 400)))
    day = hours_at(random.normal(20, 30, 8), random.uniform(0, 250, 8))
    result = solve(river, day, "problem=schedule", water_value=water_value)
    assert (result.tables["schedule"].query("spill_m3s > 0")["volume"] == 400).all()
    assert result.vrp.estimate == pytest.approx(reference.schedule_profit(river, day, 1, water_value))


def test_water_that_comes_out_as_worthless_gets_a_warning_and_is_kept(solve, caplog):
    result = solve(dam(), hours_at([-12, -8, -4, 3], 10), "problem=schedule", water_value="auto")
    assert result.tables["schedule"]["spill_m3s"].max() == 0
    assert "water_value=" in caplog.text
    caplog.clear()
    solve(dam(), hours_at([-12, -8, -4, 3], 10), "problem=schedule", water_value=0)
    assert "water_value=" not in caplog.text


@pytest.mark.slow
@PROBLEMS
@pytest.mark.parametrize(
    ("limits", "inflow", "discharge"),
    [
        ({"min_flow_m3s": 20, "max_spill_m3s": 0}, 20, [20, 20, 20]),
        ({"min_flow_m3s": 50, "max_spill_m3s": 0}, 50, [50, 50, 50]),
        ({"max_volume": 200, "min_volume": 200, "max_spill_m3s": 5}, 35, [30, 30, 30]),
        ({"prior_discharge_m3s": 60, "max_ramp_m3s_per_h": 10}, 0, [50, 40, 30]),
    ],
)
def test_forced_flow_runs_on_the_best_segment_first(solve, problem, limits, inflow, discharge):
    result = solve(dam(**limits), hours_at([-30] * 3, inflow), *problem)
    discharge = pd.Series(discharge)
    power = BEST * (discharge - 0.05 * (discharge - 45).clip(lower=0))
    assert result.tables["schedule"]["power_mw"].tolist() == pytest.approx(power.tolist())
    if problem[0] == "problem=schedule":
        stored = 25 * BEST * (result.tables["schedule"]["volume"].iloc[-1] - 200)
        for measure in (result.vrp, result.eev, result.ws):
            assert measure.estimate == pytest.approx(-30 * power.sum() + stored)
